"""Beam pruning: dropping the arcs that only poor paths use, in time linear in the arcs."""

import numpy as np

from ...core.errors import InputError
from ..batch import Batch
from ..building import keeping
from ..lattice import Lattice, Path, Scales, times_of
from ..paths import best_arcs
from .forward_backward import arc_slack

ROUNDING = 1e-7
"""The arcs of one path have the same slack but for this, and must stay or go together."""


def prune(
    lattice: Lattice,
    beam: float | None = None,
    density: float | None = None,
    scales: Scales | None = None,
) -> Lattice:
    """Make a lattice smaller, as Kaldi's lattice-prune does. The best path always stays.

    Args:
        lattice: Any lattice.
        beam: Keep the arcs of paths this near the best. As in Kaldi, it measures cost / LM scale.
        density: Of those, keep the best, at most this many for each frame of the utterance.
        scales: The LM scale and word penalty. By default, the lattice's own.

    Returns:
        A lattice of the remaining arcs, with their costs, times and alignments.

    Raises:
        InputError: A limit is negative, or `density` is given for a lattice without times.

    Example:
        >>> from relattice import core, lattices
        >>> words = core.Vocabulary(["good", "could"])
        >>> ids = words.ids(["good", "could"])
        >>> lattice = lattices.Lattice.from_arcs("a-1", words, [0, 0], [1, 1], ids, [1.0, 9.0])
        >>> [path.words for path in lattices.nbest(lattices.prune(lattice, beam=4), 5)]
        [('good',)]
    """
    for name, limit in (("beam", beam), ("density", density)):
        if limit is not None and not limit >= 0:
            raise InputError(f"the {name} must not be negative, but is {limit}")
    most_arcs = np.inf
    if density is not None:
        times = times_of(lattice)
        frames = int(times[-1] - times[0])
        most_arcs = density * max(frames, 1)
    return smallest(lattice, scales or lattice.scales, np.inf if beam is None else beam, most_arcs)


def smallest(
    lattice: Lattice,
    scales: Scales,
    beam: float = np.inf,
    most_arcs: float = np.inf,
    also: Path | None = None,
) -> Lattice:
    """The best path, any other to keep `also`, and the `most_arcs` best arcs within `beam`."""
    batch = Batch.of(lattice)
    slack = arc_slack(batch, scales)
    wanted = slack <= beam + ROUNDING
    if most_arcs < lattice.arc_count:
        cutoff = np.partition(slack, int(most_arcs))[int(most_arcs)]
        wanted &= slack < cutoff - ROUNDING
    best_path, _ = best_arcs(batch, [scales])
    wanted[best_path] = True
    if also is not None:
        wanted[also.arcs] = True
    return keeping(batch, wanted).graph
