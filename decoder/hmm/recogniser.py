"""The recogniser: features, the first pass, speaker adaptation and rescoring, tied together."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...acoustic.adaptation import adapt_to
from ...acoustic.frontend.features import FRAME_SHIFT, RATE, mean_of, mfcc, utterance_mfcc
from ...acoustic.frontend.pauses import speech_segments
from ...acoustic.frontend.speakers import read_features, read_speaker_features
from ...acoustic.model import AcousticModel
from ...acoustic.pronunciation.lexicon import Lexicon
from ...acoustic.pronunciation.phrase_lexicon import lexicon_with_phrases
from ...core.arrays import F32
from ...core.corpus.utterances import Corpus, Utterance, whole_file
from ...core.errors import InputError, Skipped, StrPath, some
from ...core.io.audio import resampled
from ...core.results import Results
from ...core.runtime.cluster import distributed_map
from ...core.runtime.jobs import single_threaded_blas
from ...core.runtime.progress import track
from ...lattices.lattice import Lattice, Scales
from ...lattices.paths import TimedWord
from ...lattices.rescoring.api import rescore
from ...lm.broadcast.phrase_model import PhraseModel
from ...lm.combination.hot_words import HotWords, as_boosts, with_hot_words
from ...lm.combination.stack import Stack, wants_mbr, with_scales
from ...lm.protocol import LanguageModel
from ...lm.storage import as_model, load
from .. import defaults
from ..defaults import searchable
from ..search.first_pass import Beams
from ..search.search import Search
from ..transcript import Transcript, final_words
from .hmm_pass import HmmPass
from .phrase_words import PhraseSplitter
from .streaming import Stream

_FRAMES_AT_ONCE = 2048
_LONGEST_TIMED = (
    12_000  # phone durations need all frame costs at once, which a longer utterance is spared
)
_QUICK_BEAM, _QUICK_ACTIVE = 11.0, 2000  # for the pass that only serves to adapt


class _Speech(NamedTuple):
    id: str
    speaker: object
    cepstra: F32
    """Less the speaker's mean."""
    recording: str | None = None
    transform: F32 | None = None


class Recogniser:
    """Turns speech into lattices and words.

    `lm` guides the search, and `rescore_lm` is then put on its lattices. Without a `model` or an `lm` the bundled
    ones serve, and then `transcribe` also rescores with the bundled stack. A model from speaker-adaptive training
    decodes twice, the second time adapted to each speaker, unless `adapt` is off. A phrase model as `lm` adds its
    phrases to the lexicon, with any `phrase_variants`; lattices and transcripts still have plain words.

    `contexts` are named models for the steps of a dialogue, each with its own vocabulary: see `context`. Without an
    `lm`, the first of them is the recogniser's own. `device` is torch's, for a neural model that rescores.
    """

    shipped_once = True

    def __init__(
        self,
        model: AcousticModel | StrPath | None = None,
        lm: LanguageModel | StrPath | None = None,
        *,
        rescore_lm: LanguageModel | StrPath | None = None,
        contexts: Mapping[str, LanguageModel | StrPath] | None = None,
        hot_words: HotWords | None = None,
        lexicon: Lexicon | StrPath | None = None,
        phrase_variants: Lexicon | StrPath | None = None,
        lm_scale: float | None = None,
        word_penalty: float = 0.0,
        beams: Beams | None = None,
        adapt: bool = True,
        device: str | None = None,
    ) -> None:
        self.model, self._hot_words = defaults.acoustic_model(model), as_boosts(hot_words)
        shared: dict[str, Any] = {
            "lm_scale": lm_scale,
            "word_penalty": word_penalty,
            "beams": beams,
            "adapt": adapt,
        }
        self._contexts = {
            name: Recogniser(self.model, each, lexicon=lexicon, device=device, **shared)
            for name, each in (contexts or {}).items()
        }
        for each in self._contexts.values():
            each._warm_up()
        lm = next(iter((contexts or {}).values()), None) if lm is None else lm
        scales = Scales(self.model.lm_scale if lm_scale is None else lm_scale, word_penalty)
        language = as_model(defaults.bundled("bigram") if lm is None else lm, device)
        if rescore_lm is None and (isinstance(language, Stack) or language.is_costly):
            rescore_lm = language  # the search can use neither its context nor its scales
        self._rescore_lm = (
            None if rescore_lm is None else self._boosted(as_model(rescore_lm, device))
        )
        language = searchable(language)
        if self._hot_words and isinstance(language, PhraseModel):
            raise InputError(
                "hot words need a model of plain words in the first pass, not one of phrases"
            )
        language = self._boosted(language)
        self._given = {"lm_scale": lm_scale, "word_penalty": word_penalty or None}
        self._lexicon = self.model.lexicon_with(lexicon, covering=language.vocabulary)
        self._plain: Callable[[Lattice], Lattice] = lambda lattice: lattice
        if isinstance(language, PhraseModel):
            self._lexicon = lexicon_with_phrases(self._lexicon, language.phrases, phrase_variants)
            self._plain, language = PhraseSplitter(language, self._lexicon), language.units
        elif phrase_variants is not None:
            raise InputError("variants of phrases need a phrase model in the first pass")
        self._first_pass = HmmPass(
            self.model.hmms.topology, self._lexicon, language, scales, beams, self.model.durations
        )
        self._adapts, self._has_bundled_lm = adapt and self.model.adapted is not None, lm is None

    def context(self, name: str) -> "Recogniser":
        """The recogniser for one of the `contexts`. It is ready to run, so each utterance may have another."""
        if name not in self._contexts:
            raise InputError(
                f'no context is called "{name}"; there are: {some(self._contexts) or "none"}'
            )
        return self._contexts[name]

    def _warm_up(self) -> None:
        for first_pass in (
            (self._first_pass, self._quick_pass) if self._adapts else (self._first_pass,)
        ):
            with first_pass.searching() as search:
                search.advance(np.zeros((1, first_pass.densities), np.float32))

    def _boosted(self, model: LanguageModel) -> LanguageModel:
        return with_hot_words(model, self._hot_words) if self._hot_words else model

    def decode(self, corpus: Corpus, jobs: int | None = None) -> Results[Lattice]:
        """A lattice for each utterance, by recording and speaker. One whose audio cannot be used is skipped."""
        skipped: list[Skipped] = []
        sizes = Counter(utterance.recording for utterance in corpus)
        speech = (
            _Speech(
                utterance.id,
                utterance.session,
                cepstra,
                utterance.recording if sizes[utterance.recording] > 1 else "",
            )
            for speaker in read_speaker_features(corpus, skipped, jobs)
            for utterance, cepstra in speaker
        )
        return Results(
            self._rescored(
                self._lattices(speech, jobs, len(corpus)), self._rescore_lm, jobs, corpus.recordings
            ),
            skipped,
        )

    def decode_scores(
        self, scores: Iterable[tuple[str, ArrayLike]], jobs: int | None = None
    ) -> Results[Lattice]:
        """A lattice for each id and matrix of log likelihoods, with a column for each of the model's densities."""
        skipped: list[Skipped] = []

        def decode(item: tuple[str, ArrayLike]) -> Lattice | Skipped:
            try:
                return self._plain(
                    self._first_pass.decode(-np.asarray(item[1], np.float32), item[0], FRAME_SHIFT)
                )
            except InputError as error:
                return Skipped(item[0], str(error))

        lattices = Results.sorting(
            track(distributed_map(decode, scores, jobs), "decoding"), skipped
        )
        return Results(self._rescored(lattices, self._rescore_lm, jobs), skipped)

    def transcribe(
        self, audio: StrPath | ArrayLike, rate: int = RATE, jobs: int | None = None
    ) -> Transcript:
        """The words of a file, or of samples at `rate`, of any length. It is cut at pauses, but not for a grammar."""
        with single_threaded_blas():
            if isinstance(audio, str | os.PathLike):
                id, cepstra = (file := whole_file(audio)).id, utterance_mfcc(file)
            else:
                id, cepstra = "audio", mfcc(resampled(audio, rate, RATE))
        return self._transcript(id, cepstra, jobs)

    def transcribe_all(
        self, corpus: Iterable[Utterance], jobs: int | None = None
    ) -> Results[Transcript]:
        """`transcribe` for each utterance, in order, each as a speaker of its own."""
        skipped: list[Skipped] = []
        recordings = (
            (utterance.id, cepstra) for utterance, cepstra in read_features(corpus, skipped, jobs)
        )
        return Results(self._transcripts(recordings, jobs), skipped)

    def stream(self, rate: int = RATE) -> Stream:
        """For audio at `rate` that comes in chunks."""
        return Stream(
            self.model,
            self._first_pass,
            self._plain,
            rate,
            lambda cepstra: self._transcript("audio", cepstra, None),
        )

    def _transcript(self, id: str, cepstra: F32, jobs: int | None) -> Transcript:
        (transcript,) = self._transcripts([(id, cepstra)], jobs)
        return transcript

    def _transcripts(
        self, recordings: Iterable[tuple[str, F32]], jobs: int | None
    ) -> Iterator[Transcript]:
        waiting: deque[tuple[str, float, list[slice]]] = deque()

        def speech() -> Iterator[_Speech]:
            for number, (id, cepstra) in enumerate(recordings):
                pieces = (speech_segments(cepstra) if len(cepstra) else []) or [slice(0, 0)]
                pieces = (
                    [slice(pieces[0].start, pieces[-1].stop)]
                    if self._first_pass.is_closed
                    else pieces
                )
                waiting.append((id, round(len(cepstra) * FRAME_SHIFT, 3), pieces))
                mean = mean_of(cepstra[piece] for piece in pieces)
                yield from (
                    _Speech(
                        f"{id} {place}".removesuffix(" 0"),
                        number,
                        cepstra[piece] - mean,
                        str(number) * (len(pieces) > 1),
                    )
                    for place, piece in enumerate(pieces)
                )

        words: list[TimedWord] = []
        for lattice in self._rescored(self._lattices(speech(), jobs), self._final_lm, jobs):
            id, duration, pieces = waiting[0]
            words += final_words(
                lattice, wants_mbr(self._final_lm), pieces.pop(0).start * FRAME_SHIFT
            )
            if not pieces:
                waiting.popleft()
                yield Transcript(id, tuple(words), duration)
                words = []

    @property
    def mbr(self) -> bool:
        """Whether the model that rescores the lattices of `decode` asks for the words of least expected errors."""
        return wants_mbr(self._rescore_lm)

    def _rescored(
        self,
        found: Iterator[Lattice],
        model: LanguageModel | None,
        jobs: int | None,
        recordings: Mapping[str, str] | None = None,
    ) -> Iterator[Lattice]:
        return (
            found
            if model is None
            else rescore(found, with_scales(model, **self._given), recordings=recordings, jobs=jobs)
        )

    @cached_property
    def _final_lm(self) -> LanguageModel | None:
        return self._rescore_lm or (
            self._boosted(load(defaults.bundled("stack"))) if self._has_bundled_lm else None
        )

    def _lattices(
        self, speech: Iterable[_Speech], jobs: int | None, count: int | None = None
    ) -> Iterator[Lattice]:
        """A speaker's stretches of speech must be adjacent."""
        if self._adapts:
            speech = self._adapted(speech, jobs)
        return track(distributed_map(self._lattice, speech, jobs, blas=True), "decoding", count)

    def _lattice(self, speech: _Speech) -> Lattice:
        return self._plain(self._search(self._first_pass, speech))

    def _search(self, first_pass: HmmPass, speech: _Speech) -> Lattice:
        kept, is_final = list[F32](), first_pass is self._first_pass

        def run(search: Search) -> None:
            kept.clear()
            for start in range(0, len(speech.cepstra), _FRAMES_AT_ONCE):
                costs = self.model.frame_costs(
                    speech.cepstra, speech.transform, start, start + _FRAMES_AT_ONCE
                )
                search.advance(costs)
                kept.extend([costs] * (is_final and len(speech.cepstra) <= _LONGEST_TIMED))

        with first_pass.searched(run, speech.id if is_final else None) as search:
            whole = np.concatenate(kept) if len(kept) > 1 else kept[0] if kept else None
            return replace(
                first_pass.lattice(search, speech.id, FRAME_SHIFT, costs=whole),
                recording=speech.recording,
            )

    @cached_property
    def _quick_pass(self) -> HmmPass:
        beams = self._first_pass.beams
        quick = replace(
            beams, beam=min(beams.beam, _QUICK_BEAM), lattice_beam=0.0, max_active=_QUICK_ACTIVE
        )
        return self._first_pass.with_beams(quick)

    def _adapted(self, speech: Iterable[_Speech], jobs: int | None) -> Iterator[_Speech]:
        def guess(each: _Speech) -> tuple[_Speech, list[str]]:
            lattice = self._search(self._quick_pass, each)
            return each, [
                lattice.vocabulary[id] for id in lattice.words[lattice.best_path().arcs] if id
            ]

        def adapt(guesses: list[tuple[_Speech, list[str]]]) -> list[_Speech]:
            said = ((each.cepstra, words) for each, words in guesses if words)
            transform = adapt_to(self.model, self._lexicon, said)
            return [each._replace(transform=transform) for each, _ in guesses]

        guesses = distributed_map(guess, speech, jobs, blas=True)
        speakers = (list(group) for _, group in groupby(guesses, key=lambda pair: pair[0].speaker))
        for speaker in distributed_map(adapt, speakers, jobs, blas=True):
            yield from speaker
