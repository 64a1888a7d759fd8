"""The prefix tree joined with a back-off bigram, built piece by piece as the search reaches it.

A state is a tree node with the word before. Its look-ahead is the cheapest word that can still follow, and an
arc costs what the look-ahead rises by, so the bigram prunes from a word's first phone on and is paid in full,
exactly, at the leaf. As soon as the word before no longer matters, because none of its listed successors lies
below the node or only one word does, the state is the node's shared one. That keeps the network as small as a
minimised transducer, with no graph to compile.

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
UNEXPANDED = IDLE = -1
STATE_COUNT, ARC_COUNT, SLOT_COUNT = range(3)

STATE = np.dtype(
    [
        (name, np.int32)
        for name in (
            "node",
            "low",
            "high",
            "backoff",
            "lookahead",
            "first_arc",
            "end_arc",
            "first_slot",
        )
    ]
)
ARC = np.dtype([(name, np.int32) for name in ("cost", "target", "row", "first_slot")])


class Lookahead(NamedTuple):
    """The bigram in terms of the tree's leaves, with scales and pronunciation costs applied."""

    unigram: I32
    """For each node, the cheapest leaf below it."""
    leaves: I32
    costs: I32
    """The listed successors of each word in turn, sorted by leaf."""
    words: I32
    """The history after each leaf, which in a plain bigram is its word."""
    pause: I32
    no_pause: I32
    """What it costs to have silence after each leaf, and to have none."""
    ending: I32
    """The cost of `</s>` after each word."""


class Network(NamedTuple):
    """State n is node n's shared state; after those comes the root for each word, whose one slot holds its silence."""

    states: NDArray[Any]
    arcs: NDArray[Any]
    """The arcs of a state are adjacent, cheapest first."""
    places: I32
    """For each slot, which is one variant of one state: its place among the active HMMs, or IDLE."""
    counts: I64


def quantised(costs: F32) -> I32:
    return frozen(np.rint(np.clip(costs * np.float64(UNIT), -LARGEST_COST, LARGEST_COST)), np.int32)


def first_states(tree: PrefixTree, unigram: I32, offsets: I64, backoff: I32) -> NDArray[Any]:
    """The shared states and the roots. `offsets` are those of each word's successors in the look-ahead."""
    nodes = len(tree.rows)
    states = np.zeros(nodes + len(backoff), STATE)
    shared, roots = states[:nodes], states[nodes:]
    shared["node"], shared["lookahead"] = np.arange(nodes), unigram
    roots["node"], roots["low"], roots["high"], roots["backoff"] = (
        ROOT,
        offsets[:-1],
        offsets[1:],
        backoff,
    )
    states["first_arc"], states["first_slot"] = (
        UNEXPANDED,
        offsets_of(tree.slots[states["node"]])[:-1],
    )
    return states


def empty_network(states: NDArray[Any]) -> Network:
    slots = int(states["first_slot"][-1]) + 1
    return Network(
        states.copy(),
        np.empty(0, ARC),
        np.full(slots, IDLE, np.int32),
        np.array([len(states), 0, slots]),
    )


@kernel
def cheapest_below(tree: PrefixTree, leaf_costs: I32) -> I32:
    cheapest = np.empty(len(tree.rows), np.int32)
    for node in range(len(cheapest) - 1, -1, -1):
        cheapest[node] = leaf_costs[tree.first_leaf[node]]
        for child in range(tree.children[node], tree.children[node + 1]):
            cheapest[node] = min(cheapest[node], cheapest[child])
    return cheapest


@kernel
def successors_by_leaf(
    offsets: I64, successors: I32, costs: I32, units: int, leaf_words: I32, leaf_costs: I32
) -> tuple[I64, I32, I32]:
    """Each word's listed successors as leaves in order, by turning the table over twice: no sorting."""
    words = len(offsets) - 1
    starts, new_offsets = np.zeros(units + 2, np.int64), np.zeros(words + 2, np.int64)
    for successor in successors:
        starts[successor + 2] += 1
    starts = np.cumsum(starts)
    before, before_costs = np.empty(len(successors), np.int32), np.empty(len(successors), np.int32)
    for word in range(words):
        for i in range(offsets[word], offsets[word + 1]):
            before[starts[successors[i] + 1]], before_costs[starts[successors[i] + 1]] = (
                word,
                costs[i],
            )
            starts[successors[i] + 1] += 1
    for word in leaf_words:
        for i in range(starts[word], starts[word + 1]):
            new_offsets[before[i] + 2] += 1
    new_offsets = np.cumsum(new_offsets)
    leaves, new_costs = np.empty(new_offsets[-1], np.int32), np.empty(new_offsets[-1], np.int32)
    for leaf, word in enumerate(leaf_words):
        for i in range(starts[word], starts[word + 1]):
            place = new_offsets[before[i] + 1]
            leaves[place], new_costs[place] = leaf, before_costs[i] + leaf_costs[leaf]
            new_offsets[before[i] + 1] += 1
    return new_offsets[:-1], leaves, new_costs


@kernel(allocates=False)
def expand(network: Network, tree: PrefixTree, lookahead: Lookahead, number: int) -> None:
    """Make a state's arcs, and the states that they lead to. There must be room for them."""
    state = network.states[number]
    state.first_arc = state.end_arc = network.counts[ARC_COUNT]
    high, child, stop = state.low, tree.children[state.node], tree.children[state.node + 1]
    is_closed = state.backoff >= LARGEST_COST
    while child < stop and not (is_closed and high == state.high):
        child = _child_above(tree, child, stop, lookahead.leaves[high]) if is_closed else child
        low, cheapest = high, LARGEST_COST * 4
        while high < state.high and lookahead.leaves[high] < tree.end_leaf[child]:
            cheapest = min(cheapest, lookahead.costs[high])
            high += 1
        leaves = tree.end_leaf[child] - tree.first_leaf[child]
        if high - low < leaves and not is_closed:
            cheapest = min(cheapest, state.backoff + lookahead.unigram[child])
        is_shared = high == low or leaves == 1
        target = (
            child
            if is_shared
            else _add_state(network, tree, child, low, high, state.backoff, cheapest)
        )
        _add_arc(network, state, cheapest - state.lookahead, target, tree.rows[child])
        child += 1
    _sort_by_cost(network.arcs[state.first_arc : state.end_arc + 1])
    network.counts[ARC_COUNT] = state.end_arc


@step
def _child_above(tree: PrefixTree, low: int, high: int, leaf: int) -> int:
    """A grammar's node can have thousands of children, of which a state allows a few."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tree.end_leaf[middle] <= leaf else (low, middle)
    return low


@step
def _add_state(
    network: Network, tree: PrefixTree, node: int, low: int, high: int, backoff: int, cheapest: int
) -> int:
    number: int = network.counts[STATE_COUNT]
    state = network.states[number]
    state.node, state.low, state.high, state.backoff, state.lookahead = (
        node,
        low,
        high,
        backoff,
        cheapest,
    )
    state.first_arc, state.first_slot = UNEXPANDED, network.counts[SLOT_COUNT]
    network.counts[STATE_COUNT] += 1
    network.counts[SLOT_COUNT] += tree.slots[node]
    return number


@step
def _add_arc(network: Network, state: Any, cost: int, target: int, row: int) -> None:
    arc = network.arcs[state.end_arc]
    arc.cost, arc.target, arc.row, arc.first_slot = (
        cost,
        target,
        row,
        network.states[target].first_slot,
    )
    state.end_arc += 1


@step
def _sort_by_cost(arcs: NDArray[Any]) -> None:
    """Shell's sort of all but the last place, which is scratch room. Few arcs get a plain insertion sort."""
    count, gap = len(arcs) - 1, 1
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
