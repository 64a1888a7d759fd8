"""Which letters a recogniser hears for which, counted on its own output.

The counts are smoothed towards the rates of all letters together, so a few hundred spelled names
are enough, and a letter that was never seen still has a probability.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64
from ...core.errors import InputError, StrPath
from ...core.io.tables import table_lines, table_rows
from ...core.io.text import write_lines
from ...core.vocabulary import EPSILON, MARKERS

NOTHING = MARKERS[EPSILON]
_COLUMNS = {"said": "said", "heard": "heard", "count": "count"}
_MOST_DIGITS = 15
_PRIOR_WEIGHT = 20.0  # a letter said so often weighs its own counts as much as the overall rates
_INSERTION_PRIOR_WEIGHT = 200.0
_FEWEST_RIVALS = 25  # the other letters of the alphabet
_TRAINING_PASSES = 2

_Pair = tuple[str, str]


class _Rates(NamedTuple):
    """How often a letter that was said meets each fate, and how often one is inserted."""

    correct: float
    substituted: float
    deleted: float
    inserted: float


_PRIOR_COUNTS = _Rates(correct=85.0, substituted=12.0, deleted=3.0, inserted=3.0)


class Confusions:
    """A recogniser's confusions of letters, by which `NameList.match` weighs its edits.

    Args:
        counts: How often each (said, heard) occurred, in upper case. `<eps>` stands on one side
            for a letter that was deleted or inserted. Without counts, all letters are alike.
    """

    def __init__(self, counts: Mapping[tuple[str, str], float] | None = None) -> None:
        self.counts = dict(counts or {})

    @classmethod
    def train(cls, pairs: Iterable[tuple[Sequence[str], Sequence[str]]]) -> "Confusions":
        """Count the confusions in `pairs`: the letters said and those heard in each utterance.

        The pairs are aligned twice, the second time with the counts of the first.
        """
        utterances = [(_in_capitals(said), _in_capitals(heard)) for said, heard in pairs]
        letters = [NOTHING, *sorted({word for said, heard in utterances for word in said + heard})]
        confusions = cls()
        for _ in range(_TRAINING_PASSES):
            table = -np.log(confusions.chances(letters, letters))
            costs = dict(zip(product(letters, letters), table.ravel().tolist(), strict=True))
            counts: Counter[_Pair] = Counter()
            for said, heard in utterances:
                counts.update(_align(said, heard, costs))
            confusions = cls(counts)
        return confusions

    @classmethod
    def read(cls, path: StrPath) -> "Confusions":
        """Read the table at `path`, which has the columns "said", "heard" and "count"."""
        rows = table_rows(table_lines(path), _COLUMNS, path)
        if not rows:
            raise InputError('expected a table with the headings "said", "heard" and "count"', path)
        counts: Counter[_Pair] = Counter()
        for line, row in rows:
            count = row.get("count", "")
            if len(row) < len(_COLUMNS) or not count.isdecimal() or len(count) > _MOST_DIGITS:
                expected = f"expected two letters or {NOTHING}, and a whole number"
                raise InputError(expected, path, line)
            said, heard = _in_capitals([row["said"], row["heard"]])
            counts[said, heard] += int(count)
        return cls(counts)

    def write(self, path: StrPath) -> None:
        """Write the counts to `path`, as a table with tabs between its columns."""
        counts = sorted(self.counts.items())
        rows = [f"{said}\t{heard}\t{count:.0f}" for (said, heard), count in counts]
        write_lines(path, ["\t".join(_COLUMNS), *rows])

    def chances(self, said: Sequence[str], heard: Sequence[str]) -> F64:
        """The probabilities P(heard | said), with a row for each letter of `said`.

        The row of `<eps>` holds the probability that each letter is inserted, and its column the
        probability that each is deleted.
        """
        columns = _in_capitals(heard)
        rows = [[self._probability(one, other) for other in columns] for one in _in_capitals(said)]
        return np.array(rows)

    def _probability(self, said: str, heard: str) -> float:
        rivals = max(len(self._totals) - 2, _FEWEST_RIVALS)
        if said == heard:
            prior = self._rates.correct
        elif said == NOTHING:
            prior = self._rates.inserted / rivals
        elif heard == NOTHING:
            prior = self._rates.deleted
        else:
            prior = self._rates.substituted / rivals
        weight = _INSERTION_PRIOR_WEIGHT if said == NOTHING else _PRIOR_WEIGHT
        return (self.counts.get((said, heard), 0) + weight * prior) / (self._totals[said] + weight)

    @cached_property
    def _totals(self) -> Counter[str]:
        """How often each letter was said. Each of them is also an occasion for an insertion."""
        totals: Counter[str] = Counter()
        for (said, _), count in self.counts.items():
            if said != NOTHING:
                totals[said] += int(count)
                totals[NOTHING] += int(count)
        return totals

    @cached_property
    def _rates(self) -> _Rates:
        correct, substituted, deleted, inserted = _PRIOR_COUNTS
        for (said, heard), count in self.counts.items():
            if said == NOTHING:
                inserted += count
            elif heard == NOTHING:
                deleted += count
            elif said == heard:
                correct += count
            else:
                substituted += count
        total = correct + substituted + deleted
        return _Rates(correct / total, substituted / total, deleted / total, inserted / total)


def _in_capitals(letters: Iterable[str]) -> list[str]:
    return [NOTHING if letter.lower() == NOTHING else letter.upper() for letter in letters]


class _Cell(NamedTuple):
    """The cheapest way to a cell of the edit-distance table, and the letters of its last edit."""

    cost: float
    said_letters: int
    heard_letters: int


def _align(said: list[str], heard: list[str], costs: Mapping[_Pair, float]) -> list[_Pair]:
    """The edits of the cheapest alignment, last first."""

    def edit(row: int, column: int, down: int, across: int) -> _Pair:
        return said[row - 1] if down else NOTHING, heard[column - 1] if across else NOTHING

    table = {(0, 0): _Cell(0.0, 0, 0)}
    for row, column in product(range(len(said) + 1), range(len(heard) + 1)):
        ways = []
        for down, across in ((1, 1), (1, 0), (0, 1)):
            if before := table.get((row - down, column - across)):
                cost = before.cost + costs[edit(row, column, down, across)]
                ways.append(_Cell(cost, down, across))
        if ways:
            table[row, column] = min(ways)

    edits = []
    row = len(said)
    column = len(heard)
    while row or column:
        _, down, across = table[row, column]
        edits.append(edit(row, column, down, across))
        row -= down
        column -= across
    return edits
