"""The places of everything in the plot of errors against LM scale, which the page draws as SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ..wer.counts import percent

if TYPE_CHECKING:
    from ..fitting.tuning import Tuning

_MOST_STEPS = 7
# The edges of the plotting area, in pixels.
_LEFT = 56
_RIGHT = 620
_TOP = 12
_BOTTOM = 276


@dataclass(frozen=True)
class Axis:
    """A linear scale. Calling it gives a value's place in pixels."""

    ticks: list[float]
    start: float
    """The place of the first tick, as `end` is that of the last."""
    end: float

    @classmethod
    def around(cls, values: Sequence[float], start: float, end: float) -> "Axis":
        """An axis with about six round ticks that enclose the values."""
        low = min(values)
        high = max(values)
        smallest_step = ((high - low) or 1) / _MOST_STEPS
        power = 10.0 ** math.floor(math.log10(smallest_step))
        step = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= smallest_step)
        first = math.floor(low / step)
        last = max(math.ceil(high / step), first + 1)
        return cls([round(step * tick, 9) for tick in range(first, last + 1)], start, end)

    def __call__(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


class Point(NamedTuple):
    lm_scale: float
    error_rate: float


@dataclass(frozen=True)
class Curve:
    """One system's error rate at each LM scale, at its best word penalty."""

    name: str
    colour: int
    tuning: "Tuning"
    points: list[Point]


@dataclass(frozen=True)
class Plot:
    curves: list[Curve]
    x: Axis
    y: Axis


def plot_of(tunings: Mapping[str, "Tuning"], systems: list[str]) -> Plot | None:
    """The plot, with colours in the order of `systems`, or None if no tuning had any words."""
    names = list(dict.fromkeys([*systems, *tunings]))
    curves = [
        Curve(name, names.index(name), tuning, _points(tuning))
        for name, tuning in tunings.items()
        if tuning.score.words
    ]
    if not curves:
        return None
    points = [point for curve in curves for point in curve.points]
    x = Axis.around([point.lm_scale for point in points], _LEFT, _RIGHT)
    y = Axis.around([point.error_rate for point in points], _BOTTOM, _TOP)
    return Plot(curves, x, y)


def _points(tuning: "Tuning") -> list[Point]:
    column = tuning.word_penalties.index(tuning.scales.word_penalty)
    return [
        Point(lm_scale, percent(errors, tuning.score.words))
        for lm_scale, errors in zip(
            tuning.lm_scales, tuning.errors[:, column].tolist(), strict=True
        )
    ]
