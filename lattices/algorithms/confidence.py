"""Word confidences for the best path, from arc posteriors, in time about linear in the arcs.

One arc's posterior is too low a confidence, since a lattice holds the same word many times with
slightly different times. So the posteriors of all those arcs are summed.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...core.arrays import F64, I32, I64, offsets_of
from ...core.runtime.kernels import kernel, step
from ..arcs import DOUBT
from ..batch import Batch
from ..fillers import written
from ..lattice import Lattice, Scales, TimedWord, times_of
from ..paths import best_arcs
from .forward_backward import batch_posteriors, posteriors


def timed_words(lattice: Lattice, scales: Scales | None = None) -> list[TimedWord]:
    """The words of the best path, with their times and confidences.

    Args:
        lattice: A lattice with times. They are the words' own only if it is word-aligned.
        scales: The LM scale and word penalty. By default, the lattice's own.

    Returns:
        The words, without fillers and `<unk>`. A confidence is the posterior probability of the
        same word at an overlapping time. Under a grammar, that is multiplied by the probability
        that the speech is within it.

    Raises:
        InputError: The lattice has no times.
    """
    times = times_of(lattice)
    path = lattice.best_path(scales)
    confidences = _confidences(
        path.word_arcs,
        np.array([0, len(path.word_arcs)], np.int64),
        np.array([0, lattice.arc_count], np.int32),
        lattice.words,
        times[lattice.sources],
        times[lattice.targets],
        posteriors(lattice, scales),
    )
    confidences = np.minimum(confidences, 1) * within_grammar(lattice)
    return [
        word._replace(confidence=confidence)
        for word, confidence in zip(path.timed_words, confidences.tolist(), strict=True)
    ]


def within_grammar(lattice: Lattice) -> float:
    """The probability that the speech is any sentence of the lattice's grammar; 1 without one."""
    if DOUBT not in lattice.extra_columns:
        return 1.0
    doubt = float(lattice.extra_columns[DOUBT][lattice.best_path().arcs].sum())
    return math.exp(-max(doubt, 0))


def best_words_with_confidences(batch: Batch) -> Iterator[tuple[list[str], list[float]]]:
    """The best path's words and their confidences, for each lattice of a batch.

    In a lattice without times, a confidence is the posterior of the word at any place.
    """
    graph = batch.graph
    path_arcs, path_bounds = best_arcs(batch, [graph.scales])
    probabilities = batch_posteriors(batch)
    is_word = written(graph).take(graph.words.take(path_arcs))
    word_arcs = path_arcs[is_word]
    bounds = offsets_of(is_word)[path_bounds]
    times = np.zeros(graph.node_count, np.int32) if graph.times is None else graph.times
    spans = times.take(graph.sources), times.take(graph.targets)
    arc_bounds = graph.offsets[batch.starts]
    totals = _confidences(word_arcs, bounds, arc_bounds, graph.words, *spans, probabilities)
    confidences = np.minimum(totals, 1).tolist()
    words = list(map(graph.vocabulary.words.__getitem__, graph.words[word_arcs].tolist()))
    for begin, end in pairwise(bounds.tolist()):
        yield words[begin:end], confidences[begin:end]


@kernel
def _confidences(
    paths: I32,
    path_bounds: I64,
    arc_bounds: I32,
    words: I32,
    begins: I32,
    ends: I32,
    probabilities: F64,
) -> F64:
    """A confidence for each arc of `paths`, which has the words of one path of each lattice."""
    totals = np.zeros(len(paths))
    for lattice in range(len(arc_bounds) - 1):
        own = slice(path_bounds[lattice], path_bounds[lattice + 1])
        first_arc = arc_bounds[lattice]
        stop_arc = arc_bounds[lattice + 1]
        _gather(paths[own], first_arc, stop_arc, words, begins, ends, probabilities, totals[own])
    return totals


@step
def _gather(
    path: I32,
    first_arc: int,
    stop_arc: int,
    words: I32,
    begins: I32,
    ends: I32,
    probabilities: F64,
    totals: F64,
) -> None:
    """Each arc gives its posterior to the arc of `path` with the same word that it overlaps most.

    Arcs come roughly in the order of time, so `first` moves little from one to the next.
    """
    first = 0  # the first arc of the path that does not end before the arc at hand begins
    for arc in range(first_arc, stop_arc):
        while first > 0 and ends[path[first - 1]] >= begins[arc]:
            first -= 1
        while first < len(path) and ends[path[first]] < begins[arc]:
            first += 1
        best_index = -1
        best_overlap = 0.0
        for index in range(first, len(path)):
            path_arc = path[index]
            if begins[path_arc] > ends[arc]:
                break
            overlap = float(min(ends[arc], ends[path_arc]) - max(begins[arc], begins[path_arc]))
            # Fractions of a frame break ties, and let words of no frames overlap at all.
            if arc == path_arc:
                overlap += 0.5
            if begins[arc] == begins[path_arc]:
                overlap += 0.25
            if words[path_arc] == words[arc] and overlap > best_overlap:
                best_index = index
                best_overlap = overlap
        if best_index >= 0:
            totals[best_index] += probabilities[arc]
