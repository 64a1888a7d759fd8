"""From texts to the aligner's networks. Each distinct token is looked at once, however often it occurs."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, I64, offsets_of
from ...core.edit_distance import BRANCH, JOIN, NOTHING
from ...core.runtime.jobs import batches
from ...core.vocabulary import MARKERS

# Tokens that no file can hold: the three marks of an alternation, the empty alternative, and the end of a text.
OPEN, OR, CLOSE, EMPTY, _END = "\0open", "\0or", "\0close", "\0empty", "\0"

DEEPEST = 100
_LETTERS_WORTH_A_KERNEL = 1 << 20


class Word(NamedTuple):
    """A unit of scoring: a word, or a character."""

    text: str
    """As reports show it."""
    key: str
    """As it is compared."""
    optional: bool = False
    fragment: bool = False
    """Whether "fr-" matches any word that starts so, and "-ing" any that ends so."""
    tags: tuple[str, ...] = ()


ReadToken = Callable[[str], Sequence[Word]]
"""The units that a token stands for: none if it is to be dropped, several if it is to be split."""

NO_WORD = Word("@", EMPTY)
_OPENING, _MERGING, _BRANCHING, _CLOSING = (
    Word("", f"\0{name}") for name in ("open", "merge", "branch", "close")
)
_MARKS = {
    OPEN: [_OPENING],
    OR: [_MERGING, _BRANCHING],
    CLOSE: [_CLOSING],
    EMPTY: [NO_WORD],
    _END: [],
}
_FIXED_KEYS = {
    NO_WORD: NOTHING,
    _OPENING: BRANCH,
    _MERGING: JOIN,
    _BRANCHING: BRANCH,
    _CLOSING: JOIN,
}


@dataclass(frozen=True)
class Side:
    """The references or the hypotheses, as entries end to end."""

    offsets: I64
    words: I32
    """Each entry's place in the lexicon."""
    links: I32
    tokens: I32
    """The place in the lexicon's tokens of each token of the texts, and of the end of each text."""


class Lexicon:
    """The distinct tokens and words of both sides."""

    def __init__(self, read_token: ReadToken) -> None:
        self._read_token = read_token
        self._token_ids: dict[str, int] = defaultdict(count(1).__next__, {_END: 0})
        self._word_ids: dict[Word, int] = {word: id for id, word in enumerate(_FIXED_KEYS)}
        self._spellings: list[list[int]] = []

    @property
    def words(self) -> list[Word]:
        return list(self._word_ids)

    def keys(self) -> tuple[I32, list[tuple[str, bool]]]:
        """The aligner's number for each word, and for each number its key and whether that is a fragment."""
        numbers: dict[tuple[str, bool], int] = {}
        words = self.words[len(_FIXED_KEYS) :]
        keys = [
            *_FIXED_KEYS.values(),
            *(numbers.setdefault((word.key, word.fragment), len(numbers)) for word in words),
        ]
        return np.array(keys, np.int32), list(numbers)

    def read(self, texts: Sequence[str]) -> Side:
        tokens = self._number_in_kernel(texts) if _suits_kernel(texts) else self._number(texts)
        self._spell_new_tokens()
        starts = offsets_of([len(spelling) for spelling in self._spellings])
        spellings = np.array([word for spelling in self._spellings for word in spelling], np.int32)
        ends = np.flatnonzero(tokens == 0)
        if (np.diff(starts)[1:] == 1).all():
            words, offsets = (
                spellings[tokens[tokens > 0] - 1],
                np.append(0, ends - np.arange(len(ends))),
            )
        else:
            lengths = self.lengths(tokens)
            places = offsets_of(lengths)
            words = spellings[
                np.repeat(starts[tokens] - places[:-1], lengths) + np.arange(places[-1])
            ]
            offsets = np.append(0, places[ends])
        return Side(offsets, words, _links(words), tokens)

    def lengths(self, tokens: I32) -> I32:
        """How many entries each token became."""
        return np.array([len(spelling) for spelling in self._spellings], np.int32)[tokens]

    def _number(self, texts: Sequence[str]) -> I32:
        tokens = (f" {_END} ".join([*batch, ""]).split() for batch in batches(texts, 500))
        return np.fromiter(map(self._token_ids.__getitem__, chain.from_iterable(tokens)), np.int32)

    def _number_in_kernel(self, texts: Sequence[str]) -> I32:
        from ...lm.text.word_table import WordTable

        spellings = WordTable()
        numbers = [
            spellings.number("\n".join([*batch, ""]).encode()) for batch in batches(texts, 2000)
        ]
        ids = [self._token_ids[token] for token in (*MARKERS, *spellings.words(), _END)]
        return np.array(ids, np.int32)[np.concatenate(numbers)]

    def _spell_new_tokens(self) -> None:
        ids = self._word_ids
        for token in list(self._token_ids)[len(self._spellings) :]:
            words = _MARKS[token] if token in _MARKS else self._read_token(token)
            self._spellings.append([ids.setdefault(word, len(ids)) for word in words])


def _suits_kernel(texts: Sequence[str]) -> bool:
    """The kernel knows no spaces beyond ASCII and none of our marks, and it takes "<UNK>" for "<unk>"."""
    if sum(map(len, texts)) < _LETTERS_WORTH_A_KERNEL or not all(map(str.isprintable, texts)):
        return False
    return not any(marker.upper() in text for text in texts if "<" in text for marker in MARKERS)


def too_deep(side: Side) -> int | None:
    """The first text whose alternations are nested more than DEEPEST levels."""
    marks, entries = list(_FIXED_KEYS), np.flatnonzero(side.links)
    words = side.words[entries]
    depths = np.cumsum(words == marks.index(_OPENING)) - np.cumsum(words == marks.index(_CLOSING))
    deep = entries[depths > DEEPEST]
    return int(np.searchsorted(side.offsets, deep[0], "right")) - 1 if len(deep) else None


def _links(words: I32) -> I32:
    """Tie each alternative to the start of its alternation, and its end to the ends of those before it."""
    links = np.zeros(len(words), np.int32)
    marks = list(_FIXED_KEYS)
    starts: list[int] = []
    ends: list[int | None] = []
    for entry in np.flatnonzero((words > 0) & (words < len(marks))).tolist():
        mark = marks[words[entry]]
        if mark is _OPENING:
            starts.append(entry)
            ends.append(None)
            links[entry] = 1
        elif mark is _BRANCHING:
            links[entry] = entry - starts[-1]
        else:
            links[entry] = 1 if ends[-1] is None else entry - ends[-1]
            ends[-1] = entry
            if mark is _CLOSING:
                del starts[-1], ends[-1]
    return links


def mark_alternations(text: str, needs_slash: bool = True) -> str:
    """Turn the braces, slashes and `@` of `{ um / uh / @ }` into marks. Other braces and slashes stay text."""
    if "{" not in text:
        return text
    pieces = re.split(r"([{/}]|(?<![^\s{/])@(?![^\s/}]))", text)
    marks = {"{": OPEN, "/": OR, "}": CLOSE, "@": EMPTY}
    groups: list[list[int]] = []
    for place in range(1, len(pieces), 2):
        if pieces[place] == "{":
            groups.append([])
        if groups:
            groups[-1].append(place)
            if pieces[place] == "}":
                group = groups.pop()
                if not needs_slash or any(pieces[member] == "/" for member in group):
                    for member in group:
                        pieces[member] = f" {marks[pieces[member]]} "
    return "".join(pieces)
