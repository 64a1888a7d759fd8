"""Maximum-likelihood Gaussians from their moments, and growing mixtures by splitting."""

import numpy as np

from ...core.arrays import F64, offsets_of
from ..hmm.gmm import Mixtures

_FEWEST_FRAMES = 10  # a Gaussian with fewer is dropped, unless it is the last of its mixture
_FRAMES_TO_SPLIT = 40
_VARIANCE_FLOOR = 0.01  # as a share of the variance of all the data
_SIZE_POWER = 0.25  # mixtures grow with this power of their frames
_SPREAD = 0.2  # how far the halves of a split move apart, in standard deviations


def single_gaussians(moments: F64, size: int) -> Mixtures:
    """One Gaussian for each row of summed expanded frames. A row with few frames gets that of all the data."""
    moments = np.where(moments[:, :1] < 3, moments.sum(axis=0), moments)
    means, variances = _gaussians(moments, size)
    weights = np.ones(len(moments), np.float32)
    return Mixtures(
        np.arange(len(moments) + 1), weights, means.astype(np.float32), variances.astype(np.float32)
    )


def refit(mixtures: Mixtures, moments: F64, gaussians: int) -> Mixtures:
    """One step of EM, and then splits of the heaviest Gaussians until there are about `gaussians` in all."""
    counts, starts, sizes = moments[:, 0], mixtures.offsets[:-1], np.diff(mixtures.offsets)
    owners = np.repeat(np.arange(len(mixtures)), sizes)
    means, variances = _gaussians(moments, mixtures.means.shape[1])
    starved = counts < _FEWEST_FRAMES
    means[starved], variances[starved] = mixtures.means[starved], mixtures.variances[starved]

    heaviest_first = np.lexsort((-counts, owners))
    ranks = np.empty(len(counts), np.int64)
    ranks[heaviest_first] = np.arange(len(counts)) - starts[owners]
    kept = ~starved | (ranks == 0)
    shares = np.add.reduceat(counts, starts) ** _SIZE_POWER
    wanted = np.round(gaussians * shares / shares.sum()) - np.add.reduceat(
        kept, starts, dtype=np.int64
    )
    copies = kept.astype(np.int64) + ((ranks < wanted[owners]) & (counts >= _FRAMES_TO_SPLIT))

    parents = np.repeat(np.arange(len(counts)), copies)
    sides = (copies[parents] == 2) * np.where(np.diff(parents, prepend=-1) == 0, -1, 1)
    directions = np.random.default_rng(len(counts)).choice([-_SPREAD, _SPREAD], means.shape)
    means = means[parents] + sides[:, None] * (directions * np.sqrt(variances))[parents]
    weights = np.maximum(counts[parents], 1e-3) / copies[parents]
    weights /= np.bincount(owners[parents], weights)[owners[parents]]
    offsets = offsets_of(np.add.reduceat(copies, starts))
    return Mixtures(
        offsets,
        weights.astype(np.float32),
        means.astype(np.float32),
        variances[parents].astype(np.float32),
    )


def _gaussians(moments: F64, size: int) -> tuple[F64, F64]:
    """The mean and the floored variance of each row."""
    averages = np.vstack([moments, moments.sum(axis=0)])
    averages /= np.maximum(averages[:, :1], 1e-10)
    means = averages[:, 1 : size + 1]
    variances = averages[:, size + 1 : 2 * size + 1] - means**2
    return means[:-1], np.maximum(variances[:-1], _VARIANCE_FLOOR * variances[-1] + 1e-8)
