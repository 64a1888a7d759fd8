"""The recogniser for HMMs: the HMM front end and a plan for its language models, tied together.

Making one builds a prefix tree of the LM's words, so it is worth keeping for many utterances.
"""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...acoustic.frontend.features import RATE
from ...acoustic.frontend.speakers import read_speaker_features
from ...acoustic.model import AcousticModel
from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, Skipped, StrPath, some, warn
from ...core.results import Results
from ...core.runtime.cluster import distributed_map
from ...core.runtime.progress import track
from ...lattices.lattice import Lattice
from ...lm.broadcast.phrase_model import PhraseModel
from ...lm.combination.domain import own_first_pass
from ...lm.combination.hot_words import HotWords, as_boosts
from ...lm.protocol import LanguageModel
from .. import defaults
from ..domain import general
from ..domain.mixing import lm_for_lexicon
from ..domain.word_pieces import pieces_among, refuse_pieces
from ..front_end import Piece
from ..plan import Plan, SearchTraits, plan_decoding
from ..search.first_pass import Beams
from ..search.rejection import allows_other_speech
from ..transcriber import Transcriber, warning_of_empty_lattices
from .front_end import AdaptedPiece, FeatureEncoder, HmmDecoder
from .streaming import Stream

_LEAST_SHARE_OF_THE_SCALE = 0.1
"""A language model with less of the acoustic model's LM scale was not meant for HMMs."""


class _GeneralEnglish:
    """It takes time to load, which `decode` is spared, and copies of a recogniser share."""

    def __init__(self, bigram: LanguageModel) -> None:
        self._bigram = bigram

    @cached_property
    def model(self) -> LanguageModel:
        return general.general_lm(self._bigram)


class Recogniser(Transcriber):
    """Turns speech into lattices and words, with an acoustic model of HMMs.

    Threads may share it, and it can be pickled.

    Args:
        model: An acoustic model or its folder. By default, the bundled one.
        lm: The model or grammar that guides the search, or its file. Its words are the vocabulary.
            By default it is the bundled bigram, and `transcribe` then also rescores with larger
            bundled models. A phrase model adds its phrases to the lexicon, though lattices and
            transcripts still have plain words.
        text: In place of `lm`, a file or several of prose like that which is spoken, as people
            write it. Its words join the vocabulary, and its model is mixed with the bundled ones.
            That is built on first use, and cached.
        language: The language in which the text's numbers are read, such as "de". In any but
            English, the text is not mixed with the bundled models.
        rescore_lm: A model that rescores the search's lattices.
        contexts: Named models for the steps of a dialogue, each with its own vocabulary: see
            `context`. Without an `lm`, the first of them is the recogniser's own.
        hot_words: Words and phrases to favour: a list, a mapping to their boosts, or a file.
        lexicon: Pronunciations in place of the acoustic model's own, with the same phones.
        phrase_variants: More ways to say the phrases of a phrase model.
        lm_scale: The weight of LM costs. By default, what was tuned for the model that rescores,
            or else what suits the acoustic model.
        word_penalty: The cost of a word. By default, what was tuned likewise, or else 0.
        beams: How much the search keeps.
        adapt: Whether a model from speaker-adaptive training decodes twice, the second time
            adapted to each speaker.
        reject: Whether speech outside a grammar comes out as no words. It holds for `contexts` too.
        device: Where torch runs a neural model that rescores.

    Example:
        >>> from relattice import decoder
        >>> recogniser = decoder.Recogniser()
        >>> first = recogniser.transcribe("talk.wav").words[0]
        >>> first.word.isupper() and 0 <= first.start < 1
        True
    """

    shipped_once = True

    _encoder: FeatureEncoder
    _frame_decoder: HmmDecoder

    def __init__(
        self,
        model: AcousticModel | StrPath | None = None,
        lm: LanguageModel | StrPath | None = None,
        *,
        text: StrPath | Sequence[StrPath] | None = None,
        language: str | None = None,
        rescore_lm: LanguageModel | StrPath | None = None,
        contexts: Mapping[str, LanguageModel | StrPath] | None = None,
        hot_words: HotWords | None = None,
        lexicon: Lexicon | StrPath | None = None,
        phrase_variants: Lexicon | StrPath | None = None,
        lm_scale: float | None = None,
        word_penalty: float | None = None,
        beams: Beams | None = None,
        adapt: bool = True,
        reject: bool = False,
        device: str | None = None,
    ) -> None:
        self.model = defaults.acoustic_model(model)
        boosts = as_boosts(hot_words)
        lexicon = self.model.lexicon_with(lexicon)
        if text and lm is not None:
            raise InputError("give either --text or --lm; `lm mix` mixes models of your own")
        if not text and language is not None:
            warn("with HMMs, --language has no effect without --text")
        self._text_lm = lm_for_lexicon(text, lexicon, language) if text else None
        lm = self._text_lm or lm

        self._contexts: dict[str, Recogniser] = {}
        for name, context_lm in (contexts or {}).items():
            self._contexts[name] = Recogniser(
                self.model,
                context_lm,
                lexicon=lexicon,
                lm_scale=lm_scale,
                word_penalty=word_penalty,
                beams=beams,
                adapt=adapt,
                reject=reject,
                device=device,
            )
            self._contexts[name]._frame_decoder.warm_up()
        if lm is None and contexts:
            lm = next(iter(contexts.values()))

        has_no_lms = lm is None and rescore_lm is None
        lm = defaults.bundled("bigram") if lm is None else lm
        defaults.check_suits_lexicon(lm, lexicon)
        self._lm = defaults.language_model(lm, device)
        self._general = _GeneralEnglish(self._lm) if has_no_lms else None
        self._rescore_lm = defaults.optional_lm(rescore_lm, device)
        if bigram := own_first_pass(self._lm):
            self._rescore_lm = self._rescore_lm or self._lm
            self._lm = bigram
        if not pieces_among(lexicon.vocabulary):
            refuse_pieces(self._lm)
            refuse_pieces(self._rescore_lm)
        if self.model.chain and self.model.network and _rejects(self._lm, reject):
            # A network that was trained frame by frame tells other speech apart more surely.
            self.model = replace(self.model, chain=None)
        traits = SearchTraits(
            lm_scale=self.model.lm_scale,
            gives_true_lm_costs=True,
            min_tuned_scale=_LEAST_SHARE_OF_THE_SCALE * self.model.lm_scale,
        )
        self._plan_for = partial(
            plan_decoding, traits, lm_scale=lm_scale, word_penalty=word_penalty
        )
        self._decoder_for = partial(
            HmmDecoder,
            phrase_variants=phrase_variants,
            beams=beams,
            adapt=adapt,
            reject=reject,
        )
        self._encoder = FeatureEncoder(self.model)
        self._build_search(boosts, lexicon)

    def _build_search(self, boosts: Mapping[str, float], lexicon: Lexicon) -> None:
        if boosts and isinstance(self._lm.guide, PhraseModel):
            raise InputError(
                "hot words need a model of plain words in the first pass, not one of phrases"
            )
        self._hot_words = boosts
        self._plan = self._plan_for(self._lm, rescore_lm=self._rescore_lm, hot_words=boosts)
        assert self._plan.search_lm is not None
        self._frame_decoder = self._decoder_for(
            self.model, self._plan.search_lm, self._plan.scales, lexicon=lexicon
        )

    def with_hot_words(self, hot_words: HotWords | None) -> Self:
        """The same recogniser with other `hot_words`, or none. Only its search is built again."""
        boosts = as_boosts(hot_words)
        if boosts == self._hot_words:
            return self
        changed = copy.copy(self)
        vars(changed).pop("_transcription_plan", None)
        vars(changed).pop("_score_decoder", None)
        changed._build_search(boosts, self._frame_decoder.lexicon)
        return changed

    @property
    def mbr(self) -> bool:
        """Whether the model that rescores in `decode` asks for the words of minimum Bayes risk."""
        return self._plan.mbr

    def context(self, name: str) -> "Recogniser":
        """The recogniser for the one of the `contexts` that has this `name`.

        It is ready to run, so each utterance of a dialogue may have another at no cost.
        """
        if name not in self._contexts:
            known = some(self._contexts) or "none"
            raise InputError(f'no context is called "{name}"; there are: {known}')
        return self._contexts[name]

    def _decode(self, corpus: Corpus, jobs: int | None) -> Results[Lattice]:
        """A speaker's mean and transform come from all of that speaker's utterances."""
        skipped: list[Skipped] = []
        sizes = Counter(utterance.recording for utterance in corpus)
        recordings = corpus.recordings
        lists = {utterance.id: utterance.hot_words for utterance in corpus}

        def pieces() -> Iterator[Piece]:
            for speaker in read_speaker_features(corpus, skipped, jobs, self._encoder.kind):
                for utterance, features in speaker:
                    recording = utterance.recording if sizes[utterance.recording] > 1 else ""
                    yield Piece(
                        utterance.id, features, utterance.session, recording, utterance.start
                    )

        def decode_run(
            recogniser: Self, run: Iterable[AdaptedPiece], jobs: int | None
        ) -> Iterator[Lattice]:
            lattices = recogniser._frame_decoder.search_all(run, jobs)
            return recogniser._plan.rescore(lattices, jobs, recordings)

        adapted = self._frame_decoder.adapt_all(pieces(), jobs)
        lattices = self._runs(jobs).map(decode_run, adapted, lambda each: lists[each.piece.id])
        return Results(warning_of_empty_lattices(track(lattices, "decoding", len(corpus))), skipped)

    def _decode_with_own_lists(self, corpus: Corpus, jobs: int | None) -> Results[Lattice]:
        """Only the last pass goes by lists, so that a speaker is still adapted to as a whole."""
        return self._decode(corpus, jobs)

    def decode_scores(
        self, scores: Iterable[tuple[str, ArrayLike]], jobs: int | None = None
    ) -> Results[Lattice]:
        """Make lattices of frame scores from elsewhere, such as your own network's.

        Args:
            scores: Ids, each with a matrix of log likelihoods that has a row for each frame and a
                column for each of the model's densities.
            jobs: How many cores to use; by default, all.

        Returns:
            The lattices, in order. A matrix that does not fit is listed in `skipped`.
        """
        decoder = self._score_decoder

        def attempt(item: tuple[str, ArrayLike]) -> Lattice | Skipped:
            id, log_likelihoods = item
            try:
                return decoder.decode_costs(id, -np.asarray(log_likelihoods, np.float32))
            except InputError as error:
                return Skipped(id, str(error))

        lattices = Results.sorting(track(distributed_map(attempt, scores, jobs), "decoding"), [])
        return Results(self._plan.rescore(lattices, jobs), lattices.skipped)

    def stream(self, rate: int = RATE) -> Stream:
        """Open a `Stream` for audio that comes in chunks, at this sample `rate`."""
        decoder = self._frame_decoder
        return Stream(
            self.model, decoder.first_pass, decoder.with_plain_words, rate, self._transcribe_frames
        )

    @cached_property
    def _score_decoder(self) -> HmmDecoder:
        """Scores from elsewhere are for the model's own HMMs, and never for those of its chain."""
        if self.model.chain is None:
            return self._frame_decoder
        assert self._plan.search_lm is not None
        return self._decoder_for(
            replace(self.model, chain=None),
            self._plan.search_lm,
            self._plan.scales,
            lexicon=self._frame_decoder.word_lexicon,
        )

    @cached_property
    def _transcription_plan(self) -> Plan:
        if self._general is None:
            return self._plan
        rescoring = self._plan_for(None, rescore_lm=self._general.model, hot_words=self._hot_words)
        return replace(self._plan, final_lm=rescoring.final_lm)


def _rejects(lm: LanguageModel, reject: bool) -> bool:
    """Whether this is a grammar, outside which speech is to be rejected."""
    is_asked_for = reject or allows_other_speech(lm)
    return is_asked_for and defaults.searchable(lm).bigram_table().is_closed
