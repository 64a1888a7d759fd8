"""Kaldi's G.fst: a language model as a binary FST whose epsilon arcs are its back-offs."""

import struct
from dataclasses import dataclass

import numpy as np

from ....core.arrays import F32, I32, I64, frozen, offsets_of
from ....core.errors import InputError, StrPath
from ....core.runtime.kernels import kernel
from ....core.vocabulary import EOS, EPSILON, Vocabulary
from ..reading import naming
from . import openfst
from .symbols import Symbols

_DEEPEST = 32
_DAMAGED = "the FST is truncated or damaged"


@dataclass(frozen=True, eq=False)
class Grammar:
    """Arcs sorted by state and word, with final weights as arcs for `</s>`, and each state's back-off."""

    start: int
    depth: int
    offsets: I64
    words: I32
    costs: F32
    targets: I32
    backoffs: F32
    shorter: I64

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        arcs = self.offsets, self.words, self.costs, self.targets
        return _follow(
            *arcs, self.backoffs, self.shorter, frozen(states, np.int64), frozen(words, np.int32)
        )

    def back_off(self, states: I64) -> tuple[F32, I64]:
        return self.backoffs.take(states), self.shorter.take(states)


def read_grammar(data: bytes, path: StrPath, words: StrPath | None) -> tuple[Grammar, Vocabulary]:
    """The graph, projected on its output labels, and the words on its arcs."""
    if words is None:
        raise InputError("an FST holds numbers for words; give its words.txt with --words", path)
    symbols = Symbols(words)
    with naming(path):
        graphs = _parsed(data)
        columns, end = graphs.columns, graphs.starts[1] - 1
        ids = np.where(columns.targets == end, EOS, symbols.ids(columns.labels))
        if "#0" in symbols.vocabulary:
            ids[ids == symbols.vocabulary.id("#0")] = EPSILON
        vocabulary = Vocabulary(
            symbols.vocabulary[id] for id in np.flatnonzero(np.bincount(ids)).tolist()
        )
        ids = vocabulary.ids(symbols.vocabulary)[ids]
        return _indexed(columns, ids, int(graphs.entries[0]), end + 1), vocabulary


def _parsed(data: bytes) -> openfst.Graphs:
    try:
        graph_type, arc_type, flags, place = openfst.read_header(data, 0)
        sizes, place = data[place : place + openfst.SIZES.size], place + openfst.SIZES.size
        for _ in range((flags & 3).bit_count()):
            place = _after_symbol_table(data, place)
    except struct.error:
        raise InputError(_DAMAGED) from None
    if graph_type != b"vector":
        raise InputError(
            "only vector FSTs are read; convert this one with fstconvert --fst_type=vector"
        )
    entry = np.frombuffer(bytearray().join([b"G ", sizes, memoryview(data)[place:]]), np.uint8)
    graphs = openfst.parse(entry, b" ", openfst.LAYOUTS[arc_type], 1, alignments=False)
    if not graphs.keys or not len(graphs.columns.graph) or not graphs.columns.graph.min() > -np.inf:
        raise InputError(_DAMAGED)
    return graphs


def _after_symbol_table(data: bytes, place: int) -> int:
    place = openfst.read_string(data, place + 4)[1]
    count, place = struct.unpack_from("<qq", data, place)[1], place + 16
    for _ in range(count):
        place = openfst.read_string(data, place)[1] + 8
    return place


def _indexed(columns: openfst.Columns, words: I32, start: int, state_count: int) -> Grammar:
    keys = columns.sources.astype(np.int64) << 32 | words
    order = np.argsort(keys, kind="stable")
    if not np.diff(keys[order]).all():
        raise InputError(
            "a state has two arcs for one word, or two back-offs, so this is no n-gram's G.fst"
        )
    backoffs, shorter, is_backoff = (
        np.zeros(state_count, np.float32),
        np.arange(state_count),
        words == EPSILON,
    )
    backoffs[columns.sources[is_backoff]] = np.minimum(columns.graph[is_backoff], 1e4)
    shorter[columns.sources[is_backoff]] = columns.targets[is_backoff]
    depth, reached = 1, np.arange(state_count)
    while (shorter[reached] != reached).any():
        depth, reached = depth + 1, shorter[reached]
        if depth > _DEEPEST:
            raise InputError("its epsilon arcs form a cycle, so this is no n-gram's G.fst")
    offsets = offsets_of(np.bincount(columns.sources, minlength=state_count))
    arcs = words[order], columns.graph[order], columns.targets[order]
    return Grammar(start, depth, offsets, *arcs, backoffs, shorter)


@kernel
def _follow(
    offsets: I64,
    labels: I32,
    weights: F32,
    targets: I32,
    backoffs: F32,
    shorter: I64,
    states: I64,
    words: I32,
) -> tuple[F32, I64]:
    costs, after = np.zeros(len(words), np.float32), np.empty(len(words), np.int64)
    for query in range(len(words)):
        state = states[query]
        while True:
            low, high = offsets[state], offsets[state + 1]
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if labels[middle] <= words[query] else (low, middle)
            if low < high and labels[low] == words[query]:
                costs[query], after[query] = costs[query] + weights[low], targets[low]
                break
            if shorter[state] == state:
                costs[query], after[query] = np.inf, state
                break
            costs[query] += backoffs[state]
            state = shorter[state]
    return costs, after
