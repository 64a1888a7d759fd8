"""The ways to write spoken numbers in digits.

A loose parser proposes forms, and one is kept only if `readings` can read it as those very words.
So the two directions cannot disagree, and a form never says something that was not said.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import product

from ...lm.written import english
from ...lm.written.number_words import in_words
from ...lm.written.prose import JOINER
from ...lm.written.readings import readings

Words = tuple[str, ...]

_MAX_WORDS = 16
_SCALES = {scale: 1000**power for power, scale in enumerate(english.SCALES, 1)}
_LINKS = ("a", "and", "oh", "point", "hundred", "the", "minus", "negative", "o'clock", "p", "m")
_MONTHS = {name: month for month, name in english.MONTHS.items() if not month.endswith(".")}


@cache
def _small_numbers() -> dict[str, int]:
    return {in_words(value): value for value in [*range(20), *range(20, 100, 10)]} | {"oh": 0}


@cache
def _inflections() -> dict[str, str]:
    """The plain word of each ordinal and plural, such as "twenty" for "twentieth"."""
    plain = {}
    for value in [*range(1, 20), *range(20, 101, 10), 1000]:
        word = in_words(value).split()[-1]
        plain[in_words(value, "ordinal").split()[-1]] = word
        if value % 10 == 0:
            plain[re.sub("y$", "ie", word) + "s"] = word
    return plain


@cache
def _endings() -> dict[Words, list[str]]:
    """For the words that may follow a number, the patterns in which the whole is written."""
    pairs = [("", "{}"), ("percent", "{}%"), ("times", "{}x"), ("x", "{}x")]
    for sign, names in english.CURRENCIES.items():
        pairs += [(name, sign + "{}") for name in names[:2]]
        pairs += [(f"{scale} {names[1]}", f"{sign}{{}} {scale}") for scale in english.SCALES]
    for scale in english.SCALES:
        pairs += [(scale, f"{{}} {scale}"), (scale, f"${{}} {scale}")]
    for unit, spoken in english.UNITS.items():
        pairs += [(name, f"{{}} {unit}" if unit[0].isalpha() else f"{{}}{unit}") for name in spoken]
    endings: dict[Words, list[str]] = {}
    for words, pattern in dict.fromkeys(pairs):
        endings.setdefault(tuple(words.split()), []).append(pattern)
    return endings


@cache
def _number_words() -> frozenset[str]:
    after = [word for ending in _endings() for word in ending]
    return frozenset([*_small_numbers(), *_inflections(), *_LINKS, *_MONTHS, *after, "cents"])


def is_number_word(word: str) -> bool:
    """Whether a word is a number by itself."""
    return word in _small_numbers() or word in _SCALES or word == "hundred"


def is_spelled_number(form: str) -> bool:
    """Whether it is so long a row of digits that only a telephone number or a code has it."""
    return re.fullmatch(r"[0-9]{7,}|(?:[0-9]{3}-){1,2}[0-9]{4}", form) is not None


def numbers_at(words: Sequence[str], start: int) -> Iterator[tuple[int, str, float]]:
    """Each form in digits of the words from `start` on: its end, its text, and its reading's share.

    Example:
        >>> list(numbers_at(["four", "percent"], 0))
        [(1, '4', 1.0), (2, '4%', 1.0)]
    """
    for end in range(start + 1, min(start + _MAX_WORDS, len(words)) + 1):
        if words[end - 1] not in _number_words():
            return
        for form, share in _forms(tuple(words[start:end])):
            yield end, form, share


@lru_cache(maxsize=1 << 16)
def _forms(words: Words) -> list[tuple[str, float]]:
    said = " ".join(words)
    forms = dict.fromkeys(form.replace(" ", JOINER) for form in _proposals(words))
    return [(form, readings(form)[said]) for form in forms if said in readings(form)]


def _proposals(words: Words) -> Iterator[str]:
    if telephone := _telephone_number(words):
        yield telephone
        return
    if words[0] in ("minus", "negative") and len(words) > 1:
        yield from (f"-{form}" for form in _proposals(words[1:]))
    for cut in range(max(1, len(words) - 4), len(words) + 1):
        if patterns := _endings().get(words[cut:]):
            for pattern, number in product(patterns, _decimals(words[:cut])):
                yield pattern.format(number)
    if words[0] in _MONTHS:
        day = [_inflections().get(word, word) for word in words[1:] if word != "the"]
        yield from (f"{_MONTHS[words[0]]} {number}" for number in _integers(tuple(day)))
    if plain := _inflections().get(words[-1]):
        for number in _integers((*words[:-1], plain)):
            yield number + ("s" if words[-1].endswith("s") else _ordinal_suffix(number))
    yield from _sums_with_cents(words)
    yield from _times(words)


def _ordinal_suffix(number: str) -> str:
    if number[-2:-1] == "1":
        return "th"
    return {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")


def _sums_with_cents(words: Words) -> Iterator[str]:
    if words[-1] in ("cent", "cents"):
        words = words[:-1]
        yield from (f"$0.{cents:0>2}" for cents in _integers(words))
    for sign, names in english.CURRENCIES.items():
        for place in (place for place, word in enumerate(words) if word in names[:2]):
            for whole, cents in product(_integers(words[:place]), _integers(words[place + 1 :])):
                yield f"{sign}{whole}.{cents:0>2}"


def _times(words: Words) -> Iterator[str]:
    if words[-2:] not in (("a", "m"), ("p", "m")):
        return
    for hour in _integers(words[:1]):
        yield f"{hour} {words[-2]}.m."
        yield from (f"{hour}:{minutes} {words[-2]}.m." for minutes in _integers(words[1:-2]))


def _telephone_number(words: Words) -> str | None:
    """Seven or ten single digits, grouped as in North America."""
    if len(words) not in (7, 10) or any(_small_numbers().get(word, 10) > 9 for word in words):
        return None
    digits = "".join(str(_small_numbers()[word]) for word in words)
    return "-".join(filter(None, (digits[:-7], digits[-7:-4], digits[-4:])))


def _decimals(words: Words) -> list[str]:
    if "point" not in words:
        return _integers(words)
    point = words.index("point")
    wholes = _integers(words[:point]) if point else ["0"]
    return [f"{whole}.{rest}" for whole, rest in product(wholes, _integers(words[point + 1 :]))]


def _integers(words: Words) -> list[str]:
    """The words as one sum, and as groups of digits side by side, as in "nineteen oh five"."""
    forms = []
    if words and (value := _sum(words)) is not None:
        forms += [f"{value:,}", str(value)] if value < 10_000 else [f"{value:,}"]
    small = _small_numbers()
    if len(words) > 1 and all(word in small for word in words):
        digits = ""
        for before, word in zip(("oh", *words), words, strict=False):
            ends_tens = small[before] >= 20 and 0 < small[word] < 10
            digits = (digits[:-1] if ends_tens else digits) + str(small[word])
        forms.append(digits)
    return list(dict.fromkeys(forms))


def _sum(words: Words) -> int | None:
    total = 0
    group = 0
    for word in words:
        if word in _small_numbers():
            group += _small_numbers()[word]
        elif word == "a":
            group += 1
        elif word == "hundred":
            group *= 100
        elif word in _SCALES:
            total += group * _SCALES[word]
            group = 0
        elif word != "and":
            return None
    return total + group
