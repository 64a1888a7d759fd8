"""Noticing an old LM or a word list that is not the one behind Kaldi's lattices.

Take the right model from a graph cost, and what is left is transitions and pronunciations: never
negative, and much the same on every path of a lattice. On real lattices the spread between paths
fell to 0.13 of what it was with the right model, to 0.6 with other models of the same text, and
rose to 1.8 with a word list that was off by one. The check is four best-path searches of one batch.
"""

import numpy as np

from ...core.arrays import F32, F64
from ..batch import Batch
from ..lattice import Scales
from ..paths import best_arcs

_SUSPECT_SHARE = 0.45
_ENOUGH_SPREAD = 150.0
"""The spread of about ten ordinary lattices. With less, the share that is left is too noisy."""
_ADVICE = "so --old-lm or --words is probably not the one that they were made with"


def misfit(before: Batch, least: F64, most: F64) -> str | None:
    """What is wrong, if anything, given the `range_of_other_costs` once the old LM is taken off."""
    if np.mean(least < -1) > 0.5:
        return f"the old LM costs more than the lattices' whole graph cost, {_ADVICE}"
    least_before, most_before = range_of_other_costs(before)
    spread_before = (most_before - least_before).sum()
    if spread_before <= _ENOUGH_SPREAD:
        return None
    share_left = (most - least).sum() / spread_before
    if share_left <= _SUSPECT_SHARE:
        return None
    return (
        f"the old LM leaves {share_left:.0%} of the differences in the lattices' graph costs "
        f"unexplained, {_ADVICE}"
    )


def range_of_other_costs(batch: Batch) -> tuple[F64, F64]:
    """The least and the most that `other` adds up to on a path of each lattice."""
    other = batch.graph.other

    def along_cheapest_paths(costs: F32) -> F64:
        arcs, bounds = best_arcs(batch.with_fields(acoustic=costs), [Scales(lm_scale=0)])
        return np.add.reduceat(other[arcs], bounds[:-1], dtype=np.float64)

    return along_cheapest_paths(other), along_cheapest_paths(-other)
