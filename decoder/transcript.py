"""What was said in a recording, and the forms in which it is written."""

import html
from collections.abc import Iterator
from dataclasses import dataclass

from ..lattices.algorithms.confidence import timed_words
from ..lattices.algorithms.sausages import confusion_network
from ..lattices.lattice import Lattice
from ..lattices.paths import TimedWord

_LONGEST_LINE, _LONGEST_CUE, _PAUSE = 42, 6.0, 0.7  # characters, seconds, seconds
_LONGEST_FOR_MBR = 180.0  # seconds; its time and memory grow with the square of the length


def final_words(lattice: Lattice, mbr: bool, offset: float = 0.0) -> tuple[TimedWord, ...]:
    """The words of least expected errors or of the best path, `offset` seconds later."""
    is_short = (lattice.frames or 0) * lattice.frame_shift <= _LONGEST_FOR_MBR
    words = confusion_network(lattice).timed_words if mbr and is_short else timed_words(lattice)
    return tuple(word._replace(start=round(word.start + offset, 3)) for word in words)


@dataclass(frozen=True)
class Transcript:
    id: str
    words: tuple[TimedWord, ...]
    duration: float

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    def ctm(self) -> str:
        return "".join(
            f"{self.id} 1 {start:.2f} {span:.2f} {word}{'' if sure is None else f' {sure:.3f}'}\n"
            for word, start, span, sure in self.words
        )

    def srt(self) -> str:
        return "".join(
            f"{number}\n{times.replace('.', ',')}\n{text}\n\n"
            for number, (times, text) in enumerate(self._cues(), 1)
        )

    def vtt(self) -> str:
        return "WEBVTT\n\n" + "".join(f"{times}\n{text}\n\n" for times, text in self._cues())

    def figures(self) -> dict[str, object]:
        """The transcript as JSON values."""
        words = [
            word._asdict() | {"confidence": round(word.confidence or 0, 3)} for word in self.words
        ]
        return {"id": self.id, "duration": self.duration, "text": self.text, "words": words}

    def _cues(self) -> Iterator[tuple[str, str]]:
        """Subtitles of one line each, which end at a pause or when they are full."""
        cues: list[list[TimedWord]] = []
        for word in self.words:
            if cues and _fits(cues[-1], word):
                cues[-1].append(word)
            else:
                cues.append([word])
        for cue in cues:
            text = html.escape(" ".join(word.word for word in cue), quote=False)
            yield f"{_clock(cue[0].start)} --> {_clock(cue[-1].start + cue[-1].duration)}", text


def _fits(cue: list[TimedWord], word: TimedWord) -> bool:
    return (
        sum(len(each.word) + 1 for each in cue) + len(word.word) <= _LONGEST_LINE
        and word.start + word.duration - cue[0].start <= _LONGEST_CUE
        and word.start - (cue[-1].start + cue[-1].duration) < _PAUSE
    )


def _clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
