"""Decoding the outputs of a CTC network, for which no neural library is needed.

Building a decoder spells the language model's words in the network's tokens, which takes about a
second for 40,000 words in letters. Decoding then runs thousands of times faster than real time.
"""

import copy
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...acoustic.matching.fit import warning_of_poor_fits
from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.arrays import F32
from ...core.errors import InputError, Skipped, StrPath, warn
from ...core.results import Results
from ...core.runtime.progress import track
from ...core.vocabulary import MARKERS
from ...core.word_forms import split_words
from ...lattices.algorithms.nbest import nbest
from ...lattices.batch import Batch
from ...lattices.lattice import Lattice, Path, TimedWord
from ...lm.combination.domain import DomainModel
from ...lm.combination.hot_words import HotWords, as_boosts
from ...lm.grammar.grammars import word_loop
from ...lm.protocol import LanguageModel
from ...lm.vocabulary_map import UNK_PENALTY, recasing
from ..defaults import bundled, optional_lm, suited_to_lexicon, suited_to_tokens
from ..domain.cache import TextFiles
from ..long_audio import transcribe_frames
from ..plan import Plan, SearchTraits, plan_decoding
from ..search.first_pass import Beams
from ..search.rejection import Verifier, wants_rejection
from ..search.settling import settled
from ..transcript import Transcript, final_words
from .alignment import ForcedAligner, ForcedTranscript
from .frame_decoder import CtcFrameDecoder, Matrix
from .frames import GAP, margin, token_costs
from .hot_words.favouring import favouring
from .text_lm import text_lm
from .token_search import TokenSearch, split_hot_words
from .tokens.reading import OneLanguage, TokenSource
from .tokens.spelling import LetterSpeller, LexiconSpeller, Spelling, output_case
from .tokens.token_lms import has_only_letters, token_words
from .tokens.token_set import Tokens
from .word_search import WordSearch

LM_SCALE = 0.5
CTC_BEAMS = Beams(beam=24.0, lattice_beam=14.0, max_active=300, density=10.0)
_MAX_TUNED_SCALE = 3.0


class DefaultLm(os.PathLike[str]):
    """The bundled stack, where a command names no model. A network of word pieces does without it.

    Such a network has learned more of the language than the stack's books can teach it.
    """

    def __fspath__(self) -> str:
        return os.fspath(bundled("stack"))


@dataclass(frozen=True, eq=False)
class Decoding:
    """What was said in one matrix of scores, as `CtcDecoder.decode` gives it."""

    lattice: Lattice
    """All hypotheses that stayed within the beam, for rescoring or any lattice algorithm."""
    _mbr: bool = False

    @property
    def text(self) -> str:
        """The words, with a space between them."""
        if self._mbr:
            return " ".join(word.word for word in self.words)
        return " ".join(self.lattice.best_path().words)

    @cached_property
    def words(self) -> tuple[TimedWord, ...]:
        """Each word with its `start` and `duration` in seconds, and its `confidence`."""
        return final_words(self.lattice, self._mbr)

    def nbest(self, n: int) -> list[Path]:
        """The `n` best distinct word sequences, best first, each with its costs and times."""
        return nbest(self.lattice, n)


class CtcDecoder:
    """Turns a CTC network's scores into words and lattices. Build it once; threads may share it.

    Scores are a matrix of [frame, token]: log-probabilities, raw logits or probabilities.

    Args:
        tokens: The network's tokens in the order of its columns, a mapping from tokens to columns,
            a file of them, or the model's folder.
        lm: A language model over words or over the tokens, a grammar, or the file of one. With
            None, the network alone decides.
        text: In place of `lm`, a file or several of prose like that which is spoken, as people
            write it. A model of it is built on first use, and cached, with weights that suit it.
        blank: The blank's column. By default the model's files or the token's name tell, and else
            it is a last column that the tokens do not list.
        language: Which language of a multilingual vocabulary the scores are in, such as "tur" for
            MMS. It is also that in which the numbers of `text` are read.
        lexicon: Pronunciations or their file, if the tokens are phones. Only its words come out.
        rescore_lm: A model to rescore the lattices with, in place of `lm`.
        hot_words: Words and phrases to favour: a list, a mapping to boosts, or a file.
        lm_scale: The language model's weight. By default the model's tuned one, or 0.5.
        word_penalty: The cost of each word. By default the model's tuned one, or 0.
        unk_penalty: What a word that the model lacks costs beyond its `<unk>`.
        closed_vocabulary: Whether to write only the model's words.
        reject: Whether speech outside a grammar comes out as no words.
        frame_shift: Seconds from one frame to the next.
        beams: How much the search keeps.
        device: Where torch runs a neural language model.

    Example:
        >>> import numpy as np
        >>> from relattice import decoder
        >>> ctc = decoder.CtcDecoder(["<blank>", "|", "a", "c", "t"])
        >>> probabilities = np.eye(5)[[2, 1, 3, 3, 2, 0, 4]]
        >>> ctc.decode(probabilities).text
        'a cat'
    """

    shipped_once = True

    def __init__(
        self,
        tokens: TokenSource,
        lm: LanguageModel | StrPath | None = None,
        *,
        text: TextFiles | None = None,
        blank: int | None = None,
        language: str | None = None,
        lexicon: Lexicon | StrPath | None = None,
        rescore_lm: LanguageModel | StrPath | None = None,
        hot_words: HotWords | None = None,
        lm_scale: float | None = None,
        word_penalty: float | None = None,
        unk_penalty: float = UNK_PENALTY,
        closed_vocabulary: bool = False,
        reject: bool = False,
        frame_shift: float = 0.02,
        beams: Beams | None = None,
        device: str | None = None,
    ) -> None:
        try:
            self._tokens = Tokens(tokens, blank, language)
        except OneLanguage:
            if not text:
                raise
            self._tokens = Tokens(tokens, blank)
        if not (0 < frame_shift < math.inf and math.isfinite(unk_penalty)):
            raise InputError(
                "the frame shift must be a positive number of seconds, and the penalty finite"
            )
        self.frame_shift = frame_shift
        self._is_closed = closed_vocabulary
        self._phones = None if lexicon is None else LexiconSpeller(self._tokens, lexicon)
        if text and lm is not None:
            raise InputError("give either --text or --lm; `lm mix` mixes models of your own")
        self._text_lm = text_lm(text, self._tokens, self._phones, language) if text else None
        if self._text_lm is not None:
            lm = self._text_lm
        elif isinstance(lm, DefaultLm) and self._phones is None and self._tokens.mark is not None:
            lm = None
        elif self._phones is None:
            lm = suited_to_tokens(lm, self._tokens.texts)
        else:
            lm = suited_to_lexicon(lm, self._phones.vocabulary)
        given_lm = optional_lm(lm, device)
        first_lm = given_lm
        if first_lm is None and self._phones is not None:
            first_lm = word_loop(self._phones.vocabulary)

        traits = SearchTraits(
            lm_scale=LM_SCALE,
            gives_true_lm_costs=False,
            searches_at_tuned_scale=True,
            max_tuned_scale=_MAX_TUNED_SCALE,
            is_token_lm=self._is_token_lm,
            is_quiet=True,
        )
        self._plan_for = partial(
            plan_decoding,
            traits,
            first_lm,
            rescore_lm=optional_lm(rescore_lm, device),
            lm_scale=lm_scale,
            word_penalty=word_penalty,
            unk_penalty=unk_penalty,
        )
        self._beams = beams or CTC_BEAMS
        self._plan = self._plain_plan = self._plan_for()
        search = self._new_search(self._plan, {})
        has_words_in_tokens = first_lm is not None and self._phones is None
        has_grammar = given_lm is not None and search.first_pass.is_closed
        rejects = wants_rejection(given_lm, has_grammar, reject)
        self._frame_decoder = self._plain_frame_decoder = CtcFrameDecoder(
            tokens=self._tokens,
            search=search,
            frame_shift=frame_shift,
            recase=output_case(self._tokens, _words_of(first_lm)) if has_words_in_tokens else None,
            has_phones=self._phones is not None,
            verifier=Verifier.for_ctc(self._tokens.blank, rejects) if has_grammar else None,
            weighs_by_clarity=isinstance(given_lm, DomainModel),
        )
        self._favour(as_boosts(hot_words))

    def with_hot_words(self, hot_words: HotWords | None) -> Self:
        """The same decoder with other `hot_words`, or none. It shares this one's search."""
        changed = copy.copy(self)
        changed._favour(as_boosts(hot_words))
        return changed

    def _favour(self, boosts: Mapping[str, float]) -> None:
        """Set the plan and the frame decoder for these hot words."""
        self._hot_words = boosts
        plan = self._plain_plan
        frame_decoder = self._plain_frame_decoder
        if boosts and self._phones is not None:  # only the prefix tree knows pronunciations
            plan = self._plan_for(hot_words=boosts)
            frame_decoder = replace(frame_decoder, search=self._new_search(plan, {}))
        elif boosts:
            if plan.adds_final_costs:
                boosts, token_boosts = split_hot_words(self._tokens, boosts)
                if token_boosts:
                    search = self._new_search(plan, token_boosts)
                    frame_decoder = replace(frame_decoder, search=search)
            plan, frame_decoder = favouring(boosts, plan, frame_decoder)
        self._plan = plan
        self._frame_decoder = frame_decoder

    def _is_token_lm(self, model: LanguageModel) -> bool:
        found = None if self._phones else token_words(self._tokens, model)
        # Single letters can also be meant as words, which a closed vocabulary says.
        return found is not None and not (found.skips_space and self._is_closed)

    def _new_search(
        self, plan: Plan, token_boosts: Mapping[Spelling, float]
    ) -> WordSearch | TokenSearch:
        tokens = self._tokens
        beams = self._beams
        closed_vocabulary = self._is_closed
        model = plan.search_lm
        if model is None or plan.over_tokens:
            if closed_vocabulary:
                raise InputError("a closed vocabulary needs a language model over words")
            return TokenSearch(tokens, model, plan.scales, beams, token_boosts)
        if self._phones is not None:
            return WordSearch(tokens, self._phones, model, plan.scales, beams, None)

        words = _words_of(model)
        if not any(word.endswith(",") for word in words):
            tokens.mute_punctuation()
        if tokens.mark is not None and not closed_vocabulary and has_only_letters(model):
            warn(
                "the language model's words are all single letters, but the tokens are word "
                "pieces, so each letter is taken as a word"
            )
        speller = LetterSpeller(tokens, caseless=recasing(words) is not None)
        unk_penalty = None if closed_vocabulary else plan.unk_penalty
        return WordSearch(tokens, speller, model, plan.scales, beams, unk_penalty)

    @property
    def mbr(self) -> bool:
        """Whether the model asks for the words of minimum Bayes risk, and not the best path's."""
        return self._plan.mbr

    def decode(self, scores: ArrayLike) -> Decoding:
        """Decode one utterance.

        Args:
            scores: A matrix of [frame, token], as an array or a tensor.

        Returns:
            Its text, timed words, N best and lattice.
        """
        (decoding,) = self.decode_batch([scores], 1)
        return decoding

    def decode_batch(self, batch: Iterable[ArrayLike], jobs: int | None = None) -> list[Decoding]:
        """Decode many utterances, far faster than with one call for each.

        Args:
            batch: Their matrices, which may differ in length. Frames of padding do no harm.
            jobs: The number of threads. By default, all cores.

        Returns:
            A decoding for each, in order.

        Raises:
            InputError: If any matrix cannot be used.
        """
        numbered = ((str(number), scores) for number, scores in enumerate(batch))
        lattices = self.decode_scores(numbered, jobs)
        decodings = [Decoding(lattice, self.mbr) for lattice in lattices]
        if lattices.skipped:
            first = lattices.skipped[0]
            raise InputError(first.reason, place=f"matrix {first.id}")
        return decodings

    def decode_scores(
        self,
        scores: Iterable[tuple[str, ArrayLike]],
        jobs: int | None = None,
        *,
        recordings: Mapping[str, str] | None = None,
    ) -> Results[Lattice]:
        """Decode a stream of utterances, such as `acoustic.read_scores` gives.

        Args:
            scores: Pairs of an id and a matrix.
            jobs: The number of threads. By default, all cores.
            recordings: The recording of each id, for models that use the other utterances of one.

        Returns:
            A lattice for each, made on demand. A matrix that cannot be used is listed in `skipped`.
        """

        def recording_of(id: str) -> str | None:
            if recordings is None:
                return None
            recording = recordings.get(id, id)
            return "" if recording == id else recording

        skipped: list[Skipped] = []
        matrices = (Matrix(id, each, recording_of(id)) for id, each in track(scores, "decoding"))
        first_pass = self._frame_decoder.search_all(matrices, jobs, skipped.append)
        rescored = self._plan.rescore(first_pass, jobs, recordings)
        return Results(self._frame_decoder.as_written(rescored), skipped)

    def transcribe(self, scores: ArrayLike, jobs: int | None = None) -> Transcript:
        """Decode a recording of any length. It is cut at pauses into sentences.

        Args:
            scores: Its matrix of [frame, token].
            jobs: The number of threads. By default, all cores.

        Returns:
            Its words, with their times in the recording.
        """
        frames = -token_costs(scores, self._tokens)[:, :GAP]
        (transcript,) = transcribe_frames(
            self._frame_decoder, self._plan, [("audio", frames)], jobs
        )
        return transcript

    def align(self, scores: ArrayLike, words: str | Sequence[str]) -> tuple[TimedWord, ...]:
        """Find when each word of a transcript was said.

        Args:
            scores: A matrix of [frame, token].
            words: The transcript. Its case and punctuation need not be the tokens'.

        Returns:
            Each word as it was given, with its start and duration in seconds.

        Raises:
            InputError: If the scores have too few frames for the words.
        """
        (aligned,) = warning_of_poor_fits([self._aligner.align("audio", scores, _as_words(words))])
        return aligned.words

    def align_all(
        self, scores: Iterable[tuple[str, ArrayLike]], transcripts: Mapping[str, Sequence[str]]
    ) -> Results[ForcedTranscript]:
        """`align` for many utterances.

        Args:
            scores: Pairs of an id and a matrix.
            transcripts: The words of each id.

        Returns:
            A timed transcript for each, with its `fit`. One that has no words, or is too short for
            them, is skipped. Those with a poor fit are named in a warning at the end.
        """

        def attempt(id: str, matrix: ArrayLike) -> ForcedTranscript | Skipped:
            if id not in transcripts:
                return Skipped(id, "it has scores but no transcript")
            try:
                return self._aligner.align(id, matrix, _as_words(transcripts[id]))
            except InputError as error:
                return Skipped(id, str(error))

        aligned = Results.sorting((attempt(*each) for each in track(scores, "aligning")), [])
        return Results(warning_of_poor_fits(aligned), aligned.skipped)

    def stream(self) -> "CtcStream":
        """Start decoding scores that come a few frames at a time."""
        return CtcStream(self)

    @cached_property
    def _aligner(self) -> ForcedAligner:
        return ForcedAligner(self._tokens, self._phones, self.frame_shift)


def _as_words(words: str | Sequence[str]) -> Sequence[str]:
    return split_words(words) if isinstance(words, str) else words


def _words_of(model: LanguageModel | None) -> Sequence[str]:
    return () if model is None else model.vocabulary.words[len(MARKERS) :]


class CtcStream:
    """Decodes one utterance while its scores come in. `CtcDecoder.stream` makes one.

    Args:
        decoder: The decoder whose models it uses.
    """

    def __init__(self, decoder: CtcDecoder) -> None:
        self._decoder = decoder
        self._first_pass = decoder._frame_decoder.search.first_pass
        self._search = self._first_pass.new_search()
        self._blocks = [margin(decoder._tokens)[:0]]
        """The costs of all frames."""
        self._settled_words: tuple[str, ...] = ()
        self._costs = margin(decoder._tokens)
        """The costs of the frames after those words. The array grows by doubling."""
        self._frames = 1
        self.is_finished = False

    def accept(self, scores: ArrayLike) -> tuple[str, ...]:
        """Take more frames.

        Args:
            scores: A matrix of [frame, token].

        Returns:
            The first pass's words so far. A word is given once the next has begun, and later calls
            may revise the last few.
        """
        if self.is_finished:
            raise InputError("the stream is finished; open a new one")
        self._blocks.append(token_costs(scores, self._decoder._tokens))
        self._append(self._blocks[-1])
        waiting = self._costs[self._search.frames : self._frames].copy()
        ready = self._decoder._frame_decoder.search.prepare(waiting)
        self._search.advance(waiting[:ready])
        if not self._search.frames:
            return self._settled_words
        path = self._best_path()
        words = self._settled_words + path.words
        self._restart_if_long(path)
        return words

    def finish(self) -> Decoding:
        """End the utterance, and give what `CtcDecoder.decode` would for all its frames."""
        self.is_finished = True
        return self._decoder.decode(-np.concatenate(self._blocks)[:, :GAP])

    def _best_path(self) -> Path:
        frame_decoder = self._decoder._frame_decoder
        found = self._first_pass.found(self._search, finished=False)
        costs = self._costs[: self._frames + 1]
        shift = frame_decoder.frame_shift
        batch = frame_decoder.search.batch([""], [found], [costs], frame_shift=shift)
        final_lm = self._decoder._plan.final_lm
        if frame_decoder.spotter is not None and final_lm is not None and not final_lm.is_costly:
            spotted = frame_decoder.spotter.added_to(batch, [self._costs[: self._frames]])
            batch = Batch.of(*self._decoder._plan.rescore(iter(spotted), 1))
        return frame_decoder.recased(batch)[0].best_path()

    def _restart_if_long(self, path: Path) -> None:
        """A grammar's sentence is never cut."""
        frame_shift = path.lattice.frame_shift
        done = settled(path, self._search.frames * frame_shift)
        if done is None or self._first_pass.is_closed:
            return
        self._settled_words += done.words
        unsettled = self._costs[1 + round(done.seconds / frame_shift) : self._frames].copy()
        self._frames = 1
        self._append(unsettled)
        self._first_pass.restart(self._search)

    def _append(self, costs: F32) -> None:
        frames = self._frames + len(costs)
        if frames >= len(self._costs):
            self._costs = np.resize(self._costs, (2 * frames, costs.shape[1]))
        self._costs[self._frames : frames] = costs
        self._frames = frames
