"""The rescoring core: one walk that puts any language models' costs on a batch of lattices.

A node is split into one copy for each history that the models tell apart. The walk goes front by front, where a
front is the nodes at one depth of every lattice in the batch, and asks each model once a front. Each answer
(a cost, a state and a merge key from every model) is kept in a numbered slot, and a copy is just the slot of
the cheapest path into it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...core.arrays import F32, F64, I32, I64, Bools
from ...core.runtime.kernels import kernel
from ...lm.protocol import Context, Scorer
from ..batch import Batch
from .schedule import NOTHING_ASKED, Plan, plan_walk
from .state_merging import Answers, Copies, Places, Search, arrivals_at, merge_front, slot_after

_Table = TypeVar("_Table", Answers, Copies)


class Expansion(NamedTuple):
    batch: Batch
    costs: F32
    """A row for each model, with its cost on each arc of the new batch."""
    margins: F64
    """For each old node, the beam that the limit on copies left it, or infinity if it was not reached."""


def expand(
    batch: Batch,
    scorers: Sequence[Scorer],
    contexts: Sequence[Context],
    asked: Bools,
    search: Search,
    frees: bool,
) -> Expansion:
    """Score the words that `asked` marks. If `frees`, tell the scorers after each front which states live on."""
    graph, models = batch.graph, len(scorers)
    plan = plan_walk(batch, asked)
    first_copy, copy_count, first_slot = np.zeros((3, graph.node_count), np.int32)
    first_link, margins = np.empty(graph.arc_count, np.int32), np.full(graph.node_count, np.inf)
    places = Places(first_copy, copy_count, first_slot, first_link, margins)
    room = 8 * graph.arc_count  # it costs nothing until it is used, and grows if need be
    states, keys = np.empty((2, models, room), np.int64)
    answers = Answers(np.empty((models, room), np.float32), states, keys, np.zeros(room, np.int32))
    copies = Copies(np.empty(room, np.int32), np.empty(room), np.empty(room, np.int32))
    slots = arrivals = len(batch)
    copy_total = link_total = 0
    for row, scorer in enumerate(scorers):
        states[row, :slots] = scorer.start(contexts)
        keys[row, :slots] = scorer.merge_keys(states[row, :slots])
    alive, table = np.arange(slots), np.empty(0, np.int32)
    for front in range(len(plan.fronts) - 2):
        copies = _with_room(copies, len(batch) + link_total + arrivals)
        table = table if 4 * arrivals <= len(table) else np.empty(8 * arrivals, np.int32)
        totals = merge_front(
            plan, search, answers, copies, places, table, front, copy_total, link_total, slots
        )
        copy_total, link_total, questions, arrivals = totals
        answers = _with_room(answers, slots + questions)
        before, words = np.empty((models, questions), np.int64), np.empty(questions, np.int32)
        _ask(plan, answers, copies, places, front, before, words)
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
    starts, offsets, targets, nodes, arcs, costs, endings = _assemble(
        batch.starts, plan, answers, copies, places
    )
    for row, scorer in enumerate(scorers):
        costs[row, endings[0]] = scorer.finish(answers.states[row, endings[1]])
    return Expansion(batch.rebuilt(starts, offsets, targets, nodes, arcs), costs, margins)


def _with_room(table: _Table, size: int) -> _Table:
    if size <= table[0].shape[-1]:
        return table
    columns: list[Any] = list(table)
    return type(table)(
        *(
            np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, 2 * size - each.shape[-1])])
            for each in columns
        )
    )


@kernel(allocates=False)
def _ask(
    plan: Plan,
    answers: Answers,
    copies: Copies,
    places: Places,
    front: int,
    states: I64,
    words: I32,
) -> None:
    """Fill in each model's state, and the word, for each slot of a front."""
    first_slot = places.first_slot[plan.nodes[plan.fronts[front]]]
    for index in range(plan.fronts[front], plan.fronts[front + 1]):
        node = plan.nodes[index]
        for arc in range(plan.offsets[node], plan.offsets[node + 1]):
            for copy in range(places.copy_count[node]):
                slot = slot_after(plan, copies, places, node, arc, copy)
                answers.last_front[slot] = max(
                    answers.last_front[slot], plan.depths[plan.targets[arc]]
                )
                if plan.questions[arc] != NOTHING_ASKED:
                    words[slot - first_slot] = plan.words[arc]
                    history = copies.slots[places.first_copy[node] + copy]
                    for model in range(len(states)):
                        states[model, slot - first_slot] = answers.states[model, history]


@kernel
def _assemble(
    starts: I32, plan: Plan, answers: Answers, copies: Copies, places: Places
) -> tuple[I32, I32, I32, I32, I32, F32, I32]:
    """The copies as lattices, each model's costs, and the arcs into end nodes over the slots to finish there."""
    node_count, last_front = starts[-1], len(plan.fronts) - 2
    renumbered = np.zeros(node_count + 1, np.int32)
    arc_total = ending_total = 0
    for node in range(node_count):
        renumbered[node + 1] = renumbered[node] + places.copy_count[node]
        arc_total += places.copy_count[node] * (plan.offsets[node + 1] - plan.offsets[node])
        if plan.depths[node] == last_front:
            ending_total += arrivals_at(plan, places, node)
    nodes, offsets = np.empty(renumbered[-1], np.int32), np.zeros(renumbered[-1] + 1, np.int32)
    targets, arcs = np.empty(arc_total, np.int32), np.empty(arc_total, np.int32)
    costs, endings = (
        np.zeros((len(answers.costs), arc_total), np.float32),
        np.empty((2, ending_total), np.int32),
    )
    new = ending = 0
    for node in range(node_count):
        for copy in range(places.copy_count[node]):
            for arc in range(plan.offsets[node], plan.offsets[node + 1]):
                slot = slot_after(plan, copies, places, node, arc, copy)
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
