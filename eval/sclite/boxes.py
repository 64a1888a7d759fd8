"""sclite's boxed tables, laid out as it lays them out, to the byte.

Scripts parse sclite's reports, so ours must not differ by a space. That is why these tables have a
layout of their own, which follows sclite's rounding wherever it shares out spare width. A report
gives only its rows, each with a short string that describes the cells.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

PAGE_WIDTH = 80
_CELL_LAYOUT = re.compile(r"(\w)(\+*)([|=]?)")
_BARS = {"": " ", "|": "|", "=": "||"}


class Row(NamedTuple):
    layout: str
    """A letter for each cell, "l", "c" or "r", and a "+" for each further column that it spans.

    Between cells may stand "|", or "=" for a double bar. Rows with the same number of columns share
    their widths.
    """
    cells: Sequence[str]
    """In a cell, "//" breaks a line."""
    rules: str = ""
    """The character of each rule above the row."""


class _Cell(NamedTuple):
    justification: str
    columns: range
    bar: str
    """What stands between this cell and the next."""
    lines: list[str]


class _SizedCell(NamedTuple):
    cell: _Cell
    width: int
    margin: int
    """The spaces on both sides together."""


def boxed(rows: Sequence[Row], padding: int, on_page: bool) -> str:
    """The rows in a box, with `padding` spaces on each side of a cell, centred if `on_page`."""
    margin = 2 * padding
    cells_by_row = [_parsed(row) for row in rows]
    column_widths = _column_widths(cells_by_row, margin + 1)
    sized_rows = [_sized(cells, column_widths, margin) for cells in cells_by_row]
    inner_width = max(map(_row_width, sized_rows))

    lines = [f",{'-' * inner_width}."]
    above: list[_Cell] = []
    for row, cells, sized in zip(rows, cells_by_row, sized_rows, strict=True):
        stretched = _stretched(sized, inner_width)
        lines += [f"|{_rule_line(rule, stretched, above)}|" for rule in row.rules]
        lines += [f"|{line}|" for line in _text_lines(stretched)]
        above = cells
    lines.append(f"`{'-' * inner_width}'")
    indent = " " * ((PAGE_WIDTH - inner_width - 2) // 2) if on_page else ""
    return "".join(f"{indent}{line}\n" for line in lines)


def centred(text: str, width: int) -> str:
    """An odd space goes to the right, which `str.center` does not promise."""
    return text.rjust((width + len(text)) // 2).ljust(width)


_JUSTIFIERS: dict[str, Callable[[str, int], str]] = {"c": centred, "l": str.ljust, "r": str.rjust}


def _parsed(row: Row) -> list[_Cell]:
    cells = []
    column = 0
    for place, (justification, span, bar) in enumerate(_CELL_LAYOUT.findall(row.layout)):
        text = row.cells[place] if place < len(row.cells) else ""
        columns = range(column, column + 1 + len(span))
        cells.append(_Cell(justification, columns, _BARS[bar], text.removesuffix("//").split("//")))
        column = columns.stop
    cells[-1] = cells[-1]._replace(bar="")
    return cells


def _column_count(cells: list[_Cell]) -> int:
    return cells[-1].columns.stop


def _column_widths(rows: list[list[_Cell]], between: int) -> dict[int, list[int]]:
    """The widths for each number of columns. Cells that span are fitted after the others."""
    widths = {count: [0] * count for count in map(_column_count, rows)}
    for spanning in False, True:
        for cells in rows:
            for cell in cells:
                if (len(cell.columns) > 1) == spanning:
                    _widen_to_fit(cell, widths[_column_count(cells)], between)
    return widths


def _text_width(cell: _Cell, widths: list[int], between: int) -> int:
    """The room in a cell's columns and in the gaps between them."""
    return sum(widths[column] + between for column in cell.columns) - between


def _widen_to_fit(cell: _Cell, widths: list[int], between: int) -> None:
    shortfall = max(map(len, cell.lines)) - _text_width(cell, widths, between)
    if shortfall <= 0:
        return
    for column in cell.columns[:-1]:
        extra = int(shortfall / len(cell.columns) + 0.5)
        widths[column] += extra
        shortfall -= extra
    widths[cell.columns[-1]] += shortfall


def _sized(
    cells: list[_Cell], column_widths: dict[int, list[int]], margin: int
) -> list[_SizedCell]:
    widths = column_widths[_column_count(cells)]
    return [_SizedCell(cell, _text_width(cell, widths, margin + 1), margin) for cell in cells]


def _row_width(row: list[_SizedCell]) -> int:
    return sum(width + margin + len(cell.bar) for cell, width, margin in row)


def _stretched(row: list[_SizedCell], width: int) -> list[_SizedCell]:
    """The row at that width. Each cell's margin takes a share of the slack, by its columns."""
    slack = width - _row_width(row)
    slack_per_column = slack / row[-1].cell.columns.stop
    inner_bounds = [int(slack_per_column * sized.cell.columns.stop + 0.5) for sized in row[:-1]]
    shares = [end - start for start, end in pairwise([0, *inner_bounds, slack])]
    return [
        sized._replace(margin=sized.margin + share)
        for sized, share in zip(row, shares, strict=True)
    ]


def _rule_line(rule: str, row: list[_SizedCell], above: list[_Cell]) -> str:
    """A "+" stands where a rule of hyphens crosses a bar that the row above spans or continues."""
    crossable: set[int] = set()
    for cell in above:
        crossable.update(cell.columns if "|" in cell.bar else cell.columns[:-1])
    line = ""
    for cell, width, margin in row:
        line += rule * (width + margin)
        if rule == " ":
            line += cell.bar
        elif rule == "-" and "|" in cell.bar and cell.columns[-1] in crossable:
            line += "+" * len(cell.bar)
        else:
            line += rule * len(cell.bar)
    return line


def _text_lines(row: list[_SizedCell]) -> Iterator[str]:
    for texts in zip_longest(*(sized.cell.lines for sized in row), fillvalue=""):
        yield "".join(map(_justified, texts, row))


def _justified(text: str, sized: _SizedCell) -> str:
    text = _JUSTIFIERS[sized.cell.justification](text, sized.width)
    return centred(text, len(text) + sized.margin) + sized.cell.bar
