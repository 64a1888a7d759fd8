"""The N best distinct word strings, exactly.

The search is A* over pairs of a word prefix and a node, and its heuristic is the true cost to the end. So it only
visits pairs that lie on a path as good as the Nth, however large the lattice is, and it visits each one once,
however many paths spell the same words.
"""

import heapq
from itertools import pairwise

import numpy as np

from ...core.arrays import F64, I32, I64
from ...core.errors import InputError
from ...core.runtime.kernels import kernel
from ...core.vocabulary import EPSILON
from ..fillers import written
from ..lattice import Lattice, Scales
from ..paths import Path
from .forward_backward import reduced_costs


def nbest(lattice: Lattice, n: int, scales: Scales | None = None) -> list[Path]:
    """The best path of each of the `n` best word strings, best first."""
    return [
        Path.along(lattice, arcs, scales or lattice.scales)
        for arcs in nbest_arcs(lattice, n, scales)
    ]


def nbest_arcs(lattice: Lattice, n: int, scales: Scales | None = None) -> list[I32]:
    if n < 1:
        raise InputError(f"an N-best list needs at least 1 entry, not {n}")
    words = np.where(written(lattice)[lattice.words], lattice.words, np.int32(EPSILON))
    arcs, bounds = _search(
        lattice.offsets, lattice.targets, words, reduced_costs(lattice, scales), min(n, 1 << 62)
    )
    return [arcs[begin:end][::-1] for begin, end in pairwise(bounds)]


@kernel
def _search(offsets: I32, targets: I32, words: I32, costs: F64, count: int) -> tuple[I32, I64]:
    """The arcs of each path, last first, and where each path begins among them."""
    end = len(offsets) - 2
    prefixes = {-1: 0}  # from a prefix and a word to the longer prefix
    seen = {-1: 0}
    trail = [(-1, -1, 0)]  # for each visit: the visit before, the arc from there, and the prefix
    waiting = [
        (0.0, 0, 0, -1)
    ]  # cost, minus the node (so that ties go on to the end), visit before, arc
    found, bounds = [np.int32(0)][:0], [0]
    while waiting and len(bounds) <= count:
        cost, node, before, arc = heapq.heappop(waiting)
        node, prefix = -node, trail[before][2]
        if arc >= 0 and words[arc] != EPSILON:
            prefix = prefixes.setdefault(prefix << 31 | words[arc], len(prefixes))
        if prefix << 31 | node in seen:
            continue
        seen[prefix << 31 | node] = 0
        visit = len(trail)
        trail.append((before, arc, prefix))
        for onward in range(offsets[node], offsets[node + 1]):
            heapq.heappush(
                waiting, (cost + costs[onward], -targets[onward] + 0, visit, onward + 0)
            )  # + 0 widens
        if node == end:
            while trail[visit][1] >= 0:
                found.append(np.int32(trail[visit][1]))
                visit = trail[visit][0]
            bounds.append(len(found))
    return np.array(found), np.array(bounds)
