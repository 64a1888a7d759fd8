"""The prefix tree composed with a back-off bigram, built piece by piece as the search reaches it.

A state is a tree node with the word before. Its look-ahead is the cheapest word that can still
follow, and an arc costs what the look-ahead rises by. So the bigram prunes from a word's first
phone on, and is paid in full, exactly, at the leaf. As soon as the word before stops mattering,
because none of its listed successors lies below the node or only one word does, the state is the
node's shared one. That keeps the graph as small as a minimised transducer, with none to compile.

Search costs are integers, in units of 1 / UNIT.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import F32, I32, I64, frozen, offsets_of
from ...core.runtime.kernels import kernel, step
from .prefix_tree import ROOT, PrefixTree

UNIT = 1024
LARGEST_COST = 1 << 26
"""It stands for infinity."""
UNEXPANDED = -1
"""In place of the first arc of a state whose arcs have not been made."""
IDLE = -1
"""In place of the place of a slot whose HMM is not active."""
STATE_COUNT, ARC_COUNT, SLOT_COUNT = range(3)
"""The places in `LazyGraph.counts`."""

STATE = np.dtype(
    [
        ("node", np.int32),
        ("low", np.int32),  # the listed successors below the node are those from low up to high
        ("high", np.int32),
        ("backoff", np.int32),
        ("lookahead", np.int32),
        ("first_arc", np.int32),
        ("end_arc", np.int32),
        ("first_slot", np.int32),
    ]
)
ARC = np.dtype(
    [
        ("cost", np.int32),
        ("target", np.int32),
        ("row", np.int32),  # this and the first slot are the target's, copied to save a cache miss
        ("first_slot", np.int32),
    ]
)


class Lookahead(NamedTuple):
    """The bigram in terms of the tree's leaves, with scales and pronunciation costs applied."""

    unigram: I32
    """For each node, the cost of the cheapest leaf below it."""
    leaves: I32
    """The listed successors of each word in turn, sorted by leaf."""
    costs: I32
    """The cost of each of those."""
    words: I32
    """The history after each leaf, which in a plain bigram is its word."""
    pause: I32
    """What it costs to have silence after each leaf."""
    no_pause: I32
    """What it costs to have none."""
    ending: I32
    """The cost of `</s>` after each word."""


class LazyGraph(NamedTuple):
    """The states and arcs that have been built, in arrays with spare room."""

    states: NDArray[Any]
    """State n is node n's shared state. Next is a root for each word, whose slot is its silence."""
    arcs: NDArray[Any]
    """The arcs of a state are adjacent, cheapest first."""
    places: I32
    """For each slot, which is one variant of a state: its place among the active HMMs, or IDLE."""
    counts: I64
    """How many states, arcs and slots are in use."""


def quantised(costs: F32) -> I32:
    """The costs in the search's integer units."""
    units = np.clip(costs * np.float64(UNIT), -LARGEST_COST, LARGEST_COST)
    return frozen(np.rint(units), np.int32)


def first_states(tree: PrefixTree, unigram: I32, offsets: I64, backoff: I32) -> NDArray[Any]:
    """The shared states and the roots, with which every graph begins.

    `offsets` says where each word's successors are in the look-ahead.
    """
    nodes = len(tree.rows)
    states = np.zeros(nodes + len(backoff), STATE)

    shared = states[:nodes]
    shared["node"] = np.arange(nodes)
    shared["lookahead"] = unigram

    roots = states[nodes:]
    roots["node"] = ROOT
    roots["low"] = offsets[:-1]
    roots["high"] = offsets[1:]
    roots["backoff"] = backoff

    states["first_arc"] = UNEXPANDED
    states["first_slot"] = offsets_of(tree.slots[states["node"]])[:-1]
    return states


def unexpanded_graph(states: NDArray[Any]) -> LazyGraph:
    """A graph with a copy of these first states, and no arcs."""
    slots = int(states["first_slot"][-1]) + 1
    return LazyGraph(
        states=states.copy(),
        arcs=np.empty(0, ARC),
        places=np.full(slots, IDLE, np.int32),
        counts=np.array([len(states), 0, slots]),
    )


@kernel
def cheapest_below(tree: PrefixTree, leaf_costs: I32) -> I32:
    """For each node, the least cost of any leaf below it."""
    cheapest = np.empty(len(tree.rows), np.int32)
    for node in range(len(cheapest) - 1, -1, -1):
        cheapest[node] = leaf_costs[tree.first_leaf[node]]
        for child in range(tree.children[node], tree.children[node + 1]):
            cheapest[node] = min(cheapest[node], cheapest[child])
    return cheapest


@kernel
def successors_by_leaf(
    offsets: I64, successors: I32, costs: I32, units: int, leaf_units: I32, leaf_costs: I32
) -> tuple[I64, I32, I32]:
    """Each history's listed successors as leaves, in order: their offsets, leaves and costs.

    It transposes the bigram's table twice by counting, which needs no sort. In both passes the
    counts are kept two places on, so that filling the rows leaves the offsets behind.
    """
    history_count = len(offsets) - 1

    # For each unit, the histories that list it.
    starts = np.zeros(units + 2, np.int64)
    for successor in successors:
        starts[successor + 2] += 1
    starts = np.cumsum(starts)
    histories = np.empty(len(successors), np.int32)
    history_costs = np.empty(len(successors), np.int32)
    for history in range(history_count):
        for i in range(offsets[history], offsets[history + 1]):
            place = starts[successors[i] + 1]
            histories[place] = history
            history_costs[place] = costs[i]
            starts[successors[i] + 1] += 1

    # For each history, the leaves of the units that it lists.
    new_offsets = np.zeros(history_count + 2, np.int64)
    for unit in leaf_units:
        for i in range(starts[unit], starts[unit + 1]):
            new_offsets[histories[i] + 2] += 1
    new_offsets = np.cumsum(new_offsets)
    leaves = np.empty(new_offsets[-1], np.int32)
    new_costs = np.empty(new_offsets[-1], np.int32)
    for leaf, unit in enumerate(leaf_units):
        for i in range(starts[unit], starts[unit + 1]):
            place = new_offsets[histories[i] + 1]
            leaves[place] = leaf
            new_costs[place] = history_costs[i] + leaf_costs[leaf]
            new_offsets[histories[i] + 1] += 1
    return new_offsets[:-1], leaves, new_costs


@kernel(allocates=False)
def expand(lazy: LazyGraph, tree: PrefixTree, lookahead: Lookahead, number: int) -> None:
    """Make a state's arcs, and the states that they lead to. There must be room for them."""
    state = lazy.states[number]
    state.first_arc = state.end_arc = lazy.counts[ARC_COUNT]
    has_backoff = state.backoff < LARGEST_COST
    child = tree.children[state.node]
    end_child = tree.children[state.node + 1]
    high = state.low
    while child < end_child and (has_backoff or high < state.high):
        if not has_backoff:
            child = _child_above(tree, child, end_child, lookahead.leaves[high])

        # The listed successors below this child are those from low up to high.
        low = high
        cheapest = LARGEST_COST * 4
        while high < state.high and lookahead.leaves[high] < tree.end_leaf[child]:
            cheapest = min(cheapest, lookahead.costs[high])
            high += 1
        leaves = tree.end_leaf[child] - tree.first_leaf[child]
        if high - low < leaves and has_backoff:
            cheapest = min(cheapest, state.backoff + lookahead.unigram[child])

        if high == low or leaves == 1:
            target = child  # its shared state
        else:
            target = _add_state(lazy, tree, child, low, high, state.backoff, cheapest)
        _add_arc(lazy, state, cheapest - state.lookahead, target, tree.rows[child])
        child += 1
    _sort_by_cost(lazy.arcs[state.first_arc : state.end_arc + 1])
    lazy.counts[ARC_COUNT] = state.end_arc


@step
def _child_above(tree: PrefixTree, low: int, high: int, leaf: int) -> int:
    """The node from `low` up to `high` that the leaf lies below, by binary search.

    A grammar's node can have thousands of children, of which a state allows a few.
    """
    while low < high:
        middle = (low + high) // 2
        if tree.end_leaf[middle] <= leaf:
            low = middle + 1
        else:
            high = middle
    return low


@step
def _add_state(
    lazy: LazyGraph, tree: PrefixTree, node: int, low: int, high: int, backoff: int, cheapest: int
) -> int:
    number: int = lazy.counts[STATE_COUNT]
    state = lazy.states[number]
    state.node = node
    state.low = low
    state.high = high
    state.backoff = backoff
    state.lookahead = cheapest
    state.first_arc = UNEXPANDED
    state.first_slot = lazy.counts[SLOT_COUNT]
    lazy.counts[STATE_COUNT] += 1
    lazy.counts[SLOT_COUNT] += tree.slots[node]
    return number


@step
def _add_arc(lazy: LazyGraph, state: Any, cost: int, target: int, row: int) -> None:
    arc = lazy.arcs[state.end_arc]
    arc.cost = cost
    arc.target = target
    arc.row = row
    arc.first_slot = lazy.states[target].first_slot
    state.end_arc += 1


@step
def _sort_by_cost(arcs: NDArray[Any]) -> None:
    """Shell sort of all but the last place, which is scratch room.

    Up to 100 arcs get a plain insertion sort.
    """
    count = len(arcs) - 1
    gap = 1
    while count > 100 and 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for place in range(gap, count):
            arcs[count] = arcs[place]
            while place >= gap and arcs[place - gap].cost > arcs[count].cost:
                arcs[place] = arcs[place - gap]
                place -= gap
            arcs[place] = arcs[count]
        gap //= 3
