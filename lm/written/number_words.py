"""Numbers in words, by the rules of Unicode's CLDR as the package unicode-rbnf applies them.

A number takes a tenth of a millisecond, so the words of the latest ones are kept.
"""

import re
from functools import cache, lru_cache
from typing import Literal

from unicode_rbnf import RbnfEngine

from ...core.errors import InputError

Style = Literal["numbering", "numbering-year", "ordinal"]
MAX_DIGITS = 15
"""A longer number is read digit by digit."""


@cache
def _engine(language: str) -> RbnfEngine:
    return RbnfEngine.for_language(language)


def checked_language(language: str) -> str:
    """The name under which the rules know a language such as `de`, `pt-PT` or `en_US`."""
    known = {name.lower(): name for name in RbnfEngine.get_supported_languages()}
    code = language.lower().replace("-", "_")
    found = known.get(code) or known.get(code.partition("_")[0])
    if found is None:
        codes = " ".join(sorted(known.values()))
        raise InputError(f'there are no number words for "{language}"; choose from {codes}')
    return found


@lru_cache(maxsize=1 << 16)
def in_words(number: int, style: Style = "numbering", language: str = "en") -> str:
    """A whole number in small letters, with spaces for hyphens in English."""
    return _in_words_by(f"spellout-{style}", number, language)


def ordinal_in_words(number: int, language: str, is_feminine: bool) -> str:
    """An ordinal of that gender, or the plain number if the language's rules have none."""
    gender = "feminine" if is_feminine else "masculine"
    for name in f"spellout-ordinal-{gender}", "spellout-ordinal":
        if name in _engine(language).rulesets:
            return _in_words_by(name, number, language)
    return in_words(number, language=language)


def _in_words_by(rules: str, number: int, language: str) -> str:
    words = _engine(language).format_number(number, ruleset_names=[rules]).text
    words = words.replace("\u00ad", "").lower()
    return words.replace("-", " ") if language == "en" else words


def digit_by_digit(digits: str, language: str = "en") -> str:
    """Each digit's word."""
    return " ".join(in_words(int(digit), language=language) for digit in digits)


@cache
def decimal_word(language: str) -> str:
    """What is said between a number's whole part and its decimals, or "" if no one word is."""
    whole = re.escape(in_words(3, language=language))
    decimals = re.escape(in_words(5, language=language))
    try:
        said = _engine(language).format_number("3.5").text
    except Exception:  # the package's errors have no public base class
        return ""
    found = re.fullmatch(f"{whole}(.+){decimals}", said.lower())
    return found[1].strip() if found else ""
