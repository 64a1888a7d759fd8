"""Data augmentation: other voices, rooms and channels, so that a network sees no utterance twice.

Each change is made on the mel spectrum that the stored cepstra stand for. That is a rough copy of
changing the audio, at a thousandth of its cost, and the alignment stays valid.
"""

from functools import cache

import numpy as np

from ...core.arrays import F32, F64, I64
from ...core.runtime.kernels import kernel
from ..frontend.features import FRAME_SHIFT, band_centres, cosine_transform

_REVERBERATED_SHARE = 0.2
_NOISY_SHARE = 0.25
_TELEPHONE_SHARE = 0.08
_MASKED_SHARE = 0.4
_TELEPHONE_TOP_HERTZ = 3900.0
_FRAMES_PER_TIME_MASK = 120


def distort(cepstra: F32, random: np.random.Generator, warp: float) -> F32:
    """Change the length of the vocal tract, and at random add reverberation, noise and masks.

    Args:
        cepstra: One row for each frame, with the speaker's mean removed.
        random: The source of every choice.
        warp: The largest relative change of frequencies.
    """
    to_spectrum = _inverse_cosine_transform() @ _frequency_warp(random.uniform(1 - warp, 1 + warp))
    contrast = random.uniform(0.85, 1.15)
    spectrum = cepstra @ to_spectrum * contrast
    mean = spectrum.mean(axis=0)
    if random.random() < _REVERBERATED_SHARE:
        spectrum = _with_reverberation(spectrum, random)
    if random.random() < _NOISY_SHARE:
        spectrum = _with_noise(spectrum, random)
    spectrum -= spectrum.mean(axis=0) - mean
    _mask_bands(spectrum, random)
    return np.asarray(spectrum @ cosine_transform(), np.float32)


def excerpt(cepstra: F32, length: int, random: np.random.Generator) -> tuple[F32, I64]:
    """Cut `length` frames at another tempo from anywhere in an utterance, taken as a loop.

    Returns:
        The frames, a few of them masked, and the nearest original frame of each.
    """
    start = random.uniform(0, len(cepstra))
    tempo = random.uniform(0.85, 1.15)
    times = (start + np.arange(length) * tempo) % len(cepstra)
    before = times.astype(np.int64)
    after = np.minimum(before + 1, len(cepstra) - 1)
    fraction = (times - before).astype(np.float32)
    frames = cepstra[before] + fraction[:, None] * (cepstra[after] - cepstra[before])
    for first in random.integers(length, size=length // _FRAMES_PER_TIME_MASK):
        frames[first : first + random.integers(7)] = 0
    return frames, np.where(fraction < 0.5, before, after)


def _frequency_warp(factor: float) -> F64:
    """The matrix that gives each band the interpolated value at `factor` times its frequency."""
    centres = band_centres()
    bands = np.arange(len(centres))
    sources = np.interp(centres * factor, centres, bands)
    return np.asarray(np.maximum(0, 1 - np.abs(bands[:, None] - sources)))


def _with_reverberation(spectrum: F64, random: np.random.Generator) -> F64:
    reverberation_time = random.uniform(0.2, 0.9)  # seconds in which the echo falls by 60 dB
    decay = 10 ** (-6 * FRAME_SHIFT / reverberation_time)
    strength = 10 ** random.uniform(-1, 0.4)
    return np.asarray(np.log(_add_echo(np.exp(spectrum), decay, strength)))


def _with_noise(spectrum: F64, random: np.random.Generator) -> F64:
    colour = random.normal(0, [3.5, 2.0, 1.5, 1.0]) @ _inverse_cosine_transform()[1:5]
    level = random.uniform(-3.5, 1.0)
    noise = colour + level + random.normal(0, 0.35, spectrum.shape)
    return np.asarray(np.log(np.exp(spectrum) + np.exp(noise)))


def _mask_bands(spectrum: F64, random: np.random.Generator) -> None:
    """Sometimes silence the bands that a telephone lacks, or a few adjacent ones."""
    centres = band_centres()
    if random.random() < _TELEPHONE_SHARE:
        spectrum[:, centres > _TELEPHONE_TOP_HERTZ] = 0
    elif random.random() < _MASKED_SHARE:
        lowest = random.integers(len(centres))
        spectrum[:, lowest : lowest + random.integers(1, 4)] = 0


@cache
def _inverse_cosine_transform() -> F64:
    return np.asarray(np.linalg.pinv(cosine_transform()), np.float64)


@kernel
def _add_echo(power: F64, decay: float, strength: float) -> F64:
    """Add to each frame, in place, an exponentially fading average of those before it."""
    tail = np.zeros(power.shape[1])
    for frame in range(len(power)):
        for band in range(len(tail)):
            direct = power[frame, band]
            power[frame, band] += strength * tail[band]
            tail[band] = decay * tail[band] + (1 - decay) * direct
    return power
