"""HTK's master label files (MLF): a quoted name, a label on each line, and a full stop.

A label's line is `[start [end]] name [score]`. In an alignment, the name is a state's or a phone's,
and the names of the units that start there follow it, the word's last.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ....core.errors import InputError, StrPath
from ....core.io.text import Lines, clean_blocks

_SENTENCE_MARKS = frozenset(
    "<s> </s> sent-start sent-end !sent_start !sent_end !enter !exit !null".split()  # noqa: SIM905
)
_NAME_LINE = re.compile(r'"([^"]+\.\w{3})"|"(\*?/[^"]+)"')
_SCORE = re.compile(r"-?\d+\.\d*(e[-+]?\d+)?|-\d+", re.IGNORECASE)
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_NEXT_ALTERNATIVE = "///"


class _Entry(NamedTuple):
    """The labels of one utterance."""

    number: int
    name: str
    labels: list[tuple[int, str]]


def parse_mlf(lines: Lines, path: StrPath) -> dict[str, str]:
    """The words of each utterance. Its id is its file's stem, or its path if stems repeat."""
    entries = list(_entries(lines, path))
    labels = [[_names(line, path, number) for number, line in entry.labels] for entry in entries]
    levels = max((len(names) for own in labels for names in own), default=1)
    texts: dict[str, str] = {}
    for entry, id, own in zip(entries, _ids(entries), labels, strict=True):
        if id in texts:
            raise InputError(f'"{entry.name}" has labels twice', path, entry.number)
        words = [_unescaped(names[-1], path) for names in own if len(names) == levels]
        texts[id] = " ".join([word for word in words if word.lower() not in _SENTENCE_MARKS])
    return texts


def _entries(lines: Lines, path: StrPath) -> Iterator[_Entry]:
    """Of several transcriptions of an utterance, only the first counts, as in HResults."""
    entry = None
    is_first_alternative = True
    for number, line in lines:
        if line.startswith("#!MLF!#"):  # files may have been joined
            continue
        if entry is None:
            entry = _Entry(number, _entry_name(line, path, number), [])
            is_first_alternative = True
        elif line == ".":
            yield entry
            entry = None
        elif _NAME_LINE.fullmatch(line):
            raise InputError('expected a line with only "." before this name', path, number)
        elif line == _NEXT_ALTERNATIVE:
            is_first_alternative = False
        elif is_first_alternative:
            entry.labels.append((number, line))
    if entry is not None:
        cause = f'the labels of "{entry.name}" do not end with "."; is the file cut short?'
        raise InputError(cause, path, entry.number)


def _entry_name(line: str, path: StrPath, number: int) -> str:
    if re.search(r"\s[-=]>\s", line):
        raise InputError("this line points to other label files, which are not read", path, number)
    name = line.strip("\"'")
    if name == line and not re.search(r"\.\w+$", name):
        cause = f'expected a name such as "*/a.lab", found {line[:60]}'
        raise InputError(cause, path, number)
    return name


def _ids(entries: list[_Entry]) -> list[str]:
    paths = [re.sub(r"\.\w+$", "", entry.name.replace("\\", "/")).lstrip("*/") for entry in entries]
    stems = [path.rpartition("/")[2] for path in paths]
    if max(Counter(stems).values(), default=1) == 1:
        return stems
    return [path.replace("/", "-") for path in paths]


def _names(line: str, path: StrPath, number: int) -> list[str]:
    """The names on a label's line, without its times and scores."""
    fields = line.split()
    times = 0
    while times < min(2, len(fields) - 1) and fields[times].isdecimal():
        if _SCORE.fullmatch(fields[times + 1]):  # the word is a number, and this is its score
            break
        times += 1
    first, *others = fields[times:]
    further_names = [field for field in others if not _SCORE.fullmatch(field)]
    if further_names and not times and len(further_names) == len(others):
        raise InputError(f'expected one label on a line, found "{line[:60]}"', path, number)
    return [first, *further_names]


def _unescaped(name: str, path: StrPath) -> str:
    """HTK quotes or escapes a word that starts with a quote, and writes other bytes in octal."""
    if len(name) > 2 and name[0] == name[-1] == '"':
        name = name[1:-1]
    if "\\" not in name:
        return name

    def byte(escape: re.Match[bytes]) -> bytes:
        return bytes([int(escape[1], 8)]) if len(escape[1]) == 3 else escape[1]

    return b"".join(clean_blocks([_ESCAPE.sub(byte, name.encode())], path)).decode().strip()
