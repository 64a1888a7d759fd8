"""Tables with named columns, as spreadsheets save them: with tabs, semicolons or commas, and perhaps a title above."""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

from ..errors import InputError, StrPath, counted, warn
from .text import Lines, read_lines

Columns = Mapping[str, str]
"""For each column that a reader wants, the headings that it goes by, with spaces between. The first must be there."""
Row = tuple[int, dict[str, str]]
"""A line number, and the cells that are not empty by their columns."""

MOST_TITLE_LINES = 10
QUOTED = re.compile(r'"(?:[^"]|"")*+"')
_REMARK = re.compile(r"```\w*$|sep=.$|#+ +[^\W\d]\S*+ +\S")
_EMPTY_ROW = re.compile(r"```|[;,\t]{2,}")


def sheet_lines(path: StrPath) -> Lines:
    return without_remarks([(number, line) for number, line in read_lines(path) if line.strip()])


def without_remarks(lines: Lines) -> Lines:
    """Without comments at the top, Excel's `sep=`, Markdown's fences and rows of empty cells."""
    lines = lines[
        next(
            (place for place, (_, line) in enumerate(lines) if not _REMARK.match(line)), len(lines)
        ) :
    ]
    return [each for each in lines if each[1][0] not in "`;," or not _EMPTY_ROW.fullmatch(each[1])]


def warn_of_title(lines: Lines, path: StrPath) -> None:
    """Without headings, a title cannot be told from an entry."""
    gaps = (
        place for place, (one, next_one) in enumerate(pairwise(lines)) if next_one[0] > one[0] + 1
    )
    if len(lines) > 2 and lines[1][0] > lines[0][0] + 1 and list(gaps) == [0]:
        warn(
            f'{path}:{lines[0][0]}: "{lines[0][1][:60]}" stands apart like a title, but is read as an entry'
        )


def warn_of_passed_lines(lines: Lines, place: int, path: StrPath) -> None:
    """Given the `place` of the headings among the lines."""
    if place:
        warn(
            f"{path}: passed over {counted(place, 'line')} above the headings on line {lines[place][0]}"
        )


def separator_of(line: str) -> str:
    return max("\t;,|", key=line.count)


def columns_among(headings: list[str], columns: Columns) -> list[str]:
    return list(named_cells({heading.strip().strip('"'): "there" for heading in headings}, columns))


def named_cells(cells: Mapping[str, str], columns: Columns) -> dict[str, str]:
    """Cells by their headings, as cells by the wanted columns."""
    plain = {
        re.sub(r"[\s-]+", "_", heading.strip().lower()): cell.strip()
        for heading, cell in cells.items()
    }
    found = {
        name: [plain[each] for each in names.split() if plain.get(each)]
        for name, names in columns.items()
    }
    return {name: values[0] for name, values in found.items() if values}


def read_sheet(lines: Lines, columns: Columns, path: StrPath) -> list[Row] | None:
    """The rows below the headings, or None if no line near the top heads the first of the columns."""
    for place, (_, line) in enumerate(lines[:MOST_TITLE_LINES]):
        separator = separator_of(line)
        headings = [heading.strip().strip('"') for heading in line.split(separator)]
        if next(iter(columns)) in columns_among(line.split(separator), columns):
            above = (sum(map(bool, earlier.split(separator))) for _, earlier in lines[:place])
            if len(headings) > 1 and max(above, default=0) >= len(headings):
                return None  # a row that happens to hold such a word
            warn_of_passed_lines(lines, place, path)
            separator = separator if len(headings) > 1 else "\t"
            return list(_rows(lines[place + 1 :], separator, headings, columns, path))
    return None


def _rows(
    lines: Lines, separator: str, headings: list[str], columns: Columns, path: StrPath
) -> Iterator[Row]:
    marks = named_cells({heading: str(place) for place, heading in enumerate(headings)}, columns)
    places = {name: int(mark) for name, mark in marks.items()}
    for number, cells in _records(lines, separator, path):
        if any(cells[len(headings) :]):
            cause = f'{len(cells)} cells are under {len(headings)} headings; quote a cell that holds "{separator}"'
            raise InputError(cause, path, number)
        if any(cells) and cells != headings:
            yield (
                number,
                {
                    name: cells[place]
                    for name, place in places.items()
                    if any(cells[place : place + 1])
                },
            )


def _records(lines: Lines, separator: str, path: StrPath) -> Iterator[tuple[int, list[str]]]:
    if (
        separator in "\t|"
    ):  # their writers seldom quote, so a quotation mark may be part of the text
        for number, line in lines:
            yield number, [unquoted(cell.strip()) for cell in line.split(separator)]
        return
    reader = csv.reader(
        (f"{line}\n" for _, line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    first = 0
    try:
        for cells in reader:
            yield lines[first][0], [cell.strip() for cell in cells]
            first = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"a cell's quotation marks do not match ({error})", path, lines[first][0]
        ) from None


def unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"').strip() if QUOTED.fullmatch(cell) else cell
