"""Where a caller's words meet a model's: ids, words that the model lacks, and differences of case."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..core.arrays import F32, I32, I64, Bools, frozen
from ..core.errors import counted, some, warn
from ..core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from .protocol import Computed, Context, LanguageModel, Scorer

UNKNOWN_FLOOR = 10 * math.log(10)
"""The cost of `<unk>` in a model that has none: a probability of 1e-10."""


@lru_cache(maxsize=32)
def word_ids(known: Vocabulary, asked: Vocabulary) -> I32:
    """For each id of `asked`, the id in `known`, or that of `<unk>`."""
    return frozen(np.arange(len(known)) if known == asked else known.ids(asked), np.int32)


def lacking(known: Vocabulary, asked: Vocabulary) -> Bools:
    """For each id of `asked`, whether it is a word, not a marker, that `known` lacks."""
    missing: Bools = word_ids(known, asked) == UNKNOWN
    missing[UNKNOWN] = False
    return missing


class Coverage:
    """A model made ready for the words of a set of lattices, a lexicon or a text. Make one, and open many scorers.

    Words that the model lacks, and `<unk>` itself, cost `unk_penalty` more than the model's `<unk>`. With
    `fold_case`, a word that the model has only in another case scores as that; by default this is done, and said,
    if it finds most of the missing words and they are many.
    """

    def __init__(
        self, model: LanguageModel, vocabulary: Vocabulary, *, unk_penalty: float = 0.0, fold_case: bool | None = None
    ) -> None:
        self.model, self.vocabulary, self.unk_penalty = model, vocabulary, unk_penalty
        self.missing = lacking(model.vocabulary, vocabulary)
        """For each of the caller's ids, whether the model lacks the word."""
        self.respelled: dict[str, str] = {}
        """The model's spelling of each word whose case was folded."""
        absent = int(np.count_nonzero(self.missing))
        if fold_case or (fold_case is None and 5 * absent > len(vocabulary) - len(MARKERS)):
            found = _other_cases(model.vocabulary, [vocabulary[id] for id in np.flatnonzero(self.missing).tolist()])
            known = min(absent, len(model.vocabulary) - len(MARKERS))
            if fold_case or 2 * len(found) > known:
                self.respelled = found
            if self.respelled and fold_case is None:
                warn(f"the language model has {counted(len(found), 'word')} only in another case, so case is ignored")
        self._asked, self._ids = vocabulary, word_ids(vocabulary, vocabulary)
        if self.respelled:
            self._asked = model.vocabulary
            self._ids = model.vocabulary.ids(self.respelled.get(word, word) for word in vocabulary)
            self.missing[vocabulary.ids(self.respelled)] = False
        self._penalties = np.where(self.missing, unk_penalty, 0).astype(np.float32)
        self._penalties[UNKNOWN] = unk_penalty

    def scorer(self) -> Scorer:
        """A scorer for the caller's ids."""
        scorer = self.model.scorer(self._asked)
        return _Adjusted(self, scorer) if self.respelled or self.unk_penalty else scorer

    def warn_of_missing(self, uses: I64, where: str = "the lattices") -> None:
        """Name the missing words, commonest first, given how often each of the caller's ids was used."""
        lost = np.flatnonzero(self.missing[: len(uses)] & (uses > 0))
        if len(lost):
            names = some(self.vocabulary[id] for id in lost[np.argsort(-uses[lost], kind="stable")])
            rate = uses[lost].sum() / uses[UNKNOWN:].sum()
            warn(f"the language model lacks {counted(len(lost), 'word')} of {where} ({rate:.2%} of all uses), "
                 f"scored as <unk>: {names}")  # fmt: skip


def _other_cases(known: Vocabulary, words: Sequence[str]) -> dict[str, str]:
    spellings = {word.casefold(): word for word in reversed(known.words)}
    return {word: spellings[word.casefold()] for word in words if word.casefold() in spellings}


class _Adjusted(Scorer):
    def __init__(self, coverage: Coverage, scorer: Scorer) -> None:
        self.vocabulary, self._coverage, self._scorer = coverage.vocabulary, coverage, scorer

    def start(self, contexts: Sequence[Context]) -> I64:
        if self._coverage.respelled and self._coverage.model.history is None:
            contexts = [self._respell(context) for context in contexts]
        return self._scorer.start(contexts)

    def _respell(self, context: Context) -> Context:
        said, spell = context.sentences, self._coverage.respelled.get
        return replace(context, sentences=Computed(len(said), lambda index: [spell(w, w) for w in said[index]]))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._scorer.advance(states, self._coverage._ids[words])
        return costs + self._coverage._penalties[words], after

    def peek(self, states: I64, words: I32) -> F32:
        return self._scorer.peek(states, self._coverage._ids[words]) + self._coverage._penalties[words]

    def finish(self, states: I64) -> F32:
        return self._scorer.finish(states)

    def merge_keys(self, states: I64) -> I64:
        return self._scorer.merge_keys(states)

    def keep(self, states: I64) -> None:
        self._scorer.keep(states)
