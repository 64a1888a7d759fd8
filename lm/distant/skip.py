"""Smoothed distant bigrams and trigrams, which skip the words just before the predicted one.

Langlois and Smaïli's second paper and Klakow et al. mix them with an n-gram. The bigram is
Kneser-Ney's, over pairs at one distance. The trigram's history is the word v at that distance and
the word u before it, and it discounts absolutely:

    P(w | u, v) = (max(count(u, v, w) - D, 0) + D x successors of (u, v) x P(w | v)) / count(u, v)

Training and scoring cost about as much as for a plain n-gram of the same order.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import BOS, Vocabulary
from ..ngram.count_tables import TripleTable
from ..ngram.model import NgramModel
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel, Scorer
from ..states import WindowScorer
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..unigram import costs_of

MAX_DISTANCE = 32


@dataclass(eq=False, repr=False)
class SkipModel(LanguageModel):
    """A smoothed bigram or trigram whose history ends some words back. See `train_skip`."""

    kind = "skip"

    distance: int
    """How far back the history ends. 1 is the word before."""
    bigram: NgramModel
    """Over the pairs at that distance."""
    triples: TripleTable | None = None
    """The counts of a trigram."""
    discount: float = 0.0
    """What a trigram takes off each count."""

    def __post_init__(self) -> None:
        self.vocabulary = self.bigram.vocabulary
        self.history = self.distance + self.order - 2

    @property
    def order(self) -> int:
        """2 for a history of one word, 3 for one of two."""
        return 3 if self.triples else 2

    @property
    def counts(self) -> list[int]:
        """How many n-grams of each order it lists."""
        if not self.triples:
            return self.bigram.counts
        return [*self.bigram.counts, len(self.triples.words.counts)]

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _SkipScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "order": self.order,
            "distance": self.distance,
            "ngrams": self.counts,
        }

    def content(self, compact: bool) -> Content:
        return {
            "distance": self.distance,
            "bigram": self.bigram,
            "triples": self.triples.content(compact) if self.triples else None,
            "discount": self.discount,
        }

    @classmethod
    def from_content(cls, content: Content) -> "SkipModel":
        distance = int(content["distance"])
        bigram = content["bigram"]
        discount = float(content["discount"])
        in_range = 1 <= distance <= MAX_DISTANCE and 0 <= discount <= 1
        if not (isinstance(bigram, NgramModel) and in_range):
            raise ValueError("the parts of the distant model do not fit together")
        triples = None
        if content["triples"]:
            triples = TripleTable.from_content(content["triples"], len(bigram.vocabulary))
        return cls(distance, bigram, triples, discount)

    def __repr__(self) -> str:
        return f"<distance-{self.distance} {self.order}-gram of {sum(self.counts):,} n-grams>"


def train_skip(
    text: TextSource,
    distance: int = 2,
    order: int = 2,
    vocabulary: VocabularySource = None,
    cutoff: int = 0,
    *,
    jobs: int | None = None,
) -> SkipModel:
    """Train a smoothed distant bigram or trigram, to mix or to stack with an n-gram.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        distance: How many words back the history ends, from 1 to 32.
        order: 2 for a history of one word, 3 for one of two adjacent words.
        vocabulary: As for `train_ngram`.
        cutoff: Drop pairs seen no more often than this.
        jobs: How many cores to use. By default, all.

    Returns:
        A model that sums to 1.

    >>> from relattice import lm
    >>> lm.train_skip("books.txt", distance=3).history
    3
    """
    if order not in (2, 3) or not 1 <= distance <= MAX_DISTANCE:
        raise InputError(
            f"expected an order of 2 or 3 and a distance from 1 to {MAX_DISTANCE}; "
            f"found {order}, {distance}"
        )
    text = as_text(text, vocabulary)
    words = frozen(_deinterleave(text.words, text.offsets, distance), np.int32)
    offsets = text.offsets + (distance - 1) * np.arange(len(text.offsets))
    pairs_as_text = Text(text.vocabulary, words, offsets, text.documents)
    bigram = train_ngram(pairs_as_text, 2, cutoffs=[0, cutoff], jobs=jobs)
    if order == 2:
        return SkipModel(distance, bigram)
    triples = TripleTable.count(text, distance, jobs)
    return SkipModel(distance, bigram, triples, _absolute_discount(triples.words.counts))


def _absolute_discount(counts: I32) -> float:
    """Ney's estimate, from how many counts are 1 and 2."""
    once = np.count_nonzero(counts == 1)
    twice = np.count_nonzero(counts == 2)
    return float(once / (once + 2 * twice)) if once and twice else 0.5


@kernel
def _deinterleave(words: I32, offsets: I64, distance: int) -> I32:
    """Each sentence as `distance` short ones, in which words that far apart become adjacent."""
    sentences = len(offsets) - 1
    result = np.empty(len(words) + (distance - 1) * sentences, np.int32)
    filled = 0
    for sentence in range(sentences):
        for first in range(1, distance + 1):
            result[filled] = BOS
            filled += 1
            for place in range(offsets[sentence] + first, offsets[sentence + 1], distance):
                result[filled] = words[place]
                filled += 1
    return result


class _Histories(NamedTuple):
    """For each of some histories of two words, the terms of the module's formula."""

    rows: I64
    count_scales: F64
    """1 / count(u, v)."""
    bigram_weights: F64


class _SkipScorer(WindowScorer):
    def __init__(self, model: SkipModel, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary, model.history or 0)
        self._model = model
        # States are read from the trie, so a bigram from a compact file is unpacked.
        self._bigram = NgramModel(model.vocabulary, model.bigram.trie)

    def costs(self, windows: I64, words: I32) -> F32:
        costs, _ = self._bigram.trie.advance(self._bigram_states(windows), words)
        triples = self._model.triples
        if not triples:
            return costs
        rows, count_scales, bigram_weights = self._histories(triples, windows)
        discounted = np.maximum(triples.words.counts_of(rows, words) - self._model.discount, 0)
        return costs_of(count_scales * discounted + bigram_weights * np.exp(-costs))

    def distribution(self, states: I64) -> F32:
        windows = self.windows(states)
        bigram = self._bigram.scorer(self._bigram.vocabulary)
        distributions = bigram.distribution(self._bigram_states(windows))
        if triples := self._model.triples:
            histories = zip(distributions, *self._histories(triples, windows), strict=True)
            for costs, row, count_scale, bigram_weight in histories:
                costs -= np.log(bigram_weight)
                words, counts = triples.listed(row)
                discounted = counts - self._model.discount
                costs[words] = costs_of(count_scale * discounted + np.exp(-costs[words]))
        return distributions.take(self._ids, axis=1)

    def _bigram_states(self, windows: I64) -> I64:
        earlier = windows[:, self._model.distance - 1]
        states: I64 = self._bigram.trie.ngrams["state"][earlier].astype(np.int64)
        return states

    def _histories(self, triples: TripleTable, windows: I64) -> _Histories:
        rows = triples.rows(windows[:, -1], windows[:, -2])
        totals = triples.words.totals[rows]
        successors = triples.words.offsets[rows + 1] - triples.words.offsets[rows]
        count_scales = 1 / np.maximum(totals, 1)
        discounted_mass = self._model.discount * successors * count_scales
        return _Histories(rows, count_scales, np.where(totals > 0, discounted_mass, 1.0))
