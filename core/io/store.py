"""The container of every model and lattice file that we write.

A record is a JSON header and then raw arrays, each on a 64-byte boundary, so that it maps into
memory without parsing and holds no pickle. A model file is one record; an archive is many, one
after another. (safetensors has neither the alignment nor the sequence, and its numpy reader
copies.)

    8 bytes   MAGIC
    8 bytes   length of the header, little-endian
    4 bytes   CRC-32 of the header
    header    {"kind", "version", "size", "crc32", "content"}, padded with spaces to 64-byte bounds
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
from typing import IO, Any, NamedTuple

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
_SIGNS_OF_DAMAGE = (
    ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError,
)  # fmt: skip


class Record(NamedTuple):
    """What a record holds, and the version of its kind's format."""

    version: int
    content: Content


def save(path: StrPath, kind: str, version: int, content: Content) -> None:
    """Write a file of one record."""
    with open_output(path) as file:
        write_record(file, kind, version, content)


def load(path: StrPath, kind: str, newest: int, *, verify: bool = False) -> Record:
    """Read a file of one record, as `read_record` does. Its arrays are mapped if they can be."""
    with open_input(path) as file:
        return read_record(file, path, kind, newest, mapped=True, verify=verify)


def is_ours(file: io.BufferedReader) -> bool:
    """Whether a record comes next. Nothing is consumed."""
    return file.peek(len(MAGIC)).startswith(MAGIC)


def write_record(file: IO[bytes], kind: str, version: int, content: Content) -> None:
    """Append a record to a file. Its arrays are written from where they are, without a copy."""
    pieces: list[memoryview] = []
    size = 0

    def describe(value: object) -> object:
        """What stands in the header for a value that JSON lacks. An array joins the pieces."""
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

    described = json.loads(json.dumps(content, default=describe))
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
) -> Record:
    """Read the next record. Its arrays are read-only.

    Args:
        file: The open file.
        path: Its name, for messages.
        kind: The kind that the record must be of.
        newest: The newest format version that the caller reads.
        mapped: Map the arrays into memory, if the file is a plain one.
        verify: Test the checksum even of a large record, which takes reading all of it.
    """
    header_text = _read_header(file, path, kind)
    with checking(path):
        header = json.loads(header_text)
        version = header["version"]
        size = header["size"]
        if header["kind"] != kind:
            raise InputError(f"this is a relattice {header['kind']} file; expected: {kind}", path)
        if version > newest:
            cause = f"format version {version} is newer than this release reads; upgrade relattice"
            raise InputError(cause, path)
        if mapped and file.seekable() and size > 0:
            data = _map(file, size, path)
        else:
            data = memoryview(_take(file, size, path)).toreadonly()
        if (verify or size <= _ALWAYS_VERIFIED) and zlib.crc32(data) != header["crc32"]:
            raise InputError("the file is damaged: its checksum is wrong", path)
        return Record(version, _with_arrays(header["content"], data))


def _read_header(file: io.BufferedReader, path: StrPath, kind: str) -> bytearray:
    """The JSON text of the next record's header, checked against its checksum."""
    prefix = file.read(_PREFIX.size)
    if not prefix:
        raise InputError(f"empty, so not a relattice {kind} file", path)
    if not MAGIC.startswith(prefix[: len(MAGIC)]):
        raise InputError(f"not a relattice {kind} file", path)
    prefix += _take(file, _PREFIX.size - len(prefix), path)
    _, length, checksum = _PREFIX.unpack(prefix)
    if length <= _LONGEST_HEADER:
        text = _take(file, length, path)
        if zlib.crc32(text) == checksum:
            return text
    raise InputError("the file's header is damaged", path)


@contextmanager
def checking(path: StrPath) -> Iterator[None]:
    """Report content with a missing field, or a wrong shape or value, as a damaged file."""
    try:
        yield
    except InputError as error:
        if error.path:
            raise
        raise InputError(error.cause, path, error.place) from None
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(f"the file is damaged ({type(error).__name__}: {error})", path) from None


def _take(file: io.BufferedReader, size: int, path: StrPath) -> bytearray:
    """Read in steps, so that a false size runs into the end of the file and not out of memory."""
    data = bytearray()
    while len(data) < size:
        piece = file.read(min(size - len(data), _READ_SIZE))
        if not piece:
            raise InputError("the file is truncated", path)
        data += piece
    return data


def _map(file: io.BufferedReader, size: int, path: StrPath) -> memoryview:
    start = file.tell()
    mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    # Huge pages make random look-ups much faster. Only Linux has them.
    with suppress(AttributeError, OSError):
        mapping.madvise(mmap.MADV_HUGEPAGE)
    data = memoryview(mapping)[start : start + size]
    if len(data) < size:
        raise InputError("the file is truncated", path)
    file.seek(start + size)
    return data


def _with_arrays(value: Any, data: memoryview) -> Any:
    """The content of a header, with a view of `data` for each array's description."""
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
