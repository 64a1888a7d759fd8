"""Zhang and Huang's improved trigram: l0 P(w) + l1 B + l2 P^(w | h), with B from `binding.py`.

P^ lets a word borrow from the set S of itself and its similar words. With f a count and P a relative frequency,

    P^(w | h) = sum over v in S of f(h, v) P(v | h) / sum over v in S of f(h, v)      (0 if no v was seen after h)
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
    """It is a score, and does not sum to 1."""

    kind = "improved trigram"
    normalised = False

    vocabulary: Vocabulary
    unigram: F64
    bigram: BindingBigram
    triples: TripleTable
    similar: PairTable
    weights: F64

    def __post_init__(self) -> None:
        self.history = 2

    def reweighted(self, weights: ArrayLike) -> "ImprovedTrigram":
        return replace(self, weights=checked_weights(weights, 3))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _ImprovedScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        counts = [len(self.bigram.pairs.counts), len(self.triples.words.counts)]
        return super().describe() | {"ngrams": counts, "weights": self.weights.tolist()}

    def content(self, compact: bool) -> Content:
        tables = {
            name: getattr(self, name).content(compact) for name in ("bigram", "triples", "similar")
        }
        return {
            "vocabulary": self.vocabulary.to_array(),
            "unigram": self.unigram,
            "weights": self.weights,
            **tables,
        }

    @classmethod
    def from_content(cls, content: Content) -> "ImprovedTrigram":
        size = len(vocabulary := Vocabulary.from_array(content["vocabulary"]))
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
    """`similar` are groups of words. The weights are given, or annealed on the normalised perplexity of `dev`."""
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
    return (
        model if dev is None else model.reweighted(anneal_perplexity(model, dev, jobs=jobs).weights)
    )


class _ImprovedScorer(WindowScorer):
    def __init__(self, model: ImprovedTrigram, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary, 2)
        self._model = model

    def costs(self, windows: I64, words: I32) -> F32:
        model = self._model
        rows, trigram = model.triples.rows(windows[:, 1], windows[:, 0]), np.zeros(len(words))
        heard = np.flatnonzero(rows)
        owners, places = ragged(model.similar.offsets, words[heard])
        counts = model.triples.words.counts_of(
            rows[heard][owners], model.similar.successors[places]
        )
        trigram[heard] = _borrowed(owners, counts, len(heard)) / np.maximum(
            model.triples.words.totals[rows[heard]], 1
        )
        return self._mixed(model.unigram[words], model.bigram.scores(windows[:, 0], words), trigram)

    def distribution(self, states: I64) -> F32:
        model, windows = self._model, self.windows(states)
        costs = np.empty((len(states), len(self._ids)), np.float32)
        for each, earlier, row in zip(
            costs, windows[:, 0], model.triples.rows(*windows.T[::-1]), strict=True
        ):
            words, counts = model.triples.listed(row)
            owners, places = ragged(model.similar.offsets, words)
            trigram = _borrowed(
                model.similar.successors[places], counts[owners], len(model.unigram)
            )
            trigram /= max(model.triples.words.totals[row], 1)
            each[:] = self._mixed(model.unigram, model.bigram.all_scores(earlier), trigram).take(
                self._ids
            )
        return costs

    def _mixed(self, unigram: F64, bigram: F32 | F64, trigram: F64) -> F32:
        first, second, third = self._model.weights
        return costs_of(first * unigram + second * bigram + third * trigram)


def _borrowed(borrowers: I32 | I64, counts: I32, size: int) -> F64:
    """For each borrower, the mean of its lenders' counts, weighted by those counts."""
    squares, sums = (
        np.bincount(borrowers, counts.astype(np.float64) ** power, size) for power in (2, 1)
    )
    return squares / np.maximum(sums, 1)
