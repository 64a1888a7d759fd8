"""Cutting raw prose into written tokens, each with the punctuation that follows it.

A token is what is read aloud as one: `Q3`, `U.S.`, and also `$30 million` or `May 15`, whose parts
are held together by `JOINER`. A few patterns run over the whole text. All other work is done once
for each distinct string between spaces.
"""

import re
import unicodedata
from typing import NamedTuple

from ...core import word_forms
from .english import ABBREVIATIONS, CURRENCIES, SIGNS_OF_NUMBERS, SYMBOLS, TITLES
from .joining import JOINER, any_of, with_parts_joined
from .markup import MASK, without_markup

__all__ = [
    "COMMA",
    "JOINER",
    "MASK",
    "QUESTION",
    "SENTENCE_ENDS",
    "STOP",
    "Token",
    "is_shouted",
    "prepared",
    "tokens_of",
    "without_shouting",
]

COMMA, STOP, QUESTION = ",", ".", "?"
SENTENCE_ENDS = (STOP, QUESTION)

_ADDRESS = re.compile(r"://|^www\.|\w@\w+\.\w")
_BREAK_INSIDE = re.compile(r"(--+|[\u2014\u2015\u2026;]|\.\.+|,(?=[^\W\d])|(?<=[^\W\d]),)")
_PLAIN_SIGNS = str.maketrans(
    {"\u2019": "'", "\u2018": "'", "\u2212": "-", "\u2010": "-", "\u2011": "-", "\u2013": "-"}
    | {"\u2044": "/", "\u00ad": "", "\u200b": ""}
)
_POWER = re.compile("(?<=\\d)(?=\u207b?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079])")
_FOOTNOTE_OR_TRADEMARK = re.compile(
    '(?:(?<=[a-z]{3})|(?<=[.,;:)"\u201d]))[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+|[\u2120\u2122]'
)
_FRACTION = re.compile("(?<=\\d)(?=[\u00bc-\u00be\u2153-\u215e])")
_SIGNS = "".join(CURRENCIES)
_FIRST = re.compile(
    rf"[^\W_]|[{_SIGNS}](?={JOINER}?\.?\d)"
    rf"|(?<![-<>.])(?:-|\.(?=\d)|{any_of(SIGNS_OF_NUMBERS)}{JOINER}?)(?=[{_SIGNS}]?\.?\d)"
    rf"|[§¶]|(?<![-=+]){any_of(SYMBOLS)}$"
)
"""Where a token starts. Signs in a row, as under a heading, are none."""
_DOTTED = re.compile(rf"(?:[A-Za-z]\.){{2,}}|[A-HJ-Z]\.|Ph\.D\.|.*\d{JOINER}?[ap]\.m\.")
_LAST_SIGNS = f"%+&=@§\u00b0\u00a2{_SIGNS}"
_UNIT_SIGN = re.compile("[\u00b5\u2103\u2109\u3380-\u33df]")
"""One character for what is mostly written in several, such as °C."""
_SPACE_IN_THOUSANDS = re.compile(r"[\u00a0\u202f\u2009](?<=\d.)(?=\d{3}\b)")
_SMALL_ABBREVIATION = re.compile(rf"\b{any_of(map(str.lower, [*TITLES, 'Jr.', 'Sr.', 'Inc.']))}")


class Token(NamedTuple):
    """A written word or number."""

    text: str
    """It is empty where punctuation stands alone."""
    mark: str = ""
    """The comma, stop or question mark that stands for the punctuation after it, if any."""


def prepared(text: str, *, is_english: bool = True) -> str:
    """The same lines without markup, with `MASK` for masks, and with tokens' parts joined."""
    text = without_markup(text)
    if not text.isascii():
        if any(space in text for space in "\u00a0\u202f\u2009"):
            text = _SPACE_IN_THOUSANDS.sub(",", text).replace("\u00a0", " ")
        text = text.replace(JOINER, " ").replace("\u2116", "No.")
        text = _UNIT_SIGN.sub(lambda sign: word_forms.compatible(sign[0]), text)
    return with_parts_joined(text) if is_english else text


def tokens_of(chunk: str) -> list[Token]:
    """The tokens of a string of `prepared` text that has no spaces."""
    if chunk.isascii() and chunk.isalpha():
        return [Token(chunk)]
    stem = chunk[:-1]
    if stem.isascii() and stem.isalpha() and chunk[-1] in ",.?" and not _is_abbreviation(chunk):
        return [Token(stem, chunk[-1])]
    if _ADDRESS.search(chunk):
        return [_mask(chunk)]
    if not chunk.isascii():
        chunk = _with_plain_signs(chunk)
    tokens = []
    for index, part in enumerate(_BREAK_INSIDE.split(chunk)):
        if index % 2:
            tokens.append(Token("", COMMA))
        else:
            tokens += map(_token, part.split())
    return tokens


def _with_plain_signs(chunk: str) -> str:
    """Raised digits and fractions become plain ones, and must stay apart from their neighbours."""
    chunk = _FOOTNOTE_OR_TRADEMARK.sub("", chunk)
    chunk = _POWER.sub("^", _FRACTION.sub(JOINER, chunk))
    return word_forms.compatible(chunk).translate(_PLAIN_SIGNS)


def _mask(chunk: str) -> Token:
    ending = chunk[len(chunk.rstrip(".,;:?!\"')\u201d")) :]
    return Token(MASK, _mark_of(ending))


def _token(chunk: str) -> Token:
    if chunk.startswith(MASK):
        return _mask(chunk)
    first = _FIRST.search(chunk)
    if first is None:
        return Token("", COMMA if chunk == "-" else _mark_of(chunk))
    end = len(chunk)
    while end > first.end() and not _can_end_token(chunk[end - 1]):
        end -= 1
    text = chunk[first.start() : end]
    rest = chunk[end:]
    if rest.startswith(")") and "(" in text:
        return Token(f"{text})", _mark_of(rest))
    if rest and _is_abbreviation(text + rest[0]):
        return Token(text + rest[0], _mark_of(rest[1:]))
    return Token(text, _mark_of(rest))


def _can_end_token(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN" or character in _LAST_SIGNS


def _is_abbreviation(text: str) -> bool:
    last_part = text.rpartition(JOINER)[2]  # the month of "3 Jan."
    is_listed = last_part in ABBREVIATIONS or text in TITLES
    return is_listed or _DOTTED.fullmatch(text) is not None


def _mark_of(punctuation: str) -> str:
    if "?" in punctuation:
        return QUESTION
    if ("." in punctuation or "!" in punctuation) and not punctuation.endswith((",", ";")):
        return STOP
    return COMMA if any(sign in punctuation for sign in ",:;") else ""


def without_shouting(line: str) -> str:
    """A line of several words in capitals is in small letters, since those are no acronyms."""
    if not is_shouted(line):
        return line
    return _SMALL_ABBREVIATION.sub(lambda found: found[0].capitalize(), line.lower())


def is_shouted(line: str) -> bool:
    """Whether a line has several words, and all in capitals."""
    return line.isupper() and line.count(" ") > 1
