"""All the ways to say one transcript, which Kaldi calls a training graph.

It has each pronunciation of each word, with or without silence between them. An arc is a phone with
its neighbours, across words too, so the graph does not depend on how models are tied, and is built
only once. Its size is linear in the transcript.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, frozen
from ..pronunciation.lexicon import SILENCE, UNKNOWN_ENTRY, Lexicon
from .topology import ALONE, position

NO_ENTRY = -1
_START = 0


class TranscriptGraph(NamedTuple):
    """Arcs between junctions, each listed after those that lead to it. Junction 0 is the start."""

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
    """The graph of these words. One that the lexicon lacks is said as `<unk>`."""
    choices = [
        {entry: lexicon.spelling(entry) for entry in lexicon.entries(word) or [UNKNOWN_ENTRY]}
        for word in words
    ]
    builder = _Builder(lexicon)
    builder.add_silence(_START, 0)
    lefts: list[int] = []
    for place, choice in enumerate(choices):
        following = choices[place + 1] if place + 1 < len(choices) else {}
        rights = sorted({phones[0] for phones in following.values()})
        for entry, phones in choice.items():
            builder.add_pronunciation(place, entry, phones, lefts, rights)
        builder.add_silence(builder.junction("before silence", place + 1), place + 1)
        lefts = sorted({phones[-1] for phones in choice.values()})

    finals = [builder.junction("after silence", len(words))]
    if words:
        finals.append(builder.junction("before silence", len(words)))
    return builder.graph(finals)


class _Builder:
    """Collects the arcs. They are plain tuples, since training builds millions of them."""

    def __init__(self, lexicon: Lexicon) -> None:
        self._lexicon = lexicon
        self._junctions: dict[tuple[object, ...], int] = {}
        self._arcs: list[tuple[int, ...]] = []
        """Source, target, phone, position, left phone, right phone, entry and place."""
        self._costs: list[float] = []

    def junction(self, *name: object) -> int:
        """The number of the junction with this name, which is made if it is new."""
        return self._junctions.setdefault(name, len(self._junctions) + 1)

    def add_silence(self, source: int, place: int) -> None:
        """Add the silence before the word at this place."""
        target = self.junction("after silence", place)
        self._arcs.append((source, target, SILENCE, ALONE, SILENCE, SILENCE, NO_ENTRY, place))
        self._costs.append(0.0)

    def add_pronunciation(
        self, place: int, entry: int, phones: list[int], lefts: list[int], rights: list[int]
    ) -> None:
        """Add one way to say a word, between silence or any of the neighbouring words' phones."""
        # The ways into a phone: the phone before it, and the junction.
        ways_in = [(SILENCE, self.junction("after silence", place))]
        if place == 0:
            ways_in.append((SILENCE, _START))
        ways_in += [(left, self.junction("between", place, left, phones[0])) for left in lefts]

        # The ways out of the word: the phone after it, the junction, and the cost.
        pause = float(self._lexicon.pauses[entry])
        word_exits = [(SILENCE, self.junction("before silence", place + 1), -math.log(pause))]
        for right in rights:
            target = self.junction("between", place + 1, phones[-1], right)
            word_exits.append((right, target, -math.log1p(-pause)))

        for index, phone in enumerate(phones):
            if index == len(phones) - 1:
                ways_out = word_exits
            else:
                ways_out = [(phones[index + 1], self.junction("inside", place, entry, index), 0.0)]
            where = position(index, len(phones))
            entry_cost = float(self._lexicon.costs[entry]) if index == 0 else 0.0
            for left, source in ways_in:
                for right, target, cost in ways_out:
                    self._arcs.append((source, target, phone, where, left, right, entry, place))
                    self._costs.append(cost + entry_cost)
            _, inside, _ = ways_out[0]
            ways_in = [(phone, inside)]

    def graph(self, finals: list[int]) -> TranscriptGraph:
        table = np.array(self._arcs, np.int32)
        return TranscriptGraph(
            sources=frozen(table[:, 0], np.int32),
            targets=frozen(table[:, 1], np.int32),
            contexts=frozen(table[:, 2:6], np.int32),
            costs=frozen(self._costs, np.float32),
            entries=frozen(table[:, 6], np.int32),
            places=frozen(table[:, 7], np.int32),
            finals=frozen(finals, np.int32),
        )
