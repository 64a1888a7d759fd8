"""The best path's words, with their times and how sure the lattice is of each."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...core.arrays import F64, I32
from ...core.runtime.kernels import kernel
from ..batch import Batch
from ..fillers import written
from ..lattice import Lattice, Scales
from ..paths import TimedWord, best_arcs, times_of
from .forward_backward import arc_slack, posteriors


def timed_words(lattice: Lattice, scales: Scales | None = None) -> list[TimedWord]:
    """The best path's words. A confidence is the posterior of the same word at an overlapping time."""
    times, path = times_of(lattice), lattice.best_path(scales)
    begins, ends = times[lattice.sources], times[lattice.targets]
    support = _support(path.word_arcs, lattice.words, begins, ends, posteriors(lattice, scales))
    return [
        word._replace(confidence=min(sure, 1.0))
        for word, sure in zip(path.timed_words, support.tolist(), strict=True)
    ]


def best_words_with_confidences(batch: Batch) -> Iterator[tuple[list[str], list[float]]]:
    """The same for a batch, without times. Where there are none, a confidence is that of the word anywhere."""
    graph, (arcs, bounds) = batch.graph, best_arcs(batch, [batch.graph.scales])
    chances, spoken = (
        np.exp(-np.maximum(arc_slack(batch, summed=True), 0)),
        written(graph)[graph.words],
    )
    times = np.zeros(graph.node_count, np.int32) if graph.times is None else graph.times
    begins, ends = times[graph.sources], times[graph.targets]
    for (start, stop), (first, end) in zip(
        pairwise(bounds), pairwise(graph.offsets[batch.starts]), strict=True
    ):
        chosen, own = arcs[start:stop][spoken[arcs[start:stop]]], slice(first, end)
        support = _support(chosen - first, graph.words[own], begins[own], ends[own], chances[own])
        yield (
            [graph.vocabulary.words[id] for id in graph.words[chosen].tolist()],
            np.minimum(support, 1).tolist(),
        )


@kernel
def _support(chosen: I32, words: I32, begins: I32, ends: I32, probabilities: F64) -> F64:
    """Each arc votes for the one chosen arc with its word that it overlaps most."""
    votes = np.zeros(len(chosen))
    place = 0
    for arc in range(len(words)):
        while place > 0 and ends[chosen[place - 1]] >= begins[arc]:
            place -= 1
        while place < len(chosen) and ends[chosen[place]] < begins[arc]:
            place += 1
        winner, widest = -1, 0.0
        for index in range(place, len(chosen)):
            rival = chosen[index]
            if begins[rival] > ends[arc]:
                break
            overlap = min(ends[arc], ends[rival]) - max(begins[arc], begins[rival])
            score = (
                overlap + 0.5 * (arc == rival) + 0.25 * (begins[arc] == begins[rival])
            )  # for words of no frames
            if words[rival] == words[arc] and score > widest:
                winner, widest = index, score
        if winner >= 0:
            votes[winner] += probabilities[arc]
    return votes
