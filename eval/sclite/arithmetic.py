"""Rounding and averaging as sclite's C code does them, so that every printed digit is the same."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

_NAN_AS_INTEGER = -(2**31)  # what C makes of it


class Statistics(NamedTuple):
    mean: float
    deviation: float
    median: float


def rounded(value: float, digits: int) -> float:
    """Halves go away from zero."""
    scale = 10.0**digits
    if not math.isfinite(value):
        return _NAN_AS_INTEGER / scale
    return int(value * scale + math.copysign(0.5, value)) / scale


def percent_or_zero(part: float, whole: float) -> float:
    return part / whole * 100.0 if whole else 0.0


def statistics(values: Sequence[float]) -> Statistics:
    """The mean, the sample's standard deviation and the median. Of no values, all are 0."""
    if not values:
        return Statistics(0.0, 0.0, 0.0)
    count = len(values)
    mean = _plain_sum(values) / count
    squares = [(value - mean) * (value - mean) for value in values]
    variance = _plain_sum(squares) / max(count - 1, 1)
    ordered = _merge_sorted(values)
    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    return Statistics(mean, math.sqrt(variance), median)


def _merge_sorted(values: Sequence[float]) -> list[float]:
    """Where a NaN ends up depends on the sort. This one agrees with sclite, unlike Python's."""
    if len(values) < 2:
        return list(values)
    middle = len(values) // 2
    left = deque(_merge_sorted(values[:middle]))
    right = deque(_merge_sorted(values[middle:]))
    merged = []
    while left and right:
        lower = right if left[0] > right[0] else left
        merged.append(lower.popleft())
    return [*merged, *left, *right]


def _plain_sum(values: Sequence[float]) -> float:
    """Newer Pythons make up for rounding in `sum`, which can change the last digit printed."""
    total = values[0]
    for value in values[1:]:
        total += value
    return total
