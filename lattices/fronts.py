"""The order in which rescoring walks a batch, and what it asks at each node."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import I32, Bools
from ..core.kernels import kernel
from .batch import Batch
from .building import group_by

NOTHING_ASKED = -1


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
