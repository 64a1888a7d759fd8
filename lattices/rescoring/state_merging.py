"""Which of the paths that arrive at a node share a copy of it, in the walk of `expansion.py`.

Paths recombine when every model gives them the same merge key. A copy outside the beam, or past the
limit for one node, is merged into the node's best copy. So no path is lost, and the cost of the
best one is always that of its own history. The time is linear in the arcs that arrive.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.runtime.kernels import kernel, step
from .schedule import NO_QUERY, Plan

IMPOSSIBLE = 1e4
"""Stands for infinity, so that a lattice keeps its paths even if the model forbids them all."""

HASH_MULTIPLIER = -7046029254386353131
"""2^64 over the golden ratio, as a signed number."""
_NONE = -1
_BISECTIONS = 24


class Pruning(NamedTuple):
    """How paths are compared where not all can be kept apart. Costs are over the LM scale."""

    arc_costs: F64
    """Of each arc of the input, without the models."""
    model_weights: F64
    """Of the first few models. The others have no say in which path is best."""
    beams: F64
    """For each node, how far a copy may be behind its best copy."""
    max_copies: int


class Slots(NamedTuple):
    """The models' answers, with a row for each model and a column, or slot, for each query."""

    costs: F32
    states: I64
    keys: I64
    last_front: I32
    """After this front, nothing needs the slot's states."""


class Copies(NamedTuple):
    """The nodes of the expanded lattices. Those of one input node are adjacent."""

    slots: I32
    """The slot with the models' states after the cheapest path into the copy."""
    forward: F64
    """The cost of that path."""
    links: I32
    """For each input arc and each copy of its source, which copy of its target it enters."""


class Layout(NamedTuple):
    """Where each node and arc of the input finds its part of `Copies` and `Slots`."""

    first_copy: I32
    copy_count: I32
    first_slot: I32
    first_link: I32
    effective_beams: F64
    """For each node, the beam that the limit on copies left it; infinite if it was not reached."""


@kernel(allocates=False)
def merge_front(
    plan: Plan,
    pruning: Pruning,
    slots: Slots,
    copies: Copies,
    layout: Layout,
    table: I32,
    front: int,
    copy_total: int,
    link_total: int,
    slot_total: int,
) -> tuple[int, int, int, int]:
    """Make the copies of a front's nodes, and give each a slot for each word that leaves it.

    `table` is scratch room for four times the arcs that arrive. Returns the copies and the links so
    far, the number of new slots, and the number of arcs that will arrive at the next front.
    """
    query_count = 0
    for index in range(plan.fronts[front], plan.fronts[front + 1]):
        node = plan.nodes[index]
        if front == 0:
            copies.slots[copy_total] = index
            copies.forward[copy_total] = 0.0
            count = 1
        else:
            arrivals = arrivals_at(plan, layout, node)
            size = _table_size(arrivals)
            count = _recombine(
                plan, pruning, slots, copies, layout, node, copy_total, link_total, table, size
            )
            if count > 1 and (count > pruning.max_copies or pruning.beams[node] < np.inf):
                count = _prune(
                    pruning, copies, layout, node, copy_total, count, link_total, arrivals, table
                )
            link_total += arrivals
        layout.first_copy[node] = copy_total
        layout.copy_count[node] = count
        layout.first_slot[node] = slot_total + query_count
        copy_total += count
        query_count += count * plan.query_counts[node]
    next_arrivals = 0
    for index in range(plan.fronts[front + 1], plan.fronts[front + 2]):
        next_arrivals += arrivals_at(plan, layout, plan.nodes[index])
    return copy_total, link_total, query_count, next_arrivals


@step
def arrivals_at(plan: Plan, layout: Layout, node: int) -> int:
    """How many copies of arcs enter a node."""
    count = 0
    for place in range(plan.entering_offsets[node], plan.entering_offsets[node + 1]):
        count += layout.copy_count[plan.sources[plan.entering[place]]]
    return count


@step
def slot_after(plan: Plan, copies: Copies, layout: Layout, source: int, arc: int, copy: int) -> int:
    """The slot that holds the states after a copy of an arc."""
    if plan.queries[arc] == NO_QUERY:
        unchanged = copies.slots[layout.first_copy[source] + copy]
        return np.int64(unchanged)  # type: ignore[return-value]
    slot: int = layout.first_slot[source] + plan.queries[arc] * layout.copy_count[source] + copy
    return slot


@step
def _table_size(entries: int) -> int:
    """The smallest power of two that leaves a hash table at least half empty."""
    size = 2
    while size < 2 * entries:
        size *= 2
    return size


@step
def _recombine(
    plan: Plan,
    pruning: Pruning,
    slots: Slots,
    copies: Copies,
    layout: Layout,
    node: int,
    first_copy: int,
    link: int,
    table: I32,
    size: int,
) -> int:
    """Give a node one copy for each set of merge keys that arrives, and return how many."""
    for cell in range(size):
        table[cell] = _NONE
    count = 0
    for place in range(plan.entering_offsets[node], plan.entering_offsets[node + 1]):
        arc = plan.entering[place]
        source = plan.sources[arc]
        layout.first_link[arc] = link
        for copy in range(layout.copy_count[source]):
            slot = slot_after(plan, copies, layout, source, arc, copy)
            cost = copies.forward[layout.first_copy[source] + copy] + pruning.arc_costs[arc]
            if plan.queries[arc] != NO_QUERY:
                for model in range(len(pruning.model_weights)):
                    cost += pruning.model_weights[model] * min(slots.costs[model, slot], IMPOSSIBLE)
            cell = _find_cell(slots.keys, slot, copies.slots, first_copy, table, size)
            is_new = table[cell] < 0
            if is_new:
                table[cell] = count
                count += 1
            target_copy = first_copy + table[cell]
            if is_new or cost < copies.forward[target_copy]:
                copies.slots[target_copy] = slot
                copies.forward[target_copy] = cost
            copies.links[link] = table[cell]
            link += 1
    return count


@step
def _find_cell(
    keys: I64, slot: int, copy_slots: I32, first_copy: int, table: I32, size: int
) -> int:
    """The cell of the hash table that holds the copy with this slot's keys, or is free for it."""
    hashed = 0
    for model in range(len(keys)):
        key = keys[model, slot]
        hashed = (hashed ^ key ^ (key >> 32)) * HASH_MULTIPLIER
    cell = (hashed >> 32) & (size - 1)
    while table[cell] >= 0:
        other_slot = copy_slots[first_copy + table[cell]]
        is_same = True
        for model in range(len(keys)):
            is_same &= keys[model, slot] == keys[model, other_slot]
        if is_same:
            break
        cell = (cell + 1) & (size - 1)
    return cell


@step
def _prune(
    pruning: Pruning,
    copies: Copies,
    layout: Layout,
    node: int,
    first_copy: int,
    count: int,
    first_link: int,
    link_count: int,
    renumbered: I32,
) -> int:
    """Merge the copies that are too far behind, or too many, into the best. Returns those left."""
    best = first_copy
    worst = first_copy
    for copy in range(first_copy, first_copy + count):
        best = copy if copies.forward[copy] < copies.forward[best] else best
        worst = copy if copies.forward[copy] > copies.forward[worst] else worst
    lowest = copies.forward[best]
    cutoff = min(lowest + pruning.beams[node], copies.forward[worst])
    if _count_within(copies.forward, first_copy, count, cutoff) > pruning.max_copies:
        too_high = cutoff
        cutoff = lowest - 1e-6
        for _ in range(_BISECTIONS):
            middle = (cutoff + too_high) / 2
            if _count_within(copies.forward, first_copy, count, middle) > pruning.max_copies:
                too_high = middle
            else:
                cutoff = middle
        layout.effective_beams[node] = max(cutoff - lowest, 0.0)
    kept = 0
    for copy in range(first_copy, first_copy + count):
        renumbered[copy - first_copy] = _NONE
        if copy == best or copies.forward[copy] <= cutoff:
            copies.slots[first_copy + kept] = copies.slots[copy]
            copies.forward[first_copy + kept] = copies.forward[copy]
            renumbered[copy - first_copy] = kept
            kept += 1
    for link in range(first_link, first_link + link_count):
        number = renumbered[copies.links[link]]
        copies.links[link] = number if number >= 0 else renumbered[best - first_copy]
    return kept


@step
def _count_within(forward: F64, first_copy: int, count: int, cutoff: float) -> int:
    within = 0
    for copy in range(first_copy, first_copy + count):
        if forward[copy] <= cutoff:
            within += 1
    return within
