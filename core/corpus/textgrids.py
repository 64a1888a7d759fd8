"""Praat's TextGrid, in which a tier holds the utterances of one speaker.

The long and the short form of the file hold the same strings and numbers in the same order. All
else in the long form is comment, so one pass over those values reads both.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..io.text import read_text
from .listing import MAX_SECONDS

_VALUE = re.compile(r'"((?:[^"]|"")*+)"|(?<![^\s=])(-?[\d.]++(?:[eE][-+]?\d+)?)(?!\S)')


class Interval(NamedTuple):
    start: float
    end: float
    text: str


class Tier(NamedTuple):
    name: str
    intervals: list[Interval]
    """Those that have a text."""


def read_tiers(path: Path) -> list[Tier]:
    """The tiers of intervals. Tiers of points are passed over."""
    matches = _VALUE.finditer(read_text(path))
    values = (match[2] or match[1].replace('""', '"') for match in matches)
    try:
        _, kind, _, _, tier_count = _take(values, 5)
        if kind != "TextGrid":
            raise ValueError(kind)
        tiers = [_tier(values) for _ in range(int(tier_count))]
    except ValueError:
        raise InputError("expected a TextGrid; this one is cut short or damaged", path) from None
    return [tier for tier in tiers if tier]


def _tier(values: Iterator[str]) -> Tier | None:
    kind, name, _, _, count = _take(values, 5)
    if kind != "IntervalTier":
        _take(values, 2 * int(count))
        return None
    intervals = []
    for _ in range(int(count)):
        start, end, text = _take(values, 3)
        if not text.strip():
            continue
        if not 0 <= float(start) < float(end) < MAX_SECONDS:
            raise ValueError(start)
        intervals.append(Interval(float(start), float(end), text))
    return Tier(name, intervals)


def _take(values: Iterator[str], count: int) -> list[str]:
    taken = [value for _, value in zip(range(count), values, strict=False)]
    if len(taken) < count:
        raise ValueError(count)
    return taken
