"""Where a caller's words meet a model's: ids, words that the model lacks, and differences of form.

A map takes one dictionary look-up for each of the caller's words, and serves many scorers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..core.arrays import F32, I32, I64, Bools, frozen
from ..core.errors import counted, warn
from ..core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ..core.word_forms import is_turkish, to_lower, to_upper
from .protocol import Computed, Context, DelegatingScorer, LanguageModel, Scorer

UNKNOWN_FLOOR = 10 * math.log(10)
"""The cost of `<unk>` in a model that has none: a probability of 1e-10."""
UNK_PENALTY = 10.0
"""What one word that a model lacks usually costs beyond `<unk>`, which stands for them all."""


@lru_cache(maxsize=32)
def word_ids(known: Vocabulary, asked: Vocabulary) -> I32:
    """For each id of `asked`, the id in `known`, or that of `<unk>`."""
    return frozen(np.arange(len(known)) if known == asked else known.ids(asked), np.int32)


def lacking(known: Vocabulary, asked: Vocabulary) -> Bools:
    """For each id of `asked`, whether it is a word, not a marker, that `known` lacks."""
    missing: Bools = word_ids(known, asked) == UNKNOWN
    missing[UNKNOWN] = False
    return missing


def recasing(words: Sequence[str]) -> Callable[[str], str] | None:
    """The function that puts a word in the case that all of `words` have, or None if they differ.

    Tags such as `<sil>` and `[noise]` do not count.
    """
    letters = "".join(word for word in words if word[:1] not in "<[!")
    if letters.isupper():
        return partial(to_upper, turkish=is_turkish(letters))
    if letters.islower():
        return partial(to_lower, turkish=is_turkish(letters))
    return None


class VocabularyMap:
    """A model made ready for the words of a set of lattices, a lexicon or a text.

    Args:
        model: The model.
        vocabulary: The caller's words.
        fold_case: Whether a word that the model has only in another case scores as that. By
            default this is done, with a warning, if over a fifth of the words are missing and it
            finds most of them, or more than the model has as they are spelled.
    """

    def __init__(
        self, model: LanguageModel, vocabulary: Vocabulary, *, fold_case: bool | None = None
    ) -> None:
        self.model = model
        self.vocabulary = vocabulary
        self.missing = lacking(model.vocabulary, vocabulary)
        """For each of the caller's ids, whether the model lacks the word."""
        if model.knows_all_words:
            self.missing[:] = False
        self.respelled: dict[str, str] = {}
        """The model's spelling of each word whose case was folded."""
        if fold_case:
            self.respelled = self._in_other_case()
        elif fold_case is None:
            self.respelled = self._in_other_case_if_many()

        self._asked = vocabulary
        self._ids = word_ids(vocabulary, vocabulary)
        if self.respelled:
            self._asked = model.vocabulary
            self._ids = model.vocabulary.ids(self.respelled.get(word, word) for word in vocabulary)
            self.missing[vocabulary.ids(self.respelled)] = False

    def model_ids(self) -> I32:
        """For each of the caller's ids, the model's, or that of `<unk>`."""
        return word_ids(self.model.vocabulary, self._asked).take(self._ids)

    def _in_other_case(self) -> dict[str, str]:
        """The model's spelling of each missing word that it has in another case."""
        respelled = {}
        for id in np.flatnonzero(self.missing).tolist():
            spelling = self.model.vocabulary.spelled(self.vocabulary[id])
            if spelling is not None:
                respelled[self.vocabulary[id]] = spelling
        return respelled

    def _in_other_case_if_many(self) -> dict[str, str]:
        missing = int(np.count_nonzero(self.missing))
        total = len(self.vocabulary) - len(MARKERS)
        if 5 * missing <= total:
            return {}
        respelled = self._in_other_case()
        findable = min(missing, len(self.model.vocabulary) - len(MARKERS))
        if 2 * len(respelled) <= findable and len(respelled) <= total - missing:
            return {}
        found = counted(len(respelled), "word")
        warn(f"the language model has {found} only in another case, so case is ignored")
        return respelled

    def scorer(self, unk_penalty: float | None = None) -> Scorer:
        """A scorer for the caller's ids.

        With `unk_penalty`, a missing word costs that much more than `<unk>`, or than the floor if
        the model forbids `<unk>`. The caller's own `<unk>` has no penalty: it stands for all
        unknown words, as the model's does.
        """
        scorer = self.model.scorer(self._asked)
        if unk_penalty is None and not self.respelled:
            return scorer
        return _MappedScorer(self, scorer, unk_penalty)


class _MappedScorer(DelegatingScorer):
    def __init__(self, mapping: VocabularyMap, scorer: Scorer, unk_penalty: float | None) -> None:
        super().__init__(scorer)
        self.vocabulary = mapping.vocabulary
        self._mapping = mapping
        self._penalty = unk_penalty

    def start(self, contexts: Sequence[Context]) -> I64:
        if self._mapping.respelled and self._mapping.model.contextual:
            contexts = [self._respelled(context) for context in contexts]
        return self._inner.start(contexts)

    def _respelled(self, context: Context) -> Context:
        spelling = self._mapping.respelled.get

        def sentence(index: int) -> list[str]:
            return [spelling(word, word) for word in context.sentences[index]]

        heard = context.heard
        if heard:
            heard = {spelling(word, word): count for word, count in heard.items()}
        return replace(context, sentences=Computed(len(context.sentences), sentence), heard=heard)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._inner.advance(states, self._mapping._ids[words])
        return self._penalised(costs, words), after

    def peek(self, states: I64, words: I32) -> F32:
        return self._penalised(self._inner.peek(states, self._mapping._ids[words]), words)

    def distribution(self, states: I64) -> F32:
        if self._penalty is not None:
            return super().distribution(states)
        return self._inner.distribution(states).take(self._mapping._ids, axis=1)

    def _penalised(self, costs: F32, words: I32) -> F32:
        if self._penalty is None:
            return costs
        missing = np.flatnonzero(self._mapping.missing.take(words))
        if len(missing):
            unknown_costs = np.where(costs[missing] == np.inf, UNKNOWN_FLOOR, costs[missing])
            costs = costs.copy()
            costs[missing] = unknown_costs + self._penalty
        return costs
