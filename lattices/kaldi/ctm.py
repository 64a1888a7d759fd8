"""Writing a ctm, in the times of utterances or in those of their recordings.

sclite needs a recording's words in order, and its utterances may come in any. So with segments all
lines are held until the end.
"""

from collections.abc import Iterable
from typing import IO

from ...core.errors import StrPath
from ...core.io.files import open_output
from ..formats.writing import one_field
from ..lattice import TimedWord
from .segments import Place, Segments


class CtmWriter:
    """Takes the words of one utterance after another. `finish` must follow the last."""

    def __init__(self, file: IO[bytes], segments: StrPath | None) -> None:
        self._file = file
        self._segments = None if segments is None else Segments(segments)
        self._held: list[tuple[Place, str]] = []

    def add(self, id: str, words: Iterable[TimedWord]) -> None:
        if self._segments is None:
            place = Place(one_field(id))
            self._file.write("".join(f"{ctm_line(place, word)}\n" for word in words).encode())
            return
        place = self._segments.place_of(id)
        for word in words:
            start = place._replace(start=place.start + word.start)
            self._held.append((start, ctm_line(place, word)))

    def finish(self) -> None:
        self._held.sort(key=lambda held: held[0])
        self._file.writelines(f"{line}\n".encode() for _, line in self._held)


def write_ctm(
    path: StrPath, utterances: Iterable[tuple[str, Iterable[TimedWord]]], segments: StrPath | None
) -> None:
    """Write the words or phones that come with each id."""
    with open_output(path) as file:
        writer = CtmWriter(file, segments)
        for id, words in utterances:
            writer.add(id, words)
        writer.finish()


def ctm_line(place: Place, word: TimedWord) -> str:
    """The line of a word whose utterance lies at this place."""
    times = f"{place.start + word.start:.3f} {word.duration:.3f}"
    line = f"{place.file} {place.channel} {times} {word.word}"
    return line if word.confidence is None else f"{line} {word.confidence:.3f}"
