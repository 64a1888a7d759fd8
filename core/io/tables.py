"""The one reader of tables and lists, as people type them and as spreadsheets save them.

A caller names its columns, with the headings that each may go by. Every file then takes the same
steps: remarks and empty rows are dropped, a row of headings is looked for near the top, and the
rows below it are split into cells. Only a file without headings is read in a way that depends on
its kind:

| function         | for                             | without headings                           |
|------------------|---------------------------------|--------------------------------------------|
| `table_rows`     | manifests, letter confusions    | there are no rows                          |
| `read_list`      | lexicons, vocabularies, Kaldi's | spaces or a separator stand between fields |
| `listed_entries` | names, hot words, sentences     | an entry may hold spaces                   |

The file is held in memory. A list without headings or quotation marks costs one pass over its
lines, since its separator is chosen from a sample of them.
"""

import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import dropwhile, pairwise
from typing import NamedTuple

from ..errors import InputError, StrPath, counted, warn
from .text import Lines, read_lines

Columns = Mapping[str, str]
"""For each column that a caller wants, the headings that it goes by, with spaces between.

The first column is the key, which a table must have.
"""

NAMES: Columns = {
    "name": "name names entry place city word words phrase phrases sentence text hot_word hotword"
}

_MAX_TITLE_LINES = 10
_MAX_HEADINGS_LENGTH = 10_000
_SAMPLE_SIZE = 200
_QUOTED = re.compile(r'"(?:[^"]|"")*+"')
_REMARK = re.compile(r"```\w*$|sep=.$|#+ +[^\W\d]\S*+ +\S")
_EMPTY_ROW = re.compile(r"```|[;,\t]{2,}")
_NUMBER = re.compile(r"[-+]?\d[\d.,]*+(?:e[-+]?\d+)?", re.IGNORECASE)
_NOT_IN_A_NUMBER = r"(?!(?<=\d,)\d{3}\b)"  # the comma of "1,000" separates nothing


class Row(NamedTuple):
    """A line number, and the cells that are not empty by the names of their columns."""

    number: int
    cells: dict[str, str]


class _Headings(NamedTuple):
    """A line, read as a row of headings."""

    separator: str
    titles: list[str]
    positions: dict[str, int]
    """Where each wanted column stands, in the caller's order of columns."""


def table_lines(path: StrPath) -> Lines:
    """The lines of a file that are neither blank nor remarks."""
    return _without_remarks([(number, line) for number, line in read_lines(path) if line.strip()])


def table_rows(
    lines: Lines, columns: Columns, path: StrPath, *, min_columns: int = 1
) -> list[Row] | None:
    """The rows below the headings, or None if no line near the top heads the key column.

    Args:
        lines: The file's lines, as from `table_lines`.
        columns: The wanted columns.
        path: The file's name, for messages.
        min_columns: How many of the wanted columns a line must name to count as headings.
    """
    key = next(iter(columns))
    for index, (number, line) in enumerate(lines[:_MAX_TITLE_LINES]):
        headings = _as_headings(line, columns)
        if key not in headings.positions or len(headings.positions) < min_columns:
            continue
        if len(headings.positions) == 1 and _is_among_rows(headings, lines[:index]):
            return None
        if index:
            skipped = counted(index, "line")
            warn(f"{path}: passed over {skipped} above the headings on line {number}")
        return list(_rows_under(headings, lines[index + 1 :], path))
    return None


def read_list(path: StrPath, columns: Columns | None = None) -> Lines:
    """The lines of a file that lists a few fields on each line, as `list_lines` gives them."""
    lines = [(number, line.strip()) for number, line in read_lines(path) if line.strip()]
    return list_lines(lines, path, columns)


def list_lines(
    lines: Lines, path: StrPath, columns: Columns | None = None, separators: str = ";,"
) -> Lines:
    """The entries of a list, with white space between their fields, however the list was saved.

    Args:
        lines: The file's lines, stripped and not blank.
        path: The file's name, for messages.
        columns: If the list has headings, these columns are picked, in this order.
        separators: Without headings, one of these counts if it ends most lines' first field.

    Returns:
        The lines without remarks, headings, empty rows and quoting. Cells have tabs between them.
    """
    lines = _without_remarks(lines)
    if columns and lines:
        # One heading alone could be a word of the list, so it takes the key's and one more.
        rows = table_rows(lines, columns, path, min_columns=2)
        if rows is not None:
            return [_joined(row, next(iter(columns)), path) for row in rows]
        if _are_spaced_headings(lines[0][1], columns):
            return lines[1:]
        _refuse_table_without_key(lines, columns, path)
    _warn_of_title(lines, path)
    return _with_tabs(lines, separators)


def listed_entries(text: str, path: StrPath, columns: Columns = NAMES) -> list[Row]:
    """The rows of a list of names or phrases, whose key column is "name".

    Without headings, each line has the columns in order, with tabs between them. A list of one
    column has a heading only if that is "name", since any other word may be an entry.
    """
    numbered = enumerate(text.split("\n"), 1)
    lines = _without_remarks([(number, line) for number, line in numbered if line.strip(" \t;,")])
    top = [line for _, line in lines[:20]]
    rows = table_rows(lines, columns, path) if _may_have_headings(top) else None
    if rows is None:
        _refuse_table_without_key(lines, columns, path)
        _warn_of_title(lines, path)
        has_cells = len(columns) > 1 or all("\t" in line for line in top)
        rows = [Row(number, _by_position(line, columns, has_cells)) for number, line in lines]
    for row in rows:
        if "name" not in row.cells:
            raise InputError("this row has no name", path, row.number)
    if not rows:
        raise InputError("the list is empty", path)
    return rows


def cells(line: str) -> list[str]:
    """The fields of one line, which has tabs, semicolons, commas or else spaces between them."""
    for separator in "\t;,":
        if re.search(rf"(?<=\S){separator}{_NOT_IN_A_NUMBER}", line):
            return _filled_cells(line, separator)
    return line.split()


def listed_words(line: str) -> list[str]:
    """`cells` for a list in which no field holds a space."""
    return [word for cell in cells(line) for word in cell.split()]


def named_cells(record: Mapping[str, str], columns: Columns) -> dict[str, str]:
    """The wanted cells of a record that carries its own headings, as a JSON object does."""
    filled = {heading: cell.strip() for heading, cell in record.items() if cell.strip()}
    values = list(filled.values())
    return {name: values[index] for name, index in _positions(list(filled), columns).items()}


def items_of_cell(cell: str) -> list[str] | None:
    """The strings that a cell lists, as JSON or between separators. None if it is other JSON.

    After "=", a bar stands between the ways that one hot word sounds, and ends no item.
    """
    if not cell.startswith(("[", "{")):
        parts = re.split("[,;\n\uff0c\u3001\uff1b\u060c]", cell)
        return [item for part in parts for item in ([part] if "=" in part else part.split("|"))]
    try:
        items = json.loads(cell)
    except (RecursionError, ValueError):  # as Python prints a list
        return [item.strip(" '\"") for item in cell.strip("[]").split(",")]
    is_list = isinstance(items, list) and all(isinstance(item, str) for item in items)
    return items if is_list else None


def _without_remarks(lines: Lines) -> Lines:
    """Drop comments at the top, Excel's `sep=`, Markdown's fences and rows of empty cells."""
    body = dropwhile(lambda numbered: _REMARK.match(numbered[1]), lines)
    # Testing the first character spares most lines the pattern.
    return [each for each in body if each[1][0] not in "`;," or not _EMPTY_ROW.fullmatch(each[1])]


def _as_headings(line: str, columns: Columns) -> _Headings:
    line = line[:_MAX_HEADINGS_LENGTH]
    separator = max("\t;,|", key=line.count)
    titles = [title.strip().strip('"') for title in line.split(separator)]
    return _Headings(separator, titles, _positions(titles, columns))


def _positions(titles: Sequence[str], columns: Columns) -> dict[str, int]:
    """Where each wanted column stands. Of a column's headings, the one listed first wins."""
    return _cached_positions(tuple(titles), tuple(columns.items()))


@lru_cache(maxsize=64)
def _cached_positions(
    titles: tuple[str, ...], columns: tuple[tuple[str, str], ...]
) -> dict[str, int]:
    """The objects of JSON Lines bring the same titles on every line."""
    by_title = {
        re.sub(r"[\s-]+", "_", title.strip().lower()): index for index, title in enumerate(titles)
    }
    positions = {}
    for name, headings in columns:
        found = [by_title[heading] for heading in headings.split() if heading in by_title]
        if found:
            positions[name] = found[0]
    return positions


def _is_among_rows(headings: _Headings, above: Lines) -> bool:
    """Whether a line above is as wide, so that this is a row which happens to hold a heading."""
    if len(headings.titles) == 1:
        return False
    widths = (len([cell for cell in line.split(headings.separator) if cell]) for _, line in above)
    return max(widths, default=0) >= len(headings.titles)


def _are_spaced_headings(line: str, columns: Columns) -> bool:
    """Whether a line is the key's heading and later columns' in their order, with spaces."""
    titles = [title.strip('"') for title in line[:_MAX_HEADINGS_LENGTH].split()]
    positions = _positions(titles, columns)
    is_in_order = list(positions.values()) == list(range(len(titles)))
    return len(titles) > 1 and is_in_order and next(iter(columns)) in positions


def _may_have_headings(top: Sequence[str]) -> bool:
    """Whether a list of names that starts with these lines is a table, or is headed "name"."""
    with_separator = [line for line in top if re.search(r"[\t;,|]", line.strip(" "))]
    if 2 * len(with_separator) > len(top):
        return True
    return bool(top) and top[0].strip(' "').lower() in ("name", "names")


def _refuse_table_without_key(lines: Lines, columns: Columns, path: StrPath) -> None:
    """Raise if the first line heads other columns but not the key, whose place they would take.

    A heading such as "count" may also be a word of a list. It counts as a heading if only numbers
    stand under it, or if it is a later cell in a row of words.
    """
    if len(lines) < 2:
        return
    number, line = lines[0]
    headings = _as_headings(line, columns)
    key = next(iter(columns))
    if key in headings.positions or not headings.positions:
        return
    position = max(headings.positions.values())
    rows = [row.split(headings.separator) for _, row in lines[1:_SAMPLE_SIZE]]
    below = [row[position].strip(' "') for row in rows if len(row) > position]
    heads_numbers = bool(below) and all(_NUMBER.fullmatch(cell) for cell in below)
    heads_cells = position > 0 and len(below) == len(rows) and not re.search(r"\d", line)
    if heads_numbers or heads_cells:
        cause = f'the table has no column headed "{key}"; its headings are: {line[:80]}'
        raise InputError(cause, path, number)


def _warn_of_title(lines: Lines, path: StrPath) -> None:
    """Without headings a title cannot be told from an entry, so warn if line one stands apart."""
    if len(lines) < 3 or lines[1][0] == lines[0][0] + 1:
        return
    later_numbers = (number for number, _ in lines[1:])
    if all(after == before + 1 for before, after in pairwise(later_numbers)):
        number, line = lines[0]
        warn(f'{path}:{number}: "{line[:60]}" stands apart like a title, but is read as an entry')


def _rows_under(headings: _Headings, lines: Lines, path: StrPath) -> Iterator[Row]:
    width = len(headings.titles)
    separator = headings.separator if width > 1 else "\t"
    for number, record in split_records(lines, separator, path):
        if any(record[width:]):
            found = f"{len(record)} cells are under {width} headings"
            raise InputError(f'{found}; quote a cell that holds "{separator}"', path, number)
        if not any(record) or record == headings.titles:
            continue
        record += [""] * (width - len(record))
        wanted = headings.positions.items()
        yield Row(number, {name: record[index] for name, index in wanted if record[index]})


def split_records(lines: Lines, separator: str, path: StrPath) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and all its cells. A quoted cell may span lines."""
    if separator in "\t|":
        # Writers of these seldom quote, so a quotation mark may be part of the text.
        for number, line in lines:
            yield number, [_unquoted(cell.strip()) for cell in line.split(separator)]
        return
    ended = (f"{line}\n" for _, line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    first = 0
    try:
        for record in reader:
            yield lines[first][0], [cell.strip() for cell in record]
            first = reader.line_num
    except csv.Error as error:
        cause = f"a cell's quotation marks do not match ({error})"
        raise InputError(cause, path, lines[first][0]) from None


def _joined(row: Row, key: str, path: StrPath) -> tuple[int, str]:
    """A row as a line of a list, whose first field must be one word."""
    if len(row.cells.get(key, "").split()) != 1:
        raise InputError(f"expected one {key}, without spaces, in its column", path, row.number)
    return row.number, "\t".join(row.cells.values())


def _with_tabs(lines: Lines, separators: str) -> Lines:
    """The lines of a list without headings, with tabs for its separator and without quoting."""
    sample = [line for _, line in lines[:: len(lines) // _SAMPLE_SIZE + 1]]
    for separator in separators:
        first_field = rf"(?:{_QUOTED.pattern}|[^\s{separator}]++)"
        row = re.compile(rf"{first_field}[{separator}]{_NOT_IN_A_NUMBER}[^\t]*+$|[{separator}]$")
        if 2 * len(list(filter(row.match, sample))) > len(sample):
            return list(_separated_lines(lines, separator, row))
    # A word may begin and end with a quotation mark, so the first cells are unquoted only if all
    # of them are quoted.
    all_quoted = all(_QUOTED.fullmatch(line.partition("\t")[0]) for line in sample)
    first_quoted = 0 if all_quoted else 1
    unquoted = list(lines)
    for index, (number, line) in enumerate(lines):
        if '"' in line:
            unquoted[index] = (number, _unquoted_cells(line, first_quoted) or line)
    return unquoted


def _separated_lines(
    lines: Lines, separator: str, row: re.Pattern[str]
) -> Iterator[tuple[int, str]]:
    for number, line in lines:
        if row.match(line):
            line = "\t".join(_filled_cells(line, separator))
        if line:
            yield number, line


def _by_position(line: str, columns: Columns, has_cells: bool) -> dict[str, str]:
    """The cells of a line that has the columns in order. A comma counts only before a number."""
    line = line.strip(" \t;,")
    separator = r"[\t;]" if re.search(r"[\t;]", line) else r",(?=\s*\d)"
    parts = re.split(separator, line) if has_cells else [line]
    found = (_unquoted(part.strip()) for part in parts)
    return {name: cell for name, cell in zip(columns, found, strict=False) if cell}


def _filled_cells(line: str, separator: str) -> list[str]:
    """The cells that are not empty. The csv module would refuse a long one."""
    quoted_cell = rf"{_QUOTED.pattern}(?= *(?:[{separator}]|$))"
    found = re.findall(rf" *+({quoted_cell}|[^{separator}]*)", line)
    plain = (_unquoted_cells(cell.strip(), 0) for cell in found)
    return [cell for cell in plain if cell]


def _unquoted_cells(line: str, first: int) -> str:
    """Drop the quotation marks around the cells between tabs, from cell number `first` on."""
    found = line.split("\t")
    found[first:] = map(_unquoted, found[first:])
    return "\t".join(found).strip()


def _unquoted(cell: str) -> str:
    if _QUOTED.fullmatch(cell):
        return cell[1:-1].replace('""', '"').strip()
    return cell
