"""Edit distance between word networks, with sclite's arithmetic and its way of breaking ties.

Time is the product of the two lengths. The table holds only costs, so that filling it is mostly
vector work, and the backtrace is worked out from them. A pair too long for one table is filled
twice, in blocks of rows, in memory that grows with the square root of its rows.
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

# The kinds of step in an alignment.
CORRECT = 0
SUBSTITUTION = 1
DELETION = 2
INSERTION = 3

# The keys of the entries that are not words. NOTHING is epsilon: sclite's "@".
NOTHING = -1
BRANCH = -2
JOIN = -3

ABSENT = -1
"""In a deletion or an insertion, the entry of the side that has the gap."""

LARGEST_TABLE = 1 << 23
"""A pair with more cells than this is aligned in blocks of rows."""
_LARGEST_BLOCK = 1 << 29
_MAX_CELLS = 25 * 10**10
_CELLS_IN_A_BATCH = 1 << 23
_CELLS_WORTH_STARTING_NUMBA = 1 << 20
_COLUMNS_IN_A_CHUNK = 64


class Networks(NamedTuple):
    """Word sequences that may hold alternatives, end to end.

    A word, or NOTHING, follows the entry before it. A BRANCH starts again after the entry `link`
    places back. A JOIN ends the two paths that lead through that entry and through the one before;
    the first wins a tie.
    """

    offsets: I64
    keys: I32
    """A number for each word, or NOTHING, BRANCH or JOIN."""
    gaps: F32
    """The cost of deleting or inserting the entry."""
    links: I32
    """For a BRANCH or a JOIN, how far back its other entry is. For the rest, 0."""


class Matching(NamedTuple):
    """What pairing two words costs: nothing if they match, and else `substitution`.

    Words match if their keys are equal, or if the reference's key lists the other as equivalent.
    """

    substitution: F32
    """One number: in an array, it has 32 bits for numba and is a plain float for Python."""
    wins_ties: bool
    """Whether pairing wins a tie with a gap, as in sclite, or loses it, as in Kaldi."""
    equivalent_offsets: I64
    """For each key of a reference word, its row of `equivalents`."""
    equivalents: I32


class Edits(NamedTuple):
    """The steps of each alignment, end to end. Each names its two entries, or ABSENT for a gap."""

    offsets: I64
    kinds: U8
    reference: I32
    hypothesis: I32


class _Span(NamedTuple):
    """The entries that a table's rows and columns stand for. Row 0 and column 0 precede them."""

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
    """Align each reference with the hypothesis in the same place.

    Unless `interpreted` decides, small inputs run as plain Python and do not wait for numba.
    """
    cells = (np.diff(reference.offsets) + 1) * (np.diff(hypothesis.offsets) + 1)
    if interpreted is None:
        interpreted = is_better_interpreted(int(cells.sum()))

    def align_batch(bounds: tuple[int, int]) -> Edits:
        """The steps of a run of pairs, with each pair's number of steps in place of offsets."""
        first, last = bounds
        edits = _blank_edits(reference, hypothesis, first, last)
        largest = int(cells[first:last].max(initial=1))
        if largest > LARGEST_TABLE:
            _align_long(reference, hypothesis, matching, first, edits)
        else:
            table = np.empty(largest, np.float32)
            arguments = (reference, hypothesis, matching, first, table, edits)
            if interpreted:
                _align_each.interpreted(*as_memory_views(arguments))
            else:
                _align_each(*arguments)
        used = slice(edits.offsets[0], None)
        lengths = np.diff(edits.offsets)
        return Edits(lengths, edits.kinds[used], edits.reference[used], edits.hypothesis[used])

    parts = parallel_map(align_batch, _batches(cells), 1 if interpreted else jobs)
    lengths, *columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Edits(offsets_of(lengths), *columns)


def is_better_interpreted(cells: int) -> bool:
    """Whether plain Python fills so many cells sooner than numba starts."""
    return cells < _CELLS_WORTH_STARTING_NUMBA and "numba" not in sys.modules


def as_memory_views(value: Any) -> Any:
    """Arrays, also in tuples, as memory views, which plain Python indexes several times faster."""
    if isinstance(value, tuple):
        make_tuple = getattr(value, "_make", tuple)
        return make_tuple(map(as_memory_views, value))
    return value.data if isinstance(value, np.ndarray) else value


def too_large(reference: Networks, hypothesis: Networks) -> int | None:
    """The first pair that would take many minutes, or more than 2 GB."""
    rows = np.diff(reference.offsets)
    columns = np.diff(hypothesis.offsets)
    for pair in np.flatnonzero(rows * columns > _LARGEST_BLOCK).tolist():
        top, bottom = reference.offsets[pair : pair + 2].tolist()
        tallest_block = np.diff(_block_bounds(reference.links, top, bottom)).max()
        is_too_slow = rows[pair] * columns[pair] > _MAX_CELLS
        if is_too_slow or tallest_block * columns[pair] > _LARGEST_BLOCK:
            return int(pair)
    return None


def _batches(cells: I64) -> Iterator[tuple[int, int]]:
    """Runs of pairs of about equal work, with each long pair alone."""
    if not len(cells):
        return iter([(0, 0)])
    long_pairs = np.flatnonzero(cells > LARGEST_TABLE)
    batch_numbers = np.cumsum(cells) // _CELLS_IN_A_BATCH
    batch_starts = np.flatnonzero(np.diff(batch_numbers)) + 1
    inner_bounds = np.concatenate([long_pairs, long_pairs + 1, batch_starts])
    return pairwise(sorted({0, len(cells), *inner_bounds.tolist()}))


def _blank_edits(reference: Networks, hypothesis: Networks, first: int, last: int) -> Edits:
    """Room for the steps of these pairs. They are found last to first, so it fills from its end."""
    room = sum(int(side.offsets[last] - side.offsets[first]) for side in (reference, hypothesis))
    return Edits(
        offsets=np.full(last - first + 1, room, np.int64),
        kinds=np.empty(room, np.uint8),
        reference=np.empty(room, np.int32),
        hypothesis=np.empty(room, np.int32),
    )


def _align_long(
    reference: Networks, hypothesis: Networks, matching: Matching, pair: int, edits: Edits
) -> None:
    """Align one pair in blocks of rows.

    The way down keeps only the first row of each block, as a checkpoint. The way back fills each
    block again from its checkpoint, but only the columns that the best path can pass through.
    """
    top, bottom = reference.offsets[pair : pair + 2].tolist()
    left, right = hypothesis.offsets[pair : pair + 2].tolist()
    blocks = list(pairwise(_block_bounds(reference.links, top, bottom)))
    width = right - left + 1
    tallest_block = max(end - start for start, end in blocks)
    table = np.empty((tallest_block + 1) * width, np.float32)

    _fill_first_row(hypothesis, _Span(top, top, left, right), table)
    checkpoints = [table[:width].copy()]
    for start, end in blocks:
        _fill(reference, hypothesis, matching, _Span(start, end, left, right), table)
        last_row = table[(end - start) * width :][:width].copy()
        checkpoints.append(last_row)
        table[:width] = last_row

    least_gap = 0.0  # alternatives let a path cross columns for nothing
    if not hypothesis.links[left:right].any():
        least_gap = float(hypothesis.gaps[left:right].min(initial=1e9))
    for start, end in reversed(blocks):
        cost = checkpoints.pop()[right - left]
        first_row = checkpoints[-1][: right - left + 1]
        is_top = start == top
        skipped = 0 if is_top else _columns_out_of_reach(first_row, end - start, least_gap, cost)
        span = _Span(start, end, left + skipped, right)
        table[: len(first_row) - skipped] = first_row[skipped:]
        _fill(reference, hypothesis, matching, span, table)
        right, edits.offsets[0] = _backtrace(
            reference, hypothesis, matching, span, is_top, table, edits, edits.offsets[0]
        )


def _columns_out_of_reach(first_row: F32, rows: int, least_gap: float, cost: float) -> int:
    """How many of the first cells are too far left to reach the block's last cell at its cost."""
    if not least_gap:
        return 0
    columns_to_go = np.arange(len(first_row))[::-1]
    fewest_insertions = np.maximum(columns_to_go - rows, 0)
    rounding_allowance = 1
    within_reach = first_row + least_gap * fewest_insertions <= cost + rounding_allowance
    return int(np.argmax(within_reach))


def _block_bounds(links: I32, top: int, bottom: int) -> list[int]:
    """Where blocks start and end. No link of a block may reach above the row before it."""
    entries = np.arange(top, bottom)
    predecessors = entries - np.maximum(links[top:bottom], 1)
    furthest_back = np.minimum.accumulate(predecessors[::-1])[::-1]
    possible_starts = entries[furthest_back == entries - 1]
    height = math.isqrt(bottom - top) + 1
    return [top, *possible_starts[height::height].tolist(), bottom]


@kernel(allocates=False)
def _align_each(
    reference: Networks,
    hypothesis: Networks,
    matching: Matching,
    first: int,
    table: F32,
    edits: Edits,
) -> None:
    """Align a run of pairs, last to first, reusing one table."""
    for pair in range(len(edits.offsets) - 2, -1, -1):
        rows = reference.offsets[first + pair :]
        columns = hypothesis.offsets[first + pair :]
        span = _Span(rows[0], rows[1], columns[0], columns[1])
        _fill_first_row(hypothesis, span, table)
        _fill(reference, hypothesis, matching, span, table)
        end = edits.offsets[pair + 1]
        _, start = _backtrace(reference, hypothesis, matching, span, True, table, edits, end)
        edits.offsets[pair] = start


@kernel(allocates=False)
def _fill_first_row(hypothesis: Networks, span: _Span, table: F32) -> None:
    """Before any reference word, only insertions are possible."""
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
        above = table[start - width : start]
        row = table[start : start + width]
        key = reference.keys[entry]
        if reference.links[entry]:
            linked = table[start - reference.links[entry] * width :]
            _take_cheaper(linked, above if key == JOIN else linked, row)
        else:
            _pair_or_delete(key, reference.gaps[entry], keys, matching, above, row)
            _insert(hypothesis, span, row)


@step
def _take_cheaper(first: F32, second: F32, row: F32) -> None:
    for column in range(len(row)):
        row[column] = min(first[column], second[column])


@step
def _pair_or_delete(
    key: int, gap: float, keys: I32, matching: Matching, above: F32, row: F32
) -> None:
    """The two moves from the row above. No cell depends on its neighbour, so they vectorise."""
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
    for index in range(matching.equivalent_offsets[key], matching.equivalent_offsets[key + 1]):
        for column in range(len(keys)):
            if keys[column] == matching.equivalents[index]:
                row[column + 1] = min(row[column + 1], above[column])


@step
def _insert(hypothesis: Networks, span: _Span, row: F32) -> None:
    """The moves along a row.

    Each waits for the one before, so they cannot be vectorised. But they seldom lower a cost, so a
    vectorised test skips most chunks of columns.
    """
    for start in range(span.left, span.right, _COLUMNS_IN_A_CHUNK):
        stop = min(start + _COLUMNS_IN_A_CHUNK, span.right)
        gaps = hypothesis.gaps[start:stop]
        links = hypothesis.links[start:stop]
        cells = row[start - span.left :]
        if stop - start == _COLUMNS_IN_A_CHUNK and not _may_change(cells, gaps, links):
            continue
        for column in range(len(gaps)):
            if links[column]:
                linked = row[start - span.left + column + 1 - links[column]]
                if hypothesis.keys[start + column] == JOIN:
                    linked = min(linked, cells[column])
                cells[column + 1] = linked
            elif cells[column] + gaps[column] < cells[column + 1]:
                cells[column + 1] = cells[column] + gaps[column]


@step
def _may_change(cells: F32, gaps: F32, links: I32) -> bool:
    """Whether a chunk has an alternation or a useful insertion. It has no branch, to vectorise."""
    found = False
    for column in range(_COLUMNS_IN_A_CHUNK):
        found |= cells[column] + gaps[column] < cells[column + 1]
        found |= links[column] != 0
    return found


@kernel(allocates=False)
def _backtrace(
    reference: Networks,
    hypothesis: Networks,
    matching: Matching,
    span: _Span,
    to_corner: bool,
    table: F32,
    edits: Edits,
    place: int,
) -> tuple[int, int]:
    """Walk from the last cell to the first row, or on to its corner, writing steps before `place`.

    Returns the end of the hypothesis entries that are left, and the place of the earliest step.
    """
    row = span.bottom - span.top
    column = span.right - span.left
    width = column + 1
    while row or (column and to_corner):
        cell = row * width + column
        ref_entry = span.top + row - 1
        hyp_entry = span.left + column - 1
        if row and reference.links[ref_entry]:
            row -= _distance_back(reference, ref_entry, table, cell, width)
            continue
        if column and hypothesis.links[hyp_entry]:
            column -= _distance_back(hypothesis, hyp_entry, table, cell, 1)
            continue
        kind = DELETION if row else INSERTION
        if row and column:
            kind = _last_move(
                reference, hypothesis, matching, ref_entry, hyp_entry, table, cell, width
            )
        if kind != INSERTION:
            row -= 1
        if kind != DELETION:
            column -= 1
        key = hypothesis.keys[hyp_entry] if kind == INSERTION else reference.keys[ref_entry]
        if key != NOTHING:
            place -= 1
            edits.kinds[place] = kind
            edits.reference[place] = ABSENT if kind == INSERTION else ref_entry
            edits.hypothesis[place] = ABSENT if kind == DELETION else hyp_entry
    return span.left + column, place


@step
def _distance_back(network: Networks, entry: int, table: F32, cell: int, stride: int) -> int:
    """From a BRANCH or a JOIN, how many entries back the best path came from."""
    link = network.links[entry]
    if network.keys[entry] == BRANCH or table[cell - link * stride] <= table[cell - stride]:
        return link  # type: ignore[no-any-return]
    return 1


@step
def _last_move(
    reference: Networks,
    hypothesis: Networks,
    matching: Matching,
    ref_entry: int,
    hyp_entry: int,
    table: F32,
    cell: int,
    width: int,
) -> int:
    """The move that gave a cell its cost. Sums are rounded to 32 bits, as sclite's are."""
    deleted = np.float32(table[cell - width] + reference.gaps[ref_entry])
    inserted = np.float32(table[cell - 1] + hypothesis.gaps[hyp_entry])
    key = reference.keys[ref_entry]
    hyp_key = hypothesis.keys[hyp_entry]
    if key != NOTHING and hyp_key != NOTHING:
        is_match = key == hyp_key
        for index in range(matching.equivalent_offsets[key], matching.equivalent_offsets[key + 1]):
            is_match |= matching.equivalents[index] == hyp_key
        pairing_cost = 0.0 if is_match else matching.substitution[0]
        paired = np.float32(table[cell - width - 1] + pairing_cost)
        gapped = min(deleted, inserted)
        if paired < gapped or (matching.wins_ties and paired == gapped):
            return CORRECT if is_match else SUBSTITUTION
    return DELETION if deleted < inserted else INSERTION
