"""Exchange clustering (Kneser and Ney, 1993): each word in turn moves to the class that suits a class bigram best.

With f(x) = x log x, the log likelihood is the sum of f over the counts of class pairs, less f of each class's count
as first and as second of a pair. A word's gain in every class is first estimated with a rough logarithm that runs on
vector instructions. The best few are then worked out exactly, so that no move lowers the likelihood.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from ...core.runtime.progress import track
from ...core.vocabulary import MARKERS
from ..ngram.count_tables import PairTable
from ..text.text import TextSource, VocabularySource, as_text
from ..text.workspace import Workspace
from .word_classes import WordClasses

_FIXED = len(MARKERS)
_MOST_CLASSES = 10_000
_RIVALS, _WORDS_AT_ONCE = 3, 2048
_SHORT_OF_HALF = np.float32(0.42)
_SETTLED = 0.005  # the share of words that may still move in the last pass


class _Neighbours(NamedTuple):
    """Side 0 lists the words after each word, and side 1 those before it."""

    offsets: I64
    words: I32
    counts: I32


class _Tallies(NamedTuple):
    classes: I32
    pairs: F64
    """[side, a neighbour's class, the word's class]."""
    rough: F32
    """The same, for vector instructions."""
    totals: F64
    """[side, class]."""


def cluster_words(
    text: TextSource,
    count: int,
    vocabulary: VocabularySource = None,
    *,
    passes: int = 12,
    seed: int = 0,
    jobs: int | None = None,
) -> WordClasses:
    """Put the words in `count` classes. Different seeds give different classes that are about as good."""
    if not 1 <= count <= _MOST_CLASSES:
        raise InputError(f"the number of classes must be from 1 to {_MOST_CLASSES:,}, not {count}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    text = as_text(text, vocabulary)
    neighbours = _both_sides(PairTable.count(text, 1, 0, Workspace(), jobs))
    order = (np.argsort(-text.counts()[_FIXED:], kind="stable") + _FIXED).astype(np.int32)
    count = min(count, len(order))
    classes = np.arange(len(text.vocabulary), dtype=np.int32)
    classes[order] = _FIXED + np.random.default_rng(seed).integers(max(count, 1), size=len(order))
    classes[order[:count]] = _FIXED + np.arange(count)
    tallies = _tallied(neighbours, classes, _FIXED + count)
    for _ in track(range(passes), f"Finding {count:,} classes"):
        pieces = (
            order[start : start + _WORDS_AT_ONCE] for start in range(0, len(order), _WORDS_AT_ONCE)
        )
        if sum(_exchange(neighbours, tallies, piece) for piece in pieces) <= _SETTLED * len(order):
            break
    return WordClasses({text.vocabulary[id]: str(classes[id] - _FIXED) for id in order.tolist()})


def _both_sides(pairs: PairTable) -> _Neighbours:
    turned = pairs.transposed()
    offsets = np.stack([pairs.offsets, turned.offsets + len(pairs.counts)])
    return _Neighbours(
        offsets,
        np.append(pairs.successors, turned.successors),
        np.append(pairs.counts, turned.counts),
    )


def _tallied(neighbours: _Neighbours, classes: I32, size: int) -> _Tallies:
    after = slice(0, neighbours.offsets[0, -1])
    cells = (
        np.repeat(classes, np.diff(neighbours.offsets[0])) * size + classes[neighbours.words[after]]
    )
    by_first = np.bincount(cells, neighbours.counts[after], size * size).reshape(size, size)
    pairs = np.ascontiguousarray([by_first.T, by_first], np.float64)
    return _Tallies(classes, pairs, pairs.astype(np.float32), pairs.sum(axis=1))


class _Word(NamedTuple):
    """The neighbours of the word that is being moved, by side and class."""

    counts: F64
    listed: I32
    lengths: I32
    sums: F64
    """Its count on each side, and then how often it follows itself."""


@kernel
def _exchange(neighbours: _Neighbours, tallies: _Tallies, words: I32) -> int:
    """Returns how many of the words moved."""
    size, moved = tallies.totals.shape[1], 0
    gains = np.empty(size, np.float32)
    word = _Word(
        np.zeros((2, size)), np.empty((2, size), np.int32), np.zeros(2, np.int32), np.zeros(3)
    )
    for id in words:
        _gather(neighbours, tallies.classes, id, word)
        best = own = int(tallies.classes[id])
        _shift(tallies, word, own, -1.0)
        _estimate(tallies, word, gains)
        best_gain, gains[own] = _gain(tallies, word, own) + 1e-6, -np.inf
        for _ in range(min(_RIVALS, size - _FIXED - 1)):
            rival = _FIXED + int(gains[_FIXED:].argmax())
            gain, gains[rival] = _gain(tallies, word, rival), -np.inf
            if gain > best_gain:
                best, best_gain = rival, gain
        _shift(tallies, word, best, 1.0)
        tallies.classes[id] = best
        moved += best != own
    return moved


@step
def _gather(neighbours: _Neighbours, classes: I32, id: int, word: _Word) -> None:
    for side in range(2):
        for other in word.listed[side, : word.lengths[side]]:
            word.counts[side, other] = 0
        word.lengths[side], word.sums[side], word.sums[2] = 0, 0, 0
        for place in range(neighbours.offsets[side, id], neighbours.offsets[side, id + 1]):
            other, count = classes[neighbours.words[place]], neighbours.counts[place]
            word.sums[side] += count
            if neighbours.words[place] == id:
                word.sums[2] = count
                continue
            if not word.counts[side, other]:
                word.listed[side, word.lengths[side]] = other
                word.lengths[side] += 1
            word.counts[side, other] += count


@step
def _shift(tallies: _Tallies, word: _Word, home: int, sign: float) -> None:
    """Add the word to a class, or take it out."""
    for side in range(2):
        tallies.totals[side, home] += sign * word.sums[side]
        _add(tallies, side, home, home, sign * word.sums[2])
        for other in word.listed[side, : word.lengths[side]]:
            _add(tallies, side, other, home, sign * word.counts[side, other])
            _add(tallies, 1 - side, home, other, sign * word.counts[side, other])


@step
def _add(tallies: _Tallies, side: int, row: int, column: int, count: float) -> None:
    tallies.pairs[side, row, column] += count
    tallies.rough[side, row, column] = tallies.pairs[side, row, column]


@step
def _rise(total: float, more: float) -> float:
    """f(total + more) - f(total)."""
    return (total + more) * np.log(max(total + more, 1.0)) - total * np.log(max(total, 1.0))  # type: ignore[no-any-return]


@step
def _gain(tallies: _Tallies, word: _Word, home: int) -> float:
    gain = _rise(
        tallies.pairs[0, home, home], word.counts[0, home] + word.counts[1, home] + word.sums[2]
    )
    for side in range(2):
        gain -= _rise(tallies.totals[side, home], word.sums[side])
        for other in word.listed[side, : word.lengths[side]]:
            if other != home:
                gain += _rise(tallies.pairs[side, other, home], word.counts[side, other])
    return gain


@step
def _rough_log2(value: np.float32) -> np.float32:
    """To about 0.001."""
    bits = np.float32(value).view(np.int32)
    part = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2.0**-23)
    return np.float32(np.int32((bits >> 23) - 127)) + part * (
        np.float32(1.4234902) + part * (np.float32(-0.5877535) + part * np.float32(0.1655885))
    )


@kernel(allocates=False, reorder_sums=True)
def _estimate(tallies: _Tallies, word: _Word, gains: F32) -> None:
    """The rise of f over a count is about the count times the slope of f a little short of half way."""
    gains[:] = 0
    for side in range(2):
        for other in word.listed[side, : word.lengths[side]]:
            row, count = tallies.rough[side, other], np.float32(word.counts[side, other])
            for home in range(len(gains)):
                gains[home] += count * _rough_log2(row[home] + _SHORT_OF_HALF * count)
        count = np.float32(word.sums[side] + 1e-9)
        for home in range(len(gains)):
            total = np.float32(tallies.totals[side, home]) + _SHORT_OF_HALF * count
            gains[home] -= count * _rough_log2(total)
    if word.sums[2] > 0:
        count = np.float32(word.sums[2])
        for home in range(len(gains)):
            gains[home] += count * _rough_log2(
                tallies.rough[0, home, home] + _SHORT_OF_HALF * count
            )
