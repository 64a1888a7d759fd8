"""Fitting a language model to a lattice's words, which may differ in case, be unknown to it, or be fillers."""

import numpy as np

from ...core.arrays import F32, I32, I64, Bools
from ...core.vocabulary import Vocabulary
from ...lm.protocol import DelegatingScorer, LanguageModel, Scorer
from ...lm.vocabulary_map import VocabularyMap

_VOSK_UNKNOWN = "[unk]"
"""It looks like a filler, but would beat every real word if it cost nothing. It scores as `<unk>`."""


class WordFit:
    """What one model makes of each word id of one vocabulary."""

    @property
    def shipped_once(self) -> bool:
        return self._coverage.vocabulary.shipped_once

    def __init__(
        self,
        model: LanguageModel,
        vocabulary: Vocabulary,
        fillers: Bools,
        *,
        scores_fillers: bool,
        folds: bool,
    ) -> None:
        """With `scores_fillers`, only those fillers are passed over that the model does not know.

        `folds` says that case was already ignored for earlier lattices, so that it is again, and without a warning.
        """
        self._coverage = VocabularyMap(model, vocabulary, fold_case=folds or None)
        self._coverage.missing[vocabulary.id(_VOSK_UNKNOWN)] = False
        self.folds = folds or bool(self._coverage.respelled)
        self.passed_over: Bools = fillers
        if scores_fillers:
            self.passed_over = fillers & (self._coverage.missing | model.knows_all_words)
        self.unknown: Bools = self._coverage.missing & ~self.passed_over

    def scorer(self, present: Bools, unk_penalty: float) -> Scorer:
        """A scorer for the word ids marked as present: the model's own, if they need no care."""
        scorer = self._coverage.scorer(unk_penalty if (present & self.unknown).any() else None)
        return (
            _PassingOver(scorer, self.passed_over) if (present & self.passed_over).any() else scorer
        )


class Unmerged(DelegatingScorer):
    """Only paths in the very same state merge."""

    def merge_keys(self, states: I64) -> I64:
        return states


class _PassingOver(DelegatingScorer):
    """The marked words cost nothing and leave the history as it is."""

    def __init__(self, inner: Scorer, marked: Bools) -> None:
        super().__init__(inner)
        self._marked = marked

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = np.zeros(len(words), np.float32), states.copy()
        if (scored := ~self._marked[words]).any():
            costs[scored], after[scored] = self._inner.advance(states[scored], words[scored])
        return costs, after
