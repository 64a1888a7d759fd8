"""What was said in a recording, and the forms in which it is written."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ..core.errors import InputError, StrPath
from ..core.io.files import open_output
from ..core.io.output_names import output_format
from ..lattices.algorithms.confidence import timed_words
from ..lattices.algorithms.sausages import confusion_network
from ..lattices.formats import subtitles
from ..lattices.formats.hypotheses import text_line
from ..lattices.lattice import Lattice, TimedWord

TranscriptFormat = Literal["txt", "trn", "ctm", "srt", "vtt", "json"]

_FORMAT_OF_SUFFIX: dict[str, TranscriptFormat] = {
    ".txt": "txt",
    ".trn": "trn",
    ".ctm": "ctm",
    ".srt": "srt",
    ".vtt": "vtt",
    ".json": "json",
    ".jsonl": "json",
    ".ndjson": "json",
}
_MAX_SECONDS_FOR_MBR = 180.0
"""Its time and memory grow with the square of the length."""


def final_words(lattice: Lattice, mbr: bool, offset: float = 0.0) -> tuple[TimedWord, ...]:
    """The words of minimum Bayes risk or of the best path, `offset` seconds later."""
    is_short = (lattice.frames or 0) * lattice.frame_shift <= _MAX_SECONDS_FOR_MBR
    words = confusion_network(lattice).timed_words if mbr and is_short else timed_words(lattice)
    return tuple(word._replace(start=round(word.start + offset, 3)) for word in words)


@dataclass(frozen=True)
class Transcript:
    """The words of one recording, as a recogniser's `transcribe` gives them.

    Example:
        >>> from relattice import decoder, lattices
        >>> words = (lattices.TimedWord("HELLO", 0.5, 0.4, 0.98),)
        >>> print(decoder.Transcript("talk", words, 1.2).ctm(), end="")
        talk 1 0.50 0.40 HELLO 0.980
    """

    id: str
    words: tuple[TimedWord, ...]
    """Each has its `word`, a `start` and a `duration` in seconds, and a `confidence`."""
    duration: float
    """The length of the recording, in seconds."""

    @property
    def text(self) -> str:
        """The words with spaces between them."""
        return " ".join(word.word for word in self.words)

    def ctm(self) -> str:
        """The words as the text of a ctm file, with a line for each."""
        lines = []
        for word, start, duration, confidence in self.words:
            line = f"{self.id} 1 {start:.2f} {duration:.2f} {word}"
            lines.append(f"{line}\n" if confidence is None else f"{line} {confidence:.3f}\n")
        return "".join(lines)

    def srt(self) -> str:
        """The words as SubRip subtitles."""
        return subtitles.srt(self.words, self.duration)

    def vtt(self) -> str:
        """The words as WebVTT subtitles."""
        return subtitles.vtt(self.words, self.duration)

    def figures(self) -> dict[str, object]:
        """The transcript as JSON values: its id, duration, text and words."""
        words = [
            word._asdict() | {"confidence": round(word.confidence or 0, 3)} for word in self.words
        ]
        return {"id": self.id, "duration": self.duration, "text": self.text, "words": words}


@dataclass(frozen=True)
class TranscriptWriter:
    """Writes transcripts as they come. It is made before the work, to refuse a wrong name early."""

    path: StrPath
    format: TranscriptFormat
    with_ids: bool
    """Whether each line of plain text starts with its id."""

    @classmethod
    def of(cls, path: StrPath, count: int, format: TranscriptFormat | None) -> "TranscriptWriter":
        """A writer of `count` transcripts, in the given format or the one that the name tells."""
        default: TranscriptFormat = "txt"
        chosen = format or output_format(path, _FORMAT_OF_SUFFIX, default, what="transcripts")
        if chosen in ("srt", "vtt") and count > 1:
            raise InputError(f"subtitles are for one recording at a time; found {count:,}")
        return cls(path, chosen, with_ids=count > 1)

    def write(self, transcripts: Iterable[Transcript]) -> None:
        with open_output(self.path) as file:
            for transcript in transcripts:
                file.write(self._formatted(transcript).encode())
                file.flush()

    def _formatted(self, transcript: Transcript) -> str:
        match self.format:
            case "ctm":
                return transcript.ctm()
            case "srt":
                return transcript.srt()
            case "vtt":
                return transcript.vtt()
            case "json":
                line = json.dumps(transcript.figures(), ensure_ascii=False)
            case "trn":
                line = text_line(transcript.id, transcript.text, "trn")
            case "txt" if self.with_ids:
                line = text_line(transcript.id, transcript.text, "text")
            case "txt":
                line = transcript.text
        return f"{line.strip()}\n"
