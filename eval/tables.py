"""A table of strings, for the terminal, Markdown, CSV and the HTML report."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_NUMBER = re.compile(r"[-+\u2212]?(\d[\d,]*(\.\d*)?|\.\d+|inf)(e[-+]?\d+)?%?")
_FIGURE = re.compile(r"[-+\u2212<>~ ]*(\.?\d.*|inf)?|[\u2013\u2014]|n/a")


@dataclass(frozen=True)
class Table:
    """`str(table)` is the form for a terminal. Columns of figures are set flush right."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.notes, str):
            object.__setattr__(self, "notes", (self.notes,))
        for row in self.rows:
            if len(row) != len(self.columns):
                raise ValueError(
                    f"the table has {len(self.columns)} columns, but this row has {len(row)}: {row}"
                )

    @property
    def flush_right(self) -> list[bool]:
        """For each column, whether it holds figures. The first never does: it names the rows."""
        places = range(len(self.columns))
        return [
            place > 0 and all(_FIGURE.fullmatch(row[place]) for row in self.rows)
            for place in places
        ]

    def __str__(self) -> str:
        head, *body = self._padded(
            [[printable(cell) for cell in row] for row in (self.columns, *self.rows)]
        )
        rule = ["-" * width(cell) for cell in head]
        lines = ["  ".join(row).rstrip() for row in (head, rule, *body)]
        return "\n".join([*lines, *([""] if self.notes else []), *map(printable, self.notes)])

    def markdown(self) -> str:
        head, *body = self._padded(
            [[_escaped(cell) for cell in row] for row in (self.columns, *self.rows)]
        )
        rule = [
            "-" * max(width(cell) - 1, 1) + "-:"[right]
            for cell, right in zip(head, self.flush_right, strict=True)
        ]
        return "\n\n".join(
            ["\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body)), *self.notes]
        )

    def csv(self) -> str:
        """A cell that a spreadsheet would run as a formula gets an apostrophe in front."""
        text = io.StringIO()
        csv.writer(text).writerows(
            [_inert(cell) for cell in row] for row in (self.columns, *self.rows)
        )
        return text.getvalue()

    def _padded(self, rows: list[list[str]]) -> list[list[str]]:
        layout = list(
            zip(
                [max(map(width, column)) for column in zip(*rows, strict=True)],
                self.flush_right,
                strict=True,
            )
        )
        return [
            [pad(cell, *shape) for cell, shape in zip(row, layout, strict=True)] for row in rows
        ]


def width(text: str) -> int:
    """The columns that a text takes in a terminal."""
    if text.isascii():
        return len(text)
    shown = (
        character for character in text if unicodedata.category(character) not in ("Mn", "Me", "Cf")
    )
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in shown)


def pad(text: str, columns: int, right: bool = False) -> str:
    spaces = " " * (columns - width(text))
    return spaces + text if right else text + spaces


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "\ufffd", text)


def _escaped(cell: str) -> str:
    return re.sub(r"[\\|*`\[]|<(?=[^\s\d])|&(?=\S)|\b_|_\b", r"\\\g<0>", printable(cell))


def _inert(cell: str) -> str:
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
