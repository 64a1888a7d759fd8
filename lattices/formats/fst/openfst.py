"""OpenFst's binary form of a graph, in which Kaldi stores lattices and grammars.

After its header a graph is a run of 4-byte cells: for each state a final weight and a 64-bit arc count, and for
each arc two labels, a weight and a target. One kernel reads many graphs at a call, and another writes them.
"""

import struct
from typing import NamedTuple

import numpy as np

from ....core.arrays import F32, F64, I32, I64, U8
from ....core.errors import InputError
from ....core.runtime.kernels import kernel, step

MAGIC = struct.pack("<i", 2125659606)
SIZES = struct.Struct("<Qqqq")
"""The end of a header: properties, start state, states and arcs."""
_SIZES_CELLS = SIZES.size // 4
_SPACE = ord(" ")

WHOLE, CUT_SHORT, OTHER_HEADER, DAMAGED = range(4)


class Layout(NamedTuple):
    """What a weight is made of."""

    costs: int
    """Graph and acoustic, or just one."""
    cells: int
    """For each cost: 2 if it is a double."""
    compact: int
    """1 if a string of alignment labels follows. Otherwise an arc's input label is its alignment."""


LAYOUTS = {
    b"compactlattice44": Layout(2, 1, 1),
    b"compactlattice84": Layout(2, 2, 1),
    b"lattice4": Layout(2, 1, 0),
    b"lattice8": Layout(2, 2, 0),
    b"standard": Layout(1, 1, 0),
    b"log": Layout(1, 1, 0),
}


class Columns(NamedTuple):
    """Arcs as they are stored. A final weight is an epsilon arc into one more node."""

    sources: I32
    targets: I32
    labels: I32
    graph: F32
    acoustic: F32
    begins: I32
    lengths: I32
    alignment: I32
    """Left empty if alignments are not wanted."""


class Graphs(NamedTuple):
    columns: Columns
    starts: I32
    entries: I32
    keys: list[str]
    used: int
    """Bytes."""
    stop: int
    """Why the next graph was not read."""


def signature(arc_type: bytes) -> bytes:
    """The start of a header, up to the sizes."""
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", arc_type))
    return MAGIC + names + struct.pack("<ii", 2, 0)


def read_header(data: bytes | memoryview, place: int) -> tuple[bytes, bytes, int, int]:
    """The kind of graph, the type of arc, the flags, and where the sizes begin. struct.error if it is cut short."""
    graph_type, place = read_string(data, place + len(MAGIC))
    arc_type, place = read_string(data, place)
    if arc_type not in LAYOUTS:
        raise InputError(f'arcs of type "{arc_type[:30].decode(errors="replace")}" cannot be read')
    return graph_type, arc_type, struct.unpack_from("<ii", data, place)[1], place + 8


def read_string(data: bytes | memoryview, place: int) -> tuple[bytes, int]:
    (length,) = struct.unpack_from("<I", data, place)
    if length > 1 << 16:
        raise InputError("the file is damaged: an FST's header makes no sense")
    return struct.unpack_from(f"{length}s", data, place + 4)[0], place + 4 + length


def parse(data: U8, mark: bytes, layout: Layout, most_arcs: int, *, alignments: bool) -> Graphs:
    """Whole entries from the start of `data`, until they have `most_arcs`. Each is a key, `mark`, sizes and states."""
    room = len(data) // 12 + 1
    sources, targets, labels, begins, lengths = (np.empty(room, np.int32) for _ in range(5))
    alignment = np.empty(len(data) // 4 * alignments, np.int32)
    columns = Columns(
        sources,
        targets,
        labels,
        np.empty(room, np.float32),
        np.empty(room, np.float32),
        begins,
        lengths,
        alignment,
    )
    index = np.empty((len(data) // (len(mark) + SIZES.size) + 1, 2), np.int32)
    keys = np.empty(len(data), np.uint8)
    totals = _parse(data, np.frombuffer(mark, np.uint8), layout, most_arcs, columns, index, keys)
    count, arcs, frames, key_bytes, used, stop = totals
    whole = Columns._make([*(column[:arcs] for column in columns[:-1]), alignment[:frames]])
    names = [
        name.decode(errors="backslashreplace")
        for name in keys[:key_bytes].tobytes().split(b" ")[:-1]
    ]
    return Graphs(whole, index[: count + 1, 0].copy(), index[:count, 1].copy(), names, used, stop)


@kernel
def _parse(
    data: U8, mark: U8, layout: Layout, most_arcs: int, out: Columns, index: I32, keys: U8
) -> tuple[int, int, int, int, int, int]:
    count = arcs = frames = key_bytes = used = 0
    index[0, 0], stop = 0, WHOLE
    double = np.empty(1)
    halves = double.view(np.int32)
    while arcs + count < most_arcs and stop == WHOLE:
        place, key_end, stop = _key(data, used, mark, keys, key_bytes)
        if stop != WHOLE:
            break
        body = data[place : place + (len(data) - place) // 4 * 4]
        cells, floats, first = body.view(np.int32), body.view(np.float32), index[count, 0]
        start, states = cells[2], cells[4]
        if cells[5] != 0 or states < 0 or start < -1 or start >= max(states, 0):
            return count, arcs, frames, key_bytes, used, DAMAGED
        cell, new_arcs, new_frames, stop = _states(
            cells, floats, halves, double, layout, first, out, arcs, frames
        )
        if stop == WHOLE:
            size = max(states, 1) + 1
            index[count, 1], index[count + 1, 0] = first + max(start, 0), first + size
            count, key_bytes, used = count + 1, key_end, place + 4 * cell
            arcs, frames = (new_arcs, new_frames) if start >= 0 else (arcs, frames)
    return count, arcs, frames, key_bytes, used, stop


@step
def _key(data: U8, place: int, mark: U8, keys: U8, key_end: int) -> tuple[int, int, int]:
    """Copy a key and pass over the mark. Returns where the sizes begin, where the keys end, and WHOLE or not."""
    while place < len(data) and data[place] <= _SPACE:
        place += 1
    while place < len(data) and data[place] > _SPACE:
        keys[key_end] = data[place]
        place, key_end = place + 1, key_end + 1
    for offset in range(min(len(mark), len(data) - place)):
        if data[place + offset] != mark[offset]:
            return place, key_end, OTHER_HEADER
    if place + len(mark) + 4 * _SIZES_CELLS > len(data):
        return place, key_end, CUT_SHORT
    keys[key_end] = _SPACE
    return place + len(mark), key_end + 1, WHOLE


@step
def _states(
    cells: I32,
    floats: F32,
    halves: I32,
    double: F64,
    layout: Layout,
    first: int,
    out: Columns,
    arc: int,
    frames: int,
) -> tuple[int, int, int, int]:
    """Read one graph. Returns the cells used, the arcs and frames so far, and WHOLE or not."""
    states, cell = cells[4], _SIZES_CELLS
    for state in range(states):
        cell, after, stop = _weight(
            cells, floats, halves, double, layout, cell, 2, out, arc, frames
        )
        if stop != WHOLE or cells[cell] < 0 or cells[cell + 1] != 0:
            return cell, arc, frames, DAMAGED if stop == WHOLE else stop
        if out.graph[arc] != np.inf:
            out.sources[arc], out.targets[arc], out.labels[arc] = first + state, first + states, 0
            arc, frames = arc + 1, after
        cell += 2
        for _ in range(cells[cell - 2]):
            labels = cell
            cell, frames, stop = _weight(
                cells, floats, halves, double, layout, cell + 2, 1, out, arc, frames
            )
            if stop != WHOLE or not 0 <= cells[cell] < states:
                return cell, arc, frames, DAMAGED if stop == WHOLE else stop
            out.sources[arc], out.targets[arc], out.labels[arc] = (
                first + state,
                first + cells[cell],
                cells[labels + 1],
            )
            if layout.costs == 2 and not layout.compact and cells[labels] != 0:
                out.lengths[arc] = 1
                if len(out.alignment):
                    out.alignment[frames] = cells[labels]
                    frames += 1
            cell, arc = cell + 1, arc + 1
    return cell, arc, frames, WHOLE


@step
def _weight(
    cells: I32,
    floats: F32,
    halves: I32,
    double: F64,
    layout: Layout,
    cell: int,
    following: int,
    out: Columns,
    arc: int,
    frames: int,
) -> tuple[int, int, int]:
    """Read a weight, if `following` more cells are there too. Returns the next cell, the frames, and WHOLE or not."""
    end = cell + layout.costs * layout.cells + layout.compact
    if end + following > len(cells):
        return cell, frames, CUT_SHORT
    length = cells[end - 1] if layout.compact else 0
    if length < 0 or end + length + following > len(cells):
        return cell, frames, DAMAGED if length < 0 else CUT_SHORT
    if layout.cells == 1:
        out.graph[arc], out.acoustic[arc] = (
            floats[cell],
            floats[cell + 1] if layout.costs == 2 else 0,
        )
    else:
        halves[0], halves[1] = cells[cell], cells[cell + 1]
        out.graph[arc] = double[0]
        halves[0], halves[1] = cells[cell + 2], cells[cell + 3]
        out.acoustic[arc] = double[0]
    out.begins[arc], out.lengths[arc] = frames, length
    if len(out.alignment):
        _copy(cells, end, out.alignment, frames, length)
        frames += length
    return end + length, frames, WHOLE


@step
def _copy(source: I32, begin: int, target: I32, place: int, length: int) -> None:
    for offset in range(
        length
    ):  # unsigned indices cannot wrap around, so this becomes a vector copy
        target[np.uint64(place + offset)] = source[np.uint64(begin + offset)]


def encode(starts: I32, offsets: I32, columns: Columns, compact: bool) -> tuple[I32, I64]:
    """The sizes and states of each lattice, and where each begins. If not `compact`, no arc may have two frames."""
    room = (
        _SIZES_CELLS * len(starts)
        + 5 * len(offsets)
        + 6 * len(columns.targets)
        + int(columns.lengths.sum())
    )
    cells, bounds = np.empty(room, np.int32), np.zeros(len(starts), np.int64)
    _encode(starts, offsets, columns, compact, cells, cells.view(np.float32), bounds)
    return cells, bounds


@kernel(allocates=False)
def _encode(
    starts: I32, offsets: I32, arcs: Columns, compact: bool, cells: I32, floats: F32, bounds: I64
) -> None:
    """A node's first arc into the end becomes its final weight. The end is a state only if it has others."""
    for lattice in range(len(starts) - 1):
        first, end, head = starts[lattice], starts[lattice + 1] - 1, bounds[lattice]
        cell, states = head + _SIZES_CELLS, end - first
        for node in range(first, end):
            final = -1
            for arc in range(offsets[node + 1] - 1, offsets[node] - 1, -1):
                final = (
                    arc
                    if arcs.targets[arc] == end and (compact or arcs.lengths[arc] == 0)
                    else final
                )
            cell = _put_weight(arcs, final, np.inf, compact, cells, floats, cell)
            cells[cell], cells[cell + 1] = offsets[node + 1] - offsets[node] - (final >= 0), 0
            cell += 2
            for arc in range(offsets[node], offsets[node + 1]):
                if arc != final:
                    aligned = arcs.alignment[arcs.begins[arc]] if arcs.lengths[arc] else 0
                    cells[cell], cells[cell + 1] = (
                        arcs.labels[arc] if compact else aligned,
                        arcs.labels[arc],
                    )
                    cell = _put_weight(arcs, arc, 0.0, compact, cells, floats, cell + 2) + 1
                    cells[cell - 1] = arcs.targets[arc] - first
                    states = max(states, arcs.targets[arc] - first + 1)
        if states > end - first:
            cell = _put_weight(arcs, -1, 0.0, compact, cells, floats, cell) + 2
            cells[cell - 2], cells[cell - 1] = 0, 0
        for field in range(_SIZES_CELLS):
            cells[head + field] = 0
        cells[head], cells[head + 4] = 3, states  # the properties "expanded" and "mutable"
        bounds[lattice + 1] = cell


@step
def _put_weight(
    arcs: Columns, arc: int, otherwise: float, compact: bool, cells: I32, floats: F32, cell: int
) -> int:
    """Write an arc's weight, or for arc -1 the costs `otherwise`. Returns the next cell."""
    floats[cell], floats[cell + 1] = otherwise, otherwise
    if arc >= 0:
        floats[cell], floats[cell + 1] = arcs.graph[arc], arcs.acoustic[arc]
    if not compact:
        return cell + 2
    length = cells[cell + 2] = arcs.lengths[arc] if arc >= 0 else 0
    _copy(arcs.alignment, arcs.begins[max(arc, 0)], cells, cell + 3, length)
    return cell + 3 + length
