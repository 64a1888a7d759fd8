"""A corpus: utterances with their audio and, where known, their words and speakers."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, Skipped, StrPath, some
from ..io.transcripts import Transcripts

KALDI_LISTS = ("wav.scp", "text", "utt2spk", "spk2gender", "segments")


def id_from_name(name: str) -> str:
    """Ids hold no spaces or parentheses, which would end them in a transcript file, and no undecodable bytes."""
    return re.sub(r"[\s()\ud800-\udfff]+", "_", unicodedata.normalize("NFC", name))


@dataclass(frozen=True)
class Utterance:
    """A stretch of speech: a whole audio file, or the part of it from `start` to `end`, in seconds."""

    id: str
    audio: Path | None
    """None if the corpus has a transcript but no audio for it."""
    speaker: str
    recording: str
    words: tuple[str, ...] | None = None
    sex: str | None = None
    """"f" or "m"."""
    start: float = 0.0
    end: float | None = None

    @property
    def session(self) -> str:
        """What shares a voice and a channel: a speaker in one recording, or in all that are not cut into utterances."""
        return self.speaker if self.recording == self.id else f"{self.speaker} {self.recording}"

    @property
    def group(self) -> str:
        """Its recording, or its session if it is a whole one. Decoding it depends on nothing outside this group."""
        return self.session if self.recording == self.id else f" {self.recording}"


def whole_file(audio: StrPath) -> Utterance:
    """An audio file as a speaker and a recording of its own, named after its stem."""
    id = id_from_name(Path(audio).stem)
    return Utterance(id, Path(audio), id, id)


@dataclass(frozen=True)
class Corpus:
    utterances: tuple[Utterance, ...]
    path: Path | None = None

    def __iter__(self) -> Iterator[Utterance]:
        return iter(self.utterances)

    def __len__(self) -> int:
        return len(self.utterances)

    @property
    def transcripts(self) -> Transcripts:
        return {utterance.id: utterance.words for utterance in self if utterance.words is not None}

    @property
    def recordings(self) -> dict[str, str]:
        """Each utterance's recording, in the order spoken."""
        return {
            utterance.id: utterance.recording
            for utterance in sorted(self, key=lambda each: each.start)
        }

    @property
    def files(self) -> list[Path]:
        """Its audio, and the lists and transcripts in its folder, which no output may replace."""
        audio = list(dict.fromkeys(utterance.audio for utterance in self if utterance.audio))
        chapters = [
            file
            for folder in {file.parent for file in audio}
            for file in folder.glob("*.trans.txt")
        ]
        lists = [self.path / name for name in ("", *KALDI_LISTS)] if self.path else []
        sphinx = (
            [*self.path.glob("etc/*"), self.path.parent / f"{self.path.stem}.transcription"]
            if self.path
            else []
        )
        return [*audio, *chapters, *lists, *sphinx]

    def transcribed(self, skipped: list[Skipped]) -> "Corpus":
        """The utterances that have a transcript. The others are added to `skipped`."""
        if not self.transcripts:
            raise InputError("the corpus has no transcripts", self.path)
        skipped += (
            Skipped(each.id, "it has audio but no transcript")
            for each in self
            if each.words is None
        )
        return self.subset(self.transcripts)

    def subset(self, ids: Iterable[str]) -> "Corpus":
        """The utterances with these ids, in the corpus's order."""
        wanted = dict.fromkeys(ids)
        known = {utterance.id for utterance in self}
        if missing := [id for id in wanted if id not in known]:
            raise InputError(f"the corpus has no utterance {some(missing)}", self.path)
        return Corpus(tuple(utterance for utterance in self if utterance.id in wanted), self.path)

    def by_session(self) -> list[Utterance]:
        """The utterances with those of each session adjacent, and the sessions of each recording."""
        ranks: dict[str, int] = {}
        return sorted(
            self,
            key=lambda each: [
                ranks.setdefault(name, len(ranks)) for name in (each.group, each.session)
            ],
        )

    def by_speaker(self) -> dict[str, list[Utterance]]:
        groups: dict[str, list[Utterance]] = {}
        for utterance in self:
            groups.setdefault(utterance.speaker, []).append(utterance)
        return groups
