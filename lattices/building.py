"""From a heap of arcs to lattices: checked, sorted and trimmed, in time linear in the arcs.

Kernels check no bounds, so whatever comes from a file or from a user passes through here.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32, I32, Bools, frozen
from ..core.errors import InputError, Skipped
from ..core.runtime.kernels import kernel, step
from ..core.vocabulary import EOS, EPSILON, Vocabulary
from .batch import Batch
from .lattice import Alignments, Lattice

OnSkip = Callable[[Skipped], object]
NO_PATH = "no path leads from the start of the lattice to its end"
_CYCLIC = -1


class Arcs(NamedTuple):
    """Arcs in any order."""

    sources: I32
    targets: I32
    words: I32
    acoustic: F32
    lm: F32
    other: F32
    alignments: Alignments | None = None
    durations: F32 | None = None

    @staticmethod
    def checked(
        sources: ArrayLike,
        targets: ArrayLike,
        words: ArrayLike,
        acoustic: ArrayLike,
        lm: ArrayLike,
        other: ArrayLike,
        alignments: Alignments | None = None,
        durations: ArrayLike | None = None,
    ) -> "Arcs":
        """Columns of one length and the right types. One number stands for a whole column of costs."""
        integers = [np.asarray(column) for column in (sources, targets, words)]
        shape = (integers[0].size,)
        with np.errstate(over="ignore"):
            costs = [np.asarray(column, np.float32) for column in (acoustic, lm, other)]
        costs = [column if column.ndim else np.full(shape, column) for column in costs]
        if any(
            np.shape(column) != shape for column in (*integers, *costs, *(alignments or ())[:2])
        ):
            raise InputError("the columns of a lattice's arcs differ in length")
        if any(
            c.size and (c.dtype.kind not in "iu" or c.min() < 0 or c.max() >= 2**31 - 2)
            for c in integers
        ):
            raise InputError("nodes and words must be whole numbers from 0 to 2^31")
        if alignments is not None:
            begins, lengths, labels = alignments = Alignments(
                *(frozen(array, np.int32) for array in alignments)
            )
            if (
                (begins < 0) | (lengths < 0) | (begins.astype(np.int64) + lengths > len(labels))
            ).any():
                raise InputError("an arc's alignment lies outside the labels")
        if durations is not None:
            durations = np.asarray(durations, np.float32)
            if durations.shape != shape or not np.isfinite(durations).all():
                raise InputError("expected a finite duration cost for each arc")
        columns: list[Any] = [column.astype(np.int32, copy=False) for column in integers] + costs
        return Arcs._make([*columns, alignments, durations])

    def plus_epsilon(self, source: int, target: int) -> "Arcs":
        values = (source, target, EPSILON, 0, 0, 0)
        columns = [
            np.append(old, old.dtype.type(new)) for old, new in zip(self[:6], values, strict=True)
        ]
        durations = None if self.durations is None else np.append(self.durations, np.float32(0))
        if self.alignments is None:
            return Arcs._make([*columns, None, durations])
        begins, lengths, labels = self.alignments
        return Arcs._make(
            [*columns, Alignments(np.append(begins, 0), np.append(lengths, 0), labels), durations]
        )


def build_one(
    id: str,
    vocabulary: Vocabulary,
    arcs: Arcs,
    times: ArrayLike | None = None,
    start: int = 0,
    end: int | None = None,
    **properties: Any,
) -> Lattice:
    """One lattice from checked arcs. Its end is the highest node unless another is named."""
    highest = int(max(start, end or 0, arcs.sources.max(initial=0), arcs.targets.max(initial=0)))
    if times is not None:
        times = np.asarray(times)
        if times.ndim != 1 or len(times) <= highest or not (np.abs(times) < 2**30).all():
            raise InputError(
                f"expected a frame number for each of {highest + 1} nodes", place=f"utterance {id}"
            )
        highest = len(times) - 1
    end = highest if end is None else end
    if times is None and highest > 4 * len(
        arcs.sources
    ):  # sparse numbers must not decide the memory used
        numbers, dense = np.unique(
            np.concatenate([[start, end], arcs.sources, arcs.targets]), return_inverse=True
        )
        sources, targets = np.split(dense[2:].astype(np.int32), 2)
        arcs, start, end, highest = (
            arcs._replace(sources=sources, targets=targets),
            *dense[:2],
            len(numbers) - 1,
        )
    if end != highest or start == end or (arcs.words[arcs.targets == end] > EOS).any():
        highest += 1
        arcs = arcs.plus_epsilon(end, highest)
        times = None if times is None else np.append(times, times[end])
    frames = None if times is None else np.asarray(times, np.int32)
    return build(
        [id], vocabulary, np.array([0, highest + 1]), np.array([start]), arcs, frames, **properties
    ).graph


def build(
    ids: Sequence[str],
    vocabulary: Vocabulary,
    starts: I32,
    entries: I32,
    arcs: Arcs,
    times: I32 | None = None,
    on_skip: OnSkip | None = None,
    **properties: Any,
) -> Batch:
    """Lattice i has the nodes from starts[i] up to starts[i + 1], begins at entries[i] and ends at the last.

    The caller vouches that each arc stays inside one lattice, and that only epsilon arcs enter an end.
    A lattice with no path goes to `on_skip`, or is an error if there is none.
    """

    def fault(cause: str, marked: Bools) -> InputError:
        owner = np.searchsorted(starts, arcs.sources[marked.argmax()], "right") - 1
        return InputError(cause, place=f"utterance {ids[owner]}")

    with np.errstate(invalid="ignore", over="ignore"):
        totals = arcs.acoustic + arcs.lm + arcs.other
    if not (valid := totals > -np.inf).all():
        raise fault("an arc's score is NaN or infinitely good", ~valid)
    if (unlisted := (arcs.words < 0) | (arcs.words >= len(vocabulary))).any():
        raise fault("an arc's word is not in the vocabulary", unlisted)
    starts, entries, sources, targets = (
        frozen(array, np.int32) for array in (starts, entries, *arcs[:2])
    )
    sizes, offsets, targets, nodes, kept = _sorted_and_trimmed(
        starts, entries, sources, targets, totals < np.inf
    )
    for index in np.flatnonzero(sizes <= 0).tolist():
        if sizes[index] == _CYCLIC or on_skip is None:
            raise InputError(
                "the lattice has a cycle" if sizes[index] else NO_PATH,
                place=f"utterance {ids[index]}",
            )
        on_skip(Skipped(ids[index], NO_PATH))
    words = arcs.words.take(kept)
    words[words <= EOS] = EPSILON
    lattice = Lattice(
        ids[0],
        vocabulary,
        offsets,
        targets,
        words,
        arcs.acoustic.take(kept),
        arcs.lm.take(kept),
        arcs.other.take(kept),
        times=None if times is None else times.take(nodes),
        alignments=arcs.alignments and arcs.alignments.taken(kept),
        durations=None if arcs.durations is None else arcs.durations.take(kept),
        **properties,
    )
    present = [id for id, size in zip(ids, sizes.tolist(), strict=True) if size]
    return Batch(present, np.append(0, np.cumsum(sizes[sizes > 0])), lattice)


def keeping(batch: Batch, wanted: Bools) -> Batch:
    """The lattices with only the wanted arcs, which must include a whole path of each."""
    graph = batch.graph
    shape = _sorted_and_trimmed(
        batch.starts, batch.starts[:-1], graph.sources, graph.targets, wanted
    )
    return batch.rebuilt(np.append(0, np.cumsum(shape[0])), *shape[1:])


def copying(lattice: Lattice, sources: I32, targets: I32, nodes: I32, arcs: I32) -> Lattice:
    """A graph from node 0 to its highest, sorted and trimmed, made of copies of the lattice's `nodes` and `arcs`."""
    starts, entries, sources, targets = (
        frozen(array, np.int32) for array in ([0, len(nodes)], [0], sources, targets)
    )
    sizes, offsets, targets, kept_nodes, kept = _sorted_and_trimmed(
        starts, entries, sources, targets, arcs >= 0
    )
    return (
        Batch.of(lattice)
        .rebuilt(np.append(0, sizes), offsets, targets, nodes[kept_nodes], arcs[kept])
        .graph
    )


@kernel
def _sorted_and_trimmed(
    starts: I32, entries: I32, sources: I32, targets: I32, usable: Bools
) -> tuple[I32, I32, I32, I32, I32]:
    """Each lattice's node count; then the new offsets and targets, and the old number of each node and arc."""
    node_count = starts[-1]
    offsets, leaving = np.zeros(node_count + 2, np.int32), np.empty(len(sources), np.int32)
    group_by(sources, usable, offsets, leaving)
    order, marks = np.empty(node_count, np.int32), np.zeros(node_count, np.int32)
    renumbered, sizes = np.empty(node_count, np.int32), np.zeros(len(entries), np.int32)
    nodes, arcs = np.empty(node_count, np.int32), np.empty(len(sources), np.int32)
    new_offsets, new_targets = np.zeros(node_count + 1, np.int32), np.empty(len(sources), np.int32)
    node_total = arc_total = 0
    for lattice in range(len(entries)):
        first, stop = starts[lattice], starts[lattice + 1]
        if not _sort(first, stop, offsets, leaving, targets, marks, order):
            sizes[lattice] = _CYCLIC
            continue
        _mark_useful(first, stop, entries[lattice], offsets, leaving, targets, order, marks)
        for node in order[first:stop]:
            if marks[node] == 2:
                renumbered[node], nodes[node_total] = node_total, node
                node_total += 1
                sizes[lattice] += 1
        for new in range(node_total - sizes[lattice], node_total):
            for place in range(offsets[nodes[new]], offsets[nodes[new] + 1]):
                arc = leaving[place]
                if marks[targets[arc]] == 2:
                    arcs[arc_total], new_targets[arc_total] = arc, renumbered[targets[arc]]
                    arc_total += 1
            new_offsets[new + 1] = arc_total
    return (
        sizes,
        new_offsets[: node_total + 1],
        new_targets[:arc_total],
        nodes[:node_total],
        arcs[:arc_total],
    )


@step
def group_by(keys: I32, wanted: Bools, offsets: I32, members: I32) -> None:
    """Counting sort: key k gets members[offsets[k]:offsets[k + 1]]. `offsets` starts as two more zeros than keys."""
    for item in range(len(keys)):
        offsets[keys[item] + 2] += wanted[item]
    for key in range(2, len(offsets)):
        offsets[key] += offsets[key - 1]
    for item in range(len(keys)):
        if wanted[item]:
            members[offsets[keys[item] + 1]] = item
            offsets[keys[item] + 1] += 1


@step
def _sort(
    first: int, stop: int, offsets: I32, leaving: I32, targets: I32, waiting: I32, order: I32
) -> bool:
    """Put the nodes in topological order, their own if that will do. False if there is a cycle."""
    forward = True
    for node in range(first, stop):
        order[node] = node
        for place in range(offsets[node], offsets[node + 1]):
            waiting[targets[leaving[place]]] += 1
            forward &= targets[leaving[place]] > node
    if forward:
        return True
    done = ready = first + 0
    for node in range(first, stop):
        if waiting[node] == 0:
            order[ready] = node
            ready += 1
    while done < ready:
        for place in range(offsets[order[done]], offsets[order[done] + 1]):
            target = targets[leaving[place]]
            waiting[target] -= 1
            if waiting[target] == 0:
                order[ready] = target
                ready += 1
        done += 1
    return done == stop


@step
def _mark_useful(
    first: int,
    stop: int,
    entry: int,
    offsets: I32,
    leaving: I32,
    targets: I32,
    order: I32,
    marks: I32,
) -> None:
    """1 for a node that the start reaches, and 2 if it also reaches the end."""
    for node in range(first, stop):
        marks[node] = node == entry
    for index in range(first, stop):
        if marks[order[index]]:
            for place in range(offsets[order[index]], offsets[order[index] + 1]):
                marks[targets[leaving[place]]] = 1
    marks[stop - 1] *= 2
    for index in range(stop - 1, first - 1, -1):
        node = order[index]
        for place in range(offsets[node], offsets[node + 1]):
            if marks[node] and marks[targets[leaving[place]]] == 2:
                marks[node] = 2
