"""The rules of English that look across a space.

They join what is read as one, such as `$30 million`, `May 15` and `Henry VIII`, and settle whether
an abbreviation's stop ends its sentence. Each pattern starts with a space or a rare character, and
looks behind that, since Python searches for such a pattern many times faster.
"""

import re
from collections.abc import Iterable

from . import english

JOINER = "\ue000"
"""Stands for a space inside a token."""


def _after_any(words: Iterable[str], then: str = " ") -> str:
    """A pattern for the place after one of the words, and after `then`."""
    behind = (rf"(?<={re.escape(word)}{then})(?<![\w.].{{{len(word) + 1}}})" for word in words)
    return f"(?:{'|'.join(behind)})"


def any_of(words: Iterable[str]) -> str:
    """A pattern for one of the words."""
    return f"(?:{'|'.join(map(re.escape, words))})"


_CURRENCY = f"[{''.join(english.CURRENCIES)}]"
_UNIT = any_of([*english.UNITS, "m²", "km²", "m³"])
_MONTH = any_of(english.MONTHS_BESIDE_DAYS)
_DAY = r"\d\d?(?![\w%]|[.,:]\d)"

_AFTER_NUMBER = (
    rf"(?:(?i:{any_of(english.SCALES)})|bn|mn|[1-7]/[2-8]|[ap]\.m\.|[AP]M|[ap]m)(?!\w)"
    rf"|(?:{_UNIT}|{any_of(english.CURRENCY_CODES)}|{_CURRENCY}|%)(?![\w'&-]|\.\w| ?\d)"
    rf"|(?:{_UNIT})(?= \d)|[\u00bc-\u00be\u2153-\u215e]"
    rf"|(?<=\b\d )(?:{_MONTH})(?!\w| {_DAY})|(?<=(?<![\w.,:])[0-3]\d )(?:{_MONTH})(?!\w| {_DAY})"
)
_BEFORE_NUMBER = (
    rf"(?={_DAY}){_after_any([*english.MONTHS_BESIDE_DAYS, 'No.'])}"
    rf"|{_after_any([*english.BEFORE_NUMBERS.keys() - {'No.'}, *english.CURRENCY_CODES])}"
    rf"|(?<=(?<!\d )(?<!\d){_CURRENCY} )|(?<= [<>] )|(?<=[±\u2264\u2265] )"
)
_NUMERAL = r"(?:L?X{0,3}|XL)(?:I[VX]|V?I{0,3})(?<! )(?![\w&-]|['\u2019][^s])"
_RULERS_NUMERAL = r"(?=[IVX]{2}|V(?!\.))"  # "John I think" and "John V. Smith" have none
_BEFORE_NUMERAL = f"{_after_any(english.COUNTED)}|{_RULERS_NUMERAL}{_after_any(english.RULERS)}"
_INNER_SPACE = re.compile(
    rf" (?:(?<=[\d\u00bc-\u00be] )(?={_AFTER_NUMBER})"
    rf"|(?=[\dIVXL])(?:(?=\d)(?:{_BEFORE_NUMBER})|(?={_NUMERAL})(?:{_BEFORE_NUMERAL})))"
)
_ZEROS_OF_THOUSANDS = re.compile(r" 0(?<=\d 0)(?=\d\d\b)")
_SPACED_THOUSANDS = re.compile(r"(?<![\w.,:+-])(?<!\d )[1-9]\d{0,2}(?: \d{3})+\b(?![-:]| \d)")
_AREA_CODE = re.compile(r"\((\d{3})\) ?(?=\d{3}[- .]\d{4}\b)(\d{3}).")
_INTERNATIONAL = re.compile(r"\+\d{1,3}(?: \(?\d{1,5}\)?){2,6}(?:-\d+)*(?![\w%]|[.,]\d)")
_FEWEST_TELEPHONE_DIGITS = 9
_LOSS = re.compile(r"\$\((\d[\d,.]*)\)")  # as accountants write it

_MAY_END_SENTENCES = ("etc", "Inc", "Corp", "Co", "Ltd", "Jr", "Sr", "St", "Ave", "Rd", "Blvd")
_LAST_STOP = re.compile(
    rf"\.(?= (?:{'|'.join(english.SENTENCE_OPENERS)})\b)"
    rf"(?:(?<=[ .][A-HJ-Z]\.)|(?<=[ap]\.m\.)|{_after_any(_MAY_END_SENTENCES, then='[.]')})"
)
_STOP_OF_UNIT = re.compile(rf"\.(?= [a-z(]){_after_any(english.UNITS, then='[.]')}")
_STREET = re.compile(r"St\.(?<!\wSt\.)(?! [A-Z<])")


def with_parts_joined(text: str) -> str:
    """The same lines with `JOINER` inside tokens, and a second stop where one does two jobs."""
    text = _LOSS.sub(r"-$\1", text).replace("+/-", "±")
    text = _AREA_CODE.sub(r"\1-\2-", text)
    text = _INTERNATIONAL.sub(_as_telephone_number, text)
    if _ZEROS_OF_THOUSANDS.search(text):
        text = _SPACED_THOUSANDS.sub(_with_commas, text)
    text = _STOP_OF_UNIT.sub("", text)
    text = _STREET.sub("Street", _LAST_STOP.sub(". .", text))
    return _INNER_SPACE.sub(JOINER, text)


def _as_telephone_number(found: re.Match[str]) -> str:
    groups = re.findall(r"\d+", found[0])
    is_long_enough = sum(map(len, groups)) >= _FEWEST_TELEPHONE_DIGITS
    return "+" + "-".join(groups) if is_long_enough else found[0]


def _with_commas(number: re.Match[str]) -> str:
    """`1 000 000` is one number, but `25 200` may well be two."""
    return number[0].replace(" ", ",") if " 0" in number[0] else number[0]
