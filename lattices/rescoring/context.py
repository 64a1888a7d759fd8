"""Context across utterances: the first pass's words for the rest of an utterance's recording.

Cache, topic and other adaptive models read it. It never holds the utterance's own words, which
would only confirm the first pass. Lattices are held in memory until their recording is whole.
"""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.tables import cells, read_list
from ...lm.heard import Heard, Recording
from ...lm.protocol import Context
from ..algorithms.confidence import best_words_with_confidences
from ..batch import Batch

_LIBRISPEECH_ID = re.compile(r"(\d+-\d+)-\d{4}")
_COLUMNS = {
    "utterance": "utterance utt id",
    "recording": "recording chapter",
    "start": "start",
    "end": "end",
}
_MOST_SENTENCES = 1000
"""The most earlier utterances in `Context.sentences`."""


class _Segment(NamedTuple):
    recording: str
    start: float


def read_recordings(path: StrPath) -> dict[str, str]:
    """Read which recording each utterance is from, for the `recordings` argument of `rescore`.

    Args:
        path: A file of `utterance recording` lines in the order spoken, Kaldi's `segments`, or a
            corpus folder.

    Returns:
        Each utterance's recording, in the order spoken.
    """
    if Path(path).is_dir():
        from ...core.corpus.layouts import read_corpus

        return read_corpus(path).recordings
    segments: dict[str, _Segment] = {}
    for number, line in read_list(path, _COLUMNS):
        fields = cells(line)
        if not fields:
            continue
        segment = _segment_of(fields)
        if segment is None:
            raise InputError(f'expected "utterance recording", found "{line[:60]}"', path, number)
        id = fields[0]
        earlier = segments.setdefault(id, segment)
        if earlier != segment:
            cause = f'"{id}" is already in the recording "{earlier.recording}"'
            raise InputError(cause, path, number)
    in_order = sorted(segments, key=lambda id: segments[id].start)
    return {id: segments[id].recording for id in in_order}


def _segment_of(fields: Sequence[str]) -> _Segment | None:
    """What a line says of its utterance, or None if it has neither of the two forms."""
    if len(fields) == 2:
        return _Segment(fields[1], 0.0)
    try:
        _, recording, start, _ = fields
        return _Segment(recording, float(start))
    except ValueError:
        return None


@dataclass
class _Hypothesis:
    """The first pass's words for an utterance, and its context once that is known."""

    words: Sequence[str]
    confidences: Sequence[float]
    start_time: float
    context: Context | None = None


def with_contexts(
    batches: Iterable[Batch], recordings: Mapping[str, str] | None
) -> Iterator[tuple[Batch, list[Context]]]:
    """Each batch, in order, with a context for each of its lattices."""
    collector = _RecordingCollector(recordings)
    waiting: deque[tuple[Batch, list[_Hypothesis]]] = deque()

    def ready() -> Iterator[tuple[Batch, list[Context]]]:
        while waiting:
            batch, hypotheses = waiting[0]
            contexts = [each.context for each in hypotheses if each.context is not None]
            if len(contexts) < len(hypotheses):
                return
            waiting.popleft()
            yield batch, contexts

    for batch in batches:
        best = zip(best_words_with_confidences(batch), batch.start_times, strict=True)
        hypotheses = [_Hypothesis(words, confidences, time) for (words, confidences), time in best]
        waiting.append((batch, hypotheses))
        for id, hypothesis in zip(batch.ids, hypotheses, strict=True):
            collector.add(id, batch.graph.recording, hypothesis)
        yield from ready()
    collector.finish()
    yield from ready()


class _RecordingCollector:
    """Groups utterances by recording, and gives them their contexts when a recording is whole.

    With a list, that is once all its listed utterances have come. Without one, it is once an
    utterance of another recording comes.
    """

    def __init__(self, recordings: Mapping[str, str] | None) -> None:
        self._listed = recordings
        self._listed_sizes = Counter((recordings or {}).values())
        self._listed_places = {id: place for place, id in enumerate(recordings or ())}
        self._open: dict[str, dict[str, _Hypothesis]] = {}
        self._closed: set[str] = set()
        self._unlisted_ids: list[str] = []
        self._reopened: dict[str, None] = {}

    def add(self, id: str, own_recording: str | None, hypothesis: _Hypothesis) -> None:
        recording = self._recording_of(id, own_recording)
        if self._listed is None:
            for other in self._open.keys() - {recording}:
                self._close(other)
        elif id not in self._listed:
            self._unlisted_ids.append(id)
        if not recording:
            hypothesis.context = Context()
            return
        if id in self._open.get(recording, ()):
            self._close(recording)
        if recording in self._closed:
            self._reopened[recording] = None
        self._open.setdefault(recording, {})[id] = hypothesis
        if len(self._open[recording]) == self._listed_sizes[recording]:
            self._close(recording)

    def finish(self) -> None:
        for recording in list(self._open):
            self._close(recording)
        if self._unlisted_ids:
            lattices = counted(len(self._unlisted_ids), "lattice")
            ids = some(self._unlisted_ids)
            warn(f"no recording is listed for {lattices}: {ids}; each stands alone")
        if self._reopened:
            warn(
                f"the lattices of {counted(len(self._reopened), 'recording')} are repeated or not "
                f"adjacent, so each run of them had only its own context: {some(self._reopened)}; "
                "try --recordings"
            )

    def _recording_of(self, id: str, own_recording: str | None) -> str:
        """The recording's name, or "" for an utterance that stands alone."""
        if self._listed is not None:
            return self._listed.get(id, "")
        if own_recording is not None:
            return own_recording
        match = _LIBRISPEECH_ID.fullmatch(id)
        return match[1] if match else ""

    def _close(self, recording: str) -> None:
        hypotheses = self._open.pop(recording)
        self._closed.add(recording)

        def spoken_order(id: str) -> tuple[int, float]:
            return self._listed_places.get(id, 0), hypotheses[id].start_time

        _give_contexts([hypotheses[id] for id in sorted(hypotheses, key=spoken_order)])


def _give_contexts(hypotheses: Sequence[_Hypothesis]) -> None:
    sentences = [each.words for each in hypotheses]
    confidences = [each.confidences for each in hypotheses]
    recording = Recording(sentences, confidences)
    for place, hypothesis in enumerate(hypotheses):
        earlier = slice(max(place - _MOST_SENTENCES, 0), place)
        heard = Heard(recording, place)
        hypothesis.context = Context(sentences[earlier], confidences[earlier], heard)
