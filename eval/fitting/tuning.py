"""Finding the LM scale and word penalty with the fewest errors, by a search over a grid.

Front ends differ a hundredfold in the scale that suits them. So a rough search over powers of two
comes first, then a grid of round numbers about its best point, which grows for as long as the best
point lies on its edge. Each point costs one best-path search of each lattice, and no rescoring.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import product

import numpy as np

from ...core.arrays import F64, I32, I64
from ...core.errors import InputError, warn
from ...core.runtime.jobs import batches, parallel_map
from ...lattices.lattice import Lattice, Scales
from ...lattices.paths import sweep
from ..tables import Table
from ..transcripts.sources import Scorable
from ..wer.counts import percent
from ..wer.scoring import Score, score
from .counting import DevUtterance, ScoreOptions, count_errors, paired, read_reference, text_of

_ROUND_NUMBERS = "10 11 12 13 14 15 16 18 20 22 25 28 32 36 40 45 50 56 63 70 80 90"
_LM_SCALES = [
    float(f"{digits}e{exponent}") for exponent in range(-3, 2) for digits in _ROUND_NUMBERS.split()
]
_ROUGH_LM_SCALES = [2.0**power for power in range(-4, 7)]
_FIRST_LM_SCALE_RATIO = 1.8
_PENALTY_STEPS = [digit * 10.0**power for power in range(-3, 3) for digit in (1, 2, 5)]
_FIRST_PENALTY_STEPS = 4
_MOST_PENALTY_STEPS = 40
_WIDENING = 3
_SMOOTHING_WINDOW = np.array([1, 4, 6, 4, 1]) / 16
"""A binomial window, whose standard deviation is one step of the grid."""
_UTTERANCES_PER_TASK = 256


@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of `tune`: the best LM scale and word penalty, and the errors at all others."""

    scales: Scales
    """The best point. Of points that tie, it is the one whose neighbours are best."""
    score: Score
    """The errors at the best point."""
    lm_scales: tuple[float, ...]
    word_penalties: tuple[float, ...]
    errors: I64 = field(repr=False)
    """A row for each LM scale, and a column for each word penalty."""

    def figures(self) -> dict[str, object]:
        """The best point, its counts and the grid, under the names that `--json` gives them."""
        grid = {
            "lm_scales": self.lm_scales,
            "word_penalties": self.word_penalties,
            "errors": self.errors.tolist(),
        }
        return {**asdict(self.scales), **self.score.figures(), "grid": grid}

    def table(self) -> Table:
        """The error rate at each point, with a star at the best."""
        rows = []
        for lm_scale, counts in zip(self.lm_scales, self.errors, strict=True):
            cells = [f"{lm_scale:g}"]
            for penalty, count in zip(self.word_penalties, counts, strict=True):
                mark = "*" if Scales(lm_scale, penalty) == self.scales else " "
                cells.append(f"{percent(count, self.score.words):.2f}{mark}")
            rows.append(cells)
        head = ["LM scale", *(f"{penalty:g} " for penalty in self.word_penalties)]
        unit = self.score.unit.capitalize()
        note = f"{unit} error rate in percent, with a column for each word penalty."
        return Table(head, rows, [note])


def tune(
    lattices: Iterable[Lattice],
    reference: Scorable,
    *,
    lm_scales: Sequence[float] | None = None,
    word_penalties: Sequence[float] | None = None,
    only_present: bool = False,
    smooth: bool = False,
    scoring: ScoreOptions | None = None,
    jobs: int | None = None,
) -> Tuning:
    """Find the LM scale and word penalty at which the lattices' best paths make the fewest errors.

    Args:
        lattices: Those of a development set, rescored or not.
        reference: Their transcripts, in any form that `score` takes.
        lm_scales: The LM scales to try. By default the search finds its own range.
        word_penalties: The same for the word penalties.
        only_present: Leave out references that have no lattice, and do not count them as deleted.
        smooth: Judge each point by a weighted mean of the errors around it. The point with the
            very fewest is often a lucky one, which moves far when the lattices change a little.
        scoring: Arguments for `score` that say what an error is, such as `{"normalise": True}`.
        jobs: The number of threads, by default one for each core.

    Returns:
        The best point, its score, and the errors at each point of the last grid.

    Example:
        >>> from relattice import core, eval, lattices
        >>> words = core.Vocabulary(["speech", "beach"])
        >>> arcs = [0, 0], [1, 1], words.ids(["speech", "beach"])
        >>> lattice = lattices.Lattice.from_arcs("a", words, *arcs, acoustic=[8, 0], lm=[1, 2])
        >>> tuning = eval.tune([lattice], {"a": "speech"}, lm_scales=[5, 10], word_penalties=[0])
        >>> tuning.scales.lm_scale, tuning.errors.tolist()
        (10.0, [[1], [0]])
    """
    given_scales = _checked(lm_scales, "LM scales", may_be_negative=False)
    given_penalties = _checked(word_penalties, "word penalties", may_be_negative=True)
    scoring = scoring or {}
    source = read_reference(reference)
    lattices = list(lattices)
    grid = _ErrorGrid(paired(lattices, source, keep_missing=not only_present), scoring, jobs)

    rough_scales = given_scales or _ROUGH_LM_SCALES
    row, _ = _best_point(grid.errors(rough_scales, given_penalties or [0.0]))
    centre = rough_scales[row]
    scale_axis = _Axis.fixed(given_scales) if given_scales else _lm_scale_axis(centre)
    penalty_axis = _Axis.fixed(given_penalties) if given_penalties else _penalty_axis(centre)
    while True:
        errors = grid.errors(scale_axis.values, penalty_axis.values)
        row, column = _best_point(_smoothed(errors) if smooth else errors)
        has_widened = [scale_axis.widen_at(row), penalty_axis.widen_at(column)]
        if not any(has_widened):
            break
    scale_axis.warn_if_at_end(row, "LM scale")
    penalty_axis.warn_if_at_end(column, "word penalty")

    best = Scales(scale_axis.values[row], penalty_axis.values[column])
    hypotheses = {each.id: text_of(each, sweep(each, [best])[0]) for each in lattices}
    result = score(source, hypotheses, only_present=only_present, jobs=jobs, **scoring)
    return Tuning(best, result, tuple(scale_axis.values), tuple(penalty_axis.values), errors)


def _checked(
    values: Sequence[float] | None, name: str, *, may_be_negative: bool
) -> list[float] | None:
    if values is None:
        return None
    lowest = -math.inf if may_be_negative else 0
    if not len(values) or not all(math.isfinite(value) and value >= lowest for value in values):
        condition = "finite" if may_be_negative else "finite and not negative"
        raise InputError(f"the {name} must be {condition}, and at least one")
    return sorted(set(map(float, values)))


@dataclass
class _Axis:
    """A window, from `low` up to `high`, on the values that may be tried."""

    candidates: Sequence[float]
    low: int
    high: int

    @classmethod
    def fixed(cls, values: Sequence[float]) -> "_Axis":
        return cls(values, 0, len(values))

    @property
    def values(self) -> Sequence[float]:
        return self.candidates[self.low : self.high]

    def widen_at(self, place: int) -> bool:
        """Add values beyond `place` if it is an end of the window. Says whether there were any."""
        size = len(self.values)
        if place == 0:
            self.low = max(self.low - _WIDENING, 0)
        if place == size - 1:
            self.high = min(self.high + _WIDENING, len(self.candidates))
        return len(self.values) > size

    def warn_if_at_end(self, place: int, name: str) -> None:
        values = self.values
        if len(values) > 2 and place in (0, len(values) - 1):
            best = f"the best {name}, {values[place]:g},"
            warn(f"{best} is the last one tried; a better one may lie beyond it")


def _lm_scale_axis(centre: float) -> _Axis:
    bounds = [centre / _FIRST_LM_SCALE_RATIO, centre * _FIRST_LM_SCALE_RATIO]
    low, high = np.searchsorted(_LM_SCALES, bounds).tolist()
    return _Axis(_LM_SCALES, low, high)


def _penalty_axis(lm_scale: float) -> _Axis:
    """A penalty competes with LM costs, so its steps go with the LM scale."""
    largest_step = max(lm_scale / 3, 0.01)
    step = max(size for size in _PENALTY_STEPS if size <= largest_step)
    zero = _MOST_PENALTY_STEPS
    candidates = [round(step * count, 3) for count in range(-zero, zero + 1)]
    return _Axis(candidates, zero - _FIRST_PENALTY_STEPS, zero + _FIRST_PENALTY_STEPS + 1)


def _smoothed(errors: I64) -> F64:
    """The weighted mean around each point. Beyond the grid, its edge is repeated."""
    size = len(_SMOOTHING_WINDOW)
    padded = np.pad(errors, size // 2, mode="edge")
    neighbourhoods = np.lib.stride_tricks.sliding_window_view(padded, (size, size))
    means: F64 = neighbourhoods @ _SMOOTHING_WINDOW @ _SMOOTHING_WINDOW
    return means


def _best_point(errors: I64 | F64) -> tuple[int, int]:
    """The point with the fewest errors; then off the edge, amid good ones, and near the middle."""
    padded = np.pad(errors, 1, mode="edge")

    def rank(point: tuple[int, int]) -> tuple[float, ...]:
        row, column = point
        on_axes = list(zip(point, errors.shape, strict=True))
        edges = [place for place, size in on_axes if place in (0, size - 1)]
        neighbourhood = padded[row : row + 3, column : column + 3].sum()
        off_centre = sum(abs(2 * place + 1 - size) for place, size in on_axes)
        return errors[point], len(edges), neighbourhood, off_centre

    return min(product(range(errors.shape[0]), range(errors.shape[1])), key=rank)


class _ErrorGrid:
    """The total errors at any points, each of which is searched only once."""

    def __init__(
        self, utterances: list[DevUtterance], scoring: ScoreOptions, jobs: int | None
    ) -> None:
        self._utterances = utterances
        self._scoring = scoring
        self._jobs = jobs
        self._known: dict[Scales, int] = {}

    def errors(self, lm_scales: Sequence[float], word_penalties: Sequence[float]) -> I64:
        points = [Scales(*point) for point in product(lm_scales, word_penalties)]
        if new := [point for point in points if point not in self._known]:
            groups = batches(self._utterances, _UTTERANCES_PER_TASK)
            counts = parallel_map(lambda group: self._count(group, new), groups, self._jobs)
            self._known.update(zip(new, np.sum(list(counts), axis=0).tolist(), strict=True))
        return np.array([self._known[point] for point in points]).reshape(len(lm_scales), -1)

    def _count(self, utterances: list[DevUtterance], points: list[Scales]) -> I64:
        """The errors of some utterances together, at each point."""
        paths: list[tuple[int, I32]] = []
        for number, utterance in enumerate(utterances):
            if utterance.lattice is None:
                best = [np.zeros(0, np.int32)] * len(points)
            else:
                best = sweep(utterance.lattice, points)
            paths += [(number, ids) for ids in best]
        counts = count_errors(utterances, paths, self._scoring)
        totals: I64 = counts.reshape(len(utterances), len(points)).sum(axis=0)
        return totals
