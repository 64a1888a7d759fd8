"""The chain network as decoding runs it, in numpy alone. `torch_network` is its twin for training.

Two convolutions over time and frequency take every three frames of the filterbank to one step.
Residual blocks follow. Each convolves every channel over five steps, normalises the step, and
applies a two-layer perceptron. A second of speech costs about 0.1 billion multiplications.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import F32
from ...core.io.store import Content
from ..frontend.features import FILTERBANK_BANDS

SUBSAMPLING = 3
"""Frames of 10 ms in a step."""
TAPS = 5
EPSILON = 1e-5

_INPUT_SCALE = 0.3
"""It brings log energies less their mean to a variance near 1."""
_PATCH = 5
"""The frames and the bands that the first convolution spans."""
_FINE_CHANNELS = 32
_COARSE_CHANNELS = 64
_COARSE_BANDS = FILTERBANK_BANDS // 4


class ChainWeights(NamedTuple):
    """The first axis of `taps`, `up`, `biases` and `down` is the block."""

    fine: F32
    """The first convolution, from a patch to its channels."""
    fine_biases: F32
    coarse: F32
    """The second, by [step, band, channel in, channel out]."""
    coarse_biases: F32
    input: F32
    taps: F32
    up: F32
    biases: F32
    down: F32
    output: F32
    output_biases: F32

    @staticmethod
    def shapes(densities: int, blocks: int, width: int, inner: int) -> list[tuple[int, ...]]:
        """The shape of each field."""
        return [
            (_PATCH * _PATCH, _FINE_CHANNELS),
            (_FINE_CHANNELS,),
            (3, 3, _FINE_CHANNELS, _COARSE_CHANNELS),
            (_COARSE_CHANNELS,),
            (_COARSE_BANDS * _COARSE_CHANNELS, width),
            (blocks, TAPS, width),
            (blocks, width, inner),
            (blocks, inner),
            (blocks, inner, width),
            (width, densities),
            (densities,),
        ]

    @classmethod
    def random(cls, densities: int, blocks: int, width: int, inner: int) -> "ChainWeights":
        """The weights to start training from. Every block is the identity, and all scores are 0."""
        random = np.random.default_rng(0)
        shapes = cls.shapes(densities, blocks, width, inner)
        weights = cls._make(np.zeros(shape, np.float32) for shape in shapes)
        for matrix in (weights.fine, weights.coarse, weights.input, *weights.up):
            inputs = matrix.size // matrix.shape[-1]
            matrix[:] = random.normal(0, 1 / np.sqrt(inputs), matrix.shape)
        weights.taps[:] = random.normal(0, 0.3, weights.taps.shape)
        weights.taps[:, TAPS // 2] += 0.7
        return weights

    @property
    def reach(self) -> int:
        """How many steps on each side a step's scores depend on. Each convolution adds one."""
        return 2 + len(self.taps) * (TAPS // 2)

    @classmethod
    def from_content(cls, content: Content, densities: int) -> "ChainWeights":
        """Read what `_asdict` gave. Raises ValueError if the arrays do not fit together."""
        weights = cls._make(content[name].astype(np.float32) for name in cls._fields)
        shapes = cls.shapes(densities, *weights.up.shape)
        is_finite = all(np.isfinite(array).all() for array in weights)
        if [array.shape for array in weights] != shapes or not is_finite:
            raise ValueError("the parts of the chain network do not fit together")
        return weights


def patches_of(filterbank: F32) -> F32:
    """The network's input, as [step, every second band, patch]. A last part of a step is unused."""
    steps = len(filterbank) // SUBSAMPLING
    padded = np.pad(filterbank * np.float32(_INPUT_SCALE), ((1, 1), (_PATCH // 2, _PATCH // 2)))
    windows = sliding_window_view(padded, (_PATCH, _PATCH))[::SUBSAMPLING, ::2]
    return windows[:steps].reshape(steps, -1, _PATCH * _PATCH)


def scores(weights: ChainWeights, filterbank: F32) -> F32:
    """The score of [step, density], for at least one step of a filterbank less its mean."""
    stream = _convolved(weights, patches_of(filterbank)) @ weights.input
    for block, taps in enumerate(weights.taps):
        padded = np.pad(stream, ((TAPS // 2, TAPS // 2), (0, 0)))
        mixed = np.einsum("sct,tc->sc", sliding_window_view(padded, TAPS, axis=0), taps)
        hidden = _layer(_normalised(mixed), weights.up[block], weights.biases[block])
        stream += hidden @ weights.down[block]
    return np.asarray(_normalised(stream) @ weights.output + weights.output_biases)


def _convolved(weights: ChainWeights, patches: F32) -> F32:
    """What the two convolutions make of each step."""
    steps, bands, _ = patches.shape
    fine = _layer(patches.reshape(steps * bands, -1), weights.fine, weights.fine_biases)
    padded = np.pad(fine.reshape(steps, bands, -1), ((1, 1), (1, 1), (0, 0)))
    windows = sliding_window_view(padded, (3, 3, _FINE_CHANNELS))[:, ::2]
    rows = windows.reshape(steps * _COARSE_BANDS, -1)
    matrix = weights.coarse.reshape(-1, _COARSE_CHANNELS)
    return _layer(rows, matrix, weights.coarse_biases).reshape(steps, -1)


def _layer(rows: F32, matrix: F32, biases: F32) -> F32:
    outputs = rows @ matrix
    outputs += biases
    return np.asarray(np.maximum(outputs, 0, out=outputs))


def _normalised(rows: F32) -> F32:
    """Each row with a mean of 0 and a variance of 1."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    variances = np.einsum("sc,sc->s", centred, centred) / np.float32(rows.shape[1])
    centred *= 1 / np.sqrt(variances + np.float32(EPSILON))[:, None]
    return np.asarray(centred)
