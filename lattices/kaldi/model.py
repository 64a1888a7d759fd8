"""A Kaldi model as far as lattices need it: for the times of their words and phones.

The arcs of Kaldi's lattices do not end where their words do, but they carry a transition id for
each frame. The transition model turns those into phones, and `word_boundary.int` or a lexicon
groups the phones into words. Aligning can make a lattice much larger, so one that grows too large
is pruned at narrower and narrower beams until it fits, with a warning.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...core.arrays import I32, frozen, offsets_of
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.vocabulary import EPSILON, MARKERS, Vocabulary
from ..algorithms.pruning import prune
from ..arcs import Alignments, frozen_alignments
from ..batch import Batch, Stream, batches_of
from ..formats import places
from ..formats.fst.symbols import Symbols, is_numbered
from ..lattice import Lattice, TimedWord
from . import experiment
from .transitions import Phones, one_run, read_transition_model, split_phones
from .word_alignment import Outcome, align_words
from .word_shapes import WordShapes, listed_words, read_word_shapes

_NARROWING_BEAMS = (4.0, 2.0, 1.0, 0.0)
_NO_ALIGNMENTS = "has no transition ids, which only the lattices of Kaldi's decoders have"


class KaldiModel:
    """The transition model of a Kaldi experiment, with what says where its words end.

    Gaussian, nnet3 and chain models are read, in binary or as text.

    Args:
        path: `final.mdl`, or its folder.
        word_boundary: `word_boundary.int`, or `align_lexicon.int` if the phones have no marks of
            their position. By default it is looked for in `phones/` beside `words`, in the model's
            `graph*` folders, and in the recipe's `data/lang`.
        words: Kaldi's `words.txt`, if the lattices were read with it.

    Attributes:
        frame_shift: The seconds in a frame, if the model's folder says so, and else None.
    """

    def __init__(
        self, path: StrPath, word_boundary: StrPath | None = None, *, words: StrPath | None = None
    ) -> None:
        self.path = Path(path, experiment.MODEL) if Path(path).is_dir() else Path(path)
        self._transitions, self._is_chain = read_transition_model(self.path)
        self._words = words
        self._is_guess = False
        self._last_labels: tuple[Vocabulary, I32] | None = None
        self.word_boundary = word_boundary or experiment.word_boundary_of(self.path, words)
        self.frame_shift = experiment.frame_shift_of(self.path)

    @staticmethod
    def find(
        lattices: StrPath | Iterable[StrPath],
        word_boundary: StrPath | None = None,
        *,
        words: StrPath | None = None,
    ) -> "KaldiModel | None":
        """The `final.mdl` in the folder of some `lattices` or the one above, if there is one.

        The lattices are named as for `read`. `word_boundary` and `words` are as for the class.
        Since the model is then a guess, a lattice that does not fit it stays as it is, with a
        warning, unless `word_boundary` is given.
        """
        path = experiment.model_of(places.input_files(lattices))
        if path is None:
            return None
        try:
            model = KaldiModel(path, word_boundary, words=words)
        except InputError as error:
            if word_boundary is not None:
                raise
            warn(f"the model beside the lattices is not used. {error}")
            return None
        model._is_guess = word_boundary is None
        return model

    def align_words(self, lattices: Iterable[Lattice]) -> Iterator[Lattice]:
        """Give each word and silence an arc of its own frames, as lattice-align-words does.

        Args:
            lattices: They are taken as the result is asked for. Those that are word-aligned
                already stay as they are.

        Returns:
            The lattices in order. Their paths have the same words, frames and costs as before.

        Raises:
            InputError: A lattice was not made with this model and these words.
        """
        return Stream(batches_of(self._aligned(lattices)))

    def timed_phones(self, lattice: Lattice) -> list[TimedWord]:
        """The phones of a `lattice`'s best path with their times, silences included.

        They have the names of `phones.txt`, or their numbers if the experiment has no such file.
        """
        if lattice.alignments is None:
            raise InputError(f"the lattice {_NO_ALIGNMENTS}", place=f"utterance {lattice.id}")
        labels = np.concatenate([lattice.alignments.of(arc) for arc in lattice.best_path().arcs])
        phones = self._phones(one_run(labels), lattice.id)
        starts = (offsets_of(phones.frames)[:-1] * lattice.frame_shift).round(6).tolist()
        durations = (phones.frames * lattice.frame_shift).round(6).tolist()
        return list(map(TimedWord, self._phone_names(phones.phones), starts, durations))

    def __repr__(self) -> str:
        return f"<KaldiModel {self.path}: {len(self._transitions.phones) - 1:,} transition ids>"

    def _with_frame_shift(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Those batches that are Kaldi's get the model's frame shift."""
        is_doubtful = self.frame_shift is None and self._is_chain
        is_used = self._is_guess
        for batch in batches:
            is_kaldis = batch.graph.alignments is not None
            is_used = is_used or is_kaldis
            if is_kaldis and is_doubtful:
                is_doubtful = False
                warn(
                    f"{self.path} is a chain model, and has no frame_subsampling_factor beside it; "
                    "give --frame-shift, which is usually 0.03"
                )
            if is_kaldis and self.frame_shift is not None:
                yield batch.with_fields(frame_shift=self.frame_shift)
            else:
                yield batch
        if not is_used:
            warn("--kaldi-model has no effect, since none of the lattices has transition ids")

    def _phones(self, runs: Alignments, id: str) -> Phones:
        """The phones of some runs of frames of the utterance with this id."""
        phones = split_phones(self._transitions, frozen_alignments(runs))
        if phones is None:
            cause = "its transition ids are not those of this model"
            raise InputError(cause, self.path, f"utterance {id}")
        return phones

    def _phone_names(self, phones: I32) -> list[str]:
        if self._phone_list is None:
            return list(map(str, phones.tolist()))
        return [self._phone_list.vocabulary[id] for id in self._phone_list.ids(phones).tolist()]

    @cached_property
    def _phone_list(self) -> Symbols | None:
        path = experiment.phone_list_of(self.path, self.word_boundary)
        return None if path is None else Symbols(path)

    @cached_property
    def _shapes(self) -> WordShapes:
        if self.word_boundary is None:
            cause = (
                "no word_boundary.int or align_lexicon.int was found for this model; "
                "name one with --word-boundary"
            )
            raise InputError(cause, self.path)
        return read_word_shapes(self.word_boundary)

    def _aligned(self, lattices: Iterable[Lattice]) -> Iterator[Lattice]:
        ids: dict[Outcome, list[str]] = {outcome: [] for outcome in Outcome}
        first_fault = None
        for batch in batches_of(lattices):
            if batch.graph.word_aligned or (batch.graph.alignments is None and self._is_guess):
                yield from batch
                continue
            for lattice in batch:
                try:
                    aligned, outcome = self._align(lattice)
                except InputError as error:
                    if not self._is_guess:
                        raise
                    first_fault = first_fault or error
                    aligned = lattice
                    outcome = Outcome.MISFIT
                if outcome is not Outcome.WHOLE:
                    ids[outcome].append(lattice.id)
                yield aligned
        _warn_of(ids[Outcome.CUT_OFF], "a path ends inside a word, as when decoding was cut off")
        _warn_of(ids[Outcome.TOO_LARGE], "words could be aligned only after pruning")
        _warn_of(ids[Outcome.MISFIT], "words are left unaligned", f". {first_fault}")

    def _align(self, lattice: Lattice) -> tuple[Lattice, Outcome]:
        place = f"utterance {lattice.id}"
        if lattice.frames == 0 and not lattice.words.any():
            return replace(lattice, word_aligned=True), Outcome.WHOLE
        # Lattices from elsewhere get transition id 1 on every frame in Kaldi's formats.
        if lattice.alignments is None or lattice.alignments.labels.max(initial=0) <= 1:
            raise InputError(f"the lattice {_NO_ALIGNMENTS}", place=place)
        model = (self._transitions, self._shapes, self._checked_labels(lattice))
        aligned, outcome = align_words(lattice, *model)
        was_pruned = outcome is Outcome.TOO_LARGE
        for beam in _NARROWING_BEAMS:
            if outcome is Outcome.TOO_LARGE:
                aligned, outcome = align_words(prune(lattice, beam), *model)
        if outcome is Outcome.TOO_LARGE:
            cause = "the lattice has too many alignments of its words; determinise it first"
            raise InputError(cause, place=place)
        if outcome is Outcome.MISFIT:
            cause = (
                f"its frames do not spell its words by this model and {self.word_boundary}; "
                "are those the files that it was decoded with?"
            )
            raise InputError(cause, self.path, place)
        return aligned, Outcome.TOO_LARGE if was_pruned else outcome

    def _word_labels(self, vocabulary: Vocabulary) -> I32:
        """Kaldi's number for each word id, or -1 if a lexicon lacks the word."""
        if not self._shapes.is_lexicon:
            return frozen(np.zeros(len(vocabulary)), np.int32)
        if self._symbols is not None:
            labels = self._symbols.labels(vocabulary)
        elif is_numbered(vocabulary) or len(vocabulary) == len(MARKERS):
            labels = np.array([0] * len(MARKERS) + [*map(int, vocabulary.words[len(MARKERS) :])])
        else:
            raise InputError("holds numbers for words; give --words", self.word_boundary)
        labels = np.where(np.isin(labels, listed_words(self._shapes)), labels, -1)
        labels[EPSILON] = 0
        return frozen(labels, np.int32)

    @cached_property
    def _symbols(self) -> Symbols | None:
        return None if self._words is None else Symbols(self._words)

    def _checked_labels(self, lattice: Lattice) -> I32:
        """The `_word_labels` of its vocabulary, which many lattices in a row share."""
        if self._last_labels is None or self._last_labels[0] is not lattice.vocabulary:
            self._last_labels = (lattice.vocabulary, self._word_labels(lattice.vocabulary))
        word_labels = self._last_labels[1]
        missing = np.unique(lattice.words[word_labels[lattice.words] < 0]).tolist()
        if missing:
            cause = f"the lexicon lacks {some(lattice.vocabulary[id] for id in missing)}"
            raise InputError(cause, self.word_boundary, f"utterance {lattice.id}")
        return word_labels


def _warn_of(ids: list[str], what: str, more: str = "") -> None:
    if ids:
        warn(f"in {counted(len(ids), 'lattice')}, {what}: {some(ids)}{more}")
