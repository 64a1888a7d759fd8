"""The methods that all recognisers share: from the user's audio, in any form, to transcripts.

HMMs, CTC networks and Whisper differ in how they turn audio into frames, and frames into lattices.
A subclass brings those two halves. Reading the audio, choosing a channel, the hot words of a call
or an utterance, and the warning of empty results are then the same for all of them.
"""

import os
import pickle
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any, Self, SupportsIndex, cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32
from ..core.corpus.utterances import Corpus, Utterance, whole_file
from ..core.errors import InputError, Skipped, counted, some, warn
from ..core.io.audio import audio_blocks, resampled
from ..core.io.audio_formats.source import AudioSource
from ..core.io.channels import channel_number
from ..core.results import Results
from ..lattices.lattice import Lattice
from ..lm.combination.hot_words import HotWords, as_boosts
from ..lm.protocol import LanguageModel
from .domain.own_lists import Entries, Runs
from .front_end import Encoder, FrameDecoder
from .long_audio import transcribe_frames
from .plan import Plan
from .search.rejection import is_rejected
from .transcript import Transcript

_UNNAMED = "audio"
"""The id of audio that comes without a name."""


class Transcriber(ABC):
    """The base class of recognisers. A subclass brings a front end's two halves, and a plan."""

    _encoder: Encoder
    _frame_decoder: FrameDecoder
    _hot_words: Mapping[str, float]
    """Each entry that it was given, with its boost."""
    _text_lm: LanguageModel | None
    """The model that it built of a `text`. Given as `lm`, it has the same effect as that text."""

    @property
    @abstractmethod
    def _transcription_plan(self) -> Plan:
        """The plan whose search `_frame_decoder` does."""

    @abstractmethod
    def with_hot_words(self, hot_words: HotWords | None) -> Self:
        """The same recogniser with other `hot_words`, or none. Nothing is loaded again."""

    @abstractmethod
    def _decode(self, corpus: Corpus, jobs: int | None) -> Results[Lattice]:
        """`decode`, for utterances that have no hot words of their own."""

    def __copy__(self) -> Self:
        """A copy that shares its models. Left to `__reduce_ex__`, it would pickle them all."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Only protocol 5 keeps arrays read-only. For writable ones, all kernels compile again."""
        if int(protocol) < 5:
            return pickle.loads, (pickle.dumps(self, 5),)
        return super().__reduce_ex__(protocol)

    def transcribe(
        self,
        audio: AudioSource | ArrayLike,
        rate: int = 16000,
        jobs: int | None = None,
        *,
        channel: int | str | None = None,
        hot_words: HotWords | None = None,
    ) -> Transcript:
        """Write down what is said in one recording of any length.

        It is cut at pauses into pieces of at most 30 s, unless the LM is a grammar.

        Args:
            audio: An audio file: its name, its bytes, the file open for reading bytes, or "-" for
                standard input. Or samples of shape (frames,) or (frames, channels), as floats in
                [-1, 1], int16 or int32.
            rate: The sample rate of samples. A file tells its own.
            jobs: How many cores to use; by default, all.
            channel: The one channel to take: 1, "A" or "left" for the first, and 2, "B" or "right"
                for the second. By default the channels are mixed.
            hot_words: Words and phrases to favour in this recording, beside the recogniser's own.

        Returns:
            The words with their times and confidences. If there are none, there is a warning.
        """
        if boosts := as_boosts(hot_words):
            favouring = self.with_hot_words({**self._hot_words, **boosts})
            return favouring.transcribe(audio, rate, jobs, channel=channel)
        number = None if channel is None else channel_number(channel)
        id = _UNNAMED
        if isinstance(audio, str | os.PathLike):
            file = replace(whole_file(audio), channel=number)
            id = file.id
            frames = self._encoder.encode_utterance(file, jobs)
        elif isinstance(audio, bytes | bytearray | memoryview) or hasattr(audio, "read"):
            blocks = audio_blocks(cast(AudioSource, audio), self._encoder.rate, channel=number)
            frames = self._encoder.encode(blocks, jobs)
        else:
            samples = resampled(_one_channel(audio, number), rate, self._encoder.rate)
            frames = self._encoder.encode([samples], jobs)
        (transcript,) = self._warning_if_empty([self._transcribe_frames(frames, jobs, id)])
        return transcript

    def transcribe_all(
        self, corpus: Iterable[Utterance], jobs: int | None = None
    ) -> Results[Transcript]:
        """Transcribe many recordings, each as a speaker of its own.

        Args:
            corpus: The utterances, as from `core.read_corpus`. Each may have its own `hot_words`.
            jobs: How many cores to use; by default, all.

        Returns:
            The transcripts in order, each made when it is asked for. Audio that cannot be used is
            left out, and listed in `skipped`.
        """

        def transcribe_run(
            recogniser: Self, run: Iterable[Utterance], jobs: int | None
        ) -> Iterator[Transcript | Skipped]:
            recordings = self._encoder.encode_all(run, jobs)
            plan = recogniser._transcription_plan
            yield from transcribe_frames(recogniser._frame_decoder, plan, recordings, jobs)
            yield from recordings.skipped

        outcomes = self._runs(jobs).map(transcribe_run, corpus, attrgetter("hot_words"))
        transcripts = Results[Transcript].sorting(outcomes, [])
        return Results(self._warning_if_empty(transcripts), transcripts.skipped)

    def decode(self, corpus: Corpus, jobs: int | None = None) -> Results[Lattice]:
        """Make a word lattice of each utterance.

        Args:
            corpus: The utterances, as from `core.read_corpus`. Each may have its own `hot_words`.
            jobs: How many cores to use; by default, all.

        Returns:
            The lattices, by recording and speaker, each made when it is asked for. An utterance
            whose audio cannot be used is left out, and listed in `skipped`.
        """
        if any(utterance.hot_words for utterance in corpus):
            return self._decode_with_own_lists(corpus, jobs)
        return self._decode(corpus, jobs)

    def _decode_with_own_lists(self, corpus: Corpus, jobs: int | None) -> Results[Lattice]:
        def decode_run(
            recogniser: Self, run: Iterable[Utterance], jobs: int | None
        ) -> Iterator[Lattice | Skipped]:
            lattices = recogniser._decode(replace(corpus, utterances=tuple(run)), jobs)
            yield from lattices
            yield from lattices.skipped

        outcomes = self._runs(jobs).map(decode_run, corpus.by_session(), attrgetter("hot_words"))
        return Results.sorting(outcomes, [])

    def _runs(self, jobs: int | None) -> Runs[Self]:
        return Runs(self._with_entries, jobs, self._encoder.is_multithreaded)

    def _with_entries(self, entries: Entries) -> Self:
        """With an utterance's hot words too. One that the recogniser has keeps its boost."""
        if not entries:
            return self
        return self.with_hot_words({**as_boosts(entries), **self._hot_words})

    def _warning_if_empty(self, transcripts: Iterable[Transcript]) -> Iterator[Transcript]:
        """Where speech may be rejected, a transcript without words is a result like any other."""
        verifier = self._frame_decoder.verifier
        if verifier and verifier.rejects:
            return iter(transcripts)
        return _warning_of_empty_transcripts(transcripts)

    def _transcribe_frames(
        self, frames: F32, jobs: int | None = None, id: str = _UNNAMED
    ) -> Transcript:
        plan = self._transcription_plan
        (transcript,) = transcribe_frames(self._frame_decoder, plan, [(id, frames)], jobs)
        return transcript


def warning_of_empty_lattices(lattices: Iterable[Lattice]) -> Iterator[Lattice]:
    """The same lattices, and at the end one warning of those whose best path has no words."""
    empty = []
    for lattice in lattices:
        if not lattice.best_path().words and not is_rejected(lattice):
            empty.append(lattice.id)
        yield lattice
    _warn_of_no_words(empty)


def _warning_of_empty_transcripts(transcripts: Iterable[Transcript]) -> Iterator[Transcript]:
    empty = []
    for transcript in transcripts:
        if not transcript.words:
            empty.append(transcript.id)
        yield transcript
    _warn_of_no_words(empty)


def _warn_of_no_words(ids: list[str]) -> None:
    if ids:
        warn(
            f"no words were found in {counted(len(ids), 'utterance')}: {some(ids)}. If there is "
            "speech, check its level, its sample rate and its channel"
        )


def _one_channel(samples: ArrayLike, channel: int | None) -> ArrayLike:
    """The column of this channel, or with None all the samples."""
    array = np.asarray(samples)
    if channel is None or array.ndim not in (1, 2):
        return array
    columns = array[:, None] if array.ndim == 1 else array
    if channel > columns.shape[1]:
        found = counted(columns.shape[1], "channel")
        raise InputError(f"channel {channel} is asked for, but the audio has {found}")
    return columns[:, channel - 1]
