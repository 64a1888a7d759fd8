"""OpenFst's binary form of a graph, in which Kaldi stores lattices and grammars.

After its header a graph is a run of 4-byte cells. Each state has a final weight and a 64-bit count
of arcs, and each arc has two labels, a weight and a target. One kernel reads many graphs at a call
and another writes them, both in time linear in the bytes. The reader trusts no count in the file.
"""

import struct
from typing import NamedTuple

import numpy as np

from ....core.arrays import F32, F64, I32, I64, U8, frozen
from ....core.errors import InputError
from ....core.runtime.kernels import kernel, step

MAGIC = struct.pack("<i", 2125659606)
SIZES = struct.Struct("<Qqqq")
"""The end of a header: properties, start state, states and arcs."""
SYMBOL_TABLE_FLAGS = (1, 2)
"""The header's flags for a table of input symbols and for one of output symbols."""

WHOLE, CUT_SHORT, OTHER_HEADER, DAMAGED = range(4)
"""How the parsing of a graph ended."""

# The cells of the sizes. Each is the lower half of a 64-bit number.
_PROPERTIES_CELL = 0
_START_CELL = 2
_STATES_CELL = 4
_SIZES_CELLS = SIZES.size // 4
_EXPANDED_AND_MUTABLE = 3
_VERSION = 2
_LEAST_ARC_BYTES = 12  # that of a final weight with its count
_LONGEST_STRING = 1 << 16
_SPACE = ord(" ")
_NO_ARC = -1


class Layout(NamedTuple):
    """What a weight is made of."""

    costs: int
    """2 for graph and acoustic, or 1."""
    cells_per_cost: int
    """2 for a double."""
    length_cells: int
    """1 if a counted string of alignment labels follows, as in a compact lattice, and else 0."""


LAYOUTS = {
    b"compactlattice44": Layout(2, 1, 1),
    b"compactlattice84": Layout(2, 2, 1),
    b"lattice4": Layout(2, 1, 0),
    b"lattice8": Layout(2, 2, 0),
    b"standard": Layout(1, 1, 0),
    b"log": Layout(1, 1, 0),
}


class Header(NamedTuple):
    graph_type: bytes
    layout: Layout
    flags: int
    sizes_offset: int


class Columns(NamedTuple):
    """Arcs as they are stored. A final weight is an epsilon arc into one more node."""

    sources: I32
    targets: I32
    labels: I32
    graph: F32
    acoustic: F32
    begins: I32
    """Where each arc's frames begin in `alignment`."""
    lengths: I32
    alignment: I32
    """Left empty if alignments are not wanted."""


class Graphs(NamedTuple):
    """Parsed graphs, side by side."""

    columns: Columns
    starts: I32
    """Graph i has the nodes from starts[i] up to starts[i + 1]."""
    entries: I32
    """Each graph's start state."""
    keys: list[str]
    bytes_used: int
    status: int
    """Why the next graph was not read."""


def signature(arc_type: bytes) -> bytes:
    """The start of a header, up to the sizes."""
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", arc_type))
    return MAGIC + names + struct.pack("<ii", _VERSION, 0)


def read_header(data: bytes | memoryview, offset: int) -> Header:
    """The header whose magic number is at `offset`. Raises struct.error if it is cut short."""
    graph_type, offset = read_string(data, offset + len(MAGIC))
    arc_type, offset = read_string(data, offset)
    if arc_type not in LAYOUTS:
        raise InputError(f'arcs of type "{arc_type[:30].decode(errors="replace")}" cannot be read')
    _, flags = struct.unpack_from("<ii", data, offset)
    return Header(graph_type, LAYOUTS[arc_type], flags, offset + 8)


def read_string(data: bytes | memoryview, offset: int) -> tuple[bytes, int]:
    """A counted string, and the offset after it."""
    (length,) = struct.unpack_from("<I", data, offset)
    if length > _LONGEST_STRING:
        raise InputError("the file is damaged: an FST's header makes no sense")
    (string,) = struct.unpack_from(f"{length}s", data, offset + 4)
    return string, offset + 4 + length


def parse(data: U8, mark: bytes, layout: Layout, most_arcs: int, *, alignments: bool) -> Graphs:
    """Parse whole entries from the start of `data`, until they have `most_arcs`.

    An entry is a key, the bytes of `mark`, the sizes and the states.
    """
    data = frozen(data, np.uint8)
    arc_capacity = len(data) // _LEAST_ARC_BYTES + 1
    columns = Columns(
        sources=np.empty(arc_capacity, np.int32),
        targets=np.empty(arc_capacity, np.int32),
        labels=np.empty(arc_capacity, np.int32),
        graph=np.empty(arc_capacity, np.float32),
        acoustic=np.empty(arc_capacity, np.float32),
        begins=np.empty(arc_capacity, np.int32),
        lengths=np.empty(arc_capacity, np.int32),
        alignment=np.empty(len(data) // 4 if alignments else 0, np.int32),
    )
    graph_capacity = len(data) // (len(mark) + SIZES.size) + 1
    starts = np.empty(graph_capacity, np.int32)
    entries = np.empty(graph_capacity, np.int32)
    key_text = np.empty(len(data), np.uint8)
    count, arcs, frames, key_bytes, bytes_used, status = _parse(
        data, np.frombuffer(mark, np.uint8), layout, most_arcs, columns, starts, entries, key_text
    )
    filled = Columns._make([*(each[:arcs] for each in columns[:-1]), columns.alignment[:frames]])
    keys = key_text[:key_bytes].tobytes().decode(errors="backslashreplace").split(" ")[:-1]
    return Graphs(
        filled, starts[: count + 1].copy(), entries[:count].copy(), keys, bytes_used, status
    )


@kernel
def _parse(
    data: U8,
    mark: U8,
    layout: Layout,
    most_arcs: int,
    out: Columns,
    starts: I32,
    entries: I32,
    keys: U8,
) -> tuple[int, int, int, int, int, int]:
    """Returns the totals of graphs, arcs, frames, bytes of keys and bytes used, and the status."""
    count = arcs = frames = key_bytes = bytes_used = 0
    starts[0] = 0
    status = WHOLE
    double = np.empty(1)  # a double in the file is not aligned, so it is put together here
    halves = double.view(np.int32)
    while arcs + count < most_arcs:
        offset, key_end, status = _read_key(data, bytes_used, mark, keys, key_bytes)
        if status != WHOLE:
            break
        body = data[offset : offset + (len(data) - offset) // 4 * 4]
        cells = body.view(np.int32)
        start = cells[_START_CELL]
        states = cells[_STATES_CELL]
        if cells[_STATES_CELL + 1] != 0 or states < 0 or start < -1 or start >= states:
            status = DAMAGED
            break
        first_node = starts[count]
        cells_used, new_arcs, new_frames, status = _read_states(
            cells, body.view(np.float32), halves, double, layout, first_node, out, arcs, frames
        )
        if status != WHOLE:
            break
        entries[count] = first_node + max(start, 0)
        starts[count + 1] = first_node + max(states, 1) + 1
        count += 1
        key_bytes = key_end
        bytes_used = offset + 4 * cells_used
        if start >= 0:  # a graph with no start state is empty, whatever arcs it has
            arcs = new_arcs
            frames = new_frames
    return count, arcs, frames, key_bytes, bytes_used, status


@step
def _read_key(data: U8, offset: int, mark: U8, keys: U8, key_end: int) -> tuple[int, int, int]:
    """Copy a key and pass the mark. Returns the sizes' offset, the keys' end and the status."""
    while offset < len(data) and data[offset] <= _SPACE:
        offset += 1
    while offset < len(data) and data[offset] > _SPACE:
        keys[key_end] = data[offset]
        offset += 1
        key_end += 1
    for index in range(min(len(mark), len(data) - offset)):
        if data[offset + index] != mark[index]:
            return offset, key_end, OTHER_HEADER
    if offset + len(mark) + 4 * _SIZES_CELLS > len(data):
        return offset, key_end, CUT_SHORT
    keys[key_end] = _SPACE
    return offset + len(mark), key_end + 1, WHOLE


@step
def _read_states(
    cells: I32,
    floats: F32,
    halves: I32,
    double: F64,
    layout: Layout,
    first_node: int,
    out: Columns,
    arc: int,
    frames: int,
) -> tuple[int, int, int, int]:
    """Read one graph. Returns the cells used, the arcs and frames so far, and the status."""
    states = cells[_STATES_CELL]
    is_plain_lattice = layout.costs == 2 and layout.length_cells == 0
    cell = _SIZES_CELLS
    for state in range(states):
        cell, frames_if_final, status = _read_weight(
            cells, floats, halves, double, layout, cell, 2, out, arc, frames
        )
        if status != WHOLE:
            return cell, arc, frames, status
        arc_count = cells[cell]
        if arc_count < 0 or cells[cell + 1] != 0:
            return cell, arc, frames, DAMAGED
        cell += 2
        if out.graph[arc] != np.inf:
            out.sources[arc] = first_node + state
            out.targets[arc] = first_node + states
            out.labels[arc] = 0
            arc += 1
            frames = frames_if_final
        for _ in range(arc_count):
            input_cell = cell
            cell, frames, status = _read_weight(
                cells, floats, halves, double, layout, cell + 2, 1, out, arc, frames
            )
            if status != WHOLE:
                return cell, arc, frames, status
            if not 0 <= cells[cell] < states:
                return cell, arc, frames, DAMAGED
            out.sources[arc] = first_node + state
            out.targets[arc] = first_node + cells[cell]
            out.labels[arc] = cells[input_cell + 1]
            if is_plain_lattice and cells[input_cell] != 0:  # the input label is one frame
                out.lengths[arc] = 1
                if len(out.alignment):
                    out.alignment[frames] = cells[input_cell]
                    frames += 1
            cell += 1
            arc += 1
    return cell, arc, frames, WHOLE


@step
def _read_weight(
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
    """Read a weight into `arc`, if `following` more cells are there too.

    Returns the next cell, the frames so far, and the status.
    """
    end = cell + layout.costs * layout.cells_per_cost + layout.length_cells
    if end + following > len(cells):
        return cell, frames, CUT_SHORT
    length = cells[end - 1] if layout.length_cells else 0
    if length < 0:
        return cell, frames, DAMAGED
    if end + length + following > len(cells):
        return cell, frames, CUT_SHORT
    if layout.cells_per_cost == 1:
        out.graph[arc] = floats[cell]
        out.acoustic[arc] = floats[cell + 1] if layout.costs == 2 else 0
    else:
        halves[0] = cells[cell]
        halves[1] = cells[cell + 1]
        out.graph[arc] = double[0]
        halves[0] = cells[cell + 2]
        halves[1] = cells[cell + 3]
        out.acoustic[arc] = double[0]
    out.begins[arc] = frames
    out.lengths[arc] = length
    if len(out.alignment):
        _copy(cells, end, out.alignment, frames, length)
        frames += length
    return end + length, frames, WHOLE


@step
def _copy(source: I32, source_begin: int, target: I32, target_begin: int, length: int) -> None:
    """Unsigned indices cannot wrap around, so the compiler makes this a vector copy."""
    for index in range(length):
        target[np.uint64(target_begin + index)] = source[np.uint64(source_begin + index)]


def encode(starts: I32, offsets: I32, arcs: Columns, compact: bool) -> tuple[I32, I64]:
    """The cells of each lattice's sizes and states, and where each lattice begins among them.

    Unless the lattices are `compact`, no arc may have more than one frame.
    """
    capacity = _SIZES_CELLS * len(starts) + 5 * len(offsets) + 6 * len(arcs.targets)
    cells = np.empty(capacity + int(arcs.lengths.sum()), np.int32)
    bounds = np.zeros(len(starts), np.int64)
    _encode(starts, offsets, arcs, compact, cells, cells.view(np.float32), bounds)
    return cells, bounds


@kernel(allocates=False)
def _encode(
    starts: I32, offsets: I32, arcs: Columns, compact: bool, cells: I32, floats: F32, bounds: I64
) -> None:
    """A node's first arc into the end is its final weight. The end is a state only for others."""
    for lattice in range(len(starts) - 1):
        first = starts[lattice]
        end = starts[lattice + 1] - 1
        header = bounds[lattice]
        cell = header + _SIZES_CELLS
        end_is_state = False
        for node in range(first, end):
            final_arc = _NO_ARC
            arc_count = offsets[node + 1] - offsets[node]
            for arc in range(offsets[node], offsets[node + 1]):
                if arcs.targets[arc] == end and (compact or arcs.lengths[arc] == 0):
                    final_arc = arc
                    arc_count -= 1
                    break
            cell = _write_weight(arcs, final_arc, np.inf, compact, cells, floats, cell)
            cell = _write_count(arc_count, cells, cell)
            for arc in range(offsets[node], offsets[node + 1]):
                if arc != final_arc:
                    cell = _write_arc(arcs, arc, first, compact, cells, floats, cell)
                    if arcs.targets[arc] == end:
                        end_is_state = True
        if end_is_state:
            cell = _write_weight(arcs, _NO_ARC, 0.0, compact, cells, floats, cell)
            cell = _write_count(0, cells, cell)
        for index in range(_SIZES_CELLS):
            cells[header + index] = 0
        cells[header + _PROPERTIES_CELL] = _EXPANDED_AND_MUTABLE
        cells[header + _STATES_CELL] = end - first + 1 if end_is_state else end - first
        bounds[lattice + 1] = cell


@step
def _write_count(count: int, cells: I32, cell: int) -> int:
    cells[cell] = count
    cells[cell + 1] = 0
    return cell + 2


@step
def _write_arc(
    arcs: Columns, arc: int, first_node: int, compact: bool, cells: I32, floats: F32, cell: int
) -> int:
    """A compact lattice is an acceptor. In a plain one, the input label is the arc's frame."""
    if compact:
        cells[cell] = arcs.labels[arc]
    else:
        cells[cell] = arcs.alignment[arcs.begins[arc]] if arcs.lengths[arc] else 0
    cells[cell + 1] = arcs.labels[arc]
    target_cell = _write_weight(arcs, arc, 0.0, compact, cells, floats, cell + 2)
    cells[target_cell] = arcs.targets[arc] - first_node
    return target_cell + 1


@step
def _write_weight(
    arcs: Columns, arc: int, default: float, compact: bool, cells: I32, floats: F32, cell: int
) -> int:
    """Write an arc's weight, or for no arc the cost `default` twice. Returns the next cell."""
    begin = length = 0
    if arc == _NO_ARC:
        floats[cell] = default
        floats[cell + 1] = default
    else:
        floats[cell] = arcs.graph[arc]
        floats[cell + 1] = arcs.acoustic[arc]
        begin = arcs.begins[arc]
        length = arcs.lengths[arc]
    if not compact:
        return cell + 2
    cells[cell + 2] = length
    _copy(arcs.alignment, begin, cells, cell + 3, length)
    return cell + 3 + length
