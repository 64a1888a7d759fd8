"""Lattices as networkx graphs, for `Lattice.to_networkx` and `Lattice.from_networkx`.

Each arc passes through Python, so this is for looking at a few lattices and not for archives.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from ...core.arrays import F64, I32, offsets_of
from ...core.errors import InputError
from ...core.vocabulary import Vocabulary
from ..arcs import PATH_COLUMNS, Alignments, Arcs

PROPERTIES = (
    "frame_shift",
    "scales",
    "word_aligned",
    "lm_apart",
    "skip_words",
    "recording",
    "start_time",
)
"""The fields of a lattice that become attributes of the graph as a whole."""
_EXTRA_COLUMNS = "extra_columns"
"""The graph's attribute that says which further attributes of the edges are cost columns."""
_EDGE_ATTRIBUTES = ("word", "weight", "alignment")


class FoundGraph(NamedTuple):
    """What a networkx graph says of a lattice."""

    id: str
    vocabulary: Vocabulary
    arcs: Arcs
    times: list[int] | None
    start_and_end: tuple[int, int]
    properties: dict[str, Any]


def make_graph(
    vocabulary: Vocabulary,
    arcs: Arcs,
    weights: F64,
    times: I32 | None,
    properties: Mapping[str, Any],
) -> Any:
    """A MultiDiGraph with an edge for each of a sorted lattice's arcs."""
    for name in _EDGE_ATTRIBUTES:
        if name in arcs.extra_columns:
            raise InputError(f'an edge has its own "{name}", so the column needs another name')
    graph = nx.MultiDiGraph(**properties)
    graph.graph[_EXTRA_COLUMNS] = tuple(arcs.extra_columns)
    graph.add_nodes_from(range(int(arcs.targets.max()) + 1))
    if times is not None:
        nx.set_node_attributes(graph, dict(enumerate(times.tolist())), "frame")
    columns = arcs.columns
    for arc, weight in enumerate(weights.tolist()):
        edge: dict[str, object] = {"word": vocabulary[int(arcs.words[arc])], "weight": weight}
        edge.update((name, float(costs[arc])) for name, costs in columns.items())
        if arcs.alignments is not None:
            edge["alignment"] = arcs.alignments.of(arc).tolist()
        graph.add_edges_from([(int(arcs.sources[arc]), int(arcs.targets[arc]), edge)])
    return graph


def read_graph(graph: Any) -> FoundGraph:
    """The checked arcs and the properties of a directed graph with one start and one end."""
    if not graph.is_directed():
        raise InputError("a lattice is a directed graph")
    numbers = {node: number for number, node in enumerate(graph)}
    starts = [numbers[node] for node, degree in graph.in_degree if degree == 0]
    ends = [numbers[node] for node, degree in graph.out_degree if degree == 0]
    if len(starts) != 1 or len(ends) != 1:
        found = f"{len(starts)} and {len(ends)}"
        raise InputError(f"a lattice has one start and one end, but the graph has {found}")
    triples = list(graph.edges(data=True))
    edges = [_with_costs(edge) for _, _, edge in triples]
    words = [str(edge.get("word") or "<eps>") for edge in edges]
    vocabulary = Vocabulary(words)

    def column(name: str) -> list[float]:
        return [edge.get(name, 0.0) for edge in edges]

    arcs = Arcs.checked(
        [numbers[source] for source, _, _ in triples],
        [numbers[target] for _, target, _ in triples],
        vocabulary.ids(words),
        column("acoustic"),
        column("lm"),
        column("other"),
        _alignments(edges),
        {name: column(name) for name in graph.graph.get(_EXTRA_COLUMNS, ())},
    )
    frames = [frame for _, frame in graph.nodes(data="frame")]
    return FoundGraph(
        id=str(graph.graph.get("id", "graph")),
        vocabulary=vocabulary,
        arcs=arcs,
        times=None if None in frames else frames,
        start_and_end=(starts[0], ends[0]),
        properties={name: graph.graph[name] for name in PROPERTIES if name in graph.graph},
    )


def _with_costs(edge: dict[str, Any]) -> dict[str, Any]:
    if edge.keys() & PATH_COLUMNS:
        return edge
    return {**edge, "acoustic": edge.get("weight", 0)}


def _alignments(edges: list[dict[str, Any]]) -> Alignments | None:
    if not any("alignment" in edge for edge in edges):
        return None
    runs = [edge.get("alignment", ()) for edge in edges]
    lengths = np.array([len(run) for run in runs], np.int32)
    labels = np.array([label for run in runs for label in run], np.int32)
    return Alignments(offsets_of(lengths)[:-1].astype(np.int32), lengths, labels)
