"""The methods that all recognisers share: from the user's audio, in any form, to transcripts."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable

from numpy.typing import ArrayLike

from ..core.arrays import F32
from ..core.corpus.utterances import Utterance, whole_file
from ..core.errors import StrPath
from ..core.io.audio import resampled
from ..core.results import Results
from .front_end import Encoder, FrameDecoder
from .long_audio import transcribe_frames
from .plan import Plan
from .transcript import Transcript

_UNNAMED = "audio"
"""The id of audio that comes without a name."""


class Transcriber(ABC):
    """The base class of recognisers. A subclass brings a front end's two halves, and a plan."""

    _encoder: Encoder
    _frame_decoder: FrameDecoder

    @property
    @abstractmethod
    def _transcription_plan(self) -> Plan:
        """The plan whose search `_frame_decoder` does."""

    def transcribe(
        self, audio: StrPath | ArrayLike, rate: int = 16000, jobs: int | None = None
    ) -> Transcript:
        """Write down what is said in one recording of any length.

        It is cut at pauses into pieces of at most 30 s, unless the LM is a grammar.

        Args:
            audio: A file's name; or samples of shape (frames,) or (frames, channels), as floats
                in [-1, 1], int16 or int32.
            rate: The sample rate of samples. A file tells its own.
            jobs: How many cores to use; by default, all.

        Returns:
            The words with their times and confidences.
        """
        if isinstance(audio, str | os.PathLike):
            file = whole_file(audio)
            return self._transcribe_frames(
                self._encoder.encode_utterance(file, jobs), jobs, file.id
            )
        samples = resampled(audio, rate, self._encoder.rate)
        return self._transcribe_frames(self._encoder.encode([samples], jobs), jobs)

    def transcribe_all(
        self, corpus: Iterable[Utterance], jobs: int | None = None
    ) -> Results[Transcript]:
        """Transcribe many recordings, each as a speaker of its own.

        Args:
            corpus: The utterances, as from `core.read_corpus`.
            jobs: How many cores to use; by default, all.

        Returns:
            The transcripts in order, each made when it is asked for. Audio that cannot be used is
            left out, and listed in `skipped`.
        """
        recordings = self._encoder.encode_all(corpus, jobs)
        plan = self._transcription_plan
        transcripts = transcribe_frames(self._frame_decoder, plan, recordings, jobs)
        return Results(transcripts, recordings.skipped)

    def _transcribe_frames(
        self, frames: F32, jobs: int | None = None, id: str = _UNNAMED
    ) -> Transcript:
        plan = self._transcription_plan
        (transcript,) = transcribe_frames(self._frame_decoder, plan, [(id, frames)], jobs)
        return transcript
