"""From n-grams listed in any order, as in an ARPA file, to a trie, and back."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, I64, U64, offsets_of
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel, prefetch
from ...core.runtime.progress import track
from .building import Builder
from .trie import U32, Records, Trie

_AHEAD = 8
_BUCKET_BITS = 10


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
            parents = list(parallel_map(partial(_histories, builder.trie), pieces, jobs))
            if not all(found.all() for found in parents):
                orphans = [
                    rows.words[found == 0, :-1] for rows, found in zip(pieces, parents, strict=True)
                ]
                listed[order - 2].append(blank_rows(np.unique(np.concatenate(orphans), axis=0)))
                break
            if not _place(builder, order, pieces, parents, jobs):
                rows = joined(pieces)
                distinct = likeliest(
                    rows, np.concatenate(parents).astype(np.int64) << 32 | rows.words[:, -1]
                )
                listed[order - 1] = [distinct]
                repeats += len(rows.costs) - len(distinct.costs)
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
        words = _spell_out(
            trie.ngrams, trie.histories, np.array(trie.bounds), order, piece.start, piece.stop
        )
        backoffs = (
            trie.histories["backoff"][piece]
            if order < trie.order
            else np.zeros(len(words), np.float32)
        )
        yield Rows(words, np.array(trie.ngrams["cost"][piece]), np.array(backoffs))


def _histories(trie: Trie, rows: Rows) -> U32:
    """The number of each row's history, or 0 if that is not listed."""
    words = rows.words
    found = words[:, 0].astype(np.int64)
    for column in range(1, words.shape[1] - 1):
        found = trie.match(found, words[:, column])[1]
    return np.where(found >= trie.bounds[words.shape[1] - 2], found, 0).astype(np.uint32)


def _place(
    builder: Builder, order: int, pieces: Sequence[Rows], parents: Sequence[U32], jobs: int | None
) -> bool:
    """Sort an order into the trie. False if an n-gram is listed twice.

    Rows are dealt into a few hundred buckets by their history, and each bucket is then sorted in the cache.
    """
    below, level = builder.trie.level(order - 1), builder.trie.level(order)
    word_bits, row_bits = (
        builder.trie.bounds[1].bit_length(),
        (level.stop - level.start).bit_length(),
    )
    shift = min(
        max(below.stop.bit_length() - _BUCKET_BITS, _BUCKET_BITS), 64 - word_bits - row_bits
    )
    buckets = (below.stop >> shift) + 1
    sizes = np.zeros((buckets, max(len(pieces), 1)), np.int64)
    for index, counts in enumerate(
        parallel_map(lambda found: np.bincount(found >> shift, None, buckets), parents, jobs)
    ):
        sizes[:, index] = counts
    starts = level.start + offsets_of(sizes.ravel())
    ngrams, backoffs = builder.ngrams, builder.histories["backoff"]
    are_histories, fanouts = order < builder.trie.order, np.zeros(below.stop, np.uint32)

    def deal(index: int) -> None:
        free = starts[index : -1 : len(pieces)].copy()
        _deal(parents[index], *pieces[index], shift, free, ngrams, builder.histories, are_histories)

    def sort(span: slice) -> bool:
        keys = _keys(ngrams[span], shift, word_bits, row_bits)
        keys.sort()
        if are_histories:
            backoffs[span] = backoffs[span][keys.view(np.int64) & ((1 << row_bits) - 1)]
        return _arrange(keys, row_bits, ngrams[span], fanouts)

    list(parallel_map(deal, range(len(pieces)), jobs))
    spans = [slice(*ends) for ends in pairwise(np.unique(starts[:: sizes.shape[1]]).tolist())]
    distinct = sum(parallel_map(sort, spans, jobs)) == len(spans)
    builder.branch(order, fanouts[below])
    return distinct


def likeliest(rows: Rows, keys: I64) -> Rows:
    """Of the rows with each key, the one of least cost, in the order of the keys."""
    ranks = np.lexsort((rows.costs, keys))
    chosen = ranks[np.unique(keys[ranks], return_index=True)[1]]
    return Rows._make(column[chosen] for column in rows)


def joined(pieces: Sequence[Rows]) -> Rows:
    return Rows._make(map(np.concatenate, zip(*pieces, strict=True)))


@kernel(allocates=False)
def _deal(
    parents: U32,
    words: I32,
    costs: F32,
    backoffs: F32,
    shift: int,
    free: I64,
    ngrams: Records,
    histories: Records,
    are_histories: bool,
) -> None:
    """Put each row at the next free place of its bucket, with its history in place of a state."""
    for row in range(len(parents)):
        place = free[parents[row] >> shift]
        free[parents[row] >> shift] += 1
        ngram = ngrams[place]
        ngram["word"], ngram["cost"], ngram["state"] = words[row, -1], costs[row], parents[row]
        prefetch(ngrams, place + _AHEAD)
        if are_histories:
            histories[place]["backoff"] = backoffs[row]
            prefetch(histories, place + _AHEAD)


@kernel
def _keys(bucket: Records, shift: int, word_bits: int, row_bits: int) -> U64:
    keys = np.empty(len(bucket), np.uint64)
    for row in range(len(bucket)):
        history = bucket[row]["state"] & ((1 << shift) - 1)
        keys[row] = (history << word_bits | bucket[row]["word"]) << row_bits | row
    return keys


@kernel
def _arrange(keys: U64, row_bits: int, bucket: Records, fanouts: U32) -> bool:
    """Order the bucket as its sorted keys say, and count each history's successors. False if two are the same."""
    dealt, distinct = bucket.copy(), True
    for row in range(len(keys)):
        bucket[row] = dealt[np.int64(keys[row]) & ((1 << row_bits) - 1)]
        fanouts[bucket[row]["state"]] += 1
        distinct &= row == 0 or (keys[row] ^ keys[row - 1]) >> np.uint64(row_bits) != 0
    return distinct


@kernel
def _spell_out(
    ngrams: Records, histories: Records, bounds: I64, order: int, start: int, end: int
) -> I32:
    words = np.empty((end - start, order), np.int32)
    ancestors = np.arange(start, end)
    for column in range(order - 1, -1, -1):
        for row in range(end - start):
            words[row, column] = ngrams[ancestors[row]]["word"]
        if column and end > start:
            parent, high = bounds[column - 1], bounds[column]
            while high - parent > 1:
                middle = (parent + high) // 2
                parent, high = (
                    (middle, high)
                    if histories[middle]["first"] <= ancestors[0]
                    else (parent, middle)
                )
            for row in range(end - start):
                while histories[parent + 1]["first"] <= ancestors[row]:
                    parent += 1
                ancestors[row] = parent
    return words
