"""States for scorers whose state is more than one number.

| a model that looks at | keeps its states with |
|---|---|
| the last few words | `WindowScorer` |
| the whole sentence | `Prefixes` |
| its context alone | `ContextNumbers` |
| several other models | `JointScorer` |
| anything else | `StateTable` |

Each takes constant time for a state, in whole-array operations.
"""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import F32, I32, I64, frozen
from ..core.runtime.kernels import kernel
from ..core.vocabulary import BOS, Vocabulary
from .protocol import Context, Scorer
from .vocabulary_map import word_ids

_FEWEST_ROWS = 1 << 12
_MERGED_AFTER = 3
"""Paths with an unbounded history merge when this many of their last words are equal."""


class StateTable:
    """Rows of integers, each known by its number. Rows that are no longer kept are used again."""

    def __init__(self, width: int) -> None:
        self._rows = np.empty((0, width), np.int64)
        self._free = np.empty(0, np.int64)

    def add(self, rows: I64) -> I64:
        """Store rows, and give the state that stands for each."""
        states = self._taken(len(rows))
        self._rows[states] = rows
        return states

    def add_columns(self, columns: I64) -> I64:
        """`add` for rows that are given as the columns of an array."""
        if len(columns) != self._rows.shape[1]:
            raise ValueError(f"{len(columns)} numbers for a state of {self._rows.shape[1]}")
        states = self._taken(columns.shape[1])
        _put_columns(self._rows, states, columns)
        return states

    def columns(self, states: I64) -> I64:
        """The rows of these states, as the columns of an array."""
        columns = np.empty((self._rows.shape[1], len(states)), np.int64)
        if not _take_columns(self._rows, frozen(states, np.int64), columns):
            raise IndexError("these states are not this scorer's")
        return columns

    def _taken(self, count: int) -> I64:
        """So many free rows."""
        if count > len(self._free):
            size, width = self._rows.shape
            grown = np.empty((max(2 * size + count, _FEWEST_ROWS), width), np.int64)
            grown[:size] = self._rows
            self._rows = grown
            self._free = np.concatenate([self._free, np.arange(size, len(grown))])
        states = self._free[:count]
        self._free = self._free[count:]
        return states.copy()

    def __getitem__(self, states: I64) -> I64:
        return self._rows.take(states, axis=0)

    def keep(self, states: I64) -> None:
        """Free all other rows. It works only once the table is half full, so call it often."""
        if 2 * len(self._free) < len(self._rows):
            unused = np.ones(len(self._rows), np.bool_)
            unused[states] = False
            self._free = np.flatnonzero(unused)


def joint_keys(columns: Iterable[I64], length: int) -> I64:
    """A 64-bit hash of each row. Two different rows get the same key about once in 10 ** 19."""
    rows = list(columns)
    keys = np.zeros(length, np.uint64)
    _hash_columns(np.array(rows, np.int64).reshape(len(rows), length), keys)
    return keys.view(np.int64)


@kernel(allocates=False)
def _hash_columns(columns: I64, keys: NDArray[np.uint64]) -> None:
    for column in range(len(columns)):
        for row in range(len(keys)):
            key = (keys[row] + np.uint64(columns[column, row])) * np.uint64(0xBF58476D1CE4E5B9)
            key = (key ^ key >> np.uint64(31)) * np.uint64(0x94D049BB133111EB)
            keys[row] = key ^ key >> np.uint64(31)


@kernel(allocates=False)
def _put_columns(rows: I64, states: I64, columns: I64) -> None:
    for index in range(len(states)):
        for column in range(len(columns)):
            rows[np.uint64(states[index]), column] = columns[column, index]


@kernel(allocates=False)
def _take_columns(rows: I64, states: I64, columns: I64) -> bool:
    """Fill `columns`, and return whether every state is a row."""
    for index in range(len(states)):
        state = np.uint64(states[index])
        if state >= np.uint64(len(rows)):
            return False
        for column in range(len(columns)):
            columns[column, index] = rows[state, column]
    return True


class Prefixes:
    """States that hold the whole sentence so far, as nodes of a tree."""

    def __init__(self) -> None:
        self.nodes = np.empty((0, 2), np.int32)
        """Parent and word. A root is its own parent, and has a label in place of a word."""
        self.longest = 0
        """No sentence has more words than this."""
        self._count = 0

    def roots(self, labels: I64) -> I64:
        """A new root for each label."""
        return self.extended(np.arange(len(labels)) + self._count, labels)

    def extended(self, parents: I64, words: I32 | I64) -> I64:
        """A new node for each word, below its parent."""
        self.longest += 1  # a call adds at most one word to a sentence, and kernels rely on that
        start = self._count
        self._count += len(words)
        if self._count > len(self.nodes):
            self.nodes = np.resize(self.nodes, (2 * self._count, 2))
        self.nodes[start : self._count, 0] = parents
        self.nodes[start : self._count, 1] = words
        return np.arange(start, self._count)

    def checked(self, states: I64) -> I64:
        """The states, once it is sure that a kernel may index with them."""
        if len(states) and not 0 <= states.min() <= states.max() < self._count:
            raise ValueError("these states are not this scorer's")
        return frozen(states, np.int64)

    def merge_keys(self, states: I64) -> I64:
        """Keys that are equal where the last few words are."""
        words = np.empty((_MERGED_AFTER, len(states)), np.int64)
        _last_words(self.nodes, self.checked(states), words)
        return joint_keys(words, len(states))


@kernel(allocates=False)
def _last_words(nodes: I32, states: I64, words: I64) -> None:
    """Fill a row for each distance back. A root's label is negated, so that it is no word."""
    for index in range(len(states)):
        node = states[index]
        for distance in range(len(words)):
            parent = nodes[node, 0]
            words[distance, index] = ~nodes[node, 1] if parent == node else nodes[node, 1]
            node = parent


class ContextNumbers(Scorer):
    """A state is the number of its context. Words cost nothing, unless a subclass says so."""

    def __init__(self) -> None:
        self._started = 0

    def start(self, contexts: Sequence[Context]) -> I64:
        self._started += len(contexts)
        return np.arange(self._started - len(contexts), self._started)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return np.zeros(len(words), np.float32), states.copy()


class JointScorer(Scorer):
    """A scorer whose state is that of each of several others."""

    def __init__(self, scorers: Sequence[Scorer]) -> None:
        self._scorers = scorers
        self._table = StateTable(len(scorers))

    def start(self, contexts: Sequence[Context]) -> I64:
        starts = [scorer.start(contexts) for scorer in self._scorers]
        return self._table.add(np.column_stack(starts))

    def parts(self, states: I64) -> "zip[tuple[Scorer, I64]]":
        """Each scorer with its own states."""
        return zip(self._scorers, self._table.columns(states), strict=True)

    def advance_parts(self, states: I64, words: I32) -> tuple[F32, I64]:
        """A row of costs for each part, and the states after the words."""
        results = [scorer.advance(own, words) for scorer, own in self.parts(states)]
        costs, after = zip(*results, strict=True)
        return np.array(costs), self._table.add_columns(np.array(after, np.int64))

    def merge_keys(self, states: I64) -> I64:
        keys = (scorer.merge_keys(own) for scorer, own in self.parts(states))
        return joint_keys(keys, len(states))

    def keep(self, states: I64) -> None:
        for scorer, own in self.parts(states):
            scorer.keep(own)
        self._table.keep(states)


class WindowScorer(Scorer):
    """A scorer for a model that looks at the last few words only. Subclasses write `costs`.

    Args:
        known: The model's vocabulary.
        vocabulary: The caller's.
        length: How many words back the model looks.
    """

    def __init__(self, known: Vocabulary, vocabulary: Vocabulary, length: int) -> None:
        self.vocabulary = vocabulary
        self._ids = word_ids(known, vocabulary)
        self._bits = len(known).bit_length()
        self._shifts = self._bits * np.arange(length)
        # Where the words fit into one number, that number is the state, and no table is needed.
        self._table = StateTable(length) if self._bits * length > 63 else None

    @abstractmethod
    def costs(self, windows: I64, words: I32) -> F32:
        """The cost of each word after its row of `windows`. All ids are the model's."""

    def windows(self, states: I64) -> I64:
        """A row of the last words for each state, the nearest first."""
        if self._table is not None:
            return self._table[states]
        return ((states >> self._shifts[:, None]) & ((1 << self._bits) - 1)).T

    def start(self, contexts: Sequence[Context]) -> I64:
        if self._table is not None:
            return self._table.add(np.full((len(contexts), len(self._shifts)), BOS, np.int64))
        return np.full(len(contexts), (BOS << self._shifts).sum(), np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        windows = self.windows(states)
        words = self._ids.take(words)
        if self._table is not None:
            after = self._table.add(np.column_stack([words, windows[:, :-1]]))
        else:
            window_mask = (1 << (self._bits * len(self._shifts))) - 1
            after = ((states << self._bits) | words) & window_mask
        return self.costs(windows, words), after

    def peek(self, states: I64, words: I32) -> F32:
        return self.costs(self.windows(states), self._ids.take(words))

    def merge_keys(self, states: I64) -> I64:
        if self._table is None:
            return states
        return joint_keys(self._table[states].T, len(states))

    def keep(self, states: I64) -> None:
        if self._table is not None:
            self._table.keep(states)
