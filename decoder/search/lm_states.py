"""A language model beyond the bigram inside the search, called once for each frame's word ends.

The bigram still looks ahead inside a word. When the word ends, its token's merges tell which
earlier word ends it can have come from. The model scores the word after each of the best few, in
place of the bigram, and those that it can tell apart become word ends of their own. One token goes
on for them all, at the best one's cost. This costs one call from Python for each frame.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import F32, I32, I64
from ...core.runtime.kernels import kernel, step
from ...lm.lookahead import BigramTable, bigram_costs
from ...lm.protocol import Context, LanguageModel
from .backpointers import (
    DEAD,
    Backpointers,
    cost_of,
    end_word,
    is_merge,
    merge,
    plus,
    record_of,
    trace_of,
)
from .beam import INSIDE_WORD, Beam, Graph, word_ended
from .lazy_graph import LazyGraph, quantised

MAX_HISTORIES = 16
"""How many earlier word ends are scored for one token."""
_MAX_WORD_COST = 1000
_MAX_PENDING = 4096

_QUERY = np.dtype(
    [
        ("exit", np.int32),  # the number of the exit that ends a word
        ("leaf", np.int32),
        ("word", np.int32),
        ("before", np.int32),  # a word end that it can have come from
        ("extra", np.int32),  # what that loses against the best such end
    ]
)
"""A word to be scored after one history."""


class LmStates:
    """A model's scorer for one utterance.

    `units` has each leaf's unit of the bigram, and then epsilon for NO_LEAF.
    """

    def __init__(
        self, model: LanguageModel, bigram: BigramTable, units: I32, lm_scale: float
    ) -> None:
        self._units = units
        self._scorer = model.scorer(model.vocabulary)
        self._bigram = bigram
        self._lm_scale = np.float32(lm_scale)
        self.start = int(self._scorer.start([Context()])[0])
        """The state after `<s>`."""

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """As a scorer's, but epsilon is free and keeps the state, and no cost is infinite."""
        costs = np.zeros(len(words), np.float32)
        after = states.copy()
        spoken = np.flatnonzero(words)
        if len(spoken):
            costs[spoken], after[spoken] = self._scorer.advance(states[spoken], words[spoken])
        return np.minimum(costs, _MAX_WORD_COST), after

    def end_words(self, graph: Graph, lazy: LazyGraph, beam: Beam, back: Backpointers) -> None:
        """Record the word ends among this frame's exits. There must be room for all of them."""
        queries = _queries(graph, lazy, beam, back)
        before = back.ends[queries["before"]]
        units = self._units[queries["leaf"]]
        costs, states = self.advance(before["history"].copy(), self._bigram.words[units])
        already_paid = bigram_costs(self._bigram, before["word"].copy(), units)
        changes = quantised((costs - already_paid) * self._lm_scale)
        keys = np.array(self._scorer.merge_keys(states))
        _end_words(beam, back, queries, changes, states, keys, graph.pruning.lattice_beam)


@kernel
def _queries(graph: Graph, lazy: LazyGraph, beam: Beam, back: Backpointers) -> NDArray[Any]:
    """The best histories of each exit that ends a word within the word beam, exit by exit."""
    cursor = beam.cursor[0]
    lattice_beam = graph.pruning.lattice_beam
    queries = np.empty(cursor.exits * MAX_HISTORIES, _QUERY)
    count = 0
    pending = np.empty((_MAX_PENDING, 2), np.int64)
    for number in range(cursor.exits):
        leaving = beam.exits[number]
        leaf, word = word_ended(graph, lazy, leaving.state)
        if word != INSIDE_WORD and cost_of(leaving.token) <= cursor.word_limit:
            trace = trace_of(leaving.token)
            found = _best_predecessors(back, trace, lattice_beam, queries[count:], pending)
            for query in queries[count : count + found]:
                query.exit = number
                query.leaf = leaf
                query.word = word
            count += found
    return queries[:count]


@step
def _best_predecessors(
    back: Backpointers, trace: int, beam: int, best: NDArray[Any], pending: I64
) -> int:
    """Fill `best` with the word ends behind a trace and what each loses, least first.

    Returns how many there are. `pending` is room for a stack of traces with their losses.
    """
    pending[0, 0] = trace
    pending[0, 1] = 0
    depth = 1
    count = 0
    while depth:
        depth -= 1
        trace = pending[depth, 0]
        extra = pending[depth, 1]
        limit = beam if count < MAX_HISTORIES else best[count - 1].extra - 1
        if extra > limit:
            continue
        while is_merge(trace):
            record = back.merges[record_of(trace)]
            pending[depth, 0] = record.worse
            pending[depth, 1] = extra + record.gap
            depth = min(depth + 1, len(pending) - 1)
            trace = record.better
        count = _insert_sorted(best, count, record_of(trace), extra)
    return count


@step
def _insert_sorted(best: NDArray[Any], count: int, end: int, extra: int) -> int:
    """Put a word end among the first `count` of `best`, once only, and return their new number."""
    place = 0
    while place < count and best[place].before != end:
        place += 1
    if place < count and best[place].extra <= extra:
        return count
    place = min(place, MAX_HISTORIES - 1)
    count = max(count, place + 1)
    while place and best[place - 1].extra > extra:
        best[place] = best[place - 1]
        place -= 1
    best[place].before = end
    best[place].extra = extra
    return count


@kernel(allocates=False)
def _end_words(
    beam: Beam,
    back: Backpointers,
    queries: NDArray[Any],
    changes: I32,
    states: I64,
    keys: I64,
    lattice_beam: int,
) -> None:
    """Record a word end for each exit and merge key, and give the exit the merge of them all."""
    frame = beam.cursor[0].frame
    first = 0
    while first < len(queries):
        query = queries[first]
        end = first
        while end < len(queries) and queries[end].exit == query.exit:
            end += 1
        leaving = beam.exits[query.exit]
        joined = DEAD
        for one in range(first, end):
            token = DEAD
            state = states[one]
            for other in range(first, end):
                if keys[other] != keys[one]:
                    continue
                if other < one:  # this key has its word end already
                    break
                cost = cost_of(leaving.token) + queries[other].extra + changes[other]
                if cost < cost_of(token):
                    state = states[other]
                token = merge(back, token, plus(2 * queries[other].before, cost), lattice_beam)
            if token < DEAD:
                token = end_word(back, token, frame, query.leaf, query.word)
                back.ends[record_of(trace_of(token))].history = state
                joined = merge(back, joined, token, lattice_beam)
        leaving.token = joined
        first = end
