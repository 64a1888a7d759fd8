"""From n-grams listed in any order, as in an ARPA file, to a trie, and back."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import F32, I32, I64
from ..core.jobs import parallel_map
from ..core.kernels import kernel, prefetch
from ..core.progress import track
from .building import Builder
from .trie import U32, Records, Trie

_AHEAD = 16


class Rows(NamedTuple):
    """Some n-grams of one order."""

    words: I32
    """A row for each."""
    costs: F32
    """NaN stands for whatever backing off gives."""
    backoffs: F32


def build_trie(orders: Sequence[Sequence[Rows]], jobs: int | None = None) -> tuple[Builder, int]:
    """A linked trie, and how many repeated n-grams were dropped. The unigrams are one `Rows`, in the order of ids.

    Where an n-gram's history is not listed, it is added in a way that changes no probability.
    """
    listed, repeats = [list(pieces) for pieces in orders], 0
    while True:
        builder = Builder([sum(len(rows.costs) for rows in pieces) for pieces in listed], jobs=jobs)
        builder.ngrams["cost"][builder.trie.level(1)] = listed[0][0].costs
        if len(listed) > 1:
            builder.histories["backoff"][builder.trie.level(1)] = listed[0][0].backoffs
        for order, pieces in enumerate(track(listed[1:], "Indexing"), 2):
            parents = list(parallel_map(lambda rows: _histories(builder.trie, rows.words), pieces, jobs))  # noqa: B023
            if not all(found.all() for found in parents):
                orphans = [rows.words[found == 0, :-1] for rows, found in zip(pieces, parents, strict=True)]
                listed[order - 2].append(blank_rows(np.unique(np.concatenate(orphans), axis=0)))
                break
            if not _place(builder, order, pieces, parents):
                listed[order - 1], dropped = _distinct(pieces, parents)
                repeats += dropped
                break
            builder.link(order)
        else:
            return builder, repeats


def blank_rows(words: I32) -> Rows:
    return Rows(words, np.full(len(words), np.nan, np.float32), np.zeros(len(words), np.float32))


def list_ngrams(trie: Trie, order: int) -> Iterator[Rows]:
    """The n-grams of one order, in pieces."""
    pieces = trie.pieces(order) if order > 1 else [(slice(0), trie.level(1))]
    for _, piece in pieces:
        words = _spell_out(trie.ngrams, trie.histories, np.array(trie.bounds), order, piece.start, piece.stop)
        backoffs = trie.histories["backoff"][piece] if order < trie.order else np.zeros(len(words), np.float32)
        yield Rows(words, np.array(trie.ngrams["cost"][piece]), np.array(backoffs))


def _histories(trie: Trie, words: I32) -> U32:
    """The number of each row's history, or 0 if that is not listed."""
    found = words[:, 0].astype(np.int64)
    for column in range(1, words.shape[1] - 1):
        found = trie.match(found, words[:, column])[1]
    return np.where(found >= trie.bounds[words.shape[1] - 2], found, 0).astype(np.uint32)


def _place(builder: Builder, order: int, pieces: Sequence[Rows], parents: Sequence[U32]) -> bool:
    """Sort an order into the trie, by counting. False if an n-gram is listed twice."""
    below = builder.trie.level(order - 1)
    free = np.zeros(below.stop, np.uint32)
    for found in parents:
        _count(found, free)
    builder.branch(order, free[below])
    free[below] = builder.histories["first"][below]
    for rows, found in zip(pieces, parents, strict=True):
        _scatter(found, *rows, free, builder.ngrams, builder.histories, order < builder.trie.order)
    if _ascending(builder.trie.ngrams, builder.trie.histories, below.start, below.stop):
        return True

    def sort(histories: slice, successors: slice) -> None:
        ranks = np.argsort(builder.trie.parents(histories) << 32 | builder.ngrams["word"][successors])
        builder.ngrams[successors] = builder.ngrams[successors].take(ranks)
        if order < builder.trie.order:
            builder.histories["backoff"][successors] = builder.histories["backoff"][successors][ranks]

    builder.for_each_piece(order, sort)
    return _ascending(builder.trie.ngrams, builder.trie.histories, below.start, below.stop)


def _distinct(pieces: Sequence[Rows], parents: Sequence[U32]) -> tuple[list[Rows], int]:
    """The first listing of each n-gram, and how many others there were."""
    words, costs, backoffs = map(np.concatenate, zip(*pieces, strict=True))
    firsts = np.unique(np.concatenate(parents).astype(np.int64) << 32 | words[:, -1], return_index=True)[1]
    return [Rows(words[firsts], costs[firsts], backoffs[firsts])], len(costs) - len(firsts)


@kernel(allocates=False)
def _count(parents: U32, fanouts: U32) -> None:
    for row in range(len(parents)):
        prefetch(fanouts, parents[min(row + 2 * _AHEAD, len(parents) - 1)])
        fanouts[parents[row]] += 1


@kernel(allocates=False)
def _scatter(
    parents: U32,
    words: I32,
    costs: F32,
    backoffs: F32,
    free: U32,
    ngrams: Records,
    histories: Records,
    are_histories: bool,
) -> None:
    last = len(parents) - 1
    for row in range(len(parents)):
        prefetch(free, parents[min(row + 2 * _AHEAD, last)])
        soon = free[parents[min(row + _AHEAD, last)]]
        prefetch(ngrams, soon)
        place = free[parents[row]]
        free[parents[row]] += 1
        ngrams[place]["word"], ngrams[place]["cost"] = words[row, -1], costs[row]
        if are_histories:
            prefetch(histories, soon)
            histories[place]["backoff"] = backoffs[row]


@kernel(allocates=False)
def _ascending(ngrams: Records, histories: Records, start: int, end: int) -> bool:
    """Whether words rise within each history's range: they may fall only where a range begins."""
    low, high = np.int64(histories[start]["first"]), np.int64(histories[end]["first"])
    falls = 0
    for ngram in range(low + 1, high):
        falls += ngrams[ngram]["word"] <= ngrams[ngram - 1]["word"]
    for history in range(start, end):
        first = np.int64(histories[history]["first"])
        if low < first < histories[history + 1]["first"]:
            falls -= ngrams[first]["word"] <= ngrams[first - 1]["word"]
    return falls == 0


@kernel
def _spell_out(ngrams: Records, histories: Records, bounds: I64, order: int, start: int, end: int) -> I32:
    words = np.empty((end - start, order), np.int32)
    ancestors = np.arange(start, end)
    for column in range(order - 1, -1, -1):
        for row in range(end - start):
            words[row, column] = ngrams[ancestors[row]]["word"]
        if column and end > start:
            parent, high = bounds[column - 1], bounds[column]
            while high - parent > 1:
                middle = (parent + high) // 2
                parent, high = (middle, high) if histories[middle]["first"] <= ancestors[0] else (parent, middle)
            for row in range(end - start):
                while histories[parent + 1]["first"] <= ancestors[row]:
                    parent += 1
                ancestors[row] = parent
    return words
