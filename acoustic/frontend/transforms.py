"""Linear maps of the features: LDA and MLLT for all speakers, and fMLLR for one.

MLLT and fMLLR both choose a matrix W that maximises, over its rows w,
    count x log |det W| + sum of (w . linear - w . quadratic . w / 2),
so they share their statistics, and Gales's solution row by row. The statistics of a frame take time
cubic in the size of its features.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I64
from ...core.runtime.kernels import kernel
from ..hmm.gmm import Mixtures

_SWEEPS = 20
_PRIOR_FRAMES = 300.0
"""So much speech that fits the model as it is stands beside a speaker's own."""
_PRIOR_GAUSSIANS = 2000
_BLOCK = 256


class TransformSums(NamedTuple):
    """The statistics from which a transform is estimated."""

    frames: float
    linear: F64
    quadratic: F64

    def plus(self, other: "TransformSums") -> "TransformSums":
        return TransformSums(
            self.frames + other.frames, self.linear + other.linear, self.quadratic + other.quadratic
        )


def lda(class_sums: F64, counts: F64, scatter: F64, size: int) -> F32:
    """The projection onto the `size` directions that best tell classes apart.

    It gives unit variance within a class.
    """
    frames = counts.sum()
    seen = counts > 0
    mean = class_sums.sum(axis=0) / frames
    between = (class_sums[seen] / counts[seen, None]).T @ class_sums[seen] / frames
    within = scatter / frames - between
    whitening = np.linalg.inv(np.linalg.cholesky(within + 1e-6 * np.eye(len(within))))
    _, directions = np.linalg.eigh(whitening @ (between - np.outer(mean, mean)) @ whitening.T)
    strongest = directions[:, : -size - 1 : -1]
    return np.ascontiguousarray(whitening.T @ strongest, np.float32)


def mllt_sums(features: F32, gaussians: I64, mixtures: Mixtures) -> TransformSums:
    """The MLLT statistics of frames that each belong to one of these Gaussians."""
    residuals = features - mixtures.means[gaussians]
    quadratic = _weighted_scatters(residuals, np.reciprocal(mixtures.variances[gaussians]))
    return TransformSums(len(features), np.zeros(quadratic.shape[:2]), quadratic)


def fmllr_sums(features: F32, gaussians: I64, mixtures: Mixtures) -> TransformSums:
    """The fMLLR statistics of frames that each belong to one of these Gaussians."""
    extended = np.column_stack([features, np.ones(len(features), np.float32)])
    precisions = np.reciprocal(mixtures.variances[gaussians])
    linear = (mixtures.means[gaussians] * precisions).T @ extended
    quadratic = _weighted_scatters(extended, precisions)
    return TransformSums(len(features), linear.astype(np.float64), quadratic)


def fmllr_prior(mixtures: Mixtures) -> TransformSums:
    """The expected statistics of speech drawn from the model.

    They hold the transform of a speaker with little speech near the identity.
    """
    stride = -(-len(mixtures.means) // _PRIOR_GAUSSIANS)
    gaussians = np.arange(0, len(mixtures.means), stride)
    _, linear, quadratic = fmllr_sums(mixtures.means[gaussians], gaussians, mixtures)
    variances = mixtures.variances[gaussians]
    diagonal = np.arange(len(linear))
    quadratic[:, diagonal, diagonal] += (1 / variances).T @ variances
    weight = _PRIOR_FRAMES / len(gaussians)
    return TransformSums(_PRIOR_FRAMES, weight * linear, weight * quadratic)


def solve(sums: TransformSums) -> F32:
    """The matrix to multiply rows of features by. For fMLLR it has one more row, which is added."""
    size, width = sums.linear.shape
    inverses = np.linalg.inv(sums.quadratic + 1e-6 * np.eye(width)).astype(np.float64)
    matrix = np.eye(size, width)
    linear = np.ascontiguousarray(sums.linear)
    _maximise_rows(matrix, np.eye(size), float(sums.frames), linear, inverses)
    return np.ascontiguousarray(matrix.T, np.float32)


def adapt(features: F32, transform: F32 | None) -> F32:
    """The features after a speaker's fMLLR transform, if there is one."""
    return features if transform is None else features @ transform[:-1] + transform[-1]


def _weighted_scatters(vectors: F32, weights: F32) -> F64:
    """For each column of weights, the weighted sum of the vectors' outer products."""
    size = vectors.shape[1]
    packed = np.zeros((weights.shape[1], size * (size + 1) // 2))
    for start in range(0, len(vectors), _BLOCK):
        block = slice(start, start + _BLOCK)
        packed += weights[block].T @ _lower_products(np.ascontiguousarray(vectors[block]))
    rows, columns = np.tril_indices(size)
    scatters = np.empty((len(packed), size, size))
    scatters[:, rows, columns] = scatters[:, columns, rows] = packed
    return scatters


@kernel
def _lower_products(vectors: F32) -> F32:
    """The lower triangle of each vector's outer product, packed row by row."""
    size = vectors.shape[1]
    products = np.empty((len(vectors), size * (size + 1) // 2), np.float32)
    for time in range(len(vectors)):
        for row in range(size):
            start = row * (row + 1) // 2
            factor = vectors[time, row]
            for column in range(row + 1):
                products[time, start + column] = factor * vectors[time, column]
    return products


@kernel(reorder_sums=True)
def _maximise_rows(matrix: F64, cofactors: F64, frames: float, linear: F64, inverses: F64) -> None:
    """Improve each row of the matrix in turn, many times over.

    `cofactors` is the transposed inverse of its square part, and `inverses` has the inverse of each
    row's quadratic statistics.
    """
    size, width = matrix.shape
    direction = np.empty(width)
    base = np.empty(width)
    change = np.empty(width)
    for sweep in range(_SWEEPS * size):
        row = sweep % size

        # The best row is base + alpha x direction, where alpha solves a quadratic equation. Of its
        # roots, this one keeps the determinant positive.
        for i in range(width):
            direction[i] = _dot(inverses[row, i], cofactors[row])
            base[i] = _dot(inverses[row, i], linear[row])
        a = _dot(direction, cofactors[row])
        b = _dot(base, cofactors[row])
        alpha = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)
        for i in range(width):
            change[i] = alpha * direction[i] + base[i] - matrix[row, i]
            matrix[row, i] += change[i]

        # Update the cofactors by Sherman and Morrison's formula.
        pivot = cofactors[row].copy()
        growth = 1 + _dot(change, pivot)
        for other in range(size):
            factor = _dot(change, cofactors[other]) / growth
            for i in range(size):
                cofactors[other, i] -= factor * pivot[i]


@kernel(allocates=False, reorder_sums=True)
def _dot(longer: F64, shorter: F64) -> float:
    """The dot product over the length of the shorter vector."""
    total = 0.0
    for i in range(len(shorter)):
        total += longer[i] * shorter[i]
    return total
