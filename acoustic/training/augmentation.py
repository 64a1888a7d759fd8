"""Other voices, rooms and channels, made from stored cepstra so that a network never sees an utterance twice.

Each change is made on the mel spectrum that the cepstra stand for. That is a rough copy of changing the audio,
at a thousandth of its cost, and the alignment stays valid.
"""

from functools import cache

import numpy as np

from ...core.arrays import F32, F64, I64
from ...core.runtime.kernels import kernel
from ..frontend.features import FRAME_SHIFT, band_centres, cosine_transform

_TELEPHONE_TOP = 3900.0


def distort(cepstra: F32, random: np.random.Generator, warp: float) -> F32:
    """Cepstra, less their speaker's mean, with the vocal tract changed by up to `warp` and perhaps more."""
    centres = band_centres()
    sources = np.interp(
        centres * random.uniform(1 - warp, 1 + warp), centres, np.arange(len(centres))
    )
    stretching = np.maximum(0, 1 - np.abs(np.arange(len(centres))[:, None] - sources))
    spectrum = cepstra @ (_inverse_cosines() @ stretching) * random.uniform(0.85, 1.15)
    mean = spectrum.mean(axis=0)
    if random.random() < 0.2:
        fading = 10 ** (
            -6 * FRAME_SHIFT / random.uniform(0.2, 0.9)
        )  # 60 dB in the reverberation time
        spectrum = np.log(_echoed(np.exp(spectrum), fading, 10 ** random.uniform(-1, 0.4)))
    if random.random() < 0.25:
        colour = random.normal(0, [3.5, 2.0, 1.5, 1.0]) @ _inverse_cosines()[1:5] + random.uniform(
            -3.5, 1.0
        )
        spectrum = np.log(
            np.exp(spectrum) + np.exp(colour + random.normal(0, 0.35, spectrum.shape))
        )
    spectrum -= spectrum.mean(axis=0) - mean
    if random.random() < 0.08:
        spectrum[:, centres > _TELEPHONE_TOP] = 0
    elif random.random() < 0.4:
        lowest = random.integers(len(centres))
        spectrum[:, lowest : lowest + random.integers(1, 4)] = 0
    return np.asarray(spectrum @ cosine_transform(), np.float32)


def excerpt(cepstra: F32, length: int, random: np.random.Generator) -> tuple[F32, I64]:
    """`length` frames at another tempo from anywhere in the utterance, taken as a loop, and where each came from."""
    times = (
        random.uniform(0, len(cepstra)) + np.arange(length) * random.uniform(0.85, 1.15)
    ) % len(cepstra)
    before = times.astype(np.int64)
    after, share = np.minimum(before + 1, len(cepstra) - 1), (times - before).astype(np.float32)
    frames = cepstra[before] + share[:, None] * (cepstra[after] - cepstra[before])
    for start in random.integers(length, size=length // 120):
        frames[start : start + random.integers(7)] = 0
    return frames, np.where(share < 0.5, before, after)


@cache
def _inverse_cosines() -> F64:
    return np.asarray(np.linalg.pinv(cosine_transform()), np.float64)


@kernel
def _echoed(power: F64, fading: float, strength: float) -> F64:
    tail = np.zeros(power.shape[1])
    for time in range(len(power)):
        for band in range(len(tail)):
            direct = power[time, band]
            power[time, band] += strength * tail[band]
            tail[band] = fading * tail[band] + (1 - fading) * direct
    return power
