"""Cutting a long recording into stretches that the decoder takes as sentences.

It looks only at smoothed loudness, so it costs next to nothing and needs no model.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import F32, F64
from .features import MFCC, FeatureKind

# Lengths, in frames.
_SMOOTHING = 25
_LONG_PAUSE = 80
_MARGIN = 30
_SHORTEST = 500
_LONGEST = 3000

_MIN_RANGE = 3.0
"""Sound that varies by fewer decibels holds no speech."""
_BELOW_PEAK = 25.0
"""A pause is at least so many decibels below the loudest sound."""
_ABOVE_FLOOR = 0.2
"""A pause is at most this share of the way from the quietest sound to the loudest."""


def speech_segments(features: F32, kind: FeatureKind = MFCC) -> list[slice]:
    """The frames that may hold speech, without the middles of long pauses, in pieces up to 30 s.

    A pause must be both far below the loudest sound and near the quietest, so in noise nothing is
    left out.
    """
    padded = np.pad(kind.loudness(features), _SMOOTHING // 2, "edge")
    level = np.convolve(padded, np.full(_SMOOTHING, 1 / _SMOOTHING), "valid")
    if np.ptp(level) < _MIN_RANGE:
        return []
    floor = np.percentile(level, 2)
    peak = level.max()
    near_floor = floor + _ABOVE_FLOOR * min(peak - floor, 2 * _BELOW_PEAK)
    loud = np.flatnonzero(level > min(peak - _BELOW_PEAK, near_floor))
    after_pauses = np.flatnonzero(np.diff(loud) > _LONG_PAUSE) + 1
    pieces: list[slice] = []
    for run in np.split(loud, after_pauses):
        start = max(0, int(run[0]) - _MARGIN)
        end = min(len(level), int(run[-1]) + _MARGIN)
        pieces += _cut_at_quietest(level, start, end)
    return pieces


def _cut_at_quietest(level: F64, start: int, end: int) -> Iterator[slice]:
    while end - start > _LONGEST:
        earliest = start + _SHORTEST
        latest = min(start + _LONGEST, end - _SHORTEST)
        quietest = earliest + int(level[earliest:latest].argmin())
        yield slice(start, quietest)
        start = quietest
    yield slice(start, end)
