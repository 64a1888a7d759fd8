"""How a back-off model lies in memory and on disk, and how a batch of words is looked up in it.

N-grams are numbered order by order, sorted by history and then by word, so a history's successors are one range.
A unigram's number is its word's id, and 0, which `<eps>` leaves free, is the empty history. A scorer's state is
such a number.

A long range is not searched from its middle. It owns one entry of the `guide` for every few n-grams, which says
where each equal share of the vocabulary begins in it. A look-up thus touches three places, as a hash table with
separate states would touch two, but the guide costs one byte for each n-gram and the successors stay in order.
The look-ups of a batch take each of the three steps together, so that their cache misses overlap.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import F32, I32, I64, frozen
from ..core.errors import InputError
from ..core.kernels import kernel, prefetch, step
from ..core.store import Content

NGRAM = np.dtype([("word", np.uint32), ("cost", np.float32), ("state", np.uint32)], align=True)
"""`state` is the longest suffix, the n-gram itself included, that has successors or a back-off cost."""
HISTORY = np.dtype([("first", np.uint32), ("backoff", np.float32), ("shorter", np.uint32)], align=True)
"""`first` is the first successor, and `shorter` the longest proper suffix that is listed."""

Records = NDArray[Any]
U32 = NDArray[np.uint32]

GUIDE_STRIDE = 4
SHORT_RANGE = 12
_BLOCK = 256
_PIECE = 1 << 17


@dataclass(frozen=True, eq=False)
class Trie:
    bounds: tuple[int, ...]
    """The n-grams of order n are those from bounds[n - 1] up to bounds[n]."""
    ngrams: Records
    histories: Records
    """One for each n-gram below the highest order, and one more that ends the last range."""
    guide: U32
    shares: U32
    """For each word, the share of bigrams that end in an earlier word, out of 2 ** 32."""

    @property
    def order(self) -> int:
        return len(self.bounds) - 1

    def level(self, order: int) -> slice:
        return slice(self.bounds[order - 1], self.bounds[order])

    def advance(self, states: ArrayLike, words: ArrayLike) -> tuple[F32, I64]:
        """The cost of each word after its history, and the state after it."""
        return self._look_up(frozen(states, np.int64), frozen(words, np.int32), True)

    def match(self, states: ArrayLike, words: ArrayLike) -> tuple[F32, I64]:
        """The cost of each word after its history, and the longest listed n-gram that ends with it."""
        return self._look_up(frozen(states, np.int64), frozen(words, np.int32), False)

    def _look_up(self, states: I64, words: I32, to_states: bool) -> tuple[F32, I64]:
        if len(states) != len(words):
            raise ValueError(f"{len(states)} states for {len(words)} words")
        costs, found = np.empty(len(words), np.float32), np.empty(len(words), np.int64)
        _look_up(self.ngrams, self.histories, self.guide, self.shares, states, words, to_states, costs, found)
        return costs, found

    def pieces(self, order: int) -> Iterator[tuple[slice, slice]]:
        """The n-grams of an order above 1 in pieces for workers: a slice of histories, and one of their successors."""
        first = self.histories["first"]
        start, stop = self.bounds[order - 2 : order]
        while start < stop:
            end = min(start + _PIECE, stop)
            while end > start + 1 and first[end] - first[start] > 2 * _PIECE:
                end = (start + end) // 2
            yield slice(start, end), slice(int(first[start]), int(first[end]))
            start = end

    def fanouts(self, histories: slice) -> U32:
        """How many successors each of these has."""
        return np.diff(self.histories["first"][histories.start : histories.stop + 1])

    def parents(self, histories: slice) -> I64:
        """The history of each of their successors."""
        return np.repeat(np.arange(histories.start, histories.stop), self.fanouts(histories))

    def content(self) -> Content:
        tables = {"ngrams": self.ngrams.view(np.uint32), "histories": self.histories.view(np.uint32)}
        return {"bounds": self.bounds, "guide": self.guide, "shares": self.shares, **tables}

    @classmethod
    def from_content(cls, content: Content, words: int) -> "Trie":
        """Checks sizes only, so as not to read a mapped file. Look-ups clamp their indices; all else calls `check`."""
        bounds = tuple(map(int, content["bounds"]))
        ngrams, histories, guide, shares = (
            frozen(content[name], np.uint32).reshape(-1) for name in ("ngrams", "histories", "guide", "shares")
        )
        trie = cls(bounds, ngrams.view(NGRAM), histories.view(HISTORY), guide, shares)
        sizes = len(trie.ngrams), len(trie.histories), len(guide), len(shares)
        if bounds[:2] != (0, words) or sorted(bounds) != list(bounds) or sizes != table_sizes(bounds):
            raise ValueError("the n-gram tables do not fit together")
        return trie

    def check(self) -> None:
        """Raise unless every index is in its range."""
        first, shorter = self.histories["first"], self.histories["shorter"]
        sound = self.ngrams["word"].max() < self.bounds[1] and bool((first[:-1] <= first[1:]).all())
        for order, (start, end) in enumerate(pairwise(self.bounds[:-1]), 1):
            sound &= (first[start], first[end]) == self.bounds[order : order + 2]
            sound &= shorter[start:end].max(initial=0) < max(start, 1)
        if not sound:
            raise InputError("the language model's file is damaged: an index is out of range")


def table_sizes(bounds: tuple[int, ...]) -> tuple[int, int, int, int]:
    """The lengths of a trie's four arrays."""
    return bounds[-1], max(bounds[-2], 1) + 1, bounds[-1] // GUIDE_STRIDE + 2, bounds[1]


@step
def guide_entries(low: Any, high: Any) -> tuple[int, int]:
    """The first entry of the guide that a long range owns, and into how many parts its entries cut the range."""
    entry = (low + GUIDE_STRIDE - 1) // GUIDE_STRIDE
    return entry, high // GUIDE_STRIDE - entry - 1


@step
def _unsigned(value: Any, limit: Any) -> Any:
    """An index that is safe whatever the file holds, and that numba need not test for being negative."""
    return np.int64(min(np.uint32(value), np.uint32(limit)))


@step
def _search(ngrams: Records, low: Any, high: Any, word: int) -> Any:
    """The last n-gram of the range whose word is no later than `word`, or else `low`."""
    size = high - low
    while size > 1:
        half = size >> 1
        low += half * (ngrams[np.uint64(low + half)]["word"] <= word)
        size -= half
    return low


@kernel
def _look_up(
    ngrams: Records,
    histories: Records,
    guide: U32,
    shares: U32,
    states: I64,
    words: I32,
    to_states: bool,
    costs: F32,
    found: I64,
) -> None:
    last_ngram, last_history, last_word = len(ngrams) - 1, len(histories) - 2, len(shares) - 1
    waiting, long = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    lows, highs = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    count = taken = 0
    while count or taken < len(words):
        # Take in new queries. While a query waits, `found` holds the history that it has reached.
        while count < _BLOCK and taken < len(words):
            waiting[count], costs[taken], found[taken] = taken, 0, _unsigned(states[taken], last_history)
            prefetch(histories, found[taken])
            count += 1
            taken += 1

        # Find each history's range of successors. That of the empty history is the word's own unigram.
        guided = 0
        for slot in range(count):
            state, word = np.uint32(found[waiting[slot]]), _unsigned(words[waiting[slot]], last_word)
            low = _unsigned(histories[state]["first"], last_ngram + 1) if state else word
            high = _unsigned(histories[state + 1]["first"], last_ngram + 1) if state else word + 1
            lows[slot], highs[slot] = low, high
            if high - low > SHORT_RANGE:
                entry, parts = guide_entries(low, high)
                lows[slot] = entry + (np.int64(shares[word]) * parts >> 32)
                prefetch(guide, lows[slot])
                long[guided] = slot
                guided += 1
            else:
                prefetch(ngrams, low)
                prefetch(ngrams, (low + high) >> 1)

        # Narrow the long ranges.
        for index in range(guided):
            slot = long[index]
            low, high = guide[lows[slot]], guide[lows[slot] + 1]
            lows[slot], highs[slot] = _unsigned(low, last_ngram + 1), _unsigned(high, last_ngram + 1)
            prefetch(ngrams, low)
            prefetch(ngrams, high - 1)

        # Search, and answer or back off.
        unanswered = 0
        for slot in range(count):
            query = waiting[slot]
            state, word = np.uint32(found[query]), _unsigned(words[query], last_word)
            low, high = np.int64(lows[slot]), np.int64(highs[slot])
            place = _unsigned(_search(ngrams, low, high, word), last_ngram)
            if not state or (low < high and ngrams[place]["word"] == word):
                costs[query] += ngrams[place]["cost"]
                found[query] = ngrams[place]["state"] if to_states else place
            else:
                costs[query] += histories[state]["backoff"]
                found[query] = _unsigned(histories[state]["shorter"], state - 1)
                prefetch(histories, found[query])
                waiting[unanswered] = query
                unanswered += 1
        count = unanswered
