"""Forward-backward: the cost of the paths through each node and arc, in time linear in the arcs.

One kernel serves both semirings. Keeping the cheapest path (tropical) gives the slack that pruning
needs, and summing over paths (log) gives posteriors.
"""

import math

import numpy as np

from ...core.arrays import F64, I32
from ...core.runtime.kernels import kernel, step
from ..batch import Batch
from ..lattice import Lattice, Scales

_NEGLIGIBLE_GAP = 40
"""A path that costs this much more than another adds nothing to their sum in double precision."""


def posteriors(lattice: Lattice, scales: Scales | None = None) -> F64:
    """The probability that the spoken path uses each arc.

    Args:
        lattice: Any lattice.
        scales: A path weighs exp(-cost / LM scale) at these scales. By default, the lattice's own.

    Returns:
        A number from 0 to 1 for each arc, in the order of `lattice.words`.

    Example:
        >>> from relattice import core, lattices
        >>> words = core.Vocabulary(["good", "could"])
        >>> ids = words.ids(["good", "could"])
        >>> lattice = lattices.Lattice.from_arcs("a-1", words, [0, 0], [1, 1], ids, [1.0, 2.0])
        >>> lattices.posteriors(lattice)[:2].round(2).tolist()
        [0.73, 0.27]
    """
    return batch_posteriors(Batch.of(lattice), scales)


def batch_posteriors(batch: Batch, scales: Scales | None = None) -> F64:
    """The posterior of each arc of a batch, within its own lattice."""
    return np.exp(-np.maximum(arc_slack(batch, scales, summed=True), 0))


def unit_costs(lattice: Lattice, scales: Scales | None = None) -> F64:
    """The whole cost of each arc divided by the LM scale, as beams and posteriors measure it."""
    scales = scales or lattice.scales
    return scales.combine(lattice) / scales.unit


def arc_slack(batch: Batch, scales: Scales | None = None, *, summed: bool = False) -> F64:
    """How much more the best path through each arc costs than the best path of all.

    With `summed`, all paths through the arc are compared with all paths of the lattice, which
    gives the arc's negative log posterior.
    """
    graph = batch.graph
    costs = unit_costs(graph, scales)
    forward, backward = distances(batch.starts, graph.offsets, graph.targets, costs, summed)
    return forward[graph.sources] + costs + backward[graph.targets]


def node_slack(batch: Batch) -> F64:
    """How much more the best path through each node costs than the best path of all."""
    graph = batch.graph
    costs = unit_costs(graph)
    forward, backward = distances(batch.starts, graph.offsets, graph.targets, costs, False)
    return forward + backward


def reduced_costs(lattice: Lattice, scales: Scales | None = None) -> F64:
    """The arcs' costs after weight pushing: the best arc out of each node costs exactly 0."""
    costs = unit_costs(lattice, scales)
    starts = Batch.of(lattice).starts
    _, backward = distances(starts, lattice.offsets, lattice.targets, costs, False)
    return costs + backward[lattice.targets] - backward[lattice.sources]


def summed_forward(lattice: Lattice, costs: F64) -> F64:
    """The total cost of all paths from the start to each node, in the log semiring."""
    starts = Batch.of(lattice).starts
    forward, _ = distances(starts, lattice.offsets, lattice.targets, costs, True)
    return forward - float(forward[0])


@kernel
def distances(starts: I32, offsets: I32, targets: I32, costs: F64, summed: bool) -> tuple[F64, F64]:
    """The forward and the backward cost of each node of a batch.

    The cost of the whole lattice is subtracted from the forward costs, so that a node's two costs
    add up to its slack.
    """
    forward = np.full(starts[-1], np.inf)
    backward = np.full(starts[-1], np.inf)
    for lattice in range(len(starts) - 1):
        first = starts[lattice]
        end = starts[lattice + 1] - 1
        backward[end] = 0
        for node in range(end - 1, first - 1, -1):
            for arc in range(offsets[node], offsets[node + 1]):
                cost = costs[arc] + backward[targets[arc]]
                backward[node] = _semiring_plus(backward[node], cost, summed)
        forward[first] = -backward[first]
        for node in range(first, end):
            for arc in range(offsets[node], offsets[node + 1]):
                target = targets[arc]
                cost = forward[node] + costs[arc]
                forward[target] = _semiring_plus(forward[target], cost, summed)
    return forward, backward


@step
def _semiring_plus(one: float, other: float, summed: bool) -> float:
    """The cost of two alternatives: that of their summed probability, or else the cheaper."""
    gap = abs(one - other)
    if summed and gap < _NEGLIGIBLE_GAP:
        return min(one, other) - math.log1p(math.exp(-gap))
    return min(one, other)
