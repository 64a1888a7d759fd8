"""Plain word frequencies. Kneser-Ney's unigram row is no such thing: it counts contexts.

A word costs one array look-up. This is also the shortest example of a model and its scorer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import F32, F64, I32, I64
from ..core.io.store import Content
from ..core.vocabulary import EOS, UNKNOWN, Vocabulary
from .protocol import Context, LanguageModel, Scorer
from .vocabulary_map import word_ids


@dataclass(eq=False, repr=False)
class Unigram(LanguageModel):
    """A model in which a word's probability does not depend on the words before it.

    Example:
        >>> from relattice import lm
        >>> text = lm.Text.of(["a b a"])
        >>> model = lm.Unigram(text.vocabulary, text.frequencies())
        >>> round(lm.perplexity(model, text).ppl, 2)
        3.18
    """

    kind = "unigram"

    vocabulary: Vocabulary
    probabilities: F64
    """For each word id. Those of `<eps>` and `<s>` are 0."""

    def __post_init__(self) -> None:
        self.history = 0
        self.costs = costs_of(self.probabilities)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _UnigramScorer(vocabulary, self.costs.take(word_ids(self.vocabulary, vocabulary)))

    def content(self, compact: bool) -> Content:
        return {"vocabulary": self.vocabulary.to_array(), "probabilities": self.probabilities}

    @classmethod
    def from_content(cls, content: Content) -> "Unigram":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        return cls(vocabulary, checked_frequencies(content["probabilities"], vocabulary))

    def __repr__(self) -> str:
        return "<word frequencies>"


class ZeroCostModel(LanguageModel):
    """Every word costs nothing. It stands in where there is no language model."""

    vocabulary = Vocabulary()
    history = 0
    normalised = False
    knows_all_words = True

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _UnigramScorer(vocabulary, np.zeros(len(vocabulary), np.float32))


def costs_of(probabilities: F32 | F64) -> F32:
    """Negative natural logs, which are infinite for a probability of 0."""
    with np.errstate(divide="ignore"):
        return -np.log(probabilities.astype(np.float32, copy=False))


def heard_in(context: Context, vocabulary: Vocabulary) -> tuple[I32, F64]:
    """The known words of a context, in the order of their ids, and their counts."""
    word_counts = context.word_counts()
    ids = vocabulary.ids(word_counts)
    counts = np.fromiter(word_counts.values(), np.float64, len(word_counts))
    known = np.flatnonzero(ids > UNKNOWN)
    known = known[np.argsort(ids[known])]
    return ids[known], counts[known]


def checked_frequencies(stored: F64, vocabulary: Vocabulary) -> F64:
    """The frequencies of a file, which must have a probability for every word."""
    frequencies = stored.astype(np.float64).reshape(len(vocabulary))
    of_words = frequencies[EOS:]
    if not ((of_words > 0) & (of_words <= 1)).all() or frequencies[:EOS].any():
        raise ValueError("a word's frequency is out of range")
    return frequencies


class _UnigramScorer(Scorer):
    def __init__(self, vocabulary: Vocabulary, costs: F32) -> None:
        self.vocabulary = vocabulary
        self._costs = costs

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.zeros(len(contexts), np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self._costs.take(words), states.copy()

    def distribution(self, states: I64) -> F32:
        return np.tile(self._costs, (len(states), 1))
