"""The lattice of the ways to write some spoken words.

Node 2n lies before word n, and node 2n - 1 before the punctuation that may precede it. An arc's
acoustic cost is that of the spoken words and the pause given the written token, so that with an
n-gram of written text the best path is the likeliest text. The size is linear in the words.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core import word_forms
from ...core.vocabulary import MARKERS, Vocabulary
from ...lattices.lattice import Lattice, TimedWord
from ...lm.written.prose import COMMA, SENTENCE_ENDS
from ...lm.written.readings import readings
from .classes import class_of, cost_in_class, is_number
from .numbers import is_number_word, numbers_at
from .sounds_like import Verbatim

CANDIDATE = "candidate"
"""The column that holds each arc's place in the list of candidates."""

_RARE_WORD_COST = 8.0
_NEW_WORD_COST = 12.0
_NEW_SHAPE_COST = 3.0
_MARK_BONUS = 0.5


class _PauseCosts(NamedTuple):
    """What a pause of up to some seconds costs after no mark, a comma and a sentence's end."""

    seconds: float
    plain: float
    comma: float
    end: float


_PAUSE_COSTS = (
    _PauseCosts(0.12, plain=0.0, comma=0.6, end=2.0),
    _PauseCosts(0.3, plain=0.8, comma=0.0, end=0.4),
    _PauseCosts(0.6, plain=2.0, comma=0.2, end=0.0),
    _PauseCosts(math.inf, plain=3.5, comma=1.2, end=0.0),
)
_UNKNOWN_PAUSE = _PauseCosts(math.nan, 0.0, 0.0, 0.0)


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
                self._add(token, 0.0)
        for token in rare_words:
            self._add(token, _RARE_WORD_COST)

    def _add(self, token: str, cost: float) -> None:
        """A token is found by its readings, and by itself if a recogniser writes it so."""
        shares = {token.lower(): 1.0} | readings(token)
        for said, share in shares.items():
            self._forms.setdefault(said, {})[token] = cost - math.log(share)
            while " " in said:
                said = said.rpartition(" ")[0]
                self._beginnings.add(said)

    def lattice(self, words: Sequence[TimedWord], timed: bool) -> tuple[Lattice, list[Candidate]]:
        """The lattice of at least one word, and the candidates that its arcs stand for."""
        pauses = [_pause_costs(*pair) if timed else _UNKNOWN_PAUSE for pair in pairwise(words)]
        pauses.append(_UNKNOWN_PAUSE)
        candidates = list(self._of_words([word.word for word in words]))
        arcs = []
        for index, (start, end, text, cost) in enumerate(candidates):
            symbol = self._vocabulary.id(text if text in self._vocabulary else class_of(text))
            cost += sum(pause.plain for pause in pauses[start : end - 1])
            arcs.append((2 * start, 2 * end - 1, symbol, cost, index))
            if end < len(words):
                arcs.append((2 * start, 2 * end, symbol, cost + pauses[end - 1].plain, index))
        for end, pause in enumerate(pauses, 1):
            for mark in SENTENCE_ENDS if end == len(words) else (COMMA, *SENTENCE_ENDS):
                if mark in self._vocabulary:
                    cost = (pause.comma if mark == COMMA else pause.end) - _MARK_BONUS
                    symbol = self._vocabulary.id(mark)
                    arcs.append((2 * end - 1, 2 * end, symbol, cost, len(candidates)))
                    candidates.append(Candidate(end, end, mark, cost))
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
            if word not in self._forms.get(word, ()) and (
                word not in self._forms or is_number_word(word) or self._is_only_abbreviated(word)
            ):
                yield Candidate(start, start + 1, word, _NEW_WORD_COST)
                yield Candidate(start, start + 1, word.capitalize(), _NEW_WORD_COST)
            for end, text, share in numbers_at(said, start):
                yield Candidate(start, end, text, self._number_cost(text) - math.log(share))

    def _is_only_abbreviated(self, word: str) -> bool:
        """Whether the model has the word only as something else, such as "Dr." for "doctor"."""
        return all(form.lower() != word for form in self._forms[word])

    def _known(self, said: Sequence[str], start: int) -> Iterator[Candidate]:
        phrase = said[start]
        for end in range(start + 1, len(said) + 1):
            for text, cost in self._forms.get(phrase, {}).items():
                yield Candidate(start, end, text, cost)
            if phrase not in self._beginnings or end == len(said):
                return
            phrase = f"{phrase} {said[end]}"

    def _number_cost(self, number: str) -> float:
        if number in self._vocabulary:
            return 0.0
        is_new_shape = class_of(number) not in self._vocabulary
        return cost_in_class(number) + (_NEW_SHAPE_COST if is_new_shape else 0.0)


def _pause_costs(before: TimedWord, after: TimedWord) -> _PauseCosts:
    seconds = after.start - before.start - before.duration
    return next((costs for costs in _PAUSE_COSTS if seconds <= costs.seconds), _UNKNOWN_PAUSE)
