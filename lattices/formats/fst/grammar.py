"""Kaldi's G.fst: an n-gram model as a binary FST whose epsilon arcs are its back-offs.

The file is read whole and its arcs are sorted once. A word is then found by binary search among
the arcs of a state, and of each state that it backs off to.
"""

import struct
from dataclasses import dataclass

import numpy as np

from ....core.arrays import F32, I32, I64, frozen, offsets_of
from ....core.errors import InputError, StrPath
from ....core.runtime.kernels import kernel
from ....core.vocabulary import EOS, EPSILON, Vocabulary
from ..reading import locating_errors
from . import openfst
from .symbols import Symbols

_MAX_ORDER = 32
_MAX_BACKOFF_COST = 1e4
_DAMAGED = "the FST is truncated or damaged"


@dataclass(frozen=True, eq=False)
class Grammar:
    """Arcs sorted by state and word, with final weights as arcs for `</s>`."""

    start: int
    depth: int
    """The most states in a chain of back-offs, which is the model's order."""
    offsets: I64
    words: I32
    costs: F32
    targets: I32
    backoff_costs: F32
    backoff_states: I64
    """Where each state backs off to, or the state itself if nowhere."""

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """The cost of each word in its state, backing off only if it must, and the next state."""
        return _advance(
            self.offsets,
            self.words,
            self.costs,
            self.targets,
            self.backoff_costs,
            self.backoff_states,
            frozen(states, np.int64),
            frozen(words, np.int32),
        )

    def back_off(self, states: I64) -> tuple[F32, I64]:
        """The cost of each state's back-off arc, and the state that it leads to."""
        return self.backoff_costs.take(states), self.backoff_states.take(states)


def read_grammar(data: bytes, path: StrPath, words: StrPath | None) -> tuple[Grammar, Vocabulary]:
    """The graph, projected on its output labels, and the words on its arcs."""
    if words is None:
        raise InputError("an FST holds numbers for words; give its words.txt with --words", path)
    symbols = Symbols(words)
    with locating_errors(path):
        graphs = _parsed(data)
        arcs = graphs.columns
        state_count = graphs.starts[1]
        is_final_weight = arcs.targets == state_count - 1
        ids = np.where(is_final_weight, EOS, symbols.ids(arcs.labels))
        if "#0" in symbols.vocabulary:  # Kaldi's disambiguation symbol on back-off arcs
            ids[ids == symbols.vocabulary.id("#0")] = EPSILON
        used_ids = np.flatnonzero(np.bincount(ids)).tolist()
        vocabulary = Vocabulary(symbols.vocabulary[id] for id in used_ids)
        ids = vocabulary.ids(symbols.vocabulary)[ids]
        return _indexed(arcs, ids, int(graphs.entries[0]), state_count), vocabulary


def _parsed(data: bytes) -> openfst.Graphs:
    """The FST, parsed as an archive's entry without its header and symbol tables."""
    try:
        header = openfst.read_header(data, 0)
        offset = header.sizes_offset + openfst.SIZES.size
        sizes = data[header.sizes_offset : offset]
        for table_flag in openfst.SYMBOL_TABLE_FLAGS:
            if header.flags & table_flag:
                offset = _after_symbol_table(data, offset)
    except struct.error:
        raise InputError(_DAMAGED) from None
    if header.graph_type != b"vector":
        cause = "only vector FSTs are read; convert this one with fstconvert --fst_type=vector"
        raise InputError(cause)
    entry = np.frombuffer(bytearray().join([b"G ", sizes, memoryview(data)[offset:]]), np.uint8)
    graphs = openfst.parse(entry, b" ", header.layout, 1, alignments=False)
    costs = graphs.columns.graph
    if not graphs.keys or not len(costs) or not costs.min() > -np.inf:
        raise InputError(_DAMAGED)
    return graphs


def _after_symbol_table(data: bytes, offset: int) -> int:
    """A table has a magic number, a name, the next free label, a count, and that many pairs."""
    _, offset = openfst.read_string(data, offset + 4)
    _, count = struct.unpack_from("<qq", data, offset)
    offset += 16
    for _ in range(count):
        _, offset = openfst.read_string(data, offset)
        offset += 8
    return offset


def _indexed(arcs: openfst.Columns, words: I32, start: int, state_count: int) -> Grammar:
    keys = arcs.sources.astype(np.int64) << 32 | words
    order = np.argsort(keys, kind="stable")
    if not np.diff(keys[order]).all():
        cause = "a state has two arcs for one word, or two back-offs, so this is no n-gram's G.fst"
        raise InputError(cause)
    is_backoff = words == EPSILON
    backing_off = arcs.sources[is_backoff]
    backoff_costs = np.zeros(state_count, np.float32)
    backoff_costs[backing_off] = np.minimum(arcs.graph[is_backoff], _MAX_BACKOFF_COST)
    backoff_states = np.arange(state_count)
    backoff_states[backing_off] = arcs.targets[is_backoff]
    return Grammar(
        start=start,
        depth=_depth(backoff_states),
        offsets=offsets_of(np.bincount(arcs.sources, minlength=state_count)),
        words=words[order],
        costs=arcs.graph[order],
        targets=arcs.targets[order],
        backoff_costs=backoff_costs,
        backoff_states=backoff_states,
    )


def _depth(backoff_states: I64) -> int:
    reached = np.arange(len(backoff_states))
    for depth in range(1, _MAX_ORDER + 1):
        if (backoff_states[reached] == reached).all():
            return depth
        reached = backoff_states[reached]
    raise InputError("its epsilon arcs form a cycle, so this is no n-gram's G.fst")


@kernel
def _advance(
    offsets: I64,
    labels: I32,
    weights: F32,
    targets: I32,
    backoff_costs: F32,
    backoff_states: I64,
    states: I64,
    words: I32,
) -> tuple[F32, I64]:
    """A word that no state in the chain of back-offs has costs infinity."""
    costs = np.zeros(len(words), np.float32)
    next_states = np.empty(len(words), np.int64)
    for query in range(len(words)):
        state = states[query]
        while True:
            low = offsets[state]
            high = offsets[state + 1]
            while high - low > 1:
                middle = (low + high) >> 1
                if labels[middle] <= words[query]:
                    low = middle
                else:
                    high = middle
            if low < high and labels[low] == words[query]:
                costs[query] += weights[low]
                next_states[query] = targets[low]
                break
            if backoff_states[state] == state:
                costs[query] = np.inf
                next_states[query] = state
                break
            costs[query] += backoff_costs[state]
            state = backoff_states[state]
    return costs, next_states
