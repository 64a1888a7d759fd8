"""The ways to read a written token of English aloud, each with its share of the occurrences.

The first rule whose pattern fits the whole token reads it. Any other token is cut into numbers,
words and signs, which are read in turn. The shares are estimates, and were not counted in speech.
"""

import re
from collections.abc import Callable
from functools import lru_cache

from ...core import word_forms
from . import english
from .number_words import MAX_DIGITS, digit_by_digit, in_words
from .prose import JOINER, MASK

Readings = dict[str, float]
"""Words in small letters with spaces between them, and their shares, which sum to 1.

They are shared between callers, and must not be changed.
"""

NUMBER = r"(?:(?:[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+)(?:\.[0-9]+)?|\.[0-9]+)"
_MAX_READINGS = 12
_CURRENCY = f"[{''.join(english.CURRENCIES)}]"
_SCALE = "|".join([*english.SCALES, *english.SHORT_SCALES])
_UNIT = "|".join(map(re.escape, english.UNITS))
_MONTH = "|".join(map(re.escape, english.MONTHS))
_MONTH_NAMES = list(english.MONTHS.values())[:12]
_DAY = "(?:0?[1-9]|[12][0-9]|3[01])"
_PART = re.compile(
    rf"{_CURRENCY}{NUMBER}(?:[ -](?:{'|'.join(english.SCALES)}))?"
    rf"|[0-9]+(?:st|nd|rd|th|'?s)\b|(?:(?<!\w)|(?!\.)){NUMBER}%?"
    rf"|(?:[A-Za-z]\.){{2,}}|[^\W\d_]+(?:'[^\W\d_]+)*|\d|\.(?=com|org|net|gov)"
    rf"|[{''.join(english.SYMBOLS)}]"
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
        return {MASK: 1.0}
    token = token.replace(JOINER, " ")
    if listed := english.ABBREVIATIONS.get(token) or english.TITLES.get(token):
        return dict.fromkeys(listed, 1 / len(listed))
    if token.isalpha():
        return _word(token)
    for pattern, rule in _RULES:
        if found := pattern.fullmatch(token):
            return rule(*found.groups())
    return _in_turn(*map(_part, _PART.findall(token)))


def _part(part: str) -> Readings:
    if part == ".":
        return _only("dot")
    if part in english.SYMBOLS:
        return _only(english.SYMBOLS[part])
    if part.isdecimal():
        return _number(str(int(part)) if not part.isascii() else part)
    has_rule = part.isalpha() or any(pattern.fullmatch(part) for pattern, _ in _RULES)
    return readings(part) if has_rule else _only(word_forms.to_lower(part, turkish=False))


def _only(words: str) -> Readings:
    return {words: 1.0}


def _either(*choices: tuple[Readings | str, float]) -> Readings:
    """Any of the choices, in proportion to their weights."""
    total = sum(weight for _, weight in choices)
    merged: Readings = {}
    for choice, weight in choices:
        for words, share in (_only(choice) if isinstance(choice, str) else choice).items():
            merged[words] = merged.get(words, 0.0) + share * weight / total
    return merged


def _in_turn(*parts: Readings | str) -> Readings:
    """One part after another, in the likeliest of their combinations."""
    combined = _only("")
    for part in parts:
        endings = _only(part) if isinstance(part, str) else part
        if len(endings) == 1:
            (ending,) = endings
            combined = {f"{start} {ending}".strip(): share for start, share in combined.items()}
            continue
        choices = [
            (f"{start} {ending}".strip(), share * ending_share)
            for start, share in combined.items()
            for ending, ending_share in endings.items()
        ]
        choices.sort(key=lambda choice: -choice[1])
        combined = _either(*choices[:_MAX_READINGS])
    return combined


def _word(word: str) -> Readings:
    """An acronym also stays whole, since many transcripts and lexicons have it so."""
    whole = word_forms.to_lower(word, turkish=False)
    if word in english.ROMAN_NUMERALS:
        value = english.ROMAN_NUMERALS[word]
        return _either((in_words(value), 3), (f"the {in_words(value, 'ordinal')}", 1))
    stem = word.removesuffix("s")
    is_acronym = stem.isascii() and stem.isupper() and 2 <= len(stem) <= 5
    if not is_acronym or english.SHORT_WORDS.fullmatch(stem):
        return _only(whole)
    if len(stem) > 3 and _PRONOUNCEABLE.fullmatch(stem):
        return _only(whole)
    letters = " ".join(stem.lower()) + ("" if stem == word else "'s")
    return _either((letters, 1), (whole, 1))


@lru_cache(maxsize=1 << 12)
def _cardinal(value: int) -> Readings:
    plain = in_words(value)
    choices: list[tuple[Readings | str, float]] = [(plain, 6)]
    with_and = re.sub(r"hundred (?!thousand|\w+illion)", "hundred and ", plain)
    if value > 1000 and 0 < value % 1000 < 100:
        with_and = f"{in_words(value - value % 1000)} and {in_words(value % 1000)}"
    if with_and != plain:
        choices.append((with_and, 3))
    if re.match(r"one (hundred|thousand|\w+illion)", plain):
        choices += [("a" + str(words).removeprefix("one"), weight) for words, weight in choices]
    if 1000 < value < 10000 and value % 1000 >= 100:
        rest = in_words(value % 100) if value % 100 else ""
        choices.append((f"{in_words(value // 100)} hundred {rest}".strip(), 2 if rest else 14))
    if 100 < value < 1000 and value % 100:
        choices.append((_in_pairs(value), 1))
    return _either(*choices)


def _in_pairs(value: int) -> str:
    """As in "nineteen oh five" and "seven forty seven"."""
    return f"{in_words(value // 100)} {_two_digits(value % 100)}"


def _two_digits(value: int) -> str:
    return in_words(value) if value >= 10 else f"oh {in_words(value)}"


def _digits(digits: str) -> Readings:
    words = digit_by_digit(digits)
    return _either((words, 1), (words.replace("zero", "oh"), 1))


def is_year(number: str) -> bool:
    """Whether a number that stands alone is probably a year."""
    return len(number) == 4 and number.isdecimal() and 1500 <= int(number) < 2100


def _number(number: str) -> Readings:
    """A number that stands alone, and so may be a year or a code."""
    if is_year(number):
        year = in_words(int(number), "numbering-year")
        return _either((year, 4), (_cardinal(int(number)), 1 if int(number) > 2000 else 0.1))
    if number.isdecimal() and len(number) == 4 and number[0] != "0" and int(number) % 100:
        return _either((_quantity(number), 2), (_in_pairs(int(number)), 2), (_digits(number), 1))
    if number.isdecimal() and len(number) > 4 and not number.endswith("000"):
        return _digits(number)
    return _quantity(number)


def _quantity(number: str) -> Readings:
    whole, _, decimals = number.replace(",", "").partition(".")
    if len(whole) > MAX_DIGITS or (len(whole) > 1 and whole[0] == "0"):
        before = _digits(whole)
    elif decimals and whole in ("", "0"):
        before = _either(("zero", 1), ("", 1 if whole else 9))
    else:
        before = _cardinal(int(whole))
    return _in_turn(before, "point", _digits(decimals)) if decimals else before


def _money(sign: str, number: str, scale: str | None) -> Readings:
    unit, units, hundredth, hundredths = english.CURRENCIES[sign]
    if scale:
        scale = english.SHORT_SCALES.get(scale.lower(), scale.lower())
        ending = _either((units, 9), ("", 1)) if sign == "$" else _only(units)
        return _in_turn(_quantity(number), scale, ending)
    whole, _, decimals = number.replace(",", "").partition(".")
    if len(decimals) != 2 or len(whole) > MAX_DIGITS:
        return _in_turn(_quantity(number), unit if number == "1" else units)
    cents = int(decimals)
    small = f"{in_words(cents)} {hundredth if cents == 1 else hundredths}"
    if not int(whole or 0):
        return _only(small)
    large = _in_turn(_cardinal(int(whole)), unit if whole == "1" else units)
    if not cents:
        return large
    choices = [(_in_turn(large, "and", small), 5), (_in_turn(large, _two_digits(cents)), 2)]
    if whole == "1":
        choices.append((_only(f"a {unit} {_two_digits(cents)}"), 3))
    return _either(*choices)


def _measure(number: str, unit: str) -> Readings:
    singular, plural = english.UNITS[unit]
    return _in_turn(_quantity(number), singular if number == "1" else plural)


def _ordinal(number: str) -> Readings:
    return _only(in_words(int(number.replace(",", "")), "ordinal"))


def _plural(number: str) -> Readings:
    """As in "the 1990s"."""
    words = in_words(int(number), "numbering-year" if is_year(number) else "numbering")
    return _only(re.sub("y$", "ie", words) + ("es" if words[-1] == "x" else "s"))


def _month_and_day(month: str, day: str) -> Readings:
    ordinal = _ordinal(day)
    days = _either((ordinal, 7), (_in_turn("the", ordinal), 1), (in_words(int(day)), 2))
    return _in_turn(english.MONTHS[month], days)


def _date(month: str, day: str, year: str) -> Readings:
    return _in_turn(_MONTH_NAMES[int(month) - 1], _ordinal(day), _number(year))


def _time(hour: str, minutes: str | None, half: str | None) -> Readings:
    suffix = f"{half.lower()} m" if half else ""
    if minutes and int(minutes):
        return _in_turn(in_words(int(hour)), _two_digits(int(minutes)), suffix)
    return _in_turn(in_words(int(hour)), suffix or "o'clock")


def _fraction(numerator: str, denominator: str) -> Readings:
    above = int(numerator)
    below = int(denominator)
    if above >= below or below > 10:
        return _only(f"{in_words(above)} {in_words(below)}")
    name = {2: "half", 4: "quarter"}.get(below) or in_words(below, "ordinal")
    if above == 1:
        return _either((f"one {name}", 1), (f"{'an' if below == 8 else 'a'} {name}", 1))
    return _only(f"{in_words(above)} {name}s")


def _mixed_number(whole: str, numerator: str, denominator: str) -> Readings:
    fraction = list(_fraction(numerator, denominator))[-1]
    return _in_turn(_quantity(whole), "and", fraction)


def _range(low: str, high: str) -> Readings:
    """The sign of "$5-10 million" is said once, at the end."""
    if low[0] in english.CURRENCIES:
        high = high if high[0] in english.CURRENCIES else low[0] + high
        return _in_turn(_quantity(low[1:].rstrip("%")), "to", readings(high))
    return _in_turn(readings(low), "to", readings(high))


def _signed(sign: str, rest: str) -> Readings:
    words = {"+": "plus", "~": "about", "#": "number", "No. ": "number", "'": ""}
    return _in_turn(words.get(sign, _either(("minus", 1), ("negative", 1))), readings(rest))


def _with_ending(stem: str, ending: str) -> Readings:
    return {words + ending: share for words, share in readings(stem).items()}


_RULE_TABLE: list[tuple[str, Callable[..., Readings]]] = [
    (f"({NUMBER})", _number),
    (f"({NUMBER}) ?%", lambda number: _in_turn(_quantity(number), "percent")),
    (f"(?:US)?({_CURRENCY})({NUMBER})(?:[ -]?((?i:{_SCALE})))?", _money),
    (f"({NUMBER}) ?({_CURRENCY})", lambda number, sign: _money(sign, number, None)),
    (f"({NUMBER}) ({'|'.join(english.SCALES)})", lambda n, scale: _in_turn(_quantity(n), scale)),
    (f"({NUMBER}) ?({_UNIT})", _measure),
    (f"({NUMBER})x", lambda number: _in_turn(_quantity(number), _either(("times", 2), ("x", 1)))),
    ("([0-9]{1,9}|[0-9]{1,3},[0-9]{3})(?:st|nd|rd|th)", _ordinal),
    ("([0-9]{1,4})%?'?s", _plural),
    (f"({_MONTH}) ({_DAY})", _month_and_day),
    (f"(0?[1-9]|1[0-2])/({_DAY})/([0-9]{{4}}|[0-9]{{2}})", _date),
    (f"({_DAY})[/.](0?[1-9]|1[0-2])[/.]([0-9]{{4}})", lambda d, m, year: _date(m, d, year)),
    (f"([0-9]{{4}})-(0[1-9]|1[0-2])-({_DAY})", lambda year, m, d: _date(m, d, year)),
    (r"([0-9]{1,2})(?::([0-5][0-9]))? ?([apAP])\.?[mM]\.?", _time),
    ("([0-9]{1,2}):([0-5][0-9])()", _time),
    ("([0-9]{1,2})/([0-9]{1,2})", _fraction),
    ("([0-9]{1,3})[ -]([1-7])/([2-8])", _mixed_number),
    (r"((?:[0-9]-)?(?:[0-9]{3}-){1,2}[0-9]{4})", lambda code: _digits(code.replace("-", ""))),
    (f"({_CURRENCY}?{NUMBER}%?)-({_CURRENCY}?{NUMBER}(?:%| [^ -]+)?)", _range),
    (rf"([-+~#']|No\. )({_CURRENCY}?\.?[0-9].*)", _signed),
    (r"((?:[A-Za-z]\.)+[A-Za-z]?)", lambda dotted: _only(dotted.lower().replace(".", " ").strip())),
    (r"(.*[A-Z0-9.])('s)", _with_ending),
    ("([A-Z]{1,2})&([A-Z]{1,2})", lambda *sides: _only(" and ".join(map(" ".join, sides)).lower())),
    (r"401\(?[kK]\)?", lambda: _only("four oh one k")),
]
_RULES = [(re.compile(pattern), rule) for pattern, rule in _RULE_TABLE]
