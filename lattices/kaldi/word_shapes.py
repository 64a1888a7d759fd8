"""Which strings of phones make a word or a silence, from either of Kaldi's two files for that.

`word_boundary.int` gives each phone's place in a word, and `align_lexicon.int` lists every
pronunciation. Both become a deterministic automaton over phones, so one walk aligns with either.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, I64, Bools, frozen
from ...core.errors import InputError, StrPath
from ...core.io.text import read_lines
from ...core.runtime.kernels import step

START = 0
NO_STATE = -1

_INSIDE_WORD, _AFTER_WORD, _AFTER_SILENCE = range(1, 4)
_ARC_OF_PLACE = {
    "begin": (START, _INSIDE_WORD),
    "internal": (_INSIDE_WORD, _INSIDE_WORD),
    "end": (_INSIDE_WORD, _AFTER_WORD),
    "singleton": (START, _AFTER_WORD),
    "nonword": (START, _AFTER_SILENCE),
}
_MOST_DIGITS = 9

_Rows = Sequence[tuple[int, list[str]]]


class WordShapes(NamedTuple):
    """The automaton. A key has a state in its upper 32 bits, and keys are sorted."""

    arcs: I64
    """The key of a state and a phone."""
    targets: I32
    ends_word: Bools
    """For each state, whether the phones so far can be a word."""
    ends_silence: Bools
    pronunciations: I64
    """The key of a state and Kaldi's number for a word that ends there."""
    is_lexicon: bool
    """If not, `pronunciations` is empty, and any word may end wherever one can."""


def read_word_shapes(path: StrPath) -> WordShapes:
    """Read `word_boundary.int` or `align_lexicon.int`, which are told apart by their content."""
    rows = [(number, line.split()) for number, line in read_lines(path) if line.strip()]
    if not rows:
        raise InputError("is empty; expected Kaldi's word_boundary.int or align_lexicon.int", path)
    has_places = len(rows[0][1]) == 2
    return _of_places(rows, path) if has_places else _of_lexicon(rows, path)


def phones_that_start(shapes: WordShapes, *, silence: bool) -> I64:
    """The phones that are a silence, or else those with which a word begins."""
    is_first = shapes.arcs >> 32 == START
    is_wanted: Bools = is_first & (shapes.ends_silence[shapes.targets] == silence)
    return shapes.arcs[is_wanted]


def listed_words(shapes: WordShapes) -> I64:
    """Kaldi's numbers for the words of a lexicon."""
    return np.unique(shapes.pronunciations & 0xFFFFFFFF)


@step
def after_phone(shapes: WordShapes, state: int, phone: int) -> int:
    """The next state, or NO_STATE."""
    place = _find(shapes.arcs, state, phone)
    return NO_STATE if place < 0 else int(shapes.targets[place])


@step
def is_word(shapes: WordShapes, state: int, label: int) -> bool:
    """Whether the word with this number may end in this state."""
    if not shapes.ends_word[state]:
        return False
    return not shapes.is_lexicon or _find(shapes.pronunciations, state, label) >= 0


@step
def _find(keys: I64, state: int, number: int) -> int:
    key = (np.int64(state) << 32) + number
    low = 0
    high = len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else -1


def _of_places(rows: _Rows, path: StrPath) -> WordShapes:
    arcs = {}
    for number, fields in rows:
        if len(fields) != 2 or not _is_number(fields[0]) or fields[1] not in _ARC_OF_PLACE:
            raise _refusal(fields, path, number)
        source, target = _ARC_OF_PLACE[fields[1]]
        arcs[source << 32 | int(fields[0])] = target
    return _automaton(arcs, _AFTER_SILENCE + 1, [_AFTER_WORD], [_AFTER_SILENCE], None)


def _of_lexicon(rows: _Rows, path: StrPath) -> WordShapes:
    """A prefix tree of the pronunciations. Word 0 is the optional silence."""
    arcs: dict[int, int] = {}
    silence_ends = []
    pronunciations = []
    for number, fields in rows:
        if len(fields) < 3 or not all(map(_is_number, fields)):
            raise _refusal(fields, path, number)
        state = START
        for phone in fields[2:]:
            state = arcs.setdefault(state << 32 | int(phone), len(arcs) + 1)
        if word := int(fields[0]):
            pronunciations.append(state << 32 | word)
        else:
            silence_ends.append(state)
    word_ends = [key >> 32 for key in pronunciations]
    return _automaton(arcs, len(arcs) + 1, word_ends, silence_ends, pronunciations)


def _automaton(
    arcs: dict[int, int],
    state_count: int,
    word_ends: list[int],
    silence_ends: list[int],
    pronunciations: list[int] | None,
) -> WordShapes:
    keys = sorted(arcs)
    states = np.arange(state_count)
    return WordShapes(
        arcs=frozen(keys, np.int64),
        targets=frozen([arcs[key] for key in keys], np.int32),
        ends_word=frozen(np.isin(states, word_ends), np.bool_),
        ends_silence=frozen(np.isin(states, silence_ends), np.bool_),
        pronunciations=frozen(sorted(pronunciations or ()), np.int64),
        is_lexicon=pronunciations is not None,
    )


def _is_number(field: str) -> bool:
    return field.isdecimal() and len(field) <= _MOST_DIGITS


def _refusal(fields: list[str], path: StrPath, line: int) -> InputError:
    cause = (
        'expected numbers, as in "12 begin" of Kaldi\'s word_boundary.int or "7 7 12 31" of its '
        f'align_lexicon.int; found "{" ".join(fields)[:60]}"'
    )
    return InputError(cause, path, line)
