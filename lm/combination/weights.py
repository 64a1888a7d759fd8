"""The weights of a linear mixture: checking them, and fitting them by EM.

An iteration of EM takes time in proportion to the components times the words of the text.
"""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F64
from ...core.errors import InputError
from ..protocol import LanguageModel

LEAST_WEIGHT = 1e-6
_MOST_ITERATIONS = 1000
_TOLERANCE = 1e-5


class LinearModel(LanguageModel):
    """A model whose probability is a weighted mean of components."""

    weights: F64

    @abstractmethod
    def reweighted(self, weights: ArrayLike) -> "LinearModel":
        """The same components with other `weights`, one for each."""

    def alone(self) -> list[LanguageModel]:
        """Each component as a model by itself."""
        return [self.reweighted(weights) for weights in np.eye(len(self.weights))]


def fit_weights(probabilities: F64) -> F64:
    """The weights that make a text most likely, by EM.

    Args:
        probabilities: A row for each component, with its probability of each word of the text.
    """
    weights = np.full(len(probabilities), 1 / len(probabilities))
    probabilities = probabilities[:, probabilities.any(axis=0)]
    for _ in range(_MOST_ITERATIONS):
        # Unlike BLAS, einsum gives the same sums on any number of cores.
        mixed = np.einsum("c,cw->w", weights, probabilities)
        gains = np.einsum("cw,w->c", probabilities, 1 / mixed) / len(mixed)
        weights *= gains
        # The largest gain bounds what the log likelihood of a word can still rise by.
        if gains.max() < 1 + _TOLERANCE:
            break
    return floored(weights)


def floored(votes: ArrayLike) -> F64:
    """Weights in proportion to `votes`, but none so small that it could make a word impossible."""
    weights = np.maximum(np.divide(votes, np.sum(votes)), LEAST_WEIGHT)
    return np.asarray(weights / weights.sum(), np.float64)


def checked_weights(weights: ArrayLike, count: int) -> F64:
    """A user's weights for `count` components, scaled to sum to 1."""
    given = np.array(weights, np.float64)
    are_numbers = given.shape == (count,) and np.isfinite(given).all()
    if not are_numbers or given.min() < 0 or not given.any():
        raise InputError(
            f"expected {count} weights, none negative and not all 0; found {given.tolist()}"
        )
    return given if abs(given.sum() - 1) < 1e-12 else given / given.sum()
