"""The ways to read a written token of English aloud, each with its share of the occurrences.

The first rule whose pattern fits the whole token reads it. Any other token is cut into numbers,
words and signs, which are read in turn.
"""

import re
from collections.abc import Callable
from functools import lru_cache

from ...core import word_forms
from . import english, numerals
from .joining import JOINER, any_of
from .markup import MASK
from .number_words import in_words
from .numerals import quantity
from .shares import Readings, either, joined, only

_GROUPED = "[0-9]{1,3}(?:,[0-9]{3})+|[0-9]{1,2}(?:,[0-9]{2})+,[0-9]{3}"  # the second is India's
NUMBER = rf"(?:(?:{_GROUPED}|[0-9]+)(?:\.[0-9]+)?|\.[0-9]+)"
_CURRENCY = any_of(english.CURRENCIES)
_CODE = any_of(english.CURRENCY_CODES)
_LONG_SCALE = f"(?i:{any_of(english.SCALES)})"
_SCALE = f"(?i:{any_of([*english.SCALES, *english.SHORT_SCALES])})"
_UNIT = any_of(english.UNITS)
_MONTH = any_of(english.MONTHS_BESIDE_DAYS)
_MONTH_NUMBER = "(?:0?[1-9]|1[0-2])"
_DAY = "(?:0?[1-9]|[12][0-9]|3[01])"
_FRACTION = "(?:[0-9]{1,3}[ -](?=[1-7]/[2-8](?![0-9])))?[1-9]/[0-9]{1,2}"
_LOW_END = (
    rf"{_CURRENCY}{NUMBER}(?: ?{_SCALE})?|(?:{_MONTH} )?(?:{NUMBER}|[0-9]+[:/][0-9]+)"
    rf"(?:%|st|nd|rd|th| ?(?:{_LONG_SCALE}|{_UNIT}|(?i:[ap]\.?m\.?)))?"
)
_PART = re.compile(
    rf"{_CURRENCY}{NUMBER}(?:[ -]{_LONG_SCALE}|{_SCALE}\b)?"
    r"|[0-9]{1,9}(?:st|nd|rd|th)\b|[0-9]{1,4}'?s\b"
    rf"|(?<![0-9/]){_FRACTION}(?![0-9/])|[0-9]{{1,2}}:[0-5][0-9]\b"
    rf"|(?:(?<!\w)|(?!\.)){NUMBER}%?"
    rf"|(?:[A-Za-z]\.){{2,}}|[^\W\d_]+(?:'[^\W\d_]+)*|\d|\.(?=com|org|net|gov)"
    rf"|{any_of(english.SYMBOLS)}"
)
_PRONOUNCEABLE = re.compile(
    r"(?:[^AEIOU]|[BCFGP][LR]|[DT]R|S[CKLMNPT]|[CSTW]H)?(?:[AEIOUY]{1,2}[^AEIOU]{0,2})+S?"
)


@lru_cache(maxsize=1 << 16)
def readings(token: str) -> Readings:
    """How a token of `prose.tokens_of` may be said. One that is silent has the reading "".

    Example:
        >>> readings("$2.5bn")
        {'two point five billion dollars': 0.9, 'two point five billion': 0.1}
    """
    if token == MASK:
        return only(MASK)
    token = token.replace(JOINER, " ")
    if listed := english.ABBREVIATIONS.get(token) or english.TITLES.get(token):
        return dict.fromkeys(listed, 1 / len(listed))
    if token.isalpha():
        return _word(token)
    return _by_rule(token) or joined(*map(_part, _PART.findall(token)))


def _by_rule(token: str) -> Readings | None:
    for pattern, rule in _NUMBER_RULES if re.search("[0-9]", token) else _WORD_RULES:
        if found := pattern.fullmatch(token):
            return rule(*found.groups())
    return None


def _part(part: str) -> Readings:
    if part == ".":
        return only("dot")
    if part in english.SYMBOLS:
        return only(english.SYMBOLS[part])
    if part.isdecimal() and not part.isascii():
        return numerals.bare_number(str(int(part)))
    if part.isalpha():
        return readings(part)
    return _by_rule(part) or only(word_forms.to_lower(part, turkish=False))


def _word(word: str) -> Readings:
    """An acronym also stays whole, since many transcripts and lexicons have it so."""
    whole = word_forms.to_lower(word, turkish=False)
    if english.PLAIN_NUMERALS.fullmatch(word):
        value = english.ROMAN_NUMERALS[word]
        return either((in_words(value), 3), (f"the {in_words(value, 'ordinal')}", 1))
    stem = word.removesuffix("s")
    is_acronym = stem.isascii() and stem.isupper() and 2 <= len(stem) <= 5
    if not is_acronym or english.SHORT_WORDS.fullmatch(stem):
        return only(whole)
    if len(stem) > 3 and _PRONOUNCEABLE.fullmatch(stem):
        return only(whole)
    letters = " ".join(stem.lower()) + ("" if stem == word else "'s")
    return either((letters, 1), (whole, 1))


def _numbered(name: str, numeral: str, ending: str) -> Readings:
    """As in `Phase II` and `Henry VIII's`."""
    value = english.ROMAN_NUMERALS[numeral]
    number = f"the {in_words(value, 'ordinal')}" if name in english.RULERS else in_words(value)
    return only(f"{name.lower()} {number}{ending}")


def _with_ending(stem: str, ending: str) -> Readings:
    return {words + ending: share for words, share in readings(stem).items()}


def _dollars_of(country: str, number: str, scale: str | None) -> Readings:
    named = numerals.money("$", number, scale, english.DOLLAR_COUNTRIES[country])
    return either((named, 1), (numerals.money("$", number, scale), 1))


def _with_scale(number: str, scale: str) -> Readings:
    return joined(quantity(number), english.SHORT_SCALES.get(scale, scale.lower()))


def _scale_or_letter(number: str, letter: str) -> Readings:
    """`10k` may be a count, but `4K` and `12B` may be names."""
    ending = either((letter.lower(), 2), (english.SHORT_SCALES[letter.lower()], 1))
    return joined(quantity(number), ending)


def _measure(number: str, unit: str) -> Readings:
    singular, plural = english.UNITS[unit]
    return joined(quantity(number), singular if number == "1" else plural)


def _fractional_measure(amount: str, unit: str) -> Readings:
    singular, plural = english.UNITS[unit]
    is_under_one = amount[1] == "/"
    return joined(readings(amount), singular if is_under_one else plural)


def _rate(amount: str, unit: str) -> Readings:
    return joined(readings(amount), "per", english.PER.get(unit, unit))


def _range(low: str, high: str) -> Readings:
    """The currency of "$5-10 million" is said once, at the end."""
    if re.fullmatch(_CURRENCY + NUMBER, low):
        high = high if high[0] in english.CURRENCIES else low[0] + high
        return joined(quantity(low[1:]), "to", readings(high))
    return joined(readings(low), "to", readings(high))


def _two_numbers(link: str) -> Callable[[str, str], Readings]:
    return lambda first, second: joined(readings(first), link, readings(second))


def _compiled(
    *rules: tuple[str, Callable[..., Readings]],
) -> list[tuple[re.Pattern[str], Callable[..., Readings]]]:
    return [(re.compile(pattern), rule) for pattern, rule in rules]


# A rule is called with its pattern's groups.
_WORD_RULES = _compiled(
    (r"((?:[A-Za-z]\.)+[A-Za-z]?)", lambda dotted: only(dotted.lower().replace(".", " ").strip())),
    (f"([A-Za-z]+) ({any_of(english.ROMAN_NUMERALS)})((?:'s)?)", _numbered),
    (r"(.*[A-Z.])('s)", _with_ending),
    ("([A-Z]{1,2})&([A-Z]{1,2})", lambda *sides: only(" and ".join(map(" ".join, sides)).lower())),
    ("§§", lambda: only("sections")),
)
_NUMBER_RULES = _compiled(
    (f"({NUMBER})", numerals.bare_number),
    (f"({NUMBER}) ?%", lambda number: joined(quantity(number), "percent")),
    (f"({_FRACTION}) ?%", lambda fraction: joined(readings(fraction), "percent")),
    # money
    (f"({_CURRENCY}) ?({NUMBER})(?:[ -]?({_SCALE}))?", numerals.money),
    (rf"({any_of(english.DOLLAR_COUNTRIES)})\$({NUMBER})(?:[ -]?({_SCALE}))?", _dollars_of),
    (f"({NUMBER}) ?({_CURRENCY})", lambda number, sign: numerals.money(sign, number)),
    (f"({_CODE}) ?([0-9].*)", lambda code, amount: readings(english.CURRENCY_CODES[code] + amount)),
    (
        f"([0-9].*?) ?({_CODE})",
        lambda amount, code: readings(english.CURRENCY_CODES[code] + amount),
    ),
    # counts and measures
    (f"({NUMBER}) ?({_LONG_SCALE}|bn|mn|tn)", _with_scale),
    (f"({NUMBER})m", lambda n: either((_measure(n, "m"), 1), (_with_scale(n, "m"), 1))),
    (f"({NUMBER})([kKMB])", _scale_or_letter),
    (f"({NUMBER}) ?({_UNIT})", _measure),
    (f"({_FRACTION}) ?({_UNIT})", _fractional_measure),
    (f"({NUMBER})x", lambda number: joined(quantity(number), either(("times", 2), ("x", 1)))),
    ("([0-9]{1,9}|[0-9]{1,3},[0-9]{3})(?i:st|nd|rd|th)", numerals.ordinal),
    ("([0-9]{1,4}|1,000)%?'?s", numerals.plural),
    # dates and times
    (f"({_MONTH}) ({_DAY})", numerals.month_and_day),
    (f"({_DAY}) ({_MONTH})", numerals.day_and_month),
    (f"({_MONTH_NUMBER})[/-]({_DAY})[/-]([0-9]{{4}})", numerals.date),
    (f"({_MONTH_NUMBER})/({_DAY})/([0-9]{{2}})", numerals.date),
    (f"({_DAY})[/.-]({_MONTH_NUMBER})[/.-]([0-9]{{4}})", lambda d, m, y: numerals.date(m, d, y)),
    (f"([0-9]{{4}})[/-]({_MONTH_NUMBER})[/-]({_DAY})", lambda y, m, d: numerals.date(m, d, y)),
    (r"([0-9]{1,2})(?:[:.]([0-5][0-9]))? ?([apAP])\.?[mM]\.?", numerals.time),
    ("([01]?[0-9]|2[0-4]):([0-5][0-9])", numerals.time),
    # several numbers in one
    ("([0-9]{1,3})/([0-9]{1,3})", numerals.fraction),
    ("([0-9]{1,3})[ -]([1-7])/([2-8])", numerals.mixed_number),
    (r"(\+?)((?=.{9})[0-9]+(?:-[0-9]+){2,}|(?!..0-...0)[0-9]{3}-[0-9]{4})", numerals.telephone),
    (r"([0-9]{3}\.[0-9]{3}\.[0-9]{4}|[0-9]{5}-[0-9]{4})", numerals.digits),
    (r"([0-9]+(?:\.[0-9]+){2,})", numerals.version),
    (rf"({_LOW_END})-({_CURRENCY}?\.?[0-9][^-]*)", _range),
    (f"({NUMBER}):({NUMBER})", _two_numbers("to")),
    (f"({NUMBER})[x\u00d7]([0-9].*)", _two_numbers("by")),
    (rf"({NUMBER})\^(-?{NUMBER})", _two_numbers("to the power of")),
    # a number with something before or after it
    (
        rf"-({_CURRENCY}?\.?[0-9].*)",
        lambda rest: joined(either(("minus", 1), ("negative", 1)), readings(rest)),
    ),
    (
        rf"({any_of(english.SIGNS_OF_NUMBERS)}) ?({_CURRENCY}?\.?[0-9].*)",
        lambda sign, rest: joined(english.SIGNS_OF_NUMBERS[sign], readings(rest)),
    ),
    (
        f"({any_of(english.BEFORE_NUMBERS)}) ([0-9].*)",
        lambda name, rest: joined(english.BEFORE_NUMBERS[name], readings(rest)),
    ),
    (
        f"((?:{_CURRENCY}|[0-9]).*)/([a-z]{{3,}}|{any_of(english.PER)})",
        _rate,
    ),
    (f"(.*[0-9]) ({_UNIT})", lambda rest, unit: joined(readings(rest), english.UNITS[unit][1])),
    (r"(.*[A-Z0-9.])('s)", _with_ending),
    (r"401\(?[kK]\)?", lambda: only("four oh one k")),
)
