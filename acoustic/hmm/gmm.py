"""Mixtures of diagonal Gaussians, one mixture for each HMM density.

A Gaussian's log likelihood is linear in a frame x and in its square, so scoring every Gaussian on a
block of frames is one matrix product. Training needs only a few densities for each frame, and
computes just those.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.io.store import Content
from ...core.runtime.kernels import kernel, step

_NEGLIGIBLE = 9.0
"""A Gaussian this many nats below the best of its mixture adds nothing that matters."""
_MIN_POSTERIOR = 1e-3
"""A frame adds nothing to the statistics of a Gaussian with a smaller posterior."""

# A tile of scores fits the second-level cache.
_TILE_FRAMES = 256
_TILE_GAUSSIANS = 768


class LinearForm(NamedTuple):
    """Gaussian g of a mixture has the weighted log likelihood rows[g] . expand(x)."""

    offsets: I64
    rows: F32
    widest: int
    """The most Gaussians in any mixture."""


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The Gaussians of all densities, with a row for each Gaussian."""

    offsets: I64
    """Density d owns the Gaussians from offsets[d] up to offsets[d + 1]."""
    weights: F32
    means: F32
    variances: F32

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def linear(self) -> LinearForm:
        """The form in which the kernels take them."""
        means = self.means.astype(np.float64)
        variances = self.variances.astype(np.float64)
        normalisers = (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=1)
        constants = np.log(self.weights) - 0.5 * normalisers
        size = means.shape[1]
        rows = np.zeros((len(means), _expanded_width(size)), np.float32)
        rows[:, : 2 * size + 1] = np.column_stack([constants, means / variances, -0.5 / variances])
        widest = int(np.diff(self.offsets).max())
        return LinearForm(frozen(self.offsets, np.int64), frozen(rows, np.float32), widest)

    def costs(self, features: F32) -> F32:
        """The negative log likelihood of [frame, density]."""
        costs = np.empty((len(features), len(self)), np.float32)
        tile_starts = np.searchsorted(self.offsets, np.arange(0, self.offsets[-1], _TILE_GAUSSIANS))
        tile_bounds = [*np.unique(tile_starts).tolist(), len(self)]
        for start in range(0, len(features), _TILE_FRAMES):
            frames = expand(features[start : start + _TILE_FRAMES]).T
            peaks, sums = np.empty((2, len(self), frames.shape[1]), np.float32)
            for first, end in pairwise(tile_bounds):
                offsets = self.linear.offsets[first : end + 1]
                scores = self.linear.rows[offsets[0] : offsets[-1]] @ frames
                _sum_mixtures(scores, offsets, peaks[first:], sums[first:])
            peaks += np.log(sums, out=sums)
            np.negative(peaks.T, out=costs[start : start + _TILE_FRAMES])
        return costs

    def content(self) -> Content:
        return {
            "sizes": np.diff(self.offsets),
            "weights": self.weights,
            "means": self.means,
            "variances": self.variances,
        }

    @classmethod
    def from_content(cls, content: Content) -> "Mixtures":
        weights = content["weights"].astype(np.float32)
        means = content["means"].astype(np.float32)
        variances = content["variances"].astype(np.float32)
        if not (
            content["sizes"].min() > 0
            and means.shape == variances.shape == (content["sizes"].sum(), means.shape[1])
            and weights.shape == (len(means),)
            and np.isfinite(means + np.log(variances) + np.log(weights)[:, None]).all()
        ):
            raise ValueError("the parts of the Gaussian mixtures do not fit together")
        return cls(offsets_of(content["sizes"]), weights, means, variances)


def expand(features: F32) -> F32:
    """Each frame x as (1, x, x squared), with zeros up to a width that suits SIMD."""
    size = features.shape[1]
    frames = np.zeros((len(features), _expanded_width(size)), np.float32)
    frames[:, 0] = 1
    frames[:, 1 : size + 1] = features
    np.square(features, out=frames[:, size + 1 : 2 * size + 1])
    return frames


def _expanded_width(size: int) -> int:
    """The least multiple of 8 that is at least 2 x size + 1."""
    return (2 * size + 8) // 8 * 8


@kernel(allocates=False, reorder_sums=True)
def mixture_cost(mixtures: LinearForm, density: int, frame: F32, posteriors: F32) -> float:
    """The cost of one expanded frame. It also fills in the posterior of each of the Gaussians."""
    first = mixtures.offsets[density]
    count = mixtures.offsets[density + 1] - first
    peak = np.float32(-np.inf)
    for gaussian in range(count):
        row = mixtures.rows[first + gaussian]
        score = np.float32(0)
        for i in range(len(frame)):
            score += row[i] * frame[i]
        posteriors[gaussian] = score
        peak = max(peak, score)
    total = np.float32(0)
    for gaussian in range(count):
        gap = posteriors[gaussian] - peak
        posteriors[gaussian] = _exp(gap) if gap > -_NEGLIGIBLE else np.float32(0)
        total += posteriors[gaussian]
    for gaussian in range(count):
        posteriors[gaussian] *= np.float32(1) / total
    return -float(peak + np.log(total))


@kernel(reorder_sums=True)
def accumulate(mixtures: LinearForm, frames: F32, densities: I32, moments: F64) -> float:
    """Add each expanded frame to the moments of its density's Gaussians, by their posteriors.

    Returns the total cost of the frames.
    """
    posteriors = np.empty(mixtures.widest, np.float32)
    cost = 0.0
    for time in range(len(frames)):
        density = densities[time]
        cost += mixture_cost(mixtures, density, frames[time], posteriors)
        first = mixtures.offsets[density]
        for gaussian in range(mixtures.offsets[density + 1] - first):
            posterior = posteriors[gaussian]
            if posterior > _MIN_POSTERIOR:
                for i in range(frames.shape[1]):
                    moments[first + gaussian, i] += posterior * frames[time, i]
    return cost


@kernel
def likeliest_gaussians(mixtures: LinearForm, frames: F32, densities: I32) -> I64:
    """For each expanded frame, the Gaussian of its density that has the highest posterior."""
    posteriors = np.empty(mixtures.widest, np.float32)
    chosen = np.empty(len(frames), np.int64)
    for time in range(len(frames)):
        density = densities[time]
        mixture_cost(mixtures, density, frames[time], posteriors)
        first = mixtures.offsets[density]
        best = 0
        for gaussian in range(mixtures.offsets[density + 1] - first):
            if posteriors[gaussian] > posteriors[best]:
                best = gaussian
        chosen[time] = first + best
    return chosen


@kernel(allocates=False)
def add_rows(rows: F32, places: I32, sums: F64) -> None:
    """sums[places[i]] += rows[i], also where places repeat."""
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            sums[places[row], i] += rows[row, i]


@kernel(allocates=False, reorder_sums=True)
def _sum_mixtures(scores: F32, offsets: I64, peaks: F32, sums: F32) -> None:
    """Log-sum-exp of the scores of [Gaussian, frame] over each density, but for the last log.

    `peaks` gets the best Gaussian's score, and `sums` the sum of all relative to that.
    """
    frames = scores.shape[1]
    for density in range(len(offsets) - 1):
        first = offsets[density] - offsets[0]
        end = offsets[density + 1] - offsets[0]
        peak = peaks[density]
        total = sums[density]
        for time in range(frames):
            peak[time] = scores[first, time]
            total[time] = 0
        for gaussian in range(first + 1, end):
            score = scores[gaussian]
            for time in range(frames):
                peak[time] = score[time] if score[time] > peak[time] else peak[time]
        for gaussian in range(first, end):
            score = scores[gaussian]
            for time in range(frames):
                total[time] += _exp(score[time] - peak[time])


@step
def _exp(x: np.float32) -> np.float32:
    """exp(x) within 2e-5 for x <= 0, in arithmetic alone so that loops over it are vectorised.

    It is a cubic for exp(x / 32), squared five times.
    """
    x = (x if x > np.float32(-16) else np.float32(-16)) * np.float32(1 / 32)
    y = np.float32(1) + x * (np.float32(1) + x * (np.float32(1 / 2) + x * np.float32(1 / 6)))
    for _ in range(5):
        y *= y
    return y
