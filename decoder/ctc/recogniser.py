"""A pretrained CTC network and a decoder for it, tied together with the methods of a `Recogniser`.

The network takes nearly all of the time, so its scores can be kept and decoded again.
"""

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import soxr
from numpy.typing import ArrayLike

from ...acoustic.network.ctc import CtcNetwork
from ...core.arrays import F32
from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import Skipped, StrPath
from ...core.io.audio import as_samples, checked_rate, resampled
from ...core.pretrained import torch_threads
from ...core.results import Results
from ...lattices.lattice import Lattice
from ...lm.combination.hot_words import HotWords
from ...lm.protocol import LanguageModel
from ..front_end import Encoder
from ..plan import Plan
from ..transcriber import Transcriber, warning_of_empty_lattices
from ..transcript import Transcript
from .alignment import ForcedTranscript
from .decoder import CtcDecoder


class _NetworkEncoder(Encoder):
    """Turns samples into a CTC network's logits."""

    is_multithreaded = True

    def __init__(self, network: CtcNetwork) -> None:
        self.network = network
        self.rate = network.rate

    def encode(self, blocks: Iterable[F32], jobs: int | None) -> F32:
        with torch_threads(jobs):
            return self.network.scores(blocks)


class CtcRecogniser(Transcriber):
    """Turns speech into lattices and words, with a pretrained CTC network such as wav2vec 2.0.

    It needs the extra `neural`. It can be pickled, and then loads the network again by its name.

    Args:
        model: A network for transformers: `hf:NAME`, or a folder.
        lm: A language model over words or over the network's tokens, a grammar, or the file of one.
            With None, the network alone decides.
        device: Where torch runs the network and any neural language model, such as "cuda".
        language: The language of a multilingual network, such as "tur" for MMS, or that of
            the `text`.
        settings: Further arguments of `CtcDecoder`, such as `text`, `hot_words` or `lm_scale`.
    """

    _encoder: _NetworkEncoder

    def __init__(
        self,
        model: StrPath,
        lm: LanguageModel | StrPath | None = None,
        *,
        device: str | None = None,
        language: str | None = None,
        **settings: Any,
    ) -> None:
        has_text = bool(settings.get("text"))
        network = CtcNetwork(model, device, language, language_is_optional=has_text)
        decoder = CtcDecoder(
            network.tokens,
            lm,
            blank=network.blank,
            frame_shift=network.hop / network.rate,
            language=language if has_text else None,
            device=device,
            **settings,
        )
        self._encoder = _NetworkEncoder(network)
        self._use(decoder)

    def _use(self, decoder: CtcDecoder) -> None:
        self.decoder = decoder
        """The decoder of the network's scores."""
        self._frame_decoder = decoder._frame_decoder
        self._hot_words = decoder._hot_words
        self._text_lm = decoder._text_lm

    def with_hot_words(self, hot_words: HotWords | None) -> Self:
        """The same recogniser with other `hot_words`, or none. Nothing is loaded again."""
        changed = copy.copy(self)
        changed._use(self.decoder.with_hot_words(hot_words))
        return changed

    @property
    def _transcription_plan(self) -> Plan:
        return self.decoder._plan

    @property
    def mbr(self) -> bool:
        """Whether the language model asks for the words of minimum Bayes risk."""
        return self.decoder.mbr

    def scores(
        self, corpus: Iterable[Utterance], jobs: int | None = None
    ) -> Results[tuple[str, F32]]:
        """Run only the network, to keep its scores and decode them again.

        Args:
            corpus: The utterances, as from `core.read_corpus`.
            jobs: How many cores to use; by default, all.

        Returns:
            Each id with its logits of [frame, token]. Audio that cannot be used is left out, and
            listed in `skipped`.
        """
        return self._encoder.encode_all(corpus, jobs)

    def _decode(self, corpus: Corpus, jobs: int | None) -> Results[Lattice]:
        scores = self.scores(corpus.by_session(), jobs)
        lattices = self.decoder.decode_scores(scores, jobs, recordings=corpus.recordings)
        return Results(warning_of_empty_lattices(lattices), lattices.skipped).after(scores.skipped)

    def align(self, corpus: Corpus, jobs: int | None = None) -> Results[ForcedTranscript]:
        """Find when each word of the transcripts was said.

        Args:
            corpus: Utterances with transcripts.
            jobs: How many cores to use; by default, all.

        Returns:
            Each transcript with its words' times and its `fit`. An utterance that lacks audio or a
            transcript, or is too short for it, is left out, and listed in `skipped`.
        """
        untranscribed: list[Skipped] = []
        scores = self.scores(corpus.transcribed(untranscribed), jobs)
        aligned = self.decoder.align_all(scores, corpus.transcripts)
        return aligned.after(scores.skipped).after(untranscribed)

    def stream(self, rate: int = 16000) -> "_AudioStream":
        """Open a stream for audio that comes in chunks, at this sample `rate`.

        It has the methods of a `Stream`.
        """
        return _AudioStream(self, checked_rate(rate))


class _AudioStream:
    """Partial results come from short windows, and the final one from all the samples.

    It keeps those, which take 230 MB for each hour at 16 kHz.
    """

    def __init__(self, recogniser: CtcRecogniser, rate: int) -> None:
        network = recogniser._encoder.network
        self._recogniser = recogniser
        self._rate = rate
        self._resampler = None
        if rate != network.rate:
            self._resampler = soxr.ResampleStream(rate, network.rate, 1)
        self._windows = network.live()
        self._stream = recogniser.decoder.stream()
        self._blocks = [np.zeros(0, np.float32)]

    def accept(self, samples: ArrayLike) -> tuple[str, ...]:
        """Take more samples, and return the words so far."""
        block = as_samples(samples).copy()
        self._blocks.append(block)
        if self._resampler:
            block = self._resampler.resample_chunk(block)
        return self._stream.accept(self._windows.accept(block))

    def finish(self) -> Transcript:
        """End the stream, and return what `transcribe` would for the whole audio."""
        self._stream.is_finished = True
        encoder = self._recogniser._encoder
        samples = resampled(np.concatenate(self._blocks), self._rate, encoder.rate)
        return self._recogniser._transcribe_frames(encoder.encode([samples], None))
