"""Turning prose into what is said, for training language models.

Each distinct string is read aloud once, so most words cost one look-up. Counts are whole numbers,
so a token with several readings takes them in turn, each as often as its share says.
"""

from collections.abc import Iterator
from itertools import repeat

from . import other_languages, prose
from .number_words import checked_language
from .readings import readings
from .shares import in_turns

_MAX_CACHED = 1 << 21
_LONGEST_TOKEN = 200
"""A longer string between spaces is data, such as a key or an image, and counts as a mask."""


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
            said += [""] if is_blank else filter(None, map(str.strip, self._sentences(line)))
        if len(self) + len(self._varying) > _MAX_CACHED:
            self.clear()
            self._varying.clear()
            self._turns.clear()
        return "\n".join([*said, ""])

    def _sentences(self, line: str) -> list[str]:
        if self._is_english:
            return self._words(prose.without_shouting(line)).split("\n")
        return list(map(self._words, other_languages.sentences(line, self._language)))

    def _words(self, text: str) -> str:
        return " ".join(map(self.__getitem__, text.split()))

    def __missing__(self, chunk: str) -> str:
        if chunk in self._varying:
            return " ".join(map(next, self._varying[chunk]))
        if not self._is_english:
            return self.setdefault(chunk, other_languages.spoken_words(chunk, self._language))
        parts: list[Iterator[str]] = []
        varies = False
        for text, mark in prose.tokens_of(chunk if len(chunk) <= _LONGEST_TOKEN else prose.MASK):
            choices = readings(text)
            if len(choices) > 1:
                varies = True
                parts.append(self._turns.setdefault(text, in_turns(choices, text)))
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
