"""Pinyin to Chinese text, as an input method does it.

A run of syllables becomes a lattice of all the words that can spell them, which a language model
rescores within a beam. So any model serves, and the time is linear in the syllables.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.errors import InputError, InputWarning
from ..core.extras import require
from ..core.vocabulary import UNKNOWN, Vocabulary
from ..core.word_forms import canonical, decomposed
from ..lattices.lattice import Lattice, TimedWord
from ..lattices.rescoring.api import rescore
from ..lm.protocol import Context, LanguageModel

_HAN = re.compile("[\u3007\u3400-\u9fff\U00020000-\U000323af]+")
_TONE_MARKS = {"\u0304": "1", "\u0301": "2", "\u030c": "3", "\u0300": "4"}
_NEUTRAL_TONE = "5"
_LETTER_RUN = re.compile(
    "((?:[a-zA-Z][\u0300-\u036f]*|(?<=[uU]):|(?<=[a-zA-Z:\u0308])[1-5](?![0-9]))+)"
)
"""Letters with their marks, the colon of u:, and tone numbers."""
_SEPARATORS = " \t'\u2019"
"""What may stand between two syllables of one sentence."""
_LONGEST_SYLLABLE = 6
_BEAM = 12.0
_MAX_STATES = 24
_MAX_UNIGRAM_COST = 50


class _Syllable(NamedTuple):
    letters: str
    """With v for ü."""
    tone: str
    """1 to 5, or nothing."""


class _Reading(NamedTuple):
    """A word that is said with given letters."""

    word: int
    tones: tuple[str, ...]


_Piece = str | list[_Syllable]
"""A part of a line: a run of syllables, or the text between two runs."""


def to_pinyin(text: str, *, tones: bool = False) -> list[str]:
    """Give the syllables of the Chinese characters in a text. It needs the extra `chinese`.

    Args:
        text: Any text. What is not a Chinese character is left out.
        tones: Whether each syllable ends in its tone's number, 5 being the neutral one.
    """
    pypinyin = require("pypinyin", "chinese")
    style = pypinyin.Style.TONE3 if tones else pypinyin.Style.NORMAL
    return list(pypinyin.lazy_pinyin(text, style, errors="ignore", neutral_tone_with_five=tones))


class PinyinConverter:
    """Turns pinyin into Chinese characters. It needs the extra `chinese`.

    Args:
        model: A language model of Chinese words or characters. The converter writes its words, and
            any single character of those.
    """

    def __init__(self, model: LanguageModel) -> None:
        words = [word for word in model.vocabulary if _HAN.fullmatch(word)]
        if not words:
            raise InputError("the language model has no Chinese words")
        self._model = model
        self._vocabulary = Vocabulary([*words, *"".join(words)])

        self._readings: defaultdict[tuple[str, ...], list[_Reading]] = defaultdict(list)
        """From the letters of some syllables to each word that is said so."""
        for id in range(UNKNOWN + 1, len(self._vocabulary)):
            for syllables in _readings_of(self._vocabulary[id]):
                letters = tuple(syllable[:-1] for syllable in syllables)
                tones = tuple(syllable[-1] for syllable in syllables)
                self._readings[letters].append(_Reading(id, tones))
        self._longest_word = max(map(len, self._readings))
        self._known_syllables = {letters[0] for letters in self._readings}

        # The lattices need some costs to be pruned by, before the model has scored them.
        scorer = model.scorer(self._vocabulary)
        costs_at_start = scorer.distribution(scorer.start([Context()]))[0]
        self._first_costs = np.minimum(costs_at_start, _MAX_UNIGRAM_COST)

    def convert(self, lines: Iterable[str], *, jobs: int | None = None) -> list[str]:
        """Convert lines of pinyin.

        Args:
            lines: Syllables may have tone numbers or marks, and need no spaces between them.
            jobs: How many cores to use; by default, all.

        Returns:
            Each line in characters. What is not pinyin stays as it is, and so does a word with a
            syllable that none of the characters has.
        """
        parsed = [self._parse(line) for line in lines]
        runs = (piece for pieces in parsed for piece in pieces if not isinstance(piece, str))
        lattices = map(self._lattice, runs)
        # Rescoring would warn of the lone characters that the model lacks, and of the beam.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            rescored = rescore(
                lattices, self._model, beam=_BEAM, max_states=_MAX_STATES, contexts={}, jobs=jobs
            )
            paths = iter([lattice.best_path().timed_words for lattice in rescored])

        def written(piece: _Piece) -> str:
            return piece if isinstance(piece, str) else _in_characters(piece, next(paths))

        return ["".join(map(written, pieces)) for pieces in parsed]

    def _parse(self, line: str) -> list[_Piece]:
        """Runs of syllables, and the text between them."""
        pieces: list[_Piece] = []
        text = ""  # since the last syllable
        for index, part in enumerate(_LETTER_RUN.split(decomposed(line))):
            is_letters = index % 2 == 1
            syllables = self._split(part) if is_letters else None
            if not syllables:
                text += canonical(part)
                continue
            if pieces and isinstance(pieces[-1], list) and not text.strip(_SEPARATORS):
                pieces[-1] += syllables
            else:
                pieces += [text, syllables]
            text = ""
        return [*pieces, text]

    def _split(self, run: str) -> list[_Syllable] | None:
        """The fewest syllables that spell a run of letters, or None if it is no pinyin."""
        letters = ""
        tones: dict[int, str] = {}  # by the place of the letter that bears it
        for sign in run.lower().replace("u\u0308", "v").replace("u:", "v"):
            if sign.isalpha():
                letters += sign
            elif not letters:
                return None
            else:
                tones[len(letters) - 1] = _TONE_MARKS.get(sign, sign)

        best_from: dict[int, list[_Syllable]] = {len(letters): []}
        for start in reversed(range(len(letters))):
            ways = []
            for end in range(start + 1, start + _LONGEST_SYLLABLE + 1):
                if end not in best_from or letters[start:end] not in self._known_syllables:
                    continue
                marks = [tones[place] for place in range(start, end) if place in tones]
                if len(marks) < 2:
                    ways.append([_Syllable(letters[start:end], "".join(marks)), *best_from[end]])
            if ways:
                best_from[start] = min(ways, key=_unlikeliness)
        return best_from.get(0)

    def _lattice(self, syllables: Sequence[_Syllable]) -> Lattice:
        """All the words that can spell the syllables. A node's frame is its place among them."""
        letters, tones = zip(*syllables, strict=True)
        arcs: list[tuple[int, int, int]] = []
        for start in range(len(letters)):
            for end in range(start + 1, min(start + self._longest_word, len(letters)) + 1):
                readings = self._readings.get(letters[start:end], [])
                fitting = [id for id, own in readings if all(map(_fits, tones[start:end], own))]
                if end == start + 1:  # a wrong tone or a rare syllable must not break the lattice
                    fitting = fitting or [id for id, _ in readings] or [UNKNOWN]
                arcs += [(start, end, id) for id in dict.fromkeys(fitting)]
        sources, targets, words = np.array(arcs).T
        return Lattice.from_arcs(
            "",
            self._vocabulary,
            sources,
            targets,
            words,
            acoustic=0,
            lm=self._first_costs[words],
            times=np.arange(len(letters) + 1),
            frame_shift=1,
        )


def _unlikeliness(syllables: list[_Syllable]) -> tuple[int, int]:
    """Fewer syllables are likelier. One that starts with a vowel should have had an apostrophe."""
    after_apostrophes = [each for each in syllables[1:] if each.letters[0] in "aeo"]
    return len(syllables), len(after_apostrophes)


def _in_characters(syllables: Sequence[_Syllable], words: Sequence[TimedWord]) -> str:
    """The words in place of their syllables. A word's start is its place among those."""
    written = [letters + tone for letters, tone in syllables]
    for word in words:
        start = round(word.start)
        written[start : start + len(word.word)] = word.word
    return "".join(written)


def _fits(given: str, own: str) -> bool:
    """Whether the tone that was typed allows a word's own."""
    return given in ("", own) or _NEUTRAL_TONE in (given, own)


def _readings_of(word: str) -> Iterator[tuple[str, ...]]:
    """All readings of a character, or the usual one of a longer word, with tone numbers."""
    pypinyin = require("pypinyin", "chinese")
    found = pypinyin.pinyin(
        word,
        style=pypinyin.Style.TONE3,
        heteronym=len(word) == 1,
        errors="ignore",
        neutral_tone_with_five=True,
    )
    if len(found) == len(word):
        rest = [readings[0] for readings in found[1:]]
        yield from ((first, *rest) for first in found[0])
