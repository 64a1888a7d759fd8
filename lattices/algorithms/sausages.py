"""Confusion networks ("sausages"), and minimum Bayes risk decoding.

The method is that of Xu, Povey, Mangu and Zhu (2011), as in Kaldi. The whole lattice is aligned
with a hypothesis that has an empty slot on each side of every word, which tells how probable each
word is in each slot. The likeliest words are the next hypothesis, until nothing changes. A round
takes time in proportion to arcs x words, and memory in proportion to nodes x words.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, I64, U8
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EPSILON, MARKERS, UNKNOWN
from ..fillers import spoken_words
from ..lattice import Lattice, Scales, TimedWord
from .confidence import within_grammar
from .forward_backward import summed_forward, unit_costs
from .oracle import MAX_CELLS

_MAX_ROUNDS = 100
_MIN_POSTERIOR = 1e-12
_INSERTION_COST = 1 + 1e-5  # a little over 1, so that a word prefers an empty slot to none
_TIE = 1e-9  # equal alignments are common, and rounding must not choose between them
_PAIRED, _INSERTED, _DELETED = range(3)  # the moves of the edit distance
_MASS, _BEGIN, _END = range(3)  # the statistics of a word in a slot


@dataclass(frozen=True)
class ConfusionNetwork:
    """A row of slots, each with the words that compete for it. See `confusion_network`."""

    slots: list[list[TimedWord]]
    """Likeliest first, with posteriors that sum to 1 as confidences. `<eps>` is no word."""
    expected_errors: float
    """The word errors of `words`, averaged over the lattice's paths: the Bayes risk."""
    _within_grammar: float = field(default=1.0, repr=False)

    @property
    def timed_words(self) -> list[TimedWord]:
        """The hypothesis of least expected errors, with times and confidences, without `<unk>`."""
        unwritten = (MARKERS[EPSILON], MARKERS[UNKNOWN])
        winners = (slot[0] for slot in self.slots if slot[0].word not in unwritten)
        share = self._within_grammar
        return [word._replace(confidence=share * (word.confidence or 0.0)) for word in winners]

    @property
    def words(self) -> tuple[str, ...]:
        """The words of `timed_words`."""
        return tuple(word.word for word in self.timed_words)


class _Graph(NamedTuple):
    """A lattice as the kernel sees it. Its words are numbered densely from 0, which is epsilon."""

    offsets: I32
    targets: I32
    words: I32
    shares: F64
    """Each arc's part of the probability that arrives at its target."""
    seconds: F64
    """Each node's time."""


class _Decoding(NamedTuple):
    """The result of the last round."""

    stats: F64
    """For each slot and word: its posterior, and that times its start and times its end."""
    hypothesis: I32
    """The best word of each slot."""
    word_ids: I64
    """The lattice's id of each of the densely numbered words."""
    expected_errors: float


def confusion_network(lattice: Lattice, scales: Scales | None = None) -> ConfusionNetwork:
    """Turn a lattice into a row of choices between words, as Kaldi's lattice-mbr-decode does.

    Args:
        lattice: Any lattice. If it has no times, those of the words are 0.
        scales: The LM scale and word penalty. By default, the lattice's own.

    Returns:
        The network. Its `words` make fewer errors on average than those of the best path.

    Raises:
        InputError: The lattice is so large that the work would take over 4 GB.

    Example:
        >>> from relattice import core, lattices
        >>> words = core.Vocabulary(["good", "could", "day"])
        >>> ids = words.ids(["good", "could", "day"])
        >>> costs = [1.0, 2.0, 0.5]
        >>> lattice = lattices.Lattice.from_arcs("a-1", words, [0, 0, 1], [1, 1, 2], ids, costs)
        >>> network = lattices.confusion_network(lattice)
        >>> [(each.word, round(each.confidence, 2)) for each in network.slots[0]]
        [('good', 0.73), ('could', 0.27)]
    """
    decoding = _mbr_decode(lattice, scales)
    names = [lattice.vocabulary[id] for id in decoding.word_ids.tolist()]
    slots = _slots(decoding, names)
    return ConfusionNetwork(slots, decoding.expected_errors, within_grammar(lattice))


def mbr_words(lattice: Lattice) -> tuple[str, ...]:
    """The `words` of the confusion network, without the cost of building its slots."""
    decoding = _mbr_decode(lattice, None)
    ids = decoding.word_ids[decoding.hypothesis].tolist()
    return tuple(lattice.vocabulary[id] for id in ids if id > UNKNOWN)


def _mbr_decode(lattice: Lattice, scales: Scales | None) -> _Decoding:
    """Improve the best path, slot by slot, until no word changes."""
    graph, word_ids = _graph(lattice, scales)
    hypothesis = graph.words[lattice.best_path(scales).arcs]
    for _ in range(_MAX_ROUNDS):
        slots = np.zeros(2 * np.count_nonzero(hypothesis) + 1, np.int32)
        slots[1::2] = hypothesis[hypothesis != EPSILON]
        if len(slots) * (2 * lattice.node_count + 3 * len(word_ids)) > MAX_CELLS:
            raise InputError(
                "the lattice is too large for a confusion network; "
                "prune it, or decode in shorter pieces",
                place=f"utterance {lattice.id}",
            )
        stats, expected_errors = _align(graph, slots, len(word_ids))
        masses = stats[:, :, _MASS]
        is_beaten = masses.max(axis=1) > masses[np.arange(len(slots)), slots]
        hypothesis = np.where(is_beaten, masses.argmax(axis=1), slots)
        if not is_beaten.any():
            break
    return _Decoding(stats, hypothesis, word_ids, expected_errors)


def _graph(lattice: Lattice, scales: Scales | None) -> tuple[_Graph, I64]:
    """The kernel's view of the lattice, and the lattice's id for each of its words."""
    word_ids, dense_ids = np.unique(np.append(EPSILON, spoken_words(lattice)), return_inverse=True)
    words = dense_ids[1:].astype(np.int32)
    costs = unit_costs(lattice, scales)
    forward = summed_forward(lattice, costs)
    shares = np.exp(forward[lattice.targets] - forward[lattice.sources] - costs)
    seconds = np.zeros(lattice.node_count)
    if lattice.times is not None:
        seconds += lattice.times * lattice.frame_shift
    return _Graph(lattice.offsets, lattice.targets, words, shares, seconds), word_ids


def _slots(decoding: _Decoding, names: list[str]) -> list[list[TimedWord]]:
    """The slots in which some word competes. The words of the hypothesis do not overlap."""
    positions, words = np.nonzero(decoding.stats[:, :, _MASS] > _MIN_POSTERIOR)
    masses, weighted_begins, weighted_ends = decoding.stats[positions, words].T
    is_loser = words != decoding.hypothesis[positions]
    order = np.lexsort((-masses, is_loser, positions))
    columns = (positions, words, masses, weighted_begins / masses, weighted_ends / masses)
    rows = zip(*(column[order].tolist() for column in columns), strict=True)
    slots: dict[int, list[TimedWord]] = {}
    previous_end = 0.0
    for position, word, mass, begin, end in rows:
        is_winner = position not in slots
        if is_winner and word != EPSILON:
            begin = max(begin, previous_end)
            end = max(end, begin)
            previous_end = end
        timed = TimedWord(names[word], round(begin, 6), round(end - begin, 6), min(mass, 1.0))
        slots.setdefault(position, []).append(timed)
    return [slot for slot in slots.values() if len(slot) > 1 or slot[0].word != MARKERS[EPSILON]]


@kernel
def _align(graph: _Graph, slots: I32, word_count: int) -> tuple[F64, float]:
    """Align the lattice with the slots. Returns `_Decoding.stats` and the expected errors."""
    node_count = len(graph.offsets) - 1
    slot_count = len(slots)
    row = np.empty(slot_count + 1)
    moves = np.empty(slot_count + 1, np.uint8)

    # Forward: the expected errors of the paths into each node against each number of first slots.
    errors = np.zeros((node_count, slot_count + 1))
    for position in range(slot_count):
        errors[0, position + 1] = errors[0, position] + _edit_cost(EPSILON, slots[position])
    for node in range(node_count):
        for arc in range(graph.offsets[node], graph.offsets[node + 1]):
            _edit_distance_row(errors, node, graph.words[arc], slots, row, moves)
            for position in range(slot_count + 1):
                errors[graph.targets[arc], position] += graph.shares[arc] * row[position]

    # Backward: the probability with which the alignment passes through each of those cells.
    occupancy = np.zeros((node_count, slot_count + 1))
    occupancy[-1, slot_count] = 1
    stats = np.zeros((slot_count, word_count, 3))
    for node in range(node_count - 2, -1, -1):
        for arc in range(graph.offsets[node], graph.offsets[node + 1]):
            _edit_distance_row(errors, node, graph.words[arc], slots, row, moves)
            _trace_back(graph, node, arc, moves, occupancy, stats)

    # Slots that are left over at the start node hold no word.
    mass = 0.0
    for position in range(slot_count, 0, -1):
        mass += occupancy[0, position]
        _accumulate(stats, position - 1, EPSILON, mass, graph.seconds[0], graph.seconds[0])
    return stats, errors[-1, slot_count]


@step
def _edit_cost(word: int, slot_word: int) -> float:
    return 0.0 if word == slot_word else 1.0


@step
def _edit_distance_row(errors: F64, node: int, word: int, slots: I32, row: F64, moves: U8) -> None:
    """Fill `row` with the errors after an arc with this word, and `moves` with how each arose."""
    insertion_cost = 0.0 if word == EPSILON else _INSERTION_COST
    row[0] = errors[node, 0] + insertion_cost
    moves[0] = _INSERTED
    for position in range(1, len(row)):
        best = errors[node, position - 1] + _edit_cost(word, slots[position - 1])
        move = _PAIRED
        inserted = errors[node, position] + insertion_cost
        if inserted < best - _TIE:
            best = inserted
            move = _INSERTED
        deleted = row[position - 1] + _edit_cost(EPSILON, slots[position - 1])
        if deleted < best - _TIE:
            best = deleted
            move = _DELETED
        row[position] = best
        moves[position] = move


@step
def _trace_back(graph: _Graph, node: int, arc: int, moves: U8, occupancy: F64, stats: F64) -> None:
    """Pass the occupancy of an arc's target back to its source, counting the slots on the way."""
    target = graph.targets[arc]
    begin = graph.seconds[node]
    end = graph.seconds[target]
    mass = 0.0
    for position in range(len(moves) - 1, -1, -1):
        mass += graph.shares[arc] * occupancy[target, position]
        if mass == 0:
            continue
        if moves[position] == _DELETED:
            _accumulate(stats, position - 1, EPSILON, mass, end, end)
        elif moves[position] == _PAIRED:
            _accumulate(stats, position - 1, graph.words[arc], mass, begin, end)
            occupancy[node, position - 1] += mass
            mass = 0.0
        else:
            occupancy[node, position] += mass
            mass = 0.0


@step
def _accumulate(stats: F64, slot: int, word: int, mass: float, begin: float, end: float) -> None:
    stats[slot, word, _MASS] += mass
    stats[slot, word, _BEGIN] += mass * begin
    stats[slot, word, _END] += mass * end
