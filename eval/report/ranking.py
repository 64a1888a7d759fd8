"""Which of a report's systems is best, and whether it is clearly better than the next.

An oracle says how well a system could do, so it is shown but neither ranked nor tested. Each
comparison costs one bootstrap over the utterances.
"""

import re
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

from ...core.errors import InputError, some
from ..wer.comparison import Comparison, against_first, compare
from ..wer.scoring import Score
from .names import short_names

_NAME_OF_A_BOUND = re.compile(r"(?<![a-z])(oracle|upper[ _-]bound)(?![a-z])", re.IGNORECASE)
_SIGNIFICANCE_LEVEL = 0.05


class Lead(NamedTuple):
    """How far the best system is ahead of the next."""

    best: str
    runner_up: str
    points: float
    interval: tuple[float, float]
    """The 95% confidence interval of `points`."""
    p: float
    """Of the matched-pairs test."""

    @property
    def is_clear(self) -> bool:
        return self.p < _SIGNIFICANCE_LEVEL


def bounds_among(systems: Collection[str], named: Collection[str] | None) -> set[str]:
    """The names of the bounds: those given, or else those that look so, unless all do."""
    if named is None:
        found = {name for name in systems if _NAME_OF_A_BOUND.search(name)}
        return found if len(found) < len(systems) else set()
    bounds = {named} if isinstance(named, str) else set(named)
    if unknown := bounds.difference(systems):
        raise InputError(f"the bounds must be among the systems, unlike {some(sorted(unknown))}")
    if len(bounds) == len(systems):
        raise InputError("a report needs at least one system that is not a bound")
    return bounds


class Ranking:
    """A report's systems, of which the `real` ones are those that are not bounds."""

    def __init__(self, systems: Mapping[str, Score], bounds: Collection[str]) -> None:
        self.systems = systems
        self.labels = short_names(systems)
        self.bounds = [name for name in systems if name in bounds]
        self.real = {name: score for name, score in systems.items() if name not in bounds}
        self.baseline = next(iter(self.real))
        self.in_order = sorted(self.real, key=lambda name: self.real[name].wer)

    @cached_property
    def best(self) -> list[str]:
        """All that have the lowest error rate, or none if there is nothing to choose between."""
        if len(self.real) < 2:
            return []
        lowest = self.real[self.in_order[0]].wer
        return [name for name in self.in_order if self.real[name].wer == lowest]

    @property
    def featured(self) -> str:
        """The system whose errors the page opens with: the best, apart from the baseline."""
        return next((name for name in self.in_order if name != self.baseline), self.baseline)

    @cached_property
    def against_baseline(self) -> dict[str, Comparison]:
        return against_first(self.real)

    @cached_property
    def lead(self) -> Lead | None:
        """None unless one system is ahead of all others."""
        if len(self.best) != 1:
            return None
        best, runner_up = self.in_order[:2]
        if best == self.baseline:
            behind = self.against_baseline[runner_up]
            return Lead(best, runner_up, behind.difference, behind.interval, behind.matched_pairs_p)
        if runner_up == self.baseline:
            ahead = self.against_baseline[best]
        else:
            ahead = compare(self.real[runner_up], self.real[best])
        low, high = ahead.interval
        return Lead(best, runner_up, -ahead.difference, (0 - high, 0 - low), ahead.matched_pairs_p)
