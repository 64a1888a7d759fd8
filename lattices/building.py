"""Making lattices, from unsorted arcs or from parts of other lattices, in time linear in the arcs.

Readers and searches call `build`. Algorithms that reshape a lattice call `keeping` or `copying`,
which carry over every column and property.
"""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..core.arrays import I32, Bools
from ..core.vocabulary import Vocabulary
from .arcs import Arcs
from .batch import Batch
from .lattice import Lattice, assembled
from .topsort import OnSkip, sort_many, sort_one, trimmed_shape


def build_one(
    id: str,
    vocabulary: Vocabulary,
    arcs: Arcs,
    times: ArrayLike | None = None,
    start: int = 0,
    end: int | None = None,
    **properties: Any,
) -> Lattice:
    """One lattice from checked arcs. Its end is the highest node unless another is named."""
    return assembled(id, vocabulary, sort_one(id, vocabulary, arcs, times, start, end), properties)


def build(
    ids: Sequence[str],
    vocabulary: Vocabulary,
    starts: I32,
    entries: I32,
    arcs: Arcs,
    times: I32 | None = None,
    on_skip: OnSkip | None = None,
    **properties: Any,
) -> Batch:
    """A batch of lattices from graphs that lie side by side.

    Args:
        ids: Each lattice's id.
        vocabulary: What the word ids stand for.
        starts: Lattice i has the nodes from starts[i] up to starts[i + 1], and ends at the last.
        entries: Each lattice's start node.
        arcs: The arcs of all. The caller vouches that each stays inside one lattice, and that only
            epsilon arcs enter an end.
        times: Each node's frame.
        on_skip: Is told of a lattice with no path, which is left out. Without it, that is an error.
        properties: The remaining fields of the lattices, such as `scales`.
    """
    arrays = sort_many(ids, vocabulary, starts, entries, arcs, times, on_skip)
    return Batch(arrays.ids, arrays.starts, assembled(ids[0], vocabulary, arrays, properties))


def keeping(batch: Batch, wanted: Bools) -> Batch:
    """The lattices with only the wanted arcs, which must include a whole path of each."""
    graph = batch.graph
    return batch.rebuilt(*trimmed_shape(batch.starts, graph.sources, graph.targets, wanted))


def copying(lattice: Lattice, sources: I32, targets: I32, nodes: I32, arcs: I32) -> Lattice:
    """A graph from node 0 to its highest, made of copies of the lattice's `nodes` and `arcs`.

    The result is sorted and trimmed. An arc whose original is negative is left out.
    """
    shape = trimmed_shape([0, len(nodes)], sources, targets, arcs >= 0)
    shape = shape._replace(nodes=nodes[shape.nodes], arcs=arcs[shape.arcs])
    return Batch.of(lattice).rebuilt(*shape).graph
