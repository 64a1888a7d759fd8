"""All the ways to say one transcript: each pronunciation of each word, with or without silence between them.

An arc is a phone with its neighbours, across words too, so the graph does not depend on how models are tied.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, frozen
from ..pronunciation.lexicon import SILENCE, Lexicon
from .topology import ALONE, position

NO_ENTRY = -1


class TranscriptGraph(NamedTuple):
    """Arcs between junctions, listed so that every arc comes after those that lead to it. Junction 0 is the start."""

    sources: I32
    targets: I32
    contexts: I32
    """For each arc: phone, position, left phone, right phone."""
    costs: F32
    entries: I32
    """The lexicon entry that each arc is part of, or NO_ENTRY for silence."""
    places: I32
    """The index in the transcript of each arc's word, or of the word after a silence."""
    finals: I32
    """The junctions where speech may end."""


def transcript_graph(words: Sequence[str], lexicon: Lexicon) -> TranscriptGraph:
    """A word that the lexicon lacks is said as `<unk>`."""
    choices = [
        {entry: lexicon.spelling(entry) for entry in lexicon.entries(word) or [0]} for word in words
    ]
    firsts = [sorted({spelling[0] for spelling in choice.values()}) for choice in choices]
    junctions: dict[tuple[object, ...], int] = {}
    arcs: list[tuple[int, ...]] = []
    costs: list[float] = []

    def junction(*key: object) -> int:
        return junctions.setdefault(key, len(junctions) + 1)

    def add_silence(source: int, place: int) -> None:
        arcs.append(
            (
                source,
                junction("after silence", place),
                SILENCE,
                ALONE,
                SILENCE,
                SILENCE,
                NO_ENTRY,
                place,
            )
        )
        costs.append(0.0)

    add_silence(0, 0)
    before: list[int] = []  # the phones that can end the word before
    for place, choice in enumerate(choices):
        for entry, phones in choice.items():
            starts = [
                (SILENCE, junction("after silence", place)),
                *([(SILENCE, 0)] if place == 0 else []),
            ]
            starts += [(left, junction("between", place, left, phones[0])) for left in before]
            pause = float(lexicon.pauses[entry])
            ends = [(SILENCE, junction("before silence", place + 1), -math.log(pause))]
            for right in firsts[place + 1] if place + 1 < len(words) else ():
                ends.append(
                    (right, junction("between", place + 1, phones[-1], right), -math.log1p(-pause))
                )
            for index, phone in enumerate(phones):
                last = index == len(phones) - 1
                onward = (
                    ends
                    if last
                    else [(phones[index + 1], junction("inside", place, entry, index), 0.0)]
                )
                for left, source in starts:
                    for right, target, cost in onward:
                        arcs.append(
                            (
                                source,
                                target,
                                phone,
                                position(index, len(phones)),
                                left,
                                right,
                                entry,
                                place,
                            )
                        )
                        costs.append(cost + (float(lexicon.costs[entry]) if index == 0 else 0.0))
                starts = [(phone, onward[0][1])]
        add_silence(junction("before silence", place + 1), place + 1)
        before = sorted({phones[-1] for phones in choice.values()})

    table = np.array(arcs, np.int32)
    finals = [
        junction("after silence", len(words)),
        *([junction("before silence", len(words))] if words else []),
    ]
    return TranscriptGraph(
        sources=frozen(table[:, 0], np.int32),
        targets=frozen(table[:, 1], np.int32),
        contexts=frozen(table[:, 2:6], np.int32),
        costs=frozen(costs, np.float32),
        entries=frozen(table[:, 6], np.int32),
        places=frozen(table[:, 7], np.int32),
        finals=frozen(finals, np.int32),
    )
