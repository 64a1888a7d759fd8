"""How large and how dense lattices are, in one pass that is linear in the arcs."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import chain

import numpy as np

from ..batch import Batch, Stream, batches_of
from ..lattice import Lattice
from .forward_backward import distances


@dataclass(frozen=True)
class Statistics:
    """The size of a set of lattices, as `statistics` counts it."""

    lattices: int
    nodes: int
    arcs: int
    distinct_words: int
    log10_paths: float
    """The base-10 logarithm of a lattice's number of paths, averaged over the lattices."""
    seconds: float
    """The length of the speech. This and the next two count only lattices with times."""
    density: float | None
    """Arcs divided by frames, which `prune` can bound."""
    depth: float | None
    """How many arcs cross a frame on average, as Kaldi's lattice-depth counts."""


def statistics(lattices: Lattice | Iterable[Lattice]) -> Statistics:
    """Count the nodes, arcs, words and paths of lattices.

    Args:
        lattices: One lattice or many. A stream is read once, in constant memory.

    Returns:
        The totals. Density and depth are None if no lattice has times.
    """
    count = nodes = arcs = 0
    timed_arcs = frames = arc_frames = 0
    seconds = log_paths = 0.0
    words: set[str] = set()
    for batch in batches_of(lattices):
        graph = batch.graph
        count += len(batch)
        nodes += graph.node_count
        arcs += graph.arc_count
        words.update(graph.vocabulary[id] for id in np.unique(graph.words).tolist() if id)
        log_paths += _summed_log_paths(batch)
        if graph.times is not None:
            start_times = graph.times[batch.starts[:-1]]
            end_times = graph.times[batch.starts[1:] - 1]
            batch_frames = int((end_times - start_times).sum())
            timed_arcs += graph.arc_count
            frames += batch_frames
            seconds += batch_frames * graph.frame_shift
            arc_frames += int((graph.times[graph.targets] - graph.times[graph.sources]).sum())
    return Statistics(
        lattices=count,
        nodes=nodes,
        arcs=arcs,
        distinct_words=len(words),
        log10_paths=log_paths / math.log(10) / max(count, 1),
        seconds=seconds,
        density=timed_arcs / frames if frames else None,
        depth=arc_frames / frames if frames else None,
    )


def summary(lattices: Iterable[Lattice]) -> dict[str, object]:
    """The statistics by name, and the scales and other settings of the first lattice."""
    batches = batches_of(lattices)
    first = next(batches, None)
    if first is None:
        return asdict(statistics([]))
    figures = asdict(statistics(Stream(chain([first], batches)))) | asdict(first.graph.scales)
    for name in ("frame_shift", "word_aligned", "lm_apart"):
        figures[name] = getattr(first.graph, name)
    return figures


def _summed_log_paths(batch: Batch) -> float:
    """Where every arc is free, the total probability of a lattice is its number of paths."""
    graph = batch.graph
    free = np.zeros(graph.arc_count)
    _, backward = distances(batch.starts, graph.offsets, graph.targets, free, True)
    return -float(backward[batch.starts[:-1]].sum())
