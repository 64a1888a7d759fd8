"""The front end of HMMs: cepstra, speaker adaptation and the first pass.

A model from speaker-adaptive training searches twice. A quick pass guesses the words, from which
each speaker gets an fMLLR transform, and the full pass then searches the transformed features. A
chain model takes filterbanks, and searches once, in steps of three frames.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...acoustic.adaptation import adapt_to
from ...acoustic.frontend.features import (
    FRAME_SHIFT,
    RATE,
    features_of,
    mean_of,
    utterance_features,
)
from ...acoustic.frontend.pauses import speech_segments
from ...acoustic.model import AcousticModel
from ...acoustic.pronunciation.lexicon import Lexicon
from ...acoustic.pronunciation.phrase_lexicon import lexicon_with_phrases
from ...core.arrays import F32
from ...core.corpus.utterances import Utterance
from ...core.errors import InputError, StrPath
from ...core.runtime.cluster import distributed_map
from ...core.runtime.jobs import single_threaded_blas
from ...core.runtime.progress import track
from ...core.vocabulary import EPSILON
from ...lattices.lattice import Lattice, Scales
from ...lm.broadcast.phrase_model import PhraseModel
from ...lm.protocol import LanguageModel
from ..front_end import Encoder, FrameDecoder, Piece, Segment
from ..search.first_pass import Beams
from ..search.rejection import Verifier, wants_rejection
from ..search.search import Search
from .frame_scorer import frame_scorer
from .hmm_pass import HmmPass
from .phrase_words import PhraseSplitter

_ROWS_AT_ONCE = 2048
_MAX_FRAMES_WITH_DURATIONS = 12_000
"""Phone durations need all frame costs at once, which a longer utterance is spared."""
_ROUNDING = 1e-3
"""The features of equal samples differ by less."""
_QUICK_BEAM = 11.0
_QUICK_MAX_ACTIVE = 2000


class FeatureEncoder(Encoder):
    """Turns samples into the features that a model decodes."""

    rate = RATE

    def __init__(self, model: AcousticModel) -> None:
        self.kind = frame_scorer(model).features

    def encode(self, blocks: Iterable[F32], jobs: int | None) -> F32:
        with single_threaded_blas():
            return features_of(blocks, self.kind, jobs)

    def encode_utterance(self, utterance: Utterance, jobs: int | None) -> F32:
        with single_threaded_blas():
            return utterance_features(utterance, self.kind, jobs)


class AdaptedPiece(NamedTuple):
    """A piece that is ready for the full pass."""

    piece: Piece
    transform: F32 | None
    """Its speaker's fMLLR transform, if the model adapts."""


class _Guess(NamedTuple):
    piece: Piece
    words: list[str]
    """What the quick pass found."""


class HmmDecoder(FrameDecoder):
    """Turns features, less their speaker's mean, into lattices of plain words."""

    frame_shift = FRAME_SHIFT
    shipped_once = True

    def __init__(
        self,
        model: AcousticModel,
        lm: LanguageModel,
        scales: Scales,
        *,
        lexicon: Lexicon,
        phrase_variants: Lexicon | StrPath | None,
        beams: Beams | None,
        adapt: bool,
        reject: bool = False,
    ) -> None:
        self.model = model
        self._scorer = scorer = frame_scorer(model)
        self._adapts = adapt and scorer.can_adapt
        self.word_lexicon = model.lexicon_with(lexicon, covering=lm.vocabulary)
        self.lexicon = self.word_lexicon
        """With any phrases too."""
        self._phrase_splitter: PhraseSplitter | None = None
        if isinstance(lm, PhraseModel):
            self.lexicon = lexicon_with_phrases(self.lexicon, lm.phrases, phrase_variants)
            self._phrase_splitter = PhraseSplitter(lm, self.lexicon)
            lm = lm.units
        elif phrase_variants is not None:
            raise InputError("variants of phrases need a phrase model in the first pass")
        beams = beams or Beams()
        beams = replace(beams, beam=beams.beam * scorer.beam_share)
        self.first_pass = HmmPass(
            scorer.topology, self.lexicon, lm, scales, beams, scorer.durations, scorer.subsampling
        )
        rejects = wants_rejection(lm, self.first_pass.is_closed, reject)
        if self.first_pass.is_closed:
            verifier = Verifier.for_chain if model.chain else Verifier.for_hmms
            self.verifier = verifier(scorer.topology, model.lm_scale, rejects)

    def split(self, frames: F32) -> list[Segment]:
        """The stretches of speech, with their mean. A grammar gets them as one sentence."""
        spans = speech_segments(frames, self._scorer.features) if len(frames) else []
        if not spans:
            spans = [slice(0, 0)]
        if self.first_pass.is_closed:
            spans = [slice(spans[0].start, spans[-1].stop)]
        mean = mean_of((frames[span] for span in spans), self._scorer.features)
        return [Segment(span.start, frames[span], mean) for span in spans]

    def lattices(self, pieces: Iterable[Piece], jobs: int | None) -> Iterator[Lattice]:
        return track(self.search_all(self.adapt_all(pieces, jobs), jobs), "decoding")

    def adapt_all(self, pieces: Iterable[Piece], jobs: int | None) -> Iterator[AdaptedPiece]:
        """The first half of `lattices`, which needs all the pieces of a speaker."""
        if self._adapts:
            return self._adapted(pieces, jobs)
        return (AdaptedPiece(piece, None) for piece in pieces)

    def search_all(self, pieces: Iterable[AdaptedPiece], jobs: int | None) -> Iterator[Lattice]:
        """The second half, in which each piece stands alone."""
        return distributed_map(self._lattice, pieces, jobs, blas=True)

    def decode_costs(self, id: str, costs: F32) -> Lattice:
        """The lattice for the negative log likelihoods of [frame, density]."""
        lattice = self.with_plain_words(self.first_pass.decode(costs, id, FRAME_SHIFT))
        if self.verifier:
            return self.verifier.judged(lattice, self.verifier.baselines(costs))
        return lattice

    def with_plain_words(self, lattice: Lattice) -> Lattice:
        """A lattice of the first pass with any phrases cut into their words."""
        return lattice if self._phrase_splitter is None else self._phrase_splitter(lattice)

    def warm_up(self) -> None:
        """Load the kernels and allocate the searches, so that the first utterance need not wait."""
        passes = [self.first_pass, self._quick_pass] if self._adapts else [self.first_pass]
        for first_pass in passes:
            with first_pass.searching() as search:
                search.advance(np.zeros((1, first_pass.densities), np.float32))

    def _lattice(self, adapted: AdaptedPiece) -> Lattice:
        piece, transform = adapted
        if _is_digital_silence(piece.frames):
            piece = piece._replace(frames=piece.frames[:0])
        has_durations = self._scorer.durations is not None
        keeps_costs = has_durations and len(piece.frames) <= _MAX_FRAMES_WITH_DURATIONS
        kept_costs: list[F32] = []
        baselines: list[F32] = []

        def run(search: Search) -> None:
            kept_costs.clear()  # a grammar's search may run twice
            baselines.clear()
            for costs in self._frame_costs(piece.frames, transform):
                search.advance(costs)
                if keeps_costs:
                    kept_costs.append(costs)
                if self.verifier:
                    baselines.append(self._for_each_frame(self.verifier.baselines(costs)))

        with self.first_pass.searched(run, piece.id) as search:
            costs = _joined(kept_costs)
            lattice = self.first_pass.lattice(search, piece.id, FRAME_SHIFT, costs=costs)
        placed = replace(lattice, recording=piece.recording, start_time=piece.start_time)
        plain = self.with_plain_words(placed)
        return self.verifier.judged(plain, *baselines) if self.verifier else plain

    def _frame_costs(self, features: F32, transform: F32 | None) -> Iterator[F32]:
        subsampling = self._scorer.subsampling
        at_once = _ROWS_AT_ONCE * subsampling
        for start in range(0, len(features) - subsampling + 1, at_once):
            yield self._scorer.costs(features, transform, start, start + at_once)

    def _for_each_frame(self, costs: F32) -> F32:
        """Each row of the search, shared among the frames that it stands for."""
        subsampling = self._scorer.subsampling
        return np.repeat(costs / np.float32(subsampling), subsampling, axis=0)

    @cached_property
    def _quick_pass(self) -> HmmPass:
        """The narrow search that only serves to adapt."""
        beams = self.first_pass.beams
        beam = min(beams.beam, _QUICK_BEAM)
        narrow = replace(beams, beam=beam, lattice_beam=0.0, max_active=_QUICK_MAX_ACTIVE)
        return self.first_pass.with_beams(narrow)

    def _adapted(self, pieces: Iterable[Piece], jobs: int | None) -> Iterator[AdaptedPiece]:
        guesses = distributed_map(self._guess, pieces, jobs, blas=True)
        by_speaker = groupby(guesses, key=lambda guess: guess.piece.speaker)
        speakers = (list(group) for _, group in by_speaker)
        for speaker in distributed_map(self._adapt_to_speaker, speakers, jobs, blas=True):
            yield from speaker

    def _guess(self, piece: Piece) -> _Guess:
        with self._quick_pass.searching() as search:
            for costs in self._frame_costs(piece.frames, None):
                search.advance(costs)
            lattice = self._quick_pass.lattice(search, piece.id, FRAME_SHIFT)
        word_ids = lattice.words[lattice.best_path().arcs]
        return _Guess(piece, [lattice.vocabulary[id] for id in word_ids if id != EPSILON])

    def _adapt_to_speaker(self, guesses: list[_Guess]) -> list[AdaptedPiece]:
        speech = ((guess.piece.frames, guess.words) for guess in guesses if guess.words)
        transform = adapt_to(self.model, self.lexicon, speech)
        return [AdaptedPiece(guess.piece, transform) for guess in guesses]


def _is_digital_silence(features: F32) -> bool:
    """Whether all frames are alike. Less their mean they look like speech, and would get words."""
    return len(features) > 1 and float(np.ptp(features, axis=0).max()) < _ROUNDING


def _joined(blocks: list[F32]) -> F32 | None:
    """The blocks as one matrix, without a copy if there is only one."""
    if not blocks:
        return None
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
