"""Opening users' files, compressed or not, and writing ours so that none is ever half there.

An output is written as a hidden draft beside its final name, and renamed once it is whole. A run
that fails or is interrupted therefore leaves the earlier file as it was.
"""

import bz2
import glob
import gzip
import io
import lzma
import os
import secrets
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from ..errors import InputError, StrPath
from .overwriting import check_input, check_output, is_stream

STANDARD_STREAM = "-"
_BUFFER_BYTES = 1 << 16
_LONGEST_DRAFT_STEM = 50  # characters; at four bytes each, a draft's name still fits in 255
_drafts: set[Path] = set()

# "BZh" could start a text, so the block size and the first block's marker are matched too.
_BZIP2_SIGNATURES = tuple(
    b"BZh%d%s" % (level, marker) for level in range(1, 10) for marker in (b"1AY", b"\x17rE")
)
_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[IO[bytes]], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    _BZIP2_SIGNATURES: bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
}
_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115
}


class _Decompressed(io.RawIOBase):
    """A decompressing stream whose errors name the file."""

    def __init__(self, stream: io.BufferedIOBase, path: StrPath) -> None:
        self._stream = stream
        self._path = path

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._stream.readinto(buffer)
        except EOFError:
            raise InputError("the compressed file is truncated", self._path) from None
        except (OSError, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"the compressed file is damaged ({error})", self._path) from None


class _NamedOutput(io.FileIO):
    """A file whose write errors name the output, so that a full disk blames the right one."""

    def __init__(self, file: Path, mode: str, output: Path) -> None:
        super().__init__(file, mode)
        self._output = output

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = os.fspath(self._output)
            raise


@contextmanager
def open_input(path: StrPath) -> Iterator[io.BufferedReader]:
    """Open a file, or standard input for "-", to read its bytes.

    gzip, bzip2 and xz are recognised by their content, and decompressed. The result is seekable
    only if it is a plain file, which can then also be mapped into memory.
    """
    with ExitStack() as stack:
        if os.fspath(path) == STANDARD_STREAM:
            file = cast(io.BufferedReader, sys.stdin.buffer)
        else:
            check_input(path)
            try:
                file = stack.enter_context(Path(path).open("rb"))
            except OSError as error:
                raise InputError(describe(error, path), path) from None
        start = file.peek(8)
        for signatures, decompress in _DECOMPRESSORS.items():
            if start.startswith(signatures):
                stream = stack.enter_context(decompress(file))
                file = io.BufferedReader(_Decompressed(stream, path), _BUFFER_BYTES)
        yield file


@contextmanager
def open_output(path: StrPath) -> Iterator[IO[bytes]]:
    """Open a file that appears only once it is whole, or standard output for "-".

    It is compressed if its name ends in .gz, .bz2 or .xz. A file that it replaces keeps its mode.
    """
    if os.fspath(path) == STANDARD_STREAM:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    path = Path(path)
    if path.is_dir():
        raise InputError("is a folder; give the name of a file to write", path)
    with ExitStack() as stack:
        opened = _open_named(path, "ab", path) if is_stream(path) else _replacing(path)
        file = stack.enter_context(opened)
        if compress := _COMPRESSORS.get(path.suffix.lower()):
            file = stack.enter_context(compress(file))
        yield file


def _open_named(file: Path, mode: str, output: Path) -> IO[bytes]:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        return io.BufferedWriter(_NamedOutput(file, mode, output), _BUFFER_BYTES)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", output) from None


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A draft that takes the place of `path`, or of the file that it links to, when closed."""
    check_output(path)
    target = path.resolve()
    draft = target.with_name(f"{_draft_stem(target)}.{secrets.token_hex(4)}.partial")
    _drafts.add(draft)
    try:
        with _open_named(draft, "wb", path) as file:
            # The mode is set first, so that a private file is private while it is written. There
            # may be no earlier file, and some file systems keep no modes.
            with suppress(OSError):
                shutil.copymode(target, draft)
            yield file
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
        _drafts.discard(draft)


def _draft_stem(path: Path) -> str:
    return f".{path.name[:_LONGEST_DRAFT_STEM]}"


def sweep_drafts(path: Path) -> None:
    """Remove what killed runs left of this file or folder. No other run may be writing it."""
    beside = path.parent.glob(f"{glob.escape(_draft_stem(path))}.*.partial")
    inside = path.glob(".*.partial")
    for draft in [*beside, *inside]:
        draft.unlink()


def discard_drafts() -> None:
    """Remove the outputs that are not yet whole, for a process that must end at once."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


def plain_suffix(path: StrPath) -> str:
    """The suffix that tells a format, in lower case: ".trn" for "dev.TRN.gz"."""
    name = Path(os.fspath(path).lower())
    if name.suffix in _COMPRESSORS:
        name = name.with_suffix("")
    return name.suffix


def describe(error: OSError, path: StrPath) -> str:
    """Why a file could not be opened for reading, in words for a message."""
    if isinstance(error, FileNotFoundError):
        return "no such file or folder"
    if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises for a name that is too long
        return "is a folder, not a file"
    return f"cannot be read: {error.strerror}"
