"""From texts to the aligner's networks of word ids.

Each distinct token is looked at once, however often it occurs, and the rest is array work. Over a
megabyte of text is split into tokens by a kernel.
"""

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

# The marks of an alternation, and its empty alternative. No text that we read holds a NUL.
OPEN = "\0open"
OR = "\0or"
CLOSE = "\0close"
EMPTY = "\0empty"
ALTERNATION_MARK = re.compile(f"({OPEN}|{OR}|{CLOSE}|{EMPTY})")
_END_OF_TEXT = "\0"
_END_OF_TEXT_ID = 0

MAX_NESTING = 100
_LETTERS_WORTH_A_KERNEL = 1 << 20
_ALTERNATION_SIGN = re.compile(r"([{/}]|(?<![^\s{/])@(?![^\s/}]))")
_MARK_OF_SIGN = {"{": OPEN, "/": OR, "}": CLOSE, "@": EMPTY}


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


class Key(NamedTuple):
    """What the aligner compares. Words that differ only in case, say, share one."""

    text: str
    is_fragment: bool


ReadToken = Callable[[str], Sequence[Word]]
"""The units that a token stands for: none if it is to be dropped, several if it is to be split."""

NO_WORD = Word("@", EMPTY)
_OPENING = Word("", "\0open")
_MERGING = Word("", "\0merge")
_BRANCHING = Word("", "\0branch")
_CLOSING = Word("", "\0close")
_WORDS_OF_MARK = {
    OPEN: [_OPENING],
    OR: [_MERGING, _BRANCHING],
    CLOSE: [_CLOSING],
    EMPTY: [NO_WORD],
    _END_OF_TEXT: [],
}
# These take the first ids of every lexicon.
_FIXED_KEYS = {
    NO_WORD: NOTHING,
    _OPENING: BRANCH,
    _MERGING: JOIN,
    _BRANCHING: BRANCH,
    _CLOSING: JOIN,
}
_FIXED_WORDS = list(_FIXED_KEYS)


@dataclass(frozen=True)
class Side:
    """The references or the hypotheses, as entries end to end."""

    offsets: I64
    words: I32
    """The word id of each entry."""
    links: I32
    """As in the aligner's `Networks`."""
    tokens: I32
    """The token id of each token of the texts, with 0 at the end of each text."""


class Lexicon:
    """The distinct tokens of both sides, and the words that each stands for."""

    def __init__(self, read_token: ReadToken) -> None:
        self._read_token = read_token
        self._token_ids: dict[str, int] = defaultdict(count(1).__next__)
        self._token_ids[_END_OF_TEXT] = _END_OF_TEXT_ID
        self._word_ids = {word: id for id, word in enumerate(_FIXED_WORDS)}
        self._expansions: list[list[int]] = []  # the word ids of each token

    @property
    def words(self) -> list[Word]:
        """By their ids."""
        return list(self._word_ids)

    def add(self, word: Word) -> int:
        """The word's id, which is new if the word is."""
        return self._word_ids.setdefault(word, len(self._word_ids))

    def keys(self) -> tuple[I32, list[Key]]:
        """The aligner's number for each word, and the key that each number stands for."""
        numbers: dict[tuple[str, bool], int] = {}
        by_word = list(_FIXED_KEYS.values())
        for word in self.words[len(_FIXED_WORDS) :]:
            by_word.append(numbers.setdefault((word.key, word.fragment), len(numbers)))
        return np.array(by_word, np.int32), list(map(Key._make, numbers))

    def read(self, texts: Sequence[str]) -> Side:
        """Texts whose alternations are marked, as networks."""
        tokens = self._number_in_kernel(texts) if _suits_kernel(texts) else self._number(texts)
        self._expand_new_tokens()
        starts = offsets_of([len(expansion) for expansion in self._expansions])
        expansions = np.fromiter(chain.from_iterable(self._expansions), np.int32)
        text_ends = np.flatnonzero(tokens == _END_OF_TEXT_ID)
        each_token_is_one_word = (np.diff(starts)[1:] == 1).all()
        if each_token_is_one_word:
            words = expansions[tokens[tokens != _END_OF_TEXT_ID] - 1]
            word_ends = text_ends - np.arange(len(text_ends))
        else:
            lengths = self.lengths(tokens)
            places = offsets_of(lengths)
            shifts = np.repeat(starts[tokens] - places[:-1], lengths)
            words = expansions[shifts + np.arange(places[-1])]
            word_ends = places[text_ends]
        return Side(np.append(0, word_ends), words, _links(words), tokens)

    def lengths(self, tokens: I32) -> I32:
        """How many entries each token became."""
        return np.array([len(expansion) for expansion in self._expansions], np.int32)[tokens]

    def _number(self, texts: Sequence[str]) -> I32:
        joined = (f" {_END_OF_TEXT} ".join([*batch, ""]) for batch in batches(texts, 500))
        tokens = chain.from_iterable(map(str.split, joined))
        return np.fromiter(map(self._token_ids.__getitem__, tokens), np.int32)

    def _number_in_kernel(self, texts: Sequence[str]) -> I32:
        from ...lm.text.word_table import WordTable

        table = WordTable()
        blocks = ("\n".join([*batch, ""]).encode() for batch in batches(texts, 2000))
        numbers = np.concatenate([table.number(block) for block in blocks])
        # The table numbers the end of a line -1, so the end of a text comes last here.
        ids = [self._token_ids[token] for token in (*MARKERS, *table.words(), _END_OF_TEXT)]
        tokens: I32 = np.array(ids, np.int32)[numbers]
        return tokens

    def _expand_new_tokens(self) -> None:
        for token in list(self._token_ids)[len(self._expansions) :]:
            words = _WORDS_OF_MARK[token] if token in _WORDS_OF_MARK else self._read_token(token)
            self._expansions.append(list(map(self.add, words)))


def _suits_kernel(texts: Sequence[str]) -> bool:
    """Whether there is enough text, and the kernel would split it as Python does.

    It knows no spaces beyond ASCII and none of our marks, and it takes "<UNK>" for "<unk>".
    """
    if sum(map(len, texts)) < _LETTERS_WORTH_A_KERNEL or not all(map(str.isprintable, texts)):
        return False
    with_brackets = (text for text in texts if "<" in text)
    return not any(marker.upper() in text for text in with_brackets for marker in MARKERS)


def too_deep(side: Side) -> int | None:
    """The first text whose alternations are nested more than MAX_NESTING levels."""
    entries = np.flatnonzero(side.links)
    marks = side.words[entries]
    opened = np.cumsum(marks == _FIXED_WORDS.index(_OPENING))
    closed = np.cumsum(marks == _FIXED_WORDS.index(_CLOSING))
    deep_entries = entries[opened - closed > MAX_NESTING]
    if not len(deep_entries):
        return None
    return int(np.searchsorted(side.offsets, deep_entries[0], "right")) - 1


def _links(words: I32) -> I32:
    """Link each alternative to the start of its alternation, and its end to the one before's."""
    links = np.zeros(len(words), np.int32)
    # For each alternation that is open: where it starts, and where its last alternative ended.
    starts: list[int] = []
    ends: list[int | None] = []
    is_mark = (words > 0) & (words < len(_FIXED_WORDS))
    for entry in np.flatnonzero(is_mark).tolist():
        mark = _FIXED_WORDS[words[entry]]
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
                starts.pop()
                ends.pop()
    return links


def mark_alternations(text: str, needs_slash: bool = True) -> str:
    """Turn the signs of `{ um / uh / @ }` into marks. Other braces and slashes stay text."""
    if "{" not in text:
        return text
    pieces = _ALTERNATION_SIGN.split(text)  # the signs are at the odd places
    open_groups: list[list[int]] = []
    for place in range(1, len(pieces), 2):
        if pieces[place] == "{":
            open_groups.append([])
        if not open_groups:
            continue
        open_groups[-1].append(place)
        if pieces[place] != "}":
            continue
        group = open_groups.pop()
        if not needs_slash or any(pieces[member] == "/" for member in group):
            for member in group:
                pieces[member] = f" {_MARK_OF_SIGN[pieces[member]]} "
    return "".join(pieces)
