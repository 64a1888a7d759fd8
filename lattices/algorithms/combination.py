"""Several systems' lattices as one, whose confusion network is their joint decision."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from ...core.arrays import I32, offsets_of
from ...core.errors import InputError, counted, some, warn
from ...core.vocabulary import EPSILON, Vocabulary
from ..lattice import Lattice, Scales
from .forward_backward import summed_forward, unit_costs


def combine(
    systems: Sequence[Iterable[Lattice]], weights: Sequence[float] | None = None
) -> Iterator[Lattice]:
    """For each utterance, the union of the systems' lattices, in which each has its weight of the probability.

    Each lattice is weighed at its own scales. Utterances are matched by id, in little memory if all systems have
    them in one order. One that some systems lack is combined from the others, with a warning.
    """
    weights = [1.0] * len(systems) if weights is None else weights
    if len(weights) != len(systems) or not all(0 < weight < math.inf for weight in weights):
        raise InputError(
            f"expected a positive weight for each of {counted(len(systems), 'system')}"
        )
    streams = [iter(system) for system in systems]
    early: list[dict[str, Lattice]] = [{} for _ in systems]
    incomplete = []
    for leader, stream in enumerate(streams):
        for lattice in chain(early[leader].values(), stream):
            parts = [(lattice, weights[leader])]
            for other in range(leader + 1, len(streams)):
                if match := _take(lattice.id, streams[other], early[other]):
                    parts.append((match, weights[other]))
            if len(parts) < len(systems):
                incomplete.append(lattice.id)
            yield _union(parts)
    if incomplete:
        warn(f"not every system has {counted(len(incomplete), 'utterance')}: {some(incomplete)}")


def _take(id: str, stream: Iterator[Lattice], early: dict[str, Lattice]) -> Lattice | None:
    while id not in early and (lattice := next(stream, None)):
        early[lattice.id] = lattice
    return early.pop(id, None)


def _union(parts: list[tuple[Lattice, float]]) -> Lattice:
    """At the first lattice's LM scale: the others' acoustic costs are scaled to suit, and hold their penalties."""
    lattices, total = [lattice for lattice, _ in parts], sum(weight for _, weight in parts)
    first, unit = lattices[0], lattices[0].scales.unit
    vocabulary, renumberings = _joint(tuple(lattice.vocabulary for lattice in lattices))
    firsts = 1 + offsets_of([lattice.node_count for lattice in lattices])
    rows: list[tuple[Any, ...]] = []
    for (lattice, weight), ids, start in zip(parts, renumberings, firsts[:-1], strict=True):
        scales = lattice.scales
        entry = -math.log(weight / total) - summed_forward(lattice, unit_costs(lattice))[-1]
        acoustic = (lattice.acoustic + scales.word_penalty * (lattice.words != EPSILON)) * (
            unit / scales.unit
        )
        lm, other = (
            costs * (scales.lm_scale / scales.unit) for costs in (lattice.lm, lattice.other)
        )
        rows.append(
            (
                lattice.sources + start,
                lattice.targets + start,
                ids[lattice.words],
                acoustic,
                lm,
                other,
            )
        )
        rows.append(
            (
                [0, start + lattice.node_count - 1],
                [start, firsts[-1]],
                [0, 0],
                [entry * unit, 0],
                [0, 0],
                [0, 0],
            )
        )
    frames = [
        np.rint(each.times * (each.frame_shift / first.frame_shift))
        for each in lattices
        if each.times is not None
    ]
    times = (
        np.concatenate([[0], *frames, [max(map(max, frames))]])
        if len(frames) == len(lattices)
        else None
    )
    sources, targets, words, acoustic, lm, other = (
        np.concatenate(column) for column in zip(*rows, strict=True)
    )
    return Lattice.from_arcs(
        first.id,
        vocabulary,
        sources,
        targets,
        words,
        acoustic,
        lm,
        other,
        times=times,
        frame_shift=first.frame_shift,
        scales=Scales(unit),
        word_aligned=all(lattice.word_aligned for lattice in lattices),
        lm_apart=all(lattice.lm_apart for lattice in lattices),
        skip_words=first.skip_words,
    )


@lru_cache(maxsize=4)
def _joint(vocabularies: tuple[Vocabulary, ...]) -> tuple[Vocabulary, list[I32]]:
    joint = Vocabulary(chain.from_iterable(vocabularies))
    return joint, [joint.ids(vocabulary) for vocabulary in vocabularies]
