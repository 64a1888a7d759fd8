"""The words that were heard around each utterance of a recording, kept as arrays.

The utterances of a recording have nearly the same words around them. So the counts are worked out
only when they are asked for, and a model may ask for those of many neighbours at once.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, groupby

import numpy as np

from ..core.arrays import F64, I32, I64, offsets_of
from ..core.runtime.jobs import batches
from ..core.runtime.kernels import kernel
from ..core.vocabulary import UNKNOWN, Vocabulary
from .protocol import Context
from .unigram import heard_in

_WINDOW = 100
"""The words of so many utterances on each side are counted."""
_NEGLIGIBLE_COUNT = 1e-6
_MOST_NEIGHBOURS = 64


class Recording:
    """The first pass's words for each utterance, in the order spoken, and their confidences."""

    def __init__(
        self, sentences: Sequence[Sequence[str]], confidences: Sequence[Sequence[float]]
    ) -> None:
        spoken = list(chain.from_iterable(sentences))
        self.words = sorted(set(spoken))
        numbers = dict(zip(self.words, range(len(self.words)), strict=True))
        self._spoken = np.fromiter(map(numbers.__getitem__, spoken), np.int32, len(spoken))
        self._confidences = np.fromiter(chain.from_iterable(confidences), np.float64, len(spoken))
        self._bounds = offsets_of([len(sentence) for sentence in sentences])

    def counts_around(self, places: Sequence[int]) -> F64:
        """A row for each of these utterances, with the summed confidences of each of `words`."""
        counts = np.zeros((len(places), len(self.words)))
        _count(self._spoken, self._confidences, self._bounds, np.array(places, np.int64), counts)
        counts[counts <= _NEGLIGIBLE_COUNT] = 0
        return counts


class Heard(Mapping[str, float]):
    """A `Context.heard`: the words of the utterances around one, without its own."""

    def __init__(self, recording: Recording, place: int) -> None:
        self.recording = recording
        self.place = place

    @cached_property
    def _counts(self) -> dict[str, float]:
        counts = self.recording.counts_around([self.place])[0].tolist()
        pairs = zip(self.recording.words, counts, strict=True)
        return {word: count for word, count in pairs if count}

    def __getitem__(self, word: str) -> float:
        return self._counts[word]

    def __iter__(self) -> Iterator[str]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        return repr(self._counts)


def heard_by_neighbours(
    contexts: Sequence[Context], vocabulary: Vocabulary
) -> Iterator[tuple[I32, F64]]:
    """`heard_in` for runs of the contexts, with a row of counts for each context of a run."""
    for recording, run in groupby(contexts, _recording_of):
        if recording is None:
            for context in run:
                ids, counts = heard_in(context, vocabulary)
                yield ids, counts[None]
            continue
        ids = vocabulary.ids(recording.words)
        by_id = np.argsort(ids)
        places = (context.heard.place for context in run if isinstance(context.heard, Heard))
        for neighbours in batches(places, _MOST_NEIGHBOURS):
            counts = recording.counts_around(neighbours)
            is_wanted = (ids > UNKNOWN) & counts.any(axis=0)
            columns = by_id[is_wanted[by_id]]
            yield ids[columns], counts[:, columns]


def _recording_of(context: Context) -> Recording | None:
    return context.heard.recording if isinstance(context.heard, Heard) else None


@kernel(allocates=False)
def _count(spoken: I32, confidences: F64, bounds: I64, places: I64, counts: F64) -> None:
    for row in range(len(places)):
        place = places[row]
        for index in range(bounds[max(place - _WINDOW, 0)], bounds[place]):
            counts[row, spoken[index]] += confidences[index]
        for index in range(bounds[place + 1], bounds[min(place + _WINDOW + 1, len(bounds) - 1)]):
            counts[row, spoken[index]] += confidences[index]
