"""Whether one system is really better than another on the same utterances."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import I64
from ...core.edit_distance import ABSENT, CORRECT
from ...core.errors import InputError
from ..tables import Table
from .alignment import Alignments
from .bootstrap import rate_interval
from .counts import finite
from .scoring import Score, counts_table, rate_name

_WORDS_BETWEEN_SEGMENTS = 2


@dataclass(frozen=True)
class Comparison:
    """A second system beside a first. A difference below 0 is in its favour. The tests are two-sided."""

    difference: float
    """Between the error rates, in points."""
    interval: tuple[float, float]
    """The 95% confidence interval of the difference, by a bootstrap over utterances."""
    segments: int
    """The stretches in which either system errs, parted by two words that both have right."""
    z: float
    """The mean difference in a segment's errors, over its standard error."""
    matched_pairs_p: float
    mcnemar_p: float
    """On the utterances that only one of the two has wholly right."""
    mended: tuple[str, ...] = field(repr=False)
    """The utterances in which the second system makes fewer errors, the largest change first."""
    broken: tuple[str, ...] = field(repr=False)

    def figures(self) -> dict[str, object]:
        """The fields, fit for JSON."""
        numbers = {
            name: finite(value) for name, value in vars(self).items() if isinstance(value, float)
        }
        return {**vars(self), **numbers, "interval": list(map(finite, self.interval))}


def compare(first: Score, second: Score) -> Comparison:
    """Both must have been scored against the same reference, with the same options."""
    if not comparable(first, second):
        raise InputError(
            "systems can be compared only on the same utterances, scored in the same way"
        )
    before, after = first.utterance_errors, second.utterance_errors
    change = after - before
    differences = _segment_differences(first._alignments, second._alignments)
    z = _z_statistic(differences)
    return Comparison(
        difference=second.wer - first.wer,
        interval=rate_interval(change, first._alignments.counts[:, :3].sum(axis=1)),
        segments=len(differences),
        z=z,
        matched_pairs_p=math.erfc(abs(z) / math.sqrt(2)),
        mcnemar_p=_sign_test(
            int(((before == 0) & (after > 0)).sum()), int(((before > 0) & (after == 0)).sum())
        ),
        mended=tuple(
            first.ids[place] for place in np.argsort(change, kind="stable")[: (change < 0).sum()]
        ),
        broken=tuple(
            first.ids[place] for place in np.argsort(-change, kind="stable")[: (change > 0).sum()]
        ),
    )


def comparable(first: Score, second: Score) -> bool:
    ours, theirs = first._alignments.reference, second._alignments.reference
    return first.ids == second.ids and np.array_equal(ours.offsets, theirs.offsets)


def against_first(systems: Mapping[str, Score]) -> dict[str, Comparison]:
    (_, first), *others = systems.items()
    return {name: compare(first, other) for name, other in others}


def systems_table(systems: Mapping[str, Score]) -> Table:
    counts = counts_table("system", list(systems.items()), next(iter(systems.values())).unit)
    intervals = ("{:.2f} to {:.2f}".format(*score.interval) for score in systems.values())
    rows = [
        [*row[:-1], interval, row[-1]] for row, interval in zip(counts.rows, intervals, strict=True)
    ]
    return Table([*counts.columns[:-1], "95% interval", counts.columns[-1]], rows)


def groups_table(
    systems: Mapping[str, Score], groups: str | Mapping[str, str], heading: str
) -> Table:
    """The error rate of each system in each group."""
    tables = [score.table(groups, heading) for score in systems.values()]
    if len(tables) == 1:
        return tables[0]
    rates = [{row[0]: row[-2] for row in table.rows} for table in tables]
    rows = [[*row[:3], *(column.get(row[0], "") for column in rates)] for row in tables[0].rows]
    return Table([*tables[0].columns[:3], *systems], rows)


def comparisons_table(comparisons: Mapping[str, Comparison], baseline: str, unit: str) -> Table:
    rows = [
        [
            name,
            f"{comparison.difference:+.2f}",
            "{:+.2f} to {:+.2f}".format(*comparison.interval),
            *(
                f"{p:.3f}" if p >= 0.001 else "<0.001"
                for p in (comparison.matched_pairs_p, comparison.mcnemar_p)
            ),
            str(len(comparison.mended)),
            str(len(comparison.broken)),
            "no clear difference"
            if comparison.matched_pairs_p >= 0.05
            else "better"
            if comparison.z < 0
            else "worse",
        ]
        for name, comparison in comparisons.items()
    ]
    columns = [
        f"against {baseline}",
        f"{rate_name(unit)} change",
        "95% interval",
        "matched pairs p",
        "McNemar p",
    ]
    note = "Mended and broken utterances have fewer and more errors. The verdict is the matched-pairs test's, at 5%."
    return Table([*columns, "mended", "broken", "verdict"], rows, [note])


def _segment_differences(first: Alignments, second: Alignments) -> I64:
    """For each segment, the second system's errors less the first's."""
    right_before = np.append(0, np.cumsum(_right_entries(first) & _right_entries(second)))
    places = [_error_places(alignments, right_before) for alignments in (first, second)]
    signs = np.repeat([-1, 1], [len(side) for side in places])
    merged = np.concatenate(places)
    order = np.argsort(merged, kind="stable")
    starts = np.diff(merged[order], prepend=-_WORDS_BETWEEN_SEGMENTS) >= _WORDS_BETWEEN_SEGMENTS
    return np.bincount(np.cumsum(starts) - 1, signs[order]).astype(np.int64)


def _right_entries(alignments: Alignments) -> I64:
    edits = alignments.edits
    right = np.zeros(alignments.reference.offsets[-1], np.int64)
    right[edits.reference[(edits.kinds == CORRECT) & (edits.reference != ABSENT)]] = 1
    return right


def _error_places(alignments: Alignments, right_before: I64) -> I64:
    """For each error, how many words before it both systems have right. The start of an utterance counts as two."""
    edits = alignments.edits
    errors = np.flatnonzero(edits.kinds)
    utterances = np.searchsorted(edits.offsets, errors, "right") - 1
    passed = np.maximum(
        np.maximum.accumulate(edits.reference)[errors] + 1, alignments.reference.offsets[utterances]
    )
    return np.asarray(right_before[passed] + _WORDS_BETWEEN_SEGMENTS * utterances)


def _z_statistic(differences: I64) -> float:
    if len(differences) < 2 or not differences.any():
        return 0.0
    mean, spread = float(differences.mean()), float(differences.std(ddof=1))
    if spread == 0:  # all segments agree, so take the spread that chance alone would give
        spread = abs(mean)
    return mean / spread * math.sqrt(len(differences))


def _sign_test(wins: int, losses: int) -> float:
    """The exact chance that a fair coin splits at least so unevenly."""
    tosses = wins + losses
    scale = math.lgamma(tosses + 1) - tosses * math.log(2)
    ways = (
        math.lgamma(heads + 1) + math.lgamma(tosses - heads + 1)
        for heads in range(min(wins, losses) + 1)
    )
    return min(1.0, 2 * math.fsum(math.exp(scale - way) for way in ways))
