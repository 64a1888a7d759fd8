"""Cutting a long recording into stretches that the decoder takes as sentences."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import F32, F64
from .features import loudness

_SMOOTHING = 25  # frames, like all lengths here
_LONG_PAUSE, _MARGIN = 80, 30
_SHORTEST, _LONGEST = 500, 3000
_STEADY = 3.0  # decibels: sound that varies by less holds no speech
_BELOW_PEAK, _ABOVE_FLOOR = 25.0, 0.2


def speech_segments(cepstra: F32) -> list[slice]:
    """The frames that may hold speech, without the middles of long pauses, in pieces of at most 30 s.

    A pause must be both far below the loudest sound and near the quietest, so in noise nothing is left out.
    """
    padded = np.pad(loudness(cepstra), _SMOOTHING // 2, "edge")
    level = np.convolve(padded, np.full(_SMOOTHING, 1 / _SMOOTHING), "valid")
    if np.ptp(level) < _STEADY:
        return []
    floor, peak = np.percentile(level, 2), level.max()
    threshold = min(peak - _BELOW_PEAK, floor + _ABOVE_FLOOR * min(peak - floor, 2 * _BELOW_PEAK))
    loud = np.flatnonzero(level > threshold)
    pieces: list[slice] = []
    for run in np.split(loud, np.flatnonzero(np.diff(loud) > _LONG_PAUSE) + 1):
        pieces += _cut(
            level, max(0, int(run[0]) - _MARGIN), min(len(level), int(run[-1]) + _MARGIN)
        )
    return pieces


def _cut(level: F64, start: int, end: int) -> Iterator[slice]:
    while end - start > _LONGEST:
        low = start + _SHORTEST
        quietest = low + int(level[low : min(start + _LONGEST, end - _SHORTEST)].argmin())
        yield slice(start, quietest)
        start = quietest
    yield slice(start, end)
