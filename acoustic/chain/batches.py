"""Batches for chain training: excerpts of the speech, augmented and laid end to end.

The network reads a batch as one long recording, so no work is spent on padding or on context. The
false joins are only a little more noise. A batch depends on nothing but its seed, which lets
training resume anywhere.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.arrays import F32, F64, I32, frozen
from ..frontend.features import FILTERBANK_BANDS, filterbank
from .channels import at_random_speed, through_random_channel
from .network import SUBSAMPLING, patches_of
from .objective import PhoneGraph, Supervision
from .speech import AlignedUtterance

_CHUNKS = 64
CHUNK_STEPS = 64
BATCH_FRAMES = _CHUNKS * CHUNK_STEPS * SUBSAMPLING

# Lengths, in frames.
_LONGEST_EXCERPT = 1000
_SHORTEST_EXCERPT = 150
_TOLERANCE = 5
"""How far a phone may stray from where it was aligned."""
_LONGEST_TIME_MASK = 16
_FRAMES_PER_TIME_MASK = 100

_BAND_MASKS = 2
_WIDEST_BAND_MASK = 7


class Batch(NamedTuple):
    """The network's input, and the phones that were said in it."""

    patches: F32
    said: Supervision


class _Excerpt(NamedTuple):
    filterbank: F32
    biphones: I32
    bounds: F64
    """The frame at which each phone begins, and then the number of frames."""


class Sampler:
    """Draws augmented batches, in which every frame of the speech is about as likely."""

    def __init__(self, speech: Sequence[AlignedUtterance], graph: PhoneGraph) -> None:
        self._speech = speech
        self._graph = graph
        self._ends = np.cumsum([_window_places(each) for each in speech])

    def batch(self, seed: int) -> Batch:
        random = np.random.default_rng(seed)
        return _packed(self._excerpts(random), self._graph)

    def _excerpts(self, random: Generator) -> Iterator[_Excerpt]:
        def other_speech() -> F32:
            utterance, first, end = self._draw(random)
            return utterance.audio(first, end)

        while True:
            utterance, first, end = self._draw(random)
            samples = at_random_speed(utterance.audio(first, end), random)
            samples = through_random_channel(samples, other_speech, random)
            excerpt = _excerpt(samples, utterance, first, end)
            _mask(excerpt.filterbank, random)
            yield excerpt

    def _draw(self, random: Generator) -> tuple[AlignedUtterance, int, int]:
        """An utterance, and the phones of it that lie in a window, which may overhang its ends."""
        number = np.searchsorted(self._ends, random.integers(self._ends[-1]), side="right")
        utterance = self._speech[number]
        window_end = _SHORTEST_EXCERPT + int(random.integers(_window_places(utterance)))
        begins = utterance.bounds[:-1]
        first = np.searchsorted(begins, max(window_end - _LONGEST_EXCERPT, 0), side="right") - 1
        return utterance, int(first), int(np.searchsorted(begins, window_end))


def plain_batch(speech: Sequence[AlignedUtterance], graph: PhoneGraph) -> Batch:
    """The start of these utterances as they are, repeated if they do not fill a batch."""

    def excerpts() -> Iterator[_Excerpt]:
        while True:
            for utterance in speech:
                end = int(np.searchsorted(utterance.bounds[:-1], _LONGEST_EXCERPT))
                yield _excerpt(utterance.audio(0, end), utterance, 0, end)

    return _packed(excerpts(), graph)


def _window_places(utterance: AlignedUtterance) -> int:
    """How many windows overlap it enough."""
    return int(utterance.bounds[-1]) + _LONGEST_EXCERPT - 2 * _SHORTEST_EXCERPT


def _excerpt(samples: F32, utterance: AlignedUtterance, first: int, end: int) -> _Excerpt:
    """For the samples, at any speed, of the phones from `first` up to `end`."""
    bands = filterbank(samples)
    bands -= bands.mean(axis=0)
    bounds = utterance.bounds[first : end + 1] - utterance.bounds[first]
    return _Excerpt(bands, utterance.biphones[first:end], bounds * (len(bands) / bounds[-1]))


def _mask(bands: F32, random: Generator) -> None:
    """SpecAugment: set some runs of bands, and of frames, to their mean."""
    for _ in range(_BAND_MASKS):
        width = random.integers(_WIDEST_BAND_MASK + 1)
        lowest = random.integers(FILTERBANK_BANDS - width + 1)
        bands[:, lowest : lowest + width] = 0
    for first in random.integers(len(bands), size=len(bands) // _FRAMES_PER_TIME_MASK):
        bands[first : first + random.integers(_LONGEST_TIME_MASK + 1)] = 0


def _packed(excerpts: Iterable[_Excerpt], graph: PhoneGraph) -> Batch:
    """As many of the excerpts as fill a batch. The last is cut short."""
    placed = []
    frames = 0
    for excerpt in excerpts:
        placed.append(excerpt._replace(bounds=excerpt.bounds + frames))
        frames += len(excerpt.filterbank)
        if frames >= BATCH_FRAMES:
            break
    biphones = np.concatenate([each.biphones for each in placed])
    begins = np.concatenate([each.bounds[:-1] for each in placed]) - _TOLERANCE
    ends = np.concatenate([each.bounds[1:] for each in placed]) + _TOLERANCE
    said = Supervision(
        states=frozen(np.searchsorted(graph.biphones, biphones), np.int32),
        begins=frozen(np.rint(begins / SUBSAMPLING), np.int32),
        ends=frozen(np.rint(ends / SUBSAMPLING), np.int32),
    )
    bands = np.concatenate([each.filterbank for each in placed])
    return Batch(patches_of(bands[:BATCH_FRAMES]), said)
