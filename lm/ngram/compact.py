"""The compact form of a back-off model, which is queried as it lies in the file.

An n-gram keeps its word in as few bytes as the vocabulary needs, and its cost in one. A history adds a byte for its
back-off cost and a byte for its number of successors. No suffix is stored, so a state is the whole row of listed
n-grams that end the history, and every word is looked up after each of them.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import F32, I32, I64, U8, frozen, offsets_of
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import BOS, UNKNOWN, Vocabulary
from ..protocol import Context, Scorer
from ..states import StateTable
from ..vocabulary_map import word_ids
from .building import Builder
from .model import NgramModel
from .ranges import find_in_ranges
from .trie import U32, Trie

_CODES = 256
_MANY = 255
"""The byte of a history with this many successors or more. Its true number is in a list of such."""
_GROUP = 16
_DEAREST = 250.0  # stands for infinity, which has no mean
_SAMPLE = 1 << 20


def packed(model: NgramModel) -> Content:
    """What a compact file holds. Unigrams are not rounded."""
    trie, width = model.checked_trie, _width(model.vocabulary)
    levels = []
    for order in range(1, trie.order + 1):
        span, level = trie.level(order), dict[str, object]()
        if order > 1:
            words = (
                np.ascontiguousarray(trie.ngrams["word"][span], "<u4").view(np.uint8).reshape(-1, 4)
            )
            level["words"] = np.append(words[:, :width], np.zeros(4, np.uint8))
        level["cost values"], level["costs"] = _coded(trie.ngrams["cost"][span], exact=order == 1)
        if order < trie.order:
            fanouts = trie.fanouts(span)
            level["backoff values"], level["backoffs"] = _coded(
                trie.histories["backoff"][span], exact=order == 1
            )
            level["fanouts"], level["many"] = (
                np.minimum(fanouts, _MANY).astype(np.uint8),
                fanouts[fanouts >= _MANY],
            )
        levels.append(level)
    return {"levels": levels}


def _width(vocabulary: Vocabulary) -> int:
    return ((len(vocabulary) - 1).bit_length() + 7) // 8


def _coded(values: F32, exact: bool) -> tuple[F32, U8]:
    """A table of values, and each value's code. 0 stays 0, since a back-off cost of 0 lets paths merge."""
    if exact:
        return np.array(values), np.zeros(0, np.uint8)
    extremes = [values.min(initial=0), values.max(initial=0)]
    sample = np.sort(
        np.append(values[:: len(values) // _SAMPLE + 1], extremes).astype(np.float64)
    ).clip(max=_DEAREST)
    sample = sample[sample != 0]
    centres = np.unique(sample)
    if (
        len(centres) >= _CODES
    ):  # Lloyd's algorithm, from points that follow both the mass and the range
        by_mass = sample[np.linspace(0, len(sample) - 1, _CODES // 2).astype(int)]
        centres = np.union1d(
            by_mass,
            centres[np.searchsorted(centres, np.linspace(sample[0], sample[-1], _CODES // 2))],
        )
        sums = np.append(0, np.cumsum(sample))
        for _ in range(30):
            cuts = np.unique(
                [0, *np.searchsorted(sample, (centres[1:] + centres[:-1]) / 2), len(sample)]
            )
            centres = np.diff(sums[cuts]) / np.diff(cuts)
    table = np.union1d(centres, [0]).astype(np.float32)
    borders, codes = (table[1:] + table[:-1]) / 2, np.empty(len(values), np.uint8)
    for start in range(0, len(values), _SAMPLE):
        codes[start : start + _SAMPLE] = np.searchsorted(borders, values[start : start + _SAMPLE])
    return np.pad(table, (0, _CODES - len(table))), codes


class _Column:
    """Costs by n-gram: through a code each, or directly if there are no codes."""

    def __init__(self, values: F32, codes: U8, length: int, exact: bool) -> None:
        self._values = frozen(values, np.float32).reshape(length if exact else _CODES)
        self._codes = None if exact else frozen(codes, np.uint8).reshape(length)

    def __getitem__(self, places: I64 | slice) -> F32:
        return self._values[places if self._codes is None else self._codes[places]]


class _Level:
    """The n-grams of one order, numbered from 0."""

    def __init__(self, content: Content, size: int, width: int, lowest: bool) -> None:
        self.size, self.width = size, width
        self.table = frozen([] if lowest else content["words"].reshape(size * width + 4), np.uint8)
        self.costs = _Column(content["cost values"], content["costs"], size, lowest)
        self.successors = 0
        if "fanouts" in content:
            self.backoffs = _Column(content["backoff values"], content["backoffs"], size, lowest)
            self.bytes = frozen(content["fanouts"], np.uint8).reshape(size)
            self._many = frozen(content["many"], np.uint32).reshape(
                np.count_nonzero(self.bytes == _MANY)
            )
            self._marks = _mark_groups(self.bytes, self._many)
            self.successors = int(self._marks[-1, 0])

    def ranges(self, places: I64) -> tuple[I64, I64]:
        """Where the successors of each start and end in the next order. -1 has none."""
        return _ranges(self.bytes, self._many, self._marks, frozen(places, np.int64))

    def fanouts(self) -> U32:
        fanouts = self.bytes.astype(np.uint32)
        fanouts[fanouts == _MANY] = self._many
        return fanouts

    def words(self, limit: int) -> U32:
        padded = np.zeros((self.size, 4), np.uint8)
        padded[:, : self.width] = self.table[:-4].reshape(-1, self.width)
        words = padded.view("<u4")[:, 0]
        if words.max(initial=0) >= limit:
            raise InputError("the language model's file is damaged: a word is out of range")
        return words


class CompactNgramModel(NgramModel):
    """Scores from the compact tables. Work on the whole model, such as pruning, unpacks them first."""

    def __init__(self, vocabulary: Vocabulary, content: Content) -> None:
        self.vocabulary, self.levels = vocabulary, list[_Level]()
        size = len(vocabulary)
        for index, level in enumerate(content["levels"]):
            if ("fanouts" in level) != (index + 1 < len(content["levels"])):
                raise ValueError("the orders do not fit together")
            self.levels.append(_Level(level, size, _width(vocabulary), lowest=not index))
            size = self.levels[-1].successors
        self._bounds = tuple(offsets_of([level.size for level in self.levels]).tolist())
        self.history = len(self.levels[1:])
        self._unknown_cost = self.levels[0].costs[:][UNKNOWN]

    @cached_property
    def trie(self) -> Trie:  # type: ignore[override]
        builder = Builder([level.size for level in self.levels])
        for order, level in enumerate(self.levels, 1):
            span = builder.trie.level(order)
            builder.ngrams["cost"][span] = level.costs[:]
            if order < self.order:
                builder.histories["backoff"][span] = level.backoffs[:]
            if order > 1:
                builder.branch(order, self.levels[order - 2].fanouts())
                builder.ngrams["word"][span] = level.words(len(self.vocabulary))
                builder.link(order)
        return builder.finish()

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _CompactScorer(self, vocabulary) if self.order > 1 else super().scorer(vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"form": "compact"}

    def _lowest_orders(self) -> tuple[F32, F32, U32, U32, F32]:
        if self.order == 1:
            return super()._lowest_orders()
        words, bigrams = self.levels[:2]
        return (
            words.costs[:],
            words.backoffs[:],
            words.fanouts(),
            bigrams.words(words.size),
            bigrams.costs[:],
        )


class _CompactScorer(Scorer):
    """A state's row has, for each length of history, the n-gram's number in its order or -1."""

    def __init__(self, model: CompactNgramModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._levels, self._ids = (
            vocabulary,
            model.levels,
            word_ids(model.vocabulary, vocabulary),
        )
        self._table = StateTable(model.order - 1)

    def start(self, contexts: Sequence[Context]) -> I64:
        rows = np.full((len(contexts), len(self._levels) - 1), -1, np.int64)
        rows[:, 0] = BOS
        return self._table.add(rows)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._look_up(states, words)
        return costs, self._table.add(np.column_stack(after[:-1]))

    def peek(self, states: I64, words: I32) -> F32:
        return self._look_up(states, words)[0]

    def _look_up(self, states: I64, words: I32) -> tuple[F32, list[I64]]:
        words = self._ids.take(words)
        after = [words.astype(np.int64)]
        costs = self._levels[0].costs[after[0]]
        for below, level, histories in zip(
            self._levels, self._levels[1:], self._table[states].T, strict=False
        ):
            found = find_in_ranges(level.table, level.width, *below.ranges(histories), words)
            listed, known = found >= 0, histories >= 0
            costs[known] += below.backoffs[histories[known]]
            costs[listed] = level.costs[found[listed]]
            after.append(found)
        return costs, after

    def merge_keys(self, states: I64) -> I64:
        keys = np.zeros(len(states), np.int64)
        for order, (level, places) in enumerate(
            zip(self._levels, self._table[states].T, strict=False), 1
        ):
            if level.size:
                matters = (places >= 0) & (
                    (level.bytes[places] > 0) | (level.backoffs[places] != 0)
                )
                np.copyto(keys, order << 32 | places, where=matters)
        return keys

    def keep(self, states: I64) -> None:
        self._table.keep(states)


@kernel
def _mark_groups(fanouts: U8, many: U32) -> I64:
    """Before each group of histories, and after the last: how many successors, and how many histories with many."""
    marks = np.empty((len(fanouts) // _GROUP + 2, 2), np.int64)
    first = passed = 0
    for index in range(len(fanouts)):
        if index % _GROUP == 0:
            marks[index // _GROUP, 0], marks[index // _GROUP, 1] = first, passed
        first += many[passed] if fanouts[index] == _MANY else fanouts[index]
        passed += fanouts[index] == _MANY
    marks[-1, 0], marks[-1, 1] = first, passed
    return marks


@kernel
def _ranges(fanouts: U8, many: U32, marks: I64, places: I64) -> tuple[I64, I64]:
    lows, highs = np.zeros(len(places), np.int64), np.zeros(len(places), np.int64)
    for query, place in enumerate(places):
        if place >= 0:
            high, passed = marks[place // _GROUP, 0], marks[place // _GROUP, 1]
            for index in range(place - place % _GROUP, place + 1):
                lows[query] = high
                high += many[passed] if fanouts[index] == _MANY else fanouts[index]
                passed += fanouts[index] == _MANY
            highs[query] = high
    return lows, highs
