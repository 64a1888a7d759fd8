"""Spoken forms beyond English: numbers in their counting form, years, ordinals and a few signs."""

import re

from ...core import word_forms
from ..text.sentences import sentences_of
from .markup import MASK
from .number_words import MAX_DIGITS, decimal_word, digit_by_digit, in_words, ordinal_in_words
from .numerals import is_year

_SIGNS = "%€$&"
_SIGN_WORDS = {
    "de": ("prozent", "euro", "dollar", "und"),
    "es": ("por ciento", "euros", "dólares", "y"),
    "fr": ("pour cent", "euros", "dollars", "et"),
    "it": ("per cento", "euro", "dollari", "e"),
    "nl": ("procent", "euro", "dollar", "en"),
    "pt": ("por cento", "euros", "dólares", "e"),
}
_NUMBER = re.compile(
    r"(?P<currency>[€$])?(?P<whole>[1-9]\d{0,2}(?:[.,']\d{3})+(?!\d)|\d+)"
    r"(?:[.,](?P<decimals>\d+)|(?P<ordinal>\.?[ºª]|(?:er|[eè]?re|[eè]me|e)\b))?"
)
_WITH_YEARS_IN_HUNDREDS = ("da", "de", "nl", "no", "sv")
_FEMININE_ENDINGS = ("re", "ª")
_SPACED_THOUSANDS = re.compile(r"(?<![\w.,:])[1-9]\d{0,2}(?: \d{3})+\b")
# These stops end no sentence: that of an ordinal, as in "3. Mai", and that of "Nr. 5".
_STOP_BESIDE_NUMBER = re.compile(r"(?:(?<=\b\d)|(?<=\b\d\d))\.(?= )|\.(?= \d)")
_WITH_ORDINAL_STOPS = ("cs", "da", "de", "et", "fi", "hr", "hu", "is", "no", "sk", "sl", "tr")
_STOP_BEFORE_NUMBER = re.compile(r"\.(?= \d)")


def sentences(line: str, language: str) -> list[str]:
    """The sentences of a line, in which each number is one string."""
    line = _SPACED_THOUSANDS.sub(lambda number: number[0].replace(" ", "'"), line)
    has_ordinal_stops = language[:2] in _WITH_ORDINAL_STOPS
    inner_stop = _STOP_BESIDE_NUMBER if has_ordinal_stops else _STOP_BEFORE_NUMBER
    return sentences_of(inner_stop.sub("", line))


def spoken_words(chunk: str, language: str) -> str:
    """What is said for a string between spaces."""
    if chunk.startswith(MASK):
        return MASK
    chunk = _NUMBER.sub(lambda number: _spelled(number, language), chunk)
    for sign, words in zip(_SIGNS, _SIGN_WORDS.get(language[:2], ()), strict=False):
        chunk = chunk.replace(sign, f" {words} ")
    words = word_forms.without_punctuation(chunk)
    return word_forms.to_lower(words, turkish=language in ("tr", "az"))


def _spelled(number: re.Match[str], language: str) -> str:
    """A currency's sign moves behind the number, where it is said."""
    words = _whole_part(number, language)
    if number["decimals"]:
        words += f" {decimal_word(language)} {digit_by_digit(number['decimals'], language)}"
    if word_forms.has_unspaced(words):
        return words.replace(" ", "").replace("\u3007", "零")
    return f" {words} {number['currency'] or ''}"


def _whole_part(number: re.Match[str], language: str) -> str:
    digits = re.sub(r"\D", "", number["whole"])
    may_be_year = is_year(number[0])
    is_chinese = language.startswith(("zh", "yue"))
    is_chinese_year = may_be_year and is_chinese and number.string.startswith("年", number.end())
    if len(digits) > MAX_DIGITS or digits.startswith("0") or is_chinese_year:
        return digit_by_digit(digits, language)
    if number["ordinal"]:
        is_feminine = number["ordinal"].endswith(_FEMININE_ENDINGS)
        return ordinal_in_words(int(digits), language, is_feminine)
    if may_be_year and language[:2] in _WITH_YEARS_IN_HUNDREDS:
        return in_words(int(digits), "numbering-year", language)
    return in_words(int(digits), language=language)
