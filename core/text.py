"""Text files as people save them: any common encoding, line ending and compression gives the same lines."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise

from .errors import InputError, StrPath, counted, warn
from .files import open_input, open_output
from .sheets import Columns, named_cells, read_sheet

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
_TOP_LINES = 10
_REMARK = re.compile(r"```\w*$|sep=.$|#+ +[^\W\d]\S*+ +\S")
_EMPTY_ROW = re.compile(r"```|[;,\t]{2,}")
_NO_THOUSANDS = r"(?!(?<=\d,)\d{3}\b)"
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')


def read_lines(path: StrPath) -> Iterator[tuple[int, str]]:
    """Each line with its number, counted from 1, and without its ending."""
    number = 0
    for block in read_blocks(path):
        for line in block.decode().split("\n")[:-1]:
            number += 1
            yield number, line


def read_list(path: StrPath, columns: Columns | None = None) -> Lines:
    """The lines of a list whose fields have spaces between, even if a spreadsheet saved it: see `list_lines`."""
    return list_lines([(number, line.strip()) for number, line in read_lines(path) if line.strip()], path, columns)


def list_lines(lines: Lines, path: StrPath, columns: Columns | None = None, separators: str = ";,") -> Lines:
    """Stripped lines without remarks at the top, headings, empty rows and quoting, and with tabs between cells.

    Under headings, the `columns` are picked in their order. Without any, one of the `separators` counts if it ends
    the first field of most lines.
    """
    lines = lines[next((place for place, (_, line) in enumerate(lines) if not _REMARK.match(line)), len(lines)) :]
    lines = [each for each in lines if each[1][0] not in "`;," or not _EMPTY_ROW.fullmatch(each[1])]
    if columns and (rows := _under_headings(lines, columns, path)) is not None:
        return rows
    gaps = (place for place, (one, next_one) in enumerate(pairwise(lines)) if next_one[0] > one[0] + 1)
    if len(lines) > 2 and lines[1][0] > lines[0][0] + 1 and list(gaps) == [0]:
        warn(f'{path}:{lines[0][0]}: "{lines[0][1][:60]}" stands apart like a title, but is read as an entry')
    sample = [line for _, line in lines[:: len(lines) // 200 + 1]]
    for sign in separators:
        is_row = re.compile(rf"(?:{_QUOTED.pattern}|[^\s{sign}]++)[{sign}]{_NO_THOUSANDS}[^\t]*+$|[{sign}]$").match
        if 2 * sum(bool(is_row(line)) for line in sample) > len(sample):
            rows = [(number, "\t".join(_split(line, sign)) if is_row(line) else line) for number, line in lines]
            return [row for row in rows if row[1]]
    first = 0 if all(_QUOTED.fullmatch(line.partition("\t")[0]) for line in sample) else 1
    return [(each[0], _unquoted(each[1], first) or each[1]) if '"' in each[1] else each for each in lines]


def _under_headings(lines: Lines, columns: Columns, path: StrPath) -> Lines | None:
    """One heading alone could be a word of the list, so it takes the first column's and one more."""
    for place, (number, line) in enumerate(lines[:_TOP_LINES]):
        named = _columns_among(line[:1000].split(max("\t;,|", key=line.count)), columns)
        if len(named) > 1 and named[0] == next(iter(columns)):
            if place:
                warn(f"{path}: passed over {counted(place, 'line')} above the headings on line {number}")
            rows = read_sheet(lines[place:], columns, path) or []
            for row_number, row in rows:
                if len(row.get(named[0], "").split()) != 1:
                    raise InputError(f"expected one {named[0]}, without spaces, in its column", path, row_number)
            return [(row_number, "\t".join(row.values())) for row_number, row in rows]
    words = lines[0][1][:1000].split() if lines else []
    named = [name for word in words for name in _columns_among([word], columns)]
    is_heading = len(named) == len(words) > 1 and named == [name for name in columns if name in named]
    return lines[1:] if is_heading and named[0] == next(iter(columns)) else None


def _columns_among(headings: list[str], columns: Columns) -> list[str]:
    return list(named_cells({heading.strip().strip('"'): "there" for heading in headings}, columns))


def _unquoted(line: str, first: int) -> str:
    """Without the quotation marks around cells between tabs, from the `first` on."""
    found = line.split("\t")
    found[first:] = (cell[1:-1].replace('""', '"') if _QUOTED.fullmatch(cell) else cell for cell in found[first:])
    return "\t".join(found).strip()


def _split(line: str, separator: str) -> list[str]:
    """The cells that are not empty. The csv module would refuse a long one."""
    found = re.findall(rf" *+({_QUOTED.pattern}(?= *(?:[{separator}]|$))|[^{separator}]*)", line)
    return [plain for cell in found if (plain := _unquoted(cell.strip(), 0))]


def cells(line: str) -> list[str]:
    """The fields of a line of a list, as people and spreadsheets write them: with tabs, commas or spaces between."""
    separator = next((sign for sign in "\t;," if re.search(rf"(?<=\S){sign}{_NO_THOUSANDS}", line)), None)
    return line.split() if separator is None else _split(line, separator)


def listed_words(line: str) -> list[str]:
    """`cells` for a list in which no field has a space."""
    return [word for cell in cells(line) for word in cell.split()]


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
        raise InputError(f"the file starts as {encoding} text, but is cut short or damaged", path) from None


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
            raise InputError(f"a line is longer than {LONGEST_LINE >> 20} MB; is this a text file?", path)
    if last := bytes(rest).removesuffix(_DOS_END):
        yield last + b"\n"
