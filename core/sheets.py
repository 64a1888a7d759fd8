"""Tables with named columns, as spreadsheets save them: with tabs, semicolons or commas, and perhaps a title above."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence

from .errors import InputError, StrPath, counted, warn

Columns = Mapping[str, str]
"""For each column that a reader wants, the headings that it goes by, with spaces between. The first must be there."""
Row = tuple[int, dict[str, str]]
"""A line number, and the cells that are not empty by their columns."""

_MOST_TITLE_LINES = 10


def named_cells(cells: Mapping[str, str], columns: Columns) -> dict[str, str]:
    """Cells by their headings, as cells by the wanted columns."""
    plain = {re.sub(r"[\s-]+", "_", heading.strip().lower()): cell.strip() for heading, cell in cells.items()}
    found = {name: [plain[each] for each in names.split() if plain.get(each)] for name, names in columns.items()}
    return {name: values[0] for name, values in found.items() if values}


def read_sheet(lines: Sequence[tuple[int, str]], columns: Columns, path: StrPath) -> list[Row] | None:
    """The rows below the headings, or None if no line near the top heads the first of the columns."""
    for place, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        separator = max("\t;,|", key=line.count)
        headings = [heading.strip().strip('"') for heading in line.split(separator)]
        if next(iter(columns)) in named_cells(dict.fromkeys(headings, "there"), columns):
            above = (sum(map(bool, earlier.split(separator))) for _, earlier in lines[:place])
            if len(headings) > 1 and max(above, default=0) >= len(headings):
                return None  # a row that happens to hold such a word
            if place:
                warn(f"{path}: passed over {counted(place, 'line')} above the headings on line {lines[place][0]}")
            separator = separator if len(headings) > 1 else "\t"
            return list(_rows(lines[place + 1 :], separator, headings, columns, path))
    return None


def _rows(
    lines: Sequence[tuple[int, str]], separator: str, headings: list[str], columns: Columns, path: StrPath
) -> Iterator[Row]:
    marks = named_cells({heading: str(place) for place, heading in enumerate(headings)}, columns)
    places = {name: int(mark) for name, mark in marks.items()}
    for number, cells in _records(lines, separator, path):
        if any(cells[len(headings) :]):
            cause = f'{len(cells)} cells are under {len(headings)} headings; quote a cell that holds "{separator}"'
            raise InputError(cause, path, number)
        if any(cells) and cells != headings:
            yield number, {name: cells[place] for name, place in places.items() if any(cells[place : place + 1])}


def _records(lines: Sequence[tuple[int, str]], separator: str, path: StrPath) -> Iterator[tuple[int, list[str]]]:
    if separator in "\t|":  # their writers seldom quote, so a quotation mark may be part of the text
        for number, line in lines:
            yield number, [unquoted(cell.strip()) for cell in line.split(separator)]
        return
    reader = csv.reader((f"{line}\n" for _, line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    first = 0
    try:
        for cells in reader:
            yield lines[first][0], [cell.strip() for cell in cells]
            first = reader.line_num
    except csv.Error as error:
        raise InputError(f"a cell's quotation marks do not match ({error})", path, lines[first][0]) from None


def unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"').strip() if re.fullmatch(r'"(?:[^"]|"")*+"', cell) else cell
