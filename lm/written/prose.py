"""Cutting raw prose into written tokens, each with the punctuation that follows it.

A token is what is read aloud as one: `Q3`, `U.S.`, and also `$30 million` or `May 15`, whose parts
are held together by `JOINER`. A few patterns run over the whole text. All other work is done once
for each distinct string between spaces.
"""

import html
import re
import unicodedata
from typing import NamedTuple

from ...core import word_forms
from .english import ABBREVIATIONS, CURRENCIES, MONTHS, SCALES, TITLES, UNITS

JOINER = "\ue000"
"""Stands for a space inside a token."""
MASK = "<unk>"
"""Stands for something that was said, but is not in the text."""
COMMA, STOP, QUESTION = ",", ".", "?"
SENTENCE_ENDS = (STOP, QUESTION)

_HIDDEN = re.compile(r"<!--.*?-->|<(script|style)\b.*?</\1>", re.DOTALL | re.IGNORECASE)
_TAG = re.compile(r"<[/!?]?[A-Za-z|][^<>\n]*>")
_MASK_TAG = re.compile(r"<(?:unk|mask|(?!(?:DIV|PRE|SPAN|BODY|HTML|STRONG)>)[A-Z][A-Z_\d]{2,})>")
_INLINE_TAG = re.compile(r"</?(?:a|b|i|u|em|strong|span)\b", re.IGNORECASE)
_LINK = re.compile(r"\[([^\[\]\n]*)\]\([^()\s]*[./#][^()\s]*\)")
_MASKS = "inaudible|indiscernible|unintelligible|redacted|mask|unk|name"
_DIRECTIONS = (
    "applause|laughter|laughs|music|noise|silence|crosstalk|sic|ph|edit|citation needed"
    "|multiple speakers|technical difficulty|operator instructions"
)
# A pattern that starts with one fixed character is searched for many times faster.
_UNHEARD = (re.compile(rf"\[(?i:{_MASKS})\]"), re.compile(rf"\((?i:{_MASKS})\)"))
_NOT_SAID = (
    re.compile(rf"\[(?:(?i:{_DIRECTIONS})\.?|(?<=\S\[)\d{{1,3}})\]"),
    re.compile(rf"\((?i:{_DIRECTIONS})\.?\)"),
    re.compile(r"\{\{[^{}\n]*\}\}"),
)
_ENTITY = re.compile(r"&#?\w+;")
_ADDRESS = re.compile(r"://|^www\.|\w@\w+\.\w")
_BREAK_INSIDE = re.compile(r"(--+|[\u2014\u2015\u2026;]|\.\.+|,(?=[^\W\d])|(?<=[^\W\d]),)")
_PLAIN_SIGNS = str.maketrans(
    {"\u2019": "'", "\u2018": "'", "\u2212": "-", "\u2010": "-", "\u2011": "-", "\u2013": "-"}
    | {"\u2044": "/", "\u00ad": "", "\u200b": ""}
)
_FRACTION = re.compile("(?<=\\d)(?=[\u00bc-\u00be])")
_SIGNS = "".join(CURRENCIES)
_FIRST = re.compile(rf"[^\W_]|[{_SIGNS}#](?=\.?\d)|(?<!-)[-+.'~](?=[{_SIGNS}]?\d)|[&%=+@]$")
_DOTTED = re.compile(r"(?:[A-Za-z]\.){2,}|[A-HJ-Z]\.|Ph\.D\.|\d[\d:]*\ue000?[ap]\.m\.")
_LAST_SIGNS = f"%+&=@\u00b0\u00a2{_SIGNS}"

_AFTER_NUMBER = "|".join(
    [*SCALES, *map(re.escape, UNITS), "[1-7]/[2-8]", r"[ap]\.m\.", "[AP]M", "[ap]m", "%"]
)
# Each pattern begins with the space that it replaces, which makes the search quick.
_SPACE_AFTER_NUMBER = re.compile(rf" (?<=\d )(?=(?:{_AFTER_NUMBER})(?![\w/-]))")
_BEFORE_NUMBER = "|".join(rf"(?<=\b{re.escape(word)} )" for word in [*MONTHS, "No."])
_SPACE_BEFORE_NUMBER = re.compile(rf" (?=\d\d?(?![\w%]|[.,:]\d))(?:{_BEFORE_NUMBER})")
_SPACE_IN_THOUSANDS = re.compile(r"[\u00a0\u202f\u2009](?<=\d.)(?=\d{3}\b)")


class Token(NamedTuple):
    """A written word or number."""

    text: str
    """It is empty where punctuation stands alone."""
    mark: str = ""
    """The comma, stop or question mark that stands for the punctuation after it, if any."""


def prepared(text: str, *, is_english: bool = True) -> str:
    """The same lines without markup, with `MASK` for masks, and with tokens' parts joined."""
    if "<" in text:
        text = _TAG.sub(_without_tag, _HIDDEN.sub(_only_newlines, text))
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]).replace("\n", " "), text)
    if "](" in text:
        text = _LINK.sub(r"\1", text)
    for pattern in _UNHEARD:
        text = pattern.sub(f" {MASK}", text)
    for pattern in _NOT_SAID:
        text = pattern.sub("", text)
    if not text.isascii():
        if any(space in text for space in "\u00a0\u202f\u2009"):
            text = _SPACE_IN_THOUSANDS.sub("", text).replace("\u00a0", " ")
        text = text.replace(JOINER, " ")
    if is_english:
        text = _SPACE_BEFORE_NUMBER.sub(JOINER, _SPACE_AFTER_NUMBER.sub(JOINER, text))
    return text


def _only_newlines(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")


def _without_tag(tag: re.Match[str]) -> str:
    if _MASK_TAG.fullmatch(tag[0]):
        return f" {MASK}"
    return "" if _INLINE_TAG.match(tag[0]) else " "


def tokens_of(chunk: str) -> list[Token]:
    """The tokens of a string of `prepared` text that has no spaces."""
    if chunk.isascii() and chunk.isalpha():
        return [Token(chunk)]
    stem = chunk[:-1]
    if stem.isascii() and stem.isalpha() and chunk[-1] in ",.?" and not _is_abbreviation(chunk):
        return [Token(stem, chunk[-1])]
    if chunk.startswith(MASK) or _ADDRESS.search(chunk):
        return [Token(MASK, _mark_of(chunk[len(chunk.rstrip(".,;:?!\"')")) :]))]
    if not chunk.isascii():
        chunk = word_forms.compatible(_FRACTION.sub(JOINER, chunk)).translate(_PLAIN_SIGNS)
    tokens = []
    for index, part in enumerate(_BREAK_INSIDE.split(chunk)):
        if index % 2:
            tokens.append(Token("", COMMA))
        else:
            tokens += map(_token, part.split())
    return tokens


def _token(chunk: str) -> Token:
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
    if rest.startswith(".") and _is_abbreviation(f"{text}."):
        return Token(f"{text}.", _mark_of(rest[1:]))
    return Token(text, _mark_of(rest))


def _can_end_token(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN" or character in _LAST_SIGNS


def _is_abbreviation(text: str) -> bool:
    return text in ABBREVIATIONS or text in TITLES or _DOTTED.fullmatch(text) is not None


def _mark_of(punctuation: str) -> str:
    if "?" in punctuation:
        return QUESTION
    if "." in punctuation or "!" in punctuation:
        return STOP
    return COMMA if any(sign in punctuation for sign in ",:;") else ""


def without_shouting(line: str) -> str:
    """A line of several words in capitals is in small letters, since those are no acronyms."""
    return line.lower() if line.isupper() and line.count(" ") > 1 else line
