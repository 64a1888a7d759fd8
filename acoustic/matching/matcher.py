"""Finding which words of a text were said and when, with any kind of model, and judging the fit.

A subclass says how its model spells words and scores frames. A long text first gets anchors from a
quick pass over the recording. Then one search places the words, and passes over whatever does not
agree.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, Bools
from .anchors import NO_ANCHORS, REACH, Sounds, band_around, find_anchors, slots_in_reach
from .fit import Fit
from .search import DETOUR, ArcModels, Frames, Path, Penalties, Search
from .text_graph import NO_WORD, Slot, Spelling, SpokenWord, TextGraph, text_graph

_WORDS_A_SECOND = 3.0
"""Speech with no text counts against a score as so many missing words."""
_SHORTEST_SPEECH = 0.1
"""In seconds. A shorter sound on a detour is not listed."""
_SHORTEST_EXTRA = 0.3
_LONGEST_WORD = 1.0


class Span(NamedTuple):
    """The frames from `start` up to `end`."""

    start: int
    end: int


class FoundSlot(NamedTuple):
    """A slot of the text that was said."""

    span: Span
    confidence: float
    reading: tuple[str, ...]
    units: tuple[tuple[int, Span], ...]
    """Each phone or token with its frames."""
    is_unknown: bool
    """Whether it has a word that the model cannot say, for which any speech will do."""


@dataclass(frozen=True)
class Match:
    """How a recording and a text agree."""

    slots: list[FoundSlot | None]
    """None for each slot that was not said."""
    unaligned: list[Span]
    """The speech that has no text."""
    score: float
    """The confidences' sum, as a share of the slots and of the words that the text lacks."""

    frame_shift: float

    def seconds(self, span: Span) -> tuple[float, float]:
        return round(span.start * self.frame_shift, 3), round(span.end * self.frame_shift, 3)

    def fit(self, id: str, unspoken: Sequence[str]) -> Fit:
        """The verdict, given the words that the slots which were not said stand for."""
        unaligned = tuple(map(self.seconds, self.unaligned))
        return Fit(id, round(self.score, 3), tuple(unspoken), unaligned)

    def fit_of_words(self, id: str, words: Sequence[str]) -> Fit:
        """The verdict where each slot is one of these words."""
        return self.fit(
            id, [word for word, slot in zip(words, self.slots, strict=True) if not slot]
        )

    def extra_speech(self) -> list[Span]:
        """The unaligned speech that is too long to be the unspoken words in its place.

        A forced alignment should pass over it. There is none unless most of the text was said.
        """
        numbers = [number for number, slot in enumerate(self.slots) if slot]
        if 2 * len(numbers) <= len(self.slots):
            return []
        starts = [slot.span.start for slot in self.slots if slot]
        unspoken = np.diff([-1, *numbers, len(self.slots)]) - 1
        extra = []
        for span in self.unaligned:
            shortest = _SHORTEST_EXTRA + _LONGEST_WORD * unspoken[bisect(starts, span.start)]
            if (span.end - span.start) * self.frame_shift >= shortest:
                extra.append(span)
        return extra


class Calibration(NamedTuple):
    """A word's log odds of having been said, from how much less it costs than any speech does."""

    bias: float
    slope: float

    def confidence(self, gain: float) -> float:
        return (1 + math.tanh((self.bias + self.slope * gain) / 2)) / 2


class Matcher(ABC):
    """The base class of matchers. Threads may share one."""

    frame_shift: float
    penalties: Penalties
    calibration: Calibration
    cross_word: bool
    """Whether a unit's model depends on the units of the words beside it."""
    unknown_unit: int
    """The unit that stands for a whole word which cannot be spelled."""
    shortest_pause: float
    """The seconds between two words from which it is safe to cut there."""

    @abstractmethod
    def spell(self, word: str) -> Sequence[Spelling]:
        """The ways to say a word in the model's units, or else the one for an unknown word."""

    @abstractmethod
    def arc_models(self, contexts: I32) -> ArcModels:
        """The HMMs for the `contexts` of a text's graph."""

    @abstractmethod
    def frame_costs(self, frames: F32, jobs: int | None) -> Iterator[Frames]:
        """The costs of all frames of a recording, in blocks."""

    @abstractmethod
    def heard(self, frames: F32, jobs: int | None) -> Sounds:
        """The sounds of a recording, found quickly and with no text."""

    def symbols(self, spelling: Spelling) -> Sequence[int]:
        """What `heard` would give for a word that is said in this way."""
        return spelling

    def match(self, frames: F32, slots: Sequence[Slot], jobs: int | None = 1) -> Match:
        """Match a recording's `frames` with a text."""
        if not len(frames):
            return Match([None] * len(slots), [], float(not slots), self.frame_shift)
        anchors = NO_ANCHORS
        if len(slots) > REACH:
            anchors = find_anchors(self.heard(frames, jobs), self._written(slots))
        searched = slots_in_reach(anchors, len(slots), len(frames), self.frame_shift)
        band = band_around(anchors, searched, len(frames), self.frame_shift)
        graph, words = text_graph(
            [slots[slot] for slot in searched], self.spell, cross_word=self.cross_word
        )
        search = Search(graph, self.arc_models(graph.contexts), band, self.penalties)
        speech_costs = []
        silence_costs = []
        for block in self.frame_costs(frames, jobs):
            search.advance(block)
            speech_costs.append(block.speech)
            silence_costs.append(block.silence)

        found: list[FoundSlot | None] = [None] * len(slots)
        path = search.best_path()
        speech = np.concatenate(speech_costs) + self.penalties.detours[0].frame
        silence = np.concatenate(silence_costs)
        for slot, each in self._found_slots(path, graph, words, np.minimum(speech, silence)):
            found[searched[slot]] = each
        found = self._without_strays(found)
        unaligned = list(self._unaligned(path, speech < silence))
        return Match(found, unaligned, self._score(found, unaligned), self.frame_shift)

    def match_words(self, frames: F32, words: Sequence[str]) -> Match:
        """`match` where each slot is one word."""
        return self.match(frames, [((word,),) for word in words])

    def _written(self, slots: Sequence[Slot]) -> Sounds:
        """The sounds of the first way to say each slot."""
        symbols: list[int] = []
        places: list[int] = []
        for place, slot in enumerate(slots):
            for word in slot[0]:
                symbols += self.symbols(self.spell(word)[0])
            places += [place] * (len(symbols) - len(places))
        return Sounds(np.array(symbols, np.int64), np.array(places, np.int64))

    def _found_slots(
        self, path: Path, graph: TextGraph, words: Sequence[SpokenWord], detour_costs: F32
    ) -> Iterator[tuple[int, FoundSlot]]:
        on_detour: F64 = np.append(0.0, np.cumsum(detour_costs, dtype=np.float64))
        gains = np.diff(on_detour[path.bounds] - path.costs).tolist()
        bounds = path.bounds.tolist()
        word_at = np.where(path.arcs == DETOUR, NO_WORD, graph.words[path.arcs]).tolist()
        unit_at = graph.contexts[path.arcs, 0].tolist()
        in_words = [step for step, word in enumerate(word_at) if word != NO_WORD]
        for slot, group in groupby(in_words, key=lambda step: words[word_at[step]].slot):
            steps = list(group)
            said = dict.fromkeys(word_at[step] for step in steps)
            found = FoundSlot(
                Span(bounds[steps[0]], bounds[steps[-1] + 1]),
                confidence=self.calibration.confidence(sum(gains[i] for i in steps)),
                reading=tuple(words[word].text for word in said),
                units=tuple((unit_at[i], Span(bounds[i], bounds[i + 1])) for i in steps),
                is_unknown=any(unit_at[i] == self.unknown_unit for i in steps),
            )
            yield slot, found

    def _without_strays(self, found: Sequence[FoundSlot | None]) -> list[FoundSlot | None]:
        """Drop a word at the edge of an unspoken passage if it fits worse than any speech does.

        The search squeezes short words in there, since they cost less than passing over them.
        """
        least = self.calibration.confidence(0.0)
        is_unspoken = [False, *(slot is None for slot in found), False]
        return [
            None if slot and slot.confidence < least and (before or after) else slot
            for before, slot, after in zip(is_unspoken, found, is_unspoken[2:], strict=False)
        ]

    def _unaligned(self, path: Path, is_speech: Bools) -> Iterator[Span]:
        """The speech on each detour, without the silence and the clicks around it."""
        for step in np.flatnonzero(path.arcs == DETOUR):
            start, end = path.bounds[step : step + 2]
            spoken = start + np.flatnonzero(is_speech[start:end])
            after_pauses = np.flatnonzero(np.diff(spoken) * self.frame_shift > self.shortest_pause)
            bursts = np.split(spoken, after_pauses + 1)
            bursts = [each for each in bursts if len(each) * self.frame_shift >= _SHORTEST_SPEECH]
            if bursts:
                yield Span(int(bursts[0][0]), int(bursts[-1][-1]) + 1)

    def _score(self, found: Sequence[FoundSlot | None], unaligned: Sequence[Span]) -> float:
        seconds = self.frame_shift * sum(end - start for start, end in unaligned)
        words = len(found) + _WORDS_A_SECOND * seconds
        return sum(slot.confidence for slot in found if slot) / words if words else 1.0
