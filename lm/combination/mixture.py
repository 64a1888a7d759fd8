"""Linear mixtures of any models."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError, warn
from ...core.io.store import Content
from ...core.vocabulary import BOS, MARKERS, UNKNOWN, Vocabulary
from ..evaluation import text_for, word_costs
from ..lookahead import BigramTable
from ..protocol import LanguageModel, Scorer
from ..states import JointScorer
from ..text.text import TextSource
from ..vocabulary_map import lacking, word_ids
from .annealing import anneal_perplexity
from .stack import Stack
from .weights import LinearModel, checked_weights, fit_weights


class Mixture(LinearModel):
    """The weighted mean of its parts' probabilities, over all their words.

    A part that lacks some of those words shares its `<unk>` equally between them and `<unk>`, so it still sums to 1.
    """

    kind = "mixture"

    def __init__(self, parts: Sequence[LanguageModel], weights: ArrayLike) -> None:
        if not parts:
            raise InputError("a mixture needs at least one model")
        self.parts, self.weights = tuple(parts), checked_weights(weights, len(parts))
        self.vocabulary, self.knows_all_words = (
            parts[0].vocabulary,
            all(part.knows_all_words for part in parts),
        )
        if any(part.vocabulary != self.vocabulary for part in parts):
            self.vocabulary = Vocabulary(word for part in parts for word in part.vocabulary)
        self.look_as_far_as(parts)
        self.unknown_types = min(part.unknown_types for part in parts)
        self.normalised = all(part.normalised for part in parts)

    @cached_property
    def sharing_costs(self) -> F32:
        """For each part and each of the mixture's words, what sharing `<unk>` adds to the cost."""
        shared = np.array(
            [word_ids(part.vocabulary, self.vocabulary) == UNKNOWN for part in self.parts]
        )
        shared[[part.knows_all_words for part in self.parts], UNKNOWN + 1 :] = False
        return np.asarray(shared * np.log(shared.sum(axis=1, keepdims=True)), np.float32)

    def reweighted(self, weights: ArrayLike) -> "Mixture":
        return Mixture(self.parts, weights)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _MixtureScorer(self, vocabulary)

    @cached_property
    def guide(self) -> LanguageModel | None:
        quick = [
            (part.guide, weight)
            for part, weight in zip(self.parts, self.weights, strict=True)
            if part.guide
        ]
        parts, weights = zip(*quick, strict=True) if quick else ((), ())
        return Mixture(parts, weights) if sum(weights) else None

    def bigram_table(self) -> BigramTable:
        for part in (self.parts[index] for index in map(int, np.argsort(-self.weights))):
            if part.vocabulary == self.vocabulary and part.history is not None:
                return part.bigram_table()
        return super().bigram_table()

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "weights": self.weights.tolist(),
            "parts": [p.describe() for p in self.parts],
        }

    def content(self, compact: bool) -> Content:
        return {"parts": self.parts, "weights": self.weights.tolist()}

    @classmethod
    def from_content(cls, content: Content) -> "Mixture":
        return cls(content["parts"], content["weights"])

    def __repr__(self) -> str:
        return " + ".join(
            f"{weight:.3f} x {part}" for weight, part in zip(self.weights, self.parts, strict=True)
        )


def mix(
    models: Sequence[LanguageModel],
    dev: TextSource | None = None,
    weights: Sequence[float] | None = None,
    *,
    jobs: int | None = None,
) -> Mixture:
    """Mix models with the given weights, or with those that give `dev` the lowest perplexity."""
    if (dev is None) == (weights is None):
        raise InputError("give either dev text to fit the weights on, or the weights")
    mixture = Mixture(models, np.ones(len(models)) if weights is None else weights)
    gaps = [
        int(lacking(part.vocabulary, mixture.vocabulary).sum()) * (not part.knows_all_words)
        for part in models
    ]
    if any(gaps):
        warn(f"the vocabularies differ: of {len(mixture.vocabulary) - len(MARKERS):,} words in all, the models "
             f"lack {' and '.join(f'{gap:,}' for gap in gaps)}; each shares its <unk> among those")  # fmt: skip
    if any(isinstance(part, Stack) and (part.lm_scale or part.mbr) for part in models):
        warn(
            "in a mixture, a stack keeps only its language models; `relattice tune -o` adds a model to a stack"
        )
    if dev is None:
        return mixture
    if (
        not mixture.normalised
    ):  # EM would fit a mixture of the parts' probabilities, and this one is of their scores
        return mixture.reweighted(anneal_perplexity(mixture, dev, jobs=jobs).weights)
    text = text_for(mixture, dev)
    words = text.words[text.words != BOS]
    costs = (
        np.array([word_costs(part, text, jobs=jobs) for part in models])
        + mixture.sharing_costs[:, words]
    )
    if (words != UNKNOWN).any() and any(gaps):
        costs = costs[
            :, words != UNKNOWN
        ]  # or the model with the fewest words would be paid for them
    return Mixture(models, fit_weights(np.exp(-costs.astype(np.float64))))


class _MixtureScorer(JointScorer):
    def __init__(self, model: Mixture, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._ids = vocabulary, word_ids(model.vocabulary, vocabulary)
        used = np.flatnonzero(model.weights).tolist()
        super().__init__([model.parts[index].scorer(vocabulary) for index in used])
        self._weight_costs = -np.log(model.weights[used]).astype(np.float32)[:, None]
        self._sharing_costs = model.sharing_costs[used] if model.sharing_costs.any() else None

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.advance_parts(states, words)
        return self._mixed(costs, self._ids.take(words)), after

    def peek(self, states: I64, words: I32) -> F32:
        costs = np.array([scorer.peek(own, words) for scorer, own in self.parts(states)])
        return self._mixed(costs, self._ids.take(words))

    def distribution(self, states: I64) -> F32:
        costs = np.array([scorer.distribution(own).ravel() for scorer, own in self.parts(states)])
        return self._mixed(costs, np.tile(self._ids, len(states))).reshape(
            len(states), len(self._ids)
        )

    def _mixed(self, costs: F32, ids: I32) -> F32:
        costs += self._weight_costs
        if self._sharing_costs is not None:
            costs += self._sharing_costs.take(ids, axis=1)
        return either(costs)


def either(costs: F32) -> F32:
    """The cost of the sum of each column's probabilities."""
    least = np.minimum(costs.min(axis=0), np.finfo(np.float32).max)
    with np.errstate(divide="ignore"):
        return np.asarray(least - np.log(np.exp(least - costs).sum(axis=0)), np.float32)
