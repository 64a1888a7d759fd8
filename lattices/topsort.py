"""Sorting graphs topologically and trimming them, as OpenFst's TopSort and Connect do.

Every lattice algorithm relies on the result: arcs lead forward, are sorted by source, and each lies
on a path from the start to the end. Many graphs are sorted in one call, in time linear in the arcs.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32, I32, Bools, frozen
from ..core.errors import InputError, Skipped
from ..core.runtime.kernels import kernel, step
from ..core.vocabulary import EOS, EPSILON, Vocabulary
from .arcs import Alignments, Arcs

OnSkip = Callable[[Skipped], object]
NO_PATH = "no path leads from the start of the lattice to its end"

_CYCLIC = -1
_UNREACHED = 0
_ACCESSIBLE = 1
_CONNECTED = 2
_FRAME_LIMIT = 2**30


class Shape(NamedTuple):
    """Sorted graphs side by side, whose nodes and arcs are copies of those of other graphs."""

    starts: I32
    """Graph i has the nodes from starts[i] up to starts[i + 1]."""
    offsets: I32
    targets: I32
    nodes: I32
    """The original of each node."""
    arcs: I32
    """The original of each arc."""


class SortedGraphs(NamedTuple):
    """The arrays of one or more lattices, side by side."""

    ids: list[str]
    starts: I32
    offsets: I32
    targets: I32
    words: I32
    columns: dict[str, F32]
    times: I32 | None
    alignments: Alignments | None


def sort_one(
    id: str,
    vocabulary: Vocabulary,
    arcs: Arcs,
    times: ArrayLike | None = None,
    start: int = 0,
    end: int | None = None,
) -> SortedGraphs:
    """Sort one graph of checked arcs. Its end is the highest node unless another is named."""
    highest = int(max(start, end or 0, arcs.sources.max(initial=0), arcs.targets.max(initial=0)))
    frames = None
    if times is not None:
        frames = _checked_times(times, highest + 1, id)
        highest = len(frames) - 1
    if end is None:
        end = highest
    if frames is None and highest > 4 * len(arcs.sources):
        # Sparse node numbers must not decide how much memory is used.
        mentioned = np.concatenate([[start, end], arcs.sources, arcs.targets])
        distinct, dense = np.unique(mentioned, return_inverse=True)
        start, end = dense[:2].tolist()
        sources, targets = np.split(dense[2:].astype(np.int32), 2)
        arcs = arcs._replace(sources=sources, targets=targets)
        highest = len(distinct) - 1
    word_enters_end = (arcs.words[arcs.targets == end] > EOS).any()
    if end != highest or start == end or word_enters_end:
        highest += 1
        arcs = arcs.plus_epsilon(end, highest)
        if frames is not None:
            frames = np.append(frames, frames[end])
    starts = np.array([0, highest + 1])
    return sort_many([id], vocabulary, starts, np.array([start]), arcs, frames)


def sort_many(
    ids: Sequence[str],
    vocabulary: Vocabulary,
    starts: I32,
    entries: I32,
    arcs: Arcs,
    times: I32 | None = None,
    on_skip: OnSkip | None = None,
) -> SortedGraphs:
    """Sort graphs that lie side by side. The arguments are those of `building.build`."""
    usable = _usable_arcs(ids, vocabulary, starts, arcs)
    starts = frozen(starts, np.int32)
    entries = frozen(entries, np.int32)
    sources = frozen(arcs.sources, np.int32)
    targets = frozen(arcs.targets, np.int32)
    if usable.all() and np.array_equal(entries, starts[:-1]):
        offsets = np.zeros(starts[-1] + 1, np.int32)
        if _is_sorted_and_trim(starts, sources, targets, offsets, np.zeros(starts[-1], np.bool_)):
            return _copied(ids, starts, offsets, arcs, times)
    sizes, offsets, targets, nodes, kept = _sorted_and_trimmed(
        starts, entries, sources, targets, usable
    )
    for index in np.flatnonzero(sizes <= 0).tolist():
        if sizes[index] == _CYCLIC:
            raise InputError("the lattice has a cycle", place=f"utterance {ids[index]}")
        if on_skip is None:
            raise InputError(NO_PATH, place=f"utterance {ids[index]}")
        on_skip(Skipped(ids[index], NO_PATH))
    words = arcs.words.take(kept)
    words[words <= EOS] = EPSILON
    return SortedGraphs(
        ids=[id for id, size in zip(ids, sizes.tolist(), strict=True) if size],
        starts=np.append(0, np.cumsum(sizes[sizes > 0])),
        offsets=offsets,
        targets=targets,
        words=words,
        columns={name: costs.take(kept) for name, costs in arcs.columns.items()},
        times=None if times is None else times.take(nodes),
        alignments=arcs.alignments and arcs.alignments.taken(kept),
    )


def _copied(
    ids: Sequence[str], starts: I32, offsets: I32, arcs: Arcs, times: I32 | None
) -> SortedGraphs:
    """Graphs that need no sorting. The copies leave the caller's arrays free to change or to go."""
    every_arc = np.arange(len(arcs.words), dtype=np.int32)
    return SortedGraphs(
        ids=list(ids),
        starts=starts.copy(),
        offsets=offsets,
        targets=arcs.targets.copy(),
        words=arcs.words * (arcs.words > EOS),
        columns={name: costs.copy() for name, costs in arcs.columns.items()},
        times=None if times is None else times.copy(),
        alignments=arcs.alignments and arcs.alignments.taken(every_arc),
    )


def trimmed_shape(starts: ArrayLike, sources: I32, targets: I32, usable: Bools) -> Shape:
    """Sort and trim acyclic graphs that each have a usable path from first node to last."""
    bounds = frozen(starts, np.int32)
    sizes, offsets, new_targets, nodes, arcs = _sorted_and_trimmed(
        bounds, bounds[:-1], frozen(sources, np.int32), frozen(targets, np.int32), usable
    )
    return Shape(np.append(0, np.cumsum(sizes)), offsets, new_targets, nodes, arcs)


def _checked_times(times: ArrayLike, node_count: int, id: str) -> I32:
    frames = np.asarray(times)
    if frames.ndim != 1 or len(frames) < node_count or not (np.abs(frames) < _FRAME_LIMIT).all():
        cause = f"expected a frame number for each of {node_count} nodes"
        raise InputError(cause, place=f"utterance {id}")
    return frames.astype(np.int32, copy=False)


def _usable_arcs(ids: Sequence[str], vocabulary: Vocabulary, starts: I32, arcs: Arcs) -> Bools:
    """Which arcs have a finite cost. Raises InputError for a cost or word that makes no sense."""

    def refuse_any(faulty: Bools, cause: str) -> None:
        if faulty.any():
            owner = np.searchsorted(starts, arcs.sources[faulty.argmax()], "right") - 1
            raise InputError(cause, place=f"utterance {ids[owner]}")

    with np.errstate(invalid="ignore", over="ignore"):
        totals = arcs.acoustic + arcs.lm + arcs.other
    refuse_any(~(totals > -np.inf), "an arc's score is NaN or infinitely good")
    unlisted = (arcs.words < 0) | (arcs.words >= len(vocabulary))
    refuse_any(unlisted, "an arc's word is not in the vocabulary")
    return totals < np.inf


@kernel(allocates=False)
def _is_sorted_and_trim(
    starts: I32, sources: I32, targets: I32, offsets: I32, is_entered: Bools
) -> bool:
    """Whether the graphs are as they should be already, as Kaldi's are. If so, `offsets` is set."""
    is_sorted = True
    previous = 0
    for arc in range(len(sources)):
        is_sorted &= (previous <= sources[arc]) & (sources[arc] < targets[arc])
        previous = sources[arc]
        offsets[np.uint32(previous + 1)] = arc + 1
        is_entered[np.uint32(targets[arc])] = True
    for lattice in range(len(starts) - 1):
        end = starts[lattice + 1] - 1
        offsets[end + 1] = offsets[end]
        is_sorted &= starts[lattice] < end
        for node in range(starts[lattice], end):
            # The offset after a dead end was never set, so it is still 0.
            is_sorted &= (offsets[node + 1] > offsets[node]) & is_entered[node + 1]
    return is_sorted and offsets[-1] == len(sources)


class _Adjacency(NamedTuple):
    """The usable arcs that leave node n are leaving[offsets[n]:offsets[n + 1]]."""

    offsets: I32
    leaving: I32
    targets: I32


@kernel
def _sorted_and_trimmed(
    starts: I32, entries: I32, sources: I32, targets: I32, usable: Bools
) -> tuple[I32, I32, I32, I32, I32]:
    """Each graph's new node count, and then the last four fields of a `Shape`."""
    node_count = starts[-1]
    arc_count = len(sources)
    offsets = np.zeros(node_count + 2, np.int32)
    leaving = np.empty(arc_count, np.int32)
    group_by(sources, usable, offsets, leaving)
    graph = _Adjacency(offsets, leaving, targets)

    order = np.empty(node_count, np.int32)
    marks = np.zeros(node_count, np.int32)
    renumbered = np.empty(node_count, np.int32)
    sizes = np.zeros(len(entries), np.int32)
    nodes = np.empty(node_count, np.int32)
    arcs = np.empty(arc_count, np.int32)
    new_offsets = np.zeros(node_count + 1, np.int32)
    new_targets = np.empty(arc_count, np.int32)
    node_total = 0
    arc_total = 0
    for lattice in range(len(entries)):
        first = starts[lattice]
        stop = starts[lattice + 1]
        if not _topological_order(graph, first, stop, marks, order):
            sizes[lattice] = _CYCLIC
            continue
        _mark_connected(graph, first, stop, entries[lattice], order, marks)
        for node in order[first:stop]:
            if marks[node] == _CONNECTED:
                renumbered[node] = node_total
                nodes[node_total] = node
                node_total += 1
                sizes[lattice] += 1
        for new_node in range(node_total - sizes[lattice], node_total):
            node = nodes[new_node]
            for place in range(offsets[node], offsets[node + 1]):
                arc = leaving[place]
                if marks[targets[arc]] == _CONNECTED:
                    arcs[arc_total] = arc
                    new_targets[arc_total] = renumbered[targets[arc]]
                    arc_total += 1
            new_offsets[new_node + 1] = arc_total
    return (
        sizes,
        new_offsets[: node_total + 1],
        new_targets[:arc_total],
        nodes[:node_total],
        arcs[:arc_total],
    )


@step
def group_by(keys: I32, wanted: Bools, offsets: I32, members: I32) -> None:
    """Counting sort: the wanted items with key k become members[offsets[k]:offsets[k + 1]].

    `offsets` must hold zeros, two more than there are distinct keys.
    """
    for item in range(len(keys)):
        if wanted[item]:
            offsets[keys[item] + 2] += 1
    for key in range(2, len(offsets)):
        offsets[key] += offsets[key - 1]
    for item in range(len(keys)):
        if wanted[item]:
            members[offsets[keys[item] + 1]] = item
            offsets[keys[item] + 1] += 1


@step
def _topological_order(
    graph: _Adjacency, first: int, stop: int, in_degrees: I32, order: I32
) -> bool:
    """Kahn's algorithm, unless the nodes are in order already. False if there is a cycle."""
    is_sorted = True
    for node in range(first, stop):
        order[node] = node
        for place in range(graph.offsets[node], graph.offsets[node + 1]):
            target = graph.targets[graph.leaving[place]]
            in_degrees[target] += 1
            if target <= node:
                is_sorted = False
    if is_sorted:
        return True
    queue_head = int(first)
    queue_tail = int(first)
    for node in range(first, stop):
        if in_degrees[node] == 0:
            order[queue_tail] = node
            queue_tail += 1
    while queue_head < queue_tail:
        node = order[queue_head]
        queue_head += 1
        for place in range(graph.offsets[node], graph.offsets[node + 1]):
            target = graph.targets[graph.leaving[place]]
            in_degrees[target] -= 1
            if in_degrees[target] == 0:
                order[queue_tail] = target
                queue_tail += 1
    return queue_head == stop


@step
def _mark_connected(
    graph: _Adjacency, first: int, stop: int, entry: int, order: I32, marks: I32
) -> None:
    """Mark the nodes that the entry reaches as accessible, or connected if they reach the end."""
    for node in range(first, stop):
        marks[node] = _ACCESSIBLE if node == entry else _UNREACHED
    for index in range(first, stop):
        node = order[index]
        if marks[node] != _UNREACHED:
            for place in range(graph.offsets[node], graph.offsets[node + 1]):
                marks[graph.targets[graph.leaving[place]]] = _ACCESSIBLE
    if marks[stop - 1] == _ACCESSIBLE:
        marks[stop - 1] = _CONNECTED
    for index in range(stop - 1, first - 1, -1):
        node = order[index]
        if marks[node] != _UNREACHED:
            for place in range(graph.offsets[node], graph.offsets[node + 1]):
                if marks[graph.targets[graph.leaving[place]]] == _CONNECTED:
                    marks[node] = _CONNECTED
