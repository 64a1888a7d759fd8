"""Kaldi's tables of matrices and of vectors: archives, and the scp files that index them.

Tables are read and written an entry at a time, so they may be of any size. Kaldi's specifiers, such
as `ark,t:-`, are understood, but no command in one is ever run.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from io import BufferedReader
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..core.errors import InputError, Skipped, StrPath
from ..core.io.files import open_input, open_output, plain_suffix
from ..core.io.output_names import check_output_name
from ..core.io.specifiers import check_indexable, is_specifier, output_specifier, split_specifier
from ..core.io.text import read_lines
from ..core.word_forms import canonical
from .kaldi_values import as_kaldi_value, binary_form, read_value, text_form

_INDEX_LINE = re.compile(r"\s*(\S+)\s+([^|\s](?:.*?[^|\]\s])?)(?::(\d{1,18}))?\s*")
_MAX_KEY_BYTES = 4096


class _IndexEntry(NamedTuple):
    id: str
    archive: str
    offset: int


class TableOutput(NamedTuple):
    """Where a table goes, and in which form."""

    archive: str
    scp: str | None
    is_text: bool


def read_table(
    name: StrPath, on_skip: Callable[[Skipped], object] | None = None
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Read a Kaldi table of features, frame scores, alignments or i-vectors.

    Args:
        name: An archive, in binary or as text; or an index, named `.scp` or `scp:...`.
        on_skip: If given, an entry of an index that cannot be read is passed to it, and is no
            error.

    Returns:
        Each id with its array: a matrix or a vector of float32, or a vector of int32.
    """
    path, is_index = _input_file(name)
    if is_index:
        for entry in _index_entries(path):
            try:
                yield entry.id, _read_entry(entry)
            except InputError as error:
                if on_skip is None:
                    raise
                on_skip(Skipped(entry.id, str(error)))
        return
    with open_input(path) as file:
        while id := _read_key(file, path):
            yield id, read_value(file, path, id)


def write_table(
    path: StrPath, items: Iterable[tuple[str, NDArray[Any]]], index: StrPath | None = None
) -> None:
    """Write a Kaldi archive.

    Args:
        path: Its name, or a specifier such as `ark,t:x.txt` or `ark,scp:x.ark,x.scp`.
        items: Ids, each with a matrix or a vector. Floats are written as float32.
        index: Where to write an scp file for it.

    Example:
        >>> import numpy as np
        >>> from relattice import acoustic
        >>> acoustic.write_table("x.ark", [("a", np.array([0.5, 2.0]))], "x.scp")
        >>> {id: vector.tolist() for id, vector in acoustic.read_table("x.scp")}
        {'a': [0.5, 2.0]}
    """
    output = table_output(path, index)
    encode = text_form if output.is_text else binary_form
    with ExitStack() as stack:
        scp = None if output.scp is None else stack.enter_context(open_output(output.scp))
        archive = stack.enter_context(open_output(output.archive))
        position = 0
        for id, array in items:
            if id.split() != [id]:
                raise InputError(f'Kaldi\'s ids are one word each; found "{id}"', path)
            try:
                value = as_kaldi_value(array)
            except InputError as error:
                raise InputError(error.cause, path, f"utterance {id}") from None
            position += archive.write(f"{id} ".encode())
            if scp:
                scp.write(f"{id} {Path(output.archive).absolute()}:{position}\n".encode())
            position += archive.write(encode(value))


def table_output(name: StrPath, index: StrPath | None = None) -> TableOutput:
    """The files that `write_table` would write. Raises InputError for names that it refuses."""
    archive, options, scp = output_specifier(name)
    if index is not None:
        if scp is not None:
            cause = "an scp file is named once, with its archive, as in ark,scp:x.ark,x.scp"
            raise InputError(cause, name)
        scp = os.fspath(index)
    if not options:
        check_output_name(archive, [".ark"], what="a Kaldi archive")
    if scp is not None:
        check_output_name(scp, [".scp"], what="the index of an archive")
        check_indexable(archive, name)
    return TableOutput(archive, scp, is_text="t" in options)


def is_table(name: StrPath) -> bool:
    """Whether a name is that of an archive or of an index."""
    return is_specifier(name) or plain_suffix(name) in (".ark", ".scp")


def table_files(name: StrPath) -> list[str]:
    """The files that `read_table` would open."""
    path, is_index = _input_file(name)
    if not (is_index and Path(path).is_file()):
        return [path]
    return [path, *{entry.archive for entry in _index_entries(path)}]


def _input_file(name: StrPath) -> tuple[str, bool]:
    """The file that a name or a specifier means, and whether it is an index."""
    path, options, _ = split_specifier(name)
    if options:
        return path, "ark" not in options
    return path, plain_suffix(path) == ".scp"


def _read_key(file: BufferedReader, path: StrPath) -> str:
    """The next id of an archive, or "" at its end."""
    byte = file.read(1)
    while byte.isspace():
        byte = file.read(1)
    key = bytearray()
    while byte not in (b"", b" ") and len(key) < _MAX_KEY_BYTES:
        key += byte
        byte = file.read(1)
    id = key.decode(errors="replace")
    if id and (byte != b" " or not id.isprintable() or "\ufffd" in id):
        raise InputError(
            "expected an id and a space; this is not a Kaldi archive, or it is truncated", path
        )
    return canonical(id)


def _index_entries(index: str) -> Iterator[_IndexEntry]:
    for number, line in read_lines(index):
        if entry := _INDEX_LINE.fullmatch(line):
            yield _IndexEntry(entry[1], entry[2], int(entry[3] or 0))
        elif line.strip():
            cause = 'expected "id file:offset"; commands are not run, and ranges are not read'
            raise InputError(cause, index, number)


def _read_entry(entry: _IndexEntry) -> NDArray[Any]:
    with open_input(entry.archive) as file:
        if entry.offset:
            if not file.seekable():
                raise InputError("an archive with an scp index cannot be compressed", entry.archive)
            file.seek(entry.offset)
        return read_value(file, entry.archive, entry.id)
