"""The network's optimiser: Muon for the blocks' matrices, and Adam for the rest.

Muon (Jordan et al., 2024) makes each update of a matrix orthogonal, which costs a few matrix
products for each update and saves many updates.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...core.arrays import F32
from ...core.runtime.jobs import parallel_map
from ..network.convolutional import Weights

_BY_MUON = ("up", "down")
_DECAYED = ("input", "output", *_BY_MUON)
_WEIGHT_DECAY = 0.15
_NEWTON_SCHULZ_STEPS = 4


class Optimiser:
    """Moves `weights` in place, and keeps the running averages of their gradients."""

    def __init__(self, weights: Weights, jobs: int | None) -> None:
        self._weights = weights
        self._means = Weights(*map(np.zeros_like, weights))
        self._squares = Weights(*map(np.zeros_like, weights))
        self._jobs = jobs

    @property
    def state(self) -> list[F32]:
        """The arrays that a checkpoint must hold."""
        return [*self._weights, *self._means, *self._squares]

    def step(self, gradients: Sequence[Weights], update: int, rate: float) -> None:
        """Make update number `update`, counted from 1, with the sum of the shards' `gradients`."""
        move = partial(self._move, gradients, update, rate)
        list(parallel_map(move, Weights._fields, self._jobs))

    def _move(self, gradients: Sequence[Weights], update: int, rate: float, name: str) -> None:
        gradient = getattr(gradients[0], name)
        for shard in gradients[1:]:
            gradient += getattr(shard, name)
        mean = getattr(self._means, name)
        if name in _BY_MUON:
            direction = _muon_direction(gradient, mean)
        else:
            direction = _adam_direction(gradient, mean, getattr(self._squares, name), update)
        value = getattr(self._weights, name)
        if name in _DECAYED:
            value *= 1 - rate * _WEIGHT_DECAY
        value -= rate * direction


def _adam_direction(gradient: F32, mean: F32, square: F32, update: int) -> F32:
    """Adam with betas of 0.9 and 0.98. The averages `mean` and `square` are updated in place."""
    mean += 0.1 * (gradient - mean)
    square += 0.02 * (gradient * gradient - square)
    bias_correction = (1 - 0.98**update) ** 0.5 / (1 - 0.9**update)
    return np.asarray(mean / (np.sqrt(square) + 1e-4) * bias_correction)


def _muon_direction(gradient: F32, mean: F32) -> F32:
    """Nesterov momentum of 0.95, orthogonalised for each block. `mean` is updated in place."""
    mean += 0.05 * (gradient - mean)
    look_ahead = mean + 0.05 * (gradient - mean)
    return np.stack([_orthogonalised(matrix) for matrix in look_ahead])


def _orthogonalised(matrix: F32) -> F32:
    """The matrix with all singular values near 1, scaled to the size of an update by Adam."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    wide = matrix.T if is_tall else matrix
    wide = wide / np.float32(np.linalg.norm(matrix) + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = wide @ wide.T
        polynomial = np.asarray(2.0315 * (gram @ gram.T) - 4.7750 * gram, np.float32)
        polynomial.flat[:: len(gram) + 1] += 3.4445  # on the diagonal
        wide = polynomial @ wide
    orthogonal = wide.T if is_tall else wide
    return np.asarray(orthogonal * (0.2 * max(matrix.shape) ** 0.5), np.float32)
