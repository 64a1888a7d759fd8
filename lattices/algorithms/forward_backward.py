"""What the paths through each node and arc are worth, in time linear in the arcs."""

import math

import numpy as np

from ...core.arrays import F64, I32
from ...core.runtime.kernels import kernel, step
from ..batch import Batch
from ..lattice import Lattice, Scales


def posteriors(lattice: Lattice, scales: Scales | None = None) -> F64:
    """The probability that the spoken path uses each arc. A path weighs exp(-cost / LM scale)."""
    return np.exp(-np.maximum(arc_slack(Batch.of(lattice), scales, summed=True), 0))


def unit_costs(lattice: Lattice, scales: Scales | None = None) -> F64:
    """The whole cost of each arc over the LM scale, as beams and posteriors measure it."""
    scales = scales or lattice.scales
    return scales.combine(lattice) / scales.unit


def arc_slack(batch: Batch, scales: Scales | None = None, *, summed: bool = False) -> F64:
    """How much more the best path through each arc costs than the best of all; or all paths, if `summed`."""
    graph = batch.graph
    costs = unit_costs(graph, scales)
    forward, backward = distances(batch.starts, graph.offsets, graph.targets, costs, summed)
    return forward[graph.sources] + costs + backward[graph.targets]


def node_slack(batch: Batch) -> F64:
    """How much more the best path through each node costs than the best of all."""
    graph = batch.graph
    forward, backward = distances(
        batch.starts, graph.offsets, graph.targets, unit_costs(graph), False
    )
    return forward + backward


def reduced_costs(lattice: Lattice, scales: Scales | None = None) -> F64:
    """What each arc adds to a path, beyond the best way on from its source: exactly 0 for that way."""
    costs = unit_costs(lattice, scales)
    backward = distances(Batch.of(lattice).starts, lattice.offsets, lattice.targets, costs, False)[
        1
    ]
    return costs + backward[lattice.targets] - backward[lattice.sources]


def summed_forward(lattice: Lattice, costs: F64) -> F64:
    """The cost of all paths from the start to each node together."""
    forward = distances(Batch.of(lattice).starts, lattice.offsets, lattice.targets, costs, True)[0]
    return forward - forward[0]  # type: ignore[no-any-return]


@kernel
def distances(starts: I32, offsets: I32, targets: I32, costs: F64, summed: bool) -> tuple[F64, F64]:
    """The cost from the start to each node, less that of the whole lattice, and from each node to the end."""
    forward, backward = np.full(starts[-1], np.inf), np.full(starts[-1], np.inf)
    for lattice in range(len(starts) - 1):
        first, end = starts[lattice], starts[lattice + 1] - 1
        backward[end] = 0
        for node in range(end - 1, first - 1, -1):
            for arc in range(offsets[node], offsets[node + 1]):
                backward[node] = _either(
                    backward[node], costs[arc] + backward[targets[arc]], summed
                )
        forward[first] = -backward[first]
        for node in range(first, end):
            for arc in range(offsets[node], offsets[node + 1]):
                forward[targets[arc]] = _either(
                    forward[targets[arc]], forward[node] + costs[arc], summed
                )
    return forward, backward


@step
def _either(one: float, other: float, summed: bool) -> float:
    if summed and abs(one - other) < 40:
        return min(one, other) - math.log1p(math.exp(-abs(one - other)))
    return min(one, other)
