"""Matching speech and text with an acoustic model of HMMs.

A frame's cost as any speech is its cost under a mixture of all densities. That rises and falls with
the right words' own cost when the sound gets worse, so the same penalties serve clean and noisy
speech. The model does not adapt, since a long recording may have many speakers, and its text may be
wrong. Scoring takes most of the time, so only every third frame is scored. The costs between are
interpolated, which moves a word's bounds by 3 ms on average.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...core.arrays import F32, I32, I64, Bools, frozen
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel
from ..frontend.features import FRAME_SHIFT, loudness, mean_of
from ..frontend.pauses import speech_segments
from ..model import AcousticModel
from ..network.convolutional import STRIDE
from ..pronunciation.lexicon import GARBAGE, SILENCE, UNKNOWN_ENTRY, Lexicon
from .anchors import Sounds
from .matcher import Calibration, Matcher
from .search import ArcModels, Detour, Frames, Penalties
from .text_graph import PAUSE, Spelling

_NETWORK_PENALTIES = Penalties((Detour(30.0, 5.0, -0.5), Detour(120.0, 0.0, -1.5)), 5.0)
_GAUSSIAN_PENALTIES = Penalties((Detour(40.0, 10.0, -0.5), Detour(120.0, 0.0, -1.5)), 5.0)
_NETWORK_CALIBRATION = Calibration(2.0, 0.07)
_GAUSSIAN_CALIBRATION = Calibration(3.0, 0.05)
_NETWORK_TEMPERATURE = 1.0
_GAUSSIAN_TEMPERATURE = 2.0
_CEILING = 10.0
"""The most that a frame costs beyond any speech, which forgives one odd sound."""
_SILENCE_TRANSITION = 0.15
"""About what a pause pays for each frame's transition. A detour pays the same for silence."""
_PHONE_CHANGE_COST = 2.0

_BLOCK = 680 * STRIDE
_ROWS_AT_ONCE = 40
"""So many are interpolated at a time, to stay in the processor's cache."""
_MEAN_REACH = 2000
"""The cepstral mean of a long recording is that of a block and so many frames on each side."""
_DIGITAL_SILENCE = -62.0
"""In the decibels of `loudness`: little more than one bit of noise."""
_IMPOSSIBLE = 1000.0
_LEAST_LOG_LIKELIHOOD = -60
"""Smaller numbers would be denormal, and slow."""
_ANY_SPEECH = -2
_ANY_SILENCE = -1


def prepared(session: Sequence[F32]) -> list[F32]:
    """The cepstra of one speaker's utterances as a matcher takes them.

    The mean of their speech is taken off, and a last column is 1 where there can be speech.
    """
    audible = [_audible(cepstra) for cepstra in session]
    mean = mean_of(cepstra[flags] for cepstra, flags in zip(session, audible, strict=True))
    pairs = zip(session, audible, strict=True)
    return [np.column_stack([cepstra - mean, flags]) for cepstra, flags in pairs]


def _audible(cepstra: F32) -> Bools:
    flags = np.zeros(len(cepstra), np.bool_)
    for span in speech_segments(cepstra) if len(cepstra) else []:
        flags[span] = True
    return flags & (loudness(cepstra) > _DIGITAL_SILENCE)


class HmmMatcher(Matcher):
    """A matcher of `prepared` cepstra, with a lexicon in the model's phones."""

    frame_shift = FRAME_SHIFT
    unknown_unit = GARBAGE
    shortest_pause = 0.15

    def __init__(self, model: AcousticModel, lexicon: Lexicon) -> None:
        self.model = model
        self.lexicon = lexicon
        self._topology = model.hmms.topology
        self.cross_word = self._topology.models.shape[2] > 1
        densities = model.hmms.densities
        if model.network:
            self.penalties = _NETWORK_PENALTIES
            self.calibration = _NETWORK_CALIBRATION
            self._temperature = _NETWORK_TEMPERATURE
            self._priors = np.exp(model.network.log_priors)
        else:
            self.penalties = _GAUSSIAN_PENALTIES
            self.calibration = _GAUSSIAN_CALIBRATION
            self._temperature = _GAUSSIAN_TEMPERATURE
            self._priors = np.full(densities, 1 / densities, np.float32)
        self._phone_of_density = np.full(densities, GARBAGE, np.int64)
        self._phone_of_density[self._topology.densities] = self._topology.phones[:, None]
        self._silent_densities = np.flatnonzero(self._phone_of_density == SILENCE)
        self._garbage_densities = np.flatnonzero(self._phone_of_density == GARBAGE)
        self._spellings: dict[str, list[Spelling]] = {}

    def spell(self, word: str) -> Sequence[Spelling]:
        if word not in self._spellings:
            entries = self.lexicon.entries(word) or [UNKNOWN_ENTRY]
            self._spellings[word] = [tuple(self.lexicon.spelling(entry)) for entry in entries]
        return self._spellings[word]

    def arc_models(self, contexts: I32) -> ArcModels:
        topology = self._topology
        in_phones = np.where(contexts == PAUSE, SILENCE, contexts)
        shape = self.model.hmms.label_shape[:-1]
        models = np.broadcast_to(topology.models, shape)[tuple(in_phones.T)]
        return ArcModels(
            columns=frozen(topology.densities[models], np.int32),
            kinds=frozen(topology.phones[models], np.int32),
            transitions=topology.transitions,
        )

    def frame_costs(self, frames: F32, jobs: int | None) -> Iterator[Frames]:
        starts = range(0, len(frames), _BLOCK)
        blocks = parallel_map(partial(self._scored, frames), starts, jobs, blas=True)
        for start, scored in zip(starts, blocks, strict=True):
            length = min(_BLOCK, len(frames) - start)
            for first in range(0, length, _ROWS_AT_ONCE * STRIDE):
                count = min(_ROWS_AT_ONCE * STRIDE, length - first)
                costs = _interpolated(scored[first // STRIDE :], count)
                yield Frames(costs, costs[:, _ANY_SPEECH].copy(), costs[:, _ANY_SILENCE].copy())

    def heard(self, frames: F32, jobs: int | None) -> Sounds:
        starts = range(0, len(frames), _BLOCK)
        blocks = parallel_map(partial(self._likeliest_phones, frames), starts, jobs, blas=True)
        phones = np.concatenate(list(blocks))
        changes = np.flatnonzero(np.diff(phones, prepend=SILENCE) * (phones > GARBAGE))
        return Sounds(phones[changes], changes * STRIDE)

    def _scored(self, frames: F32, start: int) -> F32:
        """`_costs`, with two more columns for any speech and for silence."""
        costs = self._costs(frames, start)
        best = costs.min(axis=1, keepdims=True)
        likelihoods = np.subtract(best, costs)
        likelihoods /= np.float32(self._temperature)
        np.exp(np.maximum(likelihoods, _LEAST_LOG_LIKELIHOOD, out=likelihoods), out=likelihoods)
        speech = best[:, 0] - self._temperature * np.log(likelihoods @ self._priors)
        np.minimum(costs, speech[:, None] + _CEILING, out=costs)
        silence = costs[:, self._silent_densities].min(axis=1) + _SILENCE_TRANSITION
        # Few models have heard enough of unknown words, so those cost what a detour does.
        costs[:, self._garbage_densities] = speech[:, None] + self.penalties.detours[0].frame
        return np.column_stack([costs, speech, silence])

    def _likeliest_phones(self, frames: F32, start: int) -> I64:
        costs = self._costs(frames, start)[: _BLOCK // STRIDE]
        phones = len(self.lexicon.phones)
        return _phone_loop(costs, self._phone_of_density, phones, _PHONE_CHANGE_COST)

    def _costs(self, frames: F32, start: int) -> F32:
        """Of [row, density], for every third frame from this block's first to the next block's."""
        model = self.model
        end = min(start + _BLOCK + 1, len(frames))
        is_audible = frames[start:end:STRIDE, -1] > 0
        if is_audible.any():
            context = min(start, math.ceil(model.reach / STRIDE) * STRIDE)
            cepstra = frames[start - context : end + model.reach, :-1]
            features = model.features(cepstra - _local_mean(frames, start, end))
            if model.network is None:
                costs = model.mixtures.costs(features[context : context + end - start : STRIDE])
            else:
                costs = model.network.rough_costs(features)[context // STRIDE :][: len(is_audible)]
        else:
            costs = np.empty((len(is_audible), len(self._priors)), np.float32)
        costs[~is_audible] = np.where(self._phone_of_density == SILENCE, 0, _IMPOSSIBLE)
        return costs


def _local_mean(frames: F32, start: int, end: int) -> F32:
    """What is left of the mean near these frames. A short utterance keeps its speaker's."""
    nearby = frames[max(start - _MEAN_REACH, 0) : end + _MEAN_REACH]
    is_long = len(frames) > 2 * _MEAN_REACH
    return mean_of([nearby[nearby[:, -1] > 0, :-1]] if is_long else [])


@kernel
def _interpolated(rows: F32, frames: int) -> F32:
    """A row for each of so many frames, from those for every third."""
    result = np.empty((frames, rows.shape[1]), np.float32)
    for frame in range(frames):
        before = rows[frame // STRIDE]
        after = rows[min(frame // STRIDE + 1, len(rows) - 1)]
        weight = np.float32(frame % STRIDE / STRIDE)
        for column in range(rows.shape[1]):
            result[frame, column] = before[column] + weight * (after[column] - before[column])
    return result


@kernel
def _phone_loop(costs: F32, phone_of_density: I64, phones: int, change_cost: float) -> I64:
    """Each frame's phone on the best path, if a phone is one state with its best density."""
    totals = np.zeros(phones)
    frame_costs = np.empty(phones, np.float32)
    origins = np.empty((len(costs), phones), np.int64)
    best = 0
    for frame in range(len(costs)):
        for phone in range(phones):
            frame_costs[phone] = np.inf
        for density in range(len(phone_of_density)):
            phone = phone_of_density[density]
            frame_costs[phone] = min(frame_costs[phone], costs[frame, density])
        by_changing = totals[best] + change_cost
        for phone in range(phones):
            origins[frame, phone] = phone if totals[phone] <= by_changing else best
            totals[phone] = min(totals[phone], by_changing) + frame_costs[phone]
        for phone in range(phones):
            best = phone if totals[phone] < totals[best] else best
    path = np.empty(len(costs), np.int64)
    for frame in range(len(costs) - 1, -1, -1):
        path[frame] = best
        best = origins[frame, best]
    return path
