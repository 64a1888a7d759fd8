"""Lists of names or phrases: one on each line, or a column of a table."""

import re

from ..errors import InputError, StrPath
from .sheets import Columns, Row, read_sheet, unquoted, warn_of_title, without_remarks

NAMES: Columns = {
    "name": "name names entry place city word words phrase phrases sentence text hot_word hotword"
}


def listed_entries(text: str, path: StrPath, columns: Columns = NAMES) -> list[Row]:
    """The rows of a table with headings. Without headings, each line has the columns in order, with tabs between.

    A list of one column has a heading only if that is "name", since any other word may be an entry.
    """
    lines = without_remarks(
        [each for each in enumerate(text.split("\n"), 1) if each[1].strip(" \t;,")]
    )
    top = [line for _, line in lines[:20]]
    is_table = 2 * sum(bool(re.search(r"[\t;,|]", line.strip(" "))) for line in top) > len(top)
    has_heading = is_table or any(line.strip(' "').lower() in ("name", "names") for line in top[:1])
    rows = read_sheet(lines, columns, path) if has_heading else None
    if rows is None:
        warn_of_title(lines, path)
        has_cells = len(columns) > 1 or all("\t" in line for line in top)
        rows = [
            (number, _by_place(line.strip(" \t;,"), columns, has_cells)) for number, line in lines
        ]
    for number, row in rows:
        if "name" not in row:
            raise InputError("this row has no name", path, number)
    if not rows:
        raise InputError("the list is empty", path)
    return rows


def _by_place(line: str, columns: Columns, has_cells: bool) -> dict[str, str]:
    separator = r"[\t;]" if re.search(r"[\t;]", line) else r",(?=\s*\d)"
    cells = (
        unquoted(cell.strip()) for cell in (re.split(separator, line) if has_cells else [line])
    )
    return {name: cell for name, cell in zip(columns, cells, strict=False) if cell}
