"""Turning prose into what is said, for training language models.

Each distinct string is read aloud once, so most words cost one look-up. Counts are whole numbers,
so a token with several readings takes them in turn, each as often as its share says. The turns
follow the golden ratio, which keeps any stretch of them close to the shares, and draws no lots.
"""

import re
import zlib
from bisect import bisect
from collections.abc import Iterator
from itertools import accumulate, repeat

from ...core import word_forms
from . import prose
from .number_words import MAX_DIGITS, checked_language, decimal_word, digit_by_digit, in_words
from .readings import Readings, readings

_GOLDEN_RATIO = 0.6180339887498949
_MAX_CACHED = 1 << 21
_LONGEST_TOKEN = 200
"""A longer string between spaces is data, such as a key or an image, and counts as a mask."""
_FOREIGN_NUMBER = re.compile(r"([1-9]\d{0,2}(?:[.,']\d{3})+(?!\d)|\d+)(?:[.,](\d+))?")


class Speaker(dict[str, str]):
    """Reads one text aloud. It remembers whose turn it is among each token's readings.

    It maps each string between spaces to its words, with a newline where it ends a sentence. Being
    a dict, it finds those that have one reading without running any Python.
    """

    def __init__(self, language: str = "en") -> None:
        self._language = checked_language(language)
        self._is_english = self._language.startswith("en")
        self._varying: dict[str, list[Iterator[str]]] = {}
        self._turns: dict[str, Iterator[str]] = {}

    def lines(self, text: str) -> str:
        """Whole lines of prose as sentences of spoken words. Only blank lines stay blank."""
        said: list[str] = []
        blanks = [not line.strip() for line in text.split("\n")[:-1]]
        lines = prose.prepared(text, is_english=self._is_english).split("\n")[:-1]
        for is_blank, line in zip(blanks, lines, strict=True):
            chunks = prose.without_shouting(line).split() if self._is_english else line.split()
            words = " ".join(map(self.__getitem__, chunks))
            said += [""] if is_blank else filter(None, map(str.strip, words.split("\n")))
        if len(self) + len(self._varying) > _MAX_CACHED:
            self.clear()
            self._varying.clear()
            self._turns.clear()
        return "\n".join([*said, ""])

    def __missing__(self, chunk: str) -> str:
        if chunk in self._varying:
            return " ".join(map(next, self._varying[chunk]))
        if not self._is_english:
            return self.setdefault(chunk, _foreign_words(chunk, self._language))
        parts: list[Iterator[str]] = []
        varies = False
        for text, mark in prose.tokens_of(chunk if len(chunk) <= _LONGEST_TOKEN else prose.MASK):
            choices = readings(text)
            if len(choices) > 1:
                varies = True
                parts.append(self._turns.setdefault(text, _in_turns(choices, text)))
            else:
                parts.append(repeat(next(iter(choices))))
            if mark in prose.SENTENCE_ENDS:
                parts.append(repeat("\n"))
        words = " ".join(map(next, parts))
        if varies:
            self._varying[chunk] = parts
        else:
            self[chunk] = words
        return words


def _in_turns(choices: Readings, token: str) -> Iterator[str]:
    """The readings without end. Tokens start at different places, so rare ones share theirs too."""
    words = list(choices)
    bounds = list(accumulate(choices.values()))[:-1]
    place = zlib.crc32(token.encode()) / (1 << 32)
    while True:
        yield words[bisect(bounds, place)]
        place = (place + _GOLDEN_RATIO) % 1


def _foreign_words(chunk: str, language: str) -> str:
    """In other languages a number has its counting form, and signs are dropped."""

    def spelled(number: re.Match[str]) -> str:
        whole = re.sub(r"\D", "", number[1])
        if len(whole) > MAX_DIGITS or whole.startswith("0"):
            words = digit_by_digit(whole, language)
        else:
            words = in_words(int(whole), language=language)
        if number[2]:
            words += f" {decimal_word(language)} {digit_by_digit(number[2], language)}"
        return f" {words} "

    if chunk.startswith(prose.MASK):
        return prose.MASK
    words = word_forms.without_punctuation(_FOREIGN_NUMBER.sub(spelled, chunk))
    return word_forms.to_lower(words, turkish=language in ("tr", "az"))
