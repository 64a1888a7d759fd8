"""Leaving each word string just its best path.

This is weighted determinisation, but the members of a subset stay nodes of their own, each with the one arc by
which it is best reached. So every arc is a copy of an old one, with its costs, times and alignment, and a
word-aligned lattice stays so. Subsets are opened best first, so the work can stop at a beam or at a size.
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

GROWTH, LEAST_ROOM = 20, 1 << 18
_GRAIN = 1 << 12  # subsets are the same if their members' costs are, to one part in this
_END, _SEED = -1, -1

_Member = tuple[int, float, int, int, int]
"""Two keys to sort by, an old node, a new node, and the old arc from the new node to the old one."""


def deduplicate(
    lattice: Lattice, beam: float | None = None, scales: Scales | None = None, *, split: bool = True
) -> Lattice:
    """One path for each word string within `beam` of the best: its cheapest. Fillers do not tell strings apart.

    The result can be far larger than the lattice. Past 20 times the size the beam is narrowed, with a warning.
    Without `split` it only loses the arcs that are on none of those paths, so it never grows, and some duplicates stay.
    """
    if beam is not None and not beam >= 0:
        raise InputError(f"the beam must not be negative, but is {beam}")
    room, limit = (
        max(GROWTH * lattice.arc_count, LEAST_ROOM),
        np.inf if beam is None else beam + 1e-7,
    )
    words, costs = spoken_words(lattice), reduced_costs(lattice, scales)
    nodes, links, reached = _subsets(lattice.offsets, lattice.targets, words, costs, limit, room)
    if reached < limit:
        warn(
            f"utterance {lattice.id} has too many word strings; those within a beam of {reached:.1f} were kept"
        )
    sources, targets, arcs = links.astype(np.int32).T
    if not split:
        return keeping(Batch.of(lattice), np.bincount(arcs, minlength=lattice.arc_count) > 0).graph
    targets = np.where(targets == _END, len(nodes), targets)
    return copying(lattice, sources, targets, np.append(nodes, lattice.node_count - 1), arcs)


@kernel
def _subsets(
    offsets: I32, targets: I32, words: I32, costs: F64, beam: float, room: int
) -> tuple[I64, I64, float]:
    """The old node behind each new one; source, target and old arc of each new arc; and the beam reached."""
    nodes, residues, links = [0], [0.0], [(0, 0, 0)][:0]
    sizes, by_hash, opened = {0: 1}, {0: 0}, {-1: 0}  # a subset is known by its first new node
    visitor, ended = np.full(len(offsets), -1), False
    waiting = [(0, 0.0, 0, 0, 0)]
    while waiting:
        _, reached, _, subset, _ = heapq.heappop(waiting)
        if subset in opened:
            continue
        if len(links) > room and ended:
            return np.array(nodes), np.array(links), reached
        opened[subset] = 0
        members = [
            (0, residues[new], nodes[new], new, _SEED)
            for new in range(subset, subset + sizes[subset])
        ]
        onward = _close(
            members,
            subset,
            visitor,
            offsets,
            targets,
            words,
            costs,
            beam - reached,
            nodes,
            residues,
            links,
        )
        ended |= visitor[len(offsets) - 2] == subset
        while onward:
            members, least = _next_word(onward)
            following = _find_or_add(members, least, sizes, by_hash, nodes, residues)
            for place, (_, _, _, source, arc) in enumerate(members):
                links.append((source, following + place, arc))
            heapq.heappush(waiting, (0, reached + least, -members[-1][2], following, 0))
    return np.array(nodes), np.array(links), beam


@kernel
def _close(
    members: list[_Member],
    subset: int,
    visitor: I64,
    offsets: I32,
    targets: I32,
    words: I32,
    costs: F64,
    beam: float,
    nodes: list[int],
    residues: list[float],
    links: list[tuple[int, int, int]],
) -> list[_Member]:
    """Follow epsilon arcs from a subset, cheapest first. Returns a heap of the word arcs met, by word and cost."""
    onward = members[:0]
    heapq.heapify(members)
    while members:
        _, cost, node, new, entered_by = heapq.heappop(members)
        if visitor[node] == subset:
            continue
        visitor[node] = subset
        if entered_by != _SEED:
            links.append((new, _END if node == len(offsets) - 2 else len(nodes), entered_by))
            new = len(nodes)
            nodes.append(node)
            residues.append(cost)
        for arc in range(offsets[node], offsets[node + 1]):
            if cost + costs[arc] <= beam:
                member = (
                    words[arc] + 0,
                    cost + costs[arc],
                    targets[arc] + 0,
                    new,
                    arc + 0,
                )  # + 0 widens
                heapq.heappush(members if words[arc] == EPSILON else onward, member)
    return onward


@kernel
def _next_word(onward: list[_Member]) -> tuple[list[_Member], float]:
    """Take one word's arcs off the heap. Returns the cheapest into each node, by node, and the least cost."""
    word, least = onward[0][0], onward[0][1]
    by_node, members = onward[:0], onward[:0]
    while onward and onward[0][0] == word:
        _, cost, node, source, arc = heapq.heappop(onward)
        heapq.heappush(by_node, (node, cost, node, source, arc))
    while by_node:
        member = heapq.heappop(by_node)
        if not members or members[-1][0] != member[0]:
            members.append(member)
    return members, least


@kernel
def _find_or_add(
    members: list[_Member],
    least: float,
    sizes: dict[int, int],
    by_hash: dict[int, int],
    nodes: list[int],
    residues: list[float],
) -> int:
    mixed = 0
    for node, cost, _, _, _ in members:
        mixed = ((mixed ^ node) * 1000003 ^ round((cost - least) * _GRAIN)) * 1000003
    subset = by_hash.setdefault(mixed, len(nodes))
    same = subset < len(nodes) and sizes[subset] == len(members)
    for place, (node, cost, _, _, _) in enumerate(members):
        same = (
            same
            and nodes[subset + place] == node
            and abs(residues[subset + place] + least - cost) * _GRAIN <= 1
        )
    if not same:
        subset = len(nodes)
        sizes[subset] = len(members)
        for node, cost, _, _, _ in members:
            nodes.append(node)
            residues.append(cost - least)
    return subset
