"""The spellings that are nearest to what was heard, by edit distance over a prefix tree.

Spellings that start alike share their rows of the table, and a branch is left as soon as it cannot
beat the candidates found so far. The time is the number of nodes visited times the slots heard.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, frozen, offsets_of, ragged
from ...core.runtime.kernels import kernel, step
from .spelling import Spelling

NO_NAME = -1


class SpellingTree(NamedTuple):
    """A prefix tree of spellings. Its nodes are in depth-first order, without the root."""

    letters: I32
    depths: I32
    subtree_ends: I32
    """The first later node that is not below each."""
    offsets: I32
    names: I32
    """The names with a spelling that ends at node n are names[offsets[n] : offsets[n + 1]]."""


def build_tree(spellings: Sequence[Sequence[Spelling]], alphabet: Sequence[str]) -> SpellingTree:
    """The tree of each name's `spellings`. The letters of `alphabet` are numbered from 1."""
    letter_ids = {letter: id for id, letter in enumerate(alphabet, 1)}
    entries = sorted((spelling, name) for name, own in enumerate(spellings) for spelling in own)
    ordered = [spelling for spelling, _ in entries]
    # In sorted order, a spelling adds a node for each letter that the one before does not share.
    shared = [0, *(_common_prefix(before, spelling) for before, spelling in pairwise(ordered))]
    added = [spelling[length:] for spelling, length in zip(ordered, shared, strict=True)]
    letters = [letter_ids[letter] for suffix in added for letter in suffix]
    first_nodes = offsets_of([len(suffix) for suffix in added])
    owners, nodes = ragged(first_nodes, np.arange(len(ordered)))
    depths = frozen(nodes - first_nodes[owners] + np.take(shared, owners) + 1, np.int32)
    last_nodes = first_nodes[1:] - 1
    return SpellingTree(
        letters=frozen(letters, np.int32),
        depths=depths,
        subtree_ends=frozen(_subtree_ends(depths), np.int32),
        offsets=frozen(offsets_of(np.bincount(last_nodes, minlength=len(letters))), np.int32),
        names=frozen([name for _, name in entries], np.int32),
    )


def _common_prefix(earlier: Spelling, later: Spelling) -> int:
    for length, letter in enumerate(earlier):
        if letter != later[length]:
            return length
    return len(earlier)


@kernel
def _subtree_ends(depths: I32) -> I32:
    ends = np.empty(len(depths), np.int32)
    for node in range(len(depths) - 1, -1, -1):
        end = node + 1
        while end < len(depths) and depths[end] > depths[node]:
            end = ends[end]
        ends[node] = end
    return ends


@kernel
def nearest_names(
    tree: SpellingTree, slot_costs: F32, deletion_costs: F32, count: int, partial: bool
) -> tuple[I32, F32]:
    """The `count` best names, padded with NO_NAME, and their costs.

    `slot_costs` has a row for each letter said and a column for each slot heard; row 0 is the cost
    of an insertion. If `partial`, the slots may match just a prefix of a spelling.
    """
    slots = slot_costs.shape[1]
    deepest = tree.depths.max()
    table = np.zeros((deepest + 1, slots + 1), np.float32)
    for slot in range(slots):
        table[0, slot + 1] = table[0, slot] + slot_costs[0, slot]
    # The least cost of using all slots on a prefix of the current node's letters.
    prefix_costs = np.full(deepest + 1, np.inf, np.float32)
    names = np.full(count, NO_NAME, np.int32)
    costs = np.full(count, np.inf, np.float32)
    node = 0
    while node < len(tree.letters):
        depth = tree.depths[node]
        letter = tree.letters[node]
        least_in_row = _fill_row(table, depth, slot_costs, letter, deletion_costs[letter])
        if partial:
            prefix_costs[depth] = min(prefix_costs[depth - 1], table[depth, slots])
        if min(least_in_row, prefix_costs[depth]) > costs[-1]:
            node = tree.subtree_ends[node]
            continue
        cost = min(table[depth, slots], prefix_costs[depth])
        for entry in range(tree.offsets[node], tree.offsets[node + 1]):
            _insert(names, costs, tree.names[entry], cost)
        node += 1
    return names, costs


@step
def _fill_row(table: F32, depth: int, slot_costs: F32, letter: int, deletion: float) -> float:
    """Compute one row of the edit-distance table, and return its least cost."""
    above = table[depth - 1]
    row = table[depth]
    substitutions = slot_costs[letter]
    insertions = slot_costs[0]
    cost: float = above[0] + deletion
    row[0] = cost
    least = cost
    for slot in range(len(insertions)):
        from_above = min(above[slot] + substitutions[slot], above[slot + 1] + deletion)
        cost = min(from_above, cost + insertions[slot])
        row[slot + 1] = cost
        least = min(least, cost)
    return least


@step
def _insert(names: I32, costs: F32, name: int, cost: float) -> None:
    """Keep the best names in order of cost and then of the list, each once."""
    rank = len(names) - 1
    if cost > costs[rank]:
        return
    for other in range(len(names)):
        if names[other] == name:
            rank = other
    if (cost, name) >= (costs[rank], names[rank]):
        return
    while rank and (costs[rank - 1], names[rank - 1]) > (cost, name):
        names[rank] = names[rank - 1]
        costs[rank] = costs[rank - 1]
        rank -= 1
    names[rank] = name
    costs[rank] = cost
