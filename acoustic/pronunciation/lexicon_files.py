"""Reading lexicon files, as CMUdict, Sphinx, Kaldi, MFA, HTK, WikiPron and spreadsheets have them.

A line is a word, then perhaps HTK's output symbol in brackets, then perhaps a probability and three
figures for silence, and then the phones. One line cannot always tell which is which: `1` is a
probability to Kaldi and a vowel in X-SAMPA. So the file is read whole, and its other lines decide.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.tables import Row, list_lines, table_lines, table_rows
from ...core.io.text import Lines
from ...core.vocabulary import MARKERS
from ...core.word_forms import without_variant_mark

_MAX_PHONES_IN_A_WORD = 1000
_COMMENTS = (";;", "##", "# ")
_COLUMNS = {
    "word": "word words",
    "probability": "probability prob",
    "phones": "phones phonemes pronunciation pron pronunciations transcription arpabet ipa",
}
_NO_VALUE = {"", "-", "?", "n/a", "#n/a", "na", "nan", "none", "null"}
"""What spreadsheets, pandas and R write in a cell that has no number."""
_DECIMAL = re.compile(r"[-+]?(?:(?:\d*+[.,]\d++|\d++\.)(?:e[-+]?\d+)?|\d++e[-+]?\d+)", re.I)
_INTEGER = re.compile(r"[0-9]+")
_INLINE_COMMENT = re.compile(r"[ \t]#.*")
_OUTPUT_SYMBOL = re.compile(r"\[([^\[\]]*)\]\s+(?=\S)")
_STRESSED_VOWEL = re.compile(r"(AA|AE|AH|AO|AW|AY|EH|ER|EY|IH|IY|OW|OY|UH|UW)[012]")


class Pronunciation(NamedTuple):
    word: str
    phones: list[str]
    probability: float


class _Line(NamedTuple):
    """A line that has been cut after its word."""

    number: int
    word: str
    rest: str


def read_pronunciations(path: StrPath) -> list[Pronunciation]:
    """A file's entries, but for those of markers such as `<unk>`."""
    stripped = ((number, line.strip()) for number, line in table_lines(path))
    lines = [(number, line) for number, line in stripped if not line.startswith(_COMMENTS)]
    rows = table_rows(lines, _COLUMNS, path, min_columns=2)
    entries = _from_list(lines, path) if rows is None else _from_table(rows, path)
    if not entries:
        raise InputError("the lexicon has no words", path)
    if spaced := [entry.word for entry in entries if " " in entry.word]:
        count = counted(len(spaced), "word")
        warn(f"{path}: a space is inside {count}, which no text's word can match: {some(spaced)}")
    return entries


def _from_table(rows: Sequence[Row], path: StrPath) -> list[Pronunciation]:
    """The entries under headings, which leave no doubt."""
    entries = []
    for number, cells in rows:
        if "word" not in cells:
            raise InputError("this row has no word", path, number)
        if cells["word"].lower() not in MARKERS:
            phones = _INLINE_COMMENT.sub("", cells.get("phones", "")).split()
            probability = cells.get("probability", "")
            entries.append(_entry(cells["word"], probability, phones, path, number))
    return entries


def _from_list(numbered: Lines, path: StrPath) -> list[Pronunciation]:
    """The entries of lines that have no headings, or headings with only spaces between them."""
    listed = list_lines(numbered, path, _COLUMNS)
    lines = _without_output_symbols(_cut_after_words(listed), path)
    _check_one_column_of_phones(lines, path)
    is_headed = _has_probability_heading(numbered, listed)
    integers_are_probabilities = _integers_are_probabilities(lines, path)

    entries = []
    for number, word, rest in lines:
        fields = rest.split()
        probability = ""
        if fields and (not fields[0].isalpha() or is_headed):
            first = fields[0]
            if (
                _DECIMAL.fullmatch(first)
                or (integers_are_probabilities and _INTEGER.fullmatch(first) and len(fields) > 1)
                or (is_headed and first.lower() in _NO_VALUE)
            ):
                probability = first
                fields = _without_silence_figures(fields[1:], integers_are_probabilities)
        entries.append(_entry(word, probability, fields, path, number))
    return entries


def _has_probability_heading(numbered: Lines, listed: Lines) -> bool:
    """Whether the first line was dropped as headings, and the second of them is a probability's."""
    if not listed or listed[0][0] == numbered[0][0]:
        return False
    titles = numbered[0][1].lower().replace('"', "").split()
    return len(titles) > 2 and titles[1] in _COLUMNS["probability"].split()


def _cut_after_words(listed: Lines) -> list[_Line]:
    """In a file whose lines mostly have a tab, the first one ends the word. Else any space does."""
    texts = [_INLINE_COMMENT.sub("", text) if "#" in text else text for _, text in listed]
    is_tabbed = 2 * len([text for text in texts if "\t" in text]) > len(texts)
    lines = []
    for (number, _), text in zip(listed, texts, strict=True):
        word, tab, rest = text.partition("\t")
        word = word.strip()
        if not (is_tabbed and tab) or (" " in word and _has_more_than_words(word)):
            word, *others = text.split(None, 1) or [""]
            rest = "".join(others)
        if word and word.lower() not in MARKERS:
            lines.append(_Line(number, word, rest.strip()))
    return lines


def _has_more_than_words(cell: str) -> bool:
    """Whether a first cell is like `read 0.5` or `READ [READ]`."""
    second = cell.split()[1]
    return second == "1" or second.startswith("[") or bool(_DECIMAL.fullmatch(second))


def _without_output_symbols(lines: list[_Line], path: StrPath) -> list[_Line]:
    """Drop the `[HELLO]` of HTK and Julius. A bracket with nothing after it is a phone."""
    plain = []
    respelled = []
    for line in lines:
        if line.rest.startswith("[") and (symbol := _OUTPUT_SYMBOL.match(line.rest)):
            word = re.sub(r"""^\\(?=['"])""", "", line.word)  # HTK escapes a leading quote
            if symbol[1].lstrip("\\").lower() not in ("", without_variant_mark(word).lower()):
                respelled.append(f"{word} [{symbol[1]}]")
            line = _Line(line.number, word, line.rest[symbol.end() :])
        plain.append(line)
    if respelled:
        warn(f"{path}: words are written as they are, not as their symbols: {some(respelled)}")
    return plain


def _check_one_column_of_phones(lines: Sequence[_Line], path: StrPath) -> None:
    """A note or a second pronunciation in a column of its own would be read as more phones."""
    doubtful = [line for line in lines if "\t" in line.rest and _has_two_columns(line.rest)]
    if not doubtful:
        return
    cause = f'"{doubtful[0].word}" has a column beside its phones'
    if 2 * len(doubtful) > len(lines):
        remedy = 'head the columns to read "word", "phones" and perhaps "probability"'
        raise InputError(f"{cause}; {remedy}", path, doubtful[0].number)
    warn(f"{path}:{doubtful[0].number}: {cause}, which is read as more phones")


def _has_two_columns(rest: str) -> bool:
    """Whether several cells follow the figures. A cell for each phone is still one column."""
    cells = [cell.split() for cell in rest.split("\t") if cell.strip()]
    while cells and _is_number(cells[0][0]):
        del cells[0][0]
        if not cells[0]:
            del cells[0]
    return len(cells) > 1 and any(len(cell) > 1 for cell in cells)


def _is_number(field: str) -> bool:
    return bool(_DECIMAL.fullmatch(field) or _INTEGER.fullmatch(field))


def _integers_are_probabilities(lines: Sequence[_Line], path: StrPath) -> bool:
    """Whether a whole number after a word is its probability, and not its first phone."""
    numeric = [line for line in lines if line.rest[:1].isdigit() or line.rest[:1] == "."]
    firsts = {line.rest.split()[0] for line in numeric}
    integers = set(filter(_INTEGER.fullmatch, firsts))
    if not integers:
        return False
    has_decimals = any(map(_DECIMAL.fullmatch, firsts))
    every_line_has_one = len(numeric) == len(lines) and all(map(_is_number, firsts))
    if every_line_has_one and (has_decimals or len(lines) > 2):
        return True

    for line in lines:
        phones = _without_silence_figures(line.rest.split()[1:], integers_too=True)
        if any(map(_INTEGER.fullmatch, phones)):
            return False  # digits are phones here
    if has_decimals:
        return True
    if integers != {"1"}:
        return False
    # A `1` that shares its cell with the phones, in a file with no other figure, is in doubt.
    if not every_line_has_one or any(line.rest.startswith("1 ") for line in numeric):
        line = numeric[0]
        warn(
            f'{path}:{line.number}: the 1 after "{line.word}" is read as a probability; '
            'if it is a phone, head the columns "word" and "phones"'
        )
    return True


def _without_silence_figures(fields: list[str], integers_too: bool) -> list[str]:
    """Drop the figures for silence that Kaldi and MFA put after a probability: up to three."""
    three = fields[:3]
    are_figures = [bool(_DECIMAL.fullmatch(field)) or field in ("0", "1") for field in three]
    if len(fields) > 3 and all(are_figures) and (integers_too or "." in "".join(three)):
        return fields[3:]
    count = 0
    while count < min(len(fields), 3) and _DECIMAL.fullmatch(fields[count]):
        count += 1
    return fields[count:]


def _entry(
    word: str, probability: str, phones: list[str], path: StrPath, number: int
) -> Pronunciation:
    """A checked entry. Without a `probability` it has 1."""
    if word.endswith(")"):
        word = without_variant_mark(word)
    if not phones:
        cause = f'the word "{word[:60]}" has no pronunciation: expected "word phone..."'
        raise InputError(cause, path, number)
    if phones[0].startswith("/") and phones[-1].endswith("/") and len("".join(phones)) > 2:
        cause = f'"{word}" is transcribed between slashes: expected phones with spaces between them'
        raise InputError(cause, path, number)
    if len(phones) > _MAX_PHONES_IN_A_WORD:
        cause = f"a word has {len(phones):,} phones, and the limit is {_MAX_PHONES_IN_A_WORD:,}"
        raise InputError(cause, path, number)
    if not phones[-1].isalnum() and _DECIMAL.fullmatch(phones[-1]):
        cause = f'"{word}" has {phones[-1]} as a phone: expected "word probability phone..."'
        raise InputError(cause, path, number)
    if not probability or probability.lower() in _NO_VALUE:
        return Pronunciation(word, phones, 1.0)
    value = float(probability.replace(",", ".")) if _is_number(probability) else 0.0
    if not 0 < value <= 1:
        cause = f'the probability of "{word}" must be above 0 and at most 1; found {probability}'
        raise InputError(cause, path, number)
    return Pronunciation(word, phones, value)


def without_stress(entries: list[Pronunciation]) -> list[Pronunciation]:
    """Drop ARPAbet's stress marks. Where other phones end in a digit, that may be a tone."""
    used = {phone for entry in entries for phone in entry.phones}
    marked = {phone for phone in used if phone[-1].isdigit()}
    if marked and all(_STRESSED_VOWEL.fullmatch(phone) for phone in marked):
        for entry in entries:
            entry.phones[:] = [phone.rstrip("012") for phone in entry.phones]
    return entries
