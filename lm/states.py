"""States for scorers whose state is more than one number."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from ..core.arrays import F32, I32, I64
from ..core.vocabulary import BOS, Vocabulary
from .coverage import word_ids
from .protocol import Context, Scorer

_SMALLEST = 1 << 12


class StateTable:
    """Rows of integers, each known by its number. Rows that are no longer kept are used again."""

    def __init__(self, width: int) -> None:
        self._rows = np.empty((0, width), np.int64)
        self._free = np.empty(0, np.int64)

    def add(self, rows: I64) -> I64:
        if len(rows) > len(self._free):
            size, width = self._rows.shape
            grown = np.empty((max(2 * size + len(rows), _SMALLEST), width), np.int64)
            grown[:size] = self._rows
            self._rows, self._free = grown, np.concatenate([self._free, np.arange(size, len(grown))])
        states, self._free = self._free[: len(rows)], self._free[len(rows) :]
        self._rows[states] = rows
        return states.copy()

    def __getitem__(self, states: I64) -> I64:
        return self._rows.take(states, axis=0)

    def keep(self, states: I64) -> None:
        """Free all other rows, but only once the table is filling up, so that this may be called often."""
        if 2 * len(self._free) < len(self._rows):
            unused = np.ones(len(self._rows), np.bool_)
            unused[states] = False
            self._free = np.flatnonzero(unused)


def joint_keys(columns: Iterable[I64], length: int) -> I64:
    """A 64-bit hash of each row. Two different rows get the same key about once in 10 ** 19."""
    keys = np.zeros(length, np.uint64)
    for column in columns:
        keys += column.astype(np.uint64)
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            keys *= np.uint64(factor)
            keys ^= keys >> np.uint64(31)
    return keys.view(np.int64)


class WindowScorer(Scorer):
    """A scorer for any model that looks at the last few words and at nothing else. Subclasses write `costs`."""

    def __init__(self, known: Vocabulary, vocabulary: Vocabulary, length: int) -> None:
        self.vocabulary, self._ids = vocabulary, word_ids(known, vocabulary)
        self._bits = len(known).bit_length()
        self._shifts = self._bits * np.arange(length)
        self._table = StateTable(length) if self._bits * length > 63 else None  # else the state is the words

    @abstractmethod
    def costs(self, windows: I64, words: I32) -> F32:
        """The cost of each word after its row of `windows`, which has the nearest word first. Ids are the model's."""

    def windows(self, states: I64) -> I64:
        if self._table is not None:
            return self._table[states]
        return states[:, None] >> self._shifts & ((1 << self._bits) - 1)

    def start(self, contexts: Sequence[Context]) -> I64:
        if self._table is not None:
            return self._table.add(np.full((len(contexts), len(self._shifts)), BOS, np.int64))
        return np.full(len(contexts), (BOS << self._shifts).sum(), np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        windows, words = self.windows(states), self._ids.take(words)
        if self._table is not None:
            after = self._table.add(np.column_stack([words, windows[:, :-1]]))
        else:
            after = (states << self._bits | words) & ((1 << self._bits * len(self._shifts)) - 1)
        return self.costs(windows, words), after

    def peek(self, states: I64, words: I32) -> F32:
        return self.costs(self.windows(states), self._ids.take(words))

    def merge_keys(self, states: I64) -> I64:
        return joint_keys(self._table[states].T, len(states)) if self._table is not None else states

    def keep(self, states: I64) -> None:
        if self._table is not None:
            self._table.keep(states)
