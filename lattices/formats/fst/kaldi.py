"""Kaldi's binary lattice archives, compact or plain.

An entry is a key, a space and a graph in OpenFst's binary form. An archive streams through one
buffer, from which a kernel parses a whole batch at a call. The buffer grows only if one lattice is
larger than it. A binary FST with no key is read as an archive of one.
"""

import io
import os
import re
import struct
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ....core.errors import InputError, StrPath
from ....core.word_forms import canonical
from ... import batch as batching
from ...arcs import Alignments, Arcs
from ...batch import Batch
from ...building import build
from ..reading import ReadOptions, Source, id_of, locating_errors
from ..writing import Target, one_field
from . import archive, openfst
from .alignments import with_times
from .openfst import Graphs, Layout
from .symbols import numbered

ENTRY = re.compile(rb"[\0- ]*([^\0- ]+)( (?:\0B)?)" + re.escape(openfst.MAGIC))
"""A key, a space, perhaps Kaldi's mark of binary data, and the start of an FST."""
BUFFER_BYTES = 1 << 23
LARGEST_LATTICE = 1 << 31
_ANY_BINARY_ENTRY = re.compile(rb"\S+ \0B")
_SMALL_BUFFER_BYTES = 1 << 15
_LONGEST_HEADER = 1 << 12


def matches(source: Source) -> bool:
    head = source.head
    return bool(
        head.startswith(openfst.MAGIC) or ENTRY.match(head) or _ANY_BINARY_ENTRY.match(head)
    )


def read(source: Source) -> Iterator[Batch]:
    head = source.head
    if head.startswith(openfst.MAGIC):
        head = os.fsencode(one_field(id_of(source.path))) + b" " + head
    elif not ENTRY.match(head):
        raise InputError("this Kaldi archive holds something other than lattices", source.path)
    return read_entries(head, source.file, source.path, source.options)


def write(target: Target, batches: Iterable[Batch]) -> None:
    compact = archive.is_compact(target)
    signature = openfst.signature(b"compactlattice44" if compact else b"lattice4")

    def entries(batch: Batch) -> Iterator[tuple[bytes, memoryview]]:
        batch, arcs = archive.as_stored(batch, target.labeller, compact=compact)
        cells, bounds = openfst.encode(batch.starts, batch.graph.offsets, arcs, compact)
        for begin, end in pairwise(bounds.tolist()):
            yield signature, cells[begin:end].view(np.uint8).data

    archive.write_archive(target, batches, entries)


def read_entries(
    head: bytes,
    file: io.BufferedReader,
    path: StrPath,
    options: ReadOptions,
    *,
    only_first: bool = False,
) -> Iterator[Batch]:
    """The lattices of an archive that starts with `head` and goes on in `file`."""
    capacity = _SMALL_BUFFER_BYTES if only_first else BUFFER_BYTES
    buffer = np.empty(max(2 * len(head), capacity), np.uint8)
    buffer[: len(head)] = np.frombuffer(head, np.uint8)
    filled = len(head)
    most_arcs = 1 if only_first else batching.BATCH_ARCS
    previous_key = None
    while True:
        filled += file.readinto(buffer[filled:].data)
        data = buffer[:filled]
        start = data[:_LONGEST_HEADER].tobytes()
        is_at_end = filled < len(buffer)
        if is_at_end and not start.strip() and not data.tobytes().strip():
            return
        with locating_errors(path, _place(start, previous_key)):
            mark, layout = _header(start)
            graphs = openfst.parse(data, mark, layout, most_arcs, alignments=options.alignments)
            if not graphs.keys:
                _check_unfinished(graphs, is_at_end, len(buffer))
                buffer = np.concatenate([buffer, np.empty_like(buffer)])
                continue
        with locating_errors(path):
            batch = _batch(graphs, options)
        if len(batch):
            yield batch
        if only_first:
            return
        filled -= graphs.bytes_used
        buffer[:filled] = data[graphs.bytes_used :]
        previous_key = graphs.keys[-1]


def _place(start: bytes, previous_key: str | None) -> str:
    """Where in the archive these bytes are, for a message."""
    if previous_key is not None and not ENTRY.match(start):
        return f"after utterance {previous_key}"
    key = next(iter(start.split()), b"").decode(errors="backslashreplace")
    return f"utterance {key[:100]}"


def _header(start: bytes) -> tuple[bytes, Layout]:
    """What stands between an entry's key and its sizes, and the layout of its weights."""
    entry = ENTRY.match(start)
    if not entry:
        raise InputError("the archive is truncated or damaged: expected a key and a binary lattice")
    try:
        header = openfst.read_header(start, entry.end(2))
    except struct.error:
        raise InputError("the archive is truncated") from None
    if header.graph_type != b"vector" or header.flags:
        raise InputError(
            "only vector FSTs without symbol tables are read as lattices; "
            "print this one with fstprint"
        )
    return start[entry.start(2) : header.sizes_offset], header.layout


def _check_unfinished(graphs: Graphs, is_at_end: bool, capacity: int) -> None:
    """Raise unless a larger buffer may hold the whole of the next lattice."""
    if graphs.status != openfst.CUT_SHORT:
        raise InputError("the lattice is damaged: a count or a state number is out of range")
    if is_at_end:
        raise InputError("the archive is truncated")
    if capacity >= LARGEST_LATTICE:
        raise InputError("the lattice is damaged, or larger than 2 GB")


def _batch(graphs: Graphs, options: ReadOptions) -> Batch:
    columns = graphs.columns
    if options.symbols:
        vocabulary = options.symbols.vocabulary
        words = options.symbols.ids(columns.labels)
    else:
        vocabulary, words = numbered(columns.labels)
    alignments = None
    if columns.lengths.any():
        alignments = Alignments(columns.begins, columns.lengths, columns.alignment)
    lm = np.zeros(len(words), np.float32)
    arcs = Arcs(
        columns.sources, columns.targets, words, columns.acoustic, lm, columns.graph, alignments
    )
    ids = [canonical(key) for key in graphs.keys]
    batch = build(
        ids, vocabulary, graphs.starts, graphs.entries, arcs, None, options.on_skip, lm_apart=False
    )
    return with_times(batch, keep_alignments=options.alignments)
