"""Where a caller's words meet a model's: ids, words that the model lacks, and differences of case."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..core.arrays import F32, I32, I64, Bools, frozen
from ..core.errors import counted, warn
from ..core.vocabulary import MARKERS, UNKNOWN, Vocabulary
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
    """`str.upper` or `str.lower` if the words are all in that case, but for tags such as `<sil>`."""
    letters = "".join(word for word in words if word[:1] not in "<[!")
    return str.upper if letters.isupper() else str.lower if letters.islower() else None


class VocabularyMap:
    """A model made ready for the words of a set of lattices, a lexicon or a text. Make one, and open many scorers.

    With `fold_case`, a word that the model has only in another case scores as that. By default this is done, and
    said, if many words are missing and it finds most of them, or more than the model has as they are spelled.
    """

    def __init__(
        self, model: LanguageModel, vocabulary: Vocabulary, *, fold_case: bool | None = None
    ) -> None:
        self.model, self.vocabulary = model, vocabulary
        self.missing = lacking(model.vocabulary, vocabulary) & (not model.knows_all_words)
        """For each of the caller's ids, whether the model lacks the word."""
        self.respelled: dict[str, str] = {}
        """The model's spelling of each word whose case was folded."""
        absent, words = int(np.count_nonzero(self.missing)), len(vocabulary) - len(MARKERS)
        if fold_case or (fold_case is None and 5 * absent > words):
            found = _other_cases(
                model.vocabulary, [vocabulary[id] for id in np.flatnonzero(self.missing).tolist()]
            )
            known = min(absent, len(model.vocabulary) - len(MARKERS))
            if fold_case or 2 * len(found) > known or len(found) > words - absent:
                self.respelled = found
            if self.respelled and fold_case is None:
                warn(
                    f"the language model has {counted(len(found), 'word')} only in another case, so case is ignored"
                )
        self._asked, self._ids = vocabulary, word_ids(vocabulary, vocabulary)
        if self.respelled:
            self._asked = model.vocabulary
            self._ids = model.vocabulary.ids(self.respelled.get(word, word) for word in vocabulary)
            self.missing[vocabulary.ids(self.respelled)] = False

    def scorer(self, unk_penalty: float | None = None) -> Scorer:
        """A scorer for the caller's ids.

        With a penalty, a missing word costs that much more than `<unk>`, or than the floor if the model forbids
        `<unk>`. The caller's own `<unk>` has none: it stands for all unknown words, as the model's does.
        """
        scorer = self.model.scorer(self._asked)
        return (
            scorer
            if unk_penalty is None and not self.respelled
            else _Adjusted(self, scorer, unk_penalty)
        )


def _other_cases(known: Vocabulary, words: Sequence[str]) -> dict[str, str]:
    return {word: found for word in words if (found := known.spelled(word))}


class _Adjusted(DelegatingScorer):
    def __init__(self, coverage: VocabularyMap, scorer: Scorer, unk_penalty: float | None) -> None:
        super().__init__(scorer)
        self.vocabulary, self._coverage, self._penalty = coverage.vocabulary, coverage, unk_penalty

    def start(self, contexts: Sequence[Context]) -> I64:
        if self._coverage.respelled and self._coverage.model.contextual:
            contexts = [self._respell(context) for context in contexts]
        return self._inner.start(contexts)

    def _respell(self, context: Context) -> Context:
        said, spell = context.sentences, self._coverage.respelled.get
        heard = context.heard and {
            spell(word, word): count for word, count in context.heard.items()
        }
        sentences = Computed(len(said), lambda index: [spell(word, word) for word in said[index]])
        return replace(context, sentences=sentences, heard=heard)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._inner.advance(states, self._coverage._ids[words])
        return self._penalised(costs, words), after

    def peek(self, states: I64, words: I32) -> F32:
        return self._penalised(self._inner.peek(states, self._coverage._ids[words]), words)

    def distribution(self, states: I64) -> F32:
        if self._penalty is not None:
            return super().distribution(states)
        return self._inner.distribution(states).take(self._coverage._ids, axis=1)

    def _penalised(self, costs: F32, words: I32) -> F32:
        if self._penalty is not None and len(
            missing := np.flatnonzero(self._coverage.missing.take(words))
        ):
            costs = costs.copy()
            costs[missing] = (
                np.where(costs[missing] == np.inf, UNKNOWN_FLOOR, costs[missing]) + self._penalty
            )
        return costs
