"""Weights of a linear mixture."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F64
from ...core.errors import InputError
from ..protocol import LanguageModel

LEAST_WEIGHT = 1e-6


class LinearModel(LanguageModel):
    """A weighted mean of components."""

    weights: F64

    @abstractmethod
    def reweighted(self, weights: ArrayLike) -> "LinearModel":
        """The same components with other weights."""

    def alone(self) -> list[LanguageModel]:
        """Each component as a model."""
        return [self.reweighted(weights) for weights in np.eye(len(self.weights))]


def fit_weights(probabilities: F64) -> F64:
    """The weights that make a text most likely, by EM. A row holds one component's probability of each word."""
    weights = np.full(len(probabilities), 1 / len(probabilities))
    probabilities = probabilities[:, probabilities.any(axis=0)]
    for _ in range(1000):
        mixed = np.einsum(
            "c,cw->w", weights, probabilities
        )  # unlike BLAS, the same sums on any number of cores
        gains = np.einsum("cw,w->c", probabilities, 1 / mixed) / len(mixed)
        weights *= gains
        if (
            gains.max() < 1 + 1e-5
        ):  # this bounds what is left to gain in log likelihood for each word
            break
    return floored(weights)


def floored(votes: ArrayLike) -> F64:
    """Weights in proportion to the votes, but none so small that it could make a word impossible."""
    weights = np.maximum(np.divide(votes, np.sum(votes)), LEAST_WEIGHT)
    return np.asarray(weights / weights.sum(), np.float64)


def checked_weights(weights: ArrayLike, count: int) -> F64:
    """A user's weights, scaled to sum to 1."""
    given = np.array(weights, np.float64)
    if (
        given.shape != (count,)
        or not np.isfinite(given).all()
        or given.min() < 0
        or not given.any()
    ):
        raise InputError(
            f"expected {count} weights, none negative and not all 0; found {given.tolist()}"
        )
    return given if abs(given.sum() - 1) < 1e-12 else given / given.sum()
