"""Kaldi's binary lattice archives, compact or plain, which stream through one buffer."""

import io
import re
import struct
import unicodedata
from collections.abc import Iterator
from typing import IO

import numpy as np

from ....core.arrays import I32, frozen
from ....core.errors import InputError, StrPath
from ....core.runtime.kernels import kernel
from ... import batch as batching
from ...batch import Batch
from ...building import Arcs, build
from ...lattice import Alignments
from ..reading import Reading, naming
from . import openfst
from .openfst import Columns, Graphs, Layout
from .symbols import Labeller, numbered

ENTRY = re.compile(rb"[\0- ]*([^\0- ]+)( (?:\0B)?)" + re.escape(openfst.MAGIC))
BUFFER_BYTES = 1 << 23
LARGEST_LATTICE = 1 << 31
_LONGEST_HEADER = 1 << 12


def read(
    head: bytes, file: io.BufferedReader, path: StrPath, reading: Reading, *, one: bool = False
) -> Iterator[Batch]:
    """The archive that starts with `head` and goes on in `file`, or just `one` lattice of it."""
    buffer = np.empty(max(2 * len(head), 1 << 15 if one else BUFFER_BYTES), np.uint8)
    buffer[: len(head)] = np.frombuffer(head, np.uint8)
    held, previous = len(head), None
    while True:
        held += file.readinto(buffer[held:].data)
        start = buffer[: min(held, _LONGEST_HEADER)].tobytes()
        if held < len(buffer) and not buffer[:held].tobytes().strip():
            return
        key = next(iter(start.split()), b"").decode(errors="backslashreplace")
        is_entry = ENTRY.match(start) or previous is None
        with naming(path, f"utterance {key[:100]}" if is_entry else f"after utterance {previous}"):
            mark, layout = _header(start)
            most_arcs = 1 if one else batching.BATCH_ARCS
            graphs = openfst.parse(
                buffer[:held], mark, layout, most_arcs, alignments=reading.alignments
            )
            if not graphs.keys:
                _check_unfinished(graphs, held, len(buffer))
                buffer = np.concatenate([buffer, np.empty_like(buffer)])
                continue
        with naming(path):
            batch = _batch(graphs, reading)
        if len(batch):
            yield batch
        if one:
            return
        buffer[: held - graphs.used] = buffer[graphs.used : held]
        held, previous = held - graphs.used, graphs.keys[-1]


def _header(start: bytes) -> tuple[bytes, Layout]:
    """What stands between an entry's key and its sizes, and the layout of its weights."""
    if not (entry := ENTRY.match(start)):
        raise InputError("the archive is truncated or damaged: expected a key and a binary lattice")
    try:
        graph_type, arc_type, flags, sizes = openfst.read_header(start, entry.end(2))
    except struct.error:
        raise InputError("the archive is truncated") from None
    if graph_type != b"vector" or flags:
        raise InputError(
            "only vector FSTs without symbol tables are read as lattices; print this one with fstprint"
        )
    return start[entry.start(2) : sizes], openfst.LAYOUTS[arc_type]


def _check_unfinished(graphs: Graphs, held: int, room: int) -> None:
    """Raise unless a larger buffer may hold the whole of the next lattice."""
    if graphs.stop != openfst.CUT_SHORT:
        raise InputError("the lattice is damaged: a count or a state number is out of range")
    if held < room:
        raise InputError("the archive is truncated")
    if room >= LARGEST_LATTICE:
        raise InputError("the lattice is damaged, or larger than 2 GB")


def _batch(graphs: Graphs, reading: Reading) -> Batch:
    columns, symbols = graphs.columns, reading.symbols
    vocabulary, words = (
        (symbols.vocabulary, symbols.ids(columns.labels)) if symbols else numbered(columns.labels)
    )
    alignments = (
        Alignments(columns.begins, columns.lengths, columns.alignment)
        if columns.lengths.any()
        else None
    )
    lm = np.zeros(len(words), np.float32)
    arcs = Arcs(
        columns.sources, columns.targets, words, columns.acoustic, lm, columns.graph, alignments
    )
    ids = [unicodedata.normalize("NFC", key) for key in graphs.keys]
    batch = build(
        ids, vocabulary, graphs.starts, graphs.entries, arcs, None, reading.on_skip, lm_apart=False
    )
    return timed(batch, reading)


def timed(batch: Batch, reading: Reading) -> Batch:
    """With the times that the alignments imply: one label is one frame."""
    graph = batch.graph
    if graph.alignments is None:
        return batch
    times = _times(graph.offsets, graph.targets, graph.alignments.lengths)
    return batch.with_fields(
        times=times, alignments=graph.alignments if reading.alignments else None
    )


@kernel
def _times(offsets: I32, targets: I32, lengths: I32) -> I32:
    times = np.zeros(len(offsets) - 1, np.int32)
    for node in range(len(times)):
        for arc in range(offsets[node], offsets[node + 1]):
            times[targets[arc]] = max(times[targets[arc]], times[node] + lengths[arc])
    return times


def write(
    file: IO[bytes], batch: Batch, labeller: Labeller, *, compact: bool
) -> Iterator[tuple[str, int]]:
    """Yields each lattice's id, and the size of what followed its key."""
    batch, columns = stored(batch, labeller, compact=compact)
    cells, bounds = openfst.encode(batch.starts, batch.graph.offsets, columns, compact)
    signature = openfst.signature(b"compactlattice44" if compact else b"lattice4")
    for id, begin, end in zip(batch.ids, bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        file.write(f"{id} ".encode() + signature)
        file.write(cells[begin:end].view(np.uint8).data)
        yield id, len(signature) + 4 * (end - begin)


def stored(batch: Batch, labeller: Labeller, *, compact: bool) -> tuple[Batch, Columns]:
    """The batch in the shape that Kaldi stores, and its arcs."""
    batch = batch.with_fields(alignments=batch.graph.alignments or _stand_in(batch))
    batch = batch if compact else _frame_by_frame(batch)
    graph = batch.graph
    assert graph.alignments is not None
    labels, costs = frozen(labeller(graph), np.int32), frozen(graph.lm + graph.other, np.float32)
    return batch, Columns(
        graph.sources, graph.targets, labels, costs, graph.acoustic, *graph.alignments
    )


def _stand_in(batch: Batch) -> Alignments:
    """Kaldi keeps times only as alignments, so a lattice with none gets the label 1 for each frame."""
    graph = batch.graph
    lengths = nothing = np.zeros(graph.arc_count, np.int32)
    if graph.times is not None:
        times = graph.times.copy()
        times[batch.starts[:-1]] = 0
        lengths = np.maximum(times[graph.targets] - times[graph.sources], 0)
    return Alignments(nothing, lengths, np.ones(lengths.max(), np.int32))


def _frame_by_frame(batch: Batch) -> Batch:
    """Each arc as a chain with one frame to a link. The first link has the word and the costs."""
    graph = batch.graph
    assert graph.alignments is not None
    begins, lengths, labels = graph.alignments
    links = np.maximum(lengths, 1)
    arcs = np.repeat(np.arange(graph.arc_count), links)
    steps = np.arange(len(arcs)) - np.repeat(np.cumsum(links) - links, links)
    is_first, is_last = steps == 0, steps == links[arcs] - 1
    old_nodes = np.arange(graph.node_count) + np.append(0, np.cumsum(links - 1))[graph.offsets[:-1]]
    inner_nodes = graph.sources[arcs] + np.cumsum(~is_first)
    sources = np.where(is_first, old_nodes[graph.sources[arcs]], inner_nodes)
    targets = np.where(is_last, old_nodes[graph.targets[arcs]], inner_nodes + 1)
    words, acoustic, lm, other = (
        column[arcs] * is_first for column in (graph.words, graph.acoustic, graph.lm, graph.other)
    )
    alignments = Alignments(begins[arcs] + steps, np.minimum(lengths[arcs], 1), labels)
    chains = Arcs.checked(sources, targets, words, acoustic, lm, other, alignments)
    starts = np.append(old_nodes[batch.starts[:-1]], old_nodes[-1] + 1)
    return build(batch.ids, graph.vocabulary, starts, starts[:-1], chains)
