"""How English reads numbers aloud: counts, years, codes, fractions, money, dates and times.

Each function takes the parts of a token as `readings.py` has matched them. The weights are
estimates, and were not counted in speech.
"""

import re
from functools import lru_cache

from . import english
from .number_words import MAX_DIGITS, digit_by_digit, in_words
from .shares import Readings, either, joined, only

_MONTH_NAMES = list(english.MONTHS.values())[:12]
_EMERGENCY_NUMBERS = ("911", "999")


def is_year(number: str) -> bool:
    """Whether a number that stands alone is probably a year."""
    return len(number) == 4 and number.isdecimal() and 1500 <= int(number) < 2100


def bare_number(number: str) -> Readings:
    """A number that stands alone, and so may be a year or a code."""
    if is_year(number):
        return _year(int(number))
    if number in _EMERGENCY_NUMBERS:
        return either((digits(number), 1), (quantity(number), 1))
    if number.isdecimal() and len(number) == 4 and number[0] != "0" and int(number) % 100:
        return either((quantity(number), 2), (_in_pairs(int(number)), 2), (digits(number), 1))
    if number.isdecimal() and len(number) > 4 and not number.endswith("000"):
        return digits(number)
    return quantity(number)


def _year(year: int) -> Readings:
    if 2000 < year < 2010:
        return either((_cardinal(year), 9), (_in_pairs(year), 1))
    as_a_count = 1 if year > 2000 else 0.1
    return either((in_words(year, "numbering-year"), 4), (_cardinal(year), as_a_count))


def quantity(number: str) -> Readings:
    """A number that counts or measures something, perhaps with commas and decimals."""
    whole, _, decimals = number.replace(",", "").partition(".")
    if len(whole) > MAX_DIGITS or (len(whole) > 1 and whole[0] == "0"):
        before = digits(whole)
    elif decimals and whole in ("", "0"):
        before = either(("zero", 1), ("", 1 if whole else 9))
    else:
        before = _cardinal(int(whole))
    return joined(before, "point", digits(decimals)) if decimals else before


@lru_cache(maxsize=1 << 12)
def _cardinal(value: int) -> Readings:
    plain = in_words(value)
    choices = [(plain, 6)]
    with_and = re.sub(r"hundred (?!thousand|\w+illion)", "hundred and ", plain)
    if value > 1000 and 0 < value % 1000 < 100:
        with_and = f"{in_words(value - value % 1000)} and {in_words(value % 1000)}"
    if with_and != plain:
        choices.append((with_and, 3))
    if re.match(r"one (hundred|thousand|\w+illion)", plain):
        choices += [("a" + words.removeprefix("one"), weight) for words, weight in choices]
    if 1000 < value < 10000 and value % 1000 >= 100:
        rest = in_words(value % 100) if value % 100 else ""
        choices.append((f"{in_words(value // 100)} hundred {rest}".strip(), 2 if rest else 14))
    if 100 < value < 1000 and value % 100:
        choices.append((_in_pairs(value), 1))
    return either(*choices)


def _in_pairs(value: int) -> str:
    """As in "nineteen oh five" and "seven forty seven"."""
    return f"{in_words(value // 100)} {_two_digits(value % 100)}"


def _two_digits(value: int) -> str:
    return in_words(value) if value >= 10 else f"oh {in_words(value)}"


def digits(code: str) -> Readings:
    """One digit after another. Whatever parts them is not said."""
    words = digit_by_digit(re.sub("[^0-9]", "", code))
    return either((words, 1), (words.replace("zero", "oh"), 1))


def telephone(plus: str, number: str) -> Readings:
    """Digit by digit, but for the "eight hundred" of a free call."""
    groups = number.split("-")
    if groups[:2] == ["1", "800"]:
        return joined("one eight hundred", digits("".join(groups[2:])))
    return joined("plus" if plus else "", digits(number))


def version(number: str) -> Readings:
    """As in `2.0.1`."""
    first, *others = map(quantity, number.split("."))
    return joined(first, *(joined("point", other) for other in others))


def ordinal(number: str) -> Readings:
    """The digits of `22nd`."""
    return only(in_words(int(number.replace(",", "")), "ordinal"))


def plural(number: str) -> Readings:
    """The digits of `1990s` or `1,000s`."""
    value = int(number.replace(",", ""))
    words = in_words(value, "numbering-year" if is_year(number) else "numbering")
    words = re.sub("^one (?=hundred$|thousand$)", "", words)
    return only(re.sub("y$", "ie", words) + ("es" if words[-1] == "x" else "s"))


def fraction(numerator: str, denominator: str) -> Readings:
    """`3/4` is a fraction, but `24/7` and `120/80` are two numbers each."""
    above = int(numerator)
    below = int(denominator)
    if above >= 100:
        return joined(quantity(numerator), "over", quantity(denominator))
    if not 0 < above < below or (below > 10 and below not in (16, 32)):
        return only(f"{in_words(above)} {in_words(below)}")
    name = {2: "half", 4: "quarter"}.get(below) or in_words(below, "ordinal")
    if above == 1:
        return either((f"one {name}", 1), (f"{'an' if below == 8 else 'a'} {name}", 1))
    return only(f"{in_words(above)} {name}s")


def mixed_number(whole: str, numerator: str, denominator: str) -> Readings:
    """`2 1/2` has "a half", and never "one half"."""
    return joined(quantity(whole), "and", list(fraction(numerator, denominator))[-1])


def money(sign: str, number: str, scale: str | None = None, country: str = "") -> Readings:
    """A sum such as `$1.05` or `£2bn`. `country` is said before the currency."""
    unit, units, hundredth, hundredths = english.CURRENCIES[sign]
    if scale:
        scale = english.SHORT_SCALES.get(scale.lower(), scale.lower())
        may_go_unsaid = sign == "$" and not country
        ending = either((units, 9), ("", 1)) if may_go_unsaid else only(units)
        return joined(quantity(number), scale, country, ending)
    whole, _, decimals = number.replace(",", "").partition(".")
    if len(decimals) != 2 or len(whole) > MAX_DIGITS:
        return joined(quantity(number), country, unit if number == "1" else units)
    cents = int(decimals)
    small = f"{in_words(cents)} {hundredth if cents == 1 else hundredths}"
    if not int(whole or 0):
        return only(small)
    large = joined(_cardinal(int(whole)), country, unit if whole == "1" else units)
    if not cents:
        return large
    choices = [(joined(large, "and", small), 5), (joined(large, _two_digits(cents)), 2)]
    if whole == "1":
        choices.append((only(f"a {unit} {_two_digits(cents)}"), 3))
    return either(*choices)


def month_and_day(month: str, day: str) -> Readings:
    """As in `May 15`."""
    days = either((ordinal(day), 7), (joined("the", ordinal(day)), 1), (in_words(int(day)), 2))
    return joined(english.MONTHS_BESIDE_DAYS[month], days)


def day_and_month(day: str, month: str) -> Readings:
    """As in `15 May`."""
    name = english.MONTHS_BESIDE_DAYS[month]
    return either((joined("the", ordinal(day), "of", name), 4), (joined(ordinal(day), name), 1))


def date(month: str, day: str, year: str) -> Readings:
    """A date that is all in digits."""
    return joined(_MONTH_NAMES[int(month) - 1], ordinal(day), bare_number(year))


def time(hour: str, minutes: str | None, half: str | None = None) -> Readings:
    """A time of day. `half` is the "a" or "p" of a.m. and p.m."""
    suffix = f"{half.lower()} m" if half else ""
    if minutes and int(minutes):
        return joined(in_words(int(hour)), _two_digits(int(minutes)), suffix)
    return joined(in_words(int(hour)), suffix or ("hundred" if int(hour) > 12 else "o'clock"))
