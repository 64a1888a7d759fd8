"""Minimum Bayes risk decoding, by the method of Xu, Povey, Mangu and Zhu (2011), as in Kaldi.

The whole lattice is aligned with a hypothesis that has an empty slot on each side of every word,
which tells how probable each word is in each slot. The likeliest words are the next hypothesis,
until nothing changes. A round takes time in proportion to arcs x words, and memory in proportion to
nodes x words.

A row of edit distances holds the errors less the words of the hypothesis so far. A deletion then
costs nothing, and a row is a running minimum.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, I64, frozen
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EPSILON, UNKNOWN
from ..batch import Batch
from ..fillers import spoken_words
from ..lattice import Scales
from ..paths import best_arcs
from .forward_backward import distances, unit_costs
from .oracle import MAX_CELLS

MASS, _BEGIN, _END = range(3)  # the statistics of a word in a slot
_MAX_ROUNDS = 100
_INSERTION_COST = 1 + 1e-5  # a little over 1, so that a word prefers an empty slot to none
_TIE = 1e-9  # equal alignments are common, and rounding must not choose between them
_UNSEEN = -1


class _Graph(NamedTuple):
    """A batch as the kernels see it."""

    offsets: I32
    targets: I32
    words: I32
    """Each arc's word, numbered densely within its lattice from 0, which is epsilon."""
    shares: F64
    """Each arc's part of the probability that arrives at its target."""
    seconds: F64
    """Each node's time."""


class Round(NamedTuple):
    """What one alignment of a lattice found. Its words are numbered densely."""

    stats: F64
    """For each slot and word: its posterior, and that times its start and times its end."""
    hypothesis: I32
    """The best word of each slot."""
    word_ids: I32
    """The lattice's id of each word."""
    expected_errors: float


def least_risk_ids(batch: Batch) -> tuple[I32, I64]:
    """The word ids of each lattice's transcript end to end, and where each begins among them."""
    ids, bounds, _ = decode(batch, batch.graph.scales)
    kept = np.flatnonzero(ids > UNKNOWN)
    return ids[kept], np.searchsorted(kept, bounds)


def decode(batch: Batch, scales: Scales) -> tuple[I32, I64, Round]:
    """Each lattice's words with `<unk>`, where each begins, and the last lattice's last round."""
    graph = batch.graph
    costs = unit_costs(graph, scales)
    forward, _ = distances(batch.starts, graph.offsets, graph.targets, costs, True)
    shares = np.exp(forward.take(graph.targets) - forward.take(graph.sources) - costs)
    seconds = np.zeros(graph.node_count)
    if graph.times is not None:
        seconds += graph.times * graph.frame_shift
    dense = _Graph(graph.offsets, graph.targets, np.empty_like(graph.words), shares, seconds)
    words = frozen(spoken_words(graph), np.int32)
    paths = best_arcs(batch, [scales])
    ids, bounds, done, *last_round = _decode(
        batch.starts, dense, words, len(graph.vocabulary), *paths, MAX_CELLS
    )
    if done < len(batch):
        raise InputError(
            "the lattice is too large for a confusion network; "
            "prune it, or decode in shorter pieces",
            place=f"utterance {batch.ids[done]}",
        )
    return ids, bounds, Round._make(last_round)


@kernel
def _decode(
    starts: I32,
    graph: _Graph,
    words: I32,
    vocabulary_size: int,
    path_arcs: I32,
    path_bounds: I64,
    most_cells: int,
) -> tuple[I32, I64, int, F64, I32, I32, float]:
    """Improve each best path, slot by slot, until no word changes.

    Returns the words and their bounds, how many lattices were small enough, and a `Round`'s fields.
    """
    lattice_count = len(starts) - 1
    numbers = np.full(vocabulary_size, _UNSEEN, np.int32)
    word_ids = np.empty(vocabulary_size, np.int32)
    # A hypothesis may be longer than any path, but each of its words has an arc to itself.
    ids = np.empty(2 * len(words), np.int32)
    bounds = np.zeros(lattice_count + 1, np.int64)
    table = np.empty(0)
    stats = np.zeros((0, 0, 3))
    slots = np.empty(0, np.int32)
    expected_errors = 0.0
    word_count = 0
    for lattice in range(lattice_count):
        first = starts[lattice]
        stop = starts[lattice + 1]
        word_count = _number_words(graph, words, first, stop, numbers, word_ids)
        slots = np.empty(path_bounds[lattice + 1] - path_bounds[lattice], np.int32)
        for place in range(len(slots)):
            slots[place] = graph.words[path_arcs[path_bounds[lattice] + place]]
        for _ in range(_MAX_ROUNDS):
            slots = _with_empty_slots(slots)
            if len(slots) * (2 * (stop - first) + 3 * word_count) > most_cells:
                return ids, bounds, lattice, stats, slots, word_ids, expected_errors
            cell_count = (stop - first) * (len(slots) + 1)
            if len(table) < cell_count:
                table = np.empty(cell_count)
            rows = table[:cell_count].reshape(stop - first, len(slots) + 1)
            stats = np.zeros((len(slots), word_count, 3))
            expected_errors = _align(graph, first, slots, rows, stats)
            if not _take_likeliest(stats, word_ids, slots):
                break
        size = bounds[lattice]
        for word in slots:
            if word != EPSILON and size < len(ids):
                ids[size] = word_ids[word]
                size += 1
        bounds[lattice + 1] = size
    found = ids[: bounds[-1]]
    return found, bounds, lattice_count, stats, slots, word_ids[:word_count], expected_errors


@step
def _number_words(
    graph: _Graph, words: I32, first: int, stop: int, numbers: I32, word_ids: I32
) -> int:
    """Fill in one lattice's `graph.words` and `word_ids`, and return how many words it has."""
    numbers[EPSILON] = EPSILON
    word_ids[EPSILON] = EPSILON
    count = 1
    for arc in range(graph.offsets[first], graph.offsets[stop]):
        if numbers[words[arc]] == _UNSEEN:
            numbers[words[arc]] = count
            word_ids[count] = words[arc]
            count += 1
        graph.words[arc] = numbers[words[arc]]
    for word in range(count):
        numbers[word_ids[word]] = _UNSEEN
    return count


@kernel
def _with_empty_slots(hypothesis: I32) -> I32:
    """Its words, with one empty slot before, between and after them."""
    slots = np.zeros(2 * len(hypothesis) + 1, np.int32)
    size = 1
    for word in hypothesis:
        if word != EPSILON:
            slots[size] = word
            size += 2
    return slots[:size]


@step
def _take_likeliest(stats: F64, word_ids: I32, slots: I32) -> bool:
    """Give each slot the word that beats its own, if any does. Ties go to the lowest id."""
    has_changed = False
    for slot in range(len(slots)):
        best = np.int64(slots[slot])
        for word in range(stats.shape[1]):
            lead = stats[slot, word, MASS] - stats[slot, best, MASS]
            if lead > 0 or (lead == 0 and best != slots[slot] and word_ids[word] < word_ids[best]):
                best = np.int64(word)
        has_changed |= bool(best != slots[slot])
        slots[slot] = best
    return has_changed


@kernel
def _align(graph: _Graph, first: int, slots: I32, rows: F64, stats: F64) -> float:
    """Align the lattice that starts at a node with the slots. Returns the expected errors."""
    node_count, width = rows.shape
    row = np.empty(width)

    # Forward: the expected errors of the paths into each node against each number of first slots.
    for node in range(node_count):
        for position in range(width):
            rows[node, position] = 0
    for node in range(node_count):
        for arc in range(graph.offsets[first + node], graph.offsets[first + node + 1]):
            _edit_distances(rows, node, graph.words[arc], slots, row, width)
            target = np.uint64(graph.targets[arc] - first)
            share = graph.shares[arc]
            for position in range(width):
                rows[target, position] += share * row[position]
    expected_errors: float = rows[-1, -1] + len(slots) // 2

    # Backward: a node's row is replaced by the probability with which the alignment passes through
    # each of its cells. That is 0 outside a short span, which is all that is written.
    spans = np.empty((node_count, 2), np.int64)
    spans[-1, 0] = spans[-1, 1] = width - 1
    rows[-1, -1] = 1
    occupancy = np.zeros(width)
    for node in range(node_count - 2, -1, -1):
        spans[node, 0] = width
        spans[node, 1] = 0
        for arc in range(graph.offsets[first + node], graph.offsets[first + node + 1]):
            _trace_back(graph, first, node, arc, slots, rows, spans, row, occupancy, stats)
        for position in range(spans[node, 0], spans[node, 1] + 1):
            rows[node, position] = occupancy[position]
            occupancy[position] = 0

    # Slots that are left over at the start node hold no word.
    mass = 0.0
    for position in range(spans[0, 1], 0, -1):
        mass += rows[0, position] if position >= spans[0, 0] else 0.0
        _accumulate(stats, position - 1, EPSILON, mass, graph.seconds[first], graph.seconds[first])
    return expected_errors


@step
def _pairing_cost(word: int, slot_word: int) -> float:
    return float(int(word != slot_word) - int(slot_word != EPSILON))


@step
def _insertion_cost(word: int) -> float:
    return 0.0 if word == EPSILON else _INSERTION_COST


@step
def _edit_distances(rows: F64, node: int, word: int, slots: I32, row: F64, width: int) -> None:
    """Fill the first `width` cells of `row` with the errors after an arc with this word."""
    source = np.uint64(node)
    insertion_cost = _insertion_cost(word)
    least = rows[source, 0] + insertion_cost
    row[0] = least
    for slot in range(width - 1):
        before = np.uint64(slot)
        position = before + np.uint64(1)
        paired = rows[source, before] + _pairing_cost(word, slots[before])
        inserted = rows[source, position] + insertion_cost
        best = paired if paired < inserted else inserted
        least = best if best < least else least
        row[position] = least


@step
def _trace_back(
    graph: _Graph,
    first: int,
    node: int,
    arc: int,
    slots: I32,
    rows: F64,
    spans: I64,
    row: F64,
    occupancy: F64,
    stats: F64,
) -> None:
    """Pass the occupancy of an arc's target back to its source, counting the slots on the way."""
    word = graph.words[arc]
    target = graph.targets[arc] - first
    begin = graph.seconds[first + node]
    end = graph.seconds[first + target]
    lowest = spans[target, 0]
    _edit_distances(rows, node, word, slots, row, spans[target, 1])
    mass = 0.0
    for position in range(spans[target, 1], -1, -1):
        if position >= lowest:
            mass += graph.shares[arc] * rows[target, position]
        elif mass == 0:
            break
        if mass == 0:
            continue
        source_position = position
        if position > 0:
            paired = rows[node, position - 1] + _pairing_cost(word, slots[position - 1])
            inserted = rows[node, position] + _insertion_cost(word)
            is_inserted = inserted < paired - _TIE
            if row[position - 1] < (inserted if is_inserted else paired) - _TIE:
                _accumulate(stats, position - 1, EPSILON, mass, end, end)
                continue
            if not is_inserted:
                _accumulate(stats, position - 1, word, mass, begin, end)
                source_position -= 1
        occupancy[source_position] += mass
        spans[node, 0] = min(spans[node, 0], source_position)
        spans[node, 1] = max(spans[node, 1], source_position)
        mass = 0.0


@step
def _accumulate(stats: F64, slot: int, word: int, mass: float, begin: float, end: float) -> None:
    stats[slot, word, MASS] += mass
    stats[slot, word, _BEGIN] += mass * begin
    stats[slot, word, _END] += mass * end
