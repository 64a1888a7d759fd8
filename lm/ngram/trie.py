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

from ...core.arrays import F32, I32, I64, frozen
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.kernels import kernel, prefetch, step

NGRAM = np.dtype([("word", np.uint32), ("cost", np.float32), ("state", np.uint32)], align=True)
"""`state` is the longest suffix, the n-gram itself included, that has successors or a back-off cost."""
HISTORY = np.dtype(
    [("first", np.uint32), ("backoff", np.float32), ("shorter", np.uint32)], align=True
)
"""`first` is the first successor, and `shorter` the longest proper suffix that is listed."""
_QUERY = np.dtype(
    [
        *((name, np.uint32) for name in ("index", "word", "state", "low", "size", "long")),
        ("cost", np.float32),
    ],
    align=True,
)

Records = NDArray[Any]
U32 = NDArray[np.uint32]

GUIDE_STRIDE = 4
SHORT_RANGE = 12
_BLOCK = 64
_GROUP = 8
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
    """For each word, about what share of a long range comes before it, out of 2 ** 32."""

    @property
    def order(self) -> int:
        return len(self.bounds) - 1

    def level(self, order: int) -> slice:
        return slice(self.bounds[order - 1], self.bounds[order])

    def advance(self, states: ArrayLike, words: ArrayLike) -> tuple[F32, I64]:
        """The cost of each word after its history, and the state after it."""
        return self._look_up(frozen(states, np.int64), frozen(words, np.int32), True)

    def advance_along(self, states: I64, words: I32, fronts: I64) -> F32:
        """`Scorer.advance_along` in one call: between look-ups, Python would run from a cold cache."""
        sizes = np.diff(fronts)
        if (
            fronts[0]
            or fronts[-1] != len(words)
            or not ((sizes >= 0) & (sizes <= len(states))).all()
        ):
            raise ValueError("the fronts do not fit the words and the states")
        return _walk(
            self.ngrams,
            self.histories,
            self.guide,
            self.shares,
            states,
            frozen(words, np.int32),
            fronts,
        )

    def match(self, states: ArrayLike, words: ArrayLike) -> tuple[F32, I64]:
        """The cost of each word after its history, and the longest listed n-gram that ends with it."""
        return self._look_up(frozen(states, np.int64), frozen(words, np.int32), False)

    def _look_up(self, states: I64, words: I32, to_states: bool) -> tuple[F32, I64]:
        if len(states) != len(words):
            raise ValueError(f"{len(states)} states for {len(words)} words")
        costs, found = np.empty(len(words), np.float32), np.empty(len(words), np.int64)
        _look_up(
            self.ngrams,
            self.histories,
            self.guide,
            self.shares,
            states,
            words,
            to_states,
            costs,
            found,
        )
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
        tables = {
            "ngrams": self.ngrams.view(np.uint32),
            "histories": self.histories.view(np.uint32),
        }
        return {"bounds": self.bounds, "guide": self.guide, "shares": self.shares, **tables}

    @classmethod
    def from_content(cls, content: Content, words: int) -> "Trie":
        """Checks sizes only, so as not to read a mapped file. Look-ups clamp their indices; all else calls `check`."""
        bounds = tuple(map(int, content["bounds"]))
        ngrams, histories, guide, shares = (
            frozen(content[name], np.uint32).reshape(-1)
            for name in ("ngrams", "histories", "guide", "shares")
        )
        trie = cls(bounds, ngrams.view(NGRAM), histories.view(HISTORY), guide, shares)
        sizes = len(trie.ngrams), len(trie.histories), len(guide), len(shares)
        if (
            bounds[:2] != (0, words)
            or sorted(bounds) != list(bounds)
            or sizes != table_sizes(bounds)
        ):
            raise ValueError("the n-gram tables do not fit together")
        return trie

    def check(self) -> None:
        """Raise unless every index is in its range."""
        first, shorter = self.histories["first"], self.histories["shorter"]
        sound = self.ngrams["word"].max() < self.bounds[1] and bool((first[:-1] <= first[1:]).all())
        sound &= self.ngrams["state"].max() < len(self.histories) - 1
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
def _clamped(value: Any, limit: Any) -> Any:
    """An index that is safe whatever the file holds, and that numba need not test for being negative."""
    return np.int64(min(np.uint32(value), np.uint32(limit)))


@step
def _group_by_state(states: I64, last_state: int, order: U32, starts: U32) -> None:
    """Order the queries so that neighbours look at the same part of the tables, and share address translations."""
    scale = ((len(starts) - 1) << 32) // (last_state + 1)
    for state in states:
        starts[np.uint32(_clamped(state, last_state) * scale >> 32) + 1] += 1
    for index in range(1, len(starts)):
        starts[index] += starts[index - 1]
    for index in range(len(states)):
        group = np.uint32(_clamped(states[index], last_state) * scale >> 32)
        order[starts[group]] = index
        starts[group] += 1


@step
def _admit(histories: Records, query: Any, state: Any) -> None:
    query["state"] = state
    prefetch(histories, state)
    prefetch(histories, state + 1)


@step
def _aim(ngrams: Records, query: Any, low: Any, high: Any) -> None:
    query["low"], query["size"] = low, max(high - low, 0)
    for quarter in range(4):
        prefetch(ngrams, low + (quarter * (high - low) >> 2))
    prefetch(ngrams, high - 1)


@step
def _find_ranges(
    ngrams: Records, histories: Records, guide: U32, shares: U32, queries: Records, count: int
) -> int:
    """Aim each query at its history's successors. Those with many are listed in `long`; returns their number."""
    long = 0
    for slot in range(count):
        query = queries[slot]
        low = _clamped(histories[query["state"]]["first"], len(ngrams))
        high = _clamped(histories[query["state"] + np.uint32(1)]["first"], len(ngrams))
        if high - low > SHORT_RANGE:
            entry, parts = guide_entries(low, high)
            query["low"] = entry + (np.int64(shares[query["word"]]) * parts >> 32)
            prefetch(guide, query["low"])
            prefetch(guide, query["low"] + 1)
            queries[np.uint64(long)]["long"] = slot
            long += 1
        else:
            _aim(ngrams, query, low, high)
    return long


@step
def _narrow_ranges(ngrams: Records, guide: U32, queries: Records, long: int) -> None:
    for index in range(long):
        query = queries[queries[index]["long"]]
        low, high = guide[query["low"]], guide[query["low"] + np.uint32(1)]
        _aim(ngrams, query, _clamped(low, len(ngrams)), _clamped(high, len(ngrams)))


@step
def _halved(ngrams: Records, low: Any, size: Any, word: Any) -> tuple[Any, Any]:
    half = size >> 1
    return low + (
        half & ((np.int64(ngrams[np.uint64(low + half)]["word"]) - word - 1) >> 63)
    ), size - half


@step
def _search(ngrams: Records, queries: Records, count: int) -> None:
    """Move each query to the last n-gram of its range whose word is no later. Short ranges take no branch."""
    for slot in range(count):
        query = queries[slot]
        low, size, word = (
            _clamped(query["low"], len(ngrams) - 1),
            np.int64(query["size"]),
            np.int64(query["word"]),
        )
        while size > 16:
            low, size = _halved(ngrams, low, size, word)
        for _ in range(4):
            low, size = _halved(ngrams, low, size, word)
        query["low"], query["size"] = low, size & (ngrams[np.uint64(low)]["word"] == word)


@step
def _answer(
    ngrams: Records,
    histories: Records,
    queries: Records,
    count: int,
    to_states: bool,
    costs: F32,
    found: I64,
) -> int:
    """Write down what was found, and back the other queries off. Returns how many still wait."""
    waiting = 0
    for slot in range(count):
        query = queries[slot]
        index, word, state, missed = (
            query["index"],
            query["word"],
            query["state"],
            1 - np.int64(query["size"]),
        )
        shorter = _clamped(histories[state]["shorter"], max(np.int64(state) - 1, 0))
        cost = query["cost"] + np.float32(missed) * histories[state]["backoff"]
        place = np.uint32(
            query["low"] ^ ((query["low"] ^ word) & -missed)
        )  # after a miss, the unigram
        costs[index] = cost + ngrams[place]["cost"]
        found[index] = ngrams[place]["state"] if to_states else place
        query = queries[np.uint64(waiting)]
        query["index"], query["word"], query["cost"] = index, word, cost
        _admit(histories, query, shorter & -missed)
        waiting += missed & (shorter > 0)
    return waiting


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
    queries, order = np.empty(_BLOCK, _QUERY), np.empty(len(words), np.uint32)
    _group_by_state(
        states, len(histories) - 2, order, np.zeros(len(words) // _GROUP + 2, np.uint32)
    )
    count = taken = 0
    while count or taken < len(words):
        while count < _BLOCK and taken < len(words):
            query, index = queries[np.uint64(count)], order[np.uint64(taken)]
            query["index"], query["word"], query["cost"] = (
                index,
                _clamped(words[index], len(shares) - 1),
                0,
            )
            _admit(histories, query, _clamped(states[index], len(histories) - 2))
            count += 1
            taken += 1
        long = _find_ranges(ngrams, histories, guide, shares, queries, count)
        _narrow_ranges(ngrams, guide, queries, long)
        _search(ngrams, queries, count)
        count = _answer(ngrams, histories, queries, count, to_states, costs, found)


@kernel
def _walk(
    ngrams: Records,
    histories: Records,
    guide: U32,
    shares: U32,
    states: I64,
    words: I32,
    fronts: I64,
) -> F32:
    costs = np.empty(len(words), np.float32)
    for front in range(len(fronts) - 1):
        span = slice(fronts[front], fronts[front + 1])
        running = states[
            : span.stop - span.start
        ]  # a query's state is read before its answer is written
        _look_up(ngrams, histories, guide, shares, running, words[span], True, costs[span], running)
    return costs
