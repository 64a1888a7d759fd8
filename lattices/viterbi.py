"""The best paths of many lattices at many scales, in time linear in the arcs for each scale."""

import numpy as np

from ..core.arrays import F32, F64, I32, I64
from ..core.runtime.kernels import kernel
from ..core.vocabulary import EPSILON


@kernel
def viterbi(
    starts: I32,
    offsets: I32,
    targets: I32,
    words: I32,
    acoustic: F32,
    lm: F32,
    other: F32,
    grid: F64,
) -> tuple[I32, I64]:
    """The arcs of all best paths end to end, and where each path begins among them.

    A row of `grid` is an LM scale and a word penalty, and each lattice gets a path for each row.
    The search runs backward, so that a node reads only its own arcs and a path comes out in order.
    """
    node_count = starts[-1]
    lattice_count = len(starts) - 1
    cost_to_end = np.zeros(node_count)
    best_arcs = np.empty(node_count, np.int32)
    path_arcs = np.empty(len(grid) * node_count, np.int32)
    bounds = np.zeros(len(grid) * lattice_count + 1, np.int64)
    length = 0
    for lattice in range(lattice_count):
        start = starts[lattice]
        end = starts[lattice + 1] - 1
        for point in range(len(grid)):
            lm_scale = grid[point, 0]
            word_penalty = grid[point, 1]
            for node in range(end - 1, start - 1, -1):
                best_cost = np.inf
                best_arc = offsets[node]
                for arc in range(offsets[node], offsets[node + 1]):
                    graph_cost = np.float64(lm[arc]) + other[arc]
                    cost = acoustic[arc] + lm_scale * graph_cost + cost_to_end[targets[arc]]
                    cost += word_penalty if words[arc] != EPSILON else 0.0
                    if cost < best_cost:
                        best_cost = cost
                        best_arc = arc
                cost_to_end[node] = best_cost
                best_arcs[node] = best_arc
            node = start
            while node != end:
                path_arcs[length] = best_arcs[node]
                node = targets[best_arcs[node]]
                length += 1
            bounds[lattice * len(grid) + point + 1] = length
    return path_arcs[:length].copy(), bounds
