"""Text files as people save them: any common encoding, line ending and compression reads alike.

Files stream in blocks of a few megabytes. A block of ASCII with Unix line endings is only scanned,
and any other is decoded and normalised once.
"""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from ..errors import InputError, StrPath
from .encodings import as_utf8
from .files import open_input, open_output

Lines = Sequence[tuple[int, str]]
"""Lines that are not blank, with their numbers."""

LONGEST_LINE = 1 << 28
_DOCUMENTS = {
    b"PK\3\4": "a zip archive, or an Excel or Word file",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "an Excel or Word file",
    b"%PDF-": "a PDF file",
    b"{\\rtf1": "a rich text (RTF) file",
}
_DOS_END_OF_FILE = b"\x1a"
_BYTES_WORTH_IMPORTING_NUMPY = 1 << 19


def read_lines(path: StrPath) -> Iterator[tuple[int, str]]:
    """Read a text file line by line, however it was saved.

    Args:
        path: A file in UTF-8, UTF-16, UTF-32 or Windows-1252, perhaps compressed with gzip, bzip2
            or xz. "-" is standard input.

    Returns:
        Each line's number, counted from 1, and its text, with composed accents and no line ending.

    Example:
        >>> from relattice import core
        >>> core.write_lines("notes.txt.gz", ["good day", "good night"])
        >>> list(core.read_lines("notes.txt.gz"))
        [(1, 'good day'), (2, 'good night')]
    """
    number = 0
    for block in read_blocks(path):
        for line in block.decode().split("\n")[:-1]:
            number += 1
            yield number, line


def read_text(path: StrPath) -> str:
    """A whole file as one string, in which every line ends with a newline."""
    return b"".join(read_blocks(path)).decode()


def read_blocks(path: StrPath, size: int = 1 << 22) -> Iterator[bytes]:
    """A file as `clean_blocks` of about `size` bytes, for parsers that work on bytes."""
    with open_input(path) as file:
        yield from clean_blocks(iter(partial(file.read, size), b""), path)


def clean_blocks(chunks: Iterable[bytes], path: StrPath) -> Iterator[bytes]:
    """Blocks of whole lines in UTF-8, with composed accents, Unix endings and no byte-order mark.

    Args:
        chunks: The file's bytes, cut anywhere.
        path: The file's name, for messages.
    """
    remaining = iter(chunks)
    first = next(remaining, b"")
    refuse_documents(first, path)
    lines_before = 0
    for block in whole_lines(as_utf8(chain([first], remaining), path), path):
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in block:
            line = lines_before + block.count(b"\n", 0, block.index(b"\0")) + 1
            cause = "expected text, found binary data, or UTF-16 that is cut short or damaged"
            raise InputError(cause, path, line)
        if not block.isascii():
            block = _composed(block, path, lines_before)
        lines_before += count_lines(block)
        yield block


def count_lines(block: bytes) -> int:
    """The newlines in a block. numpy counts six times faster, but takes long to import."""
    if len(block) < _BYTES_WORTH_IMPORTING_NUMPY:
        return block.count(b"\n")
    import numpy as np

    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def write_lines(path: StrPath, lines: Iterable[str]) -> None:
    """Write a text file in UTF-8. It appears only once it is whole.

    Args:
        path: The file, which is compressed if it is named .gz, .bz2 or .xz. "-" is standard output.
        lines: The lines, without their endings.
    """
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def refuse_documents(start: bytes, path: StrPath) -> None:
    """Raise if a file that starts with these bytes is an office document."""
    for magic, kind in _DOCUMENTS.items():
        if start.startswith(magic):
            raise InputError(f"expected text, found {kind}; save it as plain text or CSV", path)


def whole_lines(chunks: Iterable[bytes], path: StrPath) -> Iterator[bytes]:
    """The same bytes, in blocks that end where lines do."""
    unfinished = bytearray()
    for chunk in chunks:
        end = _end_of_last_line(chunk)
        if end:
            yield b"".join((unfinished, memoryview(chunk)[:end]))
            unfinished.clear()
        unfinished += memoryview(chunk)[end:]
        if len(unfinished) > LONGEST_LINE:
            cause = f"a line is longer than {LONGEST_LINE >> 20} MB; is this a text file?"
            raise InputError(cause, path)
    last_line = bytes(unfinished).removesuffix(_DOS_END_OF_FILE)
    if last_line:
        yield last_line + b"\n"


def _end_of_last_line(chunk: bytes) -> int:
    """A carriage return at the very end does not count, since a newline may follow it."""
    after_newline = chunk.rfind(b"\n") + 1
    after_return = chunk.rfind(b"\r", after_newline, -1) + 1
    return max(after_newline, after_return)


def _composed(block: bytes, path: StrPath, lines_before: int) -> bytes:
    """A block of UTF-8 in Unicode's form NFC, without byte-order marks."""
    try:
        text = block.decode()
    except UnicodeDecodeError as error:
        line = lines_before + block.count(b"\n", 0, error.start) + 1
        found = f"byte 0x{block[error.start]:02x} is not UTF-8 text"
        cause = f"{found}, and the file is in no other encoding that is read; save it as UTF-8"
        raise InputError(cause, path, line) from None
    return unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()
