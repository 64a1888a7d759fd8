"""Text files as people save them: any common encoding, line ending and compression gives the same lines."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from ..errors import InputError, StrPath, warn
from .files import open_input, open_output

Lines = Sequence[tuple[int, str]]
"""Lines that are not blank, with their numbers."""

LONGEST_LINE = 1 << 28
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}")
_DOCUMENTS = {
    b"PK\3\4": "a zip archive, or an Excel or Word file",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "an Excel or Word file",
    b"%PDF-": "a PDF file",
    b"{\\rtf1": "a rich text (RTF) file",
}
_DOS_END = b"\x1a"


def read_lines(path: StrPath) -> Iterator[tuple[int, str]]:
    """Each line with its number, counted from 1, and without its ending."""
    number = 0
    for block in read_blocks(path):
        for line in block.decode().split("\n")[:-1]:
            number += 1
            yield number, line


def read_blocks(path: StrPath, size: int = 1 << 22) -> Iterator[bytes]:
    """The text in blocks of whole lines, for parsers that work on bytes: see `clean_blocks`."""
    with open_input(path) as file:
        yield from clean_blocks(iter(partial(file.read, size), b""), path)


def clean_blocks(chunks: Iterable[bytes], path: StrPath) -> Iterator[bytes]:
    """Blocks of UTF-8 with composed accents and no byte-order mark, in which every line ends with "\\n"."""
    lines_before = 0
    encoding = ""  # settled by the first block that is not ASCII
    for block in whole_lines(_narrowed(iter(chunks), path), path):
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in block:
            line = lines_before + block.count(b"\n", 0, block.index(b"\0")) + 1
            raise InputError("expected text, found binary data", path, line)
        if not block.isascii():
            encoding = encoding or _narrow_encoding(block, path)
            try:
                text = block.decode(encoding)
            except UnicodeDecodeError as error:
                line = lines_before + block.count(b"\n", 0, error.start) + 1
                cause = f"byte 0x{block[error.start]:02x} is not {encoding} text; save the file as UTF-8"
                raise InputError(cause, path, line) from None
            block = unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()
        lines_before += count_lines(block)
        yield block


def count_lines(block: bytes) -> int:
    """numpy counts six times faster than `bytes.count`, but a small file should not wait for its import."""
    if len(block) < 1 << 19:
        return block.count(b"\n")
    import numpy as np

    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def write_lines(path: StrPath, lines: Iterable[str]) -> None:
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def refuse_documents(start: bytes, path: StrPath) -> None:
    for magic, kind in _DOCUMENTS.items():
        if start.startswith(magic):
            raise InputError(f"expected text, found {kind}; save it as plain text or CSV", path)


def _narrowed(chunks: Iterator[bytes], path: StrPath) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8, and anything else as it is."""
    chunk = next(chunks, b"")
    refuse_documents(chunk, path)
    encoding = _wide_encoding(chunk)
    if not encoding:
        yield chunk
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while chunk:
            yield decoder.decode(chunk).encode()
            chunk = next(chunks, b"")
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise InputError(
            f"the file starts as {encoding} text, but is cut short or damaged", path
        ) from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return encoding
    return None


def _narrow_encoding(block: bytes, path: StrPath) -> str:
    if _UTF8_SEQUENCE.search(block) or b"\0" in block:
        return "UTF-8"
    warn(f"{path}: not UTF-8, so read as Western European text (Windows-1252)")
    return "Windows-1252"


def whole_lines(chunks: Iterable[bytes], path: StrPath) -> Iterator[bytes]:
    """The same bytes in blocks that end where lines do."""
    rest = bytearray()
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        end = chunk.rfind(b"\r", end, -1) + 1 or end  # a last "\r" may be half of "\r\n"
        if end:
            yield b"".join((rest, memoryview(chunk)[:end]))
            rest.clear()
        rest += memoryview(chunk)[end:]
        if len(rest) > LONGEST_LINE:
            raise InputError(
                f"a line is longer than {LONGEST_LINE >> 20} MB; is this a text file?", path
            )
    if last := bytes(rest).removesuffix(_DOS_END):
        yield last + b"\n"
