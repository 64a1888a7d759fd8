"""Recognition of audio that is still arriving.

Partial results come from one unadapted search with a running mean, which visits each frame about
once. The final result decodes everything again, since the mean and the speaker's transform are only
known at the end.
"""

from collections.abc import Callable

import numpy as np
import soxr
from numpy.typing import ArrayLike

from ...acoustic.frontend.features import FRAME_SHIFT, RATE, FeatureComputer
from ...acoustic.model import AcousticModel
from ...core.arrays import F32
from ...core.errors import InputError
from ...core.io.audio import as_samples, checked_rate
from ...core.runtime.jobs import single_threaded_blas
from ...lattices.lattice import Lattice, Path
from ..search.settling import settled
from ..transcript import Transcript
from .frame_scorer import frame_scorer
from .hmm_pass import HmmPass

_MIN_FRAMES_FOR_MEAN = 150
"""The search waits for so many frames, to have a mean to subtract."""


class Stream:
    """Recognition of audio that comes in chunks. `Recogniser.stream` opens one.

    It keeps the features, which take 19 MB for each hour, or 58 MB with a chain model.

    Args:
        model: The acoustic model.
        first_pass: The search that gives partial results.
        plain: Cuts the phrases of that search's lattices into words.
        rate: The sample rate of the chunks.
        transcribe: Gives the final transcript of all the features.

    Example:
        >>> from relattice import core, decoder
        >>> samples = core.read_audio("talk.wav")
        >>> stream = decoder.Recogniser().stream(16000)
        >>> for start in range(0, len(samples), 8000):
        ...     words_so_far = stream.accept(samples[start : start + 8000])
        >>> stream.finish().words[1].word == words_so_far[1]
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
        self._scorer = frame_scorer(model)
        self._first_pass = first_pass
        self._with_plain_words = plain
        self._transcribe = transcribe
        self._resampler = None if rate == RATE else soxr.ResampleStream(checked_rate(rate), RATE, 1)
        self._computer = FeatureComputer(self._scorer.features)
        self._search = first_pass.new_search()
        self._blocks: list[F32] = []
        self._recent = np.zeros((0, self._scorer.features.size), np.float32)
        """The frames since the search last began, after those that are their context."""
        self._context = 0
        """How many of them are context."""
        self._settled_words: tuple[str, ...] = ()
        self._feature_sum = np.zeros(self._scorer.features.size)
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
            return self._settled_words
        lattice = self._first_pass.lattice(self._search, "", FRAME_SHIFT, finished=False)
        path = self._with_plain_words(lattice).best_path()
        words = self._settled_words + path.words
        self._restart_if_long(path)
        return words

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
            features = self._computer(samples)
        self._blocks.append(features)
        self._recent = np.concatenate([self._recent, features])
        self._feature_sum += features.sum(axis=0)
        self._frame_count += len(features)

    def _advance_search(self) -> None:
        """Search the frames whose right context has arrived."""
        reach = self._scorer.reach
        subsampling = self._scorer.subsampling
        searched = self._context + self._search.frames * subsampling
        ready = (len(self._recent) - searched - reach) // subsampling * subsampling
        if self._frame_count < _MIN_FRAMES_FOR_MEAN or ready <= 0:
            return
        start = min(searched, reach)
        mean = (self._feature_sum / self._frame_count).astype(np.float32)
        features = self._recent[searched - start :] - mean
        with single_threaded_blas():
            costs = self._scorer.costs(features, None, start, start + ready)
        self._search.advance(costs)

    def _restart_if_long(self, path: Path) -> None:
        """A grammar's sentence is never cut."""
        subsampling = self._scorer.subsampling
        done = settled(path, self._search.frames * subsampling * FRAME_SHIFT)
        if done is None or self._first_pass.is_closed:
            return
        self._settled_words += done.words
        first = self._context + round(done.seconds / FRAME_SHIFT / subsampling) * subsampling
        self._context = min(first, self._scorer.reach)
        self._recent = self._recent[first - self._context :]
        self._first_pass.restart(self._search)
