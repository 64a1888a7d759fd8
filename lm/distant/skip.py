"""Smoothed distant bigrams and trigrams, which skip the words just before the one that they predict.

The bigram is Kneser-Ney's, over pairs at one distance. The trigram's history is the word at that distance and the
one before it, and it discounts absolutely:

    P(w | u, v) = (max(count(u, v, w) - D, 0) + D x distinct successors of (u, v) x P(w | v)) / count(u, v)
"""

from dataclasses import dataclass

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

_FARTHEST = 32


@dataclass(eq=False, repr=False)
class SkipModel(LanguageModel):
    kind = "skip"

    distance: int
    bigram: NgramModel
    triples: TripleTable | None = None
    discount: float = 0.0

    def __post_init__(self) -> None:
        self.vocabulary, self.history = self.bigram.vocabulary, self.distance + self.order - 2

    @property
    def order(self) -> int:
        return 3 if self.triples else 2

    @property
    def counts(self) -> list[int]:
        return self.bigram.counts + ([len(self.triples.words.counts)] if self.triples else [])

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _SkipScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "order": self.order,
            "distance": self.distance,
            "ngrams": self.counts,
        }

    def content(self, compact: bool) -> Content:
        triples = self.triples and self.triples.content(compact)
        return {
            "distance": self.distance,
            "bigram": self.bigram,
            "triples": triples,
            "discount": self.discount,
        }

    @classmethod
    def from_content(cls, content: Content) -> "SkipModel":
        distance, bigram, discount = (
            int(content["distance"]),
            content["bigram"],
            float(content["discount"]),
        )
        if not (
            isinstance(bigram, NgramModel) and 1 <= distance <= _FARTHEST and 0 <= discount <= 1
        ):
            raise ValueError("the parts of the distant model do not fit together")
        triples = content["triples"] and TripleTable.from_content(
            content["triples"], len(bigram.vocabulary)
        )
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
    """A bigram or a trigram whose history ends `distance` words back. Pairs seen at most `cutoff` times are dropped."""
    if order not in (2, 3) or not 1 <= distance <= _FARTHEST:
        raise InputError(
            f"expected an order of 2 or 3 and a distance from 1 to {_FARTHEST}; found {order}, {distance}"
        )
    text = as_text(text, vocabulary)
    strands = frozen(_strands(text.words, text.offsets, distance), np.int32)
    offsets = text.offsets + (distance - 1) * np.arange(len(text.offsets))
    bigram = train_ngram(
        Text(text.vocabulary, strands, offsets, text.documents), 2, None, [0, cutoff], jobs=jobs
    )
    if order == 2:
        return SkipModel(distance, bigram)
    triples = TripleTable.count(text, distance, jobs)
    once, twice = (np.count_nonzero(triples.words.counts == count) for count in (1, 2))
    return SkipModel(
        distance, bigram, triples, float(once / (once + 2 * twice)) if once and twice else 0.5
    )


@kernel
def _strands(words: I32, offsets: I64, distance: int) -> I32:
    """Each sentence as `distance` short ones, in which the words that were so far apart are adjacent."""
    strands, filled = np.empty(len(words) + (distance - 1) * (len(offsets) - 1), np.int32), 0
    for sentence in range(len(offsets) - 1):
        for first in range(1, distance + 1):
            strands[filled] = BOS
            filled += 1
            for place in range(offsets[sentence] + first, offsets[sentence + 1], distance):
                strands[filled] = words[place]
                filled += 1
    return strands


class _SkipScorer(WindowScorer):
    def __init__(self, model: SkipModel, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary, model.history or 0)
        self._model, self._bigram = model, NgramModel(model.vocabulary, model.bigram.trie)

    def costs(self, windows: I64, words: I32) -> F32:
        earlier = windows[:, self._model.distance - 1]
        costs = self._bigram.trie.advance(self._bigram.trie.ngrams["state"][earlier], words)[0]
        if not (triples := self._model.triples):
            return costs
        rows, scales, rests = self._histories(triples, windows)
        seen = np.maximum(triples.words.counts_of(rows, words) - self._model.discount, 0)
        return costs_of(scales * seen + rests * np.exp(-costs))

    def distribution(self, states: I64) -> F32:
        windows, bigram = self.windows(states), self._bigram
        own = bigram.trie.ngrams["state"][windows[:, self._model.distance - 1]].astype(np.int64)
        costs = bigram.scorer(bigram.vocabulary).distribution(own)
        if triples := self._model.triples:
            for each, row, scale, rest in zip(
                costs, *self._histories(triples, windows), strict=True
            ):
                words, counts = triples.listed(row)
                each -= np.log(rest)
                each[words] = costs_of(
                    scale * (counts - self._model.discount) + np.exp(-each[words])
                )
        return costs.take(self._ids, axis=1)

    def _histories(self, triples: TripleTable, windows: I64) -> tuple[I64, F64, F64]:
        """Each history's row, what a count is worth there, and the mass left for the bigram."""
        rows = triples.rows(windows[:, -1], windows[:, -2])
        totals, distinct = (
            triples.words.totals[rows],
            triples.words.offsets[rows + 1] - triples.words.offsets[rows],
        )
        scales = 1 / np.maximum(totals, 1)
        return rows, scales, np.where(totals > 0, self._model.discount * distinct * scales, 1.0)
