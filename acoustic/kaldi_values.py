"""One matrix or vector of a Kaldi archive, in binary or as text.

kaldi-io reads and writes the plain binary forms. It runs any name that starts or ends with "|" in a
shell, so it stays behind this module and is only ever handed open files.
"""

import os
import struct
from functools import cache
from io import BufferedReader, BytesIO
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import F32, F64
from ..core.errors import InputError, StrPath
from ..core.io.text import LONGEST_LINE

_TEXT_MATRIX = b" [\n"
"""How a matrix as text starts. kaldi-io takes no other spacing."""
_MAX_READ = 1 << 24
"""A damaged size may claim gigabytes, so memory is taken only as the bytes arrive."""


@cache
def _kaldi_io() -> Any:
    # Without the variable its import prints a warning, and in any case it rewrites PATH.
    with patch.dict(os.environ, KALDI_ROOT="."):
        import kaldi_io
    return kaldi_io


class _Buffer(BytesIO):
    mode = "wb"  # which kaldi-io asserts


def as_kaldi_value(values: ArrayLike) -> NDArray[Any]:
    """A matrix or a vector of float32, or a vector of int32: what an archive can hold."""
    array = np.asarray(values)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise InputError(
            f"expected a matrix or a vector of numbers; found {array.dtype} of shape {array.shape}"
        )
    if array.ndim == 2 or array.dtype.kind == "f":
        return array.astype(np.float32)
    integers = array.astype(np.int32)
    if (integers != array).any():
        raise InputError("Kaldi's integers have 32 bits, and this vector has larger ones")
    return integers


def binary_form(value: NDArray[Any]) -> bytes:
    """The bytes of an array from `as_kaldi_value` in a binary archive."""
    buffer = _Buffer()
    if value.ndim == 2:
        _kaldi_io().write_mat(buffer, value)
    elif value.dtype.kind == "f":
        _kaldi_io().write_vec_flt(buffer, value)
    else:
        _kaldi_io().write_vec_int(buffer, value)
    return buffer.getvalue()


def text_form(value: NDArray[Any]) -> bytes:
    """The bytes of an array from `as_kaldi_value` in an archive of text."""
    if value.ndim == 2:
        rows = "".join(f"\n  {' '.join(map(str, row))} " for row in value)
        return f" [{rows or ' '}]\n".encode()
    numbers = " ".join(map(str, value))
    return (f" [ {numbers} ]\n" if value.dtype.kind == "f" else f"{numbers} \n").encode()


@np.errstate(all="ignore")
def read_value(file: BufferedReader, path: StrPath, id: str) -> NDArray[Any]:
    """The matrix or the vector at a file's position. `path` and `id` are for messages."""
    try:
        first = file.read(1)
        if not first:
            raise EOFError
        if first == b"\0":
            return _read_binary(file, first + file.read(2))
        return _read_text(file, first if first == b"\n" else first + _read_line(file))
    except (EOFError, _kaldi_io().BadInputFormat):
        raise InputError("the archive is truncated", path, f"utterance {id}") from None
    except (
        AssertionError,
        OverflowError,
        ValueError,
        struct.error,
        _kaldi_io().UnknownMatrixHeader,
    ):
        raise InputError("expected a Kaldi matrix or a vector", path, f"utterance {id}") from None


def _read_binary(file: BufferedReader, start: bytes) -> NDArray[Any]:
    """`start` is what has been read: the mark of binary data, and the first byte of the type."""
    if start == b"\0BC":
        return _read_compressed(_ExactReader(file))
    if start not in (b"\0BF", b"\0BD"):
        return np.asarray(_kaldi_io().read_vec_int(_ExactReader(file, start)), np.int32)
    start += file.read(2)
    read = _kaldi_io().read_vec_flt if start.endswith(b"V ") else _kaldi_io().read_mat
    return np.asarray(read(_ExactReader(file, start)), np.float32)


def _read_text(file: BufferedReader, line: bytes) -> NDArray[Any]:
    """A matrix if its first `line` is only a bracket, and else the vector on that line."""
    if line.strip() == b"[":
        return np.asarray(_kaldi_io().read_mat(_ExactReader(file, _TEXT_MATRIX)), np.float32)
    fields = line.strip(b" []\r\n").split()
    if b"[" in line and b"]" not in line:
        raise EOFError
    is_integer = all(field.lstrip(b"-+").isdigit() for field in fields)
    return np.array(fields, np.float32 if b"[" in line and not is_integer else np.int32)


class _ExactReader:
    """Hands kaldi-io what it asks for or fails, as it takes a short read for a short array.

    It begins with `start`, the bytes that were read to tell the value's type.
    """

    def __init__(self, file: BufferedReader, start: bytes = b"") -> None:
        self._file = file
        self._start = BytesIO(start)

    def read(self, size: int) -> bytes:
        data = bytearray(self._start.read(size))
        while len(data) < size:
            more = self._file.read(min(int(size) - len(data), _MAX_READ))
            if not more:
                break
            data += more
        if len(data) != size:
            raise EOFError
        return bytes(data)

    def readline(self) -> bytes:
        start = self._start.readline()
        return start if start.endswith(b"\n") else start + _read_line(self._file)


def _read_line(file: BufferedReader) -> bytes:
    line = file.readline(LONGEST_LINE)
    if len(line) == LONGEST_LINE:
        raise ValueError("an endless line")
    return line


def _read_compressed(file: _ExactReader) -> F32:
    """Kaldi's compressed matrix, after its "C". Under numpy 2.4, kaldi-io reads no form of it."""
    form = file.read(2)
    if form != b"M ":
        form += file.read(1)
    least, span, rows, columns = struct.unpack("<ffii", file.read(16))
    if form not in (b"M ", b"M2 ", b"M3 ") or min(rows, columns) < 0:
        raise ValueError(form)

    def read_levels(size: int, shape: tuple[int, int]) -> F64:
        """Values of `size` bytes, on an even scale over the matrix's range."""
        codes = np.frombuffer(file.read(size * shape[0] * shape[1]), f"<u{size}").reshape(shape)
        return np.asarray(least + span * (codes / (256**size - 1)))

    if form != b"M ":
        return read_levels(2 if form == b"M2 " else 1, (rows, columns)).astype(np.float32)
    # Each column has its own scale, through its least value, its quartiles and its greatest.
    by_column = [
        np.interp(np.frombuffer(file.read(rows), np.uint8), [0, 64, 192, 255], quartiles)
        for quartiles in read_levels(2, (columns, 4))
    ]
    return np.array(by_column, np.float32).reshape(columns, rows).T
