"""What was said in a recording, and the forms in which it is written."""

from dataclasses import dataclass

from ..lattices.algorithms.confidence import timed_words
from ..lattices.algorithms.sausages import confusion_network
from ..lattices.formats import subtitles
from ..lattices.lattice import Lattice
from ..lattices.paths import TimedWord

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
        """The words as SubRip subtitles."""
        return subtitles.srt(self.words, self.duration)

    def vtt(self) -> str:
        """The words as WebVTT subtitles."""
        return subtitles.vtt(self.words, self.duration)

    def figures(self) -> dict[str, object]:
        """The transcript as JSON values."""
        words = [
            word._asdict() | {"confidence": round(word.confidence or 0, 3)} for word in self.words
        ]
        return {"id": self.id, "duration": self.duration, "text": self.text, "words": words}
