"""Hot words: words and phrases that are made likelier than a model thinks, also if it lacks them.

This is also called contextual biasing. A phrase matcher runs beside the model and takes a boost
off the cost of each phrase's last word, which adds little to the time of scoring.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ...core import word_forms
from ...core.arrays import F32, I32, I64
from ...core.errors import StrPath
from ...core.io.store import Content
from ...core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ..composite import CompositeModel
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer, summary
from ..states import JointScorer
from ..vocabulary_map import UNK_PENALTY, recasing, word_ids
from .hot_word_lists import checked_boost, read_hot_words, without_signs, written_and_sounds
from .phrase_matcher import PhraseMatcher
from .stack import Stack

HotWords = Mapping[str, float] | Iterable[str] | StrPath
"""Words and phrases with their boosts, or all with the default one, or a file of them."""

BOOST = 8.0
_MAX_NEW_WORD_COST = 16.0
"""What a word that the model lacks costs at most, before its boost."""


def with_hot_words(
    model: LanguageModel, hot_words: HotWords, boost: float = BOOST
) -> LanguageModel:
    """Favour some words and phrases, whether the model knows them or not.

    They are found in any letter case and Unicode form. Chinese, Japanese and Thai entries need no
    spaces, and are found however the model cuts them into words.

    Args:
        model: Any model. Its decoding settings are kept.
        hot_words: The entries, or a mapping from them to their boosts, or a file with one on each
            line and perhaps its boost after it. In "EBITDA = ee bit dah | e bit d a" the sounds
            are favoured too.
        boost: The boost of an entry that has none. It is taken off the cost, so it makes the entry
            e ** boost times as likely.

    Returns:
        A model for rescoring or decoding. It is a score, and does not sum to 1.

    Example:
        >>> from relattice import lm
        >>> model = lm.with_hot_words(lm.train_ngram("books.txt", 2), {"Hendrie Theatre": 12})
        >>> model.vocabulary.spelled("hendrie") is not None
        True
    """
    fitting = _EntryFitter(model)
    boosts: dict[str, float] = {}
    for entry, own_boost in as_boosts(hot_words, boost).items():
        written, sounds = written_and_sounds(entry)
        for form in [written, *sounds]:
            boosts |= dict.fromkeys(fitting.phrases(form), own_boost)
    if not isinstance(model, Stack):
        return HotWordModel(model, boosts)
    # A stack stays a stack, so that it keeps its attributes.
    inner = Stack(model.parts, model.weights, model.offset, guide_weights=model.guide_weights)
    boosted = HotWordModel(inner, boosts)
    return replace(model, parts=(boosted,), weights=[1], offset=0.0, guide_weights=None)


def as_boosts(hot_words: HotWords | None, boost: float = BOOST) -> dict[str, float]:
    """Hot words in any of their forms, as a mapping from entries to boosts."""
    if hot_words is None:
        return {}
    if isinstance(hot_words, str | os.PathLike):
        return read_hot_words(hot_words, boost)
    if isinstance(hot_words, Mapping):
        return dict(hot_words)
    return dict.fromkeys(hot_words, boost)


class _EntryFitter:
    """Turns entries as people write them into phrases of a model's words."""

    def __init__(self, model: LanguageModel) -> None:
        self._model = model

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and self._model.vocabulary.spelled(word) is not None

    def phrases(self, entry: str) -> list[str]:
        """The entry with its unknown words whole, and cut into known words if that can be done."""
        entry = word_forms.canonical(entry)
        is_one_plain_word = entry.isascii() and entry.isalpha()
        if is_one_plain_word or self._model.knows_all_words:
            return [entry]
        words = [self._tidied(word) for word in word_forms.split_words(entry, self)]
        pieces = [piece for word in words for piece in self._pieces(word)]
        if word_forms.has_unspaced(entry) and self._is_over_characters:
            return [" ".join(pieces)]
        if all(piece in self for piece in pieces):
            return [" ".join(words), " ".join(pieces)]
        return [" ".join(words)]

    def _tidied(self, word: str) -> str:
        """An unknown word loses its quotation marks and stops, and gets plain letters."""
        if word in self:
            return word
        plain = word_forms.compatible(word).replace("\u2019", "'")
        if plain in self:
            return plain
        return without_signs(plain) or word

    def _pieces(self, word: str) -> list[str]:
        if word in self:
            return [word]
        return word_forms.segment(word.replace("-", " "), self) or [word]

    @cached_property
    def _is_over_characters(self) -> bool:
        """Whether the model has single characters of unspaced scripts, and no longer words."""
        unspaced = [word for word in self._model.vocabulary if word_forms.has_unspaced(word)]
        return bool(unspaced) and all(len(word) == 1 for word in unspaced)


@lru_cache(maxsize=8)
def _in_the_case_of(vocabulary: Vocabulary) -> Callable[[str], str]:
    """It reads every word, which a new list for the same model should not wait for."""
    return recasing(vocabulary.words[len(MARKERS) :]) or str


class HotWordModel(CompositeModel):
    """A base model with boosts. A word that the base lacks is its `<unk>`, with the usual penalty.

    Args:
        base: The model to boost.
        boosts: Phrases, with spaces between their words, and what each earns at its last word.
    """

    kind = "hot words"
    normalised = False

    def __init__(self, base: LanguageModel, boosts: Mapping[str, float]) -> None:
        self.base = base
        self.settings = base.settings
        known = base.vocabulary
        recase = _in_the_case_of(known)
        self.boosts: dict[tuple[str, ...], float] = {}
        for phrase, boost in boosts.items():
            written = [w for w in word_forms.split_fields(phrase) if w.lower() not in MARKERS]
            words = tuple(known.spelled(word) or recase(word) for word in written)
            if words:
                self.boosts[words] = checked_boost(boost)
        new_words = [word for words in self.boosts for word in words if word not in known]
        self.vocabulary = Vocabulary((*known, *new_words)) if new_words else known
        self._matcher = PhraseMatcher(self.boosts)
        if base.history is not None:
            self.history = max(base.history, self._matcher.longest - 1)

    @property
    def _phrases(self) -> dict[str, float]:
        return {" ".join(words): boost for words, boost in self.boosts.items()}

    @property
    def _submodels(self) -> Sequence[LanguageModel]:
        return [self.base]

    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> "HotWordModel":
        return HotWordModel(submodels[0], self._phrases)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _HotWordScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        """The base's, with the new words. Each word of a phrase has its share of the boost."""
        table = self.base.bigram_table()
        new_words = np.arange(len(self.base.vocabulary), len(self.vocabulary))
        shares = np.zeros(len(self.vocabulary), np.float32)
        for phrase, boost in self.boosts.items():
            np.maximum.at(shares, self.vocabulary.ids(phrase), boost / len(phrase))

        def boosted(costs: F32, words: I32) -> F32:
            """A boost never makes a word look cheaper than nothing."""
            return np.asarray(np.maximum(costs - shares[words], np.minimum(costs, 0)), np.float32)

        words = np.append(table.words, new_words).astype(np.int32)
        unigram = np.append(table.unigram, np.full(len(new_words), self._new_word_cost(table)))
        histories = np.append(table.histories, np.full(len(new_words), table.histories[UNKNOWN]))
        return BigramTable.of(
            boosted(unigram, words),
            table.backoff,
            table.offsets,
            table.successors,
            boosted(table.costs, words[table.successors]),
            words,
            histories,
        )

    def _new_word_cost(self, table: BigramTable) -> float:
        if table.is_closed:
            return math.inf
        penalty = 0.0 if self.knows_all_words else UNK_PENALTY
        return min(float(table.unigram[UNKNOWN] + penalty), _MAX_NEW_WORD_COST)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"phrases": len(self.boosts), "parts": [self.base.describe()]}

    def content(self, compact: bool) -> Content:
        return {"base": self.base, "boosts": list(self._phrases.items())}

    @classmethod
    def from_content(cls, content: Content) -> "HotWordModel":
        return cls(content["base"], dict(content["boosts"]))

    def __repr__(self) -> str:
        return f"<{summary(self.base)}, with {len(self.boosts):,} hot words>"


class _MatchScorer(Scorer):
    """The matcher as a scorer, whose "costs" are the boosts."""

    def __init__(self, matcher: PhraseMatcher, vocabulary: Vocabulary) -> None:
        self._matcher = matcher
        self._labels = matcher.labels(vocabulary)

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.zeros(len(contexts), np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self._matcher.advance(states, self._labels.take(words))


class _HotWordScorer(JointScorer):
    def __init__(self, model: HotWordModel, vocabulary: Vocabulary) -> None:
        super().__init__([model.base.scorer(vocabulary), _MatchScorer(model._matcher, vocabulary)])
        self.vocabulary = vocabulary
        self._is_new = word_ids(model.vocabulary, vocabulary) >= len(model.base.vocabulary)
        if model.knows_all_words:
            self._is_new[:] = False

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        (costs, boosts), after = self.advance_parts(states, words)
        is_new = self._is_new.take(words) & (costs < np.inf)
        as_new_words = np.minimum(costs + UNK_PENALTY, _MAX_NEW_WORD_COST)
        return np.where(is_new, as_new_words, costs) - boosts, after

    def finish(self, states: I64) -> F32:
        (base, base_states), _ = self.parts(states)
        return base.finish(base_states)
