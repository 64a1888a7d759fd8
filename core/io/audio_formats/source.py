"""Audio as an open, seekable file, wherever it comes from.

A file on disk is read in place. Anything else is held in memory, because decoders and the checks
for damage need to seek.
"""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO

from ...errors import InputError, StrPath
from ...runtime.worker_side import is_on_worker
from ..files import STANDARD_STREAM, describe
from ..overwriting import check_input

AudioSource = StrPath | bytes | bytearray | memoryview | IO[bytes]
"""A file's name, "-" for standard input, a file's bytes, or a file open for reading bytes."""

_HEAD_SIZE = 1024


class AudioFile:
    """An open audio file, with the name that messages give it."""

    def __init__(self, file: IO[bytes], name: StrPath, *, is_on_disk: bool = False) -> None:
        self.file = file
        self.name = name
        self.is_on_disk = is_on_disk
        self.size = file.seek(0, os.SEEK_END)
        self.head = self.read_at(0, _HEAD_SIZE)

    def read_at(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes from `offset` on. This moves the file's position."""
        self.file.seek(min(offset, self.size))
        return self.file.read(size)

    def rewound(self) -> IO[bytes]:
        self.file.seek(0)
        return self.file

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.name)

    def truncated(self, evidence: str) -> InputError:
        return self.error(f"the audio file is truncated: {evidence}")

    def damaged(self, evidence: str | None) -> InputError:
        return self.error(f"the audio file is truncated or damaged ({evidence})")


@contextmanager
def open_audio(source: AudioSource) -> Iterator[AudioFile]:
    """Open a source. A file that the caller opened is read from its position, and is left open."""
    if isinstance(source, bytes | bytearray | memoryview):
        yield AudioFile(io.BytesIO(source), "<bytes>")
    elif not isinstance(source, str | os.PathLike):
        yield _from_open_file(source)
    elif os.fspath(source) == STANDARD_STREAM:
        yield AudioFile(io.BytesIO(_all_of(sys.stdin.buffer)), "standard input")
    else:
        check_input(source)
        with _opened(source) as file:
            if file.seekable():
                yield AudioFile(file, source, is_on_disk=True)
            else:
                yield AudioFile(io.BytesIO(file.read()), source)


def _opened(path: StrPath) -> IO[bytes]:
    try:
        return Path(path).open("rb")
    except OSError as error:
        where = " on a worker of the cluster" if is_on_worker() else ""
        raise InputError(describe(error, path) + where, path) from None
    except ValueError:
        raise InputError("no file can have this name", repr(os.fspath(path))) from None


def _from_open_file(file: IO[bytes]) -> AudioFile:
    name = getattr(file, "name", None)
    name = name if isinstance(name, str) else "<file>"
    if isinstance(file, io.TextIOBase):
        raise InputError('the file is open as text; open audio with the mode "rb"', name)
    return AudioFile(io.BytesIO(file.read()), name)


@lru_cache(maxsize=1)
def _all_of(stream: IO[bytes]) -> bytes:
    """Standard input is kept, since it can be read only once and each channel needs it."""
    if stream.isatty():
        raise InputError("no audio is piped to standard input")
    return stream.read()
