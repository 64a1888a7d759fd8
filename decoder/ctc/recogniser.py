"""A pretrained CTC network and a decoder for it, tied together with the methods of a `Recogniser`."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import soxr
from numpy.typing import ArrayLike

from ...acoustic.network.ctc import CtcNetwork
from ...core.arrays import F32
from ...core.corpus.utterances import Corpus, Utterance, whole_file
from ...core.errors import InputError, Skipped, StrPath
from ...core.io.audio import as_samples, audio_blocks, checked_rate, resampled
from ...core.pretrained import torch_threads
from ...core.results import Results
from ...core.runtime.cluster import distributed_map, located
from ...lattices.lattice import Lattice
from ...lm.protocol import LanguageModel
from ..transcript import Transcript
from .decoder import CtcDecoder


class CtcRecogniser:
    """`model` is `hf:NAME` or a folder, for transformers. `settings` are those of a `CtcDecoder`."""

    def __init__(
        self,
        model: StrPath,
        lm: LanguageModel | StrPath | None = None,
        *,
        device: str | None = None,
        **settings: Any,
    ) -> None:
        self._network = network = CtcNetwork(model, device)
        shift = network.hop / network.rate
        self.decoder = CtcDecoder(
            network.tokens, lm, blank=network.blank, frame_shift=shift, device=device, **settings
        )

    @property
    def mbr(self) -> bool:
        return self.decoder.mbr

    def scores(
        self, corpus: Iterable[Utterance], jobs: int | None = None
    ) -> Results[tuple[str, F32]]:
        """Each id with the network's logits, to keep and decode again. Audio that cannot be used is skipped."""
        network = self._network

        def heard(utterance: Utterance) -> tuple[str, F32] | Skipped:
            try:
                with torch_threads(jobs):
                    return utterance.id, _scores(network, utterance)
            except InputError as error:
                return Skipped(utterance.id, str(error))

        return Results.sorting(distributed_map(heard, map(located, corpus), 1), [])

    def decode(self, corpus: Corpus, jobs: int | None = None) -> Results[Lattice]:
        """A lattice for each utterance, by recording."""
        scores = self.scores(corpus.by_session(), jobs)
        return self.decoder.decode_scores(scores, jobs, recordings=corpus.recordings).after(
            scores.skipped
        )

    def transcribe(
        self, audio: StrPath | ArrayLike, rate: int = 16000, jobs: int | None = None
    ) -> Transcript:
        """The words of a file, or of samples at `rate`, of any length."""
        with torch_threads(jobs):
            if isinstance(audio, str | os.PathLike):
                id, scores = (file := whole_file(audio)).id, _scores(self._network, file)
            else:
                id, scores = (
                    "audio",
                    self._network.scores([resampled(audio, rate, self._network.rate)]),
                )
        return replace(self.decoder.transcribe(scores, jobs), id=id)

    def transcribe_all(
        self, corpus: Iterable[Utterance], jobs: int | None = None
    ) -> Results[Transcript]:
        scores = self.scores(corpus, jobs)
        return Results(
            (replace(self.decoder.transcribe(each, jobs), id=id) for id, each in scores),
            scores.skipped,
        )

    def align(self, corpus: Corpus, jobs: int | None = None) -> Results[Transcript]:
        """When each word of the transcripts was said."""
        skipped: list[Skipped] = []
        scores = self.scores(corpus.transcribed(skipped), jobs)
        return (
            self.decoder.align_all(scores, corpus.transcripts).after(scores.skipped).after(skipped)
        )

    def stream(self, rate: int = 16000) -> "_AudioStream":
        """For audio at `rate` that comes in chunks, with the methods of a `Stream`."""
        return _AudioStream(self, checked_rate(rate))


def _scores(network: CtcNetwork, utterance: Utterance) -> F32:
    if utterance.audio is None:
        raise InputError("it has a transcript but no audio")
    return network.scores(
        audio_blocks(
            utterance.audio, network.rate, utterance.start, utterance.end, channel=utterance.channel
        )
    )


class _AudioStream:
    """It keeps the samples, which take 230 MB for each hour at 16 kHz."""

    def __init__(self, recogniser: CtcRecogniser, rate: int) -> None:
        network, self._recogniser, self._rate = recogniser._network, recogniser, rate
        self._resampler = (
            None if rate == network.rate else soxr.ResampleStream(rate, network.rate, 1)
        )
        self._windows, self._stream, self._blocks = (
            network.live(),
            recogniser.decoder.stream(),
            [np.zeros(0, np.float32)],
        )

    def accept(self, samples: ArrayLike) -> tuple[str, ...]:
        self._blocks.append(block := as_samples(samples).copy())
        return self._stream.accept(
            self._windows.accept(
                self._resampler.resample_chunk(block) if self._resampler else block
            )
        )

    def finish(self) -> Transcript:
        self._stream.is_finished = True
        return self._recogniser.transcribe(np.concatenate(self._blocks), self._rate)
