"""Lists of names or phrases: one on each line, or a column of a table."""

import re

from .errors import InputError, StrPath
from .sheets import Columns, Row, read_sheet

NAMES: Columns = {"name": "name names entry place city word words phrase phrases sentence text hot_word hotword"}


def listed_entries(text: str, path: StrPath, columns: Columns = NAMES) -> list[Row]:
    """The rows of a table with headings. Without headings, each line has the columns in order, with tabs between.

    A list of one column has a heading only if that is "name", since any other word may be an entry.
    """
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t;,")]
    is_table = any(re.search(r"\S.*[\t;,|]", line) for _, line in lines[:10])
    has_heading = is_table or any(line.strip(' "').lower() in ("name", "names") for _, line in lines[:1])
    rows = read_sheet(lines, columns, path) if has_heading else None
    if rows is None:
        cells = ((number, re.split(r"[\t;]", line.strip())) for number, line in lines)
        rows = [
            (number, {name: bare for name, cell in zip(columns, row, strict=False) if (bare := cell.strip(' ",'))})
            for number, row in cells
        ]
    for number, row in rows:
        if "name" not in row:
            raise InputError("this row has no name", path, number)
    if not rows:
        raise InputError("the list is empty", path)
    return rows
