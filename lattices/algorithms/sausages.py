"""Confusion networks, and the words of least expected errors (minimum Bayes risk).

The method is that of Xu, Povey, Mangu and Zhu (2011), as in Kaldi. The whole lattice is aligned with a hypothesis
that has an empty slot on each side of every word, which tells how probable each word is in each slot. The likeliest
words are the next hypothesis, until nothing changes. A round takes time in proportion to arcs x words.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, I64, U8
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EPSILON, MARKERS, UNKNOWN
from ..fillers import spoken_words
from ..lattice import Lattice, Scales
from ..paths import TimedWord
from .forward_backward import summed_forward, unit_costs
from .oracle import MOST_CELLS

_MOST_ROUNDS = 100
_NUDGE = 1e-5  # a word prefers an empty slot to none
_TIE = 1e-9  # equal alignments are common, and rounding must not choose between them
_PAIRED, _EXTRA, _MISSING = range(3)
_MASS, _BEGIN, _END = range(3)


@dataclass(frozen=True)
class ConfusionNetwork:
    """A row of slots, each with the words that compete for it."""

    slots: list[list[TimedWord]]
    """Likeliest first, with posteriors that sum to 1 as confidences. `<eps>` is no word."""
    expected_errors: float

    @property
    def timed_words(self) -> list[TimedWord]:
        """The hypothesis of least expected errors, without `<unk>`."""
        return [
            slot[0]
            for slot in self.slots
            if slot[0].word not in (MARKERS[EPSILON], MARKERS[UNKNOWN])
        ]

    @property
    def words(self) -> tuple[str, ...]:
        return tuple(word.word for word in self.timed_words)


class _Graph(NamedTuple):
    offsets: I32
    targets: I32
    words: I32
    shares: F64
    """Each arc's part of the probability that arrives at its target."""
    seconds: F64


def confusion_network(lattice: Lattice, scales: Scales | None = None) -> ConfusionNetwork:
    """The lattice as a row of choices. Its `words` make fewer errors on average than the best path's."""
    tallies, chosen, ids, risk = _settled(lattice, scales)
    return ConfusionNetwork(
        _slots(tallies, chosen, [lattice.vocabulary[id] for id in ids.tolist()]), risk
    )


def least_risky(lattice: Lattice) -> tuple[str, ...]:
    """The network's `words` alone."""
    _, chosen, ids, _ = _settled(lattice, None)
    return tuple(lattice.vocabulary[id] for id in ids[chosen].tolist() if id > UNKNOWN)


def _settled(lattice: Lattice, scales: Scales | None) -> tuple[F64, I32, I64, float]:
    """The last round's tallies, each slot's word, the lattice's id for each word, and the expected errors."""
    ids, inverse = np.unique(np.append(EPSILON, spoken_words(lattice)), return_inverse=True)
    words, costs = inverse[1:].astype(np.int32), unit_costs(lattice, scales)
    forward = summed_forward(lattice, costs)
    shares = np.exp(forward[lattice.targets] - forward[lattice.sources] - costs)
    seconds = np.full(lattice.node_count, lattice.frame_shift)
    seconds *= 0 if lattice.times is None else lattice.times
    graph = _Graph(lattice.offsets, lattice.targets, words, shares, seconds)
    chosen = words[lattice.best_path(scales).arcs]
    for _ in range(_MOST_ROUNDS):
        slots = np.zeros(2 * np.count_nonzero(chosen) + 1, np.int32)
        slots[1::2] = chosen[chosen != EPSILON]
        if len(slots) * (2 * lattice.node_count + 3 * len(ids)) > MOST_CELLS:
            cause = "the lattice is too large for a confusion network; prune it, or decode in shorter pieces"
            raise InputError(cause, place=f"utterance {lattice.id}")
        tallies, risk = _align(graph, slots, len(ids))
        masses, rows = tallies[:, :, _MASS], np.arange(len(slots))
        chosen = np.where(masses.max(axis=1) > masses[rows, slots], masses.argmax(axis=1), slots)
        if np.array_equal(chosen, slots):
            break
    return tallies, chosen, ids, risk


def _slots(tallies: F64, chosen: I32, names: list[str]) -> list[list[TimedWord]]:
    """The slots in which some word competes. A chosen word starts no sooner than the one before it ends."""
    places, words = np.nonzero(tallies[:, :, _MASS] > 1e-12)
    masses, begins, ends = tallies[places, words].T
    order = np.lexsort((-masses, words != chosen[places], places))
    columns = (
        column[order].tolist() for column in (places, words, masses, begins / masses, ends / masses)
    )
    slots: dict[int, list[TimedWord]] = {}
    spoken_until = 0.0
    for place, word, mass, begin, end in zip(*columns, strict=True):
        if place not in slots and word != EPSILON:
            begin = max(begin, spoken_until)
            spoken_until = end = max(end, begin)
        slots.setdefault(place, []).append(
            TimedWord(names[word], round(begin, 6), round(end - begin, 6), min(mass, 1.0))
        )
    return [slot for slot in slots.values() if len(slot) > 1 or slot[0].word != MARKERS[EPSILON]]


@kernel
def _align(graph: _Graph, slots: I32, word_count: int) -> tuple[F64, float]:
    """For each slot and word its probability, and that times its start and its end; and the expected errors."""
    node_count, size = len(graph.offsets) - 1, len(slots)
    errors = np.zeros(
        (node_count, size + 1)
    )  # expected, of the paths into a node against the first slots
    row, moves = np.empty(size + 1), np.empty(size + 1, np.uint8)
    for place in range(size):
        errors[0, place + 1] = errors[0, place] + (slots[place] != EPSILON)
    for node in range(node_count):
        for arc in range(graph.offsets[node], graph.offsets[node + 1]):
            _extend(errors, node, graph.words[arc], slots, row, moves)
            for place in range(size + 1):
                errors[graph.targets[arc], place] += graph.shares[arc] * row[place]
    flow, tallies = np.zeros((node_count, size + 1)), np.zeros((size, word_count, 3))
    flow[-1, size] = 1
    for node in range(node_count - 2, -1, -1):
        for arc in range(graph.offsets[node], graph.offsets[node + 1]):
            _extend(errors, node, graph.words[arc], slots, row, moves)
            _trace_back(graph, node, arc, moves, flow, tallies)
    unused = 0.0
    for place in range(size, 0, -1):
        unused += flow[0, place]
        _count(tallies, place - 1, EPSILON, unused, graph.seconds[0], graph.seconds[0])
    return tallies, errors[-1, size]


@step
def _extend(errors: F64, node: int, word: int, slots: I32, row: F64, moves: U8) -> None:
    """One row of edit distance: the errors after an arc with this word, and the move that gave each."""
    alone = (1 + _NUDGE) * (word != EPSILON)
    row[0], moves[0] = errors[node, 0] + alone, _EXTRA
    for place in range(1, len(row)):
        best, move = errors[node, place - 1] + (word != slots[place - 1]), _PAIRED
        if errors[node, place] + alone < best - _TIE:
            best, move = errors[node, place] + alone, _EXTRA
        if row[place - 1] + (slots[place - 1] != EPSILON) < best - _TIE:
            best, move = row[place - 1] + (slots[place - 1] != EPSILON), _MISSING
        row[place], moves[place] = best, move


@step
def _trace_back(graph: _Graph, node: int, arc: int, moves: U8, flow: F64, tallies: F64) -> None:
    """Pass the probability at an arc's target back along its moves, and count it in the slots that it crosses."""
    target, mass = graph.targets[arc], 0.0
    for place in range(len(moves) - 1, -1, -1):
        mass += graph.shares[arc] * flow[target, place]
        if mass == 0:
            continue
        if moves[place] == _MISSING:
            _count(tallies, place - 1, EPSILON, mass, graph.seconds[target], graph.seconds[target])
            continue
        if moves[place] == _PAIRED:
            _count(
                tallies,
                place - 1,
                graph.words[arc],
                mass,
                graph.seconds[node],
                graph.seconds[target],
            )
        flow[node, place - (moves[place] == _PAIRED)] += mass
        mass = 0.0


@step
def _count(tallies: F64, slot: int, word: int, mass: float, begin: float, end: float) -> None:
    tallies[slot, word, _MASS] += mass
    tallies[slot, word, _BEGIN] += mass * begin
    tallies[slot, word, _END] += mass * end
