"""The best paths of whole batches and at many scales, with no Python object for each path."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ..core.arrays import I32, I64, offsets_of
from .batch import Batch
from .fillers import written
from .lattice import Lattice, Scales
from .viterbi import viterbi


def best_arcs(batch: Batch, scales: Iterable[Scales]) -> tuple[I32, I64]:
    """The arcs of each lattice's best path at each of the scales, and where each path begins."""
    graph = batch.graph
    points = [(each.lm_scale, each.word_penalty) for each in scales]
    grid = np.array(points, np.float64).reshape(-1, 2)
    costs = (graph.acoustic, graph.lm, graph.other)
    return viterbi(batch.starts, graph.offsets, graph.targets, graph.words, *costs, grid)


def along(batch: Batch, arcs: I32, bounds: I64) -> Batch:
    """One path of each lattice as a lattice, given as `best_arcs` gives it."""
    starts = bounds + np.arange(len(bounds))
    nodes = np.insert(batch.graph.targets.take(arcs), bounds[:-1], batch.starts[:-1])
    has_arc = np.ones(len(nodes), np.bool_)
    has_arc[starts[1:] - 1] = False
    targets = np.flatnonzero(has_arc).astype(np.int32) + 1
    offsets = offsets_of(has_arc).astype(np.int32)
    return batch.rebuilt(starts.astype(np.int32), offsets, targets, nodes, arcs)


def best_ids(batch: Batch, scales: Iterable[Scales]) -> tuple[I32, I64]:
    """Like `best_arcs`, but with the ids of the words that belong in a transcript."""
    arcs, bounds = best_arcs(batch, scales)
    ids = batch.graph.words.take(arcs)
    kept = np.flatnonzero(written(batch.graph).take(ids))
    return ids[kept], np.searchsorted(kept, bounds)


def sweep(lattice: Lattice, scales: Iterable[Scales]) -> list[I32]:
    """The word ids of the best path at each of the scales, without fillers and `<unk>`."""
    ids, bounds = best_ids(Batch.of(lattice), scales)
    return [ids[begin:end] for begin, end in pairwise(bounds.tolist())]
