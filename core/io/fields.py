"""Files with a few fields on each line, such as lexicons and Kaldi's lists, even if a spreadsheet saved them."""

import re

from ..errors import InputError, StrPath
from .sheets import (
    MOST_TITLE_LINES,
    QUOTED,
    Columns,
    columns_among,
    read_sheet,
    separator_of,
    unquoted,
    warn_of_passed_lines,
    warn_of_title,
    without_remarks,
)
from .text import Lines, read_lines

_NO_THOUSANDS = r"(?!(?<=\d,)\d{3}\b)"


def read_list(path: StrPath, columns: Columns | None = None) -> Lines:
    """The lines of a list whose fields have spaces between, even if a spreadsheet saved it: see `list_lines`."""
    return list_lines(
        [(number, line.strip()) for number, line in read_lines(path) if line.strip()], path, columns
    )


def list_lines(
    lines: Lines, path: StrPath, columns: Columns | None = None, separators: str = ";,"
) -> Lines:
    """Stripped lines without remarks at the top, headings, empty rows and quoting, and with tabs between cells.

    Under headings, the `columns` are picked in their order. Without any, one of the `separators` counts if it ends
    the first field of most lines.
    """
    lines = without_remarks(lines)
    if columns and (rows := _under_headings(lines, columns, path)) is not None:
        return rows
    warn_of_title(lines, path)
    sample = [line for _, line in lines[:: len(lines) // 200 + 1]]
    for sign in separators:
        is_row = re.compile(
            rf"(?:{QUOTED.pattern}|[^\s{sign}]++)[{sign}]{_NO_THOUSANDS}[^\t]*+$|[{sign}]$"
        ).match
        if 2 * sum(bool(is_row(line)) for line in sample) > len(sample):
            rows = [
                (number, "\t".join(_split(line, sign)) if is_row(line) else line)
                for number, line in lines
            ]
            return [row for row in rows if row[1]]
    first = 0 if all(QUOTED.fullmatch(line.partition("\t")[0]) for line in sample) else 1
    return [
        (each[0], _unquoted(each[1], first) or each[1]) if '"' in each[1] else each
        for each in lines
    ]


def _under_headings(lines: Lines, columns: Columns, path: StrPath) -> Lines | None:
    """One heading alone could be a word of the list, so it takes the first column's and one more."""
    for place, (_, line) in enumerate(lines[:MOST_TITLE_LINES]):
        named = columns_among(line[:1000].split(separator_of(line)), columns)
        if len(named) > 1 and named[0] == next(iter(columns)):
            warn_of_passed_lines(lines, place, path)
            rows = read_sheet(lines[place:], columns, path) or []
            for row_number, row in rows:
                if len(row.get(named[0], "").split()) != 1:
                    raise InputError(
                        f"expected one {named[0]}, without spaces, in its column", path, row_number
                    )
            return [(row_number, "\t".join(row.values())) for row_number, row in rows]
    words = lines[0][1][:1000].split() if lines else []
    named = [name for word in words for name in columns_among([word], columns)]
    is_heading = len(named) == len(words) > 1 and named == [
        name for name in columns if name in named
    ]
    return lines[1:] if is_heading and named[0] == next(iter(columns)) else None


def _unquoted(line: str, first: int) -> str:
    """Without the quotation marks around cells between tabs, from the `first` on."""
    found = line.split("\t")
    found[first:] = map(unquoted, found[first:])
    return "\t".join(found).strip()


def _split(line: str, separator: str) -> list[str]:
    """The cells that are not empty. The csv module would refuse a long one."""
    found = re.findall(rf" *+({QUOTED.pattern}(?= *(?:[{separator}]|$))|[^{separator}]*)", line)
    return [plain for cell in found if (plain := _unquoted(cell.strip(), 0))]


def cells(line: str) -> list[str]:
    """The fields of a line of a list, as people and spreadsheets write them: with tabs, commas or spaces between."""
    separator = next(
        (sign for sign in "\t;," if re.search(rf"(?<=\S){sign}{_NO_THOUSANDS}", line)), None
    )
    return line.split() if separator is None else _split(line, separator)


def listed_words(line: str) -> list[str]:
    """`cells` for a list in which no field has a space."""
    return [word for cell in cells(line) for word in cell.split()]
