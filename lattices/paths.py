"""Paths through a lattice, and the best of them, in time linear in the arcs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..core.arrays import F32, F64, I32, I64
from ..core.errors import InputError
from ..core.runtime.kernels import kernel
from ..core.vocabulary import EPSILON
from .batch import Batch
from .fillers import written
from .lattice import Lattice, Scales


class TimedWord(NamedTuple):
    word: str
    start: float
    """In seconds, like the duration."""
    duration: float
    confidence: float | None = None


@dataclass(frozen=True, eq=False)
class Path:
    """One way from the start of a lattice to its end."""

    words: tuple[str, ...]
    """Without fillers and `<unk>`."""
    cost: float
    acoustic: float
    """Unscaled, like `lm` and `other`."""
    lm: float
    other: float
    lattice: Lattice = field(repr=False)
    arcs: I32 = field(repr=False)

    @classmethod
    def along(cls, lattice: Lattice, arcs: I32, scales: Scales, **more: int) -> Self:
        columns = (lattice.acoustic, lattice.lm, lattice.other)
        acoustic, lm, other = (float(column[arcs].sum(dtype=np.float64)) for column in columns)
        ids = lattice.words[arcs]
        cost = (
            acoustic
            + scales.lm_scale * (lm + other)
            + scales.word_penalty * int(np.count_nonzero(ids))
        )
        words = tuple(
            map(lattice.vocabulary.words.__getitem__, ids[written(lattice)[ids]].tolist())
        )
        return cls(words, cost, acoustic, lm, other, lattice, arcs, **more)

    @property
    def word_arcs(self) -> I32:
        """The arc of each of `words`."""
        return self.arcs[written(self.lattice)[self.lattice.words[self.arcs]]]

    @property
    def timed_words(self) -> list[TimedWord]:
        """The words with their times. `lattices.timed_words` adds confidences."""
        lattice, arcs = self.lattice, self.word_arcs
        times = times_of(lattice)
        begins, ends = times[lattice.sources[arcs]], times[lattice.targets[arcs]]
        seconds = (np.array([begins, ends - begins]) * lattice.frame_shift).round(6).tolist()
        return list(map(TimedWord, self.words, *seconds))


def times_of(lattice: Lattice) -> I32:
    if lattice.times is None:
        raise InputError(
            "the lattice has no times, and neither have its words", place=f"utterance {lattice.id}"
        )
    return lattice.times


def best_path(lattice: Lattice, scales: Scales | None = None) -> Path:
    scales = scales or lattice.scales
    return Path.along(lattice, best_arcs(Batch.of(lattice), [scales])[0], scales)


def sweep(lattice: Lattice, scales: Iterable[Scales]) -> list[I32]:
    """The word ids of the best path at each of the scales, without fillers and `<unk>`."""
    ids, bounds = best_ids(Batch.of(lattice), scales)
    return [ids[begin:end] for begin, end in pairwise(bounds.tolist())]


def best_arcs(batch: Batch, scales: Iterable[Scales]) -> tuple[I32, I64]:
    """The arcs of the best path of each lattice at each of the scales, and where each path begins among them."""
    graph = batch.graph
    grid = np.array([(each.lm_scale, each.word_penalty) for each in scales], np.float64).reshape(
        -1, 2
    )
    columns = graph.words, graph.acoustic, graph.lm, graph.other
    return _viterbi(batch.starts, graph.offsets, graph.targets, *columns, grid)


def best_ids(batch: Batch, scales: Iterable[Scales]) -> tuple[I32, I64]:
    """The same for the ids of the words that belong in a transcript."""
    arcs, bounds = best_arcs(batch, scales)
    ids = batch.graph.words.take(arcs)
    kept = np.flatnonzero(written(batch.graph).take(ids))
    return ids[kept], np.searchsorted(kept, bounds)


@kernel
def _viterbi(
    starts: I32,
    offsets: I32,
    targets: I32,
    words: I32,
    acoustic: F32,
    lm: F32,
    other: F32,
    grid: F64,
) -> tuple[I32, I64]:
    """Works backward, so that each node only reads its own arcs and the path comes out in order."""
    remaining, choices = np.zeros(starts[-1]), np.empty(starts[-1], np.int32)
    arcs, bounds = (
        np.empty(len(grid) * starts[-1], np.int32),
        np.zeros(len(grid) * (len(starts) - 1) + 1, np.int64),
    )
    length = paths = 0
    for lattice in range(len(starts) - 1):
        first, end = starts[lattice], starts[lattice + 1] - 1
        for point in range(len(grid)):
            lm_scale, penalty = grid[point, 0], grid[point, 1]
            for node in range(end - 1, first - 1, -1):
                best, choice = np.inf, offsets[node]
                for arc in range(offsets[node], offsets[node + 1]):
                    cost = (
                        acoustic[arc]
                        + lm_scale * (np.float64(lm[arc]) + other[arc])
                        + remaining[targets[arc]]
                    )
                    cost += penalty * (words[arc] != EPSILON)
                    if cost < best:
                        best, choice = cost, arc
                remaining[node], choices[node] = best, choice
            node = first
            while node != end:
                arcs[length] = choices[node]
                node = targets[choices[node]]
                length += 1
            paths += 1
            bounds[paths] = length
    return arcs[:length].copy(), bounds
