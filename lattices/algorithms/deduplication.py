"""Leaving each word string just its best path.

This is weighted determinisation, but the members of a subset stay nodes of their own, each with
the one arc by which it is best reached. So every arc is a copy of an old one, with its costs, times
and alignment, and a word-aligned lattice stays so. The result can be exponentially larger than the
lattice. Subsets are therefore expanded best first, so that the work can stop at a beam or a size.
"""

import heapq

import numpy as np

from ...core.arrays import F64, I32, I64
from ...core.errors import InputError, warn
from ...core.runtime.kernels import kernel
from ...core.vocabulary import EPSILON
from ..batch import Batch
from ..building import copying, keeping
from ..fillers import spoken_words
from ..lattice import Lattice, Scales
from .forward_backward import reduced_costs
from .pruning import ROUNDING

MAX_GROWTH = 20
"""The result may have this many times the lattice's arcs."""
MIN_ARC_LIMIT = 1 << 18
"""It may always have this many, however small the lattice is."""

_COST_RESOLUTION = 1 << 12  # subsets are the same if their residual costs are, to one part in this
_HASH_PRIME = 1000003
_END_NODE = -1
_NO_ARC = -1

_Member = tuple[int, float, int, int, int]
"""A sort key, a cost, an old node, a new node, and the old arc from the new node to the old one.

All heaps here hold this one type, so that numba compiles `heapq` only once.
"""


def deduplicate(
    lattice: Lattice, beam: float | None = None, scales: Scales | None = None, *, split: bool = True
) -> Lattice:
    """Keep one path for each word string, the cheapest, like Kaldi's lattice-determinize-pruned.

    Fillers do not tell strings apart. The result can be far larger than the lattice. Past 20 times
    its size the beam is narrowed, with a warning.

    Args:
        lattice: Any lattice.
        beam: Keep only the strings this near the best, in cost / LM scale. By default, all.
        scales: The LM scale and word penalty. By default, the lattice's own.
        split: If False, no node is split, and the lattice only loses the arcs that lie on none of
            those paths. It then never grows, but some duplicates stay.

    Returns:
        A lattice whose arcs are copies of the old ones, with their costs, times and alignments.
    """
    if beam is not None and not beam >= 0:
        raise InputError(f"the beam must not be negative, but is {beam}")
    max_arcs = max(MAX_GROWTH * lattice.arc_count, MIN_ARC_LIMIT)
    wanted_beam = np.inf if beam is None else beam + ROUNDING
    words = spoken_words(lattice)
    costs = reduced_costs(lattice, scales)
    old_nodes, new_arcs, used_beam = _determinise(
        lattice.offsets, lattice.targets, words, costs, wanted_beam, max_arcs
    )
    if used_beam < wanted_beam:
        warn(
            f"utterance {lattice.id} has too many word strings; "
            f"those within a beam of {used_beam:.1f} were kept"
        )
    sources, targets, old_arcs = new_arcs.astype(np.int32).T
    if not split:
        is_used = np.bincount(old_arcs, minlength=lattice.arc_count) > 0
        return keeping(Batch.of(lattice), is_used).graph
    targets = np.where(targets == _END_NODE, len(old_nodes), targets)
    with_end = np.append(old_nodes, lattice.node_count - 1).astype(np.int32)
    return copying(lattice, sources, targets, with_end, old_arcs)


@kernel
def _determinise(
    offsets: I32, targets: I32, words: I32, costs: F64, beam: float, max_arcs: int
) -> tuple[I64, I64, float]:
    """The old node behind each new one; each new arc's source, target and old arc; the beam used.

    The members of a subset are consecutive new nodes, and the first of them names the subset.
    """
    old_end = len(offsets) - 2
    old_nodes = [0]
    residuals = [0.0]  # for each new node, its cost beyond the best member of its subset
    new_arcs = [(0, 0, 0)][:0]  # empty, but numba knows its type
    subset_sizes = {0: 1}
    subset_by_hash = {0: 0}
    expanded = {-1: 0}  # a set of subsets
    last_subset = np.full(len(offsets), -1)  # the last one whose closure met each old node
    has_whole_path = False
    queue = [(0, 0.0, 0, 0, 0)]
    while queue:
        _, subset_cost, _, subset, _ = heapq.heappop(queue)
        if subset in expanded:
            continue
        if len(new_arcs) > max_arcs and has_whole_path:
            return np.array(old_nodes), np.array(new_arcs), subset_cost
        expanded[subset] = 0
        members = [
            (0, residuals[new_node], old_nodes[new_node], new_node, _NO_ARC)
            for new_node in range(subset, subset + subset_sizes[subset])
        ]
        word_arcs = _epsilon_closure(
            members,
            subset,
            last_subset,
            offsets,
            targets,
            words,
            costs,
            beam - subset_cost,
            old_nodes,
            residuals,
            new_arcs,
        )
        if last_subset[old_end] == subset:
            has_whole_path = True
        while word_arcs:
            members, best_cost = _pop_word(word_arcs)
            successor = _find_or_add_subset(
                members, best_cost, subset_sizes, subset_by_hash, old_nodes, residuals
            )
            for index, (_, _, _, source, arc) in enumerate(members):
                new_arcs.append((source, successor + index, arc))
            latest_node = members[-1][2]  # of equally good subsets, the one nearest the end is next
            heapq.heappush(queue, (0, subset_cost + best_cost, -latest_node, successor, 0))
    return np.array(old_nodes), np.array(new_arcs), beam


@kernel
def _epsilon_closure(
    members: list[_Member],
    subset: int,
    last_subset: I64,
    offsets: I32,
    targets: I32,
    words: I32,
    costs: F64,
    beam: float,
    old_nodes: list[int],
    residuals: list[float],
    new_arcs: list[tuple[int, int, int]],
) -> list[_Member]:
    """Follow the epsilon arcs from a subset, cheapest first, and copy the nodes that they reach.

    Returns a heap of the word arcs that leave the closure, ordered by word and then by cost.
    """
    old_end = len(offsets) - 2
    word_arcs = members[:0]
    heapq.heapify(members)
    while members:
        _, cost, node, new_node, entering_arc = heapq.heappop(members)
        if last_subset[node] == subset:
            continue
        last_subset[node] = subset
        if entering_arc != _NO_ARC:
            copy = len(old_nodes)
            new_arcs.append((new_node, _END_NODE if node == old_end else copy, entering_arc))
            new_node = copy
            old_nodes.append(node)
            residuals.append(cost)
        for arc in range(offsets[node], offsets[node + 1]):
            if cost + costs[arc] <= beam:
                # Adding 0 widens an int32 to the int64 of a member.
                member = (words[arc] + 0, cost + costs[arc], targets[arc] + 0, new_node, arc + 0)
                heapq.heappush(members if words[arc] == EPSILON else word_arcs, member)
    return word_arcs


@kernel
def _pop_word(word_arcs: list[_Member]) -> tuple[list[_Member], float]:
    """Take one word's arcs off the heap.

    Returns the cheapest arc into each node, in the order of the nodes, and the least cost of all.
    """
    word = word_arcs[0][0]
    best_cost = word_arcs[0][1]
    by_node = word_arcs[:0]
    while word_arcs and word_arcs[0][0] == word:
        _, cost, node, source, arc = heapq.heappop(word_arcs)
        heapq.heappush(by_node, (node, cost, node, source, arc))
    members = word_arcs[:0]
    while by_node:
        member = heapq.heappop(by_node)
        if not members or members[-1][0] != member[0]:
            members.append(member)
    return members, best_cost


@kernel
def _find_or_add_subset(
    members: list[_Member],
    best_cost: float,
    subset_sizes: dict[int, int],
    subset_by_hash: dict[int, int],
    old_nodes: list[int],
    residuals: list[float],
) -> int:
    """The subset with these nodes and residual costs. A clash of hashes only costs a duplicate."""
    key = 0
    for node, cost, _, _, _ in members:
        residual = round((cost - best_cost) * _COST_RESOLUTION)
        key = ((key ^ node) * _HASH_PRIME ^ residual) * _HASH_PRIME
    subset = subset_by_hash.setdefault(key, len(old_nodes))
    is_known = subset < len(old_nodes) and subset_sizes[subset] == len(members)
    if is_known:
        for index, (node, cost, _, _, _) in enumerate(members):
            difference = abs(residuals[subset + index] + best_cost - cost)
            if old_nodes[subset + index] != node or difference * _COST_RESOLUTION > 1:
                is_known = False
    if not is_known:
        subset = len(old_nodes)
        subset_sizes[subset] = len(members)
        for node, cost, _, _, _ in members:
            old_nodes.append(node)
            residuals.append(cost - best_cost)
    return subset
