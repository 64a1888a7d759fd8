"""The cheapest edits from one word network to another, with sclite's arithmetic and its way of breaking ties.

Time is the product of the two lengths. The table holds only costs, so that filling it is mostly vector work, and
the way back is worked out from them. A pair too long for one table is filled twice, in blocks of rows, in memory
that grows with the square root of its rows.
"""

import math
import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .arrays import F32, I32, I64, U8, offsets_of
from .runtime.jobs import parallel_map
from .runtime.kernels import kernel, step

CORRECT, SUBSTITUTION, DELETION, INSERTION = range(4)
NOTHING, BRANCH, JOIN = -1, -2, -3
ABSENT = -1

LARGEST_TABLE = 1 << 23
_LARGEST_BLOCK = 1 << 29
_MOST_CELLS = 25 * 10**10
_STRETCH = 64
_CELLS_IN_A_BATCH = 1 << 23
_CELLS_WORTH_STARTING_NUMBA = 1 << 20


class Networks(NamedTuple):
    """Word sequences that may hold alternatives, end to end.

    A word, or NOTHING, follows the entry before it. A BRANCH starts again after the entry `link` places back.
    A JOIN ends the two ways that lead through that entry and through the one before; the first wins a tie.
    """

    offsets: I64
    keys: I32
    """A number for each word, or NOTHING, BRANCH or JOIN."""
    gaps: F32
    """The cost of deleting or inserting the entry."""
    links: I32
    """0, but for a BRANCH or a JOIN."""


class Matching(NamedTuple):
    """What pairing two words costs: nothing if their keys are equal or akin, else `substitution`."""

    substitution: F32
    """One number: in an array, it has 32 bits for numba and is a plain float for Python."""
    wins_ties: bool
    """Whether pairing wins a tie with a gap, as in sclite, or loses it, as in Kaldi."""
    akin_offsets: I64
    """For each key of a reference word, its row of `akin`."""
    akin: I32


class Edits(NamedTuple):
    """The steps of each alignment, end to end. Each names its two entries, or ABSENT for the side with the gap."""

    offsets: I64
    kinds: U8
    reference: I32
    hypothesis: I32


class _Span(NamedTuple):
    """The entries that a table's rows and columns stand for. Row 0 and column 0 come before them."""

    top: int
    bottom: int
    left: int
    right: int


def align(
    reference: Networks,
    hypothesis: Networks,
    matching: Matching,
    jobs: int | None = None,
    *,
    interpreted: bool | None = None,
) -> Edits:
    """Align each reference with the hypothesis in the same place. Small inputs do not wait for numba."""
    cells = (np.diff(reference.offsets) + 1) * (np.diff(hypothesis.offsets) + 1)
    if interpreted is None:
        interpreted = cells.sum() < _CELLS_WORTH_STARTING_NUMBA and "numba" not in sys.modules

    def align_batch(bounds: tuple[int, int]) -> Edits:
        first, last = bounds
        edits = _blank_edits(reference, hypothesis, first, last)
        largest = int(cells[first:last].max(initial=1))
        if largest > LARGEST_TABLE:
            _align_long(reference, hypothesis, matching, first, edits)
        else:
            arguments = (
                reference,
                hypothesis,
                matching,
                first,
                np.empty(largest, np.float32),
                edits,
            )
            _align_each.interpreted(*_unboxed(arguments)) if interpreted else _align_each(
                *arguments
            )
        used = slice(edits.offsets[0], None)
        return Edits(
            np.diff(edits.offsets), edits.kinds[used], edits.reference[used], edits.hypothesis[used]
        )

    parts = parallel_map(align_batch, _batches(cells), 1 if interpreted else jobs)
    lengths, *columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Edits(offsets_of(lengths), *columns)


def too_large(reference: Networks, hypothesis: Networks) -> int | None:
    """The first pair that would take many minutes, or more than 2 GB."""
    rows, columns = np.diff(reference.offsets), np.diff(hypothesis.offsets)
    for pair in np.flatnonzero(rows * columns > _LARGEST_BLOCK).tolist():
        block = np.diff(
            _block_bounds(reference.links, *reference.offsets[pair : pair + 2].tolist())
        ).max()
        if rows[pair] * columns[pair] > _MOST_CELLS or block * columns[pair] > _LARGEST_BLOCK:
            return int(pair)
    return None


def _batches(cells: I64) -> Iterator[tuple[int, int]]:
    """Runs of pairs, with each long pair alone."""
    long = np.flatnonzero(cells > LARGEST_TABLE)
    full = np.flatnonzero(np.diff(np.cumsum(cells) // _CELLS_IN_A_BATCH)) + 1
    bounds = sorted({0, len(cells), *long.tolist(), *(long + 1).tolist(), *full.tolist()})
    return pairwise(bounds if len(cells) else [0, 0])


def _blank_edits(reference: Networks, hypothesis: Networks, first: int, last: int) -> Edits:
    """Room for the steps of these pairs. They are found last to first, so it fills from its end."""
    room = sum(int(side.offsets[last] - side.offsets[first]) for side in (reference, hypothesis))
    offsets = np.full(last - first + 1, room, np.int64)
    return Edits(
        offsets, np.empty(room, np.uint8), np.empty(room, np.int32), np.empty(room, np.int32)
    )


def _unboxed(value: Any) -> Any:
    """Arrays as memory views, which plain Python indexes several times faster."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_unboxed, value))
    return value.data if isinstance(value, np.ndarray) else value


def _align_long(
    reference: Networks, hypothesis: Networks, matching: Matching, pair: int, edits: Edits
) -> None:
    """Go down keeping only the first row of each block, then fill what matters of each again on the way back."""
    top, bottom = reference.offsets[pair : pair + 2].tolist()
    left, right = hypothesis.offsets[pair : pair + 2].tolist()
    blocks = list(pairwise(_block_bounds(reference.links, top, bottom)))
    width = right - left + 1
    table = np.empty((max(end - start for start, end in blocks) + 1) * width, np.float32)
    _fill_first_row(hypothesis, _Span(top, top, left, right), table)
    kept = [table[:width].copy()]
    for start, end in blocks:
        _fill(reference, hypothesis, matching, _Span(start, end, left, right), table)
        kept.append(table[(end - start) * width :][:width].copy())
        table[:width] = kept[-1]
    least_gap = (
        0.0
        if hypothesis.links[left:right].any()
        else float(hypothesis.gaps[left:right].min(initial=1e9))
    )
    for start, end in reversed(blocks):
        cost, first_row = kept.pop()[right - left], kept[-1][: right - left + 1]
        skipped = (
            0 if start == top else _columns_out_of_reach(first_row, end - start, least_gap, cost)
        )
        span = _Span(start, end, left + skipped, right)
        table[: len(first_row) - skipped] = first_row[skipped:]
        _fill(reference, hypothesis, matching, span, table)
        right, edits.offsets[0] = _trace(
            reference, hypothesis, matching, span, start == top, table, edits, edits.offsets[0]
        )


def _columns_out_of_reach(first_row: F32, rows: int, least_gap: float, cost: float) -> int:
    """How many of the first cells are too far left to reach the block's last cell at its known cost."""
    insertions = np.maximum(np.arange(len(first_row))[::-1] - rows, 0)
    return (
        int(np.argmax(first_row + least_gap * insertions <= cost + 1)) if least_gap else 0
    )  # 1 is for rounding


def _block_bounds(links: I32, top: int, bottom: int) -> list[int]:
    """Entries at which a block may start, since no link from there on reaches above the row before it."""
    entries = np.arange(top, bottom)
    furthest_back = np.minimum.accumulate((entries - np.maximum(links[top:bottom], 1))[::-1])[::-1]
    possible = entries[furthest_back == entries - 1]
    return [top, *possible[:: math.isqrt(bottom - top) + 1][1:].tolist(), bottom]


@kernel(allocates=False)
def _align_each(
    reference: Networks,
    hypothesis: Networks,
    matching: Matching,
    first: int,
    table: F32,
    edits: Edits,
) -> None:
    for pair in range(len(edits.offsets) - 2, -1, -1):
        rows, columns = reference.offsets[first + pair :], hypothesis.offsets[first + pair :]
        span = _Span(rows[0], rows[1], columns[0], columns[1])
        _fill_first_row(hypothesis, span, table)
        _fill(reference, hypothesis, matching, span, table)
        _, start = _trace(
            reference, hypothesis, matching, span, True, table, edits, edits.offsets[pair + 1]
        )
        edits.offsets[pair] = start


@kernel(allocates=False)
def _fill_first_row(hypothesis: Networks, span: _Span, table: F32) -> None:
    row = table[: span.right - span.left + 1]
    for column in range(len(row)):
        row[column] = np.inf if column else 0.0
    _insert(hypothesis, span, row)


@kernel(allocates=False)
def _fill(
    reference: Networks, hypothesis: Networks, matching: Matching, span: _Span, table: F32
) -> None:
    """Fill the rows below the first."""
    width = span.right - span.left + 1
    keys = hypothesis.keys[span.left : span.right]
    for entry in range(span.top, span.bottom):
        start = (entry - span.top + 1) * width
        above, row = table[start - width : start], table[start : start + width]
        if reference.links[entry]:
            linked = table[start - reference.links[entry] * width :]
            _take_cheaper(linked, above if reference.keys[entry] == JOIN else linked, row)
        else:
            _pair_or_delete(
                reference.keys[entry], reference.gaps[entry], keys, matching, above, row
            )
            _insert(hypothesis, span, row)


@step
def _take_cheaper(first: F32, second: F32, row: F32) -> None:
    for column in range(len(row)):
        row[column] = min(first[column], second[column])


@step
def _pair_or_delete(
    key: int, gap: float, keys: I32, matching: Matching, above: F32, row: F32
) -> None:
    """The two moves from the row above. No cell depends on its neighbour, so these loops become vector code."""
    row[0] = above[0] + gap
    if key == NOTHING:
        for column in range(len(row)):
            row[column] = above[column] + gap
        return
    substitution = matching.substitution[0]
    for column in range(len(keys)):
        paired = above[column] if keys[column] == key else above[column] + substitution
        deleted = above[column + 1] + gap
        row[column + 1] = paired if paired < deleted else deleted
    for index in range(matching.akin_offsets[key], matching.akin_offsets[key + 1]):
        for column in range(len(keys)):
            if keys[column] == matching.akin[index]:
                row[column + 1] = min(row[column + 1], above[column])


@step
def _insert(hypothesis: Networks, span: _Span, row: F32) -> None:
    """The moves along a row. Each waits for the one before, but they seldom help, so most stretches are skipped."""
    for start in range(span.left, span.right, _STRETCH):
        stop = min(start + _STRETCH, span.right)
        gaps, links, cells = (
            hypothesis.gaps[start:stop],
            hypothesis.links[start:stop],
            row[start - span.left :],
        )
        if stop - start == _STRETCH and not _may_change(cells, gaps, links):
            continue
        for column in range(len(gaps)):
            if links[column]:
                linked = row[start - span.left + column + 1 - links[column]]
                cells[column + 1] = (
                    min(linked, cells[column])
                    if hypothesis.keys[start + column] == JOIN
                    else linked
                )
            elif cells[column] + gaps[column] < cells[column + 1]:
                cells[column + 1] = cells[column] + gaps[column]


@step
def _may_change(cells: F32, gaps: F32, links: I32) -> bool:
    found = False
    for column in range(_STRETCH):
        found |= (cells[column] + gaps[column] < cells[column + 1]) | (links[column] != 0)
    return found


@kernel(allocates=False)
def _trace(
    reference: Networks,
    hypothesis: Networks,
    matching: Matching,
    span: _Span,
    to_corner: bool,
    table: F32,
    edits: Edits,
    place: int,
) -> tuple[int, int]:
    """Walk from the last cell to the first row, or on to its corner, and write the steps before `place`.

    Returns the end of the hypothesis entries that are left, and the place of the earliest step.
    """
    row, column = span.bottom - span.top, span.right - span.left
    width = column + 1
    while row or (column and to_corner):
        cell = row * width + column
        said, heard = span.top + row - 1, span.left + column - 1
        if row and reference.links[said]:
            row -= _way_back(reference, said, table, cell, width)
        elif column and hypothesis.links[heard]:
            column -= _way_back(hypothesis, heard, table, cell, 1)
        else:
            kind = DELETION if row else INSERTION
            if row and column:
                kind = _last_move(reference, hypothesis, matching, said, heard, table, cell, width)
            row -= kind != INSERTION
            column -= kind != DELETION
            if (hypothesis.keys[heard] if kind == INSERTION else reference.keys[said]) != NOTHING:
                place -= 1
                edits.kinds[place] = kind
                edits.reference[place] = ABSENT if kind == INSERTION else said
                edits.hypothesis[place] = ABSENT if kind == DELETION else heard
    return span.left + column, place


@step
def _way_back(network: Networks, entry: int, table: F32, cell: int, stride: int) -> int:
    link = network.links[entry]
    return (
        link
        if network.keys[entry] == BRANCH or table[cell - link * stride] <= table[cell - stride]
        else 1
    )


@step
def _last_move(
    reference: Networks,
    hypothesis: Networks,
    matching: Matching,
    said: int,
    heard: int,
    table: F32,
    cell: int,
    width: int,
) -> int:
    """The move that gave a cell its cost. Sums are rounded to 32 bits, as the table's and sclite's are."""
    deleted = np.float32(table[cell - width] + reference.gaps[said])
    inserted = np.float32(table[cell - 1] + hypothesis.gaps[heard])
    key, other = reference.keys[said], hypothesis.keys[heard]
    if key != NOTHING and other != NOTHING:
        same = key == other
        for index in range(matching.akin_offsets[key], matching.akin_offsets[key + 1]):
            same |= matching.akin[index] == other
        paired = np.float32(table[cell - width - 1] + (0.0 if same else matching.substitution[0]))
        gapped = min(deleted, inserted)
        if paired < gapped or (matching.wins_ties and paired == gapped):
            return CORRECT if same else SUBSTITUTION
    return DELETION if deleted < inserted else INSERTION
