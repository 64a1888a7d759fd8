"""The lines of SLF: `name=value` fields, with HTK's quotes and escapes, in one pass of Python.

This module only cuts a file into lattices and their lines into fields, and does not say what the
fields mean. A line without quotes or backslashes is simply split, and only the others need a
regular expression. Line numbers are kept, so that a bad value found later can name its line.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ....core.errors import InputError, StrPath
from ....core.io.text import clean_blocks
from ....core.word_forms import canonical, split_fields
from ..reading import Lines

OUR_COMMENT = "# relattice:"
"""Starts a line of fields for what a lattice of ours knows and SLF has no place for."""

_DOUBLE_QUOTED = r'"(?:\\.|[^"\\])*+"(?!\S)'
# Not all tools escape a word like 'EM, so a single quote may not reach over the next field.
_SINGLE_QUOTED = r"'(?:\\.|[^'\\\s]|\s++(?!\w++=))*+'(?!\S)"
_UNQUOTED = r"(?:\\.|\S)*+"
_FIELD = re.compile(
    rf"(?<![^\s=])([^\s=]++)=({_DOUBLE_QUOTED}|{_SINGLE_QUOTED}|{_UNQUOTED})", re.ASCII
)
_QUOTING = re.compile(r"""=['"]|\\""")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_SHORT_HEADER_NAMES = {"NODES": "N", "LINKS": "L", "UTTERANCE": "U", "SUBLAT": "S", "VERSION": "V"}
_SHORT_NAMES = {
    "NODE": "I",
    "LINK": "J",
    "time": "t",
    "WORD": "W",
    "START": "S",
    "END": "E",
    "acoustic": "a",
    "language": "l",
    "ngram": "n",
}
_MAX_COMMENTS = 50

Fields = dict[str, str]
"""The values of a line by their short names, still quoted."""


@dataclass
class Records:
    """The lines of a lattice's nodes, or of its links."""

    fields: list[Fields] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.fields)

    def names(self) -> set[str]:
        """The fields that any line has."""
        return set().union(*self.fields)

    def numbers(self, name: str) -> list[float]:
        """A field that each line must have, as a finite number."""
        try:
            values = [float(fields[name]) for fields in self.fields]
            if math.isfinite(sum(values)):
                return values
        except (KeyError, ValueError):
            pass  # the slow way allows quotes, and finds the line at fault
        lines = zip(self.fields, self.line_numbers, strict=True)
        return [number_in(fields, name, None, line) for fields, line in lines]

    def scores(self, name: str) -> list[float | None]:
        """A field that a line may lack, and that may be infinite."""
        return [
            number_in(fields, name, None, line, finite=False) if name in fields else None
            for fields, line in zip(self.fields, self.line_numbers, strict=True)
        ]


@dataclass
class SlfText:
    """The lines of one lattice."""

    header: Fields = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    nodes: Records = field(default_factory=Records)
    links: Records = field(default_factory=Records)

    def our_fields(self) -> Fields:
        """The fields of our own comment, if the lattice has one."""
        ours = [line for line in self.comments if line.startswith(OUR_COMMENT)]
        return dict(_FIELD.findall(ours[0])) if ours else {}


def lattice_texts(lines: Lines, path: StrPath) -> Iterator[SlfText]:
    """The lattice of a file, or the several that were joined in it."""
    text = SlfText()
    comments: list[str] = []  # they belong to the lattice of the next line with fields
    for number, raw_line in lines:
        line = raw_line.strip()
        if not line:
            continue
        if line.startswith("#"):
            if len(comments) < _MAX_COMMENTS:
                comments.append(line)
            continue
        fields = _fields(line, path, number)
        if "J" in fields or "I" in fields:
            records = text.links if "J" in fields else text.nodes
            records.fields.append(fields)
            records.line_numbers.append(number)
        else:
            header = {_SHORT_HEADER_NAMES.get(name, name): value for name, value in fields.items()}
            if (text.links or text.nodes) and header.keys() & {"V", "U", "N"}:
                yield text
                text = SlfText()
            text.header |= header
        if comments:
            text.comments = [*text.comments, *comments][:_MAX_COMMENTS]
            comments = []
    yield text


def _fields(line: str, path: StrPath, number: int) -> Fields:
    if _QUOTING.search(line):
        fields = {_SHORT_NAMES.get(name, name): value for name, value in _FIELD.findall(line)}
        has_stray_text = False
    else:
        fields, has_stray_text = _plain_fields(line)
    # In the header it is harmless, as in a file name with a space. Elsewhere it is half of a word.
    if not fields or (has_stray_text and ("J" in fields or "I" in fields)):
        cause = f'expected SLF fields such as "J=0 S=0 E=1", found "{line[:60]}"'
        raise InputError(cause, path, number)
    return fields


def _plain_fields(line: str) -> tuple[Fields, bool]:
    """The fields before any comment, and whether something else stands among them."""
    fields = {}
    has_stray_text = False
    for item in split_fields(line):
        name, equals, value = item.partition("=")
        if item[0] == "#":
            break
        if equals:
            fields[_SHORT_NAMES.get(name, name)] = value
        else:
            has_stray_text = True
    return fields, has_stray_text


def number_in(
    fields: Fields,
    name: str,
    default: float | None,
    line: int | None = None,
    *,
    finite: bool = True,
) -> float:
    """A field as a number. Without a `default`, it must be there."""
    if name not in fields:
        if default is None:
            raise InputError(f"the field {name}= is missing", place=line)
        return default
    try:
        value = float(fields[name].strip("\"'"))
    except ValueError:
        value = math.nan
    if math.isnan(value) or (finite and math.isinf(value)):
        raise InputError(f'expected a number for {name}=, found "{fields[name][:30]}"', place=line)
    return value


def unquoted(value: str) -> str:
    """The text of a value. HTK writes each byte outside ASCII as an octal escape."""
    if len(value) > 1 and value[0] in "\"'" and value[0] == value[-1]:
        value = value[1:-1]
    if "\\" not in value:
        return value
    raw = _ESCAPE.sub(_unescaped, value.encode())
    try:
        return canonical(raw.decode())
    except UnicodeDecodeError:
        return _in_another_encoding(raw)


def _in_another_encoding(raw: bytes) -> str:
    """Escaped bytes that are not UTF-8 are decoded as a file of them would be."""
    try:
        text = b"".join(clean_blocks([raw], "the octal escapes of an SLF lattice")).decode()
    except InputError as error:
        raise InputError(f"in a word's octal escapes, {error.cause}") from None
    return text.removesuffix("\n")


def _unescaped(escape: re.Match[bytes]) -> bytes:
    is_octal = len(escape[1]) == 3
    return bytes([int(escape[1], 8)]) if is_octal else escape[1]


def escaped(value: str) -> str:
    """Text as a value, with a backslash before a leading quote and octal escapes for spaces."""
    value = re.sub(r"""^['"]|\\""", r"\\\g<0>", value)
    return re.sub(r"\s", _as_octal, value)


def _as_octal(match: re.Match[str]) -> str:
    return "".join(f"\\{byte:03o}" for byte in match[0].encode())
