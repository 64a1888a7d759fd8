"""Opening users' files, compressed or not, and writing ours so that none is ever half there."""

import bz2
import glob
import gzip
import io
import lzma
import os
import secrets
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from ..errors import InputError, StrPath

STANDARD_STREAM = "-"
_drafts: set[Path] = set()

_DECOMPRESSORS: dict[tuple[bytes, ...], Callable[[IO[bytes]], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(
        b"BZh%d%s" % (level, block) for level in range(1, 10) for block in (b"1AY", b"\x17rE")
    ): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
}
_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115
}


class _Decompressed(io.RawIOBase):
    """A decompressing stream whose faults name the file."""

    def __init__(self, stream: io.BufferedIOBase, path: StrPath) -> None:
        self._stream, self._path = stream, path

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._stream.readinto(buffer)
        except EOFError:
            raise InputError("the compressed file is truncated", self._path) from None
        except (OSError, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"the compressed file is damaged ({error})", self._path) from None


@contextmanager
def open_input(path: StrPath) -> Iterator[io.BufferedReader]:
    """The bytes of a file, or of standard input for "-". gzip, bzip2 and xz are told from the content.

    The result is seekable only if it is a plain file, which can then also be mapped.
    """
    with ExitStack() as stack:
        if os.fspath(path) == STANDARD_STREAM:
            file = cast(io.BufferedReader, sys.stdin.buffer)
        else:
            try:
                file = stack.enter_context(Path(path).open("rb"))
            except OSError as error:
                raise InputError(describe(error, path), path) from None
        start = file.peek(8)
        for magic, decompress in _DECOMPRESSORS.items():
            if start.startswith(magic):
                file = io.BufferedReader(
                    _Decompressed(stack.enter_context(decompress(file)), path), 1 << 16
                )
        yield file


@contextmanager
def open_output(path: StrPath) -> Iterator[IO[bytes]]:
    """A file that appears only once it is whole, compressed if named .gz, .bz2 or .xz; "-" is standard output."""
    if os.fspath(path) == STANDARD_STREAM:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    compress = _COMPRESSORS.get(Path(path).suffix.lower())
    with _replacing(Path(path)) as file, ExitStack() as stack:
        yield stack.enter_context(compress(file)) if compress else file


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    if path.is_dir():
        raise InputError("is a folder; give the name of a file to write", path)
    is_device = is_stream(path)
    target = path if is_device else path.resolve()
    draft = (
        target
        if is_device
        else target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _drafts.update([] if is_device else [draft])
        file = draft.open("ab" if is_device else "wb")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
    try:
        with file:
            yield file
        if not is_device:
            draft.replace(target)
    except OSError as error:
        error.filename = error.filename or (os.fspath(path) if error.errno else None)
        raise
    finally:
        if not is_device:
            draft.unlink(missing_ok=True)
            _drafts.discard(draft)


def is_stream(path: Path) -> bool:
    """Whether it is a device, a pipe or an open file by its number, which renaming would destroy."""
    is_numbered = path.as_posix().startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
    return is_numbered or (path.exists() and not path.is_file())


def sweep_drafts(path: Path) -> None:
    """Remove what killed runs left of this output. No other run may be writing it."""
    for draft in (
        *path.parent.glob(f".{glob.escape(path.name[:100])}.*.partial"),
        *path.glob(".*.partial"),
    ):
        draft.unlink()


def discard_drafts() -> None:
    """For a process that must end at once: remove the outputs that are not yet whole."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


def plain_suffix(path: StrPath) -> str:
    """The suffix that tells a format, in lower case: ".trn" for "dev.TRN.gz"."""
    name = Path(os.fspath(path).lower())
    return (name.with_suffix("") if name.suffix in _COMPRESSORS else name).suffix


def describe(error: OSError, path: StrPath) -> str:
    """Why a file could not be opened."""
    if isinstance(error, FileNotFoundError):
        return "no such file or folder"
    return "is a folder, not a file" if Path(path).is_dir() else f"cannot be read: {error.strerror}"


def refuse_overwriting(inputs: Iterable[StrPath | None], outputs: Iterable[StrPath | None]) -> None:
    """Raise if an output names an input or another output. None and "-" are passed over."""
    sources = [Path(path) for path in inputs if path is not None and Path(path).exists()]
    written: set[Path] = set()
    for output in (Path(path) for path in outputs if path not in (None, STANDARD_STREAM) and path):
        if output.exists() and not output.is_file() and not output.is_dir():
            continue
        if output.exists() and any(output.samefile(source) for source in sources):
            raise InputError("is also an input; choose another name for the output", output)
        if output.resolve() in written:
            raise InputError("is named for two outputs", output)
        written.add(output.resolve())
