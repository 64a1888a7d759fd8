"""The lexicon as a tree of HMMs, in which words that begin with the same models share them.

Below the root is one silent node for each phone that a word can begin with, as far as the models
care: the last phone of the word before depends on it. Then comes a node for each phone. A word's
last phone is its own leaf.

Across words a phone's neighbour is not known until search, so a node has variants. First phones
have a row of variants for each left neighbour, and last phones have a variant for each set of right
neighbours that share a model. With context-independent models all of that shrinks to one silent
node, one row and one variant.

The tree is built by one sort of the pronunciations, with no loop over them in Python.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...acoustic.hmm.topology import ALONE, FIRST, INSIDE, LAST, Topology
from ...acoustic.pronunciation.lexicon import SILENCE, Lexicon
from ...core.arrays import I32, I64, Bools, frozen, offsets_of

ROOT = 0
ANY_FOLLOWER = 0
"""The set of followers that holds every phone."""
NOTHING = -1
"""It fills a path's row after its end."""

VARIANT = np.dtype([("slot", np.int32), ("model", np.int32), ("followers", np.int32)])


class PrefixTree(NamedTuple):
    """Nodes are numbered breadth first, and leaves depth first."""

    children: I32
    """The children of node n are the nodes from children[n] up to children[n + 1]."""
    first_leaf: I32
    """The leaves below node n are those from first_leaf[n] up to end_leaf[n]."""
    end_leaf: I32
    rows: I32
    """A node's first row of variants; for a silent node, its phone."""
    slots: I32
    """How many distinct variants a node has."""
    row_offsets: I32
    """The variants of row r are those from row_offsets[r] up to row_offsets[r + 1]."""
    variants: NDArray[Any]
    followers: Bools
    """Whether [set of followers] holds [phone]."""
    contexts: I32
    """What each phone is to its neighbours."""
    silence_model: int


def build_tree(lexicon: Lexicon, entries: I32, topology: Topology) -> tuple[PrefixTree, I64]:
    """The tree over these entries of the lexicon, and for each leaf its index in `entries`."""
    contexts = np.arange(len(lexicon.phones)) % topology.models.shape[2]
    rows = _VariantRows(topology)
    paths = _paths(lexicon, entries, contexts, rows)
    silence = int(topology.models[SILENCE, ALONE, SILENCE, SILENCE])
    variants = np.array(rows.variants, VARIANT)
    followers = list(rows.followers)
    return tree_of(paths, rows.slots, rows.row_offsets, variants, followers, contexts, silence)


def tree_of(
    paths: I64,
    slots: ArrayLike,
    row_offsets: ArrayLike,
    variants: NDArray[Any],
    followers: ArrayLike,
    contexts: ArrayLike,
    silence_model: int,
) -> tuple[PrefixTree, I64]:
    """The tree of some paths, and for each leaf the number of its path.

    A path is a silent node's phone, then rows of variants, then NOTHING. `slots` has the number of
    distinct variants for each row. The other arguments are the tree's fields of those names.
    """
    count = len(paths)
    lengths = (paths != NOTHING).sum(axis=1)
    distinct = paths.copy()  # with a last step of its own for each path, as leaves are not shared
    distinct[np.arange(count), lengths - 1] = np.size(slots) + np.arange(count)
    order = np.lexsort(distinct.T[::-1])
    paths = paths[order]

    # A path branches off the one before it at its first difference, and has new nodes from there.
    differs = np.diff(distinct[order], axis=0, prepend=NOTHING - 1) != 0
    has_branched = np.logical_or.accumulate(differs, axis=1)
    depths, first_leaf = np.nonzero((has_branched & (paths != NOTHING)).T)

    # Every node but the root is a cell of the table of [depth, path], and the cells are sorted.
    cells = depths * count + first_leaf
    parents = np.searchsorted(cells, cells - count, side="right")
    branch_cells = np.append(np.flatnonzero(has_branched.T), has_branched.size)
    next_branches = branch_cells[np.searchsorted(branch_cells, cells, side="right")]
    end_leaf = next_branches - depths * count

    rows = paths[first_leaf, depths]
    child_counts = np.bincount(parents, minlength=len(cells) + 1)
    slot_counts = np.where(depths > 0, np.take(slots, rows), 0)
    tree = PrefixTree(
        children=frozen(1 + offsets_of(child_counts), np.int32),
        first_leaf=frozen(np.append(0, first_leaf), np.int32),
        end_leaf=frozen(np.append(count, end_leaf), np.int32),
        rows=frozen(np.append(0, rows), np.int32),
        slots=frozen(np.append(1, slot_counts), np.int32),
        row_offsets=frozen(row_offsets, np.int32),
        variants=variants,
        followers=frozen(followers, np.bool_),
        contexts=frozen(contexts, np.int32),
        silence_model=silence_model,
    )
    return tree, order


class _VariantRows:
    """The rows of variants.

    Row m is model m alone, for a phone inside a word. Those for phones at a word's edges are added
    on demand.
    """

    def __init__(self, topology: Topology) -> None:
        count = len(topology.phones)
        self.models = topology.models
        self.variants = [(0, model, ANY_FOLLOWER) for model in range(count)]
        self.row_offsets = list(range(count + 1))
        self.slots = [1] * count
        self.followers = {(True,) * self.models.shape[3]: ANY_FOLLOWER}
        self._first_rows: dict[tuple[int, bytes], int] = {}

    def at_edge(self, phone: int, position: int, neighbour: int) -> int:
        """The first row for a phone at an edge of its word, given its neighbour inside the word."""
        models = self.models[phone, position]
        if position == FIRST:
            models = models[:, [neighbour]]
        elif position == LAST:
            models = models[[neighbour]]
        key = position, models.tobytes()
        if key not in self._first_rows:
            self._first_rows[key] = len(self.slots)
            self._add_rows(models.tolist())
        return self._first_rows[key]

    def _add_rows(self, models: list[list[int]]) -> None:
        """Add a row for each left neighbour, given the model for [left, right]."""
        slots: dict[tuple[int, int], int] = {}
        for by_right in models:
            for model in dict.fromkeys(by_right):
                followers = ANY_FOLLOWER
                if len(by_right) > 1:
                    members = tuple(other == model for other in by_right)
                    followers = self.followers.setdefault(members, len(self.followers))
                slot = slots.setdefault((model, followers), len(slots))
                self.variants.append((slot, model, followers))
            self.row_offsets.append(len(self.variants))
        self.slots += [len(slots)] * len(models)


def _paths(lexicon: Lexicon, entries: I32, contexts: I64, variant_rows: _VariantRows) -> I64:
    """For each entry: what its first phone is to the word before, then each phone's first row."""
    lengths = np.diff(lexicon.offsets)[entries]
    owners = np.repeat(np.arange(len(entries)), lengths)
    indices = np.arange(len(owners)) - offsets_of(lengths)[owners]
    phones = lexicon.spellings[lexicon.offsets[entries][owners] + indices]
    is_first = indices == 0
    is_last = indices == lengths[owners] - 1
    positions = np.select([is_first & is_last, is_first, is_last], [ALONE, FIRST, LAST], INSIDE)
    lefts = np.roll(contexts[phones], 1)
    rights = np.roll(contexts[phones], -1)
    rows = variant_rows.models[phones, positions, lefts, rights]

    # Phones at an edge get their rows once for each distinct phone, position and inner neighbour.
    edges = np.flatnonzero(positions != INSIDE)
    neighbours = np.select([positions == FIRST, positions == LAST], [rights, lefts])
    shape = variant_rows.models.shape[:3]
    keys = np.ravel_multi_index((phones[edges], positions[edges], neighbours[edges]), shape)
    distinct, which = np.unique(keys, return_inverse=True)
    kinds = np.column_stack(np.unravel_index(distinct, shape)).tolist()
    rows[edges] = np.array([variant_rows.at_edge(*kind) for kind in kinds])[which]

    paths = np.full((len(entries), lengths.max() + 1), NOTHING)
    paths[:, 0] = contexts[phones[is_first]]
    paths[owners, indices + 1] = rows
    return paths
