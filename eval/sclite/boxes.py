"""sclite's boxed tables, and the way it rounds and averages the figures in them."""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, repeat, zip_longest
from typing import NamedTuple

PAGE_WIDTH = 80
_NOT_A_NUMBER = -(2**31)  # what C makes of it


class Row(NamedTuple):
    layout: str
    """A letter for each cell, "l", "c" or "r", and a "+" for each further column that it spans. Between cells
    may stand "|", or "=" for a double bar. Rows with the same number of columns share their widths."""
    cells: Sequence[str]
    """"//" breaks a line."""
    rules: str = ""
    """The character of each rule above the row."""


class _Cell(NamedTuple):
    side: str
    columns: range
    bar: str
    lines: list[str]


def boxed(rows: Sequence[Row], padding: int, on_page: bool) -> str:
    parsed = [_parsed(row) for row in rows]
    widths = _column_widths(parsed, 2 * padding + 1)

    def text_widths(cells: list[_Cell]) -> list[int]:
        own = widths[cells[-1].columns.stop]
        return [
            sum(own[column] + 2 * padding + 1 for column in cell.columns) - 2 * padding - 1
            for cell in cells
        ]

    natural = [
        sum(text_widths(cells)) + sum(2 * padding + len(cell.bar) for cell in cells)
        for cells in parsed
    ]
    inner = max(natural)
    lines = [f",{'-' * inner}."]
    for row, cells, above, own in zip(rows, parsed, [[], *parsed], natural, strict=False):
        margins = [2 * padding + extra for extra in _shares(inner - own, cells)]
        lines += (
            f"|{line}|" for line in _row_lines(row.rules, cells, above, text_widths(cells), margins)
        )
    indent = " " * ((PAGE_WIDTH - inner - 2) // 2 if on_page else 0)
    return "".join(f"{indent}{line}\n" for line in [*lines, f"`{'-' * inner}'"])


def centred(text: str, width: int) -> str:
    return text.rjust((width + len(text)) // 2).ljust(width)


def rounded(value: float, digits: int) -> float:
    """Halves go away from zero."""
    scale = 10.0**digits
    return (
        int(value * scale + math.copysign(0.5, value)) if math.isfinite(value) else _NOT_A_NUMBER
    ) / scale


def share(part: float, whole: float) -> float:
    """In percent."""
    return part / whole * 100.0 if whole else 0.0


def mean_deviation_median(values: Sequence[float]) -> tuple[float, float, float]:
    if not values:
        return 0.0, 0.0, 0.0
    mean = _plain_sum(values) / len(values)
    variance = _plain_sum([(value - mean) * (value - mean) for value in values]) / max(
        len(values) - 1, 1
    )
    ordered = _merge_sorted(values)
    return (
        mean,
        math.sqrt(variance),
        (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2,
    )


def _merge_sorted(values: Sequence[float]) -> list[float]:
    """Where a NaN ends up depends on the way of sorting. This one agrees with sclite, and Python's own does not."""
    if len(values) < 2:
        return list(values)
    left, right = (
        deque(_merge_sorted(half))
        for half in (values[: len(values) // 2], values[len(values) // 2 :])
    )
    merged = []
    while left and right:
        merged.append((right if left[0] > right[0] else left).popleft())
    return [*merged, *left, *right]


def _plain_sum(values: Sequence[float]) -> float:
    """Newer Pythons make up for rounding in `sum`, and would now and then print another last digit than sclite."""
    return [*accumulate(values)][-1]


def _parsed(row: Row) -> list[_Cell]:
    cells, column = [], 0
    for (side, span, bar), text in zip(
        re.findall(r"(\w)(\+*)([|=]?)", row.layout), chain(row.cells, repeat("")), strict=False
    ):
        columns = range(column, column + 1 + len(span))
        cells.append(
            _Cell(
                side,
                columns,
                {"": " ", "|": "|", "=": "||"}[bar],
                text.removesuffix("//").split("//"),
            )
        )
        column = columns.stop
    return [*cells[:-1], cells[-1]._replace(bar="")]


def _column_widths(rows: list[list[_Cell]], between: int) -> dict[int, list[int]]:
    """By the number of columns. Single cells are fitted first, and then those that span."""
    widths = {cells[-1].columns.stop: [0] * cells[-1].columns.stop for cells in rows}
    everyone = [(cell, widths[cells[-1].columns.stop]) for cells in rows for cell in cells]
    for cell, own in sorted(everyone, key=lambda item: len(item[0].columns) > 1):
        lack = (
            max(map(len, cell.lines))
            + between
            - sum(own[column] + between for column in cell.columns)
        )
        for column in cell.columns if lack > 0 else ():
            more = lack if column == cell.columns[-1] else int(lack / len(cell.columns) + 0.5)
            own[column] += more
            lack -= more
    return widths


def _shares(slack: int, cells: list[_Cell]) -> list[int]:
    ends = [int(slack / cells[-1].columns.stop * cell.columns.stop + 0.5) for cell in cells[:-1]]
    return [end - start for start, end in zip([0, *ends], [*ends, slack], strict=True)]


def _row_lines(
    rules: str, cells: list[_Cell], above: list[_Cell], widths: list[int], margins: list[int]
) -> Iterator[str]:
    barred = {
        column
        for cell in above
        for column in cell.columns
        if column != cell.columns[-1] or "|" in cell.bar
    }
    sized = list(zip(cells, widths, margins, strict=True))
    for rule in rules:
        yield "".join(
            rule * (width + margin) + _crossing(rule, cell, barred) for cell, width, margin in sized
        )
    for texts in zip_longest(*(cell.lines for cell in cells), fillvalue=""):
        yield "".join(_placed(text, *place) for text, place in zip(texts, sized, strict=True))


def _crossing(rule: str, cell: _Cell, barred_above: set[int]) -> str:
    if rule == " ":
        return cell.bar
    return len(cell.bar) * (
        "+" if rule == "-" and "|" in cell.bar and cell.columns[-1] in barred_above else rule
    )


def _placed(text: str, cell: _Cell, width: int, margin: int) -> str:
    text = (
        centred(text, width)
        if cell.side == "c"
        else text.ljust(width)
        if cell.side == "l"
        else text.rjust(width)
    )
    return centred(text, len(text) + margin) + cell.bar
