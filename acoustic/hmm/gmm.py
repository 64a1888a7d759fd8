"""Mixtures of diagonal Gaussians, one mixture for each HMM density.

A Gaussian's log likelihood is linear in a frame x and in its square, so scoring every Gaussian on a block of
frames is one matrix product. Training needs only a few densities for each frame, and computes just those.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.io.store import Content
from ...core.runtime.kernels import kernel, step

_NEGLIGIBLE = (
    9.0  # a Gaussian this many nats below the best of its mixture adds nothing that matters
)
_TILE_FRAMES, _TILE_GAUSSIANS = 256, 768  # a tile of scores fits the second-level cache


class LinearForm(NamedTuple):
    """Gaussian g of a mixture has the weighted log likelihood rows[g] . expand(x)."""

    offsets: I64
    rows: F32
    widest: int
    """The most Gaussians in any mixture."""


@dataclass(frozen=True, eq=False)
class Mixtures:
    offsets: I64
    """Density d owns the Gaussians from offsets[d] up to offsets[d + 1]."""
    weights: F32
    means: F32
    variances: F32

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def linear(self) -> LinearForm:
        means, variances = self.means.astype(np.float64), self.variances.astype(np.float64)
        constants = np.log(self.weights) - 0.5 * (
            np.log(2 * np.pi * variances) + means**2 / variances
        ).sum(axis=1)
        rows = np.zeros((len(means), _width(means.shape[1])), np.float32)
        rows[:, : 2 * means.shape[1] + 1] = np.column_stack(
            [constants, means / variances, -0.5 / variances]
        )
        return LinearForm(
            frozen(self.offsets, np.int64),
            frozen(rows, np.float32),
            int(np.diff(self.offsets).max()),
        )

    def costs(self, features: F32) -> F32:
        """The negative log likelihood of [frame, density]."""
        costs = np.empty((len(features), len(self)), np.float32)
        bounds = np.unique(
            np.searchsorted(self.offsets, np.arange(0, self.offsets[-1], _TILE_GAUSSIANS))
        )
        for start in range(0, len(features), _TILE_FRAMES):
            frames = expand(features[start : start + _TILE_FRAMES]).T
            peaks, sums = np.empty((2, len(self), frames.shape[1]), np.float32)
            for first, last in pairwise([*bounds.tolist(), len(self)]):
                offsets = self.linear.offsets[first : last + 1]
                _pool(
                    self.linear.rows[offsets[0] : offsets[-1]] @ frames,
                    offsets,
                    peaks[first:],
                    sums[first:],
                )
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
        weights, means, variances = (
            content[name].astype(np.float32) for name in ("weights", "means", "variances")
        )
        if not (
            content["sizes"].min() > 0
            and means.shape == variances.shape == (content["sizes"].sum(), means.shape[1])
            and weights.shape == (len(means),)
            and np.isfinite(means + np.log(variances) + np.log(weights)[:, None]).all()
        ):
            raise ValueError("the parts of the Gaussian mixtures do not fit together")
        return cls(offsets_of(content["sizes"]), weights, means, variances)


def expand(features: F32) -> F32:
    """Each frame x as (1, x, x squared), with zeros up to a width that suits vector instructions."""
    size = features.shape[1]
    frames = np.zeros((len(features), _width(size)), np.float32)
    frames[:, 0] = 1
    frames[:, 1 : size + 1] = features
    np.square(features, out=frames[:, size + 1 : 2 * size + 1])
    return frames


def _width(size: int) -> int:
    return (2 * size + 8) // 8 * 8


@kernel(allocates=False, reorder_sums=True)
def mixture_cost(mixtures: LinearForm, density: int, frame: F32, shares: F32) -> float:
    """The cost of one expanded frame. `shares` receives each Gaussian's share in it."""
    first = mixtures.offsets[density]
    count = mixtures.offsets[density + 1] - first
    peak = np.float32(-np.inf)
    for gaussian in range(count):
        row = mixtures.rows[first + gaussian]
        score = np.float32(0)
        for i in range(len(frame)):
            score += row[i] * frame[i]
        shares[gaussian] = score
        peak = max(peak, score)
    total = np.float32(0)
    for gaussian in range(count):
        gap = shares[gaussian] - peak
        shares[gaussian] = _exp(gap) if gap > -_NEGLIGIBLE else np.float32(0)
        total += shares[gaussian]
    for gaussian in range(count):
        shares[gaussian] *= np.float32(1) / total
    return -float(peak + np.log(total))


@kernel(reorder_sums=True)
def accumulate(mixtures: LinearForm, frames: F32, densities: I32, moments: F64) -> float:
    """Add each expanded frame to the moments of its density's Gaussians, by their shares. Returns the total cost."""
    shares = np.empty(mixtures.widest, np.float32)
    cost = 0.0
    for time in range(len(frames)):
        density = densities[time]
        cost += mixture_cost(mixtures, density, frames[time], shares)
        first = mixtures.offsets[density]
        for gaussian in range(mixtures.offsets[density + 1] - first):
            share = shares[gaussian]
            if share > 1e-3:
                for i in range(frames.shape[1]):
                    moments[first + gaussian, i] += share * frames[time, i]
    return cost


@kernel
def likeliest_gaussians(mixtures: LinearForm, frames: F32, densities: I32) -> I64:
    """For each expanded frame, the Gaussian of its density that has the largest share in it."""
    shares, chosen = np.empty(mixtures.widest, np.float32), np.empty(len(frames), np.int64)
    for time in range(len(frames)):
        mixture_cost(mixtures, densities[time], frames[time], shares)
        first, best = mixtures.offsets[densities[time]], 0
        for gaussian in range(mixtures.offsets[densities[time] + 1] - first):
            best = gaussian if shares[gaussian] > shares[best] else best
        chosen[time] = first + best
    return chosen


@kernel(allocates=False)
def add_rows(rows: F32, places: I32, sums: F64) -> None:
    """sums[places[i]] += rows[i], also where places repeat."""
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            sums[places[row], i] += rows[row, i]


@kernel(allocates=False, reorder_sums=True)
def _pool(scores: F32, offsets: I64, peaks: F32, sums: F32) -> None:
    """For each density and frame: its best Gaussian's score, and the sum of all its Gaussians relative to that."""
    frames = scores.shape[1]
    for density in range(len(offsets) - 1):
        first, last = offsets[density] - offsets[0], offsets[density + 1] - offsets[0]
        peak, total = peaks[density], sums[density]
        for time in range(frames):
            peak[time], total[time] = scores[first, time], 0
        for gaussian in range(first + 1, last):
            score = scores[gaussian]
            for time in range(frames):
                peak[time] = score[time] if score[time] > peak[time] else peak[time]
        for gaussian in range(first, last):
            score = scores[gaussian]
            for time in range(frames):
                total[time] += _exp(score[time] - peak[time])


@step
def _exp(x: np.float32) -> np.float32:
    """exp(x) within 2e-5, for x <= 0, in arithmetic alone so that loops over it use vector instructions."""
    x = (x if x > np.float32(-16) else np.float32(-16)) * np.float32(1 / 32)
    y = np.float32(1) + x * (np.float32(1) + x * (np.float32(1 / 2) + x * np.float32(1 / 6)))
    for _ in range(5):
        y *= y
    return y
