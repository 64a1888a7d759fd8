"""Noticing an old LM or a word list that is not the one behind Kaldi's lattices.

Take the right model from a graph cost, and what is left is transitions and pronunciations: never negative, and
much the same on every path of a lattice. On real lattices the spread between paths fell to 0.13 of what it was with
the right model, to 0.6 with other models of the same text, and rose to 1.8 with a word list that was off by one.
"""

import numpy as np

from ...core.arrays import F64
from ..batch import Batch
from ..lattice import Scales
from ..paths import best_arcs

_SUSPECT_SPREAD = 0.45
_ENOUGH_SPREAD = 150.0  # about ten ordinary lattices


def misfit(before: Batch, after: Batch) -> str | None:
    """What is wrong, if anything, given the lattices before and after the old LM was taken from `other`."""
    least, most = _extremes(after)
    advice = "so --old-lm or --words is probably not the one that they were made with"
    if np.mean(least < -1) > 0.5:
        return f"the old LM costs more than the lattices' whole graph cost, {advice}"
    spread = -np.subtract(*_extremes(before)).sum()
    if spread > _ENOUGH_SPREAD and (left := (most - least).sum() / spread) > _SUSPECT_SPREAD:
        return f"the old LM leaves {left:.0%} of the differences in the lattices' graph costs unexplained, {advice}"
    return None


def _extremes(batch: Batch) -> tuple[F64, F64]:
    """The least and the most that `other` adds up to on a path of each lattice."""
    costs, nothing = batch.graph.other, np.zeros(batch.graph.arc_count, np.float32)
    paths = (
        best_arcs(batch.with_fields(acoustic=signed, lm=nothing), [Scales(0)])
        for signed in (costs, -costs)
    )
    least, most = (
        np.add.reduceat(costs[arcs], bounds[:-1], dtype=np.float64) for arcs, bounds in paths
    )
    return least, most
