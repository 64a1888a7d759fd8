"""The oracle: the path with the fewest word errors, which bounds what rescoring can reach.

It is an edit distance between a graph and a string. Its time is proportional to arcs x reference
words, and its memory to nodes x reference words.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, frozen, offsets_of
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EPSILON
from ...core.word_forms import case_keys, split_words
from ..fillers import written
from ..lattice import Lattice, Path, Scales
from .chains import split_arcs
from .forward_backward import unit_costs

MAX_CELLS = 1 << 29
"""The most cells in a table of edit distances, which then takes 4 GB."""


@dataclass(frozen=True, eq=False)
class OraclePath(Path):
    """A path, and how far it is from the reference."""

    errors: int
    """Substitutions, deletions and insertions, each counting 1."""


class _Graph(NamedTuple):
    """What is aligned with the reference. Labels are equal where their units match."""

    offsets: I32
    targets: I32
    labels: I32
    tie_breaks: F64
    """Costs so small that a whole path's are less than half an error."""


def oracle(lattice: Lattice, reference: Sequence[str], scales: Scales | None = None) -> OraclePath:
    """Find the path that is closest to what was really said, as Kaldi's lattice-oracle does.

    Args:
        lattice: Any lattice. Its fillers and `<unk>` count as no words.
        reference: The words, or a sentence. Letter case is ignored.
        scales: Of equally close paths, the cheapest at these scales is taken. By default they are
            the lattice's own.

    Returns:
        The path, with one more field, `errors`.

    Raises:
        InputError: The lattice is so large that the work would take over 4 GB.

    Example:
        >>> from relattice import core, lattices
        >>> words = core.Vocabulary(["good", "could"])
        >>> ids = words.ids(["good", "could"])
        >>> lattice = lattices.Lattice.from_arcs("a-1", words, [0, 0], [1, 1], ids, [1.0, 2.0])
        >>> path = lattices.oracle(lattice, "COULD BE")
        >>> path.words, path.errors
        (('could',), 1)
    """
    words = split_words(reference) if isinstance(reference, str) else reference
    return closest_path(lattice, words, scales)


def closest_path(
    lattice: Lattice,
    reference: Sequence[str],
    scales: Scales | None = None,
    units_of: Callable[[str], Sequence[str]] | None = None,
) -> OraclePath:
    """`oracle`, for a reference in any units. `units_of` cuts a word of the lattice into those."""
    ids = np.where(written(lattice)[lattice.words], lattice.words, EPSILON)
    costs = unit_costs(lattice, scales)
    tie_breaks = costs / (4 * np.abs(costs).sum() + 1)
    if units_of is None:
        arcs, errors = _by_words(lattice, ids, tie_breaks, reference)
    else:
        arcs, errors = _by_units(lattice, ids, tie_breaks, reference, units_of)
    return OraclePath.along(lattice, arcs, scales or lattice.scales, errors=errors)


def _by_words(
    lattice: Lattice, ids: I32, tie_breaks: F64, reference: Sequence[str]
) -> tuple[I32, int]:
    distinct = sorted({EPSILON, *ids.tolist()})
    spellings = lattice.vocabulary.words
    labels, wanted = _labelled([spellings[id] for id in distinct[1:]], reference)
    arc_labels = labels.take(np.searchsorted(distinct, ids))
    graph = _Graph(lattice.offsets, lattice.targets, arc_labels, tie_breaks)
    return _aligned(graph, wanted, lattice.id)


def _by_units(
    lattice: Lattice,
    ids: I32,
    tie_breaks: F64,
    reference: Sequence[str],
    units_of: Callable[[str], Sequence[str]],
) -> tuple[I32, int]:
    """Each arc becomes a chain with a link for each unit of its word."""
    distinct, word_of_arc = np.unique(ids, return_inverse=True)
    spelled = [units_of(lattice.vocabulary[id]) if id else () for id in distinct.tolist()]
    labels, wanted = _labelled([unit for units in spelled for unit in units], reference)
    counts = np.array([len(units) for units in spelled], np.int32)
    chains = split_arcs(lattice, counts[word_of_arc])
    word_of_link = word_of_arc[chains.arcs]
    unit_of_link = 1 + offsets_of(counts)[word_of_link] + chains.steps
    link_labels = labels[np.where(counts[word_of_link] > 0, unit_of_link, 0)]
    is_first = chains.steps == 0
    link_tie_breaks = np.where(is_first, tie_breaks[chains.arcs], 0.0)
    order = np.argsort(chains.sources, kind="stable")
    offsets = offsets_of(np.bincount(chains.sources, minlength=chains.nodes[-1] + 1))
    graph = _Graph(
        frozen(offsets, np.int32),
        frozen(chains.targets[order], np.int32),
        link_labels[order],
        link_tie_breaks[order],
    )
    path, errors = _aligned(graph, wanted, lattice.id)
    links = order[path]
    return chains.arcs[links[is_first[links]]].astype(np.int32), errors


def _labelled(units: Sequence[str], reference: Sequence[str]) -> tuple[I32, I32]:
    """The labels of epsilon and then of `units`, and the labels of the reference."""
    numbers: dict[str, int] = {}
    labels = [numbers.setdefault(key, len(numbers) + 1) for key in case_keys([*units, *reference])]
    array = np.array([EPSILON, *labels], np.int32)
    return array[: len(units) + 1], array[len(units) + 1 :]


def _aligned(graph: _Graph, reference: I32, id: str) -> tuple[I32, int]:
    node_count = len(graph.offsets) - 1
    if node_count * (len(reference) + 1) > MAX_CELLS:
        size = f"{node_count:,} nodes by {len(reference):,} words"
        cause = f"{size} is too large for the oracle; prune it first"
        raise InputError(cause, place=f"utterance {id}")
    arcs, errors = _edit_distance(*graph, reference)
    return arcs, round(errors)


@kernel
def _edit_distance(
    offsets: I32, targets: I32, labels: I32, tie_breaks: F64, reference: I32
) -> tuple[I32, float]:
    """The arcs of the closest path, and its errors plus its tie-breaks."""
    end = len(offsets) - 2
    length = len(reference)

    # The fewest errors from each node and each position in the reference to the ends of both.
    errors = np.full((end + 1, length + 1), np.inf)
    errors[end, length] = 0
    for node in range(end, -1, -1):
        for arc in range(offsets[node], offsets[node + 1]):
            for position in range(length + 1):
                cost, _ = _take_arc(errors, targets[arc], labels[arc], reference, position)
                errors[node, position] = min(errors[node, position], cost + tie_breaks[arc])
        for position in range(length - 1, -1, -1):
            errors[node, position] = min(errors[node, position], errors[node, position + 1] + 1)

    # Follow the moves that gave those. Where no arc did, a word of the reference was deleted.
    arcs = np.empty(end, np.int32)
    node = position = count = 0
    while node != end:
        for arc in range(offsets[node], offsets[node + 1]):
            cost, next_position = _take_arc(errors, targets[arc], labels[arc], reference, position)
            if cost + tie_breaks[arc] == errors[node, position]:
                arcs[count] = arc
                count += 1
                node = targets[arc]
                position = next_position
                break
        else:
            position += 1
    return arcs[:count], errors[0, 0]


@step
def _take_arc(
    errors: F64, target: int, label: int, reference: I32, position: int
) -> tuple[float, int]:
    """The errors to come if an arc is taken at this position, and the position after it."""
    if label == EPSILON:
        return errors[target, position], position
    inserted = errors[target, position] + 1
    if position < len(reference):
        paired = errors[target, position + 1] + (0.0 if label == reference[position] else 1.0)
        if paired <= inserted:
            return paired, position + 1
    return inserted, position
