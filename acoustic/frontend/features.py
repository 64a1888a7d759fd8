"""From samples to mel filterbanks or cepstra (MFCC), and on to the vectors that Gaussians see.

Those vectors are cepstra less their speaker's mean, spliced with their neighbours and multiplied by
one matrix. A chain network takes the filterbank less its mean. Each frame costs one FFT and one or
two small matrix products.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, frozen
from ...core.corpus.utterances import Utterance
from ...core.errors import InputError
from ...core.io.audio import audio_blocks
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel

RATE = 16000
WINDOW = 400
SHIFT = 160
FRAME_SHIFT = SHIFT / RATE
CEPSTRA = 13
FILTERBANK_BANDS = 40
CONTEXT = 4
"""Frames on each side that a feature vector is made from."""

_FFT_SIZE = 512
_BANDS = 23
_PRE_EMPHASIS = 0.97
_BLOCK = 256  # frames at a time, to stay in the processor's cache
_BLOCKS_ON_ONE_CORE = 32
"""Only a long recording gets more cores, since short ones are taken side by side."""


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
    cepstra = np.empty((_frame_count(samples), CEPSTRA), np.float32)
    cosines = cosine_transform().astype(np.float32)
    for rows, energies in _log_energies(samples, _BANDS):
        cepstra[rows] = energies @ cosines
    return cepstra


def filterbank(samples: F32) -> F32:
    """The log energies of 40 mel bands, for the same frames as `mfcc`."""
    bands = np.empty((_frame_count(samples), FILTERBANK_BANDS), np.float32)
    for rows, energies in _log_energies(samples, FILTERBANK_BANDS):
        bands[rows] = energies
    return bands


def loudness(cepstra: F32) -> F32:
    """Each frame's mean level over the bands, in decibels."""
    return cepstra[:, 0] * np.float32(10 / np.log(10) / np.sqrt(2 * _BANDS))


def _filterbank_loudness(bands: F32) -> F32:
    return np.asarray(bands.mean(axis=1) * np.float32(10 / np.log(10)))


class FeatureKind(NamedTuple):
    """What a model takes for each frame."""

    size: int
    of_samples: Callable[[F32], F32]
    loudness: Callable[[F32], F32]


MFCC = FeatureKind(CEPSTRA, mfcc, loudness)
FILTERBANK = FeatureKind(FILTERBANK_BANDS, filterbank, _filterbank_loudness)


class FeatureComputer:
    """The features of audio that comes in blocks of any size."""

    def __init__(self, kind: FeatureKind = MFCC) -> None:
        self._kind = kind
        self._rest = np.zeros(0, np.float32)

    def __call__(self, samples: F32) -> F32:
        return self._kind.of_samples(self.joined(samples))

    def joined(self, samples: F32) -> F32:
        """A block, after the samples of earlier ones that its first frames need."""
        samples = np.concatenate([self._rest, samples])
        self._rest = samples[_frame_count(samples) * SHIFT :]
        return samples


def utterance_blocks(utterance: Utterance) -> Iterator[F32]:
    """An utterance's samples, a few seconds at a time. Raises InputError if there are none."""
    if utterance.audio is None:
        raise InputError("it has a transcript but no audio")
    return audio_blocks(
        utterance.audio, RATE, utterance.start, utterance.end, channel=utterance.channel
    )


def features_of(blocks: Iterable[F32], kind: FeatureKind, jobs: int | None = 1) -> F32:
    """The features of audio in blocks. A buffer grows in place, where a list would be copied."""
    joined = map(FeatureComputer(kind).joined, blocks)
    first = map(kind.of_samples, islice(joined, _BLOCKS_ON_ONE_CORE))
    buffer = bytearray()
    for features in chain(first, parallel_map(kind.of_samples, joined, jobs)):
        buffer += features.tobytes()
    return np.frombuffer(buffer, np.float32).reshape(-1, kind.size)


def utterance_features(utterance: Utterance, kind: FeatureKind = MFCC, jobs: int | None = 1) -> F32:
    """The features of an utterance's audio. Raises InputError if that cannot be used."""
    features = features_of(utterance_blocks(utterance), kind, jobs)
    if not len(features):
        raise InputError("the audio is shorter than one frame of 25 ms", utterance.audio)
    return features


def mean_of(utterances: Iterable[F32], kind: FeatureKind = MFCC) -> F32:
    """The mean frame, which holds what the microphone and the speaker add to all of them."""
    total = np.zeros(kind.size)
    frames = 0
    for features in utterances:
        total += features.sum(axis=0, dtype=np.float64)
        frames += len(features)
    return (total / max(frames, 1)).astype(np.float32)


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
def band_centres(bands: int = _BANDS) -> F64:
    """In hertz, evenly spaced in mels."""
    return 700 * np.expm1(
        np.linspace(np.log1p(20 / 700), np.log1p(RATE / 2 / 700), bands + 2)[1:-1]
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


def _frame_count(samples: F32) -> int:
    return max(0, (len(samples) - WINDOW) // SHIFT + 1)


def _log_energies(samples: F32, bands: int) -> Iterator[tuple[slice, F32]]:
    """Blocks of frames, each with the log energies of so many mel bands."""
    frames = _frame_count(samples)
    tables = _tables(bands)
    for start in range(0, frames, _BLOCK):
        windows = np.zeros((min(_BLOCK, frames - start), _FFT_SIZE), np.float32)
        _cut_windows(frozen(samples[start * SHIFT :], np.float32), tables.taper, windows)
        squares = np.square(np.fft.rfft(windows).view(np.float32))
        yield slice(start, start + _BLOCK), np.log(squares @ tables.filters + tables.floor)


@cache
def _tables(bands: int) -> _Tables:
    taper = np.hanning(WINDOW) ** 0.85
    hertz = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE)
    mels = np.log1p(hertz / 700)
    centres = np.log1p(band_centres(bands) / 700)
    filters = np.maximum(0, 1 - np.abs(mels[:, None] - centres) / (centres[1] - centres[0]))
    emphasis = np.abs(1 - _PRE_EMPHASIS * np.exp(2j * np.pi * hertz / RATE)) ** 2
    floor = (emphasis @ filters) * (taper**2).sum() / 32768**2
    return _Tables(
        taper=frozen(taper, np.float32),
        filters=frozen(np.repeat(filters, 2, axis=0), np.float32),
        floor=frozen(floor, np.float32),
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
