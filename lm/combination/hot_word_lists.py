"""Reading a file of hot words: a word or phrase on each line, and perhaps its boost after it.

The lists of sherpa-onnx (`word :3.5`), FunASR (`word 20`) and spreadsheets are all read, and so
is JSON. An entry may say how it sounds, as in `EBITDA = ee bit dah | e bit d a`.
"""

import json
import re
from collections.abc import Iterable, Iterator

from ...core.errors import InputError, StrPath, some, warn
from ...core.io.tables import NAMES, listed_entries, named_cells
from ...core.io.text import read_text
from ..text.other_formats import refuse_other_formats

_LARGEST_BOOST = 1000.0
_RANGE = f"from {-_LARGEST_BOOST:g} to {_LARGEST_BOOST:g}"
_LARGEST_AFTER_A_SPACE = 50  # a larger number is a part of the entry, as in "Boeing 747"
_COLUMNS = {**NAMES, "boost": "boost weight score", "sounds": "sounds_like soundslike sounds"}
_WITH_BOOST = re.compile(r"(.*?\S)\s*(?:[\s,:]|:\s)\s*([-+]?(?:\d+[.,]?\d*|\.\d+))")
_ENDS_IN_A_BARE_NUMBER = re.compile(r"[^:]*[^\s,:] [0-9]+")
_LETTERS_AND_DIGITS = re.compile(r"(?=.*[0-9])(?=.*[A-Za-z])[!-~]+")
_SPHINX_THRESHOLD = re.compile(r"/[\d.]+(?:e[-+]?\d+)?/$")
_OPENING_SIGNS = '"(\u00a1\u00ab\u00bf\u201c\u201e\u3008\u300a\u300c\u300e\u3010'
_CLOSING_SIGNS = '")!?.;\u00bb\u201c\u201d\u3002\u3009\u300b\u300d\u300f\u3011'
_BULLET = re.compile(r"(?m)^[ \t]*(?:[-*\u2013\u2014][ \t]|[\u2022\u25aa\u25e6\uf0b7])[ \t]*")
_ITEM_NUMBER = re.compile(r"(?m)^[ \t]*(\d+)[.)][ \t]+")
# The commas and the colon that Chinese, Japanese and Arabic keyboards type.
_ASCII_SEPARATORS = str.maketrans("\uff0c\u3001\u060c\uff1a", ",,,:")


def read_hot_words(path: StrPath, default_boost: float) -> dict[str, float]:
    """Each entry of a file with its boost. Commas separate entries that share a line."""
    boosts: dict[str, float] = {}
    doubtful = []
    has_plain_lines = False
    for place, row in _rows(path):
        entries = row["name"].translate(_ASCII_SEPARATORS)
        written = row.get("boost")
        if written is None:
            if _ENDS_IN_A_BARE_NUMBER.fullmatch(entries):
                doubtful.append(entries)
            entries, written = _split_boost(entries)
            has_plain_lines |= written is None
        if _SPHINX_THRESHOLD.search(entries):
            cause = "this is a threshold for Sphinx's keyword search; give a boost, or nothing"
            raise InputError(cause, path, place)
        try:
            value = default_boost if written is None else float(written.replace(",", "."))
            boost = checked_boost(value)
        except ValueError:
            found = str(written or default_boost)[:40]
            raise InputError(f'expected a boost {_RANGE}, found "{found}"', path, place) from None
        if "sounds" in row:
            entries = f"{entries} = {row['sounds']}"
        for entry in [entries] if "=" in entries else entries.split(","):
            try:
                written_and_sounds(entry)
            except InputError as error:
                raise InputError(error.cause, path, place) from None
            boosts[entry.strip(' ":')] = boost
    if has_plain_lines:
        _warn_of_numbers(path, [line for line in doubtful if _split_boost(line)[1]])
    return boosts


def _warn_of_numbers(path: StrPath, lines: list[str]) -> None:
    """In a list whose other lines have no boosts, "Windows 11" may well be a name."""
    if lines:
        entry, number = _split_boost(lines[0])
        warn(
            f"{path}: the last number is taken as a boost in {some(map(repr, lines), 3)}. Write "
            f'"{entry}:{number}" if it is one, or "{lines[0]}:8" if it belongs to the entry'
        )


def written_and_sounds(entry: str) -> tuple[str, list[str]]:
    """An entry's written form, and the phrases that it sounds like.

    A single word of letters and digits that names none, such as `3M`, sounds as English reads it.
    """
    written, equals, listed = (part.strip(' "') for part in entry.partition("="))
    if equals:
        sounds = [" ".join(each.replace("-", " ").split()) for each in re.split("[|,;]", listed)]
        sounds = [sound.strip('"') for sound in sounds if sound]
        if not written or not sounds:
            raise InputError(f'expected "written form = how it sounds", found "{entry[:60]}"')
        return written, sounds
    if not _LETTERS_AND_DIGITS.fullmatch(entry):
        return entry, []
    from ..written.readings import readings

    return written, list(readings(written))


def without_signs(entry: str) -> str:
    """An entry without the quotation marks and stops around it, and with plain apostrophes."""
    return entry.replace("\u2019", "'").lstrip(_OPENING_SIGNS).rstrip(_CLOSING_SIGNS)


def _rows(path: StrPath) -> Iterable[tuple[int | str, dict[str, str]]]:
    """Each entry's place in the file, and its cells."""
    text = read_text(path)
    if re.match(r'\s*(?:\[\s*[{"]|\{\s*")', text):
        return _json_rows(text, path)
    refuse_other_formats(text, path, "a list of hot words")
    return listed_entries(_without_list_marks(text), path, _COLUMNS)


def _without_list_marks(text: str) -> str:
    """Drop bullets, and numbers that count the lines. One alone may be a name's: "1. FC Bonn"."""
    if {"1", "2"} <= set(_ITEM_NUMBER.findall(text)):
        text = _ITEM_NUMBER.sub("", text)
    return _BULLET.sub("", text)


def _json_rows(text: str, path: StrPath) -> Iterator[tuple[str, dict[str, str]]]:
    """From `{"word": 3}`, `["word"]` or `[{"word": "word", "boost": 3}]`."""
    try:
        items = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"the file starts as JSON, but is not: {error}", path) from None
    if isinstance(items, dict):
        items = [{"name": name, "boost": boost} for name, boost in items.items()]
    for index, item in enumerate(items, 1):
        record = item if isinstance(item, dict) else {"name": item}
        cells = named_cells({key: _cell(value) for key, value in record.items()}, _COLUMNS)
        if "name" not in cells or isinstance(item, list):
            raise InputError('expected a word, or an object with a "word"', path, f"entry {index}")
        yield f"entry {index}", cells


def _cell(value: object) -> str:
    return " | ".join(map(str, value)) if isinstance(value, list) else str(value)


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
