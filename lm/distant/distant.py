"""Langlois and Smaïli's d-n-gram: a mixture of one bigram for each distance.

    P(w | h) = a_zero / V + a_uni P(w) + sum over d = 1..n-1 of a_d P_d(w | the word d places back)

P_d is a relative frequency. Where the earlier word has no pairs at that distance, or a cut-off has dropped some,
their mass goes to the unigram, so that the model always sums to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError, some
from ...core.io.store import Content
from ...core.runtime.progress import announce
from ...core.vocabulary import BOS, EOS, Vocabulary
from ..combination.annealing import anneal_perplexity
from ..combination.weights import LinearModel, checked_weights, fit_weights, floored
from ..evaluation import text_for
from ..lookahead import BigramTable
from ..ngram.count_tables import PairTable, padded
from ..ngram.smoothing import checked_cutoffs
from ..protocol import Scorer
from ..states import WindowScorer
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..text.workspace import Workspace
from ..unigram import costs_of

Fitting = Literal["A", "B", "EM", "annealing"]
_MOST_HELD_OUT = 10_000


@dataclass(eq=False, repr=False)
class DistantModel(LinearModel):
    """A d-n-gram. Its weights are those of the zerogram, the unigram and then each distance."""

    kind = "distant"

    vocabulary: Vocabulary
    unigram: F64
    pairs: Sequence[PairTable]
    weights: F64

    def __post_init__(self) -> None:
        self.history = len(self.pairs)

    @property
    def order(self) -> int:
        return len(self.pairs) + 1

    def reweighted(self, weights: ArrayLike) -> "DistantModel":
        return replace(self, weights=checked_weights(weights, self.order + 1))

    def refitted(
        self, dev: TextSource | None, weights: Fitting | Sequence[float] = "B"
    ) -> "DistantModel":
        """The same counts, with weights fitted on `dev` in another way, or with given ones."""
        if not isinstance(weights, str):
            return self.reweighted(weights)
        if weights not in get_args(Fitting):
            raise InputError(f'weights are fitted by {some(get_args(Fitting))}; not by "{weights}"')
        if dev is None:
            raise InputError("fitting weights needs dev text")
        if weights == "annealing":
            return self.reweighted(anneal_perplexity(self, dev).weights)
        tokens = padded(text_for(self, dev), len(self.pairs), Workspace()).words
        places = np.flatnonzero(tokens != BOS)
        windows, words = tokens[places[:, None] - np.arange(1, self.order)], tokens[places]
        if weights == "EM":
            return replace(self, weights=fit_weights(np.array(self.components(windows, words))))
        return replace(self, weights=floored(self._votes(windows, words, weights)))

    def components(self, windows: I64 | I32, words: I32) -> list[F64]:
        """Each component's probability of each word. A row of `windows` has the nearest word first."""
        unigram = self.unigram[words]
        distant = [
            pairs.frequencies(earlier, words) + pairs.unlisted[earlier] * unigram
            for pairs, earlier in zip(self.pairs, windows.T, strict=True)
        ]
        return [np.full(len(words), 1 / (len(self.vocabulary) - EOS)), unigram, *distant]

    def _votes(self, windows: I32, words: I32, method: str) -> I64:
        found = np.array(
            [pairs.frequencies(windows[:, index], words) for index, pairs in enumerate(self.pairs)]
        )
        seen, known = found.any(axis=0), self.unigram[words] > 0
        if method == "A":
            distances = np.count_nonzero(found, axis=1)
        else:
            distances = np.bincount(found.argmax(axis=0)[seen], minlength=len(found))
        return np.array([np.sum(~seen & ~known), np.sum(~seen & known), *distances])

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _DistantScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        """With the unigram in place of each farther distance."""
        (zero, _, near, *_), pairs = self.weights, self.pairs[0]
        rest = (1 - zero - near) * self.unigram + zero / len(self.unigram)
        rest[:EOS] = 0
        earlier = np.repeat(np.arange(len(rest)), np.diff(pairs.offsets))
        backoff = 1 + near * pairs.unlisted / rest.sum()
        listed = (
            near * pairs.counts / pairs.totals[earlier] + backoff[earlier] * rest[pairs.successors]
        )
        with np.errstate(divide="ignore"):
            return BigramTable.of(
                -np.log(rest), -np.log(backoff), pairs.offsets, pairs.successors, -np.log(listed)
            )

    def describe(self) -> dict[str, object]:
        pairs = [len(table.counts) for table in self.pairs]
        return super().describe() | {
            "order": self.order,
            "pairs": pairs,
            "weights": self.weights.tolist(),
        }

    def content(self, compact: bool) -> Content:
        return {
            "vocabulary": self.vocabulary.to_array(),
            "unigram": self.unigram,
            "pairs": [table.content(compact) for table in self.pairs],
            "weights": self.weights.tolist(),
        }

    @classmethod
    def from_content(cls, content: Content) -> "DistantModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        pairs = [PairTable.from_content(table, len(vocabulary)) for table in content["pairs"]]
        unigram = content["unigram"].reshape(len(vocabulary))
        return cls(vocabulary, unigram, pairs, checked_weights(content["weights"], len(pairs) + 2))

    def __repr__(self) -> str:
        return f"<d-{self.order}-gram model of {sum(len(table.counts) for table in self.pairs):,} pairs>"


def train_distant(
    text: TextSource,
    order: int = 3,
    vocabulary: VocabularySource = None,
    dev: TextSource | None = None,
    weights: Fitting | Sequence[float] = "B",
    cutoffs: Sequence[int] | None = None,
    *,
    jobs: int | None = None,
) -> DistantModel:
    """Train a d-n-gram, with distances 1 to `order` - 1.

    Weights are fitted on `dev`, or without it on the last twentieth of the text. With "A", every distance that has
    seen a dev word's pair gets a vote; with "B", only the one that gives it the highest probability; "EM" and
    "annealing" maximise likelihood. Pairs seen no more often than their distance's cut-off are dropped; the last
    cut-off serves the rest.
    """
    if order < 2:
        raise InputError(f"a d-n-gram's order must be at least 2, not {order}")
    limits = checked_cutoffs(cutoffs, order - 1)
    dev = None if dev is None else as_text(dev)
    text = as_text(text, vocabulary)
    if dev is None and isinstance(weights, str):
        if len(text) < 2:
            raise InputError(
                "one sentence is too little to hold some out; give dev text, or the weights"
            )
        cut = len(text) - min(max(len(text) // 20, 1), _MOST_HELD_OUT)
        announce(f"No dev text: fitting the weights on the last {len(text) - cut:,} sentences")
        trial = _count(text.part(0, cut), limits, jobs).refitted(text.part(cut, len(text)), weights)
        weights = trial.weights.tolist()
    return _count(text, limits, jobs).refitted(dev, weights)


def _count(text: Text, cutoffs: Sequence[int], jobs: int | None) -> DistantModel:
    counts = text.counts()
    counts[BOS] = 0
    pairs = [
        PairTable.count(text, distance, cutoff, Workspace(), jobs)
        for distance, cutoff in enumerate(cutoffs, 1)
    ]
    return DistantModel(
        text.vocabulary, counts / counts.sum(), pairs, floored(np.ones(len(pairs) + 2))
    )


class _DistantScorer(WindowScorer):
    def __init__(self, model: DistantModel, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary, len(model.pairs))
        self._model = model

    def costs(self, windows: I64, words: I32) -> F32:
        mixed = np.zeros(len(words))
        for weight, component in zip(
            self._model.weights, self._model.components(windows, words), strict=True
        ):
            mixed += weight * component
        return costs_of(mixed)

    def distribution(self, states: I64) -> F32:
        model = self._model
        zerogram, unigram, *distances = model.weights
        costs = np.empty((len(states), len(self._ids)), np.float32)
        for row, window in zip(costs, self.windows(states).tolist(), strict=True):
            parts = list(zip(distances, model.pairs, window, strict=True))
            mixed = model.unigram * (
                unigram + sum(weight * pairs.unlisted[word] for weight, pairs, word in parts)
            )
            mixed[EOS:] += zerogram / (len(mixed) - EOS)
            for weight, pairs, word in parts:
                listed = slice(*pairs.offsets[word : word + 2])
                mixed[pairs.successors[listed]] += (
                    weight / max(pairs.totals[word], 1) * pairs.counts[listed]
                )
            row[:] = costs_of(mixed).take(self._ids)
        return costs
