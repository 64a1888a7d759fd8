"""The places of everything in the plot of errors against LM scale. The page draws it as SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..wer.counts import percent

if TYPE_CHECKING:
    from ..fitting.tuning import Tuning


@dataclass(frozen=True)
class Axis:
    ticks: list[float]
    start: float
    """In pixels, like the end."""
    end: float

    @classmethod
    def around(cls, values: Sequence[float], start: float, end: float) -> "Axis":
        """With about six round ticks that enclose the values."""
        low, high = min(values), max(values)
        rough = ((high - low) or 1) / 7
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(digit * unit for digit in (1, 2, 5, 10) if digit * unit >= rough)
        first = math.floor(low / step)
        return cls(
            [
                round(step * tick, 9)
                for tick in range(first, max(math.ceil(high / step), first + 1) + 1)
            ],
            start,
            end,
        )

    def __call__(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


@dataclass(frozen=True)
class Curve:
    name: str
    colour: int
    tuning: "Tuning"
    points: list[tuple[float, float]]
    """The error rate at each LM scale, at the best word penalty."""


@dataclass(frozen=True)
class Plot:
    curves: list[Curve]
    x: Axis
    y: Axis


def plot_of(tunings: Mapping[str, "Tuning"], systems: list[str]) -> Plot | None:
    names = list(dict.fromkeys([*systems, *tunings]))
    curves = [
        Curve(name, names.index(name), tuning, _points(tuning))
        for name, tuning in tunings.items()
        if tuning.score.words
    ]
    if not curves:
        return None
    scales, rates = zip(*(point for curve in curves for point in curve.points), strict=True)
    return Plot(curves, Axis.around(scales, 56, 620), Axis.around(rates, 276, 12))


def _points(tuning: "Tuning") -> list[tuple[float, float]]:
    errors = tuning.errors[:, tuning.word_penalties.index(tuning.scales.word_penalty)].tolist()
    return [
        (scale, percent(count, tuning.score.words))
        for scale, count in zip(tuning.lm_scales, errors, strict=True)
    ]
