"""Langlois and Smaïli's d-n-gram: a mixture of one bigram for each distance.

    P(w | h) = a_zero / V + a_uni P(w) + sum over d = 1..n-1 of a_d P_d(w | the word d places back)

P_d is a relative frequency. Where the earlier word has no pairs at that distance, or a cut-off has
dropped some, their mass goes to the unigram, so that the model always sums to 1. The tables and
the time for a word grow only linearly with the order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError, counted, some, warn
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
_MAX_HELD_OUT_SENTENCES = 10_000


@dataclass(eq=False, repr=False)
class DistantModel(LinearModel):
    """Langlois and Smaïli's d-n-gram, a linear mixture of distant bigrams. See `train_distant`."""

    kind = "distant"

    vocabulary: Vocabulary
    unigram: F64
    """Each word's relative frequency."""
    pairs: Sequence[PairTable]
    """The counts at each distance from 1."""
    weights: F64
    """Those of the zerogram, the unigram and then each distance."""

    def __post_init__(self) -> None:
        self.history = len(self.pairs)

    @property
    def order(self) -> int:
        """One more than the longest distance."""
        return len(self.pairs) + 1

    def reweighted(self, weights: ArrayLike) -> "DistantModel":
        """The same counts with other `weights`: the zerogram's, the unigram's, each distance's."""
        return replace(self, weights=checked_weights(weights, self.order + 1))

    def refitted(
        self, dev: TextSource | None, weights: Fitting | Sequence[float] = "B"
    ) -> "DistantModel":
        """The same counts with new weights, which takes no new pass over the training text.

        Args:
            dev: Text to fit on, or None if the weights are given.
            weights: A method of `train_distant`, or the weights themselves.
        """
        if not isinstance(weights, str):
            if dev is not None:
                warn("the weights are given, so the dev text is not used")
            return self.reweighted(weights)
        if weights not in get_args(Fitting):
            raise InputError(f'weights are fitted by {some(get_args(Fitting))}; not by "{weights}"')
        if dev is None:
            raise InputError("fitting weights needs dev text")
        if weights == "annealing":
            return self.reweighted(anneal_perplexity(self, dev).weights)
        tokens = padded(text_for(self, dev), len(self.pairs), Workspace()).words
        places = np.flatnonzero(tokens != BOS)
        words = tokens[places]
        windows = tokens[places[:, None] - np.arange(1, self.order)]
        if weights == "EM":
            return replace(self, weights=fit_weights(np.array(self.components(windows, words))))
        return replace(self, weights=floored(self._votes(windows, words, weights)))

    def components(self, windows: I64 | I32, words: I32) -> list[F64]:
        """For each component, in the order of the weights, its probability of each word.

        Args:
            windows: For each word, a row with the ids of the words before it, nearest first.
            words: The ids of the words to predict.
        """
        zerogram = np.full(len(words), 1 / (len(self.vocabulary) - EOS))
        unigram = self.unigram[words]
        distant = [
            pairs.frequencies(earlier, words) + pairs.unlisted[earlier] * unigram
            for pairs, earlier in zip(self.pairs, windows.T, strict=True)
        ]
        return [zerogram, unigram, *distant]

    def _votes(self, windows: I32, words: I32, method: str) -> I64:
        """The paper's vote counts for the zerogram, the unigram and each distance."""
        by_distance = zip(self.pairs, windows.T, strict=True)
        frequencies = np.array(
            [pairs.frequencies(earlier, words) for pairs, earlier in by_distance]
        )
        has_seen_pair = frequencies.any(axis=0)
        if method == "A":
            distance_votes = np.count_nonzero(frequencies, axis=1)
        else:
            best_distances = frequencies.argmax(axis=0)[has_seen_pair]
            distance_votes = np.bincount(best_distances, minlength=len(frequencies))
        is_seen_word = self.unigram[words] > 0
        zerogram_votes = np.count_nonzero(~has_seen_pair & ~is_seen_word)
        unigram_votes = np.count_nonzero(~has_seen_pair & is_seen_word)
        return np.array([zerogram_votes, unigram_votes, *distance_votes])

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _DistantScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        """The look-ahead for a search: the model with the unigram for each distance beyond 1."""
        zerogram_weight = self.weights[0]
        bigram_weight = self.weights[2]
        pairs = self.pairs[0]
        unigram_weight = 1 - zerogram_weight - bigram_weight
        lower = unigram_weight * self.unigram + zerogram_weight / len(self.unigram)
        lower[:EOS] = 0
        backoff = 1 + bigram_weight * pairs.unlisted / lower.sum()
        earlier = np.repeat(np.arange(len(lower)), np.diff(pairs.offsets))
        listed = bigram_weight * pairs.counts / pairs.totals[earlier]
        listed += backoff[earlier] * lower[pairs.successors]
        with np.errstate(divide="ignore"):
            return BigramTable.of(
                -np.log(lower), -np.log(backoff), pairs.offsets, pairs.successors, -np.log(listed)
            )

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "order": self.order,
            "pairs": [len(table.counts) for table in self.pairs],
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
        pairs = sum(len(table.counts) for table in self.pairs)
        return f"<d-{self.order}-gram model of {pairs:,} pairs>"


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
    """Train Langlois and Smaïli's d-n-gram.

    It is a linear mixture of a zerogram, a unigram and one unsmoothed bigram for each distance.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        order: One more than the longest distance.
        vocabulary: As for `train_ngram`.
        dev: Text to fit the weights on. By default, the last twentieth of the text.
        weights: How to fit them, or the weights themselves. With "A", every distance that has seen
            a dev word's pair gets a vote. With "B", only the one that gives it the highest
            probability does. "EM" and "annealing" maximise the likelihood.
        cutoffs: For each distance from 1, drop pairs seen no more often than this. The last one
            serves all longer distances.
        jobs: How many cores to use. By default, all.

    Returns:
        A model that sums to 1, and is counted on all of the text.

    >>> from relattice import lm
    >>> model = lm.train_distant("books.txt", order=3, dev="dev.txt", weights="EM")
    >>> len(model.weights)  # the zerogram, the unigram, and distances 1 and 2
    4
    """
    if order < 2:
        raise InputError(f"a d-n-gram's order must be at least 2, not {order}")
    limits = checked_cutoffs(cutoffs, order - 1)
    dev = None if dev is None else as_text(dev)
    text = as_text(text, vocabulary)
    if dev is None and isinstance(weights, str):
        weights = _held_out_weights(text, limits, weights, jobs)
    return _count(text, limits, jobs).refitted(dev, weights)


def _held_out_weights(
    text: Text, cutoffs: Sequence[int], method: Fitting, jobs: int | None
) -> list[float]:
    """Weights fitted on the end of the text, for a model of the rest."""
    rest, held_out = hold_out(text)
    return list(_count(rest, cutoffs, jobs).refitted(held_out, method).weights)


def hold_out(text: Text) -> tuple[Text, Text]:
    """The text without its last twentieth, and that twentieth, to stand in for dev text."""
    if len(text) < 2:
        raise InputError("one sentence is too little to hold some out; give dev text")
    held_out = min(max(len(text) // 20, 1), _MAX_HELD_OUT_SENTENCES)
    announce(f"No dev text: fitting the weights on the last {counted(held_out, 'sentence')}")
    cut = len(text) - held_out
    return text.part(0, cut), text.part(cut, len(text))


def _count(text: Text, cutoffs: Sequence[int], jobs: int | None) -> DistantModel:
    """The model with equal weights."""
    counts = text.counts()
    counts[BOS] = 0
    pairs = [
        PairTable.count(text, distance, cutoff, Workspace(), jobs)
        for distance, cutoff in enumerate(cutoffs, 1)
    ]
    weights = floored(np.ones(len(pairs) + 2))
    return DistantModel(text.vocabulary, counts / counts.sum(), pairs, weights)


class _DistantScorer(WindowScorer):
    def __init__(self, model: DistantModel, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary, len(model.pairs))
        self._model = model

    def costs(self, windows: I64, words: I32) -> F32:
        components = self._model.components(windows, words)
        mixed = np.zeros(len(words))
        for weight, component in zip(self._model.weights, components, strict=True):
            mixed += weight * component
        return costs_of(mixed)

    def distribution(self, states: I64) -> F32:
        costs = np.empty((len(states), len(self._ids)), np.float32)
        for row, window in zip(costs, self.windows(states).tolist(), strict=True):
            row[:] = costs_of(self._probabilities_after(window)).take(self._ids)
        return costs

    def _probabilities_after(self, window: Sequence[int]) -> F64:
        model = self._model
        zerogram_weight, unigram_weight, *distance_weights = model.weights
        distances = list(zip(distance_weights, model.pairs, window, strict=True))
        unigram_weight += sum(weight * pairs.unlisted[word] for weight, pairs, word in distances)
        mixed: F64 = unigram_weight * model.unigram
        mixed[EOS:] += zerogram_weight / (len(mixed) - EOS)
        for weight, pairs, word in distances:
            row = pairs.row(word)
            mixed[pairs.successors[row]] += weight / max(pairs.totals[word], 1) * pairs.counts[row]
        return mixed
