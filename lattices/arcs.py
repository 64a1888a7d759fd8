"""The arcs of a lattice as parallel arrays, before they are sorted.

Kernels check no bounds, so arcs from a file or from a user are checked here, in linear time.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import F32, I32, frozen
from ..core.errors import InputError
from ..core.vocabulary import EPSILON

PATH_COLUMNS = ("acoustic", "lm", "other")
"""The cost columns that every lattice has, and that make up the cost of a path."""
DURATIONS = "durations"
"""The name of the column for the cost of phone durations."""
DOUBT = "doubt"
"""The column that sums along a path to the cost of the speech being within its grammar at all."""

_NUMBER_LIMIT = 2**31 - 2
_UNEQUAL_LENGTHS = "the columns of a lattice's arcs differ in length"


class Alignments(NamedTuple):
    """A label for each frame of each arc, such as Kaldi's transition ids.

    Copies of an arc share one run of labels.
    """

    begins: I32
    """Where each arc's labels begin in `labels`."""
    lengths: I32
    """How many labels each arc has."""
    labels: I32

    def of(self, arc: int) -> I32:
        """The labels of the arc with the number `arc`."""
        begin = self.begins[arc]
        return self.labels[begin : begin + self.lengths[arc]]

    def taken(self, arcs: I32) -> "Alignments":
        """The alignments of the arcs whose numbers are in `arcs`, in that order."""
        return Alignments(self.begins.take(arcs), self.lengths.take(arcs), self.labels)


class Arcs(NamedTuple):
    """Arcs in any order, with one entry for each in every array."""

    sources: I32
    targets: I32
    words: I32
    acoustic: F32
    lm: F32
    other: F32
    alignments: Alignments | None = None
    extra_columns: Mapping[str, F32] = MappingProxyType({})
    """Any further costs by name, durations among them."""

    @staticmethod
    def checked(
        sources: ArrayLike,
        targets: ArrayLike,
        words: ArrayLike,
        acoustic: ArrayLike,
        lm: ArrayLike,
        other: ArrayLike,
        alignments: Alignments | None = None,
        extra_columns: Mapping[str, ArrayLike] | None = None,
    ) -> "Arcs":
        """Arrays of one length and the right types. One number stands for a column of costs."""
        count = np.size(sources)
        extras = extra_columns or {}
        return Arcs(
            _checked_numbers(sources, count),
            _checked_numbers(targets, count),
            _checked_numbers(words, count),
            _checked_costs(acoustic, count),
            _checked_costs(lm, count),
            _checked_costs(other, count),
            alignments and _checked_alignments(alignments, count),
            {name: _checked_extra(name, costs, count) for name, costs in extras.items()},
        )

    @property
    def columns(self) -> dict[str, F32]:
        """All cost columns by name."""
        return {"acoustic": self.acoustic, "lm": self.lm, "other": self.other, **self.extra_columns}

    def plus_epsilon(self, source: int, target: int) -> "Arcs":
        """These arcs and one more, which has no word, no cost and no frames."""
        alignments = self.alignments
        if alignments is not None:
            begins = _appended(alignments.begins, 0)
            alignments = Alignments(begins, _appended(alignments.lengths, 0), alignments.labels)
        return Arcs(
            _appended(self.sources, source),
            _appended(self.targets, target),
            _appended(self.words, EPSILON),
            _appended(self.acoustic, 0),
            _appended(self.lm, 0),
            _appended(self.other, 0),
            alignments,
            {name: _appended(costs, 0) for name, costs in self.extra_columns.items()},
        )


def frozen_alignments(alignments: Alignments) -> Alignments:
    """The same alignments in read-only arrays of the type that kernels expect."""
    return Alignments(*(frozen(array, np.int32) for array in alignments))


def checked_column(name: str, costs: ArrayLike, count: int) -> F32:
    """A finite cost for each of `count` arcs, under a name that a column can have."""
    if not isinstance(name, str) or not name:
        raise InputError(f"a cost column's name must be a string that is not empty, not {name!r}")
    with np.errstate(over="ignore"):
        column = np.asarray(costs, np.float32)
    if column.ndim == 0:
        column = np.full(count, column)
    if column.shape != (count,) or not np.isfinite(column).all():
        kind = "duration" if name == DURATIONS else f'"{name}"'
        raise InputError(f"expected a finite {kind} cost for each arc")
    return column


def _checked_extra(name: str, costs: ArrayLike, count: int) -> F32:
    if name in PATH_COLUMNS:
        raise InputError(f'every lattice has a column "{name}", so an extra one needs another name')
    return checked_column(name, costs, count)


def _checked_numbers(values: ArrayLike, count: int) -> I32:
    numbers = np.asarray(values)
    if numbers.shape != (count,):
        raise InputError(_UNEQUAL_LENGTHS)
    are_whole = numbers.dtype.kind in "iu"
    if count and not (are_whole and numbers.min() >= 0 and numbers.max() < _NUMBER_LIMIT):
        raise InputError("nodes and words must be whole numbers from 0 to 2^31")
    return numbers.astype(np.int32, copy=False)


def _checked_costs(values: ArrayLike, count: int) -> F32:
    with np.errstate(over="ignore"):
        costs = np.asarray(values, np.float32)
    if costs.ndim == 0:
        return np.full(count, costs)
    if costs.shape != (count,):
        raise InputError(_UNEQUAL_LENGTHS)
    return costs


def _checked_alignments(given: Alignments, count: int) -> Alignments:
    alignments = frozen_alignments(given)
    begins, lengths, labels = alignments
    if begins.shape != (count,) or lengths.shape != (count,):
        raise InputError(_UNEQUAL_LENGTHS)
    ends = begins.astype(np.int64) + lengths
    if ((begins < 0) | (lengths < 0) | (ends > len(labels))).any():
        raise InputError("an arc's alignment lies outside the labels")
    return alignments


def _appended(array: NDArray[Any], value: int) -> NDArray[Any]:
    return np.append(array, array.dtype.type(value))
