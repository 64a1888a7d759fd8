"""The lexicon as a tree of HMMs, in which words that begin with the same models share them.

Below the root is one silent node for each phone that a word can begin with, as far as the models care: the last
phone of the word before depends on it. Then comes a node for each phone. A word's last phone is its own leaf.

Across words a phone's neighbour is not known until search, so a node has variants: first phones have a row of
variants for each left neighbour, and last phones have a variant for each set of right neighbours that share a
model. With context-independent models all of that shrinks to one silent node, one row and one variant.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...acoustic.hmm.topology import ALONE, FIRST, LAST, Topology
from ...acoustic.pronunciation.lexicon import SILENCE, Lexicon
from ...core.arrays import I32, I64, Bools, frozen, offsets_of

ROOT = 0
ANY_FOLLOWER = 0
NOTHING = -1

VARIANT = np.dtype([("slot", np.int32), ("model", np.int32), ("followers", np.int32)])


class PrefixTree(NamedTuple):
    children: I32
    """The children of node n are the nodes from children[n] up to children[n + 1]."""
    first_leaf: I32
    end_leaf: I32
    """Leaves are numbered depth first, so that those below a node are a range."""
    rows: I32
    """A node's first row of variants; for a silent node, its phone."""
    slots: I32
    """How many distinct variants a node has."""
    row_offsets: I32
    variants: NDArray[Any]
    followers: Bools
    """Whether [set of followers] holds [phone]."""
    contexts: I32
    """What each phone is to its neighbours."""
    silence_model: int


def build_tree(lexicon: Lexicon, entries: I32, topology: Topology) -> tuple[PrefixTree, I64]:
    """The tree over these entries of the lexicon, and for each leaf its index in `entries`."""
    contexts = np.arange(len(lexicon.phones)) % topology.models.shape[2]
    units = _Units(topology)
    paths = _paths(lexicon, entries, contexts, units)
    silence = int(topology.models[SILENCE, ALONE, SILENCE, SILENCE])
    variants = np.array(units.variants, VARIANT)
    return tree_of(
        paths, units.slots, units.row_offsets, variants, list(units.followers), contexts, silence
    )


def tree_of(
    paths: I64,
    slots: ArrayLike,
    row_offsets: ArrayLike,
    variants: NDArray[Any],
    followers: ArrayLike,
    contexts: ArrayLike,
    silence_model: int,
) -> tuple[PrefixTree, I64]:
    """A path is a silent node's phone, then rows of variants, then NOTHING. Also returns each leaf's path."""
    lengths = (paths != NOTHING).sum(axis=1)
    distinct = paths.copy()
    distinct[np.arange(len(paths)), lengths - 1] = np.size(slots) + np.arange(
        len(paths)
    )  # leaves are not shared
    order = np.lexsort(distinct.T[::-1])
    paths, distinct = paths[order], distinct[order]
    branches = np.logical_or.accumulate(np.diff(distinct, axis=0, prepend=NOTHING - 1) != 0, axis=1)

    depths, first_leaf = np.nonzero(
        (branches & (paths != NOTHING)).T
    )  # the nodes but the root, breadth first
    names = depths * len(paths) + first_leaf
    parents = np.searchsorted(names, names - len(paths), side="right")
    branch_names = np.append(np.flatnonzero(branches.T), branches.size)
    end_leaf = branch_names[np.searchsorted(branch_names, names, side="right")] - depths * len(
        paths
    )
    rows = paths[first_leaf, depths]
    tree = PrefixTree(
        children=frozen(1 + offsets_of(np.bincount(parents, minlength=len(names) + 1)), np.int32),
        first_leaf=frozen(np.append(0, first_leaf), np.int32),
        end_leaf=frozen(np.append(len(paths), end_leaf), np.int32),
        rows=frozen(np.append(0, rows), np.int32),
        slots=frozen(np.append(1, np.where(depths > 0, np.take(slots, rows), 0)), np.int32),
        row_offsets=frozen(row_offsets, np.int32),
        variants=variants,
        followers=frozen(followers, np.bool_),
        contexts=frozen(contexts, np.int32),
        silence_model=silence_model,
    )
    return tree, order


class _Units:
    """The rows of variants. Row m is model m alone, for a phone inside a word; the rest are added on demand."""

    def __init__(self, topology: Topology) -> None:
        self.models = topology.models
        count = len(topology.phones)
        self.variants = [(0, model, ANY_FOLLOWER) for model in range(count)]
        self.row_offsets, self.slots = list(range(count + 1)), [1] * count
        self.followers = {(True,) * self.models.shape[3]: ANY_FOLLOWER}
        self._known: dict[tuple[int, bytes], int] = {}

    def at_edge(self, phone: int, position: int, neighbour: int) -> int:
        """The first row for a phone at an edge of its word, given its neighbour inside the word."""
        models = self.models[phone, position]
        models = {FIRST: models[:, [neighbour]], LAST: models[[neighbour]], ALONE: models}[position]
        key = position, models.tobytes()
        if key not in self._known:
            self._known[key] = len(self.slots)
            self._add(models.tolist())
        return self._known[key]

    def _add(self, models: list[list[int]]) -> None:
        slots: dict[tuple[int, int], int] = {}
        for by_right in models:
            for model in dict.fromkeys(by_right):
                followers = ANY_FOLLOWER
                if len(by_right) > 1:
                    members = tuple(other == model for other in by_right)
                    followers = self.followers.setdefault(members, len(self.followers))
                self.variants.append(
                    (slots.setdefault((model, followers), len(slots)), model, followers)
                )
            self.row_offsets.append(len(self.variants))
        self.slots += [len(slots)] * len(models)


def _paths(lexicon: Lexicon, entries: I32, contexts: I64, units: _Units) -> I64:
    """For each entry: what its first phone is to the word before, then the first row of each of its phones."""
    lengths = np.diff(lexicon.offsets)[entries]
    owners = np.repeat(np.arange(len(entries)), lengths)
    indices = np.arange(len(owners)) - offsets_of(lengths)[owners]
    phones = lexicon.spellings[lexicon.offsets[entries][owners] + indices]
    positions = FIRST * (indices == 0) + LAST * (indices == lengths[owners] - 1)
    lefts, rights = np.roll(contexts[phones], 1), np.roll(contexts[phones], -1)
    rows = units.models[phones, positions, lefts, rights]

    neighbours = np.select([positions == FIRST, positions == LAST], [rights, lefts])
    edges = np.flatnonzero(positions)
    kinds, which = np.unique(
        np.ravel_multi_index(
            (phones[edges], positions[edges], neighbours[edges]), units.models.shape[:3]
        ),
        return_inverse=True,
    )
    described = np.column_stack(np.unravel_index(kinds, units.models.shape[:3])).tolist()
    rows[edges] = np.array([units.at_edge(*kind) for kind in described])[which]

    paths = np.full((len(entries), lengths.max() + 1), NOTHING)
    paths[:, 0] = contexts[phones[indices == 0]]
    paths[owners, indices + 1] = rows
    return paths
