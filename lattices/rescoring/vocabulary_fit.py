"""Fitting a language model to the words of some lattices, once for each vocabulary.

A word may be in another case than the model's, be unknown to it, or be a filler. In a script
without spaces it may also be several of the model's words, since no two tools cut such text alike.
In an N-best list of written text it may carry punctuation that the model lacks.
A batch whose words need none of this care gets the model's own scorer, at full speed.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import F32, I32, I64, Bools, frozen
from ...core.vocabulary import EPSILON, Vocabulary
from ...core.word_forms import has_unspaced, segment
from ...lm.protocol import DelegatingScorer, LanguageModel, Scorer
from ...lm.vocabulary_map import VocabularyMap

_NAMES_OF_UNKNOWN = ("[unk]", "[UNK]", "<oov>", "<OOV>")
"""Vosk's and others' `<unk>`. As fillers they would cost nothing, and beat every real word."""
_CLAUSE_END = re.compile("[.,;:?!\u060c\u061f\u0964\u3002\uff0c\uff1f] ")
_INITIALS_OR_TAG = re.compile(r"(?:\w\.)+$|[<\[+!]")


class VocabularyFit:
    """What one model makes of each word id of one vocabulary.

    Attributes:
        passed_over: The ids that cost nothing and leave the history as it is.
        is_split: The ids that are scored as the model's words that they are made of.
        unknown: The ids that are scored as `<unk>`, with a penalty.
        folds_case: Whether letter case is ignored.
    """

    def __init__(
        self,
        model: LanguageModel,
        vocabulary: Vocabulary,
        fillers: Bools,
        *,
        scores_fillers: bool,
        splits_words: bool,
        fold_case: bool,
    ) -> None:
        """Compare the two vocabularies.

        Args:
            model: The model.
            vocabulary: The lattices' words.
            fillers: Which of them are fillers.
            scores_fillers: Pass over only those fillers that the model does not know.
            splits_words: Score an unknown word by its known parts, if it is punctuated or is of a
                script without spaces.
            fold_case: Ignore case without a warning, as was decided for earlier lattices.
        """
        self.model = model
        self._vocabulary = vocabulary
        splits: dict[int, list[str]] = {}
        if splits_words:
            splits = _bare_words(model, vocabulary) | _splits(model, vocabulary)
        pieces = [piece for word in splits.values() for piece in word]
        with_pieces = Vocabulary([*vocabulary.words, *pieces]) if splits else vocabulary
        self._map = VocabularyMap(model, with_pieces, fold_case=fold_case or None)
        self._map.missing[vocabulary.ids(_NAMES_OF_UNKNOWN)] = False
        self._pieces = _piece_table(splits, len(vocabulary), with_pieces)
        self.folds_case = fold_case or bool(self._map.respelled)

        is_missing = self._map.missing[: len(vocabulary)]
        self.passed_over: Bools = fillers
        if scores_fillers and not model.knows_all_words:
            self.passed_over = fillers & is_missing
        self.is_split: Bools = np.zeros(len(vocabulary), np.bool_)
        self.is_split[list(splits)] = True
        self.is_split &= ~self.passed_over
        self.unknown: Bools = is_missing & ~self.passed_over & ~self.is_split

    @property
    def shipped_once(self) -> bool:
        """Whether a cluster's workers keep it between tasks."""
        return self._vocabulary.shipped_once

    @cached_property
    def model_ids(self) -> I32:
        """For each word id, that in the model's own vocabulary."""
        return frozen(self._map.model_ids(), np.int32)

    def scores_whole(self, present: Bools) -> bool:
        """Whether each of the marked words is one word to the model, if only its `<unk>`."""
        return not (present & (self.is_split | self.passed_over)).any()

    def scorer(self, present: Bools, unk_penalty: float) -> Scorer:
        """A scorer for the word ids that are marked as present."""
        scorer = self._map.scorer(unk_penalty if (present & self.unknown).any() else None)
        if (present & self.is_split).any():
            scorer = _Splitting(scorer, self._pieces)
        if (present & self.passed_over).any():
            scorer = _PassingOver(scorer, self.passed_over)
        return scorer


class Unmerged(DelegatingScorer):
    """A scorer under which only paths in the very same state merge."""

    def merge_keys(self, states: I64) -> I64:
        return states


class _PassingOver(DelegatingScorer):
    """The marked words cost nothing and leave the history as it is."""

    def __init__(self, inner: Scorer, marked: Bools) -> None:
        super().__init__(inner)
        self._marked = marked

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs = np.zeros(len(words), np.float32)
        after = states.copy()
        scored = ~self._marked[words]
        if scored.any():
            costs[scored], after[scored] = self._inner.advance(states[scored], words[scored])
        return costs, after


class _Splitting(DelegatingScorer):
    """A word costs what its pieces cost, one after another."""

    def __init__(self, inner: Scorer, pieces: I32) -> None:
        super().__init__(inner)
        self._pieces = pieces

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs = np.zeros(len(words), np.float32)
        after = states.copy()
        for row in self._pieces:
            pieces = row[words]
            unfinished = pieces != EPSILON
            if not unfinished.any():
                break
            more, after[unfinished] = self._inner.advance(after[unfinished], pieces[unfinished])
            costs[unfinished] += more
        return costs, after


def _bare_words(model: LanguageModel, vocabulary: Vocabulary) -> dict[int, list[str]]:
    """By id, the model's words for each written one that it lacks, such as "Boat," or "4%"."""
    known = model.vocabulary
    if model.knows_all_words or not _CLAUSE_END.search(" ".join(vocabulary.words) + " "):
        return {}
    from ...lm.written.plain_words import plain_words  # slow to import, and seldom needed

    bare_words = {}
    for id, word in enumerate(vocabulary.words):
        is_written = word.istitle() or not word.isalpha()
        if word in known or not is_written or _INITIALS_OR_TAG.match(word):
            continue
        plain = plain_words(word, known)
        if plain and all(part in known for part in plain):
            bare_words[id] = list(plain)
    return bare_words


def _splits(model: LanguageModel, vocabulary: Vocabulary) -> dict[int, list[str]]:
    """By id, the model's words that make up each unspaced word that it lacks, if it has all."""
    known = model.vocabulary
    if model.knows_all_words or not has_unspaced("".join(vocabulary.words)):
        return {}
    splits = {}
    for id, word in enumerate(vocabulary.words):
        if word not in known and has_unspaced(word):
            pieces = segment(word, known)
            if len(pieces) > 1 and all(piece in known for piece in pieces):
                splits[id] = pieces
    return splits


def _piece_table(splits: Mapping[int, Sequence[str]], size: int, pieces: Vocabulary) -> I32:
    """Row n has the id of each word's nth piece, or epsilon. A word that is whole is one piece."""
    table = np.full((max(map(len, splits.values()), default=1), size), EPSILON, np.int32)
    table[0] = np.arange(size)
    for id, words in splits.items():
        table[: len(words), id] = pieces.ids(words)
    return table
