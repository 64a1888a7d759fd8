"""How many lattices rescoring expands at once, in what order, and what it asks at each node.

Nodes are visited front by front. A front is all nodes of a batch at one depth, none of which leads
to another, so the models can be asked about all their arcs in one call. Planning is linear in the
arcs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, I64, Bools
from ...core.runtime.kernels import kernel
from ...core.vocabulary import EPSILON
from ..batch import Batch
from ..fillers import fillers
from ..topsort import group_by

NO_QUERY = -1
PIECE_ARCS = 1 << 22
"""The most arcs that several lattices may expand to together."""
MOST_ARCS = 1 << 26
"""The most arcs that one lattice may expand to alone."""

_UNBOUNDED = -1
_LONGEST_COUNTED_HISTORY = 8


class Plan(NamedTuple):
    """A batch's graph, with the indexes that the expansion needs."""

    offsets: I32
    targets: I32
    words: I32
    sources: I32
    entering: I32
    """The arcs, sorted by target."""
    entering_offsets: I32
    """Where each node's arcs begin in `entering`."""
    depths: I32
    """Each node's front: the most arcs on a path to it. All end nodes are in the last front."""
    nodes: I32
    """The nodes, sorted by front."""
    fronts: I32
    """Where each front begins among `nodes`."""
    queries: I32
    """Which of its source's distinct words an arc carries, or NO_QUERY if its word is not scored.

    Arcs with the same source and word share one query to the models.
    """
    query_counts: I32
    """How many distinct scored words leave each node."""


def plan_walk(batch: Batch, is_scored: Bools) -> Plan:
    """The plan for a batch. `is_scored` says for each word id whether the models score it."""
    graph = batch.graph
    arrays = (graph.offsets, graph.targets, graph.words)
    return Plan(*arrays, *_index_graph(batch.starts, *arrays, is_scored))


def pieces(batch: Batch, history: int | None, max_states: int) -> Iterator[tuple[Batch, int]]:
    """The batch in pieces whose expansion fits in memory, each with its limit on histories."""
    graph = batch.graph
    if graph.arc_count * max_states <= PIECE_ARCS:
        yield batch, max_states
        return
    if history is None or history > _LONGEST_COUNTED_HISTORY:
        history = _UNBOUNDED
    arrays = (graph.offsets, graph.targets, graph.words, fillers(graph))
    sizes = _bound_expanded_arcs(batch.starts, *arrays, history, max_states).tolist()
    start = 0
    total = 0
    for stop, size in enumerate(sizes, 1):
        total += size
        if stop < len(sizes) and total + sizes[stop] <= PIECE_ARCS:
            continue
        piece = batch
        if stop - start < len(batch):
            piece = Batch.of(*(batch[index] for index in range(start, stop)))
        if total <= MOST_ARCS:
            yield piece, max_states
        else:
            yield piece, min(max_states, 1 + MOST_ARCS // piece.graph.arc_count)
        start = stop
        total = 0


@kernel
def _bound_expanded_arcs(
    starts: I32, offsets: I32, targets: I32, words: I32, is_filler: Bools, history: int, limit: int
) -> I64:
    """The most arcs that each lattice can expand to.

    A node has no more copies than `limit`, or than there are ways to reach it by `history` words.
    ways[node, n] counts the ways by n words. With no bound on the history, whole paths are counted.
    """
    longest = max(history, 1)
    sizes = np.zeros(len(starts) - 1, np.int64)
    ways = np.zeros((starts[-1], longest + 1), np.int32)
    for lattice in range(len(sizes)):
        for length in range(longest + 1):
            ways[starts[lattice], length] = 1
        for node in range(starts[lattice], starts[lattice + 1]):
            ways[node, 0] = 1
            sizes[lattice] += ways[node, longest] * (offsets[node + 1] - offsets[node])
            for arc in range(offsets[node], offsets[node + 1]):
                target = targets[arc]
                is_word = words[arc] != EPSILON and not is_filler[words[arc]]
                consumed = 1 if is_word and history != _UNBOUNDED else 0
                for length in range(1, longest + 1):
                    count = ways[target, length] + ways[node, length - consumed]
                    ways[target, length] = min(count, limit)
    return sizes


@kernel
def _index_graph(
    starts: I32, offsets: I32, targets: I32, words: I32, is_scored: Bools
) -> tuple[I32, I32, I32, I32, I32, I32, I32, I32]:
    """The fields of a `Plan` from `sources` on."""
    node_count = starts[-1]
    arc_count = len(targets)
    sources = np.empty(arc_count, np.int32)
    queries = np.empty(arc_count, np.int32)
    depths = np.zeros(node_count, np.int32)
    query_counts = np.zeros(node_count, np.int32)
    latest_arc_of_word = np.full(len(is_scored), -1, np.int32)
    deepest = 0
    for node in range(node_count):
        deepest = max(deepest, depths[node])
        for arc in range(offsets[node], offsets[node + 1]):
            word = words[arc]
            sources[arc] = node
            depths[targets[arc]] = max(depths[targets[arc]], depths[node] + 1)
            if not is_scored[word]:
                queries[arc] = NO_QUERY
            elif latest_arc_of_word[word] >= offsets[node]:
                queries[arc] = queries[latest_arc_of_word[word]]
            else:
                queries[arc] = query_counts[node]
                query_counts[node] += 1
                latest_arc_of_word[word] = arc
    for lattice in range(1, len(starts)):
        depths[starts[lattice] - 1] = deepest

    everything = np.full(max(arc_count, node_count), True)
    entering = np.empty(arc_count, np.int32)
    entering_offsets = np.zeros(node_count + 2, np.int32)
    group_by(targets, everything, entering_offsets, entering)
    nodes = np.empty(node_count, np.int32)
    fronts = np.zeros(deepest + 3, np.int32)
    group_by(depths, everything, fronts, nodes)
    return sources, entering, entering_offsets, depths, nodes, fronts[:-1], queries, query_counts
