"""Lattices as networkx graphs."""

from typing import Any

import networkx as nx
import numpy as np

from ...core.arrays import offsets_of
from ...core.errors import InputError
from ...core.vocabulary import Vocabulary
from ..building import Arcs, build_one
from ..lattice import Alignments, Lattice

_PROPERTIES = ("frame_shift", "scales", "word_aligned", "lm_apart", "skip_words")
_COSTS = ("acoustic", "lm", "other")


def to_networkx(lattice: Lattice) -> Any:
    graph = nx.MultiDiGraph(id=lattice.id, **{name: getattr(lattice, name) for name in _PROPERTIES})
    for node in range(lattice.node_count):
        graph.add_node(
            node, **({} if lattice.times is None else {"frame": int(lattice.times[node])})
        )
    for arc, weight in enumerate(lattice.scales.combine(lattice).tolist()):
        data: dict[str, object] = {name: float(getattr(lattice, name)[arc]) for name in _COSTS}
        if lattice.alignments is not None:
            data["alignment"] = lattice.alignments.of(arc).tolist()
        source, target, word = (
            int(lattice.sources[arc]),
            int(lattice.targets[arc]),
            int(lattice.words[arc]),
        )
        graph.add_edge(source, target, word=lattice.vocabulary[word], weight=weight, **data)
    return graph


def from_networkx(graph: Any) -> Lattice:
    """An edge with a `weight` and no separate costs has it as its acoustic cost."""
    if not graph.is_directed():
        raise InputError("a lattice is a directed graph")
    numbers = {node: number for number, node in enumerate(graph)}
    starts, ends = (
        [numbers[node] for node, degree in side if not degree]
        for side in (graph.in_degree, graph.out_degree)
    )
    if len(starts) != 1 or len(ends) != 1:
        raise InputError(
            f"a lattice has one start and one end, but the graph has {len(starts)} and {len(ends)}"
        )
    sources, targets = ([numbers[edge[side]] for edge in graph.edges(data=True)] for side in (0, 1))
    edges = [data for *_, data in graph.edges(data=True)]
    edges = [
        data if data.keys() & _COSTS else data | {"acoustic": data.get("weight", 0)}
        for data in edges
    ]
    words = [str(data.get("word") or "<eps>") for data in edges]
    vocabulary, alignments = Vocabulary(words), None
    if any("alignment" in data for data in edges):
        lengths = np.array([len(data.get("alignment", ())) for data in edges], np.int32)
        labels = np.array(
            [label for data in edges for label in data.get("alignment", ())], np.int32
        )
        alignments = Alignments(offsets_of(lengths)[:-1].astype(np.int32), lengths, labels)
    acoustic, lm, other = ([data.get(name, 0.0) for data in edges] for name in _COSTS)
    arcs = Arcs.checked(sources, targets, vocabulary.ids(words), acoustic, lm, other, alignments)
    frames = [frame for _, frame in graph.nodes(data="frame")]
    properties = {name: graph.graph[name] for name in _PROPERTIES if name in graph.graph}
    id = str(graph.graph.get("id", "graph"))
    return build_one(
        id, vocabulary, arcs, None if None in frames else frames, starts[0], ends[0], **properties
    )
