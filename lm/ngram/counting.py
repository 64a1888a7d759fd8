"""Counting n-grams, in time linear in the text for each order and with four bytes of work space for each word.

The text's positions are kept sorted by the n-gram that starts there. To reach the next order, each run of equal
n-grams is sorted by the word that follows. Runs are independent, so they go to the workers in pieces that fit the
processor's cache, and the n-grams come out in the order in which a trie stores them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, I64, U64
from ...core.errors import InputError
from ...core.runtime.cluster import distributed_map
from ...core.runtime.kernels import kernel, prefetch
from ...core.runtime.progress import track
from ...core.vocabulary import BOS
from ..text.text import Text
from ..text.workspace import Workspace

U32 = NDArray[np.uint32]
_PIECE = 1 << 17
_AHEAD = 24


class Counts(NamedTuple):
    """The n-grams of one order, sorted by their history and then by their last word."""

    fanouts: U32
    """For each n-gram of the order below, how many of these extend it."""
    words: U32
    counts: U32


def count_ngrams(
    text: Text, places: Iterable[int], workspace: Workspace, jobs: int | None = None
) -> list[Counts]:
    """Words, and then n-grams that grow by the word at each of `places` after their first: (1, 2) for trigrams.

    An n-gram is not counted if `<s>` is at one of those places.
    """
    size = len(text.vocabulary)
    counts = text.counts()
    levels = [
        Counts(
            np.array([size], np.uint32), np.arange(size, dtype=np.uint32), counts.astype(np.uint32)
        )
    ]
    positions = positions_by_word(text, counts, workspace)
    for place in places:
        levels.append(_extend(text, place, positions, levels[-1].counts, workspace, jobs))
    return levels


def positions_by_word(text: Text, counts: I64, workspace: Workspace) -> U32:
    """Every position of the text, sorted by the word there."""
    if len(text.words) >= 1 << 32:
        raise InputError(
            "the text has more than 4 billion words; train on parts of it, and mix the models"
        )
    positions = workspace.zeros(len(text.words), np.uint32)
    _sort_by_word(text.words, np.cumsum(counts) - counts, positions)
    return positions


def _extend(
    text: Text, place: int, positions: U32, runs: U32, workspace: Workspace, jobs: int | None
) -> Counts:
    """Count the next order, and sort `positions` by it."""
    position_bits, word_bits = len(text.words).bit_length(), len(text.vocabulary).bit_length()
    fanouts = workspace.zeros(len(runs), np.uint32)

    def count(piece: tuple[U32, U32]) -> tuple[U32, U32, U32, U32]:
        keys = _keys(text.words, place, *piece, position_bits, word_bits)
        keys.sort()
        own_fanouts = np.zeros(len(piece[1]), np.uint32)
        return own_fanouts, *_tally(keys, position_bits, word_bits, own_fanouts)

    most = int(runs.sum(dtype=np.int64))
    words, counts = workspace.zeros(most, np.uint32), workspace.zeros(most, np.uint32)
    ngrams = filled = 0
    pieces = list(_pieces(runs, min(_PIECE, 1 << (64 - position_bits - word_bits))))
    counted = track(
        distributed_map(count, ((positions[span], runs[own]) for own, span in pieces), jobs),
        "Counting",
        len(pieces),
    )
    for (own_fanouts, ordered, new_words, new_counts), (histories, _) in zip(
        counted, pieces, strict=True
    ):
        fanouts[histories] = own_fanouts
        positions[filled : filled + len(ordered)] = (
            ordered  # never beyond what the workers have read
        )
        words[ngrams : ngrams + len(new_words)] = new_words
        counts[ngrams : ngrams + len(new_words)] = new_counts
        filled += len(ordered)
        ngrams += len(new_words)
    return Counts(fanouts, words[:ngrams], counts[:ngrams])


def _pieces(runs: U32, most_runs: int) -> Iterator[tuple[slice, slice]]:
    """Slices of whole runs, each with the slice of the positions that they cover."""
    first = start = 0
    while first < len(runs):
        ends = np.cumsum(runs[first : first + most_runs], dtype=np.int64)
        taken = max(1, int(np.searchsorted(ends, _PIECE)))
        end = start + int(ends[taken - 1])
        yield slice(first, first + taken), slice(start, end)
        first, start = first + taken, end


@kernel(allocates=False)
def _sort_by_word(words: I32, free: NDArray[np.int64], positions: U32) -> None:
    for position in range(len(words)):
        positions[free[words[position]]] = position
        free[words[position]] += 1


@kernel
def _keys(
    words: I32, place: int, positions: U32, runs: U32, position_bits: int, word_bits: int
) -> U64:
    """Run, next word and position in one integer, so that a plain sort orders them."""
    keys = np.empty(len(positions), np.uint64)
    index = filled = 0
    for run in range(len(runs)):
        for _ in range(runs[run]):
            prefetch(words, positions[min(index + _AHEAD, len(positions) - 1)] + place)
            position = np.int64(positions[index])
            index += 1
            if position + place < len(words) and words[position + place] != BOS:
                keys[filled] = (
                    run << word_bits | words[position + place]
                ) << position_bits | position
                filled += 1
    return keys[:filled]


@kernel
def _tally(keys: U64, position_bits: int, word_bits: int, fanouts: U32) -> tuple[U32, U32, U32]:
    """From sorted keys: the positions, and each distinct n-gram's last word and count."""
    positions = np.empty(len(keys), np.uint32)
    words, counts = np.empty(len(keys), np.uint32), np.zeros(len(keys), np.uint32)
    last, previous = -1, -1
    for index in range(len(keys)):
        ngram = np.int64(keys[index] >> np.uint64(position_bits))
        is_new = int(ngram != previous)
        last += is_new
        fanouts[ngram >> word_bits] += is_new
        positions[index] = np.int64(keys[index]) & ((1 << position_bits) - 1)
        words[last] = ngram & ((1 << word_bits) - 1)
        counts[last] += 1
        previous = int(ngram)
    return positions, words[: last + 1], counts[: last + 1]
