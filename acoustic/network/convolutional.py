"""A small convolutional network that takes the place of the Gaussians, with its gradient.

It is a stack of residual blocks, in numpy and numba. Each block convolves every channel over five
steps in time, applies RMS normalisation, and then a two-layer perceptron, so nearly all of its work
is matrix products. A step is three frames. Training looks at one frame in three, since neighbours
differ too little to be worth the time, and decoding runs all three phases.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ..frontend.features import splice

STRIDE = 3
_TAPS = 5
_DROPOUT = 0.1
_DROPOUT_MASKS = 64
"""Each step takes one of so many masks, which is far cheaper than drawing every unit."""
_NO_DROPOUT = np.zeros(0, np.int64)


class Weights(NamedTuple):
    """The first axis of `taps`, `up`, `biases` and `down` is the block.

    The output layer has taps too, which are the last.
    """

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
        """The weights to start training from. Every block is the identity at first."""
        shapes = cls.shapes(features, densities, blocks, width)
        arrays = cls._make(np.zeros(shape, np.float32) for shape in shapes)
        arrays.input[:] = random.normal(0, 0.7 / np.sqrt(len(arrays.input)), arrays.input.shape)
        arrays.taps[:] = random.normal(0, 0.3, arrays.taps.shape)
        arrays.taps[-1] = 0
        arrays.taps[:, _TAPS // 2] += 0.7
        arrays.up[:] = random.normal(0, 1 / np.sqrt(width), arrays.up.shape)
        return arrays

    @staticmethod
    def shapes(features: int, densities: int, blocks: int, width: int) -> list[tuple[int, ...]]:
        """The shape of each field."""
        inner = 2 * width
        return [
            (STRIDE * features, width),
            (blocks + 1, _TAPS, width),
            (blocks, width, inner),
            (blocks, inner),
            (blocks, inner, width),
            (width, densities),
            (densities,),
        ]


@dataclass(frozen=True, eq=False)
class Network:
    """A trained network, as a hybrid acoustic model uses it."""

    weights: Weights
    log_priors: F32
    """How common each density was in training. Dividing by that makes posteriors likelihoods."""

    @property
    def reach(self) -> int:
        """How many frames on each side a frame's costs depend on."""
        return len(self.weights.taps) * (_TAPS // 2) * STRIDE + 1

    def costs(self, features: F32) -> F32:
        """The negative log likelihood of [frame, density], up to a constant for each frame."""
        stacked = splice(features, STRIDE // 2)
        costs = np.empty((len(features), len(self.log_priors)), np.float32)
        for phase in range(min(STRIDE, len(features))):
            inputs = np.ascontiguousarray(stacked[phase::STRIDE])
            *_, top = _forward(self.weights, inputs, None)
            logits = _logits(self.weights, top.normalised)
            np.subtract(self.log_priors, logits, out=costs[phase::STRIDE])
        return costs

    def rough_costs(self, features: F32) -> F32:
        """The rows of `costs` for every third frame, in a third of the time."""
        inputs = np.ascontiguousarray(splice(features, STRIDE // 2)[::STRIDE])
        *_, top = _forward(self.weights, inputs, None)
        return self.log_priors - _logits(self.weights, top.normalised)

    def content(self) -> Content:
        return {"weights": list(self.weights), "log_priors": self.log_priors}

    @classmethod
    def from_content(cls, content: Content, features: int, densities: int) -> "Network":
        weights = Weights(*(array.astype(np.float32) for array in content["weights"]))
        log_priors = content["log_priors"]
        blocks, width = weights.up.shape[:2]
        if not (
            [array.shape for array in weights] == Weights.shapes(features, densities, blocks, width)
            and log_priors.shape == (densities,)
            and all(np.isfinite(array).all() for array in (*weights, log_priors))
        ):
            raise ValueError("the parts of the network do not fit together")
        return cls(weights, log_priors.astype(np.float32))


def logits(weights: Weights, inputs: F32 | I32) -> F32:
    """The log probability of [step, output], less that of the step's best."""
    *_, top = _forward(weights, inputs, None)
    return _logits(weights, top.normalised)


def gradient(
    weights: Weights, inputs: F32 | I32, densities: I32, random: np.random.Generator | None
) -> tuple[float, Weights]:
    """The summed cross-entropy of a sequence of steps, and its gradient.

    A step's input is a row of features, or an id that picks a row of `weights.input`. Given
    `random`, hidden units drop out.
    """
    *blocks, top = _forward(weights, inputs, random)
    gradients = Weights._make(np.zeros_like(array) for array in weights)

    # The logits turn, in place, into their gradient: the softmax less the one-hot targets.
    errors = _logits(weights, top.normalised)
    targets = np.arange(len(errors)), densities
    loss = -errors[targets].sum(dtype=np.float64)
    totals = np.exp(errors, out=errors).sum(axis=1, keepdims=True)
    loss += np.log(totals).sum(dtype=np.float64)
    errors *= 1 / totals
    errors[targets] -= 1
    np.matmul(top.normalised.T, errors, out=gradients.output)
    errors.sum(axis=0, out=gradients.output_biases)

    # From here on, each array is the gradient of the activations of that name.
    stream = np.zeros_like(top.stream)
    normalised = errors @ weights.output.T
    _convolve_backward(normalised, top, weights.taps[-1], gradients.taps[-1], stream)
    dropout_gain = np.float32(1 / (1 - _DROPOUT) if random else 1)
    for block, layer in reversed(list(enumerate(blocks))):
        np.matmul(layer.hidden.T, stream, out=gradients.down[block])
        hidden = stream @ weights.down[block].T
        _relu_backward(hidden, layer.hidden, dropout_gain, gradients.biases[block])
        np.matmul(layer.normalised.T, hidden, out=gradients.up[block])
        normalised = hidden @ weights.up[block].T
        _convolve_backward(normalised, layer, weights.taps[block], gradients.taps[block], stream)
    if inputs.ndim == 1:
        _add_to_rows(gradients.input, cast(I32, inputs), stream)
    else:
        np.matmul(inputs.T, stream, out=gradients.input)
    return float(loss), gradients


class _Activations(NamedTuple):
    """What the backward pass needs of one block."""

    stream: F32
    """The residual stream that enters it."""
    normalised: F32
    gains: F32
    """What each step was multiplied by to normalise it."""
    hidden: F32


def _forward(
    weights: Weights, inputs: F32 | I32, random: np.random.Generator | None
) -> Iterator[_Activations]:
    """The activations of each block, and then those before the output layer."""
    stream = weights.input[cast(I32, inputs)] if inputs.ndim == 1 else inputs @ weights.input
    inner = weights.up.shape[2]
    if random:
        is_kept = random.random((_DROPOUT_MASKS, inner), np.float32) > _DROPOUT
        masks = np.where(is_kept, np.float32(1 / (1 - _DROPOUT)), np.float32(0))
    else:
        masks = np.ones((1, inner), np.float32)
    for block in range(len(weights.up)):
        normalised, gains = _convolve(stream, weights.taps[block])
        hidden = normalised @ weights.up[block]
        chosen = random.integers(_DROPOUT_MASKS, size=len(hidden)) if random else _NO_DROPOUT
        _relu(hidden, weights.biases[block], masks, chosen)
        yield _Activations(stream, normalised, gains, hidden)
        added = hidden @ weights.down[block]
        stream = np.add(added, stream, out=added)
    normalised, gains = _convolve(stream, weights.taps[-1])
    yield _Activations(stream, normalised, gains, hidden=stream)


def _logits(weights: Weights, normalised: F32) -> F32:
    """The output layer, with the best of each step at 0."""
    logits = normalised @ weights.output
    logits += weights.output_biases
    logits -= logits.max(axis=1, keepdims=True)
    return logits


@kernel(reorder_sums=True)
def _convolve(stream: F32, taps: F32) -> tuple[F32, F32]:
    """Convolve each channel in time, and scale each step to a mean square of 1.

    Also returns the scales.
    """
    steps, width = stream.shape
    mixed = np.zeros((steps, width), np.float32)
    gains = np.empty(steps, np.float32)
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
def _convolve_backward(
    gradients: F32, layer: _Activations, taps: F32, tap_gradients: F32, stream_gradients: F32
) -> None:
    """Carry gradients back through `_convolve`, adding to those of the taps and of the stream."""
    steps, width = gradients.shape
    for time in range(steps):
        gain = layer.gains[time]
        along = np.float32(0)  # normalising cancels the part that lies along its output
        for i in range(width):
            along += gradients[time, i] * layer.normalised[time, i]
        along /= np.float32(width)
        for i in range(width):
            gradients[time, i] = gain * (gradients[time, i] - along * layer.normalised[time, i])
        for source in range(max(0, time - _TAPS // 2), min(steps, time + _TAPS // 2 + 1)):
            tap = source - time + _TAPS // 2
            for i in range(width):
                tap_gradients[tap, i] += gradients[time, i] * layer.stream[source, i]
            for i in range(width):
                stream_gradients[source, i] += gradients[time, i] * taps[tap, i]


@kernel(allocates=False, reorder_sums=True)
def _relu(hidden: F32, biases: F32, masks: F32, chosen: I64) -> None:
    """Add the biases, rectify, and apply each step's chosen dropout mask, all in place."""
    for time in range(len(hidden)):
        mask = masks[chosen[time] if len(chosen) else 0]
        for i in range(len(biases)):
            value = hidden[time, i] + biases[i]
            hidden[time, i] = mask[i] * (value if value > 0 else np.float32(0))


@kernel(allocates=False, reorder_sums=True)
def _relu_backward(gradients: F32, hidden: F32, gain: np.float32, bias_gradients: F32) -> None:
    """Carry gradients back through `_relu` in place, adding to those of the biases."""
    for time in range(len(hidden)):
        for i in range(len(bias_gradients)):
            passed = gradients[time, i] * (gain if hidden[time, i] > 0 else np.float32(0))
            gradients[time, i] = passed
            bias_gradients[i] += passed


@kernel(allocates=False)
def _add_to_rows(matrix: F32, rows: I32, addends: F32) -> None:
    """`np.add.at`, which would take a fifth of training's time."""
    for time, row in enumerate(rows):
        for i in range(matrix.shape[1]):
            matrix[row, i] += addends[time, i]
