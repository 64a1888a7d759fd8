"""Many lattices as one set of arrays, so that Python is paid for once a batch and not once a lattice."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import I32, frozen, offsets_of
from .lattice import Alignments, Lattice

BATCH_ARCS = 1 << 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Lattices that share a vocabulary and their properties, side by side in one graph."""

    ids: Sequence[str]
    starts: I32
    """Lattice i has the nodes from starts[i] up to starts[i + 1]."""
    graph: Lattice

    def __post_init__(self) -> None:
        vars(self)["starts"] = frozen(self.starts, np.int32)

    @staticmethod
    def of(*lattices: Lattice) -> "Batch":
        first, ids = lattices[0], [lattice.id for lattice in lattices]
        if len(lattices) == 1:
            return Batch(ids, np.array([0, first.node_count], np.int32), first)
        node_counts = [lattice.node_count for lattice in lattices]
        arc_counts = [lattice.arc_count for lattice in lattices]
        starts, first_arcs = offsets_of(node_counts), offsets_of(arc_counts)
        optional = [name for name in ("times", "durations") if getattr(first, name) is not None]
        names = ["targets", "words", "acoustic", "lm", "other", *optional]
        fields: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in lattices]) for name in names
        }
        fields["targets"] += np.repeat(starts[:-1], arc_counts)
        ends = np.concatenate([lattice.offsets[1:] for lattice in lattices]) + np.repeat(
            first_arcs[:-1], node_counts
        )
        if parts := [lattice.alignments for lattice in lattices if lattice.alignments is not None]:
            begins, lengths, labels = (
                np.concatenate(column) for column in zip(*parts, strict=True)
            )
            begins += np.repeat(offsets_of([len(part.labels) for part in parts[:-1]]), arc_counts)
            fields["alignments"] = Alignments(begins, lengths, labels)
        return Batch(
            ids, starts.astype(np.int32), replace(first, offsets=np.append(0, ends), **fields)
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Lattice]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> Lattice:
        graph, start, stop = self.graph, self.starts[index], self.starts[index + 1]
        arcs = slice(graph.offsets[start], graph.offsets[stop])
        return replace(
            graph,
            id=self.ids[index],
            offsets=graph.offsets[start : stop + 1] - arcs.start,
            targets=graph.targets[arcs] - start,
            words=graph.words[arcs],
            acoustic=graph.acoustic[arcs],
            lm=graph.lm[arcs],
            other=graph.other[arcs],
            times=None if graph.times is None else graph.times[start:stop],
            durations=None if graph.durations is None else graph.durations[arcs],
            alignments=graph.alignments and _part(graph.alignments, arcs),
        )

    def with_fields(self, **fields: Any) -> "Batch":
        return Batch(self.ids, self.starts, replace(self.graph, **fields))

    def rebuilt(self, starts: I32, offsets: I32, targets: I32, nodes: I32, arcs: I32) -> "Batch":
        """The same utterances in a new shape, whose nodes and arcs are copies of our `nodes` and `arcs`."""
        graph = self.graph
        shaped = replace(
            graph,
            offsets=offsets,
            targets=targets,
            times=None if graph.times is None else graph.times.take(nodes),
            durations=None if graph.durations is None else graph.durations.take(arcs),
            alignments=graph.alignments and graph.alignments.taken(arcs),
            **{
                name: getattr(graph, name).take(arcs)
                for name in ("words", "acoustic", "lm", "other")
            },
        )
        return Batch(self.ids, starts, shaped)


class Stream(Iterator[Lattice]):
    """An iterator of lattices that hands whole batches to whoever asks by `batches_of`."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches = iter(batches)
        self._opened: Iterator[Lattice] = iter(())

    def __next__(self) -> Lattice:
        while (lattice := next(self._opened, None)) is None:
            self._opened = iter(next(self._batches))
        return lattice

    def batches(self) -> Iterator[Batch]:
        yield from _gathered(self._opened)
        yield from self._batches


def batches_of(
    lattices: Lattice | Iterable[Lattice], most_arcs: int | None = None
) -> Iterator[Batch]:
    if isinstance(lattices, Stream) and most_arcs is None:
        return lattices.batches()
    return _gathered([lattices] if isinstance(lattices, Lattice) else lattices, most_arcs)


def _gathered(lattices: Iterable[Lattice], most_arcs: int | None = None) -> Iterator[Batch]:
    group: list[Lattice] = []
    arcs = 0
    for lattice in lattices:
        if group and (
            arcs + lattice.arc_count > (most_arcs or BATCH_ARCS)
            or _kind(lattice) != _kind(group[0])
        ):
            yield Batch.of(*group)
            group, arcs = [], 0
        group.append(lattice)
        arcs += lattice.arc_count
    if group:
        yield Batch.of(*group)


def _kind(lattice: Lattice) -> tuple[object, ...]:
    """What the lattices of a batch have in common."""
    optional = (
        lattice.times is None,
        lattice.alignments is None,
        lattice.durations is None,
        lattice.skip_words,
        lattice.recording,
    )
    return (
        lattice.vocabulary,
        lattice.frame_shift,
        lattice.scales,
        lattice.word_aligned,
        lattice.lm_apart,
        optional,
    )


def _part(alignments: Alignments, arcs: slice) -> Alignments:
    begins, lengths = alignments.begins[arcs], alignments.lengths[arcs]
    first = begins.min()
    return Alignments(begins - first, lengths, alignments.labels[first : (begins + lengths).max()])
