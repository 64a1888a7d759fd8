"""The rescoring core: one walk that puts any language models' costs on a batch of lattices.

A node is split into one copy for each history that the models tell apart. The walk goes front by front, where a
front is the nodes at one depth of every lattice in the batch, and asks each model once a front. Each answer
(a cost, a state and a merge key from every model) is kept in a numbered slot, and a copy is just the slot of
the cheapest path into it.

A copy outside the beam, or past the limit for one node, is merged into the node's best copy. So no path is
lost, and the cost of the best one is always that of its own history.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import F32, F64, I32, I64, Bools
from ..core.kernels import kernel, step
from ..lm.protocol import Context, Scorer
from .batch import Batch
from .fronts import NOTHING_ASKED, Plan, plan_walk

_SCATTER = -7046029254386353131  # 2^64 over the golden ratio, as a signed number
_Table = TypeVar("_Table", "_Answers", "_Copies")


class Search(NamedTuple):
    """How paths are compared where not all can be kept apart. Costs here are over the LM scale."""

    costs: F64
    """Of each arc, without the models."""
    weights: F64
    """Of each model."""
    beams: F64
    """For each node, how far a copy may be behind its best copy."""
    most_copies: int


class Expansion(NamedTuple):
    batch: Batch
    costs: F32
    """A row for each model, with its cost on each arc of the new batch."""
    margins: F64
    """For each old node, the beam that the limit on copies left it, or infinity if it was not reached."""


class _Answers(NamedTuple):
    """The last index is the slot, and the first the model."""

    costs: F32
    states: I64
    keys: I64
    last_front: I32
    """After this front, nothing needs the slot's states."""


class _Copies(NamedTuple):
    slots: I32
    forward: F64
    links: I32
    """For each old arc and each copy of its source, which copy of its target it enters."""


class _Places(NamedTuple):
    """Where each old node and arc finds its part of the tables above."""

    first_copy: I32
    copy_count: I32
    first_slot: I32
    first_link: I32
    margins: F64


def expand(
    batch: Batch, scorers: Sequence[Scorer], contexts: Sequence[Context], asked: Bools, search: Search, frees: bool
) -> Expansion:
    """Score the words that `asked` marks. If `frees`, tell the scorers after each front which states live on."""
    graph, models = batch.graph, len(scorers)
    plan = plan_walk(batch, asked)
    first_copy, copy_count, first_slot = np.zeros((3, graph.node_count), np.int32)
    first_link, margins = np.empty(graph.arc_count, np.int32), np.full(graph.node_count, np.inf)
    places = _Places(first_copy, copy_count, first_slot, first_link, margins)
    room = 3 * graph.arc_count
    states, keys = np.empty((2, models, room), np.int64)
    answers = _Answers(np.empty((models, room), np.float32), states, keys, np.zeros(room, np.int32))
    copies = _Copies(np.empty(room, np.int32), np.empty(room), np.empty(room, np.int32))
    slots = arrivals = len(batch)
    copy_total = link_total = 0
    for row, scorer in enumerate(scorers):
        states[row, :slots] = scorer.start(contexts)
        keys[row, :slots] = scorer.merge_keys(states[row, :slots])
    alive = np.arange(slots)
    for front in range(len(plan.fronts) - 2):
        copies = _with_room(copies, len(batch) + link_total + arrivals)
        copy_total, link_total, arrivals = _merge(plan, search, answers, copies, places, front, copy_total, link_total)
        questions = _count_questions(plan, places, front, slots)
        answers = _with_room(answers, slots + questions)
        before, words = _questions(plan, answers, copies, places, front, questions)
        new = slice(slots, slots + questions)
        for row, scorer in enumerate(scorers if questions else ()):
            answers.costs[row, new], after = scorer.advance(before[row], words)
            answers.states[row, new], answers.keys[row, new] = after, scorer.merge_keys(after)
        slots += questions
        if frees:
            alive = np.append(alive, np.arange(new.start, new.stop))
            alive = alive[answers.last_front[alive] > front]
            for row, scorer in enumerate(scorers):
                scorer.keep(answers.states[row, alive])
    copy_count[batch.starts[1:] - 1] = 1
    starts, offsets, targets, nodes, arcs, costs, endings = _assemble(batch.starts, plan, answers, copies, places)
    for row, scorer in enumerate(scorers):
        costs[row, endings[0]] = scorer.finish(answers.states[row, endings[1]])
    return Expansion(batch.rebuilt(starts, offsets, targets, nodes, arcs), costs, margins)


def _with_room(table: _Table, size: int) -> _Table:
    def grown(array: NDArray[Any]) -> NDArray[Any]:
        larger = np.zeros((*array.shape[:-1], 2 * size), array.dtype)
        larger[..., : array.shape[-1]] = array
        return larger

    if size >= 1 << 30:
        raise MemoryError("the rescored lattices would have over a billion arcs; prune them, or lower max_states")
    return table if size <= table[0].shape[-1] else table._make(map(grown, table))


@kernel
def _merge(
    plan: Plan, search: Search, answers: _Answers, copies: _Copies, places: _Places, front: int, first: int, link: int
) -> tuple[int, int, int]:
    """Make the copies of a front's nodes. Returns the copies and links so far, and the arcs into the next front."""
    table = np.empty(64, np.int32)
    for index in range(plan.fronts[front], plan.fronts[front + 1]):
        node = plan.nodes[index]
        if front == 0:
            copies.slots[first], copies.forward[first] = index, 0.0
            count = 1
        else:
            arrivals, size = _arrivals(plan, places, node), 2
            while size < 2 * arrivals:
                size *= 2
            if size > len(table):
                table = np.empty(size, np.int32)
            count = _gather(plan, search, answers, copies, places, node, first, link, table, size)
            if count > 1 and (count > search.most_copies or search.beams[node] < np.inf):
                count = _thin(search, copies, places, node, first, count, link, link + arrivals, table)
            link += arrivals
        places.first_copy[node], places.copy_count[node] = first, count
        first += count
    arrivals = 0
    for index in range(plan.fronts[front + 1], plan.fronts[front + 2]):
        arrivals += _arrivals(plan, places, plan.nodes[index])
    return first, link, arrivals


@step
def _arrivals(plan: Plan, places: _Places, node: int) -> int:
    count = 0
    for place in range(plan.entering_offsets[node], plan.entering_offsets[node + 1]):
        count += places.copy_count[plan.sources[plan.entering[place]]]
    return count


@step
def _slot(plan: Plan, copies: _Copies, places: _Places, source: int, arc: int, copy: int) -> int:
    """The slot that holds the states after a copy of an arc."""
    if plan.questions[arc] == NOTHING_ASKED:
        return np.int64(copies.slots[places.first_copy[source] + copy])  # type: ignore[return-value]
    return places.first_slot[source] + plan.questions[arc] * places.copy_count[source] + copy  # type: ignore[no-any-return]


@step
def _gather(
    plan: Plan,
    search: Search,
    answers: _Answers,
    copies: _Copies,
    places: _Places,
    node: int,
    first: int,
    link: int,
    table: I32,
    size: int,
) -> int:
    """Give a node one copy for each set of keys that arrives, and return how many."""
    for cell in range(size):
        table[cell] = -1
    count = 0
    for place in range(plan.entering_offsets[node], plan.entering_offsets[node + 1]):
        arc = plan.entering[place]
        source = plan.sources[arc]
        places.first_link[arc] = link
        for copy in range(places.copy_count[source]):
            slot = _slot(plan, copies, places, source, arc, copy)
            cost = copies.forward[places.first_copy[source] + copy] + search.costs[arc]
            if plan.questions[arc] != NOTHING_ASKED:
                for model in range(len(search.weights)):
                    cost += search.weights[model] * answers.costs[model, slot]
            cell = _find(answers.keys, slot, copies.slots, first, table, size)
            if table[cell] < 0 or cost < copies.forward[first + table[cell]]:
                if table[cell] < 0:
                    table[cell] = count
                    count += 1
                copies.slots[first + table[cell]], copies.forward[first + table[cell]] = slot, cost
            copies.links[link] = table[cell]
            link += 1
    return count


@step
def _find(keys: I64, slot: int, slots: I32, first: int, table: I32, size: int) -> int:
    """The cell of the hash table that holds the copy with this slot's keys, or is free for it."""
    mixed = 0
    for model in range(len(keys)):
        mixed = (mixed ^ keys[model, slot] ^ (keys[model, slot] >> 32)) * _SCATTER
    cell = (mixed >> 32) & (size - 1)
    while table[cell] >= 0:
        same = True
        for model in range(len(keys)):
            same &= keys[model, slot] == keys[model, slots[first + table[cell]]]
        if same:
            break
        cell = (cell + 1) & (size - 1)
    return cell


@step
def _thin(
    search: Search,
    copies: _Copies,
    places: _Places,
    node: int,
    first: int,
    count: int,
    link: int,
    stop: int,
    ranks: I32,
) -> int:
    """Merge the copies that are too far behind, or too many, into the best. Returns how many are left."""
    best, worst = first, first
    for copy in range(first, first + count):
        best = copy if copies.forward[copy] < copies.forward[best] else best
        worst = copy if copies.forward[copy] > copies.forward[worst] else worst
    lowest = copies.forward[best]
    limit = min(lowest + search.beams[node], copies.forward[worst])
    if _within(copies.forward, first, count, limit) > search.most_copies:
        too_high, limit = limit, lowest - 1e-6
        for _ in range(24):
            middle = (limit + too_high) / 2
            if _within(copies.forward, first, count, middle) > search.most_copies:
                too_high = middle
            else:
                limit = middle
        places.margins[node] = max(limit - lowest, 0.0)
    kept = 0
    for copy in range(first, first + count):
        ranks[copy - first] = -1
        if copy == best or copies.forward[copy] <= limit:
            copies.slots[first + kept], copies.forward[first + kept] = copies.slots[copy], copies.forward[copy]
            ranks[copy - first] = kept
            kept += 1
    for index in range(link, stop):
        rank = ranks[copies.links[index]]
        copies.links[index] = rank if rank >= 0 else ranks[best - first]
    return kept


@step
def _within(forward: F64, first: int, count: int, limit: float) -> int:
    within = 0
    for copy in range(first, first + count):
        within += forward[copy] <= limit
    return within


@kernel(allocates=False)
def _count_questions(plan: Plan, places: _Places, front: int, slots: int) -> int:
    """Give each copy of a front's nodes a slot for each word that leaves it."""
    count = 0
    for index in range(plan.fronts[front], plan.fronts[front + 1]):
        node = plan.nodes[index]
        places.first_slot[node] = slots + count
        count += places.copy_count[node] * plan.question_counts[node]
    return count


@kernel
def _questions(
    plan: Plan, answers: _Answers, copies: _Copies, places: _Places, front: int, count: int
) -> tuple[I64, I32]:
    """Each model's state, and the word, for each slot of a front."""
    states, words = np.empty((len(answers.states), count), np.int64), np.empty(count, np.int32)
    first_slot = places.first_slot[plan.nodes[plan.fronts[front]]]
    for index in range(plan.fronts[front], plan.fronts[front + 1]):
        node = plan.nodes[index]
        for arc in range(plan.offsets[node], plan.offsets[node + 1]):
            for copy in range(places.copy_count[node]):
                slot = _slot(plan, copies, places, node, arc, copy)
                answers.last_front[slot] = max(answers.last_front[slot], plan.depths[plan.targets[arc]])
                if plan.questions[arc] != NOTHING_ASKED:
                    words[slot - first_slot] = plan.words[arc]
                    history = copies.slots[places.first_copy[node] + copy]
                    for model in range(len(states)):
                        states[model, slot - first_slot] = answers.states[model, history]
    return states, words


@kernel
def _assemble(
    starts: I32, plan: Plan, answers: _Answers, copies: _Copies, places: _Places
) -> tuple[I32, I32, I32, I32, I32, F32, I32]:
    """The copies as lattices, each model's costs, and the arcs into end nodes over the slots to finish there."""
    node_count, last_front = starts[-1], len(plan.fronts) - 2
    renumbered = np.zeros(node_count + 1, np.int32)
    arc_total = ending_total = 0
    for node in range(node_count):
        renumbered[node + 1] = renumbered[node] + places.copy_count[node]
        arc_total += places.copy_count[node] * (plan.offsets[node + 1] - plan.offsets[node])
        if plan.depths[node] == last_front:
            ending_total += _arrivals(plan, places, node)
    nodes, offsets = np.empty(renumbered[-1], np.int32), np.zeros(renumbered[-1] + 1, np.int32)
    targets, arcs = np.empty(arc_total, np.int32), np.empty(arc_total, np.int32)
    costs, endings = np.zeros((len(answers.costs), arc_total), np.float32), np.empty((2, ending_total), np.int32)
    new = ending = 0
    for node in range(node_count):
        for copy in range(places.copy_count[node]):
            for arc in range(plan.offsets[node], plan.offsets[node + 1]):
                slot = _slot(plan, copies, places, node, arc, copy)
                arcs[new], targets[new] = arc, renumbered[plan.targets[arc]]
                if plan.depths[plan.targets[arc]] == last_front:
                    endings[0, ending], endings[1, ending] = new, slot
                    ending += 1
                else:
                    targets[new] += copies.links[places.first_link[arc] + copy]
                if plan.questions[arc] != NOTHING_ASKED:
                    for model in range(len(costs)):
                        costs[model, new] = answers.costs[model, slot]
                new += 1
            nodes[renumbered[node] + copy], offsets[renumbered[node] + copy + 1] = node, new
    new_starts = np.empty(len(starts), np.int32)
    for lattice in range(len(starts)):
        new_starts[lattice] = renumbered[starts[lattice]]
    return new_starts, offsets, targets, nodes, arcs, costs, endings
