"""What the first pass heard in the rest of an utterance's recording. It is never the utterance's own words."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.tables import cells, read_list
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
_REACH, _MOST_SENTENCES = (
    100,
    1000,
)  # utterances on each side that count as heard, and before it that are given


def read_recordings(path: StrPath) -> dict[str, str]:
    """Each utterance's recording, in the order spoken: from `utterance recording` lines, segments, or a corpus."""
    if Path(path).is_dir():
        from ...core.corpus.layouts import read_corpus

        return read_corpus(path).recordings
    found: dict[str, tuple[str, float]] = {}
    for number, line in read_list(path, _COLUMNS):
        if not (fields := cells(line)):
            continue
        try:
            id, recording, start, _ = fields if len(fields) == 4 else (*fields, "0", "0")
            entry = recording, float(start)
        except ValueError:
            raise InputError(
                f'expected "utterance recording", found "{line[:60]}"', path, number
            ) from None
        if found.setdefault(id, entry) != entry:
            raise InputError(f'"{id}" is already in the recording "{found[id][0]}"', path, number)
    return {id: found[id][0] for id in sorted(found, key=lambda id: found[id][1])}


@dataclass
class _Said:
    words: Sequence[str]
    confidences: Sequence[float]
    context: Context | None = None


def with_contexts(
    batches: Iterable[Batch], recordings: Mapping[str, str] | None
) -> Iterator[tuple[Batch, list[Context]]]:
    """Each batch, in order, with its contexts."""
    gathering, waiting = _Gathering(recordings), deque[tuple[Batch, list[_Said]]]()

    def ready() -> Iterator[tuple[Batch, list[Context]]]:
        while waiting and all(each.context for each in waiting[0][1]):
            batch, said = waiting.popleft()
            yield batch, [each.context for each in said if each.context]

    for batch in batches:
        said = [_Said(*each) for each in best_words_with_confidences(batch)]
        waiting.append((batch, said))
        for id, each in zip(batch.ids, said, strict=True):
            gathering.add(id, batch.graph.recording, each)
        yield from ready()
    gathering.finish()
    yield from ready()


class _Gathering:
    """A recording is whole once all its listed utterances have come; without a list, once another one's comes."""

    def __init__(self, recordings: Mapping[str, str] | None) -> None:
        self._listed, self._sizes = recordings, Counter((recordings or {}).values())
        self._ranks = {id: rank for rank, id in enumerate(recordings or ())}
        self._open: dict[str, dict[str, _Said]] = {}
        self._closed: set[str] = set()
        self._unlisted: list[str] = []
        self._scattered: dict[str, None] = {}

    def add(self, id: str, own: str | None, said: _Said) -> None:
        if self._listed is not None:
            name = self._listed.get(id, "")
            self._unlisted += [id] * (id not in self._listed)
        else:
            name = (
                own
                if own is not None
                else found[1]
                if (found := _LIBRISPEECH_ID.fullmatch(id))
                else ""
            )
            for other in self._open.keys() - {name}:
                self._close(other)
        if not name:
            said.context = Context()
            return
        if id in self._open.get(name, ()):
            self._close(name)
        if name in self._closed:
            self._scattered[name] = None
        self._open.setdefault(name, {})[id] = said
        if len(self._open[name]) == self._sizes[name]:
            self._close(name)

    def finish(self) -> None:
        for name in list(self._open):
            self._close(name)
        if ids := self._unlisted:
            warn(
                f"no recording is listed for {counted(len(ids), 'lattice')}: {some(ids)}; each stands alone"
            )
        if names := self._scattered:
            cause = "are repeated or not adjacent, so each run of them had only its own context"
            warn(
                f"the lattices of {counted(len(names), 'recording')} {cause}: {some(names)}; try --recordings"
            )

    def _close(self, name: str) -> None:
        utterances = self._open.pop(name)
        self._closed.add(name)
        _give_contexts(
            [utterances[id] for id in sorted(utterances, key=lambda id: self._ranks.get(id, 0))]
        )


def _give_contexts(recording: Sequence[_Said]) -> None:
    sentences, confidences = (
        [each.words for each in recording],
        [each.confidences for each in recording],
    )
    heard: dict[str, float] = {}

    def count(place: int, sign: int) -> None:
        if 0 <= place < len(recording):
            for word, sure in zip(sentences[place], confidences[place], strict=True):
                if (total := heard.pop(word, 0.0) + sign * sure) > 1e-6:
                    heard[word] = total

    for place in range(_REACH):
        count(place, 1)
    for place, said in enumerate(recording):
        count(place + _REACH, 1)
        count(place - _REACH - 1, -1)
        count(place, -1)
        before = slice(max(place - _MOST_SENTENCES, 0), place)
        said.context = Context(sentences[before], confidences[before], dict(heard))
        count(place, 1)
