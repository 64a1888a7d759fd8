"""Kaldi's text archives: for each lattice a line with its key, its FST, and a blank line.

They stream one lattice at a time. `text.py` parses and formats the FSTs.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from ....core.errors import InputError, StrPath
from ...batch import Batch
from ...lattice import Lattice
from ..reading import Draft, Lines, Source, without_comments
from ..writing import Target, number_texts
from . import archive, text
from .symbols import Labeller, Symbols

# These start an ARPA file, subtitles and HTK's labels.
_NOT_A_KEY = re.compile(r'\\data\\|WEBVTT|".*"')


def matches(source: Source) -> bool:
    """A key stands alone on its line. An FST follows, or a blank line if that is empty."""
    key = source.first_line
    if len(key.split()) != 1 or _NOT_A_KEY.fullmatch(key):
        return False
    _, *following = islice(without_comments(source.peek_lines()), 2)
    if not following:
        return False
    line = following[0][1].strip()
    return not line or bool(text.ARC_OR_STATE.fullmatch(line) and "-->" not in line)


def read(source: Source) -> Iterator[Draft]:
    return read_entries(without_comments(source.lines()), source.path, source.options.symbols)


def write(target: Target, batches: Iterable[Batch]) -> None:
    compact = archive.is_compact(target)

    def entries(batch: Batch) -> Iterator[list[bytes]]:
        for lattice in batch:
            yield [f"\n{_text_of(lattice, target.labeller, compact)}\n".encode()]

    archive.write_archive(target, batches, entries)


def read_entries(lines: Lines, path: StrPath, symbols: Symbols | None) -> Iterator[Draft]:
    """The lattices of an archive, from a line with a key on."""
    rows = text.rows_of(lines)
    for number, fields in rows:
        if len(fields) > 1:
            cause = "expected the id of a lattice; a blank line ends the one before"
            raise InputError(cause, path, number)
        if fields:
            yield text.parsed(fields[0], _body(rows, path), path, symbols)


def _body(rows: Iterator[text.Row], path: StrPath) -> list[text.Row]:
    """The rows up to a blank line. That may be missing at the end of the file, if no state is."""
    body: list[text.Row] = []
    for row in rows:
        if not row[1]:
            return body
        body.append(row)
    listed_states = {fields[0] for _, fields in body}
    entered_states = {fields[1] for _, fields in body if len(fields) > 2}
    if entered_states - listed_states:
        raise InputError("the file is truncated: its last lattice lacks states", path, body[-1][0])
    return body


def _text_of(lattice: Lattice, labeller: Labeller, compact: bool) -> str:
    stored, arcs = archive.as_stored(Batch.of(lattice), labeller, compact=compact)
    frames = list(map(str, arcs.alignment.tolist()))
    spans = zip(arcs.begins.tolist(), (arcs.begins + arcs.lengths).tolist(), strict=True)
    alignments = ["_".join(frames[begin:end]) for begin, end in spans]
    words = list(map(str, arcs.labels.tolist()))
    costs = (number_texts(arcs.graph), number_texts(arcs.acoustic))
    if compact:
        weights = list(map(",".join, zip(*costs, alignments, strict=True)))
        return text.formatted(stored.graph, words, weights, [True] * len(words))
    weights = list(map(",".join, zip(*costs, strict=True)))
    labels = [f"{frame or 0}\t{word}" for frame, word in zip(alignments, words, strict=True)]
    has_no_frame = [not frame for frame in alignments]
    return text.formatted(stored.graph, labels, weights, has_no_frame)
