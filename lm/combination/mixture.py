"""Linear interpolation of any models, whose vocabularies may differ.

The parts are kept, so a word costs one look-up in each. `merge` makes one back-off model of a
mixture of n-grams.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError, warn
from ...core.io.store import Content
from ...core.vocabulary import BOS, MARKERS, UNKNOWN, Vocabulary
from ..composite import CompositeModel, weighted_summary
from ..evaluation import text_for, word_costs
from ..lookahead import BigramTable
from ..protocol import LanguageModel, Scorer
from ..states import JointScorer
from ..text.text import TextSource
from ..vocabulary_map import lacking, word_ids
from .annealing import anneal_perplexity
from .weights import LinearModel, checked_weights, fit_weights


class Mixture(CompositeModel, LinearModel):
    """The weighted mean of its parts' probabilities, over all their words.

    A part that lacks some of those words shares its `<unk>` equally between them and `<unk>`, so
    it still sums to 1. `mix` also fits the weights.

    Args:
        parts: The models.
        weights: A weight for each, none negative. They are scaled to sum to 1.
    """

    kind = "mixture"

    def __init__(self, parts: Sequence[LanguageModel], weights: ArrayLike) -> None:
        if not parts:
            raise InputError("a mixture needs at least one model")
        self.parts = tuple(parts)
        self.weights = checked_weights(weights, len(parts))
        self.vocabulary = parts[0].vocabulary
        unknowns = {part.vocabulary.unknown_spelling for part in parts}
        if len(unknowns) > 1 or any(part.vocabulary != self.vocabulary for part in parts):
            words = [word for part in parts for word in part.vocabulary]
            self.vocabulary = Vocabulary([*unknowns, *words])

    @cached_property
    def sharing_costs(self) -> F32:
        """For each part and each of the mixture's words, what sharing `<unk>` adds to the cost."""
        shares_unknown = np.array(
            [word_ids(part.vocabulary, self.vocabulary) == UNKNOWN for part in self.parts]
        )
        shares_unknown[[part.knows_all_words for part in self.parts], UNKNOWN + 1 :] = False
        costs = np.log(shares_unknown.sum(axis=1, keepdims=True))
        return np.where(shares_unknown, costs, 0).astype(np.float32)

    def reweighted(self, weights: ArrayLike) -> "Mixture":
        return Mixture(self.parts, weights).with_settings(**self.settings.changed())

    @property
    def _submodels(self) -> Sequence[LanguageModel]:
        return self.parts

    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> "Mixture":
        return Mixture(submodels, self.weights)

    def _build_guide(self) -> LanguageModel | None:
        """The parts that stay share the weight of the costly ones."""
        guides = []
        weights = []
        for part, weight in zip(self.parts, self.weights, strict=True):
            if part.guide is not None:
                guides.append(part.guide)
                weights.append(weight)
        return Mixture(guides, weights) if sum(weights) else None

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _MixtureScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        """That of the heaviest part that has all the words and a bounded history, if one has."""
        for index in np.argsort(-self.weights).tolist():
            part: LanguageModel = self.parts[index]
            if part.vocabulary == self.vocabulary and part.history is not None:
                return part.bigram_table()
        return super().bigram_table()

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "weights": self.weights.tolist(),
            "parts": [part.describe() for part in self.parts],
        }

    def content(self, compact: bool) -> Content:
        return {"parts": self.parts, "weights": self.weights.tolist()}

    @classmethod
    def from_content(cls, content: Content) -> "Mixture":
        return cls(content["parts"], content["weights"])

    def __repr__(self) -> str:
        return weighted_summary("mixture", self.weights.tolist(), self.parts)


def mix(
    models: Sequence[LanguageModel],
    dev: TextSource | None = None,
    weights: Sequence[float] | None = None,
    *,
    jobs: int | None = None,
) -> Mixture:
    """Interpolate models linearly.

    Args:
        models: Models of any kinds. Their vocabularies may differ.
        dev: Held-out text. The weights are those that give it the lowest perplexity.
        weights: A weight for each model, in place of `dev`.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The mixture, which knows every word of every model.

    Example:
        >>> from relattice import lm
        >>> models = [lm.train_ngram("books.txt", order) for order in (1, 3)]
        >>> mixture = lm.mix(models, dev="dev.txt")
        >>> int(mixture.weights.argmax())
        1
    """
    if (dev is None) == (weights is None):
        raise InputError("give either dev text to fit the weights on, or the weights")
    mixture = Mixture(models, np.ones(len(models)) if weights is None else weights)
    missing = [_missing_words(part, mixture.vocabulary) for part in models]
    if any(missing):
        size = len(mixture.vocabulary) - len(MARKERS)
        counts = " and ".join(f"{count:,}" for count in missing)
        warn(
            f"the vocabularies differ: of {size:,} words in all, the models lack {counts}; "
            "each shares its <unk> among those"
        )
    if any(part.settings.lm_scale or part.settings.mbr for part in models):
        warn(
            "in a mixture, a stack keeps only its language models; "
            "`relattice tune -o` adds a model to a stack"
        )
    if dev is None:
        return mixture
    if not mixture.normalised:
        # EM would fit a mixture of the parts' normalised probabilities, and not of their scores.
        return mixture.reweighted(anneal_perplexity(mixture, dev, jobs=jobs).weights)
    return mixture.reweighted(_em_weights(mixture, dev, any(missing), jobs))


def _missing_words(model: LanguageModel, vocabulary: Vocabulary) -> int:
    return 0 if model.knows_all_words else int(lacking(model.vocabulary, vocabulary).sum())


def _em_weights(
    mixture: Mixture, dev: TextSource, vocabularies_differ: bool, jobs: int | None
) -> F64:
    text = text_for(mixture, dev)
    words = text.words[text.words != BOS]
    costs = np.array([word_costs(part, text, jobs=jobs) for part in mixture.parts])
    costs += mixture.sharing_costs[:, words]
    is_known = words != UNKNOWN
    if vocabularies_differ and is_known.any():
        # Unknown words are left out, since they would favour the model with the fewest words.
        costs = costs[:, is_known]
    return fit_weights(np.exp(-costs.astype(np.float64)))


class _MixtureScorer(JointScorer):
    def __init__(self, model: Mixture, vocabulary: Vocabulary) -> None:
        used = np.flatnonzero(model.weights).tolist()
        super().__init__([model.parts[index].scorer(vocabulary) for index in used])
        self.vocabulary = vocabulary
        self._ids = word_ids(model.vocabulary, vocabulary)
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
        mixed = self._mixed(costs, np.tile(self._ids, len(states)))
        return mixed.reshape(len(states), len(self._ids))

    def _mixed(self, costs: F32, ids: I32) -> F32:
        """The mixture's costs, from a row of costs for each part, which is overwritten."""
        costs += self._weight_costs
        if self._sharing_costs is not None:
            costs += self._sharing_costs.take(ids, axis=1)
        return either(costs)


def either(costs: F32) -> F32:
    """The cost of the sum of each column's probabilities: addition in the log semiring."""
    least = np.minimum(costs.min(axis=0), np.finfo(np.float32).max)
    with np.errstate(divide="ignore"):
        return np.asarray(least - np.log(np.exp(least - costs).sum(axis=0)), np.float32)
