"""Dropping the arcs that only poor paths use."""

import numpy as np

from ..core.errors import InputError
from .batch import Batch
from .building import keeping
from .forward_backward import arc_slack
from .lattice import Lattice, Scales
from .paths import best_arcs, times_of

_ROUNDING = 1e-7  # arcs of one path have the same slack but for this, and must stay or go together


def prune(
    lattice: Lattice, beam: float | None = None, density: float | None = None, scales: Scales | None = None
) -> Lattice:
    """Keep the arcs of paths within `beam` of the best, and of those at most `density` arcs a frame.

    As in Kaldi, the beam measures cost / LM scale. The best path always stays.
    """
    for name, limit in (("beam", beam), ("density", density)):
        if limit is not None and not limit >= 0:
            raise InputError(f"the {name} must not be negative, but is {limit}")
    batch, scales = Batch.of(lattice), scales or lattice.scales
    slack = arc_slack(batch, scales)
    wanted = slack <= (np.inf if beam is None else beam + _ROUNDING)
    if density is not None:
        times = times_of(lattice)
        allowed = density * max(int(times[-1] - times[0]), 1)
        if allowed < lattice.arc_count:
            wanted &= slack < np.partition(slack, int(allowed))[int(allowed)] - _ROUNDING
    wanted[best_arcs(batch, [scales])[0]] = True
    return keeping(batch, wanted).graph
