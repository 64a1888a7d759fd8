"""Decoding the outputs of a CTC network, for which no neural library is needed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from operator import length_hint

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32
from ...core.errors import InputError, Skipped, StrPath, warn
from ...core.results import Results
from ...core.runtime.cluster import distributed_map
from ...core.runtime.progress import track
from ...core.vocabulary import MARKERS, Vocabulary
from ...lattices.algorithms.nbest import nbest
from ...lattices.batch import Batch, Stream, batches_of
from ...lattices.lattice import Lattice, Scales
from ...lattices.paths import Path, TimedWord
from ...lattices.rescoring.api import rescore
from ...lm.combination.hot_words import HotWords, as_boosts, with_hot_words
from ...lm.combination.stack import Stack, wants_mbr, with_scales
from ...lm.protocol import LanguageModel
from ...lm.storage import as_model
from ...lm.unigram import ZeroCostModel
from ...lm.vocabulary_map import UNK_PENALTY, recasing
from ..defaults import searchable
from ..search.first_pass import Beams
from ..search.search import Search
from ..transcript import Transcript, final_words
from .alignment import align_words
from .frames import GAP, margin, sentences, token_costs
from .token_search import TokenSearch
from .tokens import Tokens, TokenSource
from .word_search import WordSearch

LM_SCALE = 0.5
CTC_BEAMS = Beams(beam=24.0, lattice_beam=14.0, max_active=300, density=10.0)
_FRAMES_AT_ONCE, _LARGEST_TUNED_SCALE = 16_000, 3.0


@dataclass(frozen=True, eq=False)
class Decoding:
    """What was said in one matrix of scores."""

    lattice: Lattice
    _mbr: bool = False

    @property
    def text(self) -> str:
        return (
            " ".join(word.word for word in self.words)
            if self._mbr
            else " ".join(self.lattice.best_path().words)
        )

    @cached_property
    def words(self) -> tuple[TimedWord, ...]:
        """With times in seconds, and confidences."""
        return final_words(self.lattice, self._mbr)

    def nbest(self, n: int) -> list[Path]:
        return nbest(self.lattice, n)


class CtcDecoder:
    """Built once from a network's tokens and a language model, over words or over those tokens. Threads may share it.

    Scores are a matrix of [frame, token]: log-probabilities, raw logits or probabilities. Words that the model lacks
    cost `unk_penalty` more than its `<unk>`, unless the vocabulary is closed.
    """

    shipped_once = True

    def __init__(
        self,
        tokens: TokenSource,
        lm: LanguageModel | StrPath | None = None,
        *,
        blank: int | None = None,
        rescore_lm: LanguageModel | StrPath | None = None,
        hot_words: HotWords | None = None,
        lm_scale: float | None = None,
        word_penalty: float | None = None,
        unk_penalty: float = UNK_PENALTY,
        closed_vocabulary: bool = False,
        frame_shift: float = 0.02,
        beams: Beams | None = None,
        device: str | None = None,
    ) -> None:
        self._tokens, self._unk_penalty, self.frame_shift = (
            Tokens(tokens, blank),
            unk_penalty,
            frame_shift,
        )
        if not (0 < frame_shift < np.inf and np.isfinite(unk_penalty)):
            raise InputError(
                "the frame shift must be a positive number of seconds, and the penalty finite"
            )
        first, final = (
            None if model is None else as_model(model, device) for model in (lm, rescore_lm)
        )
        if first and first.is_costly:
            first, final = searchable(first), final or first
        first, final = (model and _for_ctc(model, lm_scale) for model in (first, final))
        tuned = first.lm_scale if isinstance(first, Stack) else None
        scales = Scales((tuned or LM_SCALE) if lm_scale is None else lm_scale, word_penalty or 0.0)
        self._search: WordSearch | TokenSearch
        self._adds, hot_words = False, as_boosts(hot_words)
        if first is None or self._tokens.as_words_of(first.vocabulary):
            if closed_vocabulary:
                raise InputError("a closed vocabulary needs a language model over words")
            self._search = TokenSearch(self._tokens, first, scales, beams or CTC_BEAMS)
            self._adds, final = final is None, final or (ZeroCostModel() if hot_words else None)
        else:
            if not any(word.endswith(",") for word in first.vocabulary):
                self._tokens.mute_punctuation()
            guide = with_hot_words(first, hot_words) if hot_words else first
            penalty = None if closed_vocabulary else unk_penalty
            self._search, final = (
                WordSearch(self._tokens, guide, scales, beams or CTC_BEAMS, penalty),
                final or first,
            )
        final = with_hot_words(final, hot_words) if final and hot_words else final
        self._final = final and with_scales(final, lm_scale, word_penalty)
        self._recase = self._tokens.recase if first and recasing(first.vocabulary.words) else None

    @property
    def mbr(self) -> bool:
        """Whether the model asks for the words of least expected errors."""
        return wants_mbr(self._final)

    def decode(self, scores: ArrayLike) -> Decoding:
        (decoding,) = self.decode_batch([scores], 1)
        return decoding

    def decode_batch(self, batch: Iterable[ArrayLike], jobs: int | None = None) -> list[Decoding]:
        """Far faster than one call for each. The matrices may differ in length."""
        found = self.decode_scores(
            ((str(number), scores) for number, scores in enumerate(batch)), jobs
        )
        decodings = [Decoding(lattice, self.mbr) for lattice in found]
        for skipped in found.skipped:
            raise InputError(skipped.reason, place=f"matrix {skipped.id}")
        return decodings

    def decode_scores(
        self,
        scores: Iterable[tuple[str, ArrayLike]],
        jobs: int | None = None,
        *,
        recordings: Mapping[str, str] | None = None,
    ) -> Results[Lattice]:
        """A lattice for each id and matrix; one that cannot be used is skipped. `recordings` is as in rescoring."""
        skipped: list[Skipped] = []

        def batches() -> Iterator[Batch]:
            for batch, failed in distributed_map(
                self._first_pass, _groups(track(scores, "decoding"), recordings), jobs
            ):
                skipped.extend(failed)
                yield from [batch] if batch else []

        return Results(self._finished(batches(), jobs, recordings), skipped)

    def transcribe(self, scores: ArrayLike, jobs: int | None = None) -> Transcript:
        """The words of a recording of any length. It is cut at pauses into sentences, each the others' context."""
        costs = token_costs(scores, self._tokens)
        pieces = (
            [slice(0, None)]
            if self._search.first_pass.is_closed
            else sentences(costs, self._tokens, self.frame_shift)
        )
        named = {str(number): -costs[piece, :GAP] for number, piece in enumerate(pieces)}
        lattices = self.decode_scores(
            named.items(), jobs, recordings=dict.fromkeys(named, "recording")
        )
        timed = (
            final_words(each, self.mbr, pieces[int(each.id)].start * self.frame_shift)
            for each in lattices
        )
        return Transcript(
            "audio", tuple(chain.from_iterable(timed)), round(len(costs) * self.frame_shift, 3)
        )

    def align(self, scores: ArrayLike, words: str | Sequence[str]) -> tuple[TimedWord, ...]:
        """When each of the words was said."""
        said = words.split() if isinstance(words, str) else words
        return align_words(self._tokens, self._costs(scores), said, self.frame_shift)

    def align_all(
        self, scores: Iterable[tuple[str, ArrayLike]], transcripts: Mapping[str, Sequence[str]]
    ) -> Results[Transcript]:
        """`align` for each id and matrix. One that has no transcript, or does not fit it, is skipped."""

        def aligned(id: str, matrix: ArrayLike) -> Transcript | Skipped:
            if id not in transcripts:
                return Skipped(id, "it has scores but no transcript")
            try:
                words = align_words(
                    self._tokens, costs := self._costs(matrix), transcripts[id], self.frame_shift
                )
            except InputError as error:
                return Skipped(id, str(error))
            return Transcript(id, words, round((len(costs) - 2) * self.frame_shift, 3))

        return Results.sorting((aligned(*each) for each in track(scores, "aligning")), [])

    def stream(self) -> "CtcStream":
        """For scores that come a few frames at a time."""
        return CtcStream(self)

    def _costs(self, scores: ArrayLike) -> F32:
        return np.concatenate(
            [margin(self._tokens), token_costs(scores, self._tokens), margin(self._tokens)]
        )

    def _first_pass(
        self, group: tuple[str | None, list[tuple[str, ArrayLike]]]
    ) -> tuple[Batch | None, list[Skipped]]:
        done, skipped, first_pass = [], [], self._search.first_pass
        for id, scores in group[1]:
            try:
                costs = self._costs(scores)
            except InputError as error:
                skipped.append(Skipped(id, str(error)))
                continue
            self._search.prepare(costs)
            with first_pass.searched(partial(Search.advance, costs=costs), id) as search:
                done.append((id, first_pass.found(search), costs))
        if not done:
            return None, skipped
        properties = {"frame_shift": self.frame_shift, "word_aligned": True, "recording": group[0]}
        ids, found, searched = zip(*done, strict=True)
        return self._search.batch(ids, found, searched, **properties), skipped

    def _finished(
        self, batches: Iterable[Batch], jobs: int | None, recordings: Mapping[str, str] | None
    ) -> Iterator[Lattice]:
        found: Iterator[Lattice] = Stream(batches)
        if self._final:
            found = rescore(
                found,
                self._final,
                graph_cost="add" if self._adds else None,
                unk_penalty=self._unk_penalty,
                recordings=recordings,
                quiet=True,
                jobs=jobs,
            )
        return Stream(map(self._in_the_tokens_case, batches_of(found)))

    def _in_the_tokens_case(self, batch: Batch) -> Batch:
        words = batch.graph.vocabulary.words[len(MARKERS) :]
        if self._recase is None or (recased := tuple(map(self._recase, words))) == words:
            return batch
        vocabulary = Vocabulary(recased)
        return batch.with_fields(
            vocabulary=vocabulary, words=vocabulary.ids((*MARKERS, *recased))[batch.graph.words]
        )


def _for_ctc(model: LanguageModel, lm_scale: float | None) -> LanguageModel:
    if (
        not isinstance(model, Stack)
        or lm_scale is not None
        or (model.lm_scale or 0) <= _LARGEST_TUNED_SCALE
    ):
        return model
    warn(
        f"the stack's LM scale of {model.lm_scale:.1f} was tuned for HMMs, so it is not used; tune on CTC lattices"
    )
    return replace(model, lm_scale=None, word_penalty=None)


def _groups(
    scores: Iterable[tuple[str, ArrayLike]], recordings: Mapping[str, str] | None
) -> Iterator[tuple[str | None, list[tuple[str, ArrayLike]]]]:
    """Enough frames of one recording to be worth a batch."""
    group: list[tuple[str, ArrayLike]] = []
    frames, recording = 0, None
    for id, matrix in scores:
        own = None if recordings is None else "" if recordings.get(id, id) == id else recordings[id]
        if group and (frames > _FRAMES_AT_ONCE or own != recording):
            yield recording, group
            group, frames = [], 0
        group.append((id, matrix))
        frames, recording = frames + length_hint(matrix), own
    if group:
        yield recording, group


class CtcStream:
    """`accept` gives the first pass's words so far; `finish` gives what `decode` would for all the frames."""

    def __init__(self, decoder: CtcDecoder) -> None:
        self._decoder, self._search = decoder, decoder._search.first_pass.new_search()
        self._costs, self._frames, self.is_finished = margin(decoder._tokens), 1, False

    def accept(self, scores: ArrayLike) -> tuple[str, ...]:
        """Take more frames. A word is given once the next has begun, and later calls may revise the last few."""
        decoder, costs = self._decoder, token_costs(scores, self._decoder._tokens)
        if self.is_finished:
            raise InputError("the stream is finished; open a new one")
        if (frames := self._frames + len(costs)) >= len(self._costs):
            self._costs = np.resize(self._costs, (2 * frames, costs.shape[1]))
        self._costs[self._frames : frames], self._frames = costs, frames
        waiting = self._costs[self._search.frames : frames].copy()
        self._search.advance(waiting[: decoder._search.prepare(waiting)])
        if not self._search.frames:
            return ()
        found = decoder._search.first_pass.found(self._search, finished=False)
        batch = decoder._search.batch([""], [found], [self._costs[: frames + 1]])
        return decoder._in_the_tokens_case(batch)[0].best_path().words

    def finish(self) -> Decoding:
        self.is_finished = True
        return self._decoder.decode(-self._costs[1 : self._frames, :GAP])
