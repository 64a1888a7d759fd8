"""A small convolutional network that takes the place of the Gaussians, with its gradient, in numpy and numba.

It is a stack of residual blocks. Each mixes every channel over five steps in time, normalises, and applies a
two-layer perceptron, so nearly all of its work is matrix products. A step is three frames: training looks at
one frame in three, which neighbours differ too little to be worth, and decoding runs all three phases.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ..frontend.features import splice

STRIDE = 3
_TAPS = 5
_DROPOUT = 0.1
_NO_DROPOUT = np.zeros(0, np.int64)


class Weights(NamedTuple):
    """The first axis of `taps`, `up`, `biases` and `down` is the block. The output has taps of its own."""

    input: F32
    taps: F32
    up: F32
    biases: F32
    down: F32
    output: F32
    output_biases: F32

    @classmethod
    def random(
        cls, features: int, densities: int, blocks: int, width: int, random: np.random.Generator
    ) -> "Weights":
        arrays = cls(
            *(
                np.zeros(shape, np.float32)
                for shape in cls.shapes(features, densities, blocks, width)
            )
        )
        arrays.input[:] = random.normal(0, 0.7 / np.sqrt(len(arrays.input)), arrays.input.shape)
        arrays.taps[:] = random.normal(0, 0.3, arrays.taps.shape)
        arrays.taps[-1] = 0
        arrays.taps[:, _TAPS // 2] += 0.7
        arrays.up[:] = random.normal(0, 1 / np.sqrt(width), arrays.up.shape)
        return arrays

    @staticmethod
    def shapes(features: int, densities: int, blocks: int, width: int) -> list[tuple[int, ...]]:
        inner = 2 * width
        in_blocks = [
            (blocks + 1, _TAPS, width),
            (blocks, width, inner),
            (blocks, inner),
            (blocks, inner, width),
        ]
        return [(STRIDE * features, width), *in_blocks, (width, densities), (densities,)]


@dataclass(frozen=True, eq=False)
class Network:
    weights: Weights
    log_priors: F32
    """How common each density was in training. Dividing by that turns posteriors into likelihoods."""

    @property
    def reach(self) -> int:
        """How many frames on each side a frame's costs depend on."""
        return len(self.weights.taps) * (_TAPS // 2) * STRIDE + 1

    def costs(self, features: F32) -> F32:
        """The negative log likelihood of [frame, density], less a term that is the same for a whole frame."""
        stacked = splice(features, STRIDE // 2)
        costs = np.empty((len(features), len(self.log_priors)), np.float32)
        for phase in range(min(STRIDE, len(features))):
            *_, top = _layers(self.weights, np.ascontiguousarray(stacked[phase::STRIDE]), None)
            scores = _scores(self.weights, top.normalised)
            np.subtract(self.log_priors, scores, out=costs[phase::STRIDE])
        return costs

    def content(self) -> Content:
        return {"weights": list(self.weights), "log_priors": self.log_priors}

    @classmethod
    def from_content(cls, content: Content, features: int, densities: int) -> "Network":
        weights = Weights(*(array.astype(np.float32) for array in content["weights"]))
        if not (
            [array.shape for array in weights]
            == Weights.shapes(features, densities, *weights.up.shape[:2])
            and content["log_priors"].shape == (densities,)
            and all(np.isfinite(array).all() for array in (*weights, content["log_priors"]))
        ):
            raise ValueError("the parts of the network do not fit together")
        return cls(weights, content["log_priors"].astype(np.float32))


def gradient(
    weights: Weights, inputs: F32, densities: I32, random: np.random.Generator | None
) -> tuple[float, Weights]:
    """The summed cross-entropy of a sequence of steps, and its gradient. Given `random`, units drop out."""
    *blocks, top = _layers(weights, inputs, random)
    slopes = Weights(*(np.zeros_like(array) for array in weights))
    errors = _scores(weights, top.normalised)
    right = np.arange(len(errors)), densities
    loss = -errors[right].sum(dtype=np.float64)
    totals = np.exp(errors, out=errors).sum(axis=1, keepdims=True)
    errors *= 1 / totals
    errors[right] -= 1
    np.matmul(top.normalised.T, errors, out=slopes.output)
    errors.sum(axis=0, out=slopes.output_biases)

    stream = np.zeros_like(top.stream)
    _unmix(errors @ weights.output.T, top, weights.taps[-1], slopes.taps[-1], stream)
    for block, layer in reversed(list(enumerate(blocks))):
        np.matmul(layer.hidden.T, stream, out=slopes.down[block])
        hidden = stream @ weights.down[block].T
        _unrectify(
            hidden,
            layer.hidden,
            np.float32(1 / (1 - _DROPOUT) if random else 1),
            slopes.biases[block],
        )
        np.matmul(layer.normalised.T, hidden, out=slopes.up[block])
        _unmix(hidden @ weights.up[block].T, layer, weights.taps[block], slopes.taps[block], stream)
    np.matmul(inputs.T, stream, out=slopes.input)
    return float(loss + np.log(totals).sum(dtype=np.float64)), slopes


class _Layer(NamedTuple):
    stream: F32
    normalised: F32
    gains: F32
    hidden: F32


def _layers(weights: Weights, inputs: F32, random: np.random.Generator | None) -> Iterator[_Layer]:
    stream = inputs @ weights.input
    masks = np.ones((1, weights.up.shape[2]), np.float32)
    if random:  # each step takes one of a few masks, which is far cheaper than drawing every unit
        masks = (
            (random.random((64, masks.shape[1]), np.float32) > _DROPOUT) / (1 - _DROPOUT)
        ).astype(np.float32)
    for taps, up, biases, down in zip(
        weights.taps[:-1], weights.up, weights.biases, weights.down, strict=True
    ):
        normalised, gains = _mix(stream, taps)
        hidden = normalised @ up
        _rectify(
            hidden, biases, masks, random.integers(64, size=len(hidden)) if random else _NO_DROPOUT
        )
        yield _Layer(stream, normalised, gains, hidden)
        added = hidden @ down
        stream = np.add(added, stream, out=added)
    yield _Layer(stream, *_mix(stream, weights.taps[-1]), stream)


def _scores(weights: Weights, normalised: F32) -> F32:
    """Logits, with the best of each step at 0."""
    scores = normalised @ weights.output
    scores += weights.output_biases
    scores -= scores.max(axis=1, keepdims=True)
    return scores


@kernel(reorder_sums=True)
def _mix(stream: F32, taps: F32) -> tuple[F32, F32]:
    """Convolve each channel in time, and scale each step to a mean square of 1. Also returns the scales."""
    steps, width = stream.shape
    mixed, gains = np.zeros((steps, width), np.float32), np.empty(steps, np.float32)
    for time in range(steps):
        for source in range(max(0, time - _TAPS // 2), min(steps, time + _TAPS // 2 + 1)):
            tap = source - time + _TAPS // 2
            for i in range(width):
                mixed[time, i] += taps[tap, i] * stream[source, i]
        energy = np.float32(0)
        for i in range(width):
            energy += mixed[time, i] * mixed[time, i]
        gain = gains[time] = np.float32(1 / np.sqrt(energy / width + 1e-6))
        for i in range(width):
            mixed[time, i] *= gain
    return mixed, gains


@kernel(allocates=False, reorder_sums=True)
def _unmix(slopes: F32, layer: _Layer, taps: F32, tap_slopes: F32, stream_slopes: F32) -> None:
    """Carry slopes back through `_mix`, adding to those of the taps and of the stream."""
    steps, width = slopes.shape
    for time in range(steps):
        along, gain = np.float32(0), layer.gains[time]
        for i in range(width):
            along += slopes[time, i] * layer.normalised[time, i]
        along /= np.float32(width)
        for i in range(width):
            slopes[time, i] = gain * (slopes[time, i] - along * layer.normalised[time, i])
        for source in range(max(0, time - _TAPS // 2), min(steps, time + _TAPS // 2 + 1)):
            tap = source - time + _TAPS // 2
            for i in range(width):
                tap_slopes[tap, i] += slopes[time, i] * layer.stream[source, i]
            for i in range(width):
                stream_slopes[source, i] += slopes[time, i] * taps[tap, i]


@kernel(allocates=False, reorder_sums=True)
def _rectify(hidden: F32, biases: F32, masks: F32, chosen: I64) -> None:
    for time in range(len(hidden)):
        mask = masks[chosen[time] if len(chosen) else 0]
        for i in range(len(biases)):
            value = hidden[time, i] + biases[i]
            hidden[time, i] = mask[i] * (value if value > 0 else np.float32(0))


@kernel(allocates=False, reorder_sums=True)
def _unrectify(slopes: F32, hidden: F32, gain: np.float32, bias_slopes: F32) -> None:
    for time in range(len(hidden)):
        for i in range(len(bias_slopes)):
            slope = slopes[time, i] * (gain if hidden[time, i] > 0 else np.float32(0))
            slopes[time, i] = slope
            bias_slopes[i] += slope
