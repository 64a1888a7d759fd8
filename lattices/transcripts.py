"""The transcripts of a whole batch, which kernels choose and spell out."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..core.arrays import I32, I64, U8
from ..core.runtime.kernels import kernel
from ..core.vocabulary import Vocabulary
from .algorithms.least_risk import least_risk_ids
from .batch import Batch, Stream, batches_of
from .paths import best_ids

_NEWLINE = ord("\n")
_SPACE = ord(" ")


class Transcripts(NamedTuple):
    """Some utterances' ids, and the words of each with spaces between."""

    ids: Sequence[str]
    texts: Sequence[str]


class DeferredStream(Stream):
    """Lattices that workers are still to make. If only their words are wanted, that is less work.

    Args:
        batches: Makes the lattices, as they are asked for.
        transcripts: Makes their transcripts in place of them, given whether to take those of MBR.
    """

    def __init__(
        self, batches: Iterator[Batch], transcripts: Callable[[bool], Iterator[Transcripts]]
    ) -> None:
        self._transcripts: Callable[[bool], Iterator[Transcripts]] | None = transcripts

        def started() -> Iterator[Batch]:
            self._transcripts = None
            yield from batches

        super().__init__(started())

    def transcripts(self, mbr: bool) -> Iterator[Transcripts]:
        """Those of the lattices that have not been taken yet."""
        if self._transcripts is None:
            return (transcripts_of(batch, mbr) for batch in batches_of(self))
        return self._transcripts(mbr)


def transcripts_of(batch: Batch, mbr: bool) -> Transcripts:
    """The words of least expected errors, or else those of the best paths."""
    ids, bounds = least_risk_ids(batch) if mbr else best_ids(batch, [batch.graph.scales])
    text = _spelled(ids, bounds, *_spellings(batch.graph.vocabulary))
    return Transcripts(batch.ids, text.tobytes().decode().split("\n")[:-1])


@lru_cache(maxsize=4)
def _spellings(vocabulary: Vocabulary) -> tuple[U8, I64]:
    """All words in a row, one byte apart, and where each begins."""
    letters = vocabulary.to_array()
    later_begins = np.flatnonzero(letters == _NEWLINE) + 1
    return letters, np.concatenate([[0], later_begins, [len(letters) + 1]])


@kernel
def _spelled(ids: I32, bounds: I64, letters: U8, begins: I64) -> U8:
    """A line of UTF-8 for each run of word ids."""
    capacity = len(bounds)
    for id in ids:
        capacity += begins[id + 1] - begins[id]
    text = np.empty(capacity, np.uint8)
    size = 0
    for line in range(len(bounds) - 1):
        for id in ids[bounds[line] : bounds[line + 1]]:
            for place in range(begins[id], begins[id + 1] - 1):
                text[size] = letters[place]
                size += 1
            text[size] = _SPACE
            size += 1
        if bounds[line] < bounds[line + 1]:
            size -= 1  # the newline replaces the last space
        text[size] = _NEWLINE
        size += 1
    return text[:size]
