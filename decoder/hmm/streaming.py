"""Recognition of audio that is still arriving.

Partial results come from one unadapted search with a running cepstral mean, which visits each frame
once. The final result decodes everything again, since the mean and the speaker's transform are
only known at the end.
"""

from collections.abc import Callable

import numpy as np
import soxr
from numpy.typing import ArrayLike

from ...acoustic.frontend.features import CEPSTRA, FRAME_SHIFT, RATE, MfccComputer
from ...acoustic.model import AcousticModel
from ...core.arrays import F32
from ...core.errors import InputError
from ...core.io.audio import as_samples, checked_rate
from ...core.runtime.jobs import single_threaded_blas
from ...lattices.lattice import Lattice
from ..transcript import Transcript
from .hmm_pass import HmmPass

_MIN_FRAMES_FOR_MEAN = 150
"""The search waits for so many frames, to have a cepstral mean to subtract."""


class Stream:
    """Recognition of audio that comes in chunks. `Recogniser.stream` opens one.

    It keeps the cepstra, which take 19 MB for each hour.

    Args:
        model: The acoustic model.
        first_pass: The search that gives partial results.
        plain: Cuts the phrases of that search's lattices into words.
        rate: The sample rate of the chunks.
        transcribe: Gives the final transcript of all the cepstra.

    Example:
        >>> from relattice import core, decoder
        >>> samples = core.read_audio("talk.wav")
        >>> stream = decoder.Recogniser().stream(16000)
        >>> for start in range(0, len(samples), 8000):
        ...     words_so_far = stream.accept(samples[start : start + 8000])
        >>> stream.finish().words[0].word == words_so_far[0]
        True
    """

    def __init__(
        self,
        model: AcousticModel,
        first_pass: HmmPass,
        plain: Callable[[Lattice], Lattice],
        rate: int,
        transcribe: Callable[[F32], Transcript],
    ) -> None:
        self._model = model
        self._first_pass = first_pass
        self._with_plain_words = plain
        self._transcribe = transcribe
        self._resampler = None if rate == RATE else soxr.ResampleStream(checked_rate(rate), RATE, 1)
        self._mfcc = MfccComputer()
        self._search = first_pass.new_search()
        self._blocks: list[F32] = []
        self._recent = np.zeros((0, CEPSTRA), np.float32)
        """The frames that have not been searched, after those that are their context."""
        self._cepstral_sum = np.zeros(CEPSTRA)
        self._frame_count = 0
        self._is_finished = False

    def accept(self, samples: ArrayLike) -> tuple[str, ...]:
        """Take more audio.

        Args:
            samples: Of shape (frames,) or (frames, channels), as floats in [-1, 1], int16 or int32.

        Returns:
            The words so far. Later calls may revise the last few.
        """
        self._add_samples(as_samples(samples), is_last=False)
        self._advance_search()
        if not self._search.frames:
            return ()
        lattice = self._first_pass.lattice(self._search, "", FRAME_SHIFT, finished=False)
        return self._with_plain_words(lattice).best_path().words

    def finish(self) -> Transcript:
        """End the stream, and return what `transcribe` would for the whole audio."""
        self._add_samples(np.zeros(0, np.float32), is_last=True)
        return self._transcribe(np.concatenate(self._blocks))

    def _add_samples(self, samples: F32, is_last: bool) -> None:
        if self._is_finished:
            raise InputError("the stream is finished; open a new one")
        self._is_finished = is_last
        if self._resampler:
            samples = self._resampler.resample_chunk(samples, is_last)
        with single_threaded_blas():
            cepstra = self._mfcc(samples)
        self._blocks.append(cepstra)
        self._recent = np.concatenate([self._recent, cepstra])
        self._cepstral_sum += cepstra.sum(axis=0)
        self._frame_count += len(cepstra)

    def _advance_search(self) -> None:
        """Search the frames whose right context has arrived."""
        waiting = self._frame_count - self._search.frames
        reach = self._model.reach
        if self._frame_count < _MIN_FRAMES_FOR_MEAN or waiting <= reach:
            return
        cepstra = self._recent - (self._cepstral_sum / self._frame_count).astype(np.float32)
        start = len(cepstra) - waiting
        end = len(cepstra) - reach
        with single_threaded_blas():
            costs = self._model.frame_costs(cepstra, None, start, end)
        self._search.advance(costs)
        self._recent = self._recent[-2 * reach :]
