"""How much rescoring walks at once, in what order, and what it asks at each node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, I64, Bools
from ...core.runtime.kernels import kernel
from ...core.vocabulary import EPSILON
from ..batch import Batch
from ..topsort import group_by
from ..fillers import fillers

NOTHING_ASKED = -1
PIECE_ARCS = 1 << 22
"""The most arcs that several lattices walked together may expand to."""
MOST_ARCS = 1 << 26
"""The same for one lattice alone."""


class Plan(NamedTuple):
    offsets: I32
    targets: I32
    words: I32
    sources: I32
    entering: I32
    """The arcs, sorted by target."""
    entering_offsets: I32
    depths: I32
    """Each node's front: the most arcs that lead to it. All end nodes are in the last."""
    nodes: I32
    """The nodes, sorted by front."""
    fronts: I32
    """Where each front begins among `nodes`."""
    questions: I32
    """Which of its source's distinct words an arc carries. Arcs with the same word share one answer."""
    question_counts: I32


def plan_walk(batch: Batch, asked: Bools) -> Plan:
    """`asked` says for each word id whether the models are to score it."""
    graph = batch.graph
    columns = graph.offsets, graph.targets, graph.words
    return Plan(*columns, *_planned(batch.starts, *columns, asked))


def pieces(batch: Batch, history: int | None, max_states: int) -> Iterator[tuple[Batch, int]]:
    """The batch in pieces whose expansion fits in memory, each with the most copies that a node may have."""
    graph = batch.graph
    if graph.arc_count * max_states <= PIECE_ARCS:
        yield batch, max_states
        return
    columns = graph.offsets, graph.targets, graph.words, fillers(graph)
    sizes = _most_arcs(
        batch.starts, *columns, -1 if history is None or history > 8 else history, max_states
    ).tolist()
    start = total = 0
    for stop, size in enumerate(sizes, 1):
        total += size
        if stop == len(sizes) or total + sizes[stop] > PIECE_ARCS:
            piece = (
                batch
                if stop - start == len(batch)
                else Batch.of(*map(batch.__getitem__, range(start, stop)))
            )
            yield (
                piece,
                max_states
                if total <= MOST_ARCS
                else min(max_states, 1 + MOST_ARCS // piece.graph.arc_count),
            )
            start, total = stop, 0


@kernel
def _most_arcs(
    starts: I32, offsets: I32, targets: I32, words: I32, skipped: Bools, history: int, limit: int
) -> I64:
    """A node has no more copies than there are ways to reach it by `history` words, or by any number if that is -1."""
    last, sizes = max(history, 1), np.zeros(len(starts) - 1, np.int64)
    ways = np.zeros((starts[-1], last + 1), np.int32)
    for lattice in range(len(sizes)):
        for length in range(last + 1):
            ways[starts[lattice], length] = 1
        for node in range(starts[lattice], starts[lattice + 1]):
            ways[node, 0] = 1
            sizes[lattice] += ways[node, last] * (offsets[node + 1] - offsets[node])
            for arc in range(offsets[node], offsets[node + 1]):
                spoken = history >= 0 and words[arc] != EPSILON and not skipped[words[arc]]
                for length in range(1, last + 1):
                    ways[targets[arc], length] = min(
                        ways[targets[arc], length] + ways[node, length - spoken], limit
                    )
    return sizes


@kernel
def _planned(
    starts: I32, offsets: I32, targets: I32, words: I32, asked: Bools
) -> tuple[I32, I32, I32, I32, I32, I32, I32, I32]:
    node_count, arc_count = starts[-1], len(targets)
    sources, questions = np.empty(arc_count, np.int32), np.empty(arc_count, np.int32)
    depths, counts = np.zeros(node_count, np.int32), np.zeros(node_count, np.int32)
    latest_arcs = np.full(len(asked), -1, np.int32)
    deepest = 0
    for node in range(node_count):
        deepest = max(deepest, depths[node])
        for arc in range(offsets[node], offsets[node + 1]):
            sources[arc] = node
            depths[targets[arc]] = max(depths[targets[arc]], depths[node] + 1)
            if not asked[words[arc]]:
                questions[arc] = NOTHING_ASKED
            elif latest_arcs[words[arc]] >= offsets[node]:
                questions[arc] = questions[latest_arcs[words[arc]]]
            else:
                questions[arc], latest_arcs[words[arc]] = counts[node], arc
                counts[node] += 1
    for lattice in range(1, len(starts)):
        depths[starts[lattice] - 1] = deepest
    everything = np.full(max(arc_count, node_count), True)
    entering, entering_offsets = np.empty(arc_count, np.int32), np.zeros(node_count + 2, np.int32)
    group_by(targets, everything, entering_offsets, entering)
    nodes, fronts = np.empty(node_count, np.int32), np.zeros(deepest + 3, np.int32)
    group_by(depths, everything, fronts, nodes)
    return sources, entering, entering_offsets, depths, nodes, fronts[:-1], questions, counts
