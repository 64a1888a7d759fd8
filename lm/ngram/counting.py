"""Counting n-grams, in time linear in the text for each order, with four bytes for each word.

The text's positions are kept sorted by the n-gram that starts there. To reach the next order, each
run of equal n-grams is sorted by the word that follows. Runs are independent, so they go to the
workers in pieces that fit the processor's cache, and the n-grams come out in a trie's order.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, I64, U64
from ...core.errors import InputError
from ...core.runtime.cluster import distributed_map
from ...core.runtime.kernels import kernel, prefetch
from ...core.runtime.progress import track
from ...core.vocabulary import BOS
from ..text.text import Text
from ..text.workspace import Workspace
from .trie import U32

_PIECE_SIZE = 1 << 17
_PREFETCH_DISTANCE = 24


class Counts(NamedTuple):
    """The n-grams of one order, sorted by their history and then by their last word."""

    fanouts: U32
    """For each n-gram of the order below, how many of these extend it."""
    words: U32
    counts: U32


class _Piece(NamedTuple):
    """Some whole runs, and the sorted positions that they cover."""

    runs: slice
    positions: slice


def count_ngrams(
    text: Text, places: Iterable[int], workspace: Workspace, jobs: int | None = None
) -> list[Counts]:
    """Count words, and then n-grams that grow by the word at each of `places` after their first.

    The places are (1, 2) for trigrams, and (3,) for pairs at a distance of 3. An n-gram is not
    counted if `<s>` is at one of those places.
    """
    size = len(text.vocabulary)
    word_counts = text.counts()
    unigrams = Counts(
        fanouts=np.array([size], np.uint32),
        words=np.arange(size, dtype=np.uint32),
        counts=word_counts.astype(np.uint32),
    )
    levels = [unigrams]
    positions = positions_by_word(text, word_counts, workspace)
    for place in places:
        levels.append(_count_next_order(text, place, positions, levels[-1].counts, workspace, jobs))
    return levels


def positions_by_word(text: Text, counts: I64, workspace: Workspace) -> U32:
    """Every position of the text, sorted by the word there. `counts` are the text's own."""
    if len(text.words) >= 1 << 32:
        raise InputError(
            "the text has more than 4 billion words; train on parts of it, and mix the models"
        )
    positions = workspace.zeros(len(text.words), np.uint32)
    _sort_by_word(text.words, np.cumsum(counts) - counts, positions)
    return positions


def _count_next_order(
    text: Text, place: int, positions: U32, runs: U32, workspace: Workspace, jobs: int | None
) -> Counts:
    """Count the next order, and sort `positions` by it. `runs` are the counts of the last one."""
    position_bits = len(text.words).bit_length()
    word_bits = len(text.vocabulary).bit_length()
    run_bits = 64 - position_bits - word_bits

    def count(work: tuple[U32, U32]) -> tuple[U32, Counts]:
        own_positions, own_runs = work
        keys = _sort_keys(text.words, place, own_positions, own_runs, position_bits, word_bits)
        keys.sort()
        own_fanouts = np.zeros(len(own_runs), np.uint32)
        ordered, own_words, own_counts = _count_keys(keys, position_bits, word_bits, own_fanouts)
        return ordered, Counts(own_fanouts, own_words, own_counts)

    fanouts = workspace.zeros(len(runs), np.uint32)
    most_ngrams = int(runs.sum(dtype=np.int64))
    words = workspace.zeros(most_ngrams, np.uint32)
    counts = workspace.zeros(most_ngrams, np.uint32)

    pieces = list(_pieces(runs, min(_PIECE_SIZE, 1 << run_bits)))
    work = ((positions[piece.positions], runs[piece.runs]) for piece in pieces)
    results = track(distributed_map(count, work, jobs), "Counting", len(pieces))
    ngrams = 0
    filled = 0
    for (ordered, found), piece in zip(results, pieces, strict=True):
        # A piece never gains positions, so this overwrites none that a worker has yet to read.
        positions[filled : filled + len(ordered)] = ordered
        filled += len(ordered)
        fanouts[piece.runs] = found.fanouts
        words[ngrams : ngrams + len(found.words)] = found.words
        counts[ngrams : ngrams + len(found.words)] = found.counts
        ngrams += len(found.words)
    return Counts(fanouts, words[:ngrams], counts[:ngrams])


def _pieces(runs: U32, most_runs: int) -> Iterator[_Piece]:
    first_run = 0
    first_position = 0
    while first_run < len(runs):
        ends = np.cumsum(runs[first_run : first_run + most_runs], dtype=np.int64)
        taken = max(1, int(np.searchsorted(ends, _PIECE_SIZE)))
        end_position = first_position + int(ends[taken - 1])
        yield _Piece(slice(first_run, first_run + taken), slice(first_position, end_position))
        first_run += taken
        first_position = end_position


@kernel(allocates=False)
def _sort_by_word(words: I32, next_free: I64, positions: U32) -> None:
    for position in range(len(words)):
        positions[next_free[words[position]]] = position
        next_free[words[position]] += 1


@kernel
def _sort_keys(
    words: I32, place: int, positions: U32, runs: U32, position_bits: int, word_bits: int
) -> U64:
    """Run, next word and position in one integer, so that a plain sort orders them."""
    keys = np.empty(len(positions), np.uint64)
    index = 0
    filled = 0
    for run in range(len(runs)):
        for _ in range(runs[run]):
            prefetch(words, positions[min(index + _PREFETCH_DISTANCE, len(positions) - 1)] + place)
            position = np.int64(positions[index])
            index += 1
            if position + place < len(words) and words[position + place] != BOS:
                ngram = run << word_bits | words[position + place]
                keys[filled] = ngram << position_bits | position
                filled += 1
    return keys[:filled]


@kernel
def _count_keys(
    keys: U64, position_bits: int, word_bits: int, fanouts: U32
) -> tuple[U32, U32, U32]:
    """From sorted keys: the positions, and each distinct n-gram's last word and count."""
    positions = np.empty(len(keys), np.uint32)
    words = np.empty(len(keys), np.uint32)
    counts = np.zeros(len(keys), np.uint32)
    last = -1
    previous = -1
    for index in range(len(keys)):
        ngram = np.int64(keys[index] >> np.uint64(position_bits))
        new_ngrams = int(ngram != previous)  # a branch here would often be mispredicted
        last += new_ngrams
        fanouts[ngram >> word_bits] += new_ngrams
        positions[index] = np.int64(keys[index]) & ((1 << position_bits) - 1)
        words[last] = ngram & ((1 << word_bits) - 1)
        counts[last] += 1
        previous = int(ngram)
    return positions, words[: last + 1], counts[: last + 1]
