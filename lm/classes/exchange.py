"""Exchange clustering (Kneser and Ney, 1993): each word in turn moves to its best class.

With f(x) = x log x, the log likelihood of a class bigram is the sum of f over the counts of class
pairs, less f of each class's count as the first and as the second of a pair. A word's gain in every
class is first estimated with an approximate logarithm that runs on vector instructions. The best
few are then worked out exactly, so that no move lowers the likelihood. A pass takes time in
proportion to the number of classes times that of distinct pairs of a word and a neighbour's class.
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

_FIRST_CLASS = len(MARKERS)
"""Each marker is a class of its own, and never moves."""
_MAX_CLASSES = 10_000
_EXACT_CANDIDATES = 3
_WORDS_PER_CALL = 2048
"""The kernel returns after so many words, so that Ctrl-C is noticed."""
_SLOPE_POINT = np.float32(0.42)
"""f(x + c) - f(x) is about c times the slope of f at x + 0.42 c."""
_CONVERGED_SHARE = 0.005
"""The share of the words that may still move in the last pass."""
_SELF = 2
"""Where `_Word.totals` counts the word after itself. Places 0 and 1 are the sides."""


class _Neighbours(NamedTuple):
    """Side 0 lists the words after each word, and side 1 those before it."""

    offsets: I64
    """[side, word]."""
    words: I32
    counts: I32


class _ClassCounts(NamedTuple):
    """The current assignment, and the counts of its class bigrams."""

    classes: I32
    pairs: F64
    """[side, a neighbour's class, the word's class]."""
    pairs_float32: F32
    """The same, for vector instructions."""
    totals: F64
    """[side, class]."""


class _Word(NamedTuple):
    """The neighbours of the word that is being moved, but for the word itself."""

    counts: F64
    """[side, a neighbour's class]."""
    classes: I32
    """For each side, the classes whose counts are not 0."""
    class_counts: I32
    """For each side, how many those are."""
    totals: F64
    """Its count on each side, and then how often it follows itself."""


def cluster_words(
    text: TextSource,
    count: int,
    vocabulary: VocabularySource = None,
    *,
    passes: int = 12,
    seed: int = 0,
    jobs: int | None = None,
) -> WordClasses:
    """Put words in classes by Kneser and Ney's exchange algorithm, as `mkcls` does.

    Each word in turn moves to the class under which a class bigram makes the text likeliest.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        count: How many classes, up to 10,000.
        vocabulary: As for `train_ngram`.
        passes: The most passes over the words. It stops early once hardly any word moves.
        seed: Of the first assignment. Seeds give different classes that are about as good.
        jobs: How many cores count the bigrams. The exchanges run on one.

    Returns:
        Each word's class, with the commonest words first. Classes are named "0", "1" and so on.

    >>> from relattice import lm
    >>> classes = lm.cluster_words("books.txt", 10)
    >>> len(set(classes.values()))
    10
    """
    if not 1 <= count <= _MAX_CLASSES:
        raise InputError(f"the number of classes must be from 1 to {_MAX_CLASSES:,}, not {count}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    text = as_text(text, vocabulary)
    neighbours = _neighbours(PairTable.count(text, 1, 0, Workspace(), jobs))
    ranks = np.argsort(-text.counts()[len(MARKERS) :], kind="stable")
    words = (ranks + len(MARKERS)).astype(np.int32)
    count = min(count, len(words))

    # The commonest words each start a class, and the others start at random.
    classes = np.arange(len(text.vocabulary), dtype=np.int32)
    random = np.random.default_rng(seed)
    classes[words] = _FIRST_CLASS + random.integers(max(count, 1), size=len(words))
    classes[words[:count]] = _FIRST_CLASS + np.arange(count)

    counts = _class_counts(neighbours, classes, _FIRST_CLASS + count)
    for _ in track(range(passes), f"Finding {count:,} classes"):
        moved = 0
        for start in range(0, len(words), _WORDS_PER_CALL):
            moved += _exchange(neighbours, counts, words[start : start + _WORDS_PER_CALL])
        if moved <= _CONVERGED_SHARE * len(words):
            break
    names = {text.vocabulary[id]: str(classes[id] - _FIRST_CLASS) for id in words.tolist()}
    return WordClasses(names)


def _neighbours(after: PairTable) -> _Neighbours:
    before = after.transposed()
    return _Neighbours(
        offsets=np.stack([after.offsets, before.offsets + len(after.counts)]),
        words=np.append(after.successors, before.successors),
        counts=np.append(after.counts, before.counts),
    )


def _class_counts(neighbours: _Neighbours, classes: I32, size: int) -> _ClassCounts:
    after = slice(0, neighbours.offsets[0, -1])
    first_classes = np.repeat(classes, np.diff(neighbours.offsets[0]))
    cells = first_classes * size + classes[neighbours.words[after]]
    by_first = np.bincount(cells, neighbours.counts[after], size * size).reshape(size, size)
    pairs = np.ascontiguousarray([by_first.T, by_first], np.float64)
    return _ClassCounts(classes, pairs, pairs.astype(np.float32), pairs.sum(axis=1))


@kernel
def _exchange(neighbours: _Neighbours, counts: _ClassCounts, words: I32) -> int:
    """Take each word out of its class and put it in the best one. Returns how many moved."""
    size = counts.totals.shape[1]
    estimates = np.empty(size, np.float32)
    word = _Word(
        np.zeros((2, size)), np.empty((2, size), np.int32), np.zeros(2, np.int32), np.zeros(3)
    )
    moved = 0
    for id in words:
        _gather_neighbours(neighbours, counts.classes, id, word)
        current = int(counts.classes[id])
        _add_word(counts, word, current, -1.0)
        _estimate_gains(counts, word, estimates)
        estimates[current] = -np.inf
        best = current
        best_gain = _exact_gain(counts, word, current) + 1e-6  # rounding must not move a word
        for _ in range(min(_EXACT_CANDIDATES, size - _FIRST_CLASS - 1)):
            candidate = _FIRST_CLASS + int(estimates[_FIRST_CLASS:].argmax())
            estimates[candidate] = -np.inf
            gain = _exact_gain(counts, word, candidate)
            if gain > best_gain:
                best = candidate
                best_gain = gain
        _add_word(counts, word, best, 1.0)
        counts.classes[id] = best
        if best != current:
            moved += 1
    return moved


@step
def _gather_neighbours(neighbours: _Neighbours, classes: I32, id: int, word: _Word) -> None:
    """Clear `word`, and fill it for the word with this id."""
    word.totals[:] = 0
    for side in range(2):
        for other in word.classes[side, : word.class_counts[side]]:
            word.counts[side, other] = 0
        word.class_counts[side] = 0
        for place in range(neighbours.offsets[side, id], neighbours.offsets[side, id + 1]):
            count = neighbours.counts[place]
            word.totals[side] += count
            if neighbours.words[place] == id:
                word.totals[_SELF] = count
                continue
            other = classes[neighbours.words[place]]
            if not word.counts[side, other]:
                word.classes[side, word.class_counts[side]] = other
                word.class_counts[side] += 1
            word.counts[side, other] += count


@step
def _add_word(counts: _ClassCounts, word: _Word, target: int, sign: float) -> None:
    """Add the word's counts to a class, or with a sign of -1 take them out."""
    for side in range(2):
        counts.totals[side, target] += sign * word.totals[side]
        _add_pair(counts, side, target, target, sign * word.totals[_SELF])
        for other in word.classes[side, : word.class_counts[side]]:
            _add_pair(counts, side, other, target, sign * word.counts[side, other])
            _add_pair(counts, 1 - side, target, other, sign * word.counts[side, other])


@step
def _add_pair(counts: _ClassCounts, side: int, row: int, column: int, count: float) -> None:
    counts.pairs[side, row, column] += count
    counts.pairs_float32[side, row, column] = counts.pairs[side, row, column]


@step
def _increase(total: float, more: float) -> float:
    """f(total + more) - f(total)."""
    after = (total + more) * np.log(max(total + more, 1.0))
    return float(after - total * np.log(max(total, 1.0)))


@step
def _exact_gain(counts: _ClassCounts, word: _Word, target: int) -> float:
    """How much the log likelihood rises if the word, which is in no class, joins this one."""
    within_class = word.counts[0, target] + word.counts[1, target] + word.totals[_SELF]
    gain = _increase(counts.pairs[0, target, target], within_class)
    for side in range(2):
        gain -= _increase(counts.totals[side, target], word.totals[side])
        for other in word.classes[side, : word.class_counts[side]]:
            if other != target:
                gain += _increase(counts.pairs[side, other, target], word.counts[side, other])
    return gain


@step
def _approximate_log2(value: np.float32) -> np.float32:
    """The float's exponent plus a cubic in its mantissa, which is right to about 0.001."""
    bits = np.float32(value).view(np.int32)
    exponent = np.float32(np.int32((bits >> 23) - 127))
    x = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2.0**-23)
    cubic = x * (np.float32(1.4234902) + x * (np.float32(-0.5877535) + x * np.float32(0.1655885)))
    return exponent + cubic


@kernel(allocates=False, reorder_sums=True)
def _estimate_gains(counts: _ClassCounts, word: _Word, gains: F32) -> None:
    """`_exact_gain` for all classes at once, roughly, and up to a common scale and offset."""
    gains[:] = 0
    for side in range(2):
        for other in word.classes[side, : word.class_counts[side]]:
            row = counts.pairs_float32[side, other]
            count = np.float32(word.counts[side, other])
            for target in range(len(gains)):
                gains[target] += count * _approximate_log2(row[target] + _SLOPE_POINT * count)
        count = np.float32(word.totals[side] + 1e-9)
        for target in range(len(gains)):
            total = np.float32(counts.totals[side, target]) + _SLOPE_POINT * count
            gains[target] -= count * _approximate_log2(total)
    if word.totals[_SELF] > 0:
        count = np.float32(word.totals[_SELF])
        for target in range(len(gains)):
            within_class = counts.pairs_float32[0, target, target] + _SLOPE_POINT * count
            gains[target] += count * _approximate_log2(within_class)
