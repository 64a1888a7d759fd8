"""Linear maps of the features: LDA and MLLT for all speakers, and fMLLR for one.

MLLT and fMLLR both choose a matrix W that maximises, over its rows w,
    count x log |det W| + sum of (w . linear - w . quadratic . w / 2),
so they share their statistics and Gales's solution row by row.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I64
from ...core.runtime.kernels import kernel
from ..hmm.gmm import Mixtures

_SWEEPS = 20
_PRIOR_FRAMES = 300.0  # so much speech that fits the model as it is stands beside a speaker's own
_PRIOR_GAUSSIANS = 2000


class TransformSums(NamedTuple):
    frames: float
    linear: F64
    quadratic: F64

    def plus(self, other: "TransformSums") -> "TransformSums":
        return TransformSums(
            self.frames + other.frames, self.linear + other.linear, self.quadratic + other.quadratic
        )


def lda(class_sums: F64, counts: F64, scatter: F64, size: int) -> F32:
    """The projection onto the `size` directions that best tell classes apart, with unit variance within a class."""
    frames, seen = counts.sum(), counts > 0
    mean = class_sums.sum(axis=0) / frames
    between = (class_sums[seen] / counts[seen, None]).T @ class_sums[seen] / frames
    within = scatter / frames - between
    whitening = np.linalg.inv(np.linalg.cholesky(within + 1e-6 * np.eye(len(within))))
    _, directions = np.linalg.eigh(whitening @ (between - np.outer(mean, mean)) @ whitening.T)
    return np.ascontiguousarray(whitening.T @ directions[:, : -size - 1 : -1], np.float32)


def mllt_sums(features: F32, gaussians: I64, mixtures: Mixtures) -> TransformSums:
    quadratic = _weighted_scatters(
        features - mixtures.means[gaussians], np.reciprocal(mixtures.variances[gaussians])
    )
    return TransformSums(len(features), np.zeros(quadratic.shape[:2]), quadratic)


def fmllr_sums(features: F32, gaussians: I64, mixtures: Mixtures) -> TransformSums:
    extended = np.column_stack([features, np.ones(len(features), np.float32)])
    precisions = np.reciprocal(mixtures.variances[gaussians])
    linear = (mixtures.means[gaussians] * precisions).T @ extended
    return TransformSums(
        len(features), linear.astype(np.float64), _weighted_scatters(extended, precisions)
    )


def fmllr_prior(mixtures: Mixtures) -> TransformSums:
    """The expected sums of speech drawn from the model, which hold a speaker with little speech near the identity."""
    gaussians = np.arange(0, len(mixtures.means), -(-len(mixtures.means) // _PRIOR_GAUSSIANS))
    _, linear, quadratic = fmllr_sums(mixtures.means[gaussians], gaussians, mixtures)
    variances, diagonal = mixtures.variances[gaussians], np.arange(len(linear))
    quadratic[:, diagonal, diagonal] += (1 / variances).T @ variances
    weight = _PRIOR_FRAMES / len(gaussians)
    return TransformSums(_PRIOR_FRAMES, weight * linear, weight * quadratic)


def solve(sums: TransformSums) -> F32:
    """The matrix to multiply rows of features by. For fMLLR it has one more row, which is added."""
    size, width = sums.linear.shape
    inverses = np.linalg.inv(sums.quadratic + 1e-6 * np.eye(width)).astype(np.float64)
    matrix = np.eye(size, width)
    _maximise_rows(
        matrix, np.eye(size), float(sums.frames), np.ascontiguousarray(sums.linear), inverses
    )
    return np.ascontiguousarray(matrix.T, np.float32)


def adapt(features: F32, transform: F32 | None) -> F32:
    return features if transform is None else features @ transform[:-1] + transform[-1]


def _weighted_scatters(vectors: F32, weights: F32) -> F64:
    """For each column of weights, the weighted sum of the vectors' outer products."""
    size = vectors.shape[1]
    packed = np.zeros((weights.shape[1], size * (size + 1) // 2))
    for start in range(0, len(vectors), 256):
        packed += weights[start : start + 256].T @ _lower_products(
            np.ascontiguousarray(vectors[start : start + 256])
        )
    rows, columns = np.tril_indices(size)
    scatters = np.empty((len(packed), size, size))
    scatters[:, rows, columns] = scatters[:, columns, rows] = packed
    return scatters


@kernel
def _lower_products(vectors: F32) -> F32:
    size = vectors.shape[1]
    products = np.empty((len(vectors), size * (size + 1) // 2), np.float32)
    for time in range(len(vectors)):
        for row in range(size):
            start, factor = row * (row + 1) // 2, vectors[time, row]
            for column in range(row + 1):
                products[time, start + column] = factor * vectors[time, column]
    return products


@kernel(reorder_sums=True)
def _maximise_rows(matrix: F64, cofactors: F64, frames: float, linear: F64, inverses: F64) -> None:
    """Improve each row in turn. `cofactors` is the transposed inverse of the square part, kept by Sherman-Morrison."""
    size, width = matrix.shape
    toward, base, change = np.empty(width), np.empty(width), np.empty(width)
    for sweep in range(_SWEEPS * size):
        row = sweep % size
        for i in range(width):
            toward[i], base[i] = (
                _dot(inverses[row, i], cofactors[row]),
                _dot(inverses[row, i], linear[row]),
            )
        a, b = _dot(toward, cofactors[row]), _dot(base, cofactors[row])
        stride = (np.sqrt(b * b + 4 * a * frames) - b) / (
            2 * a
        )  # the root that keeps the determinant positive
        for i in range(width):
            change[i] = stride * toward[i] + base[i] - matrix[row, i]
            matrix[row, i] += change[i]
        pivot = cofactors[row].copy()
        growth = 1 + _dot(change, pivot)
        for other in range(size):
            factor = _dot(change, cofactors[other]) / growth
            for i in range(size):
                cofactors[other, i] -= factor * pivot[i]


@kernel(allocates=False, reorder_sums=True)
def _dot(longer: F64, shorter: F64) -> float:
    total = 0.0
    for i in range(len(shorter)):
        total += longer[i] * shorter[i]
    return total
