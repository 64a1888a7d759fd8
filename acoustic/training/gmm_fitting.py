"""Maximum-likelihood Gaussians from their statistics, and growing mixtures by splitting.

A row of `moments` holds a Gaussian's frame count, the sum of its frames and the sum of their
squares. Everything here is linear in the number of Gaussians, and never reads the speech.
"""

import numpy as np

from ...core.arrays import F64, I64, offsets_of
from ..hmm.gmm import Mixtures

_MIN_FRAMES_TO_START = 3  # a density with fewer starts from the Gaussian of all the data
_MIN_FRAMES = 10  # a Gaussian with fewer is dropped, unless it is the last of its mixture
_MIN_FRAMES_TO_SPLIT = 40
_VARIANCE_FLOOR = 0.01  # as a share of the variance of all the data
_OCCUPANCY_POWER = 0.25  # mixtures grow with this power of their frames
_PERTURBATION = 0.2  # how far the halves of a split move apart, in standard deviations


def single_gaussians(moments: F64, dimension: int) -> Mixtures:
    """A mixture of one Gaussian for each row of `moments`."""
    has_few_frames = moments[:, :1] < _MIN_FRAMES_TO_START
    moments = np.where(has_few_frames, moments.sum(axis=0), moments)
    means, variances = _means_and_variances(moments, dimension)
    offsets = np.arange(len(moments) + 1)
    weights = np.ones(len(moments), np.float32)
    return Mixtures(offsets, weights, means.astype(np.float32), variances.astype(np.float32))


def refit(mixtures: Mixtures, moments: F64, gaussians: int) -> Mixtures:
    """One step of EM, and then splits of the heaviest Gaussians, towards `gaussians` in all."""
    counts = moments[:, 0]
    densities = np.repeat(np.arange(len(mixtures)), np.diff(mixtures.offsets))
    means, variances = _means_and_variances(moments, mixtures.means.shape[1])
    starved = counts < _MIN_FRAMES
    means[starved] = mixtures.means[starved]
    variances[starved] = mixtures.variances[starved]

    copies = _copies(mixtures, densities, counts, gaussians)
    parents = np.repeat(np.arange(len(counts)), copies)
    is_second_half = np.diff(parents, prepend=-1) == 0
    sides = np.where(is_second_half, -1, 1)
    sides[copies[parents] == 1] = 0
    random = np.random.default_rng(len(counts))
    shifts = random.choice([-_PERTURBATION, _PERTURBATION], means.shape) * np.sqrt(variances)
    means = means[parents] + sides[:, None] * shifts[parents]

    weights = np.maximum(counts[parents], 1e-3) / copies[parents]
    weights /= np.bincount(densities[parents], weights)[densities[parents]]
    return Mixtures(
        offsets_of(np.add.reduceat(copies, mixtures.offsets[:-1])),
        weights.astype(np.float32),
        means.astype(np.float32),
        variances[parents].astype(np.float32),
    )


def _copies(mixtures: Mixtures, densities: I64, counts: F64, gaussians: int) -> I64:
    """What becomes of each Gaussian: 0 if it is dropped, 1 if it is kept and 2 if it is split."""
    starts = mixtures.offsets[:-1]
    heaviest_first = np.lexsort((-counts, densities))
    ranks = np.empty(len(counts), np.int64)
    ranks[heaviest_first] = np.arange(len(counts)) - starts[densities]
    kept = (counts >= _MIN_FRAMES) | (ranks == 0)

    shares = np.add.reduceat(counts, starts) ** _OCCUPANCY_POWER
    target_sizes = np.round(gaussians * shares / shares.sum())
    missing = target_sizes - np.add.reduceat(kept, starts, dtype=np.int64)
    split = (ranks < missing[densities]) & (counts >= _MIN_FRAMES_TO_SPLIT)
    return np.select([split, kept], [2, 1], default=0)


def _means_and_variances(moments: F64, dimension: int) -> tuple[F64, F64]:
    """The mean and the floored variance of each row."""
    averages = np.vstack([moments, moments.sum(axis=0)])  # the last row is of all the data
    averages /= np.maximum(averages[:, :1], 1e-10)
    means = averages[:, 1 : dimension + 1]
    variances = averages[:, dimension + 1 : 2 * dimension + 1] - means**2
    floor = _VARIANCE_FLOOR * variances[-1] + 1e-8
    return means[:-1], np.maximum(variances[:-1], floor)
