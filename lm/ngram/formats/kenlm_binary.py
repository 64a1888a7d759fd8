"""KenLM's binary files, read through the user's own `kenlm` module.

The module answers one word at a time from Python, so the same model is far faster as ARPA.
"""

import mmap
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ....core.arrays import F32, I32, I64
from ....core.errors import InputError, StrPath
from ....core.io.overwriting import check_input
from ....core.vocabulary import UNKNOWN, Vocabulary
from ...protocol import Context, LanguageModel, Scorer
from ...vocabulary_map import UNKNOWN_FLOOR, word_ids
from .arpa_lines import LN10

_FIRST_WORD = b"<unk>\0"
_KENLM_FLOOR = -100.0
"""The base-10 logarithm that KenLM gives `<unk>` in a model that has none."""


class KenlmModel(LanguageModel):
    """A back-off model in a file of KenLM's `build_binary`."""

    kind = "KenLM binary"

    def __init__(self, path: StrPath) -> None:
        check_input(path)
        try:
            self.kenlm = import_module("kenlm")
        except ImportError:
            cause = (
                "this is a KenLM binary, which only KenLM can read. Give the ARPA file that it "
                "was built from, or run `pip install kenlm`, which needs a C++ compiler"
            )
            raise InputError(cause, path) from None
        config = self.kenlm.Config()
        config.show_progress = False
        try:
            self.model = self.kenlm.Model(os.fspath(path), config)
        except OSError as error:
            raise InputError(f"the kenlm module refuses this KenLM binary: {error}", path) from None
        self.vocabulary = _listed_words(path)
        self.history = self.model.order - 1
        empty = self.kenlm.State()
        self.model.NullContextWrite(empty)
        self.has_unknown = self.model.BaseScore(empty, "<unk>", self.kenlm.State()) != _KENLM_FLOOR

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _KenlmScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"order": self.model.order}


def _listed_words(path: StrPath) -> Vocabulary:
    """The module cannot list its words, but the file ends with them."""
    with (
        Path(path).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        start = data.rfind(_FIRST_WORD)
        if start < 0:
            raise InputError(
                "this KenLM binary lists no words; build it again without `build_binary -v`", path
            )
        return Vocabulary(data[start:].decode(errors="replace").split("\0")[:-1])


class _KenlmScorer(Scorer):
    """A state is the number of one of KenLM's, in the order in which they were reached."""

    def __init__(self, model: KenlmModel, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._model = model
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._numbers: dict[Any, int] = {}
        self._states: list[Any] = []

    def start(self, contexts: Sequence[Context]) -> I64:
        state = self._model.kenlm.State()
        self._model.model.BeginSentenceWrite(state)
        return np.full(len(contexts), self._number(state), np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        score = self._model.model.BaseScore
        new_state = self._model.kenlm.State
        spellings = self._model.vocabulary.words
        words = self._ids[words]
        logarithms = np.empty(len(words))
        after = np.empty(len(words), np.int64)
        for index, (state, word) in enumerate(zip(states.tolist(), words.tolist(), strict=True)):
            reached = new_state()
            logarithms[index] = score(self._states[state], spellings[word], reached)
            after[index] = self._number(reached)
        costs = -LN10 * logarithms
        if not self._model.has_unknown:
            costs[words == UNKNOWN] += UNKNOWN_FLOOR + LN10 * _KENLM_FLOOR
        return costs.astype(np.float32), after

    def _number(self, state: Any) -> int:
        number = self._numbers.setdefault(state, len(self._states))
        if number == len(self._states):
            self._states.append(state)
        return number
