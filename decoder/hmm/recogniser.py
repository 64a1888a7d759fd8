"""The recogniser for HMMs: the HMM front end and a plan for its language models, tied together.

Making one builds a prefix tree of the LM's words, so it is worth keeping for many utterances.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ...acoustic.frontend.features import RATE
from ...acoustic.frontend.speakers import read_speaker_features
from ...acoustic.model import AcousticModel
from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, Skipped, StrPath, some
from ...core.results import Results
from ...core.runtime.cluster import distributed_map
from ...core.runtime.progress import track
from ...lattices.lattice import Lattice
from ...lm.broadcast.phrase_model import PhraseModel
from ...lm.combination.hot_words import HotWords, as_boosts
from ...lm.protocol import LanguageModel
from ...lm.storage import as_model, load
from .. import defaults
from ..front_end import Piece
from ..plan import Plan, SearchTraits, plan_decoding
from ..search.first_pass import Beams
from ..transcriber import Transcriber, warning_of_empty_lattices
from .front_end import HmmDecoder, MfccEncoder
from .streaming import Stream


class Recogniser(Transcriber):
    """Turns speech into lattices and words, with an acoustic model of HMMs.

    Threads may share it, and it can be pickled.

    Args:
        model: An acoustic model or its folder. By default, the bundled one.
        lm: The model or grammar that guides the search, or its file. Its words are the vocabulary.
            By default it is the bundled bigram, and `transcribe` then also rescores with the
            bundled stack. A phrase model adds its phrases to the lexicon, though lattices and
            transcripts still have plain words.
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
        device: Where torch runs a neural model that rescores.

    Example:
        >>> from relattice import decoder
        >>> recogniser = decoder.Recogniser()
        >>> first = recogniser.transcribe("talk.wav").words[0]
        >>> first.word.isupper() and 0 <= first.start < 1
        True
    """

    shipped_once = True

    _frame_decoder: HmmDecoder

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
        word_penalty: float | None = None,
        beams: Beams | None = None,
        adapt: bool = True,
        device: str | None = None,
    ) -> None:
        self.model = defaults.acoustic_model(model)
        boosts = as_boosts(hot_words)
        lexicon = self.model.lexicon_with(lexicon)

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
                device=device,
            )
            self._contexts[name]._frame_decoder.warm_up()
        if lm is None and contexts:
            lm = next(iter(contexts.values()))

        self._transcribes_with_bundled_stack = lm is None and rescore_lm is None
        lm = defaults.bundled("bigram") if lm is None else lm
        defaults.check_suits_lexicon(lm, lexicon)
        first_lm = as_model(lm, device)
        if boosts and isinstance(first_lm.guide, PhraseModel):
            raise InputError(
                "hot words need a model of plain words in the first pass, not one of phrases"
            )
        traits = SearchTraits(lm_scale=self.model.lm_scale, gives_true_lm_costs=True)
        self._plan_for = partial(
            plan_decoding, traits, hot_words=boosts, lm_scale=lm_scale, word_penalty=word_penalty
        )
        self._plan = self._plan_for(first_lm, rescore_lm=defaults.optional_lm(rescore_lm, device))
        assert self._plan.search_lm is not None
        self._encoder = MfccEncoder()
        self._frame_decoder = HmmDecoder(
            self.model,
            self._plan.search_lm,
            self._plan.scales,
            lexicon=lexicon,
            phrase_variants=phrase_variants,
            beams=beams,
            adapt=adapt,
        )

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

    def decode(self, corpus: Corpus, jobs: int | None = None) -> Results[Lattice]:
        """Make a lattice of each utterance, with the mean and the transform of its speaker.

        Args:
            corpus: The utterances, as from `core.read_corpus`.
            jobs: How many cores to use; by default, all.

        Returns:
            The lattices, by recording and speaker, each made when it is asked for. An utterance
            whose audio cannot be used is left out, and listed in `skipped`.
        """
        skipped: list[Skipped] = []
        sizes = Counter(utterance.recording for utterance in corpus)

        def pieces() -> Iterator[Piece]:
            for speaker in read_speaker_features(corpus, skipped, jobs):
                for utterance, cepstra in speaker:
                    recording = utterance.recording if sizes[utterance.recording] > 1 else ""
                    yield Piece(
                        utterance.id, cepstra, utterance.session, recording, utterance.start
                    )

        lattices = self._frame_decoder.lattices(pieces(), jobs, len(corpus))
        rescored = self._plan.rescore(lattices, jobs, corpus.recordings)
        return Results(warning_of_empty_lattices(rescored), skipped)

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
        decoder = self._frame_decoder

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
    def _transcription_plan(self) -> Plan:
        """The bundled stack takes time to load, which `decode` is spared."""
        if not self._transcribes_with_bundled_stack:
            return self._plan
        with_stack = self._plan_for(None, rescore_lm=load(defaults.bundled("stack")))
        return replace(self._plan, final_lm=with_stack.final_lm)
