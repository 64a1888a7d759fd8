"""Reading a file of hot words: a word or phrase on each line, and perhaps its boost after it.

The lists of sherpa-onnx (`word :3.5`), FunASR (`word 20`) and spreadsheets are all read.
"""

import re

from ...core.errors import InputError, StrPath
from ...core.io.tables import NAMES, listed_entries
from ...core.io.text import read_text

_LARGEST_BOOST = 1000.0
_RANGE = f"from {-_LARGEST_BOOST:g} to {_LARGEST_BOOST:g}"
_LARGEST_AFTER_A_SPACE = 50  # a larger number is a part of the entry, as in "Boeing 747"
_COLUMNS = {**NAMES, "boost": "boost weight score"}
_WITH_BOOST = re.compile(r"(.*?\S)\s*(?:[\s,:]|:\s)\s*([-+]?(?:\d+[.,]?\d*|\.\d+))")
# The commas and the colon that Chinese, Japanese and Arabic keyboards type.
_ASCII_SEPARATORS = str.maketrans("\uff0c\u3001\u060c\uff1a", ",,,:")


def read_hot_words(path: StrPath, default_boost: float) -> dict[str, float]:
    """Each entry of a file with its boost. Commas separate entries that share a line."""
    boosts: dict[str, float] = {}
    for number, row in listed_entries(read_text(path), path, _COLUMNS):
        entries = row["name"].translate(_ASCII_SEPARATORS)
        written = row.get("boost")
        if written is None:
            entries, written = _split_boost(entries)
        try:
            value = default_boost if written is None else float(written.replace(",", "."))
            boost = checked_boost(value)
        except ValueError:
            found = str(written or default_boost)[:40]
            raise InputError(f'expected a boost {_RANGE}, found "{found}"', path, number) from None
        for entry in entries.split(","):
            boosts[entry.strip(' ":')] = boost
    return boosts


def checked_boost(boost: float) -> float:
    """The boost as a float. One that is out of range, or NaN, is refused."""
    if not abs(boost) <= _LARGEST_BOOST:
        raise InputError(f"a boost must be {_RANGE}, not {boost}")
    return float(boost)


def _split_boost(line: str) -> tuple[str, str | None]:
    """The entries of a line, and the boost at its end if it has one."""
    found = _WITH_BOOST.fullmatch(line)
    if found is None:
        return line, None
    entries, number = found.groups()
    if number.isdecimal() and float(number) > _LARGEST_AFTER_A_SPACE and ":" not in line:
        return line, None
    return entries, number
