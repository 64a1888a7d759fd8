"""What an acoustic front end must do: turn audio into first-pass lattices.

A front end has two halves, so that frames can be stored and decoded later. An `Encoder` turns
samples into a matrix with a row for each frame: cepstra for HMMs, or logits for CTC. A
`FrameDecoder` says where a long matrix may be cut, and searches each piece. Everything else is
shared: `plan.py` chooses the language models, `long_audio.py` joins the pieces' words, and
`transcriber.py` reads the user's audio.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

from ..core.arrays import F32
from ..core.corpus.utterances import Utterance
from ..core.errors import InputError, Skipped
from ..core.io.audio import audio_blocks
from ..core.results import Results
from ..core.runtime.cluster import distributed_map, located
from ..lattices.lattice import Lattice
from .search.rejection import Verifier
from .transcript import Transcript


class Encoder(ABC):
    """The half of a front end that turns samples into frames."""

    rate: int
    """The sample rate that it takes."""
    is_multithreaded: bool = False
    """Whether it spreads one utterance over the cores, as torch does. If not, each core has one."""

    @abstractmethod
    def encode(self, blocks: Iterable[F32], jobs: int | None) -> F32:
        """A row for each frame of the mono audio that comes in these blocks."""

    def encode_utterance(self, utterance: Utterance, jobs: int | None) -> F32:
        """The frames of an utterance's audio. Raises InputError if that cannot be used."""
        if utterance.audio is None:
            raise InputError("it has a transcript but no audio")
        blocks = audio_blocks(
            utterance.audio, self.rate, utterance.start, utterance.end, channel=utterance.channel
        )
        return self.encode(blocks, jobs)

    def encode_all(
        self, utterances: Iterable[Utterance], jobs: int | None
    ) -> Results[tuple[str, F32]]:
        """Each id with its frames, in order. Audio that cannot be used is skipped."""

        def attempt(utterance: Utterance) -> tuple[str, F32] | Skipped:
            try:
                return utterance.id, self.encode_utterance(utterance, jobs)
            except InputError as error:
                return Skipped(utterance.id, str(error))

        if self.is_multithreaded:
            outcomes = distributed_map(attempt, map(located, utterances), 1)
        else:
            outcomes = distributed_map(attempt, map(located, utterances), jobs, blas=True)
        return Results.sorting(outcomes, [])


class Segment(NamedTuple):
    """A stretch of a recording that is short enough to be decoded as one sentence."""

    start: int
    """The number of its first frame in the recording."""
    frames: F32
    mean: F32 | None = None
    """What is still to be taken from each frame. Done at once, it would copy the recording."""

    def normalised(self) -> F32:
        return self.frames if self.mean is None else self.frames - self.mean


class Piece(NamedTuple):
    """The frames of which a search makes one lattice."""

    id: str
    frames: F32
    speaker: object
    """Equal for the pieces that share a voice and a channel. Those are adjacent."""
    recording: str
    """The name that the pieces of one recording share, or "" if this is the only one."""
    start_time: float = 0.0
    """When it begins in its recording, in seconds."""


class FrameDecoder(ABC):
    """The half of a front end that turns frames into lattices."""

    frame_shift: float
    """Seconds from one frame to the next."""
    verifier: Verifier | None = None
    """What judges its lattices, if it searches within a grammar."""
    transcript_type: ClassVar[type[Transcript]] = Transcript

    @abstractmethod
    def split(self, frames: F32) -> list[Segment]:
        """At least one segment of a recording, in order. Pauses may be left out."""

    @abstractmethod
    def lattices(self, pieces: Iterable[Piece], jobs: int | None) -> Iterator[Lattice]:
        """A first-pass lattice for each piece, in order, with its id, recording and start time."""

    def as_written(self, lattices: Iterator[Lattice]) -> Iterator[Lattice]:
        """Rescored lattices with their words as a transcript has them, if the LM's differ."""
        return lattices
