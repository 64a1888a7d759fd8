"""Hot words: words and phrases that are made likelier than a model thinks, also if it lacks them."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError, StrPath
from ...core.io.store import Content
from ...core.io.tables import NAMES, listed_entries
from ...core.io.text import read_text
from ...core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer
from ..states import JointScorer
from ..vocabulary_map import UNK_PENALTY, recasing, word_ids
from .stack import Stack

HotWords = Mapping[str, float] | Iterable[str] | StrPath
"""Words and phrases with their boosts, or all with the usual one, or a file of them."""

BOOST = 8.0
_RAREST = 16.0  # what a word that the model lacks costs at most, before its boost
_LARGEST_BOOST, _LARGEST_AFTER_A_SPACE = 1000.0, 50  # 747 is a part of "Boeing 747"
_BOOSTED = re.compile(r"(.*?\S)\s*(?:[\s,:]|:\s)\s*([-+]?(?:\d+[.,]?\d*|\.\d+))")


def with_hot_words(
    model: LanguageModel, hot_words: HotWords, boost: float = BOOST
) -> LanguageModel:
    """The model with a boost taken off the cost of each hot word or phrase, which makes it e ^ boost times as likely.

    A file has one on each line, and after it perhaps its boost. They are found in any letter case.
    """
    boosts = as_boosts(hot_words, boost)
    if not isinstance(model, Stack):
        return HotWordModel(model, boosts)
    inner = Stack(model.parts, model.weights, model.offset, guide_weights=model.guide_weights)
    return replace(
        model, parts=(HotWordModel(inner, boosts),), weights=[1], offset=0.0, guide_weights=None
    )


def as_boosts(hot_words: HotWords | None, boost: float = BOOST) -> dict[str, float]:
    if isinstance(hot_words, str | os.PathLike):
        return _read(hot_words, boost)
    if hot_words is None:
        return {}
    return dict(hot_words) if isinstance(hot_words, Mapping) else dict.fromkeys(hot_words, boost)


def _read(path: StrPath, usual: float) -> dict[str, float]:
    boosts: dict[str, float] = {}
    for number, row in listed_entries(
        read_text(path), path, {**NAMES, "boost": "boost weight score"}
    ):
        found = None if "boost" in row else _BOOSTED.fullmatch(row["name"])
        if (
            found
            and found[2].isdecimal()
            and float(found[2]) > _LARGEST_AFTER_A_SPACE
            and ":" not in found[0]
        ):
            found = None
        phrases, boost = found.groups() if found else (row["name"], row.get("boost", str(usual)))
        try:
            listed = (phrase.strip(' ":') for phrase in phrases.split(","))
            boosts |= dict.fromkeys(listed, _checked(float(boost.replace(",", "."))))
        except ValueError:
            cause = f'expected a boost from {-_LARGEST_BOOST:g} to {_LARGEST_BOOST:g}, found "{boost[:40]}"'
            raise InputError(cause, path, number) from None
    return boosts


def _checked(boost: float) -> float:
    if not abs(boost) <= _LARGEST_BOOST:
        raise InputError(
            f"a boost must be from {-_LARGEST_BOOST:g} to {_LARGEST_BOOST:g}, not {boost}"
        )
    return float(boost)


class HotWordModel(LanguageModel):
    """A phrase gets its boost at its last word. A word that the base lacks is its `<unk>`, with the usual penalty."""

    kind = "hot words"
    normalised = False

    def __init__(self, base: LanguageModel, boosts: Mapping[str, float]) -> None:
        self.base, known = base, base.vocabulary
        recase = recasing(known.words[len(MARKERS) :]) or str

        def spelled(phrase: str) -> tuple[str, ...]:
            return tuple(
                known.spelled(word) or recase(word)
                for word in phrase.split()
                if word.lower() not in MARKERS
            )

        self.boosts = {
            words: _checked(boost) for phrase, boost in boosts.items() if (words := spelled(phrase))
        }
        self.words = Vocabulary(word.casefold() for words in self.boosts for word in words)
        new = [word for words in self.boosts for word in words if word not in known]
        self.vocabulary = Vocabulary((*known, *new)) if new else known
        self.look_as_far_as([base])
        if base.history is not None:
            self.history = max([base.history, *(len(words) - 1 for words in self.boosts)])
        self.knows_all_words = base.knows_all_words

    @cached_property
    def guide(self) -> LanguageModel | None:
        return self.base.guide and HotWordModel(self.base.guide, self._given)

    @property
    def _given(self) -> dict[str, float]:
        return {" ".join(words): boost for words, boost in self.boosts.items()}

    @cached_property
    def matcher(self) -> "_Matcher":
        phrases = {
            tuple(self.words.id(word.casefold()) for word in words): boost
            for words, boost in self.boosts.items()
        }
        return _Matcher(phrases, len(self.words))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _BoostedScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        """Each word of a phrase looks ahead with its share of the boost. A word never looks cheaper than nothing."""
        table, new = (
            self.base.bigram_table(),
            np.arange(len(self.base.vocabulary), len(self.vocabulary)),
        )
        shares = np.zeros(len(self.vocabulary), np.float32)
        for phrase, boost in self.boosts.items():
            np.maximum.at(shares, self.vocabulary.ids(phrase), boost / len(phrase))
        unseen = min(table.unigram[UNKNOWN] + UNK_PENALTY * (not self.knows_all_words), _RAREST)
        unseen = math.inf if table.is_closed else unseen
        words, unigram = (
            np.append(table.words, new).astype(np.int32),
            np.append(table.unigram, np.full(len(new), unseen)),
        )
        histories = np.append(table.histories, np.full(len(new), table.histories[UNKNOWN]))
        unigram, costs = (
            np.maximum(costs - shares[ids], np.minimum(costs, 0))
            for costs, ids in ((unigram, words), (table.costs, words[table.successors]))
        )
        return BigramTable.of(
            unigram, table.backoff, table.offsets, table.successors, costs, words, histories
        )

    def describe(self) -> dict[str, object]:
        return super().describe() | {"phrases": len(self.boosts), "parts": [self.base.describe()]}

    def content(self, compact: bool) -> Content:
        return {"base": self.base, "boosts": list(self._given.items())}

    @classmethod
    def from_content(cls, content: Content) -> "HotWordModel":
        return cls(content["base"], dict(content["boosts"]))

    def __repr__(self) -> str:
        return f"<{repr(self.base).strip('<>')}, with {len(self.boosts):,} hot words>"


class _Matcher:
    """Aho and Corasick's automaton. A state is the longest ending of the words so far that begins a longer phrase."""

    def __init__(self, phrases: Mapping[tuple[int, ...], float], size: int) -> None:
        beginnings = dict.fromkeys(
            [(), *(words[:end] for words in phrases for end in range(1, len(words)))]
        )
        states = {words: state for state, words in enumerate(beginnings)}

        def state_of(words: tuple[int, ...]) -> int:
            return next(
                states[words[start:]] for start in range(len(words) + 1) if words[start:] in states
            )

        steps = sorted(
            (states[words[:-1]] * size + words[-1], words) for words in {*phrases, *states} if words
        )
        self._size, self._keys = size, np.array([*(key for key, _ in steps), 1 << 62])
        self._after = np.array([state_of(words) for _, words in steps], np.int64)
        endings = ((words[start:] for start in range(len(words))) for _, words in steps)
        self._boosts = np.array(
            [sum(phrases.get(ending, 0) for ending in each) for each in endings], np.float32
        )
        self._shorter = np.array([state_of(words[1:]) for words in states])

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """The boost that each word earns, and the state after it."""
        boosts, after = np.zeros(len(words), np.float32), np.zeros(len(words), np.int64)
        unsettled = np.flatnonzero(words > UNKNOWN)
        states = states[unsettled]
        while len(unsettled):
            keys = states * self._size + words[unsettled]
            found = self._keys[steps := np.searchsorted(self._keys, keys)] == keys
            boosts[unsettled[found]], after[unsettled[found]] = (
                self._boosts[steps[found]],
                self._after[steps[found]],
            )
            again = ~found & (states > 0)
            unsettled, states = unsettled[again], self._shorter[states[again]]
        return boosts, after


class _Boosts(Scorer):
    def __init__(self, model: HotWordModel, vocabulary: Vocabulary) -> None:
        self._matcher, self._ids = model.matcher, model.words.ids(map(str.casefold, vocabulary))

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.zeros(len(contexts), np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self._matcher.advance(states, self._ids.take(words))


class _BoostedScorer(JointScorer):
    def __init__(self, model: HotWordModel, vocabulary: Vocabulary) -> None:
        super().__init__([model.base.scorer(vocabulary), _Boosts(model, vocabulary)])
        self.vocabulary = vocabulary
        self._is_new = word_ids(model.vocabulary, vocabulary) >= len(model.base.vocabulary)
        self._is_new &= not model.knows_all_words

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        (costs, boosts), after = self.advance_parts(states, words)
        is_new = self._is_new.take(words) & (costs < np.inf)
        return np.where(is_new, np.minimum(costs + UNK_PENALTY, _RAREST), costs) - boosts, after

    def finish(self, states: I64) -> F32:
        (base, own), _ = self.parts(states)
        return base.finish(own)
