"""Kaldi's binary lattice archives, compact or plain.

An entry is a key, a space and a graph in OpenFst's binary form. An archive is read in blocks of
whole entries, which are found by their headers, so that any thread can parse any block. A binary
FST with no key is read as an archive of one.
"""

import io
import os
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....core.arrays import U8
from ....core.errors import InputError, Skipped, StrPath
from ....core.word_forms import canonical
from ... import batch as batching
from ...arcs import Alignments, Arcs
from ...batch import Batch
from ...building import build
from ...lattice import Lattice
from ..reading import ReadOptions, Source, Unparsed, id_of, locating_errors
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
_HEADER_START = openfst.MAGIC + b"\x06\0\0\0vector"
_LAST_LOW_BYTE = re.compile(rb"(?s).*[\0- ]")
_NOT_BLANK = re.compile(rb"\S")
_FIRST_ENTRY_BYTES = 1 << 15
_USUAL_ENTRY_BYTES = 1 << 18
_LONGEST_HEADER = 1 << 12
_TRUNCATED = "the archive is truncated"


def matches(source: Source) -> bool:
    head = source.head
    return bool(
        head.startswith(openfst.MAGIC) or ENTRY.match(head) or _ANY_BINARY_ENTRY.match(head)
    )


def read(source: Source) -> Iterator[Unparsed]:
    head = source.head
    file = source.file
    if head.startswith(openfst.MAGIC):
        key = os.fsencode(one_field(id_of(source.path)))
        blocks = _streamed_blocks(key + b" " + head, file)
    elif not ENTRY.match(head):
        raise InputError("this Kaldi archive holds something other than lattices", source.path)
    elif file.seekable():
        blocks = _mapped_blocks(file, file.tell() - len(head))
    else:
        blocks = _streamed_blocks(head, file)
    with locating_errors(source.path):
        for block in blocks:
            yield Unparsed(_batches_in(block, source.path, source.options))


def write(target: Target, batches: Iterable[Batch]) -> None:
    compact = archive.is_compact(target)
    signature = openfst.signature(b"compactlattice44" if compact else b"lattice4")

    def entries(batch: Batch) -> Iterator[tuple[bytes, memoryview]]:
        batch, arcs = archive.as_stored(batch, target.labeller, compact=compact)
        cells, bounds = openfst.encode(batch.starts, batch.graph.offsets, arcs, compact)
        for begin, end in pairwise(bounds.tolist()):
            yield signature, cells[begin:end].view(np.uint8).data

    archive.write_archive(target, batches, entries)


def read_first(
    head: bytes, file: io.BufferedReader, path: StrPath, options: ReadOptions
) -> list[Lattice]:
    """The first lattice of an archive that starts with `head`, unless it has no path."""
    block = _lengthened(np.frombuffer(head, np.uint8), file, _FIRST_ENTRY_BYTES)
    with locating_errors(path, _place(head, None)):
        while (graphs := _parsed(block, 1, options)) is None:
            longer = _lengthened(block, file, len(block))
            if len(longer) == len(block):
                raise InputError(_TRUNCATED)
            block = longer
    with locating_errors(path):
        return list(_batch(graphs, options))


def _mapped_blocks(file: io.BufferedReader, begin: int) -> Iterator[U8]:
    """A plain file, cut between entries. Its pages are read by the thread that parses them."""
    end = os.fstat(file.fileno()).st_size
    length = BUFFER_BYTES
    while begin + length < end:
        _check_size(length)
        block = _mapped(file, begin, length)
        cut = _last_entry(block)
        if cut:
            yield block[:cut]
        begin += cut
        length = BUFFER_BYTES if cut else 2 * length
    yield _mapped(file, begin, end - begin)


def _mapped(file: io.BufferedReader, begin: int, length: int) -> U8:
    if os.fstat(file.fileno()).st_size < begin + length:
        raise InputError("the archive was truncated while it was being read")
    return np.memmap(file, np.uint8, "r", begin, length)


def _streamed_blocks(head: bytes, file: io.BufferedReader) -> Iterator[U8]:
    """A pipe or a compressed file, cut between entries."""
    rest = np.frombuffer(head, np.uint8)
    while len(block := _lengthened(rest, file, BUFFER_BYTES)) > len(rest):
        cut = _last_entry(block)
        if cut:
            yield block[:cut]
        rest = block[cut:]
    yield block


def _lengthened(start: U8, file: io.BufferedReader, count: int) -> U8:
    """These bytes with the file's next `count` after them. A longer start is doubled instead."""
    _check_size(len(start))
    block = np.empty(len(start) + max(len(start), count), np.uint8)
    block[: len(start)] = start
    return block[: len(start) + file.readinto(block[len(start) :].data)]


def _check_size(unfinished_bytes: int) -> None:
    if unfinished_bytes > LARGEST_LATTICE:
        raise InputError("a lattice is damaged, or larger than 2 GB")


def _last_entry(block: U8) -> int:
    """Where the last key begins, or 0 if there is no place to cut.

    The FST before a key ends with a count or a state number. Its last byte is at most that of a
    space, and no key holds such a byte.
    """
    for length in (_USUAL_ENTRY_BYTES, 8 * _USUAL_ENTRY_BYTES, len(block)):
        tail = block[-length:].tobytes()
        header = tail.rfind(_HEADER_START)
        key_end = tail.rfind(b" ", 0, max(header, 0))
        if before_key := _LAST_LOW_BYTE.match(tail, 0, max(key_end, 0)):
            return len(block) - len(tail) + before_key.end()
    return 0


def _batches_in(block: U8, path: StrPath, options: ReadOptions) -> Iterator[Batch | Skipped]:
    """The lattices of whole entries, and those that are left out."""
    previous_key = None
    while _NOT_BLANK.search(block.data):
        with locating_errors(path, _place(block[:_LONGEST_HEADER].tobytes(), previous_key)):
            graphs = _parsed(block, batching.BATCH_ARCS, options)
            if graphs is None:
                raise InputError(_TRUNCATED)
        skipped: list[Skipped] = []
        with locating_errors(path):
            batch = _batch(graphs, replace(options, on_skip=skipped.append))
        yield from skipped
        if len(batch):
            yield batch
        block = block[graphs.bytes_used :]
        previous_key = graphs.keys[-1]


def _parsed(block: U8, most_arcs: int, options: ReadOptions) -> Graphs | None:
    """The first graphs of a block, or None if it ends inside the very first."""
    mark, layout = _header(block[:_LONGEST_HEADER].tobytes())
    graphs = openfst.parse(block, mark, layout, most_arcs, alignments=options.alignments)
    if graphs.keys:
        return graphs
    if graphs.status != openfst.CUT_SHORT:
        raise InputError("the lattice is damaged: a count or a state number is out of range")
    return None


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
        raise InputError(_TRUNCATED) from None
    if header.graph_type != b"vector" or header.flags:
        raise InputError(
            "only vector FSTs without symbol tables are read as lattices; "
            "print this one with fstprint"
        )
    return start[entry.start(2) : header.sizes_offset], header.layout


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
    ids = canonical(" ".join(graphs.keys)).split(" ")
    batch = build(
        ids, vocabulary, graphs.starts, graphs.entries, arcs, None, options.on_skip, lm_apart=False
    )
    return with_times(batch, keep_alignments=options.alignments)
