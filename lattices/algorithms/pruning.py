"""Dropping the arcs that only poor paths use."""

import numpy as np

from ...core.errors import InputError
from ..batch import Batch
from ..building import keeping
from ..lattice import Lattice, Scales
from ..paths import best_arcs, times_of
from .forward_backward import arc_slack

_ROUNDING = 1e-7  # arcs of one path have the same slack but for this, and must stay or go together


def prune(
    lattice: Lattice,
    beam: float | None = None,
    density: float | None = None,
    scales: Scales | None = None,
) -> Lattice:
    """Keep the arcs of paths within `beam` of the best, and of those at most `density` arcs a frame.

    As in Kaldi, the beam measures cost / LM scale. The best path always stays.
    """
    for name, limit in (("beam", beam), ("density", density)):
        if limit is not None and not limit >= 0:
            raise InputError(f"the {name} must not be negative, but is {limit}")
    most_arcs = np.inf
    if density is not None:
        times = times_of(lattice)
        most_arcs = density * max(int(times[-1] - times[0]), 1)
    return smallest(lattice, scales or lattice.scales, np.inf if beam is None else beam, most_arcs)


def smallest(
    lattice: Lattice, scales: Scales, beam: float = np.inf, most_arcs: float = np.inf
) -> Lattice:
    batch = Batch.of(lattice)
    slack = arc_slack(batch, scales)
    wanted = slack <= beam + _ROUNDING
    if most_arcs < lattice.arc_count:
        wanted &= slack < np.partition(slack, int(most_arcs))[int(most_arcs)] - _ROUNDING
    wanted[best_arcs(batch, [scales])[0]] = True
    return keeping(batch, wanted).graph
