"""The container of every model and lattice file that we write.

A record is a JSON header and then raw arrays, each on a 64-byte boundary, so that it maps into memory without
parsing and holds no pickle. A model file is one record; an archive is many, one after another. (safetensors
has neither the alignment nor the sequence, and its numpy reader copies.)

    8 bytes   MAGIC
    8 bytes   length of the header, little-endian
    4 bytes   CRC-32 of the header
    header    {"kind", "version", "size", "crc32", "content"}, padded with spaces to a multiple of 64 bytes
    arrays    "size" bytes; in "content" each array stands as {"$array": [type, shape, offset]}
"""

import io
import json
import math
import mmap
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, StrPath
from .files import open_input, open_output

MAGIC = b"\x89RELATT\n"
Content = Mapping[str, Any]
"""JSON values and numpy arrays of plain numbers, nested at will."""

_PREFIX = struct.Struct("<8sQI")
_ALIGNMENT = 64
_LONGEST_HEADER = 1 << 28
_ALWAYS_VERIFIED = 1 << 26  # a larger record is read whole only on request
_READ_SIZE = 1 << 24


def save(path: StrPath, kind: str, version: int, content: Content) -> None:
    with open_output(path) as file:
        write_record(file, kind, version, content)


def load(path: StrPath, kind: str, newest: int, *, verify: bool = False) -> tuple[int, Content]:
    """The format version and the content of a one-record file. Arrays are read-only, and mapped if possible."""
    with open_input(path) as file:
        return read_record(file, path, kind, newest, mapped=True, verify=verify)


def is_ours(file: io.BufferedReader) -> bool:
    """Whether a record comes next. Nothing is consumed."""
    return file.peek(len(MAGIC)).startswith(MAGIC)


def write_record(file: IO[bytes], kind: str, version: int, content: Content) -> None:
    pieces: list[memoryview] = []
    size = 0

    def place(value: object) -> object:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"cannot store a {type(value).__name__}")
        array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        entry = {"$array": [array.dtype.str, value.shape, size]}
        padding = -array.nbytes % _ALIGNMENT
        pieces.extend((array.reshape(-1).view(np.uint8).data, memoryview(bytes(padding))))
        size += array.nbytes + padding
        return entry

    described = json.loads(json.dumps(content, default=place))
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    fields = {
        "kind": kind,
        "version": version,
        "size": size,
        "crc32": checksum,
        "content": described,
    }
    header = json.dumps(fields, separators=(",", ":")).encode()
    header += b" " * (-(_PREFIX.size + len(header)) % _ALIGNMENT)
    file.write(_PREFIX.pack(MAGIC, len(header), zlib.crc32(header)) + header)
    for piece in pieces:
        file.write(piece)


def read_record(
    file: io.BufferedReader,
    path: StrPath,
    kind: str,
    newest: int,
    *,
    mapped: bool = False,
    verify: bool = False,
) -> tuple[int, Content]:
    """The format version and the content of the next record, which must be of this kind and not too new."""
    prefix = file.read(_PREFIX.size)
    if not prefix or not MAGIC.startswith(prefix[: len(MAGIC)]):
        raise InputError(f"{'not a' if prefix else 'empty, so not a'} relattice {kind} file", path)
    _, length, checksum = _PREFIX.unpack(prefix + _take(file, _PREFIX.size - len(prefix), path))
    if length > _LONGEST_HEADER or zlib.crc32(text := _take(file, length, path)) != checksum:
        raise InputError("the file's header is damaged", path)
    with checking(path):
        header = json.loads(text)
        if header["kind"] != kind:
            raise InputError(f"this is a relattice {header['kind']} file; expected: {kind}", path)
        if header["version"] > newest:
            cause = f"format version {header['version']} is newer than this release reads; upgrade relattice"
            raise InputError(cause, path)
        size = header["size"]
        can_map = mapped and file.seekable() and size > 0
        data = (
            _map(file, size, path) if can_map else memoryview(_take(file, size, path)).toreadonly()
        )
        if (verify or size <= _ALWAYS_VERIFIED) and zlib.crc32(data) != header["crc32"]:
            raise InputError("the file is damaged: its checksum is wrong", path)
        return header["version"], _with_arrays(header["content"], data)


@contextmanager
def checking(path: StrPath) -> Iterator[None]:
    """Report content that lacks a field, or has one of a wrong shape or value, as a damaged file."""
    try:
        yield
    except InputError as error:
        raise error if error.path else InputError(error.cause, path, error.place) from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"the file is damaged ({type(error).__name__}: {error})", path) from None


def _take(file: io.BufferedReader, size: int, path: StrPath) -> bytearray:
    """Read in steps, so that a false size runs into the end of the file and not out of memory."""
    data = bytearray()
    while len(data) < size:
        if not (piece := file.read(min(size - len(data), _READ_SIZE))):
            raise InputError("the file is truncated", path)
        data += piece
    return data


def _map(file: io.BufferedReader, size: int, path: StrPath) -> memoryview:
    start = file.tell()
    mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with suppress(
        AttributeError, OSError
    ):  # only Linux has huge pages; they make random look-ups much faster
        mapping.madvise(mmap.MADV_HUGEPAGE)
    data = memoryview(mapping)[start : start + size]
    if len(data) < size:
        raise InputError("the file is truncated", path)
    file.seek(start + size)
    return data


def _with_arrays(value: Any, data: memoryview) -> Any:
    if isinstance(value, list):
        return [_with_arrays(item, data) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return _array(data, *value["$array"])
    return {key: _with_arrays(item, data) for key, item in value.items()}


def _array(data: memoryview, type: str, shape: list[int], offset: int) -> NDArray[Any]:
    if np.dtype(type).kind not in "biuf" or min(shape, default=0) < 0 or offset % _ALIGNMENT:
        raise ValueError(f"an array of type {type} and shape {shape} at {offset}")
    return np.frombuffer(data, type, math.prod(shape), offset).reshape(shape)
