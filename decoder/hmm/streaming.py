"""Recognition of audio that is still arriving."""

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

_FIRST_FRAMES = 150  # the search waits for so many, to have a mean to take off


class Stream:
    """`accept` gives the first pass's words so far; `finish` gives what `transcribe` would for the whole audio.

    It keeps the cepstra, which take 19 MB for each hour.
    """

    def __init__(
        self,
        model: AcousticModel,
        first_pass: HmmPass,
        plain: Callable[[Lattice], Lattice],
        rate: int,
        transcribe: Callable[[F32], Transcript],
    ) -> None:
        self._model, self._first_pass, self._plain, self._transcribe = (
            model,
            first_pass,
            plain,
            transcribe,
        )
        self._resampler = None if rate == RATE else soxr.ResampleStream(checked_rate(rate), RATE, 1)
        self._analyser, self._search = MfccComputer(), first_pass.new_search()
        self._blocks: list[F32] = []
        self._recent = np.zeros(
            (0, CEPSTRA), np.float32
        )  # the frames not yet searched, after their context
        self._total, self._frames, self._finished = np.zeros(CEPSTRA), 0, False

    def accept(self, samples: ArrayLike) -> tuple[str, ...]:
        """Take more samples, of shape (frames,) or (frames, channels). Later calls may revise the last words."""
        self._hear(as_samples(samples), last=False)
        waiting, reach = self._frames - self._search.frames, self._model.reach
        if self._frames >= _FIRST_FRAMES and waiting > reach:
            cepstra = self._recent - (self._total / self._frames).astype(np.float32)
            with single_threaded_blas():
                costs = self._model.frame_costs(
                    cepstra, None, len(cepstra) - waiting, len(cepstra) - reach
                )
            self._search.advance(costs)
            self._recent = self._recent[-2 * reach :]
        if not self._search.frames:
            return ()
        return (
            self._plain(self._first_pass.lattice(self._search, "", FRAME_SHIFT, finished=False))
            .best_path()
            .words
        )

    def finish(self) -> Transcript:
        self._hear(np.zeros(0, np.float32), last=True)
        return self._transcribe(np.concatenate(self._blocks))

    def _hear(self, samples: F32, last: bool) -> None:
        if self._finished:
            raise InputError("the stream is finished; open a new one")
        self._finished = last
        with single_threaded_blas():
            cepstra = self._analyser(
                self._resampler.resample_chunk(samples, last) if self._resampler else samples
            )
        self._blocks.append(cepstra)
        self._recent = np.concatenate([self._recent, cepstra])
        self._total += cepstra.sum(axis=0)
        self._frames += len(cepstra)
