"""Which letters a recogniser hears for which, counted on its own output."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import F64
from ...core.errors import InputError, StrPath
from ...core.io.tables import table_lines, table_rows
from ...core.io.text import write_lines
from ...core.vocabulary import EPSILON, MARKERS

NOTHING = MARKERS[EPSILON]
_COLUMNS = {"said": "said", "heard": "heard", "count": "count"}
_PRIOR = 20.0  # a letter's own counts weigh as much as all letters' rates once it was said so often
_RIGHT, _WRONG, _MISSED, _ADDED = 85.0, 12.0, 3.0, 3.0  # in 100 letters, before anything is counted


class Confusions:
    """Counts of (said, heard), with `<eps>` on one side for a letter that was missed or added."""

    def __init__(self, counts: Mapping[tuple[str, str], float] | None = None) -> None:
        self.counts = dict(counts or {})

    @classmethod
    def train(cls, pairs: Iterable[tuple[Sequence[str], Sequence[str]]]) -> "Confusions":
        """From the letters said and those heard in each utterance. They are aligned again with the first counts."""
        upper = [
            ([word.upper() for word in said], [word.upper() for word in heard])
            for said, heard in pairs
        ]
        words, confusions = (
            sorted({word for pair in upper for side in pair for word in side}),
            cls(),
        )
        for _ in range(2):
            costs = (-np.log(confusions.chances([NOTHING, *words], [NOTHING, *words]))).tolist()
            numbers = {word: number for number, word in enumerate([NOTHING, *words])}
            confusions = cls(
                Counter(step for pair in upper for step in _aligned(*pair, costs, numbers))
            )
        return confusions

    @classmethod
    def read(cls, path: StrPath) -> "Confusions":
        rows = table_rows(table_lines(path), _COLUMNS, path)
        if not rows:
            raise InputError('expected a table with the headings "said", "heard" and "count"', path)
        counts: dict[tuple[str, str], float] = {}
        for number, row in rows:
            if len(row) < len(_COLUMNS) or not (
                row["count"].isdecimal() and len(row["count"]) < 16
            ):
                raise InputError(
                    f"expected two letters or {NOTHING}, and a whole number", path, number
                )
            said, heard = (
                NOTHING if row[side].lower() == NOTHING else row[side].upper()
                for side in ("said", "heard")
            )
            counts[said, heard] = counts.get((said, heard), 0) + int(row["count"])
        return cls(counts)

    def write(self, path: StrPath) -> None:
        rows = (
            f"{said}\t{heard}\t{count:.0f}" for (said, heard), count in sorted(self.counts.items())
        )
        write_lines(path, ["\t".join(_COLUMNS), *rows])

    def chances(self, said: Sequence[str], heard: Sequence[str]) -> F64:
        """P(heard | said). After `<eps>`, it is the chance that a letter is added."""
        (right, wrong, missed, added), totals = self._rates
        is_same = np.array([[one.upper() == other.upper() for other in heard] for one in said])
        is_added, is_missed = np.equal(said, NOTHING)[:, None], np.equal(heard, NOTHING)
        others = max(len(totals) - 2, 25)
        usual = np.select(
            [is_same, is_added, is_missed], [right, added / others, missed], wrong / others
        )
        keys = [
            [word if word == NOTHING else word.upper() for word in side] for side in (said, heard)
        ]
        seen = np.array(
            [[self.counts.get((one, other), 0) for other in keys[1]] for one in keys[0]]
        )
        weights = np.where(is_added, 10 * _PRIOR, _PRIOR)
        return np.asarray(
            (seen + weights * usual) / (np.array([[totals[one]] for one in keys[0]]) + weights)
        )

    @cached_property
    def _rates(self) -> tuple[F64, Counter[str]]:
        """Of letters heard right, heard wrong, missed and added; and how often each was said."""
        kinds, totals = np.array([_RIGHT, _WRONG, _MISSED, _ADDED]), Counter[str]()
        for (said, heard), count in self.counts.items():
            kinds[3 if said == NOTHING else 2 if heard == NOTHING else int(said != heard)] += count
            totals.update({said: int(count), NOTHING: int(count)} if said != NOTHING else {})
        return kinds / kinds[:3].sum(), totals


def _aligned(
    said: Sequence[str], heard: Sequence[str], costs: list[list[float]], numbers: Mapping[str, int]
) -> list[tuple[str, str]]:
    best: dict[tuple[int, int], tuple[float, int, int]] = {(0, 0): (0.0, 0, 0)}

    def pair(row: int, column: int, down: int, across: int) -> tuple[str, str]:
        return said[row - 1] if down else NOTHING, heard[column - 1] if across else NOTHING

    for row in range(len(said) + 1):
        for column in range(not row, len(heard) + 1):
            moves = [
                move for move in ((1, 1), (1, 0), (0, 1)) if move[0] <= row and move[1] <= column
            ]
            steps = [
                (pair(row, column, *move), best[row - move[0], column - move[1]][0], move)
                for move in moves
            ]
            best[row, column] = min(
                (cost + costs[numbers[a]][numbers[b]], *move) for (a, b), cost, move in steps
            )
    path, row, column = [], len(said), len(heard)
    while row or column:
        _, down, across = best[row, column]
        path.append(pair(row, column, down, across))
        row, column = row - down, column - across
    return path
