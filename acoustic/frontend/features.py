"""From samples to mel cepstra (MFCC), and from those to the vectors that the densities see.

A model's features are cepstra less their speaker's mean, spliced with their neighbours and
multiplied by one matrix. Each frame costs one FFT and two small matrix products.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, frozen
from ...core.corpus.utterances import Utterance
from ...core.errors import InputError
from ...core.io.audio import audio_blocks
from ...core.runtime.kernels import kernel

RATE = 16000
WINDOW = 400
SHIFT = 160
FRAME_SHIFT = SHIFT / RATE
CEPSTRA = 13
CONTEXT = 4
"""Frames on each side that a feature vector is made from."""

_FFT_SIZE = 512
_BANDS = 23
_PRE_EMPHASIS = 0.97
_BLOCK = 256  # frames at a time, to stay in the processor's cache


def mfcc(samples: F32) -> F32:
    """Compute mel-frequency cepstral coefficients.

    Args:
        samples: Mono audio at 16 kHz, in [-1, 1].

    Returns:
        A row of 13 cepstra for each whole window of 25 ms, every 10 ms.

    Example:
        >>> import numpy as np
        >>> from relattice import acoustic
        >>> acoustic.mfcc(np.zeros(16000, np.float32)).shape
        (98, 13)
    """
    frames = max(0, (len(samples) - WINDOW) // SHIFT + 1)
    tables = _tables()
    cepstra = np.empty((frames, CEPSTRA), np.float32)
    for start in range(0, frames, _BLOCK):
        windows = np.zeros((min(_BLOCK, frames - start), _FFT_SIZE), np.float32)
        _cut_windows(frozen(samples[start * SHIFT :], np.float32), tables.taper, windows)
        squares = np.square(np.fft.rfft(windows).view(np.float32))
        energies = squares @ tables.filters + tables.floor
        cepstra[start : start + _BLOCK] = np.log(energies) @ tables.cosines
    return cepstra


class MfccComputer:
    """`mfcc` for audio that comes in blocks of any size."""

    def __init__(self) -> None:
        self._rest = np.zeros(0, np.float32)

    def __call__(self, samples: F32) -> F32:
        samples = np.concatenate([self._rest, samples])
        cepstra = mfcc(samples)
        self._rest = samples[len(cepstra) * SHIFT :]
        return cepstra


def utterance_mfcc(utterance: Utterance) -> F32:
    """The cepstra of an utterance's audio. Raises InputError if that cannot be used."""
    if utterance.audio is None:
        raise InputError("it has a transcript but no audio")
    blocks = audio_blocks(
        utterance.audio, RATE, utterance.start, utterance.end, channel=utterance.channel
    )
    cepstra = np.concatenate(list(map(MfccComputer(), blocks)))
    if not len(cepstra):
        raise InputError("the audio is shorter than one frame of 25 ms", utterance.audio)
    return cepstra


def mean_of(utterances: Iterable[F32]) -> F32:
    """The mean frame, which holds what the microphone and the speaker add to all of them."""
    total = np.zeros(CEPSTRA)
    frames = 0
    for cepstra in utterances:
        total += cepstra.sum(axis=0, dtype=np.float64)
        frames += len(cepstra)
    return (total / max(frames, 1)).astype(np.float32)


def loudness(cepstra: F32) -> F32:
    """Each frame's mean level over the bands, in decibels."""
    return cepstra[:, 0] * np.float32(10 / np.log(10) / np.sqrt(2 * _BANDS))


def splice(frames: F32, context: int = CONTEXT) -> F32:
    """Each frame with its neighbours, in one row. The first and last stand in for those beyond."""
    padded = np.concatenate([frames[:1]] * context + [frames] + [frames[-1:]] * context)
    shape = (len(frames), (2 * context + 1) * frames.shape[1])
    return np.ascontiguousarray(np.lib.stride_tricks.as_strided(padded, shape, padded.strides))


def delta_projection() -> F32:
    """The matrix that turns spliced cepstra into cepstra with their first and second differences.

    Deltas are one linear map of neighbouring frames, as LDA is another, so a model needs only its
    matrix.
    """
    slope = np.arange(-2, 3) / 10
    taps = np.stack([np.pad([1.0], 4), np.pad(slope, 2), np.convolve(slope, slope)], axis=1)
    return np.kron(taps, np.eye(CEPSTRA)).astype(np.float32)


@cache
def band_centres() -> F64:
    """In hertz, evenly spaced in mels."""
    return 700 * np.expm1(
        np.linspace(np.log1p(20 / 700), np.log1p(RATE / 2 / 700), _BANDS + 2)[1:-1]
    )


@cache
def cosine_transform() -> F64:
    """From log energies in the bands to cepstra."""
    angles = np.pi / _BANDS * np.outer(np.arange(_BANDS) + 0.5, np.arange(CEPSTRA))
    return np.asarray(np.cos(angles) * np.sqrt(2 / _BANDS))


class _Tables(NamedTuple):
    taper: F32
    """Kaldi's "povey" window."""
    filters: F32
    """The mel filter bank, with a row for the real and one for the imaginary part of each bin."""
    floor: F32
    """The energy of one bit of noise in 16-bit audio: what dithering would add, on average."""
    cosines: F32


@cache
def _tables() -> _Tables:
    taper = np.hanning(WINDOW) ** 0.85
    hertz = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE)
    mels = np.log1p(hertz / 700)
    centres = np.log1p(band_centres() / 700)
    filters = np.maximum(0, 1 - np.abs(mels[:, None] - centres) / (centres[1] - centres[0]))
    emphasis = np.abs(1 - _PRE_EMPHASIS * np.exp(2j * np.pi * hertz / RATE)) ** 2
    floor = (emphasis @ filters) * (taper**2).sum() / 32768**2
    return _Tables(
        taper=frozen(taper, np.float32),
        filters=frozen(np.repeat(filters, 2, axis=0), np.float32),
        floor=frozen(floor, np.float32),
        cosines=frozen(cosine_transform(), np.float32),
    )


@kernel(allocates=False, reorder_sums=True)
def _cut_windows(samples: F32, taper: F32, windows: F32) -> None:
    """Fill in each window without its DC offset, pre-emphasised and tapered.

    The taper is zero at the first sample, which is left as it is.
    """
    for frame in range(len(windows)):
        window = samples[frame * SHIFT : frame * SHIFT + WINDOW]
        total = np.float32(0)
        for i in range(WINDOW):
            total += window[i]
        offset = total * np.float32((1 - _PRE_EMPHASIS) / WINDOW)
        for i in range(WINDOW - 1):
            emphasised = window[i + 1] - np.float32(_PRE_EMPHASIS) * window[i] - offset
            windows[frame, i + 1] = emphasised * taper[i + 1]
