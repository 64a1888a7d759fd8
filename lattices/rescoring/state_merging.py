"""Which of the paths that arrive at a node share a copy of it, in the walk of `expansion.py`.

A copy outside the beam, or past the limit for one node, is merged into the node's best copy. So no path is
lost, and the cost of the best one is always that of its own history.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.runtime.kernels import kernel, step
from .schedule import NOTHING_ASKED, Plan

IMPOSSIBLE = 1e4
"""Stands for infinity, so that a lattice keeps its paths even if the model forbids them all."""
_SCATTER = -7046029254386353131  # 2^64 over the golden ratio, as a signed number


class Search(NamedTuple):
    """How paths are compared where not all can be kept apart. Costs here are over the LM scale."""

    costs: F64
    """Of each arc, without the models."""
    weights: F64
    """Of each model."""
    beams: F64
    """For each node, how far a copy may be behind its best copy."""
    most_copies: int


class Answers(NamedTuple):
    """The last index is the slot, and the first the model."""

    costs: F32
    states: I64
    keys: I64
    last_front: I32
    """After this front, nothing needs the slot's states."""


class Copies(NamedTuple):
    slots: I32
    forward: F64
    links: I32
    """For each old arc and each copy of its source, which copy of its target it enters."""


class Places(NamedTuple):
    """Where each old node and arc finds its part of the tables above."""

    first_copy: I32
    copy_count: I32
    first_slot: I32
    first_link: I32
    margins: F64


@kernel(allocates=False)
def merge_front(
    plan: Plan,
    search: Search,
    answers: Answers,
    copies: Copies,
    places: Places,
    table: I32,
    front: int,
    first: int,
    link: int,
    slots: int,
) -> tuple[int, int, int, int]:
    """Make the copies of a front's nodes, and give each a slot for each word that leaves it.

    `table` is scratch room for four times the arcs that arrive. Returns the copies and links so far, the new slots,
    and the arcs that will arrive at the next front.
    """
    questions = 0
    for index in range(plan.fronts[front], plan.fronts[front + 1]):
        node = plan.nodes[index]
        if front == 0:
            copies.slots[first], copies.forward[first] = index, 0.0
            count = 1
        else:
            arrivals, size = arrivals_at(plan, places, node), 2
            while size < 2 * arrivals:
                size *= 2
            count = _gather(plan, search, answers, copies, places, node, first, link, table, size)
            if count > 1 and (count > search.most_copies or search.beams[node] < np.inf):
                count = _thin(
                    search, copies, places, node, first, count, link, link + arrivals, table
                )
            link += arrivals
        places.first_copy[node], places.copy_count[node] = first, count
        places.first_slot[node] = slots + questions
        first, questions = first + count, questions + count * plan.question_counts[node]
    arrivals = 0
    for index in range(plan.fronts[front + 1], plan.fronts[front + 2]):
        arrivals += arrivals_at(plan, places, plan.nodes[index])
    return first, link, questions, arrivals


@step
def arrivals_at(plan: Plan, places: Places, node: int) -> int:
    count = 0
    for place in range(plan.entering_offsets[node], plan.entering_offsets[node + 1]):
        count += places.copy_count[plan.sources[plan.entering[place]]]
    return count


@step
def slot_after(plan: Plan, copies: Copies, places: Places, source: int, arc: int, copy: int) -> int:
    """The slot that holds the states after a copy of an arc."""
    if plan.questions[arc] == NOTHING_ASKED:
        return np.int64(copies.slots[places.first_copy[source] + copy])  # type: ignore[return-value]
    return places.first_slot[source] + plan.questions[arc] * places.copy_count[source] + copy  # type: ignore[no-any-return]


@step
def _gather(
    plan: Plan,
    search: Search,
    answers: Answers,
    copies: Copies,
    places: Places,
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
            slot = slot_after(plan, copies, places, source, arc, copy)
            cost = copies.forward[places.first_copy[source] + copy] + search.costs[arc]
            if plan.questions[arc] != NOTHING_ASKED:
                for model in range(len(search.weights)):
                    cost += search.weights[model] * min(answers.costs[model, slot], IMPOSSIBLE)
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
    copies: Copies,
    places: Places,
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
            copies.slots[first + kept], copies.forward[first + kept] = (
                copies.slots[copy],
                copies.forward[copy],
            )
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
