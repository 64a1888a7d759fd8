"""The best path's words, with their times and how sure the lattice is of each."""

import numpy as np

from ..core.arrays import F64, I32
from ..core.kernels import kernel
from .forward_backward import posteriors
from .lattice import Lattice, Scales
from .paths import TimedWord, times_of


def timed_words(lattice: Lattice, scales: Scales | None = None) -> list[TimedWord]:
    """The best path's words. A confidence is the posterior of the same word at an overlapping time."""
    times, path = times_of(lattice), lattice.best_path(scales)
    begins, ends = times[lattice.sources], times[lattice.targets]
    support = _support(path.word_arcs, lattice.words, begins, ends, posteriors(lattice, scales))
    return [
        word._replace(confidence=min(sure, 1.0)) for word, sure in zip(path.timed_words, support.tolist(), strict=True)
    ]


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
            score = overlap + 0.5 * (arc == rival) + 0.25 * (begins[arc] == begins[rival])  # for words of no frames
            if words[rival] == words[arc] and score > widest:
                winner, widest = index, score
        if winner >= 0:
            votes[winner] += probabilities[arc]
    return votes
