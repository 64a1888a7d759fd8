"""The N best distinct word strings, exactly.

The search is A* over pairs of a word prefix and a node, and its heuristic is the true cost to the
end. So it only visits pairs that lie on a path as good as the Nth, however large the lattice is,
and it visits each pair once, however many paths spell the same words.
"""

import heapq
from itertools import pairwise

import numpy as np

from ...core.arrays import F64, I32, I64
from ...core.errors import InputError
from ...core.runtime.kernels import kernel
from ...core.vocabulary import EPSILON
from ..fillers import written
from ..lattice import Lattice, Path, Scales
from .forward_backward import reduced_costs

_LARGEST_COUNT = 1 << 62  # a kernel's integers have 64 bits
_NO_ARC = -1


def nbest(lattice: Lattice, n: int, scales: Scales | None = None) -> list[Path]:
    """The best path of each of the best word strings.

    Strings that differ only in fillers or `<unk>` count as one.

    Args:
        lattice: Any lattice.
        n: How many strings are wanted. The list is shorter if the lattice holds fewer.
        scales: The LM scale and word penalty. By default, the lattice's own.

    Returns:
        The paths, cheapest first, each with its words and its separate costs.

    Example:
        >>> from relattice import core, lattices
        >>> words = core.Vocabulary(["good", "could", "day"])
        >>> ids = words.ids(["good", "could", "day"])
        >>> costs = [1.0, 2.0, 0.5]
        >>> lattice = lattices.Lattice.from_arcs("a-1", words, [0, 0, 1], [1, 1, 2], ids, costs)
        >>> [(path.words, path.cost) for path in lattices.nbest(lattice, 5)]
        [(('good', 'day'), 1.5), (('could', 'day'), 2.5)]
    """
    scales = scales or lattice.scales
    return [Path.along(lattice, arcs, scales) for arcs in nbest_arcs(lattice, n, scales)]


def nbest_arcs(lattice: Lattice, n: int, scales: Scales | None = None) -> list[I32]:
    """The arcs of each path that `nbest` gives."""
    if n < 1:
        raise InputError(f"an N-best list needs at least 1 entry, not {n}")
    words = np.where(written(lattice)[lattice.words], lattice.words, np.int32(EPSILON))
    costs = reduced_costs(lattice, scales)
    arcs, bounds = _a_star(lattice.offsets, lattice.targets, words, costs, min(n, _LARGEST_COUNT))
    return [arcs[begin:end][::-1] for begin, end in pairwise(bounds)]


@kernel
def _a_star(offsets: I32, targets: I32, words: I32, costs: F64, count: int) -> tuple[I32, I64]:
    """The arcs of each path, last first, and where each path begins among them.

    The first entries of the containers are there to tell numba their types.
    """
    end = len(offsets) - 2
    prefix_ids = {-1: 0}  # from a prefix and a word to the longer prefix
    visited = {-1: 0}  # the set of pairs of a prefix and a node
    backpointers = [(-1, _NO_ARC, 0)]  # for each visit: the visit before, the arc, the prefix
    # Cost, minus the node (so that ties go on to the end), the visit before, and the arc.
    queue = [(0.0, 0, 0, _NO_ARC)]
    path_arcs = [np.int32(0)][:0]
    bounds = [0]
    while queue and len(bounds) <= count:
        cost, negated_node, previous, arc = heapq.heappop(queue)
        node = -negated_node
        prefix = backpointers[previous][2]
        if arc != _NO_ARC and words[arc] != EPSILON:
            prefix = prefix_ids.setdefault(prefix << 31 | words[arc], len(prefix_ids))
        pair = prefix << 31 | node
        if pair in visited:
            continue
        visited[pair] = 0
        visit = len(backpointers)
        backpointers.append((previous, arc, prefix))
        for next_arc in range(offsets[node], offsets[node + 1]):
            # Adding 0 widens an int32 to the int64 of the queue's entries.
            entry = (cost + costs[next_arc], -targets[next_arc] + 0, visit, next_arc + 0)
            heapq.heappush(queue, entry)
        if node == end:
            while backpointers[visit][1] != _NO_ARC:
                path_arcs.append(np.int32(backpointers[visit][1]))
                visit = backpointers[visit][0]
            bounds.append(len(path_arcs))
    return np.array(path_arcs), np.array(bounds)
