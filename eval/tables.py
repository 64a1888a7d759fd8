"""A table of strings, for the terminal, Markdown, CSV and the HTML report.

Cells may hold users' text, so each form escapes what its reader would take for a command.
"""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..core.word_forms import display_width

_NUMBER = re.compile(r"[-+\u2212]?(\d[\d,]*(\.\d*)?|\.\d+|inf)(e[-+]?\d+)?%?")
_FIGURE = re.compile(r"[-+\u2212<>~ ]*(\.?\d.*|inf)?|[\u2013\u2014]|n/a")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_MARKDOWN_SYNTAX = re.compile(r"[\\|*`\[]|<(?=[^\s\d])|&(?=\S)|\b_|_\b")


@dataclass(frozen=True)
class Table:
    """Rows of text under headings. `str(table)` is the form for a terminal.

    Columns of figures are set flush right.

    >>> from relattice.eval import Table
    >>> print(Table(["model", "WER %"], [["bigram", "12.5"], ["4-gram", "9.1"]]))
    model   WER %
    ------  -----
    bigram   12.5
    4-gram    9.1
    """

    columns: Sequence[str]
    """The headings."""
    rows: Sequence[Sequence[str]]
    """A cell for each column, in each row."""
    notes: Sequence[str] = ()
    """Sentences to show below the table."""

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
        return [
            column > 0 and all(_FIGURE.fullmatch(row[column]) for row in self.rows)
            for column in range(len(self.columns))
        ]

    def __str__(self) -> str:
        head, *body = self._padded(printable)
        rule = ["-" * display_width(cell) for cell in head]
        lines = ["  ".join(row).rstrip() for row in (head, rule, *body)]
        if self.notes:
            lines += ["", *map(printable, self.notes)]
        return "\n".join(lines)

    def markdown(self) -> str:
        """The table in GitHub's Markdown, with each note as a paragraph below it."""
        head, *body = self._padded(_escaped_for_markdown)
        rule = [
            "-" * max(display_width(cell) - 1, 1) + (":" if is_flush_right else "-")
            for cell, is_flush_right in zip(head, self.flush_right, strict=True)
        ]
        lines = [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
        return "\n\n".join(["\n".join(lines), *self.notes])

    def csv(self) -> str:
        """The table as CSV, without its notes.

        A cell that a spreadsheet would run as a formula gets an apostrophe in front.
        """
        return delimited(self, ",")

    def _padded(self, escape: Callable[[str], str]) -> list[list[str]]:
        """The headings and the rows, with each cell escaped and as wide as its column."""
        rows = [list(map(escape, row)) for row in (self.columns, *self.rows)]
        widths = [max(map(display_width, column)) for column in zip(*rows, strict=True)]
        flush_right = self.flush_right
        return [list(map(pad, row, widths, flush_right)) for row in rows]


def delimited(table: Table, delimiter: str) -> str:
    """A table for a spreadsheet, with the delimiter between its cells."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    for row in (table.columns, *table.rows):
        writer.writerow(map(_escaped_for_spreadsheets, row))
    return text.getvalue()


def pad(text: str, columns: int, right: bool = False) -> str:
    """The text with spaces after it, or before it if it is set flush right."""
    spaces = " " * (columns - display_width(text))
    return spaces + text if right else text + spaces


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal."""
    return _CONTROL_CHARACTER.sub("\ufffd", text)


def _escaped_for_markdown(cell: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", printable(cell))


def _escaped_for_spreadsheets(cell: str) -> str:
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
