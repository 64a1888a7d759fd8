"""Whether one system is really better than another on the same utterances.

The tests are those of NIST's sc_stats: matched pairs of sentence segments (MAPSSWE), and McNemar's.
Both take time linear in the words, from alignments that are already made.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import I64, Bools
from ...core.edit_distance import ABSENT, CORRECT
from ...core.errors import InputError
from ..tables import Table
from .alignment import Alignments
from .bootstrap import rate_interval
from .counts import finite
from .results import Score, counts_table, rate_name

_WORDS_BETWEEN_SEGMENTS = 2
_SIGNIFICANCE_LEVEL = 0.05


@dataclass(frozen=True)
class Comparison:
    """A second system beside a first.

    A difference below 0 is in the second's favour. The tests are two-sided.
    """

    difference: float
    """Between the error rates, in points."""
    interval: tuple[float, float]
    """The 95% confidence interval of the difference, by a bootstrap over utterances."""
    segments: int
    """The stretches in which either system errs, parted by two words that both have right."""
    z: float
    """The mean difference in a segment's errors, over its standard error."""
    matched_pairs_p: float
    """The p-value of `z`."""
    mcnemar_p: float
    """The p-value on the utterances that only one of the two has wholly right."""
    mended: tuple[str, ...] = field(repr=False)
    """The utterances in which the second system makes fewer errors, the largest change first."""
    broken: tuple[str, ...] = field(repr=False)
    """Those in which it makes more."""

    def figures(self) -> dict[str, object]:
        """The fields as JSON values, with null for a number that is not finite."""
        figures = dict(vars(self))
        for name, value in vars(self).items():
            if isinstance(value, float):
                figures[name] = finite(value)
        figures["interval"] = list(map(finite, self.interval))
        return figures


def compare(first: Score, second: Score) -> Comparison:
    """Test whether two systems differ by more than chance.

    Args:
        first: The baseline's score.
        second: The other system's, against the same reference and with the same options.

    Returns:
        The difference of the error rates, its confidence interval and two significance tests.

    >>> from relattice import eval
    >>> reference = ["the cat sat", "on the mat"]
    >>> first = eval.score(reference, ["the hat sat", "on a mat"])
    >>> second = eval.score(reference, ["the cat sat", "on a mat"])
    >>> comparison = eval.compare(first, second)
    >>> round(comparison.difference, 1), comparison.mended
    (-16.7, ('1',))
    """
    if not comparable(first, second):
        raise InputError(
            "systems can be compared only on the same utterances, scored in the same way"
        )
    before = first.utterance_errors
    after = second.utterance_errors
    change = after - before
    only_first_right = int(np.count_nonzero((before == 0) & (after > 0)))
    only_second_right = int(np.count_nonzero((before > 0) & (after == 0)))
    differences = _segment_differences(first._alignments, second._alignments)
    z = _z_statistic(differences)
    return Comparison(
        difference=second.wer - first.wer,
        interval=rate_interval(change, first._alignments.reference_lengths),
        segments=len(differences),
        z=z,
        matched_pairs_p=math.erfc(abs(z) / math.sqrt(2)),
        mcnemar_p=_sign_test(only_first_right, only_second_right),
        mended=tuple(first.ids[place] for place in _negative_places(change)),
        broken=tuple(first.ids[place] for place in _negative_places(-change)),
    )


def comparable(first: Score, second: Score) -> bool:
    """Whether the two have the same utterances, cut into the same numbers of words."""
    first_offsets = first._alignments.reference.offsets
    second_offsets = second._alignments.reference.offsets
    return first.ids == second.ids and np.array_equal(first_offsets, second_offsets)


def against_first(systems: Mapping[str, Score]) -> dict[str, Comparison]:
    """Each later system, compared with the first."""
    (_, first), *others = systems.items()
    return {name: compare(first, other) for name, other in others}


def systems_table(systems: Mapping[str, Score]) -> Table:
    """The counts of each system, with the confidence interval of its error rate."""
    unit = next(iter(systems.values())).unit
    counts = counts_table("system", list(systems.items()), unit)
    rows = []
    for row, score in zip(counts.rows, systems.values(), strict=True):
        low, high = score.interval
        rows.append([*row[:-1], f"{low:.2f} to {high:.2f}", row[-1]])
    return Table([*counts.columns[:-1], "95% interval", counts.columns[-1]], rows)


def groups_table(
    systems: Mapping[str, Score], groups: str | Mapping[str, str], heading: str
) -> Table:
    """The error rate of each system in each group. A single system gets all its counts."""
    tables = [score.table(groups, heading) for score in systems.values()]
    if len(tables) == 1:
        return tables[0]
    rates_by_system = [{row[0]: row[-2] for row in table.rows} for table in tables]
    rows = []
    for group, utterances, words, *_ in tables[0].rows:
        rates = [rates_by_group.get(group, "") for rates_by_group in rates_by_system]
        rows.append([group, utterances, words, *rates])
    return Table([*tables[0].columns[:3], *systems], rows)


def comparisons_table(comparisons: Mapping[str, Comparison], baseline: str, unit: str) -> Table:
    """A row for each system that was compared with the baseline."""
    columns = [
        f"against {baseline}",
        f"{rate_name(unit)} change",
        "95% interval",
        "matched pairs p",
        "McNemar p",
        "mended",
        "broken",
        "verdict",
    ]
    rows = [[name, *_comparison_cells(comparison)] for name, comparison in comparisons.items()]
    note = (
        "Mended and broken utterances have fewer and more errors. "
        "The verdict is the matched-pairs test's, at 5%."
    )
    return Table(columns, rows, [note])


def _comparison_cells(comparison: Comparison) -> list[str]:
    low, high = comparison.interval
    return [
        f"{comparison.difference:+.2f}",
        f"{low:+.2f} to {high:+.2f}",
        _p_value_cell(comparison.matched_pairs_p),
        _p_value_cell(comparison.mcnemar_p),
        str(len(comparison.mended)),
        str(len(comparison.broken)),
        _verdict(comparison),
    ]


def _p_value_cell(p: float) -> str:
    return f"{p:.3f}" if p >= 0.001 else "<0.001"


def _verdict(comparison: Comparison) -> str:
    if comparison.matched_pairs_p >= _SIGNIFICANCE_LEVEL:
        return "no clear difference"
    return "better" if comparison.z < 0 else "worse"


def _negative_places(values: I64) -> I64:
    """Where the values below 0 are, the lowest first."""
    return np.argsort(values, kind="stable")[: np.count_nonzero(values < 0)]


def _segment_differences(first: Alignments, second: Alignments) -> I64:
    """For each segment, the second system's errors less the first's."""
    both_right = _right_entries(first) & _right_entries(second)
    right_before = np.append(0, np.cumsum(both_right))
    first_places = _error_places(first, right_before)
    second_places = _error_places(second, right_before)
    places = np.concatenate([first_places, second_places])
    signs = np.repeat([-1, 1], [len(first_places), len(second_places)])
    order = np.argsort(places, kind="stable")
    distances = np.diff(places[order], prepend=-_WORDS_BETWEEN_SEGMENTS)
    segments = np.cumsum(distances >= _WORDS_BETWEEN_SEGMENTS) - 1
    return np.bincount(segments, signs[order]).astype(np.int64)


def _right_entries(alignments: Alignments) -> Bools:
    """For each entry of the reference, whether the system has it right."""
    edits = alignments.edits
    is_right = np.zeros(alignments.reference.offsets[-1], bool)
    is_right[edits.reference[(edits.kinds == CORRECT) & (edits.reference != ABSENT)]] = True
    return is_right


def _error_places(alignments: Alignments, right_before: I64) -> I64:
    """For each error, how many words before it both systems have right.

    The start of an utterance counts as two such words, so that no segment crosses it.
    """
    errors = np.flatnonzero(alignments.edits.kinds)
    utterances = alignments.utterances_at(errors)
    latest_entries = np.maximum.accumulate(alignments.edits.reference)[errors]
    entries_passed = np.maximum(latest_entries + 1, alignments.reference.offsets[utterances])
    return np.asarray(right_before[entries_passed] + _WORDS_BETWEEN_SEGMENTS * utterances)


def _z_statistic(differences: I64) -> float:
    if len(differences) < 2 or not differences.any():
        return 0.0
    mean = float(differences.mean())
    deviation = float(differences.std(ddof=1))
    if deviation == 0:  # all segments agree, so take the spread that chance alone would give
        deviation = abs(mean)
    return mean / deviation * math.sqrt(len(differences))


def _sign_test(wins: int, losses: int) -> float:
    """The exact probability that a fair coin splits at least so unevenly."""
    tosses = wins + losses
    log_scale = math.lgamma(tosses + 1) - tosses * math.log(2)

    def probability(heads: int) -> float:
        log_factorials = math.lgamma(heads + 1) + math.lgamma(tosses - heads + 1)
        return math.exp(log_scale - log_factorials)

    one_tail = math.fsum(map(probability, range(min(wins, losses) + 1)))
    return min(1.0, 2 * one_tail)
