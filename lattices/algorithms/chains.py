"""Cutting each arc of a lattice into a chain of links, in time linear in the links.

Kaldi's plain lattices have a link for each frame, and the oracle may need one for each character.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, I64, offsets_of
from ..lattice import Lattice


class Chains(NamedTuple):
    """The links in the order of their arcs. Each leads to a node with a higher number."""

    sources: I64
    targets: I64
    arcs: I64
    """The arc that each link is a part of."""
    steps: I64
    """Each link's place in its chain, counted from 0."""
    nodes: I64
    """The new number of each old node. The inner nodes of a chain follow its source."""


def split_arcs(lattice: Lattice, lengths: I32 | I64) -> Chains:
    """Give each arc as many links as `lengths` says, but at least one."""
    links = np.maximum(lengths, 1)
    arcs = np.repeat(np.arange(lattice.arc_count), links)
    steps = np.arange(len(arcs)) - offsets_of(links)[arcs]
    is_first = steps == 0
    is_last = steps == links[arcs] - 1
    inner_nodes_before = offsets_of(links - 1)[lattice.offsets[:-1]]
    nodes = np.arange(lattice.node_count) + inner_nodes_before
    inner_sources = lattice.sources[arcs] + np.cumsum(~is_first)
    sources = np.where(is_first, nodes[lattice.sources[arcs]], inner_sources)
    targets = np.where(is_last, nodes[lattice.targets[arcs]], inner_sources + 1)
    return Chains(sources, targets, arcs, steps, nodes)
