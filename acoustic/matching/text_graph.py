"""All the ways to say a text, as a graph from which a search may leave between any two words.

A text is a row of slots. A slot is usually one word, but a number has several readings, each of
several words. An arc is a unit, which is a phone or a CTC token, with its neighbours. Arcs and
junctions are numbered slot by slot, so a band of slots is a range of each. The size is linear in
the text.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, frozen
from ..hmm.topology import ALONE, position

Spelling = tuple[int, ...]
Reading = tuple[str, ...]
Slot = tuple[Reading, ...]

PAUSE = -1
"""The unit of a pause, and the neighbour of a unit that has a pause or unknown speech beside it."""
NO_WORD = -1


class TextGraph(NamedTuple):
    """Slot 0 holds only the pause before the text, so the text's own slots count from 1."""

    sources: I32
    targets: I32
    contexts: I32
    """For each arc: unit, position in its word, left unit, right unit."""
    words: I32
    """Each arc's word, as an index into the list that comes with the graph, or NO_WORD."""
    first_arcs: I32
    first_junctions: I32
    """Where each slot's arcs and junctions begin, and then where the last one's end."""
    edges: I32
    """The junction after each slot at which a pause, or a departure from the text, may come."""


class SpokenWord(NamedTuple):
    """One word of one reading."""

    slot: int
    """Counted from 0 among the text's slots."""
    text: str


class _Boundary(NamedTuple):
    """The junctions between two words."""

    edge: int
    joins: dict[tuple[int, int], int]
    """The junction for each pair of a last and a first unit that follow with no pause."""


def text_graph(
    slots: Sequence[Slot], spell: Callable[[str], Sequence[Spelling]], *, cross_word: bool
) -> tuple[TextGraph, list[SpokenWord]]:
    """The graph of a text, and the words that its arcs name.

    Args:
        slots: The readings of each slot.
        spell: Gives at least one spelling of any word.
        cross_word: Whether a unit's model depends on the units of the words beside it.
    """
    builder = _Builder(spell, cross_word)
    before = builder.boundary([], [])
    edges = [before.edge]
    for index, slot in enumerate(slots):
        builder.begin_slot()
        following = slots[index + 1] if index + 1 < len(slots) else ()
        last_words = [reading[-1] for reading in slot]
        after = builder.boundary(last_words, [reading[0] for reading in following])
        for reading in slot:
            builder.add_reading(index, reading, before, after)
        edges.append(after.edge)
        before = after
    builder.begin_slot()
    return builder.graph(edges), builder.words


class _Builder:
    def __init__(self, spell: Callable[[str], Sequence[Spelling]], cross_word: bool) -> None:
        self.words: list[SpokenWord] = []
        self._spell = spell
        self._cross_word = cross_word
        self._arcs: list[tuple[int, ...]] = []
        """Source, target, unit, position, left unit, right unit and word."""
        self._junctions = 0
        self._first_arcs = [0]
        self._first_junctions = [0]

    def begin_slot(self) -> None:
        self._first_arcs.append(len(self._arcs))
        self._first_junctions.append(self._junctions)

    def boundary(self, before: Sequence[str], after: Sequence[str]) -> _Boundary:
        """Add the junctions, and the pause, between any of some words and any of some others."""
        edge = self._junction()
        self._arcs.append((edge, edge, PAUSE, ALONE, PAUSE, PAUSE, NO_WORD))
        if not self._cross_word:
            return _Boundary(edge, {})
        lefts = sorted({units[-1] for word in before for units in self._spell(word)})
        rights = sorted({units[0] for word in after for units in self._spell(word)})
        joins = {(left, right): self._junction() for left in lefts for right in rights}
        return _Boundary(edge, joins)

    def add_reading(self, slot: int, reading: Reading, before: _Boundary, after: _Boundary) -> None:
        for index, word in enumerate(reading):
            is_last = index == len(reading) - 1
            end = after if is_last else self.boundary([word], [reading[index + 1]])
            self.words.append(SpokenWord(slot, word))
            for units in self._spell(word):
                self._add_spelling(units, before, end)
            before = end

    def _add_spelling(self, units: Spelling, before: _Boundary, after: _Boundary) -> None:
        word = len(self.words) - 1
        ways_in = [(PAUSE, before.edge)]
        ways_in += [
            (left, join) for (left, first), join in before.joins.items() if first == units[0]
        ]
        exits = [(PAUSE, after.edge)]
        exits += [(right, join) for (last, right), join in after.joins.items() if last == units[-1]]
        for index, unit in enumerate(units):
            is_last = index == len(units) - 1
            ways_out = exits if is_last else [(units[index + 1], self._junction())]
            where = position(index, len(units))
            for left, source in ways_in:
                for right, target in ways_out:
                    self._arcs.append((source, target, unit, where, left, right, word))
            _, inside = ways_out[0]
            ways_in = [(unit, inside)]

    def _junction(self) -> int:
        self._junctions += 1
        return self._junctions - 1

    def graph(self, edges: list[int]) -> TextGraph:
        table = np.array(self._arcs, np.int32)
        return TextGraph(
            sources=frozen(table[:, 0], np.int32),
            targets=frozen(table[:, 1], np.int32),
            contexts=frozen(table[:, 2:6], np.int32),
            words=frozen(table[:, 6], np.int32),
            first_arcs=frozen(self._first_arcs, np.int32),
            first_junctions=frozen(self._first_junctions, np.int32),
            edges=frozen(edges, np.int32),
        )
