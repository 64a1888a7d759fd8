"""Fitting a language model to a lattice's words, which may differ in case, be unknown to it, or be fillers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import F32, I32, I64, Bools
from ..core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ..lm.protocol import Context, LanguageModel, Scorer

UNKNOWN_FLOOR = 25.0
"""The most that `<unk>` costs, so that a model without it still gives every lattice a result."""


@dataclass(frozen=True, eq=False)
class WordFit:
    """What one model makes of each word id of one vocabulary."""

    model: LanguageModel
    vocabulary: Vocabulary
    """The words as the model is shown them."""
    renamed: I32 | None
    """The id among those of each word of the lattice, if their case had to change."""
    unknown: Bools
    passed_over: Bools

    @staticmethod
    def of(model: LanguageModel, vocabulary: Vocabulary, fillers: Bools, *, scores_fillers: bool) -> "WordFit":
        """With `scores_fillers`, only those fillers are passed over that the model does not know."""
        unknown, renamed = model.vocabulary.ids(vocabulary) == UNKNOWN, None
        unknown[UNKNOWN] = False
        missed = np.count_nonzero(unknown & ~fillers)
        if 2 * missed > len(vocabulary) - len(MARKERS) - np.count_nonzero(fillers):
            spellings = {word.casefold(): word for word in reversed(model.vocabulary.words)}
            words = [w if w in model.vocabulary else spellings.get(w.casefold(), w) for w in vocabulary]
            still_unknown = unknown & (model.vocabulary.ids(words) == UNKNOWN)
            if np.count_nonzero(still_unknown & ~fillers) < missed:
                vocabulary, unknown = Vocabulary(words), still_unknown
                renamed = vocabulary.ids(words)
        passed_over = fillers & unknown if scores_fillers else fillers
        return WordFit(model, vocabulary, renamed, unknown & ~passed_over, passed_over)

    def scorer(self, present: Bools, unk_penalty: float) -> Scorer:
        """A scorer for the word ids marked as present: the model's own, if they need no care."""
        scorer = self.model.scorer(self.vocabulary)
        if self.renamed is None and not (present[UNKNOWN] or (present & (self.unknown | self.passed_over)).any()):
            return scorer
        return _Fitted(scorer, self, unk_penalty, passes=bool((present & self.passed_over).any()))


@dataclass
class _Fitted(Scorer):
    inner: Scorer
    fit: WordFit
    unk_penalty: float
    passes: bool

    def start(self, contexts: Sequence[Context]) -> I64:
        return self.inner.start(contexts)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        if not self.passes:
            return self._scored(states, words)
        costs, after = np.zeros(len(words), np.float32), states.copy()
        if (scored := ~self.fit.passed_over[words]).any():
            costs[scored], after[scored] = self._scored(states[scored], words[scored])
        return costs, after

    def _scored(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.inner.advance(states, words if self.fit.renamed is None else self.fit.renamed[words])
        if len(odd := np.flatnonzero(self.fit.unknown.take(words) | (words == UNKNOWN))):
            costs = costs.copy()
            costs[odd] = np.minimum(costs[odd], UNKNOWN_FLOOR) + self.unk_penalty * (words[odd] != UNKNOWN)
        return costs, after

    def finish(self, states: I64) -> F32:
        return self.inner.finish(states)

    def merge_keys(self, states: I64) -> I64:
        return self.inner.merge_keys(states)

    def keep(self, states: I64) -> None:
        self.inner.keep(states)
