"""The rescoring core: one walk that puts any language models' costs on a batch of lattices.

A node is split into one copy for each history that the models tell apart, as in composition with an
on-demand FST. The walk goes front by front, where a front is the nodes at one depth of every
lattice in the batch, and asks each model once a front. Each answer (a cost, a state and a merge key
from every model) is kept in a numbered slot, and a copy is just the slot of the cheapest path into
it. Time and memory go with the arcs of the result, times the number of models.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import F32, F64, I32, I64, Bools
from ...core.runtime.kernels import kernel
from ...lm.protocol import Context, Scorer
from ..batch import Batch
from .schedule import NO_QUERY, Plan, plan_walk
from .state_merging import Copies, Layout, Pruning, Slots, arrivals_at, merge_front, slot_after

_Table = TypeVar("_Table", Slots, Copies)

_FIRST_ROOM_PER_ARC = 8
"""Memory costs nothing until it is written, and the tables grow if they need more."""


class Expansion(NamedTuple):
    """The lattices with their nodes split, and what the models made of them."""

    batch: Batch
    costs: F32
    """A row for each model, with its cost on each arc of the new batch."""
    effective_beams: F64
    """For each input node, the beam that the limit on copies left it, or else infinity."""


def expand(
    batch: Batch,
    scorers: Sequence[Scorer],
    contexts: Sequence[Context],
    is_scored: Bools,
    pruning: Pruning,
    freeing_step: float,
    most_arcs: float,
) -> Expansion | None:
    """Split the nodes by history, and have each scorer score each arc.

    Args:
        batch: The lattices.
        scorers: One for each model.
        contexts: One for each lattice.
        is_scored: For each word id, whether the scorers are asked about it.
        pruning: What decides between histories where not all can be kept.
        freeing_step: After so many queries, the scorers are told which states are still needed.
        most_arcs: Give up, and return None, if the result would have more.
    """
    walk = _Walk(batch, scorers, plan_walk(batch, is_scored), pruning)
    walk.start(contexts)
    # The last front holds the end nodes, which are not split.
    for front in range(len(walk.plan.fronts) - 2):
        new_slots = walk.merge(front)
        if walk.arc_total > most_arcs:
            return None
        walk.score(front, new_slots)
        walk.free_states(front, freeing_step)
    return walk.finish()


class _Walk:
    """The tables of one expansion, and how full they are."""

    def __init__(
        self, batch: Batch, scorers: Sequence[Scorer], plan: Plan, pruning: Pruning
    ) -> None:
        self.plan = plan
        self._batch = batch
        self._scorers = scorers
        self._pruning = pruning
        graph = batch.graph
        self._layout = Layout(
            first_copy=np.zeros(graph.node_count, np.int32),
            copy_count=np.zeros(graph.node_count, np.int32),
            first_slot=np.zeros(graph.node_count, np.int32),
            first_link=np.empty(graph.arc_count, np.int32),
            effective_beams=np.full(graph.node_count, np.inf),
        )
        room = _FIRST_ROOM_PER_ARC * graph.arc_count
        states, keys = np.empty((2, len(scorers), room), np.int64)
        costs = np.empty((len(scorers), room), np.float32)
        self._slots = Slots(costs, states, keys, last_front=np.zeros(room, np.int32))
        self._copies = Copies(np.empty(room, np.int32), np.empty(room), np.empty(room, np.int32))
        self._hash_table = np.empty(0, np.int32)
        self._copy_total = 0
        self._link_total = 0
        # The first slots hold the lattices' start states.
        self._slot_total = len(batch)
        self._arrivals = len(batch)
        self._live_slots = np.arange(len(batch))
        self._slots_at_freeing = len(batch)

    @property
    def arc_total(self) -> int:
        """How many arcs the result has so far."""
        return self._link_total + self._arrivals

    def start(self, contexts: Sequence[Context]) -> None:
        starts = slice(len(self._batch))
        for row, scorer in enumerate(self._scorers):
            self._slots.states[row, starts] = scorer.start(contexts)
            self._slots.keys[row, starts] = scorer.merge_keys(self._slots.states[row, starts])

    def merge(self, front: int) -> slice:
        """Make the copies of a front's nodes. Returns the slots for the words that leave them."""
        most_copies = len(self._batch) + self._link_total + self._arrivals
        self._copies = _with_room(self._copies, most_copies)
        if len(self._hash_table) < 4 * self._arrivals:
            self._hash_table = np.empty(8 * self._arrivals, np.int32)
        self._copy_total, self._link_total, query_count, self._arrivals = merge_front(
            self.plan,
            self._pruning,
            self._slots,
            self._copies,
            self._layout,
            self._hash_table,
            front,
            self._copy_total,
            self._link_total,
            self._slot_total,
        )
        new_slots = slice(self._slot_total, self._slot_total + query_count)
        self._slot_total = new_slots.stop
        self._slots = _with_room(self._slots, self._slot_total)
        return new_slots

    def score(self, front: int, new_slots: slice) -> None:
        """Fill a front's slots, with one call to each model."""
        slots = self._slots
        query_count = new_slots.stop - new_slots.start
        states = np.empty((len(self._scorers), query_count), np.int64)
        words = np.empty(query_count, np.int32)
        _collect_queries(self.plan, slots, self._copies, self._layout, front, states, words)
        if query_count == 0:
            return
        for row, scorer in enumerate(self._scorers):
            slots.costs[row, new_slots], after = scorer.advance(states[row], words)
            slots.states[row, new_slots] = after
            slots.keys[row, new_slots] = scorer.merge_keys(after)

    def free_states(self, front: int, step: float) -> None:
        """Let the scorers drop the states that no later front needs, after `step` new slots."""
        if self._slot_total - self._slots_at_freeing < step:
            return
        new_slots = np.arange(self._slots_at_freeing, self._slot_total)
        candidates = np.append(self._live_slots, new_slots)
        self._slots_at_freeing = self._slot_total
        self._live_slots = candidates[self._slots.last_front[candidates] > front]
        for row, scorer in enumerate(self._scorers):
            scorer.keep(self._slots.states[row, self._live_slots])

    def finish(self) -> Expansion:
        """Turn the copies into lattices, and put the cost of `</s>` on the arcs into their ends."""
        batch = self._batch
        self._layout.copy_count[batch.starts[1:] - 1] = 1
        starts, offsets, targets, nodes, arcs, costs, final_arcs, final_slots = _assemble(
            batch.starts, self.plan, self._slots, self._copies, self._layout
        )
        for row, scorer in enumerate(self._scorers):
            costs[row, final_arcs] = scorer.finish(self._slots.states[row, final_slots])
        expanded = batch.rebuilt(starts, offsets, targets, nodes, arcs)
        return Expansion(expanded, costs, self._layout.effective_beams)


def _with_room(table: _Table, size: int) -> _Table:
    """The table, made longer if its arrays have fewer than `size` entries in a row."""
    if size <= table[0].shape[-1]:
        return table
    arrays: list[Any] = list(table)
    return type(table)(*(_lengthened(array, 2 * size) for array in arrays))


def _lengthened(array: NDArray[Any], length: int) -> Any:
    longer = np.zeros((*array.shape[:-1], length), array.dtype)
    longer[..., : array.shape[-1]] = array
    return longer


@kernel(allocates=False)
def _collect_queries(
    plan: Plan, slots: Slots, copies: Copies, layout: Layout, front: int, states: I64, words: I32
) -> None:
    """Fill in each model's state, and the word, for each slot of a front."""
    first_slot = layout.first_slot[plan.nodes[plan.fronts[front]]]
    for index in range(plan.fronts[front], plan.fronts[front + 1]):
        node = plan.nodes[index]
        for arc in range(plan.offsets[node], plan.offsets[node + 1]):
            target_front = plan.depths[plan.targets[arc]]
            for copy in range(layout.copy_count[node]):
                slot = slot_after(plan, copies, layout, node, arc, copy)
                slots.last_front[slot] = max(slots.last_front[slot], target_front)
                if plan.queries[arc] != NO_QUERY:
                    query = slot - first_slot
                    words[query] = plan.words[arc]
                    slot_before = copies.slots[layout.first_copy[node] + copy]
                    for model in range(len(states)):
                        states[model, query] = slots.states[model, slot_before]


@kernel
def _assemble(
    starts: I32, plan: Plan, slots: Slots, copies: Copies, layout: Layout
) -> tuple[I32, I32, I32, I32, I32, F32, I32, I32]:
    """The arguments for `Batch.rebuilt`, each model's costs, and the final arcs and their slots."""
    node_count = starts[-1]
    last_front = len(plan.fronts) - 2
    first_new_node = np.zeros(node_count + 1, np.int32)
    arc_total = 0
    final_total = 0
    for node in range(node_count):
        first_new_node[node + 1] = first_new_node[node] + layout.copy_count[node]
        arc_total += layout.copy_count[node] * (plan.offsets[node + 1] - plan.offsets[node])
        if plan.depths[node] == last_front:
            final_total += arrivals_at(plan, layout, node)

    nodes = np.empty(first_new_node[-1], np.int32)
    offsets = np.zeros(first_new_node[-1] + 1, np.int32)
    targets = np.empty(arc_total, np.int32)
    arcs = np.empty(arc_total, np.int32)
    costs = np.zeros((len(slots.costs), arc_total), np.float32)
    final_arcs = np.empty(final_total, np.int32)
    final_slots = np.empty(final_total, np.int32)
    new_arc = 0
    final = 0
    for node in range(node_count):
        for copy in range(layout.copy_count[node]):
            for arc in range(plan.offsets[node], plan.offsets[node + 1]):
                slot = slot_after(plan, copies, layout, node, arc, copy)
                arcs[new_arc] = arc
                targets[new_arc] = first_new_node[plan.targets[arc]]
                if plan.depths[plan.targets[arc]] == last_front:
                    final_arcs[final] = new_arc
                    final_slots[final] = slot
                    final += 1
                else:
                    targets[new_arc] += copies.links[layout.first_link[arc] + copy]
                if plan.queries[arc] != NO_QUERY:
                    for model in range(len(costs)):
                        costs[model, new_arc] = slots.costs[model, slot]
                new_arc += 1
            new_node = first_new_node[node] + copy
            nodes[new_node] = node
            offsets[new_node + 1] = new_arc

    new_starts = np.empty(len(starts), np.int32)
    for lattice in range(len(starts)):
        new_starts[lattice] = first_new_node[starts[lattice]]
    return new_starts, offsets, targets, nodes, arcs, costs, final_arcs, final_slots
