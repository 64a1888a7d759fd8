"""A text with the times of its words, as the aligner gives it, and the forms it is written in."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...acoustic.alignment import Interval
from ...acoustic.matching.fit import Fit
from ...core.corpus.utterances import Utterance
from ...core.errors import StrPath
from ...core.io.files import open_output
from ...core.io.output_names import output_format
from ...lattices.lattice import TimedWord
from ..transcript import Transcript
from .clips import Clip, write_clips
from .subtitles import subtitles
from .textgrid import textgrid
from .texts import AlignedWord, Text

AlignmentFormat = Literal["ctm", "srt", "vtt", "textgrid", "json"]

_FORMAT_OF_SUFFIX: dict[str, AlignmentFormat] = {
    ".ctm": "ctm",
    ".srt": "srt",
    ".vtt": "vtt",
    ".textgrid": "textgrid",
    ".json": "json",
    ".jsonl": "json",
}
_UNALIGNED_LABEL = "<unk>"


def format_named_by(path: StrPath) -> AlignmentFormat:
    """The format that an output's name promises, or else ctm."""
    default: AlignmentFormat = "ctm"
    return output_format(path, _FORMAT_OF_SUFFIX, default, what="alignments")


@dataclass(frozen=True, eq=False)
class AlignedText:
    """When each word of a text was said in a recording. An `Aligner` makes these."""

    id: str
    duration: float
    """The length of the recording, in seconds."""
    words: tuple[AlignedWord, ...] = field(repr=False)
    """One for each word of the text, in order, with its `word`, `start`, `end`, `duration` and
    `confidence`. The times of a word that was not spoken are None."""
    phones: tuple[Interval, ...] = field(repr=False)
    """Those of the spoken words, if the model has HMMs. Each has a `label`, a `start` and a
    `duration`."""
    fit: Fit
    """The score, the words that were not spoken, and the speech that has no text."""
    _utterance: Utterance = field(repr=False)
    _text: Text = field(repr=False)
    _clips: tuple[Clip, ...] = field(repr=False)

    def figures(self) -> dict[str, object]:
        """The alignment as JSON values."""
        return {
            "id": self.id,
            "duration": self.duration,
            "score": self.fit.score,
            "poor_fit": self.fit.is_poor,
            "words": [word._asdict() for word in self.words],
            "unaligned": [{"start": start, "end": end} for start, end in self.fit.unaligned],
        }

    def write(self, path: StrPath) -> None:
        """Write it in the format that the `path` names: .ctm, .srt, .vtt, .TextGrid or .json."""
        content = self._formatted(format_named_by(path))
        with open_output(path) as file:
            file.write(content.encode())

    def split(self, folder: StrPath) -> dict[Path, float]:
        """Cut the stretches where speech and text agree into clips for training.

        Args:
            folder: A corpus, which may hold the clips of other recordings. Each clip is a FLAC file
                in its speaker's sub-folder, with its spoken words in a .lab file beside it.

        Returns:
            The file of each clip, with its length in seconds.
        """
        return write_clips(folder, self._utterance, self._clips)

    def _formatted(self, format: AlignmentFormat) -> str:
        match format:
            case "ctm":
                return Transcript(self.id, self._spoken_words(), self.duration).ctm()
            case "srt" | "vtt":
                return subtitles(self._text, self.words, self.duration, format)
            case "textgrid":
                return textgrid(self._tiers(), self.duration)
            case "json":
                return json.dumps(self.figures(), ensure_ascii=False) + "\n"

    def _spoken_words(self) -> tuple[TimedWord, ...]:
        return tuple(timed for word in self.words if (timed := word.timed))

    def _tiers(self) -> dict[str, list[Interval]]:
        tiers = {"words": [Interval(*word[:3]) for word in self._spoken_words()]}
        if self.phones:
            tiers["phones"] = list(self.phones)
        if self.fit.unaligned:
            spans = self.fit.unaligned
            tiers["unaligned"] = [
                Interval(_UNALIGNED_LABEL, start, end - start) for start, end in spans
            ]
        return tiers
