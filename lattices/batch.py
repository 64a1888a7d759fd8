"""Many lattices as one set of arrays, so that Python's overhead is paid once for a whole batch.

Joining or splitting a batch copies or slices each array once, in time linear in the arcs.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import I32, frozen, offsets_of
from .arcs import Alignments
from .lattice import Lattice, column_fields

BATCH_ARCS = 1 << 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Lattices that share a vocabulary, columns and properties, side by side in one graph."""

    ids: Sequence[str]
    starts: I32
    """Lattice i has the nodes from starts[i] up to starts[i + 1]."""
    graph: Lattice
    start_times: Sequence[float] = ()
    """Each lattice's `start_time`. If none are given, all have that of `graph`."""

    def __post_init__(self) -> None:
        fields = vars(self)
        fields["starts"] = frozen(self.starts, np.int32)
        if not len(self.start_times):
            fields["start_times"] = [self.graph.start_time] * len(self.ids)

    @staticmethod
    def of(*lattices: Lattice) -> "Batch":
        """One batch of lattices that are alike. `batches_of` takes any."""
        ids = [lattice.id for lattice in lattices]
        if len(lattices) == 1:
            return Batch(ids, np.array([0, lattices[0].node_count], np.int32), lattices[0])
        starts = offsets_of([lattice.node_count for lattice in lattices]).astype(np.int32)
        start_times = [lattice.start_time for lattice in lattices]
        return Batch(ids, starts, _joined(lattices, starts), start_times)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Lattice]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> Lattice:
        graph = self.graph
        start = self.starts[index]
        stop = self.starts[index + 1]
        arcs = slice(graph.offsets[start], graph.offsets[stop])
        # Slices of the graph's arrays need none of the constructor's care, which would cost more
        # than all the rest of making a small lattice.
        lattice = object.__new__(Lattice)
        vars(lattice).update(
            vars(graph),
            id=self.ids[index],
            start_time=self.start_times[index],
            offsets=frozen(graph.offsets[start : stop + 1] - arcs.start, np.int32),
            targets=frozen(graph.targets[arcs] - start, np.int32),
            words=graph.words[arcs],
            times=None if graph.times is None else graph.times[start:stop],
            alignments=graph.alignments and _sliced(graph.alignments, arcs),
            **column_fields({name: costs[arcs] for name, costs in graph.columns.items()}),
        )
        vars(lattice).pop("sources", None)  # the whole graph's, if it was cached
        return lattice

    def with_fields(self, **fields: Any) -> "Batch":
        """The same lattices with some fields of `graph` replaced."""
        return Batch(self.ids, self.starts, replace(self.graph, **fields), self.start_times)

    def rebuilt(self, starts: I32, offsets: I32, targets: I32, nodes: I32, arcs: I32) -> "Batch":
        """The same utterances in a new shape, made of copies of our `nodes` and `arcs`."""
        graph = self.graph
        reshaped = replace(
            graph,
            offsets=offsets,
            targets=targets,
            words=graph.words.take(arcs),
            times=None if graph.times is None else graph.times.take(nodes),
            alignments=graph.alignments and graph.alignments.taken(arcs),
            **column_fields({name: costs.take(arcs) for name, costs in graph.columns.items()}),
        )
        return Batch(self.ids, starts, reshaped, self.start_times)


class Stream(Iterator[Lattice]):
    """An iterator of lattices that hands whole batches to whoever asks by `batches_of`."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches = iter(batches)
        self._current: Iterator[Lattice] = iter(())

    def __next__(self) -> Lattice:
        while (lattice := next(self._current, None)) is None:
            self._current = iter(next(self._batches))
        return lattice

    def batches(self) -> Iterator[Batch]:
        """The lattices that have not been taken yet, in batches."""
        yield from _gathered(self._current)
        yield from self._batches


def batches_of(
    lattices: Lattice | Iterable[Lattice], most_arcs: int | None = None
) -> Iterator[Batch]:
    """The lattices in order, in batches of at most `most_arcs` arcs or of one larger lattice."""
    if isinstance(lattices, Stream) and most_arcs is None:
        return lattices.batches()
    return _gathered([lattices] if isinstance(lattices, Lattice) else lattices, most_arcs)


def _gathered(lattices: Iterable[Lattice], most_arcs: int | None = None) -> Iterator[Batch]:
    limit = most_arcs or BATCH_ARCS
    group: list[Lattice] = []
    group_properties: tuple[object, ...] = ()
    arc_count = 0
    for lattice in lattices:
        properties = _shared_properties(lattice)
        if group and (arc_count + lattice.arc_count > limit or properties != group_properties):
            yield Batch.of(*group)
            group = []
            arc_count = 0
        group.append(lattice)
        group_properties = properties
        arc_count += lattice.arc_count
    if group:
        yield Batch.of(*group)


def _shared_properties(lattice: Lattice) -> tuple[object, ...]:
    """What the lattices of a batch must have in common."""
    return (
        lattice.vocabulary,
        lattice.frame_shift,
        lattice.scales,
        lattice.word_aligned,
        lattice.lm_apart,
        lattice.skip_words,
        lattice.recording,
        lattice.times is None,
        lattice.alignments is None,
        tuple(lattice.columns),
    )


def _joined(lattices: Sequence[Lattice], starts: I32) -> Lattice:
    """One graph that holds all the lattices, whose first nodes are `starts`."""
    first = lattices[0]
    arc_counts = [lattice.arc_count for lattice in lattices]
    targets = np.concatenate([lattice.targets for lattice in lattices])
    targets += np.repeat(starts[:-1], arc_counts)
    arc_ends = np.concatenate([lattice.offsets[1:] for lattice in lattices])
    arc_ends = arc_ends + np.repeat(offsets_of(arc_counts)[:-1], np.diff(starts))
    all_columns = [lattice.columns for lattice in lattices]
    columns = {name: np.concatenate([own[name] for own in all_columns]) for name in first.columns}
    times = [lattice.times for lattice in lattices if lattice.times is not None]
    alignments = [lattice.alignments for lattice in lattices if lattice.alignments is not None]
    return replace(
        first,
        offsets=np.append(0, arc_ends),
        targets=targets,
        words=np.concatenate([lattice.words for lattice in lattices]),
        times=np.concatenate(times) if times else None,
        alignments=_joined_alignments(alignments, arc_counts) if alignments else None,
        **column_fields(columns),
    )


def _joined_alignments(parts: Sequence[Alignments], arc_counts: Sequence[int]) -> Alignments:
    first_labels = offsets_of([len(part.labels) for part in parts[:-1]])
    begins = np.concatenate([part.begins for part in parts])
    begins += np.repeat(first_labels, arc_counts)
    lengths = np.concatenate([part.lengths for part in parts])
    return Alignments(begins, lengths, np.concatenate([part.labels for part in parts]))


def _sliced(alignments: Alignments, arcs: slice) -> Alignments:
    """The alignments of a run of arcs, with only the labels that they use."""
    begins = alignments.begins[arcs]
    lengths = alignments.lengths[arcs]
    first = begins.min()
    stop = (begins + lengths).max()
    return Alignments(frozen(begins - first, np.int32), lengths, alignments.labels[first:stop])
