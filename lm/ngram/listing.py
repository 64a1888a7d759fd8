"""From n-grams listed in any order, as in an ARPA file, to a trie, and back.

Each order is sorted by a bucket sort on all cores. A missing history or a repeated n-gram is rare,
so it is mended in the list and the building starts again.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32, I32, I64, U64, offsets_of
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel, prefetch, step
from ...core.runtime.progress import track
from .building import Builder
from .trie import U32, Records, Trie

_PREFETCH_DISTANCE = 8
_BUCKET_BITS = 10


class Rows(NamedTuple):
    """Some n-grams of one order."""

    words: I32
    """A row for each."""
    costs: F32
    """NaN stands for whatever backing off gives."""
    backoffs: F32

    def take(self, chosen: Any) -> "Rows":
        """The rows that a slice, a mask or an array of indices picks."""
        return Rows(self.words[chosen], self.costs[chosen], self.backoffs[chosen])


def blank_rows(words: I32) -> Rows:
    """N-grams whose listing changes no probability."""
    return Rows(words, np.full(len(words), np.nan, np.float32), np.zeros(len(words), np.float32))


def joined(pieces: Sequence[Rows]) -> Rows:
    """The rows of all the pieces, in their order."""
    return Rows._make(map(np.concatenate, zip(*pieces, strict=True)))


def likeliest(rows: Rows, keys: I64) -> Rows:
    """Of the rows with each key, the one of least cost, in the order of the keys."""
    ranks = np.lexsort((rows.costs, keys))
    _, firsts = np.unique(keys[ranks], return_index=True)
    return rows.take(ranks[firsts])


def build_trie(
    orders: Sequence[Sequence[Rows]], jobs: int | None = None, *, interpolate: bool = False
) -> tuple[Builder, int]:
    """A linked trie, and how many repeated n-grams were dropped.

    `orders` has the pieces of each order. The unigrams are one piece, in the order of their ids.
    Where an n-gram's history is not listed, it is added in a way that changes no probability.
    `interpolate` is as in `Builder.link`.
    """
    listed = [list(pieces) for pieces in orders]
    repeats = 0
    while True:
        builder = _builder_with_unigrams(listed, jobs)
        for order, pieces in enumerate(track(listed[1:], "Indexing"), 2):
            histories = list(parallel_map(partial(_find_histories, builder.trie), pieces, jobs))
            if not all(found.all() for found in histories):
                listed[order - 2].append(_missing_histories(pieces, histories))
                break
            if not _sort_into_trie(builder, order, pieces, histories, jobs):
                rows = joined(pieces)
                keys = np.concatenate(histories).astype(np.int64) << 32 | rows.words[:, -1]
                distinct = likeliest(rows, keys)
                listed[order - 1] = [distinct]
                repeats += len(rows.costs) - len(distinct.costs)
                break
            builder.link(order, interpolate=interpolate)
        else:
            return builder, repeats


def list_ngrams(trie: Trie, order: int) -> Iterator[Rows]:
    """The n-grams of one order, in pieces."""
    spans = [piece.ngrams for piece in trie.pieces(order)] if order > 1 else [trie.level(1)]
    bounds = np.array(trie.bounds)
    for span in spans:
        words = _ngram_words(trie.ngrams, trie.histories, bounds, order, span.start, span.stop)
        if order < trie.order:
            backoffs = np.array(trie.histories["backoff"][span])
        else:
            backoffs = np.zeros(len(words), np.float32)
        yield Rows(words, np.array(trie.ngrams["cost"][span]), backoffs)


def _builder_with_unigrams(orders: Sequence[Sequence[Rows]], jobs: int | None) -> Builder:
    sizes = [sum(len(rows.costs) for rows in pieces) for pieces in orders]
    builder = Builder(sizes, jobs=jobs)
    unigrams = orders[0][0]
    builder.ngrams["cost"][builder.trie.level(1)] = unigrams.costs
    if len(orders) > 1:
        builder.histories["backoff"][builder.trie.level(1)] = unigrams.backoffs
    return builder


def _find_histories(trie: Trie, rows: Rows) -> U32:
    """The number of each row's history, or 0 if that is not listed."""
    order = rows.words.shape[1]
    found = rows.words[:, 0].astype(np.int64)
    for column in range(1, order - 1):
        _, found = trie.match(found, rows.words[:, column])
    is_whole_history = found >= trie.bounds[order - 2]
    return np.where(is_whole_history, found, 0).astype(np.uint32)


def _missing_histories(pieces: Sequence[Rows], histories: Sequence[U32]) -> Rows:
    missing = [rows.words[found == 0, :-1] for rows, found in zip(pieces, histories, strict=True)]
    return blank_rows(np.unique(np.concatenate(missing), axis=0))


def _sort_into_trie(
    builder: Builder, order: int, pieces: Sequence[Rows], histories: Sequence[U32], jobs: int | None
) -> bool:
    """Sort an order into the trie. Returns False if an n-gram is listed twice.

    Rows are scattered into a few hundred buckets by the high bits of their history. Each bucket is
    then sorted in the cache, on keys that hold the history's low bits, the word and the row.
    """
    below = builder.trie.level(order - 1)
    level = builder.trie.level(order)
    word_bits = builder.trie.bounds[1].bit_length()
    row_bits = (level.stop - level.start).bit_length()
    low_bits = max(below.stop.bit_length() - _BUCKET_BITS, _BUCKET_BITS)
    low_bits = min(low_bits, 64 - word_bits - row_bits)
    bucket_count = (below.stop >> low_bits) + 1

    def bucket_sizes(found: U32) -> I64:
        return np.bincount(found >> low_bits, minlength=bucket_count)

    # Each piece has its own stretch of each bucket, so that pieces can be scattered in parallel.
    sizes = np.zeros((bucket_count, max(len(pieces), 1)), np.int64)
    for index, counts in enumerate(parallel_map(bucket_sizes, histories, jobs)):
        sizes[:, index] = counts
    starts = level.start + offsets_of(sizes.ravel())
    has_backoffs = order < builder.trie.order
    fanouts = np.zeros(below.stop, np.uint32)

    def scatter(index: int) -> None:
        next_free = starts[index : -1 : len(pieces)].copy()
        tables = builder.ngrams, builder.histories
        _scatter(histories[index], *pieces[index], low_bits, next_free, *tables, has_backoffs)

    def sort_bucket(bucket: slice) -> bool:
        keys = _sort_keys(builder.ngrams[bucket], low_bits, word_bits, row_bits)
        keys.sort()
        if has_backoffs:
            backoffs = builder.histories["backoff"][bucket]
            backoffs[:] = backoffs[keys.view(np.int64) & ((1 << row_bits) - 1)]
        return _permute(keys, row_bits, builder.ngrams[bucket], fanouts)

    list(parallel_map(scatter, range(len(pieces)), jobs))
    bucket_starts = np.unique(starts[:: sizes.shape[1]]).tolist()
    buckets = [slice(start, end) for start, end in pairwise(bucket_starts)]
    are_distinct = list(parallel_map(sort_bucket, buckets, jobs))
    builder.set_fanouts(order, fanouts[below])
    return all(are_distinct)


@kernel(allocates=False)
def _scatter(
    parents: U32,
    words: I32,
    costs: F32,
    backoffs: F32,
    low_bits: int,
    next_free: I64,
    ngrams: Records,
    histories: Records,
    has_backoffs: bool,
) -> None:
    """Put each row at the next free place of its bucket, with its history in place of a state."""
    for row in range(len(parents)):
        bucket = parents[row] >> low_bits
        place = next_free[bucket]
        next_free[bucket] += 1
        ngram = ngrams[place]
        ngram["word"] = words[row, -1]
        ngram["cost"] = costs[row]
        ngram["state"] = parents[row]
        prefetch(ngrams, place + _PREFETCH_DISTANCE)
        if has_backoffs:
            histories[place]["backoff"] = backoffs[row]
            prefetch(histories, place + _PREFETCH_DISTANCE)


@kernel
def _sort_keys(bucket: Records, low_bits: int, word_bits: int, row_bits: int) -> U64:
    keys = np.empty(len(bucket), np.uint64)
    for row in range(len(bucket)):
        history = bucket[row]["state"] & ((1 << low_bits) - 1)
        keys[row] = (history << word_bits | bucket[row]["word"]) << row_bits | row
    return keys


@kernel
def _permute(keys: U64, row_bits: int, bucket: Records, fanouts: U32) -> bool:
    """Order the bucket by its sorted keys, and count fanouts. False if two n-grams are the same."""
    unsorted = bucket.copy()
    are_distinct = True
    for row in range(len(keys)):
        bucket[row] = unsorted[np.int64(keys[row]) & ((1 << row_bits) - 1)]
        fanouts[bucket[row]["state"]] += 1
        if row > 0 and (keys[row] ^ keys[row - 1]) >> np.uint64(row_bits) == 0:
            are_distinct = False
    return are_distinct


@step
def _parent_of(histories: Records, low: int, high: int, ngram: int) -> int:
    """The history of an n-gram, by binary search among those from `low` up to `high`."""
    while high - low > 1:
        middle = (low + high) // 2
        if histories[middle]["first"] <= ngram:
            low = middle
        else:
            high = middle
    return low


@kernel
def _ngram_words(
    ngrams: Records, histories: Records, bounds: I64, order: int, start: int, end: int
) -> I32:
    """The words of consecutive n-grams, last word first, by walking up the trie."""
    words = np.empty((end - start, order), np.int32)
    ancestors = np.arange(start, end)
    for column in range(order - 1, -1, -1):
        for row in range(end - start):
            words[row, column] = ngrams[ancestors[row]]["word"]
        if column and end > start:
            parent = _parent_of(histories, bounds[column - 1], bounds[column], ancestors[0])
            for row in range(end - start):
                while histories[parent + 1]["first"] <= ancestors[row]:
                    parent += 1
                ancestors[row] = parent
    return words
