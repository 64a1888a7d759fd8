"""The lattice of the ways to write some spoken words.

Node 2n lies before word n, and node 2n - 1 before the punctuation that may precede it. An arc's
acoustic cost is that of the spoken words given the written token, or a mark's from `marks.py`. With
an n-gram of written text, the best path is the likeliest text. The size is linear in the words.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core import word_forms
from ...core.arrays import F64
from ...core.vocabulary import MARKERS, Vocabulary
from ...lattices.lattice import Lattice
from ...lm.written.english import SENTENCE_OPENERS
from ...lm.written.prose import COMMA
from ...lm.written.readings import readings
from .classes import class_of, cost_in_class, is_number
from .numbers import is_number_word, is_spelled_number, numbers_at
from .punctuation import MARKS
from .sounds_like import Verbatim, is_mixed_case

CANDIDATE = "candidate"
"""The column that holds each arc's place in the list of candidates."""

_RARE_WORD_COST = 8.0
_NEW_WORD_COST = 12.0
_CAPITAL_COST = 1.5
"""For a rare or new word. Masks count as names too, which makes that class seem too likely."""
_OPENER_COST = 5.0
"""For "And" or "We" inside a sentence, which the n-gram learns wherever its text lacks a stop."""
_NEW_SHAPE_COST = 3.0


class Candidate(NamedTuple):
    """A way to write the spoken words from `start` up to `end`. A mark has none of them."""

    start: int
    end: int
    text: str
    cost: float


class Candidates:
    """Finds the written forms of spoken words among a model's tokens, and by the rules."""

    def __init__(self, vocabulary: Vocabulary, rare_words: Iterable[str]) -> None:
        self._vocabulary = vocabulary
        self._forms: dict[str, dict[str, float]] = {}
        self._beginnings: set[str] = set()
        for token in vocabulary.words[len(MARKERS) :]:
            if not token.startswith("#") and not is_number(token):
                self._add(token, _OPENER_COST if token in SENTENCE_OPENERS else 0.0)
        for token in rare_words:
            self._add(token, _RARE_WORD_COST + (0.0 if token.islower() else _CAPITAL_COST))

    def _add(self, token: str, cost: float) -> None:
        """A token is found by its readings, and by itself if a recogniser writes it so."""
        shares = {token.lower(): 1.0} | readings(token)
        for said, share in shares.items():
            self._forms.setdefault(said, {})[token] = cost - math.log(share)
            while " " in said:
                said = said.rpartition(" ")[0]
                self._beginnings.add(said)

    def lattice(self, words: Sequence[str], mark_costs: F64) -> tuple[Lattice, list[Candidate]]:
        """The lattice of at least one word, and the candidates that its arcs stand for."""
        candidates = [*self._of_words(words), *self._of_marks(mark_costs)]
        arcs = []
        for index, (start, end, text, cost) in enumerate(candidates):
            symbol = self._vocabulary.id(text if text in self._vocabulary else class_of(text))
            if start == end:
                arcs.append((2 * end - 1, 2 * end, symbol, cost, index))
                continue
            arcs.append((2 * start, 2 * end - 1, symbol, cost, index))
            if end < len(words):
                arcs.append((2 * start, 2 * end, symbol, cost, index))
        sources, targets, symbols, costs, indices = map(np.array, zip(*arcs, strict=True))
        lattice = Lattice.from_arcs(
            "text",
            self._vocabulary,
            sources,
            targets,
            symbols,
            costs,
            extra_columns={CANDIDATE: indices},
            skip_words=(),
        )
        return lattice, candidates

    def _of_marks(self, mark_costs: F64) -> Iterator[Candidate]:
        for end, costs in enumerate(mark_costs.tolist(), 1):
            for mark, cost in zip(MARKS, costs, strict=True):
                is_last_comma = mark == COMMA and end == len(mark_costs)
                if mark in self._vocabulary and not is_last_comma:
                    yield Candidate(end, end, mark, cost)

    def _of_words(self, words: Sequence[str]) -> Iterator[Candidate]:
        # No form has an empty word, so none reaches across a word that must stay as it is.
        said = [
            "" if isinstance(word, Verbatim) else word_forms.to_lower(word, turkish=False)
            for word in words
        ]
        for start, word in enumerate(said):
            if not word or not any(map(str.isalpha, word)):
                yield Candidate(start, start + 1, words[start], 0.0)
                continue
            yield from self._known(said, start)
            if self._is_new(word):
                for text, cost in _new_forms(words[start], word):
                    yield Candidate(start, start + 1, text, cost)
            for end, text, share in numbers_at(said, start):
                yield Candidate(start, end, text, self._number_cost(text) - math.log(share))

    def _is_new(self, word: str) -> bool:
        """Whether the model lacks it, or has it only as something else: "Dr." for "doctor"."""
        forms = self._forms.get(word, {})
        if is_number_word(word):
            return word not in forms
        return all(form.lower() != word for form in forms)

    def _known(self, said: Sequence[str], start: int) -> Iterator[Candidate]:
        phrase = said[start]
        for end in range(start + 1, len(said) + 1):
            for text, cost in self._forms.get(phrase, {}).items():
                yield Candidate(start, end, text, cost)
            if phrase not in self._beginnings or end == len(said):
                return
            phrase = f"{phrase} {said[end]}"

    def _number_cost(self, number: str) -> float:
        if number in self._vocabulary or is_spelled_number(number):
            return 0.0
        is_new_shape = class_of(number) not in self._vocabulary
        return cost_in_class(number) + (_NEW_SHAPE_COST if is_new_shape else 0.0)


def _new_forms(given: str, small: str) -> list[tuple[str, float]]:
    """The ways to write a word that the model lacks, with their costs."""
    if is_mixed_case(given):
        return [(given, _NEW_WORD_COST)]
    name = re.sub("^(?:[od]')?.", lambda start: start[0].upper(), small)  # as in "O'Neil"
    return [(small, _NEW_WORD_COST), (name, _NEW_WORD_COST + _CAPITAL_COST)]
