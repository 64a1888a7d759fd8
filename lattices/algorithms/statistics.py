"""How large and how dense lattices are."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..batch import batches_of
from ..lattice import Lattice
from .forward_backward import distances


@dataclass(frozen=True)
class Statistics:
    lattices: int
    nodes: int
    arcs: int
    distinct_words: int
    log10_paths: float
    """The mean over the lattices."""
    seconds: float
    """This and the next two count only lattices with times."""
    density: float | None
    """Arcs over frames, which `prune` can bound."""
    depth: float | None
    """How many arcs cross a frame on average, as by Kaldi's lattice-depth."""


def statistics(lattices: Lattice | Iterable[Lattice]) -> Statistics:
    """The totals for one lattice or many."""
    count = nodes = arcs = timed_arcs = frames = crossings = 0
    seconds = log_paths = 0.0
    words: set[str] = set()
    for batch in batches_of(lattices):
        graph, firsts, lasts = batch.graph, batch.starts[:-1], batch.starts[1:] - 1
        count, nodes, arcs = count + len(batch), nodes + graph.node_count, arcs + graph.arc_count
        words.update(graph.vocabulary[id] for id in np.unique(graph.words).tolist() if id)
        backward = distances(
            batch.starts, graph.offsets, graph.targets, np.zeros(graph.arc_count), True
        )[1]
        log_paths -= float(backward[firsts].sum())
        if (times := graph.times) is not None:
            length = int((times[lasts] - times[firsts]).sum())
            timed_arcs, frames, seconds = (
                timed_arcs + graph.arc_count,
                frames + length,
                seconds + length * graph.frame_shift,
            )
            crossings += int((times[graph.targets] - times[graph.sources]).sum())
    density, depth = (timed_arcs / frames, crossings / frames) if frames else (None, None)
    return Statistics(
        count,
        nodes,
        arcs,
        len(words),
        log_paths / math.log(10) / max(count, 1),
        seconds,
        density,
        depth,
    )
