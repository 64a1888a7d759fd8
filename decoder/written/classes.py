"""The classes that stand for numbers and rare words in the n-gram of written text.

No text has every number, so the n-gram sees `$4.5 million` as the shape `#$9.9 million`, and each
of its digits costs what a guess at it would.
"""

import math
import re

from ...lm.written import english
from ...lm.written.numerals import is_year
from ...lm.written.prose import JOINER, MASK
from ...lm.written.readings import NUMBER

NAME, ACRONYM, WORD = "#Name", "#ACRONYM", "#word"

_DIGIT_COST = math.log(10)
_YEAR_COST = math.log(40)
_NUMERIC = re.compile(
    rf"-?[{''.join(english.CURRENCIES)}]?{NUMBER}(?:[%x]|st|nd|rd|th|s|{JOINER}.+|\W[CF]?)?"
    rf"|[0-9]+:[0-9]+{JOINER}.+|[A-Z][a-z]+{JOINER}[0-9]+"
)
_ORDINAL_SUFFIX = re.compile("(?<=9)(?:st|nd|rd)")


def is_number(token: str) -> bool:
    """Whether a token is a number, perhaps with a sign, a unit or a month."""
    return _NUMERIC.fullmatch(token) is not None


def class_of(token: str) -> str:
    """A number's shape, or a word's kind of case."""
    if is_year(token):
        return "#year"
    if is_number(token):
        shape = _ORDINAL_SUFFIX.sub("th", re.sub("[0-9]", "9", token))
        return "#" + re.sub(f"^[A-Z][a-z]+{JOINER}9+", "date", shape)
    if token.isupper() and len(token) > 1:
        return ACRONYM
    return WORD if token.islower() and token != MASK else NAME


def cost_in_class(number: str) -> float:
    """The cost of a number given its shape. Zeros at the end are common, and cost less."""
    if is_year(number):
        return _YEAR_COST
    digits = re.sub("[^0-9]", "", number)
    zeros = len(digits) - len(digits.rstrip("0"))
    return _DIGIT_COST * (len(digits) - zeros) + zeros
