"""Between our times and Kaldi's alignments, in time linear in the frames.

Kaldi stores no times. Each arc has a transition id for each of its frames, and a node's time is
their count from the start. A compact lattice has a string of them on each arc, and a plain lattice
has at most one.
"""

import numpy as np

from ....core.arrays import I32, frozen
from ....core.runtime.kernels import kernel
from ...algorithms.chains import split_arcs
from ...arcs import Alignments, Arcs
from ...batch import Batch
from ...building import build


def with_times(batch: Batch, *, keep_alignments: bool) -> Batch:
    """The batch with the times that its alignments imply, if it has any."""
    graph = batch.graph
    if graph.alignments is None:
        return batch
    times = np.zeros(graph.node_count, np.int32)
    _propagate_times(graph.offsets, graph.targets, graph.alignments.lengths, times)
    return batch.with_fields(times=times, alignments=graph.alignments if keep_alignments else None)


def alignments_of(batch: Batch) -> Alignments:
    """The batch's own alignments, or else transition id 1 for each frame, to keep its times.

    Kaldi insists that all paths to a node are equally long. So a node that other tools have put
    before one that leads to it is moved up to that node's time.
    """
    graph = batch.graph
    if graph.alignments is not None:
        return graph.alignments
    zeros = frozen(np.zeros(graph.arc_count, np.int32), np.int32)
    lengths = zeros
    if graph.times is not None:
        times = graph.times.copy()
        times[batch.starts[:-1]] = 0
        _propagate_times(graph.offsets, graph.targets, zeros, times)
        lengths = times[graph.targets] - times[graph.sources]
    return Alignments(zeros, lengths, np.ones(lengths.max(), np.int32))


def frame_by_frame(batch: Batch) -> Batch:
    """Each arc as a chain with one frame to a link. The first link has the word and the costs."""
    graph = batch.graph
    begins, lengths, labels = alignments_of(batch)
    chains = split_arcs(graph, lengths)
    is_first = chains.steps == 0
    columns = (graph.words, graph.acoustic, graph.lm, graph.other)
    words, acoustic, lm, other = (np.where(is_first, each[chains.arcs], 0) for each in columns)
    link_lengths = np.minimum(lengths[chains.arcs], 1)
    alignments = Alignments(begins[chains.arcs] + chains.steps, link_lengths, labels)
    arcs = Arcs.checked(chains.sources, chains.targets, words, acoustic, lm, other, alignments)
    starts = np.append(chains.nodes[batch.starts[:-1]], chains.nodes[-1] + 1).astype(np.int32)
    return build(batch.ids, graph.vocabulary, starts, starts[:-1], arcs)


@kernel
def _propagate_times(offsets: I32, targets: I32, lengths: I32, times: I32) -> None:
    """Raise `times` until each arc lasts at least its length."""
    for node in range(len(times)):
        for arc in range(offsets[node], offsets[node + 1]):
            times[targets[arc]] = max(times[targets[arc]], times[node] + lengths[arc])
