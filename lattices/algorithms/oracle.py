"""The oracle: the path with the fewest word errors, in time and memory proportional to arcs x reference words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import F64, I32
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EPSILON, Vocabulary
from ..fillers import written
from ..lattice import Lattice, Scales
from ..paths import Path
from .forward_backward import unit_costs

MOST_CELLS = 1 << 29


@dataclass(frozen=True, eq=False)
class OraclePath(Path):
    errors: int
    """Substitutions, deletions and insertions, each counting 1."""


def oracle(lattice: Lattice, reference: Sequence[str], scales: Scales | None = None) -> OraclePath:
    """The path closest to the reference words, whatever their case; of several, the cheapest."""
    reference = reference.split() if isinstance(reference, str) else reference
    if lattice.node_count * (len(reference) + 1) > MOST_CELLS:
        cause = f"{lattice.node_count:,} nodes by {len(reference):,} words is too large for the oracle; prune it first"
        raise InputError(cause, place=f"utterance {lattice.id}")
    ids, folded = _without_case(lattice.vocabulary)
    wanted = np.array([ids.get(word.casefold(), -1) for word in reference], np.int32)
    words = np.where(written(lattice)[lattice.words], folded[lattice.words], np.int32(EPSILON))
    costs = unit_costs(lattice, scales)
    tie_breaks = costs / (4 * np.abs(costs).sum() + 1)  # a whole path's are less than half an error
    arcs, errors = _closest(lattice.offsets, lattice.targets, words, tie_breaks, wanted)
    return OraclePath.along(lattice, arcs, scales or lattice.scales, errors=round(errors))


@lru_cache(maxsize=4)
def _without_case(vocabulary: Vocabulary) -> tuple[dict[str, int], I32]:
    ids: dict[str, int] = {}
    return ids, np.array(
        [ids.setdefault(word.casefold(), id) for id, word in enumerate(vocabulary)], np.int32
    )


@kernel
def _closest(
    offsets: I32, targets: I32, words: I32, tie_breaks: F64, reference: I32
) -> tuple[I32, float]:
    end, length = len(offsets) - 2, len(reference)
    errors = np.full(
        (end + 1, length + 1), np.inf
    )  # from a node and a place in the reference to their ends
    errors[end, length] = 0
    for node in range(end, -1, -1):
        for arc in range(offsets[node], offsets[node + 1]):
            for place in range(length + 1):
                cost = (
                    _cross(errors, targets[arc], words[arc], reference, place)[0] + tie_breaks[arc]
                )
                errors[node, place] = min(errors[node, place], cost)
        for place in range(length - 1, -1, -1):
            errors[node, place] = min(errors[node, place], errors[node, place + 1] + 1)
    arcs = np.empty(end, np.int32)
    node = place = count = 0
    while node != end:
        for arc in range(offsets[node], offsets[node + 1]):
            cost, after = _cross(errors, targets[arc], words[arc], reference, place)
            if cost + tie_breaks[arc] == errors[node, place]:
                arcs[count], node, place = arc, targets[arc], after
                count += 1
                break
        else:
            place += 1
    return arcs[:count], errors[0, 0]


@step
def _cross(errors: F64, target: int, word: int, reference: I32, place: int) -> tuple[float, int]:
    """The errors to come if an arc is taken at this place in the reference, and the place after it."""
    alone = errors[target, place] + (word != EPSILON)
    if word != EPSILON and place < len(reference):
        paired = errors[target, place + 1] + (word != reference[place])
        if paired <= alone:
            return paired, place + 1
    return alone, place
