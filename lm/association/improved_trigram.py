"""Zhang and Huang's improved trigram, their equation 6: l0 P(w) + l1 B + l2 P^(w | h).

B is the bigram of `binding.py`. P^ lets a word borrow from the set S of itself and its similar
words (equations 4 and 5). With f a count and P a relative frequency:

    P^(w | h) = sum over v in S of f(h, v) P(v | h) / sum over v in S of f(h, v)

It is 0 if no v was seen after h. A word costs one binary search for each member of S.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, F64, I32, I64, ragged
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import Vocabulary
from ..combination.annealing import anneal_perplexity
from ..combination.weights import LinearModel, checked_weights
from ..ngram.count_tables import PairTable, TripleTable
from ..protocol import Scorer
from ..states import WindowScorer
from ..text.text import TextSource, VocabularySource, as_text
from ..unigram import checked_frequencies, costs_of
from .binding import BindingBigram, SpecialClasses
from .similarity import similarity_table


@dataclass(eq=False, repr=False)
class ImprovedTrigram(LinearModel):
    """The model of `train_improved_trigram`. It is a score, and does not sum to 1."""

    kind = "improved trigram"
    normalised = False

    vocabulary: Vocabulary
    unigram: F64
    bigram: BindingBigram
    triples: TripleTable
    similar: PairTable
    """A row for each word, with itself and its similar words."""
    weights: F64
    """l0, l1 and l2."""

    def __post_init__(self) -> None:
        self.history = 2

    def reweighted(self, weights: ArrayLike) -> "ImprovedTrigram":
        return replace(self, weights=checked_weights(weights, 3))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _ImprovedTrigramScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        counts = [len(self.bigram.pairs.counts), len(self.triples.words.counts)]
        return super().describe() | {"ngrams": counts, "weights": self.weights.tolist()}

    def content(self, compact: bool) -> Content:
        return {
            "vocabulary": self.vocabulary.to_array(),
            "unigram": self.unigram,
            "weights": self.weights,
            "bigram": self.bigram.content(compact),
            "triples": self.triples.content(compact),
            "similar": self.similar.content(compact),
        }

    @classmethod
    def from_content(cls, content: Content) -> "ImprovedTrigram":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        size = len(vocabulary)
        return cls(
            vocabulary,
            checked_frequencies(content["unigram"], vocabulary),
            BindingBigram.from_content(content["bigram"], size),
            TripleTable.from_content(content["triples"], size),
            PairTable.from_content(content["similar"], size).checked(size),
            checked_weights(content["weights"], 3),
        )

    def __repr__(self) -> str:
        return f"<improved trigram of {len(self.triples.words.counts):,} trigrams>"


def train_improved_trigram(
    text: TextSource,
    dev: TextSource | None = None,
    vocabulary: VocabularySource = None,
    *,
    similar: Iterable[Sequence[str]] = (),
    special: SpecialClasses | None = None,
    weights: Sequence[float] | None = None,
    jobs: int | None = None,
) -> ImprovedTrigram:
    """Train Zhang and Huang's improved trigram.

    It is a weighted sum of a unigram, a bigram in which special classes stand for their words, and
    a trigram in which each word borrows the counts of similar words.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        dev: Text on whose normalised perplexity the weights are annealed.
        vocabulary: As for `train_ngram`.
        similar: Groups of similar words, as from `similar_words`.
        special: Classes such as names and numbers, and the sides on which they bind.
        weights: Those of the unigram, the bigram and the trigram, in place of `dev`.
        jobs: How many cores to use. By default, all.

    Returns:
        A score, which does not sum to 1.

    >>> from relattice import lm
    >>> groups = lm.similar_words("books.txt", size=4)
    >>> lm.train_improved_trigram("books.txt", similar=groups, weights=[0.1, 0.3, 0.6]).normalised
    False
    """
    if (dev is None) == (weights is None):
        raise InputError("give either dev text to fit the weights on, or the weights")
    dev = None if dev is None else as_text(dev)
    text = as_text(text, vocabulary)
    model = ImprovedTrigram(
        text.vocabulary,
        text.frequencies(),
        BindingBigram.count(text, special or SpecialClasses(), jobs),
        TripleTable.count(text, 1, jobs),
        similarity_table(similar, text.vocabulary),
        checked_weights(np.ones(3) if weights is None else weights, 3),
    )
    if dev is None:
        return model
    return model.reweighted(anneal_perplexity(model, dev, jobs=jobs).weights)


class _ImprovedTrigramScorer(WindowScorer):
    def __init__(self, model: ImprovedTrigram, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary, 2)
        self._model = model

    def costs(self, windows: I64, words: I32) -> F32:
        model = self._model
        rows = model.triples.rows(windows[:, 1], windows[:, 0])
        seen = np.flatnonzero(rows)  # the queries whose history was seen
        rows = rows[seen]
        queries, places = ragged(model.similar.offsets, words[seen])
        counts = model.triples.words.counts_of(rows[queries], model.similar.successors[places])
        totals = np.maximum(model.triples.words.totals[rows], 1)
        trigram = np.zeros(len(words))
        trigram[seen] = _count_weighted_means(queries, counts, len(seen)) / totals
        return self._mixed(model.unigram[words], model.bigram.scores(windows[:, 0], words), trigram)

    def distribution(self, states: I64) -> F32:
        model = self._model
        windows = self.windows(states)
        rows = model.triples.rows(windows[:, 1], windows[:, 0])
        distributions = np.empty((len(states), len(self._ids)), np.float32)
        for costs, earlier, row in zip(distributions, windows[:, 0], rows, strict=True):
            # Similarity is mutual, so each word seen here lends its count to the words of its row.
            words, counts = model.triples.listed(row)
            lenders, places = ragged(model.similar.offsets, words)
            borrowers = model.similar.successors[places]
            trigram = _count_weighted_means(borrowers, counts[lenders], len(model.unigram))
            trigram /= max(model.triples.words.totals[row], 1)
            mixed = self._mixed(model.unigram, model.bigram.all_scores(earlier), trigram)
            costs[:] = mixed.take(self._ids)
        return distributions

    def _mixed(self, unigram: F64, bigram: F32 | F64, trigram: F64) -> F32:
        weights = self._model.weights
        return costs_of(weights[0] * unigram + weights[1] * bigram + weights[2] * trigram)


def _count_weighted_means(groups: I32 | I64, counts: I32, size: int) -> F64:
    """For each of `size` groups, the mean of its counts, weighted by those same counts."""
    weights = counts.astype(np.float64)
    squares = np.bincount(groups, weights**2, size)
    return squares / np.maximum(np.bincount(groups, weights, size), 1)
