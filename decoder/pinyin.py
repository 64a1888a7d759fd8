"""Pinyin to Chinese text: syllables become a lattice of all the words that can spell them, which a model rescores."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from ..core.errors import InputError, InputWarning
from ..core.extras import require
from ..core.vocabulary import UNKNOWN, Vocabulary
from ..lattices.lattice import Lattice
from ..lattices.paths import TimedWord
from ..lattices.rescoring.api import rescore
from ..lm.protocol import Context, LanguageModel

_HAN = re.compile("[\u3007\u3400-\u9fff\U00020000-\U000323af]+")
_TONE_MARKS = {"\u0304": "1", "\u0301": "2", "\u030c": "3", "\u0300": "4"}
_RUN = re.compile("((?:[a-zA-Z][\u0300-\u036f]*|(?<=[uU]):|(?<=[a-zA-Z:\u0308])[1-5](?![0-9]))+)")
_BEAM, _MOST_STATES, _LONGEST_SYLLABLE = 12.0, 24, 6

Syllable = tuple[str, str]
"""Its letters, with v for ü, and its tone: 1 to 5, or nothing."""


def to_pinyin(text: str, *, tones: bool = False) -> list[str]:
    """The syllables of the Chinese characters in a text."""
    pypinyin = require("pypinyin", "chinese")
    style = pypinyin.Style.TONE3 if tones else pypinyin.Style.NORMAL
    return list(pypinyin.lazy_pinyin(text, style, errors="ignore", neutral_tone_with_five=tones))


class PinyinConverter:
    """It writes the model's words, and any single character of those."""

    def __init__(self, model: LanguageModel) -> None:
        words = [word for word in model.vocabulary if _HAN.fullmatch(word)]
        if not words:
            raise InputError("the language model has no Chinese words")
        self._model, self._vocabulary = model, Vocabulary([*words, *"".join(words)])
        self._spellings: defaultdict[tuple[str, ...], list[tuple[int, tuple[str, ...]]]] = (
            defaultdict(list)
        )
        """From the letters of syllables to each word that is said so, with its tones."""
        for id, word in enumerate(self._vocabulary):
            for reading in _readings(word) if id > UNKNOWN else ():
                self._spellings[tuple(each[:-1] for each in reading)].append(
                    (id, tuple(each[-1] for each in reading))
                )
        self._longest, self._syllables = (
            max(map(len, self._spellings)),
            {each[0] for each in self._spellings},
        )
        scorer = model.scorer(self._vocabulary)
        self._first_costs = np.minimum(scorer.distribution(scorer.start([Context()]))[0], 50)

    def convert(self, lines: Iterable[str], *, jobs: int | None = None) -> list[str]:
        """Each line in characters. Syllables may have tone numbers or marks, and need no spaces between them.

        What is not pinyin stays as it is, and so does a word with a syllable that none of the characters has.
        """
        parsed = [self._parse(line) for line in lines]
        found = (
            self._lattice(piece)
            for pieces in parsed
            for piece in pieces
            if not isinstance(piece, str)
        )
        with warnings.catch_warnings(
            action="ignore", category=InputWarning
        ):  # of lone characters, and of the beam
            rescored = rescore(
                found, self._model, beam=_BEAM, max_states=_MOST_STATES, contexts={}, jobs=jobs
            )
            paths = iter([lattice.best_path().timed_words for lattice in rescored])
        return [
            "".join(
                piece if isinstance(piece, str) else _spelled(piece, next(paths))
                for piece in pieces
            )
            for pieces in parsed
        ]

    def _parse(self, line: str) -> list[str | list[Syllable]]:
        """Runs of syllables, and the text between them."""
        items: list[str | Syllable] = []
        for index, part in enumerate(_RUN.split(unicodedata.normalize("NFD", line))):
            syllables = self._split(part) if index % 2 else None
            items += syllables or [unicodedata.normalize("NFC", part)] * bool(part)
        joined = [
            item
            for before, item, after in zip(["", *items], items, [*items[1:], ""], strict=False)
            if not (
                isinstance(item, str)
                and not item.strip(" \t'\u2019")
                and type(before) is type(after) is tuple
            )
        ]
        groups = (list(group) for _, group in groupby(joined, type))
        return [
            "".join(map(str, run)) if isinstance(run[0], str) else [(one[0], one[1]) for one in run]
            for run in groups
        ]

    def _split(self, run: str) -> list[Syllable] | None:
        """The fewest syllables that spell a run of letters, or None if it is no pinyin."""
        letters, tones = "", dict[int, str]()
        for sign in run.lower().replace("u\u0308", "v").replace("u:", "v"):
            if sign.isalpha():
                letters += sign
            elif not letters:
                return None
            else:
                tones[len(letters) - 1] = _TONE_MARKS.get(sign, sign)
        best: dict[int, list[Syllable]] = {len(letters): []}
        for start in reversed(range(len(letters))):
            ways = [
                [(letters[start:end], "".join(marks)), *best[end]]
                for end in range(start + 1, start + _LONGEST_SYLLABLE + 1)
                if end in best and letters[start:end] in self._syllables
                if len(marks := [tones[place] for place in range(start, end) if place in tones]) < 2
            ]
            if ways:  # by the rules of spelling, a syllable that starts with a vowel would have an apostrophe
                best[start] = min(
                    ways, key=lambda way: (len(way), sum(each[0][0] in "aeo" for each in way[1:]))
                )
        return best.get(0)

    def _lattice(self, syllables: Sequence[Syllable]) -> Lattice:
        (letters, tones), arcs = zip(*syllables, strict=True), list[tuple[int, int, int]]()
        for start in range(len(letters)):
            for end in range(start + 1, min(start + self._longest, len(letters)) + 1):
                spelled = self._spellings.get(letters[start:end], [])
                fitting = [id for id, own in spelled if all(map(_fits, tones[start:end], own))]
                if end == start + 1:
                    fitting = fitting or [id for id, _ in spelled] or [UNKNOWN]
                arcs += [(start, end, id) for id in dict.fromkeys(fitting)]
        sources, targets, words = np.array(arcs).T
        frames = np.arange(len(letters) + 1)
        return Lattice.from_arcs(
            "",
            self._vocabulary,
            sources,
            targets,
            words,
            0,
            self._first_costs[words],
            times=frames,
            frame_shift=1,
        )


def _spelled(syllables: Sequence[Syllable], words: Sequence[TimedWord]) -> str:
    """A word's time is its place among the syllables."""
    written = ["".join(syllable) for syllable in syllables]
    for word, start, _, _ in words:
        written[round(start) : round(start) + len(word)] = word
    return "".join(written)


def _fits(given: str, own: str) -> bool:
    return given in ("", own) or "5" in (given, own)


def _readings(word: str) -> Iterator[tuple[str, ...]]:
    """A longer word has its usual reading, and a character all of its own."""
    pypinyin = require("pypinyin", "chinese")
    found = pypinyin.pinyin(
        word, pypinyin.Style.TONE3, len(word) == 1, "ignore", neutral_tone_with_five=True
    )
    if len(found) == len(word):
        yield from ((first, *(rest[0] for rest in found[1:])) for first in found[0])
