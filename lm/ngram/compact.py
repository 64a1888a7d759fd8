"""The compact form of a back-off model, which is queried as it lies in the file.

An n-gram keeps its word in as few bytes as the vocabulary needs, and its cost, quantised, in one.
A history adds a byte for its back-off cost and a byte for its number of successors. No suffix is
stored, so a state is the whole row of listed n-grams that end the history, and every word is
looked up after each of them. That takes about a quarter of the room, and more time for each word.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, U8, frozen
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import BOS, Vocabulary
from ..protocol import Context, Scorer
from ..states import StateTable
from ..vocabulary_map import word_ids
from .building import Builder
from .ranges import find_in_ranges
from .trie import U32, Trie

_CODEBOOK_SIZE = 256
_MANY = 255
"""The byte of a history with this many successors or more. Its true number is in a second list."""
_CHECKPOINT_STRIDE = 16
"""Where the successors start is stored only for every so many histories."""
_MAX_COST = 250.0
"""Stands for infinity in quantising, since that has no mean."""
_SAMPLE_SIZE = 1 << 20
_LLOYD_ITERATIONS = 30
_PADDING = 4
"""Words are read four bytes at a time, so their table ends in this many zeros."""


def packed(trie: Trie) -> Content:
    """What a compact file holds. Unigrams are not quantised."""
    return {"levels": [_packed_level(trie, order) for order in range(1, trie.order + 1)]}


def _packed_level(trie: Trie, order: int) -> Content:
    span = trie.level(order)
    exact = order == 1
    level: dict[str, object] = {}
    if order > 1:
        words = np.ascontiguousarray(trie.ngrams["word"][span], "<u4")
        low_bytes = words.view(np.uint8).reshape(-1, 4)[:, : _word_width(trie.bounds[1])]
        level["words"] = np.append(low_bytes, np.zeros(_PADDING, np.uint8))
    level["cost values"], level["costs"] = _quantised(trie.ngrams["cost"][span], exact)
    if order < trie.order:
        backoffs = trie.histories["backoff"][span]
        level["backoff values"], level["backoffs"] = _quantised(backoffs, exact)
        fanouts = trie.fanouts(span)
        level["fanouts"] = np.minimum(fanouts, _MANY).astype(np.uint8)
        level["many"] = fanouts[fanouts >= _MANY]
    return level


def _word_width(vocabulary_size: int) -> int:
    """How many bytes a word's id needs."""
    return ((vocabulary_size - 1).bit_length() + 7) // 8


def _quantised(values: F32, exact: bool) -> tuple[F32, U8]:
    """A codebook and each value's code, or if `exact` the values themselves and no codes."""
    if exact:
        return np.array(values), np.zeros(0, np.uint8)
    codebook = _codebook(values)
    borders = (codebook[1:] + codebook[:-1]) / 2
    codes = np.empty(len(values), np.uint8)
    for start in range(0, len(values), _SAMPLE_SIZE):
        span = slice(start, start + _SAMPLE_SIZE)
        codes[span] = np.searchsorted(borders, values[span])
    return np.pad(codebook, (0, _CODEBOOK_SIZE - len(codebook))), codes


def _codebook(values: F32) -> F32:
    """Sorted centres for the values. 0 is always one, since a back-off of 0 lets paths merge."""
    extremes = [values.min(initial=0), values.max(initial=0)]
    sample = np.append(values[:: len(values) // _SAMPLE_SIZE + 1], extremes)
    sample = np.sort(sample.astype(np.float64)).clip(max=_MAX_COST)
    sample = sample[sample != 0]
    centres = np.unique(sample)
    if len(centres) >= _CODEBOOK_SIZE:
        centres = _lloyd_centres(sample, centres)
    return np.union1d(centres, [0]).astype(np.float32)


def _lloyd_centres(sample: F64, distinct: F64) -> F64:
    """Lloyd's algorithm on a sorted sample, from centres that follow its mass and its range."""
    half = _CODEBOOK_SIZE // 2
    by_mass = sample[np.linspace(0, len(sample) - 1, half).astype(int)]
    by_range = distinct[np.searchsorted(distinct, np.linspace(sample[0], sample[-1], half))]
    centres = np.union1d(by_mass, by_range)
    sums = np.append(0, np.cumsum(sample))
    for _ in range(_LLOYD_ITERATIONS):
        borders = (centres[1:] + centres[:-1]) / 2
        cuts = np.unique([0, *np.searchsorted(sample, borders), len(sample)])
        centres = np.diff(sums[cuts]) / np.diff(cuts)
    return centres


class _Column(NamedTuple):
    """Costs by n-gram: through a code each, or directly if there are no codes."""

    values: F32
    codes: U8

    def whole(self) -> F32:
        return self.values[self.codes] if len(self.codes) else self.values


def _column(values: F32, codes: U8, length: int, exact: bool) -> _Column:
    if not length:
        return _Column(frozen([], np.float32), frozen([], np.uint8))
    if exact:
        return _Column(frozen(values, np.float32).reshape(length), frozen([], np.uint8))
    codebook = frozen(values, np.float32).reshape(_CODEBOOK_SIZE)
    return _Column(codebook, frozen(codes, np.uint8).reshape(length))


class Level:
    """The n-grams of one order, numbered from 0. Reshaping each table checks its length."""

    def __init__(self, content: Content, size: int, width: int, is_unigrams: bool) -> None:
        self.size = size
        self.width = width
        word_bytes = [] if is_unigrams else content["words"].reshape(size * width + _PADDING)
        self.word_bytes = frozen(word_bytes, np.uint8)
        self.costs = _column(content["cost values"], content["costs"], size, is_unigrams)
        self.successor_count = 0
        if "fanouts" not in content:
            return
        self.backoffs = _column(content["backoff values"], content["backoffs"], size, is_unigrams)
        self.fanout_bytes = frozen(content["fanouts"], np.uint8).reshape(size)
        large_count = np.count_nonzero(self.fanout_bytes == _MANY)
        self._large_fanouts = frozen(content["many"], np.uint32).reshape(large_count)
        self._checkpoints = _checkpoints(self.fanout_bytes, self._large_fanouts)
        self.successor_count = int(self._checkpoints[-1, 0])

    def ranges(self, places: I64) -> tuple[I64, I64]:
        """Where the successors of each n-gram start and end in the next order. -1 has none."""
        places = frozen(places, np.int64)
        return _ranges(self.fanout_bytes, self._large_fanouts, self._checkpoints, places)

    def fanouts(self) -> U32:
        """How many successors each n-gram has."""
        fanouts = self.fanout_bytes.astype(np.uint32)
        fanouts[fanouts == _MANY] = self._large_fanouts
        return fanouts

    def words(self, vocabulary_size: int) -> U32:
        """Each n-gram's last word."""
        padded = np.zeros((self.size, 4), np.uint8)
        padded[:, : self.width] = self.word_bytes[:-_PADDING].reshape(-1, self.width)
        words = padded.view("<u4")[:, 0]
        if words.max(initial=0) >= vocabulary_size:
            raise InputError("the language model's file is damaged: a word is out of range")
        return words


def read_levels(content: Content, vocabulary_size: int) -> list[Level]:
    """The orders of a file that `packed` filled."""
    stored = content["levels"]
    width = _word_width(vocabulary_size)
    levels = []
    size = vocabulary_size
    for order, level in enumerate(stored, 1):
        if ("fanouts" in level) != (order < len(stored)):
            raise ValueError("the orders do not fit together")
        levels.append(Level(level, size, width, is_unigrams=order == 1))
        size = levels[-1].successor_count
    return levels


def unpacked(levels: Sequence[Level]) -> Trie:
    """The same model as a full trie."""
    builder = Builder([level.size for level in levels])
    for order, level in enumerate(levels, 1):
        span = builder.trie.level(order)
        builder.ngrams["cost"][span] = level.costs.whole()
        if order < len(levels):
            builder.histories["backoff"][span] = level.backoffs.whole()
        if order > 1:
            builder.set_fanouts(order, levels[order - 2].fanouts())
            builder.ngrams["word"][span] = level.words(levels[0].size)
            builder.link(order)
    return builder.finish()


class CompactScorer(Scorer):
    """A state's row has, for each length of history, the n-gram's number in its order or -1."""

    def __init__(self, levels: Sequence[Level], known: Vocabulary, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._levels = levels
        self._ids = word_ids(known, vocabulary)
        self._table = StateTable(len(levels) - 1)

    def start(self, contexts: Sequence[Context]) -> I64:
        rows = np.full((len(contexts), len(self._levels) - 1), -1, np.int64)
        rows[:, 0] = BOS
        return self._table.add(rows)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, matches = self._look_up(states, words)
        return costs, self._table.add_columns(matches[:-1])

    def peek(self, states: I64, words: I32) -> F32:
        return self._look_up(states, words)[0]

    def _look_up(self, states: I64, words: I32) -> tuple[F32, I64]:
        """The costs, and a row for each order with the n-gram that ends with each word, or -1."""
        words = self._ids.take(words)
        matches = np.empty((len(self._levels), len(words)), np.int64)
        matches[0] = words
        costs = self._levels[0].costs.values.take(words)
        for index, histories in enumerate(self._table.columns(states)):
            below, level = self._levels[index : index + 2]
            found = find_in_ranges(level.word_bytes, level.width, *below.ranges(histories), words)
            _raise_order(*below.backoffs, *level.costs, histories, found, costs)
            matches[index + 1] = found
        return costs, matches

    def merge_keys(self, states: I64) -> I64:
        """The longest history that has successors or a back-off cost, as in the full form."""
        keys = np.zeros(len(states), np.int64)
        for order, places in enumerate(self._table.columns(states), 1):
            level = self._levels[order - 1]
            _lengthen_keys(level.fanout_bytes, *level.backoffs, order, places, keys)
        return keys

    def keep(self, states: I64) -> None:
        self._table.keep(states)


@step
def _cost(values: F32, codes: U8, place: int) -> np.float32:
    cost: np.float32 = values[np.int64(codes[place]) if len(codes) else place]
    return cost


@kernel(allocates=False)
def _raise_order(
    backoff_values: F32,
    backoff_codes: U8,
    cost_values: F32,
    cost_codes: U8,
    histories: I64,
    found: I64,
    costs: F32,
) -> None:
    """Turn the costs after shorter histories into those after these."""
    for query in range(len(costs)):
        if found[query] >= 0:
            costs[query] = _cost(cost_values, cost_codes, found[query])
        elif histories[query] >= 0:
            costs[query] += _cost(backoff_values, backoff_codes, histories[query])


@kernel(allocates=False)
def _lengthen_keys(
    fanout_bytes: U8, backoff_values: F32, backoff_codes: U8, order: int, places: I64, keys: I64
) -> None:
    for query in range(len(keys)):
        place = places[query]
        if place >= 0 and (fanout_bytes[place] or _cost(backoff_values, backoff_codes, place)):
            keys[query] = order << 32 | place


@step
def _fanout(byte: np.uint8, large_fanouts: U32, large_seen: int) -> tuple[int, int]:
    """A history's number of successors, and how many large fanouts have been passed after it."""
    if byte == _MANY:
        return int(np.int64(large_fanouts[large_seen])), large_seen + 1
    return int(np.int64(byte)), large_seen


@kernel
def _checkpoints(fanout_bytes: U8, large_fanouts: U32) -> I64:
    """Before every few histories, and after the last: the successors and large fanouts so far."""
    checkpoints = np.empty((len(fanout_bytes) // _CHECKPOINT_STRIDE + 2, 2), np.int64)
    successors = 0
    large_seen = 0
    for index in range(len(fanout_bytes)):
        if index % _CHECKPOINT_STRIDE == 0:
            checkpoints[index // _CHECKPOINT_STRIDE, 0] = successors
            checkpoints[index // _CHECKPOINT_STRIDE, 1] = large_seen
        fanout, large_seen = _fanout(fanout_bytes[index], large_fanouts, large_seen)
        successors += fanout
    checkpoints[-1, 0] = successors
    checkpoints[-1, 1] = large_seen
    return checkpoints


@kernel
def _ranges(fanout_bytes: U8, large_fanouts: U32, checkpoints: I64, places: I64) -> tuple[I64, I64]:
    """Each history's range of successors, summed up from the checkpoint before it."""
    lows = np.zeros(len(places), np.int64)
    highs = np.zeros(len(places), np.int64)
    for query, place in enumerate(places):
        if place < 0:
            continue
        high = checkpoints[place // _CHECKPOINT_STRIDE, 0]
        large_seen = checkpoints[place // _CHECKPOINT_STRIDE, 1]
        for index in range(place - place % _CHECKPOINT_STRIDE, place + 1):
            lows[query] = high
            fanout, large_seen = _fanout(fanout_bytes[index], large_fanouts, large_seen)
            high += fanout
        highs[query] = high
    return lows, highs
