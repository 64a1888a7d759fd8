"""Finding the LM scale and word penalty with the fewest errors, from lattices that are rescored only once.

Front ends differ a hundredfold in the scale that suits them. So a rough search over powers of two comes first,
then a grid of round numbers about its best point, which grows for as long as the best point lies on its edge.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import product

import numpy as np

from ...core.arrays import I64
from ...core.errors import InputError, counted, warn
from ...core.runtime.jobs import batches, parallel_map
from ...lattices import Lattice, Scales
from ...lattices.paths import sweep
from ..tables import Table
from ..transcripts.pairing import pair
from ..transcripts.sources import Scorable, Source, read_source
from ..wer.alignment import SCLITE_COSTS, align_texts
from ..wer.counts import percent
from ..wer.scoring import Score, score
from ..wer.word_networks import mark_alternations
from ..wer.words import Reading

_ROUND_NUMBERS = (
    10,
    11,
    12,
    13,
    14,
    15,
    16,
    18,
    20,
    22,
    25,
    28,
    32,
    36,
    40,
    45,
    50,
    56,
    63,
    70,
    80,
    90,
)
_LM_SCALES = [
    float(f"{digits}e{exponent}") for exponent in range(-3, 2) for digits in _ROUND_NUMBERS
]
_ROUGH_LM_SCALES = [2.0**power for power in range(-4, 7)]
_MOST_PENALTY_STEPS = 40


@dataclass(frozen=True, eq=False)
class Tuning:
    scales: Scales
    """The best point. Of points that tie, it is the one whose neighbours are best."""
    score: Score
    """The errors at the best point."""
    lm_scales: tuple[float, ...]
    word_penalties: tuple[float, ...]
    errors: I64 = field(repr=False)
    """A row for each LM scale, a column for each word penalty."""

    def figures(self) -> dict[str, object]:
        """The best point, its counts and the grid, under the names that `--json` gives them."""
        grid = {
            "lm_scales": self.lm_scales,
            "word_penalties": self.word_penalties,
            "errors": self.errors.tolist(),
        }
        return {**asdict(self.scales), **self.score.figures(), "grid": grid}

    def table(self) -> Table:
        """The word error rate at each point, with a star at the best."""

        def cell(row: int, column: int) -> str:
            is_best = Scales(self.lm_scales[row], self.word_penalties[column]) == self.scales
            return f"{percent(self.errors[row, column], self.score.words):.2f}{'*' if is_best else ' '}"

        columns = range(len(self.word_penalties))
        rows = [
            [f"{scale:g}", *(cell(row, column) for column in columns)]
            for row, scale in enumerate(self.lm_scales)
        ]
        head = ["LM scale", *(f"{penalty:g} " for penalty in self.word_penalties)]
        return Table(
            head, rows, ["Word error rate in percent, with a column for each word penalty."]
        )


def tune(
    lattices: Iterable[Lattice],
    reference: Scorable,
    *,
    lm_scales: Sequence[float] | None = None,
    word_penalties: Sequence[float] | None = None,
    only_present: bool = False,
    jobs: int | None = None,
) -> Tuning:
    """Count the errors of the best paths at each point of a grid. An axis that is given is used as it is.

    The reference is as for `score`. With `only_present`, utterances that have no lattice are left out.
    """
    given = (
        _checked(lm_scales, "LM scales", 0),
        _checked(word_penalties, "word penalties", -math.inf),
    )
    source = read_source(reference, "the reference", by_line=False)
    counter = _ErrorCounter(list(lattices), source, only_present, jobs)
    rough = given[0] or _ROUGH_LM_SCALES
    centre = rough[_best(counter.grid(rough, given[1] or [0.0]))[0]]
    axes = (
        _Axis.of(given[0]) if given[0] else _lm_axis(centre),
        _Axis.of(given[1]) if given[1] else _penalty_axis(centre),
    )
    while True:
        errors = counter.grid(axes[0].values, axes[1].values)
        best = _best(errors)
        if not any([axis.widen_at(place) for axis, place in zip(axes, best, strict=True)]):  # noqa: C419
            break
    scales = Scales(*(axis.values[place] for axis, place in zip(axes, best, strict=True)))
    for axis, place, name in zip(axes, best, ("LM scale", "word penalty"), strict=True):
        if len(axis.values) > 2 and place in (0, len(axis.values) - 1):
            warn(
                f"the best {name}, {axis.values[place]:g}, is the last one tried; a better one may lie beyond it"
            )
    result = score(source, counter.hypotheses(scales), only_present=only_present, jobs=jobs)
    return Tuning(scales, result, tuple(axes[0].values), tuple(axes[1].values), errors)


def _checked(values: Sequence[float] | None, name: str, least: float) -> list[float] | None:
    if values is None:
        return None
    if not len(values) or not all(math.isfinite(value) and value >= least for value in values):
        raise InputError(
            f"the {name} must be finite{'' if least else ' and not negative'}, and at least one"
        )
    return sorted(set(map(float, values)))


@dataclass
class _Axis:
    """A window on the values that may be tried."""

    ladder: Sequence[float]
    low: int
    high: int

    @classmethod
    def of(cls, values: Sequence[float]) -> "_Axis":
        return cls(values, 0, len(values))

    @property
    def values(self) -> Sequence[float]:
        return self.ladder[self.low : self.high]

    def widen_at(self, place: int) -> bool:
        """Add values beyond `place` if it is an end. Says whether there were any."""
        size = len(self.values)
        self.low = max(self.low - 3 * (place == 0), 0)
        self.high = min(self.high + 3 * (place == size - 1), len(self.ladder))
        return len(self.values) > size


def _lm_axis(centre: float) -> _Axis:
    low, high = np.searchsorted(_LM_SCALES, [centre / 1.8, centre * 1.8]).tolist()
    return _Axis(_LM_SCALES, low, high)


def _penalty_axis(lm_scale: float) -> _Axis:
    """A penalty competes with LM costs, so its steps go with the LM scale."""
    step = max(
        size
        for power in range(-3, 3)
        for digit in (1, 2, 5)
        if (size := digit * 10.0**power) <= max(lm_scale / 3, 0.01)
    )
    ladder = [
        round(step * steps, 3) for steps in range(-_MOST_PENALTY_STEPS, _MOST_PENALTY_STEPS + 1)
    ]
    return _Axis(ladder, _MOST_PENALTY_STEPS - 4, _MOST_PENALTY_STEPS + 5)


def _best(errors: I64) -> tuple[int, int]:
    """The point with the fewest errors: if possible off the edge, amid good neighbours, and near the middle."""
    padded = np.pad(errors, 1, mode="edge")

    def rank(point: tuple[int, int]) -> tuple[float, ...]:
        row, column = point
        edges = sum(place in (0, size - 1) for place, size in zip(point, errors.shape, strict=True))
        off_centre = sum(
            abs(2 * place + 1 - size) for place, size in zip(point, errors.shape, strict=True)
        )
        return errors[point], edges, padded[row : row + 3, column : column + 3].sum(), off_centre

    return min(product(range(errors.shape[0]), range(errors.shape[1])), key=rank)


def lattice_places(lattices: Sequence[Lattice]) -> Source:
    """What to `pair` with a reference: each lattice's place in the list stands in for its text."""
    if not lattices:
        raise InputError("there are no lattices to tune on")
    places = {lattice.id: str(place) for place, lattice in enumerate(lattices)}
    if len(places) < len(lattices):
        raise InputError(
            f"{counted(len(lattices) - len(places), 'lattice')} with the id of another"
        )
    return Source("the set of lattices", "text", places)


class _ErrorCounter:
    """Searches each point once, and aligns each distinct path of a search once."""

    def __init__(
        self, lattices: list[Lattice], reference: Source, only_present: bool, jobs: int | None
    ) -> None:
        pairs = pair(reference, lattice_places(lattices), keep_missing=not only_present)
        self._all, self._jobs = lattices, jobs
        self._utterances = [
            (mark_alternations(text), lattices[int(place)] if place else None)
            for text, place in zip(pairs.references, pairs.hypotheses, strict=True)
        ]
        self._errors: dict[Scales, int] = {}

    def grid(self, lm_scales: Sequence[float], word_penalties: Sequence[float]) -> I64:
        points = [Scales(*point) for point in product(lm_scales, word_penalties)]
        new = [point for point in points if point not in self._errors]
        parts = parallel_map(
            lambda batch: self._count(batch, new), batches(self._utterances, 256), self._jobs
        )
        self._errors.update(zip(new, np.sum(list(parts), axis=0).tolist(), strict=True))
        return np.array([self._errors[point] for point in points]).reshape(len(lm_scales), -1)

    def hypotheses(self, scales: Scales) -> dict[str, str]:
        return {lattice.id: _best_texts(lattice, [scales])[0] for lattice in self._all}

    @staticmethod
    def _count(utterances: list[tuple[str, Lattice | None]], points: list[Scales]) -> I64:
        distinct: dict[tuple[str, str], int] = {}
        places = [
            [
                distinct.setdefault((reference, text), len(distinct))
                for text in _best_texts(lattice, points)
            ]
            for reference, lattice in utterances
        ]
        counts = align_texts(
            [key[0] for key in distinct],
            [key[1] for key in distinct],
            Reading(),
            SCLITE_COSTS,
            jobs=1,
        ).counts
        errors: I64 = counts[:, 1:].sum(axis=1)[np.array(places, np.int64)].sum(axis=0)
        return errors


def _best_texts(lattice: Lattice | None, points: list[Scales]) -> list[str]:
    if lattice is None or not points:
        return [""] * len(points)
    paths = sweep(lattice, points)
    distinct = {path.tobytes(): path for path in paths}
    texts = {
        key: " ".join([lattice.vocabulary.words[id] for id in path.tolist()])
        for key, path in distinct.items()
    }
    return [texts[path.tobytes()] for path in paths]
