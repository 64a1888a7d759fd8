"""Data augmentation on samples: other voices, rooms, noises, microphones and codecs.

All of it is synthetic, so training needs no recordings of noise or of rooms. Most excerpts get one
or two of the changes, and about a third only another speed and volume.
"""

import io
from collections.abc import Callable

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from ...core.arrays import F32
from ..frontend.features import RATE

_LARGEST_SPEED_CHANGE = 0.14
_ROOM_SHARE = 0.25
_NOISE_SHARE = 0.25
_BABBLE_SHARE = 0.08
_BAND_LIMIT_SHARE = 0.12
_TELEPHONE_SHARE = 0.06
_VORBIS_SHARE = 0.03
_TELEPHONE_RATE = 8000
_NOISE_LOOP = 1 << 15  # in samples
_SILENT = 1e-12


def at_random_speed(samples: F32, random: Generator) -> F32:
    """Played faster or slower, which changes the pitch and the vocal tract with the tempo."""
    speed = 1 + random.uniform(-_LARGEST_SPEED_CHANGE, _LARGEST_SPEED_CHANGE)
    return np.asarray(soxr.resample(samples, RATE * speed, RATE, "QQ"))


def through_random_channel(samples: F32, other_speech: Callable[[], F32], random: Generator) -> F32:
    """The same speech, at the same times, as it might have been recorded elsewhere."""
    if random.random() < _ROOM_SHARE:
        samples = _in_room(samples, random)
    if random.random() < _NOISE_SHARE:
        samples = _mixed(samples, _noise(random), decibels=random.uniform(3, 30))
    if random.random() < _BABBLE_SHARE:
        for _ in range(random.integers(1, 4)):
            samples = _mixed(samples, other_speech(), decibels=random.uniform(13, 25))
    if random.random() < _BAND_LIMIT_SHARE:
        samples = _band_limited(samples, random)
    samples = _at_random_volume(samples, random)
    if random.random() < _TELEPHONE_SHARE:
        return _by_telephone(samples, random)
    if random.random() < _VORBIS_SHARE:
        return _coded(samples, RATE, "OGG", "VORBIS", compression_level=1.0)
    return samples


def _in_room(samples: F32, random: Generator) -> F32:
    """Convolved with a direct sound and a tail of fading noise, whose treble fades sooner."""
    reverberation_time = random.uniform(0.15, 0.9)  # seconds in which the tail falls by 60 dB
    times = np.arange(round(reverberation_time * RATE)) / RATE
    fading = 10 ** (-3 * times / reverberation_time)
    treble = random.standard_normal(len(times))
    bass = np.convolve(random.standard_normal(len(times)), np.hanning(7), "same")
    response = treble * fading ** random.uniform(1, 2) + bass * fading * random.uniform(0, 0.6)
    response[times < random.uniform(0.002, 0.015)] = 0  # until the first reflection
    direct_over_tail = random.uniform(-6, 12)  # in decibels
    response *= 10 ** (-direct_over_tail / 20) / np.linalg.norm(response)
    response[0] = 1

    size = _fft_size(len(samples) + len(response))
    spectrum = np.fft.rfft(samples, size) * np.fft.rfft(response.astype(np.float32), size)
    return np.asarray(np.fft.irfft(spectrum, size)[: len(samples)], np.float32)


def _noise(random: Generator) -> F32:
    """Two seconds of noise of some colour, which may swell and fade, and may hum."""
    bins = _NOISE_LOOP // 2 + 1
    octaves = np.log2(np.maximum(np.fft.rfftfreq(_NOISE_LOOP, 1 / RATE), 60) / 60)
    bumps = np.interp(octaves, np.arange(8), random.normal(0, 5, 8))
    gains = 10 ** ((bumps - random.uniform(0, 6) * octaves) / 20)
    if random.random() < 0.2:
        fundamental = random.integers(100, 800)
        gains[fundamental : 8 * fundamental : fundamental] *= 50
    spectrum = random.standard_normal(2 * bins, np.float32).view(np.complex64)
    noise = np.fft.irfft(spectrum * gains.astype(np.float32))
    if random.random() < 0.4:
        levels = random.lognormal(0, 0.8, random.integers(2, 20))
        places = np.linspace(0, len(levels), _NOISE_LOOP)
        noise *= np.interp(places, np.arange(len(levels) + 1), [*levels, levels[0]])
    return np.asarray(noise, np.float32)


def _mixed(samples: F32, background: F32, decibels: float) -> F32:
    """With the background looped, at this signal-to-noise ratio."""
    gain = np.sqrt(_power(samples) / _power(background)) * 10 ** (-decibels / 20)
    return samples + np.float32(gain) * np.resize(background, len(samples))


def _band_limited(samples: F32, random: Generator) -> F32:
    """Through a small microphone, or a lower sample rate."""
    size = _fft_size(len(samples))
    hertz = np.fft.rfftfreq(size, 1 / RATE).astype(np.float32) + 1
    high_pass = 1 / np.hypot(1, np.square(random.uniform(50, 400) / hertz))
    low_pass = 1 / np.hypot(1, (hertz / random.uniform(3300, 7500)) ** random.uniform(6, 40))
    spectrum = np.fft.rfft(samples, size) * high_pass * low_pass
    return np.asarray(np.fft.irfft(spectrum, size)[: len(samples)], np.float32)


def _at_random_volume(samples: F32, random: Generator) -> F32:
    """From very quiet to so loud that the peaks are clipped."""
    peak = 10 ** (random.uniform(-30, 6) / 20)
    gain = peak / (np.abs(samples).max() + _SILENT)
    return np.asarray(np.clip(samples * np.float32(gain), -1, 1))


def _by_telephone(samples: F32, random: Generator) -> F32:
    narrow = np.clip(soxr.resample(samples, RATE, _TELEPHONE_RATE), -1, 1)
    codec = "GSM610" if random.random() < 0.5 else "ULAW"
    coded = _coded(narrow, _TELEPHONE_RATE, "WAV", codec)
    return np.resize(soxr.resample(coded, _TELEPHONE_RATE, RATE), len(samples))


def _coded(samples: F32, rate: int, container: str, codec: str, **options: float) -> F32:
    """Encoded and decoded again, by a codec that adds no delay."""
    file = io.BytesIO()
    soundfile.write(file, samples, rate, codec, format=container, **options)
    file.seek(0)
    decoded, _ = soundfile.read(file, len(samples), dtype="float32", fill_value=0)
    return np.asarray(decoded)


def _power(samples: F32) -> float:
    return float(np.square(samples).mean()) + _SILENT


def _fft_size(least: int) -> int:
    """The next power of 2, or three quarters of it if that is enough."""
    power = 1 << least.bit_length()
    return power * 3 // 4 if power * 3 // 4 >= least else power
