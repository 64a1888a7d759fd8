"""A corpus: utterances with their audio and, where known, their words and speakers.

These are plain records. No audio is opened until an utterance is decoded or trained on.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, Skipped, StrPath, some
from ..io.files import STANDARD_STREAM
from ..io.transcripts import Transcripts

_KALDI_LISTS = ("wav.scp", "text", "utt2spk", "spk2gender", "segments")


def id_from_name(name: str) -> str:
    """A name as an id, without undecodable bytes and the spaces or brackets that would end one."""
    return re.sub(r"[\s()\ud800-\udfff]+", "_", unicodedata.normalize("NFC", name))


@dataclass(frozen=True)
class Utterance:
    """A stretch of speech: a whole audio file, or a part or one channel of it."""

    id: str
    audio: Path | None
    """None if the corpus has a transcript but no audio for it."""
    speaker: str
    recording: str
    words: tuple[str, ...] | None = None
    """None if it has no transcript."""
    sex: str | None = None
    """"f" or "m"."""
    start: float = 0.0
    """In seconds from the start of the file."""
    end: float | None = None
    """In seconds from the start of the file; None for its end."""
    channel: int | None = field(default=None, kw_only=True)
    """Counted from 1; None for the mean of all channels."""
    hot_words: tuple[str, ...] = field(default=(), kw_only=True)
    """Words and phrases to favour in this utterance, beside the recogniser's own."""

    @property
    def session(self) -> str:
        """A name for the utterances that share a voice and a microphone with this one.

        They are a speaker's in one recording, or all of a speaker's that are whole recordings.
        """
        if self.recording == self.id:
            return self.speaker
        return f"{self.speaker} {self.recording}"

    @property
    def group(self) -> str:
        """A name for all the utterances that decoding this one can depend on.

        They are those of its recording, or of its session if it is a whole recording.
        """
        if self.recording == self.id:
            return self.session
        return f" {self.recording}"  # the space keeps it apart from any speaker's name


def whole_file(audio: StrPath) -> Utterance:
    """An audio file as a speaker and a recording of its own, named after its stem."""
    path = Path(audio)
    id = "stdin" if str(path) == STANDARD_STREAM else id_from_name(path.stem)
    return Utterance(id, path, speaker=id, recording=id)


@dataclass(frozen=True)
class Corpus:
    """Utterances in a fixed order, as `read_corpus` gives them. Iterate over it to get them."""

    utterances: tuple[Utterance, ...]
    path: Path | None = None
    """The folder or file that it was read from."""

    def __iter__(self) -> Iterator[Utterance]:
        return iter(self.utterances)

    def __len__(self) -> int:
        return len(self.utterances)

    @property
    def transcripts(self) -> Transcripts:
        """The words of each utterance that has a transcript, by its id."""
        return {utterance.id: utterance.words for utterance in self if utterance.words is not None}

    @property
    def recordings(self) -> dict[str, str]:
        """Each utterance's recording by its id, in the order spoken."""
        spoken = sorted(self, key=lambda utterance: utterance.start)
        return {utterance.id: utterance.recording for utterance in spoken}

    @property
    def files(self) -> list[Path]:
        """Its audio, and the lists and transcripts in its folder, which no output may replace."""
        files = list(dict.fromkeys(utterance.audio for utterance in self if utterance.audio))
        for folder in {audio.parent for audio in files}:
            files += folder.glob("*.trans.txt")
        if self.path:
            files += [self.path, *(self.path / name for name in _KALDI_LISTS)]
            files += self.path.glob("etc/*")
            files.append(self.path.parent / f"{self.path.stem}.transcription")
        return files

    def transcribed(self, skipped: list[Skipped]) -> "Corpus":
        """The utterances that have a transcript. It is an error if none has.

        Args:
            skipped: A list, to which the other utterances are added.
        """
        transcripts = self.transcripts
        if not transcripts:
            raise InputError("the corpus has no transcripts", self.path)
        for utterance in self:
            if utterance.words is None:
                skipped.append(Skipped(utterance.id, "it has audio but no transcript"))
        return self.subset(transcripts)

    def subset(self, ids: Iterable[str]) -> "Corpus":
        """A corpus of some of the utterances, in the same order.

        Args:
            ids: Their ids, which must all be in the corpus.
        """
        wanted = dict.fromkeys(ids)
        known = {utterance.id for utterance in self}
        if missing := [id for id in wanted if id not in known]:
            raise InputError(f"the corpus has no utterance {some(missing)}", self.path)
        return Corpus(tuple(utterance for utterance in self if utterance.id in wanted), self.path)

    def by_session(self) -> list[Utterance]:
        """The utterances, with those of a session adjacent, and the sessions of a recording too."""
        first_seen: dict[str, int] = {}

        def rank(name: str) -> int:
            return first_seen.setdefault(name, len(first_seen))

        return sorted(self, key=lambda utterance: (rank(utterance.group), rank(utterance.session)))

    def by_speaker(self) -> dict[str, list[Utterance]]:
        """Each speaker's utterances, in the corpus's order."""
        groups: dict[str, list[Utterance]] = {}
        for utterance in self:
            groups.setdefault(utterance.speaker, []).append(utterance)
        return groups
