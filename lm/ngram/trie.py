"""How a back-off model lies in memory and on disk, and how a batch of words is looked up in it.

N-grams are numbered order by order, sorted by history and then by word, so the successors of a
history are one range. A unigram's number is its word's id. The number 0, which `<eps>` leaves
free, is the empty history. A scorer's state is such a number.

A long range is not searched from its middle. It owns one entry of the `guide` table for every few
n-grams, which says where each equal share of the vocabulary begins in the range. A look-up thus
touches three places in memory: the history, the guide and the n-gram. A hash table with separate
states would touch two, but the guide costs only one byte for each n-gram, and the successors stay
in order. The look-ups of a batch take each step together, so that their cache misses overlap.

Whether a look-up hits or backs off cannot be predicted, so the kernels choose with bit masks and
not with branches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.arrays import F32, I32, I64, frozen
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.kernels import kernel, prefetch, step

NGRAM = np.dtype([("word", np.uint32), ("cost", np.float32), ("state", np.uint32)], align=True)
"""`state` is the longest suffix, or the n-gram itself, that has successors or a back-off cost."""
HISTORY = np.dtype(
    [("first", np.uint32), ("backoff", np.float32), ("shorter", np.uint32)], align=True
)
"""`first` is the first successor, and `shorter` the longest proper suffix that is listed."""
_QUERY = np.dtype(
    [
        ("index", np.uint32),  # its place in the caller's batch
        ("word", np.uint32),
        ("state", np.uint32),  # the history that is being tried
        ("low", np.uint32),  # the start of the range to search, or an entry of the guide
        ("size", np.uint32),  # the length of that range; after the search, 1 for a hit and else 0
        ("long", np.uint32),  # this column lists the slots of the queries with long ranges
        ("cost", np.float32),  # the back-off costs so far
    ],
    align=True,
)

Records = NDArray[Any]
U32 = NDArray[np.uint32]

GUIDE_STRIDE = 4
"""The guide has one entry for this many n-grams."""
SHORT_RANGE = 12
"""A range of up to this many successors is searched without the guide."""
_QUERIES_IN_FLIGHT = 64
_QUERIES_PER_GROUP = 8
_FEWEST_TO_GROUP = 2048
_PIECE_SIZE = 1 << 17


class Piece(NamedTuple):
    """One worker's share of an order: some consecutive histories and all their successors."""

    histories: slice
    ngrams: slice


@dataclass(frozen=True, eq=False)
class Trie:
    """The tables of a back-off model. They are read-only, and may be mapped from a file."""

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
        """The length of the longest n-grams."""
        return len(self.bounds) - 1

    def level(self, order: int) -> slice:
        """The numbers of the n-grams of one order."""
        return slice(self.bounds[order - 1], self.bounds[order])

    def advance(self, states: ArrayLike, words: ArrayLike) -> tuple[F32, I64]:
        """The cost of each word after its history, and the state after it."""
        return self._look_up(states, words, to_states=True)

    def match(self, states: ArrayLike, words: ArrayLike) -> tuple[F32, I64]:
        """The cost of each word after its history, and the longest listed n-gram that it ends."""
        return self._look_up(states, words, to_states=False)

    def advance_along(self, states: I64, words: I32, fronts: I64) -> F32:
        """`Scorer.advance_along` in one kernel, since Python between look-ups cools the cache."""
        sizes = np.diff(fronts)
        covers_words = fronts[0] == 0 and fronts[-1] == len(words)
        if not covers_words or (sizes < 0).any() or (sizes > len(states)).any():
            raise ValueError("the fronts do not fit the words and the states")
        return _score_sentences(*self._tables, states, frozen(words, np.int32), fronts)

    @property
    def _tables(self) -> tuple[Records, Records, U32, U32]:
        return self.ngrams, self.histories, self.guide, self.shares

    def _look_up(self, states: ArrayLike, words: ArrayLike, to_states: bool) -> tuple[F32, I64]:
        states = frozen(states, np.int64)
        words = frozen(words, np.int32)
        if len(states) != len(words):
            raise ValueError(f"{len(states)} states for {len(words)} words")
        costs = np.empty(len(words), np.float32)
        found = np.empty(len(words), np.int64)
        look_up(*self._tables, states, words, to_states, costs, found)
        return costs, found

    def pieces(self, order: int) -> Iterator[Piece]:
        """The n-grams of an order above 1, cut into pieces for workers."""
        first = self.histories["first"]
        start, stop = self.bounds[order - 2 : order]
        while start < stop:
            end = min(start + _PIECE_SIZE, stop)
            while end > start + 1 and first[end] - first[start] > 2 * _PIECE_SIZE:
                end = (start + end) // 2
            yield Piece(slice(start, end), slice(int(first[start]), int(first[end])))
            start = end

    def fanouts(self, histories: slice) -> U32:
        """How many successors each of these histories has."""
        return np.diff(self.histories["first"][histories.start : histories.stop + 1])

    def parents(self, histories: slice) -> I64:
        """For each successor of these histories, the number of its history."""
        return np.repeat(np.arange(histories.start, histories.stop), self.fanouts(histories))

    def content(self) -> Content:
        """What a file holds."""
        return {
            "bounds": self.bounds,
            "guide": self.guide,
            "shares": self.shares,
            "ngrams": self.ngrams.view(np.uint32),
            "histories": self.histories.view(np.uint32),
        }

    @classmethod
    def from_content(cls, content: Content, vocabulary_size: int) -> "Trie":
        """The reverse of `content`.

        It checks sizes only, so as not to read a mapped file. Look-ups clamp their indices, and
        all other work calls `check` first.
        """
        bounds = tuple(map(int, content["bounds"]))
        ngrams, histories, guide, shares = (
            frozen(content[name], np.uint32).reshape(-1)
            for name in ("ngrams", "histories", "guide", "shares")
        )
        trie = cls(bounds, ngrams.view(NGRAM), histories.view(HISTORY), guide, shares)
        bounds_fit = bounds[:2] == (0, vocabulary_size) and sorted(bounds) == list(bounds)
        if not bounds_fit or tuple(map(len, trie._tables)) != table_sizes(bounds):
            raise ValueError("the n-gram tables do not fit together")
        return trie

    def check(self) -> None:
        """Raise an InputError unless every index is in its range."""
        first = self.histories["first"]
        shorter = self.histories["shorter"]
        conditions = [
            self.ngrams["word"].max() < self.bounds[1],
            self.ngrams["state"].max() < len(self.histories) - 1,
            (first[:-1] <= first[1:]).all(),
        ]
        for order, (start, end) in enumerate(pairwise(self.bounds[:-1]), 1):
            conditions.append((first[start], first[end]) == self.bounds[order : order + 2])
            conditions.append(shorter[start:end].max(initial=0) < max(start, 1))
        if not all(conditions):
            raise InputError("the language model's file is damaged: an index is out of range")


class TableSizes(NamedTuple):
    """The lengths of a trie's four arrays."""

    ngrams: int
    histories: int
    guide: int
    shares: int


def table_sizes(bounds: tuple[int, ...]) -> TableSizes:
    """The lengths of the arrays of a trie with these `Trie.bounds`."""
    return TableSizes(
        ngrams=bounds[-1],
        histories=max(bounds[-2], 1) + 1,
        guide=bounds[-1] // GUIDE_STRIDE + 2,
        shares=bounds[1],
    )


@step
def guide_entries(low: Any, high: Any) -> tuple[int, int]:
    """The first entry of the guide that a long range owns, and into how many parts it is cut."""
    entry = (low + GUIDE_STRIDE - 1) // GUIDE_STRIDE
    return entry, high // GUIDE_STRIDE - entry - 1


@step
def _clamped(value: Any, limit: Any) -> Any:
    """An index that is safe whatever the file holds, and that numba need not test for its sign."""
    return np.int64(min(np.uint32(value), np.uint32(limit)))


@step
def _list_distinct(states: I64, words: I32, distinct: U32, originals: U32) -> int:
    """List the queries that differ from the one before, and return how many they are.

    The paths through a lattice's arc are adjacent, and many are alike to a short n-gram.
    """
    count = 0
    original = 0
    state = np.int64(0)
    word = np.int32(0)
    for index in range(len(words)):
        differs = int((states[index] != state) | (words[index] != word) | (index == 0))
        state = states[index]
        word = words[index]
        distinct[np.uint64(count)] = index
        count += differs
        original += differs * (index - original)
        originals[index] = original
    return count


@step
def _group_by_state(states: I64, last_state: int, chosen: U32, order: U32, starts: U32) -> None:
    """Fill `order` by a counting sort of the chosen queries on the high bits of their states.

    Neighbours then look at the same pages of the tables, and share address translations.
    """
    scale = ((len(starts) - 1) << 32) // (last_state + 1)
    for index in chosen:
        starts[np.uint32(_clamped(states[index], last_state) * scale >> 32) + 1] += 1
    for later in range(1, len(starts)):
        starts[later] += starts[later - 1]
    for index in chosen:
        group = np.uint32(_clamped(states[index], last_state) * scale >> 32)
        order[starts[group]] = index
        starts[group] += 1


@step
def _set_history(histories: Records, query: Any, state: Any) -> None:
    """Give a query the history to try next, and prefetch both ends of its range."""
    query["state"] = state
    prefetch(histories, state)
    prefetch(histories, state + 1)


@step
def _set_range(ngrams: Records, query: Any, low: Any, high: Any) -> None:
    """Give a query the n-grams to search, and prefetch them."""
    query["low"] = low
    query["size"] = max(high - low, 0)
    for quarter in range(4):
        prefetch(ngrams, low + (quarter * (high - low) >> 2))
    prefetch(ngrams, high - 1)


@step
def _find_ranges(
    ngrams: Records, histories: Records, guide: U32, shares: U32, queries: Records, count: int
) -> int:
    """Point each query at its history's successors, or at the guide if they are many.

    Returns the number of the latter queries, whose slots are listed in the column `long`.
    """
    long_count = 0
    for slot in range(count):
        query = queries[slot]
        low = _clamped(histories[query["state"]]["first"], len(ngrams))
        high = _clamped(histories[query["state"] + np.uint32(1)]["first"], len(ngrams))
        if high - low > SHORT_RANGE:
            entry, parts = guide_entries(low, high)
            query["low"] = entry + (np.int64(shares[query["word"]]) * parts >> 32)
            prefetch(guide, query["low"])
            prefetch(guide, query["low"] + 1)
            queries[np.uint64(long_count)]["long"] = slot
            long_count += 1
        else:
            _set_range(ngrams, query, low, high)
    return long_count


@step
def _narrow_long_ranges(ngrams: Records, guide: U32, queries: Records, long_count: int) -> None:
    """Point each query that waits at the guide at the part of its range that holds its word."""
    for index in range(long_count):
        query = queries[queries[index]["long"]]
        low = guide[query["low"]]
        high = guide[query["low"] + np.uint32(1)]
        _set_range(ngrams, query, _clamped(low, len(ngrams)), _clamped(high, len(ngrams)))


@step
def _halved(ngrams: Records, low: Any, size: Any, word: Any) -> tuple[Any, Any]:
    """One step of a binary search: the start and the size of the half that holds the word."""
    half = size >> 1
    middle_word = np.int64(ngrams[np.uint64(low + half)]["word"])
    upper_half_mask = (middle_word - word - 1) >> 63  # all ones if middle_word <= word
    return low + (half & upper_half_mask), size - half


@step
def _search(ngrams: Records, queries: Records, count: int) -> None:
    """Move each query to the last n-gram of its range whose word is no later than its own.

    A range of up to 16 always takes four steps, so that the loop's end is never mispredicted.
    """
    for slot in range(count):
        query = queries[slot]
        low = _clamped(query["low"], len(ngrams) - 1)
        size = np.int64(query["size"])
        word = np.int64(query["word"])
        while size > 16:
            low, size = _halved(ngrams, low, size, word)
        for _ in range(4):
            low, size = _halved(ngrams, low, size, word)
        is_same_word = ngrams[np.uint64(low)]["word"] == word
        query["low"] = low
        query["size"] = size & is_same_word


@step
def _answer_or_back_off(
    ngrams: Records,
    histories: Records,
    queries: Records,
    count: int,
    to_states: bool,
    costs: F32,
    found: I64,
) -> int:
    """Write down each query's answer, and return how many must try a shorter history.

    A query that missed gets the unigram's answer, which a later hit overwrites. Those that go on
    are moved to the first slots.
    """
    waiting = 0
    for slot in range(count):
        query = queries[slot]
        index = query["index"]
        word = query["word"]
        state = query["state"]
        missed = 1 - np.int64(query["size"])
        missed_mask = -missed
        shorter = _clamped(histories[state]["shorter"], max(np.int64(state) - 1, 0))
        backoff_cost = query["cost"] + np.float32(missed) * histories[state]["backoff"]

        # This is `word if missed else query["low"]`, since a unigram's number is its word.
        ngram = np.uint32(query["low"] ^ ((query["low"] ^ word) & missed_mask))
        costs[index] = backoff_cost + ngrams[ngram]["cost"]
        found[index] = ngrams[ngram]["state"] if to_states else ngram

        query = queries[np.uint64(waiting)]
        query["index"] = index
        query["word"] = word
        query["cost"] = backoff_cost
        _set_history(histories, query, shorter & missed_mask)
        waiting += missed & (shorter > 0)
    return waiting


@kernel
def look_up(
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
    """Fill `costs` and `found`. Each round fills the free slots and tries one history in each."""
    last_state = len(histories) - 2
    queries = np.empty(_QUERIES_IN_FLIGHT, _QUERY)
    order = np.empty(len(words), np.uint32)
    originals = np.empty(len(words), np.uint32)
    total = _list_distinct(states, words, order, originals)
    if total >= _FEWEST_TO_GROUP:
        distinct = order[:total]
        order = np.empty(total, np.uint32)
        group_starts = np.zeros(total // _QUERIES_PER_GROUP + 2, np.uint32)
        _group_by_state(states, last_state, distinct, order, group_starts)
    count = 0
    taken = 0
    while count or taken < total:
        while count < _QUERIES_IN_FLIGHT and taken < total:
            query = queries[np.uint64(count)]
            index = order[np.uint64(taken)]
            query["index"] = index
            query["word"] = _clamped(words[index], len(shares) - 1)
            query["cost"] = 0
            _set_history(histories, query, _clamped(states[index], last_state))
            count += 1
            taken += 1
        long_count = _find_ranges(ngrams, histories, guide, shares, queries, count)
        _narrow_long_ranges(ngrams, guide, queries, long_count)
        _search(ngrams, queries, count)
        count = _answer_or_back_off(ngrams, histories, queries, count, to_states, costs, found)
    for index in range(len(words)):
        costs[index] = costs[originals[index]]
        found[index] = found[originals[index]]


@kernel
def _score_sentences(
    ngrams: Records,
    histories: Records,
    guide: U32,
    shares: U32,
    states: I64,
    words: I32,
    fronts: I64,
) -> F32:
    """The costs of every first word, then of every second word, and so on."""
    costs = np.empty(len(words), np.float32)
    for front in range(len(fronts) - 1):
        span = slice(fronts[front], fronts[front + 1])
        # States are advanced in place: a query's state is read before its answer is written.
        running = states[: span.stop - span.start]
        look_up(ngrams, histories, guide, shares, running, words[span], True, costs[span], running)
    return costs
