"""Kaldi's archives of matrices and of integer vectors, with their scp indexes, through kaldi-io.

kaldi-io runs any name that starts or ends with "|" in a shell, so it is only ever handed open files.
"""

import os
import re
import struct
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import cache
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError, Skipped, StrPath
from ..core.io.files import open_input, open_output, plain_suffix
from ..core.io.text import LONGEST_LINE, read_lines

_PREFIX = re.compile(r"(ark|scp)(,\w+)*:")
_LONGEST_KEY = 4096
_TEXT_MATRIX = b" [\n"  # kaldi-io takes no other spacing


def read_table(
    name: StrPath, on_skip: Callable[[Skipped], object] | None = None
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each id with its float32 matrix or int32 vector, from an archive or from an index named .scp or `scp:...`.

    With `on_skip`, an entry of an index that cannot be read is passed to it, and is no error.
    """
    path, is_index = _parsed(name)
    if is_index:
        for id, archive, offset in _entries(path):
            try:
                yield id, _read_at(archive, offset, id)
            except InputError as error:
                if on_skip is None:
                    raise
                on_skip(Skipped(id, str(error)))
        return
    with open_input(path) as file:
        while id := _read_key(file, path):
            yield id, _read_value(file, path, id)


def is_table(name: StrPath) -> bool:
    return bool(_PREFIX.match(os.fspath(name))) or plain_suffix(name) in (".ark", ".scp")


def table_files(name: StrPath) -> list[str]:
    """The files that `read_table` would open."""
    path, is_index = _parsed(name)
    return [
        path,
        *(
            {archive for _, archive, _ in _entries(path)}
            if is_index and Path(path).is_file()
            else ()
        ),
    ]


def write_table(
    path: StrPath, items: Iterable[tuple[str, NDArray[Any]]], index: StrPath | None = None
) -> None:
    """Write matrices, or vectors of integers, as a binary archive, and with `index` an scp file for it."""
    if index is not None and plain_suffix(path) != Path(path).suffix.lower():
        raise InputError("an archive with an scp index cannot be compressed", path)
    with ExitStack() as stack:
        listing = None if index is None else stack.enter_context(open_output(index))
        file, position = stack.enter_context(open_output(path)), 0
        for id, array in items:
            if len(id.split()) != 1:
                raise InputError(f'Kaldi\'s ids are one word each; found "{id}"', path)
            value = _Buffer()
            if array.ndim == 1:
                _kaldi_io().write_vec_int(value, array.astype(np.int32))
            else:
                _kaldi_io().write_mat(value, array.astype(np.float32))
            position += file.write(f"{id} ".encode())
            if listing:
                listing.write(f"{id} {Path(path).absolute()}:{position}\n".encode())
            position += file.write(value.getvalue())


class _Buffer(BytesIO):
    mode = "wb"


class _Exact:
    """Hands kaldi-io what it asks for or fails, as it takes a short read for a short array."""

    def __init__(self, file: BufferedReader, start: bytes) -> None:
        self._file, self._start = file, BytesIO(start)

    def read(self, size: int) -> bytes:
        data = bytearray(self._start.read(size))
        while len(data) < size and (more := self._file.read(min(int(size) - len(data), 1 << 24))):
            data += more
        if len(data) != size:
            raise EOFError
        return bytes(data)

    def readline(self) -> bytes:
        start = self._start.readline()
        return start if start.endswith(b"\n") else start + _line(self._file)


def _line(file: BufferedReader) -> bytes:
    if len(line := file.readline(LONGEST_LINE)) == LONGEST_LINE:
        raise ValueError("an endless line")
    return line


@cache
def _kaldi_io() -> Any:
    with patch.dict(
        os.environ, KALDI_ROOT="."
    ):  # or its import prints a warning, and rewrites PATH for good
        import kaldi_io
    return kaldi_io


def _read_key(file: BufferedReader, path: StrPath) -> str:
    key = bytearray()
    while (byte := file.read(1)) and not (byte == b" " and key) and len(key) < _LONGEST_KEY:
        key += b"" if byte.isspace() and not key else byte
    id = key.decode(errors="replace")
    if id and (byte != b" " or not id.isprintable() or "\ufffd" in id):
        raise InputError(
            "expected an id and a space; this is not a Kaldi archive, or it is truncated", path
        )
    return unicodedata.normalize("NFC", id)


@np.errstate(all="ignore")
def _read_value(file: BufferedReader, path: StrPath, id: str) -> NDArray[Any]:
    start = file.read(1)
    try:
        start += file.read(2) if start == b"\0" else b"" if start == b"\n" else _line(file)
        start = _TEXT_MATRIX if start.strip() == b"[" else start
        is_matrix = start == _TEXT_MATRIX or (start.startswith(b"\0B") and start[2:] != b"\4")
        if start == b"\0BC":
            return _decompressed(_Exact(file, b""))
        if is_matrix:
            return np.asarray(_kaldi_io().read_mat(_Exact(file, start)), np.float32)
        if start.startswith(b"\0"):
            return np.asarray(_kaldi_io().read_vec_int(_Exact(file, start)), np.int32)
        if not start:
            raise EOFError
        return np.array(start.strip(b" []\r\n").split(), np.int32)
    except (EOFError, _kaldi_io().BadInputFormat):
        raise InputError("the archive is truncated", path, f"utterance {id}") from None
    except (
        AssertionError,
        OverflowError,
        ValueError,
        struct.error,
        _kaldi_io().UnknownMatrixHeader,
    ):
        raise InputError(
            "expected a Kaldi matrix or a vector of integers", path, f"utterance {id}"
        ) from None


def _decompressed(file: _Exact) -> NDArray[np.float32]:
    """Kaldi's compressed matrix, after its "C". Under numpy 2.4, kaldi-io reads none of its three forms."""
    form = file.read(2)
    form += b"" if form == b"M " else file.read(1)
    least, span, rows, columns = struct.unpack("<ffii", file.read(16))
    if form not in (b"M ", b"M2 ", b"M3 ") or min(rows, columns) < 0:
        raise ValueError(form)

    def levels(size: int, *shape: int) -> NDArray[np.float64]:
        codes = np.frombuffer(file.read(size * shape[0] * shape[1]), f"<u{size}").reshape(shape)
        return np.asarray(least + span * (codes / (256**size - 1)))

    if form != b"M ":
        return levels(2 if form == b"M2 " else 1, rows, columns).astype(np.float32)
    quartiles = levels(2, columns, 4)
    by_column = [
        np.interp(np.frombuffer(file.read(rows), np.uint8), [0, 64, 192, 255], each)
        for each in quartiles
    ]
    return np.array(by_column, np.float32).reshape(columns, rows).T


def _parsed(name: StrPath) -> tuple[str, bool]:
    prefix = _PREFIX.match(os.fspath(name))
    path = os.fspath(name)[prefix.end() if prefix else 0 :]
    return path, (prefix[1] if prefix else plain_suffix(path)[1:]) == "scp"


def _entries(index: str) -> Iterator[tuple[str, str, int]]:
    for number, line in read_lines(index):
        if entry := re.fullmatch(r"\s*(\S+)\s+([^|\s](?:.*?[^|\]\s])?)(?::(\d{1,18}))?\s*", line):
            yield entry[1], entry[2], int(entry[3] or 0)
        elif line.strip():
            raise InputError(
                'expected "id file:offset"; commands are not run, and ranges are not read',
                index,
                number,
            )


def _read_at(archive: str, offset: int, id: str) -> NDArray[Any]:
    with open_input(archive) as file:
        if offset and not file.seekable():
            raise InputError("an archive with an scp index cannot be compressed", archive)
        if offset:
            file.seek(offset)
        return _read_value(file, archive, id)
