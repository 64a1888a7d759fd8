"""A model from any Python object that can say how likely words are."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError
from ...core.vocabulary import BOS, MARKERS, Vocabulary
from ..protocol import Context, LanguageModel, Scorer
from ..vocabulary_map import word_ids

History = tuple[str, ...]


class HasLogprob(Protocol):
    def logprob(self, histories: Sequence[History], words: Sequence[str], /) -> ArrayLike:
        """The natural log of each word's probability after its history."""


def from_logprob(
    model: HasLogprob,
    vocabulary: Iterable[str],
    *,
    history: int | None = None,
    normalised: bool = True,
) -> LanguageModel:
    """Make a model that rescores, mixes and gives perplexities from an object with `logprob(histories, words)`.

    A history is a tuple of words, oldest first, that starts with "<s>"; a sentence ends with the word "</s>", and a
    word outside `vocabulary` comes as "<unk>". If the model looks only `history` words back, say so: it then gets
    no more than those, and lattices are rescored exactly. `logprob` may be called from several threads at once.
    """
    if history is not None and history < 0:
        raise InputError(f"a history cannot be {history} words long")
    return _Adapter(model, Vocabulary(vocabulary), history, normalised)


class _Adapter(LanguageModel):
    def __init__(
        self, model: HasLogprob, vocabulary: Vocabulary, history: int | None, normalised: bool
    ) -> None:
        self.model, self.vocabulary, self.history, self.normalised = (
            model,
            vocabulary,
            history,
            normalised,
        )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _AdapterScorer(self, vocabulary)


class _AdapterScorer(Scorer):
    """A state is the number of a distinct history."""

    _MERGED_AFTER = 3

    def __init__(self, adapter: _Adapter, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._adapter, self._ids = (
            vocabulary,
            adapter,
            word_ids(adapter.vocabulary, vocabulary),
        )
        self._states: dict[History, int] = {}
        self._histories: list[History] = []

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.repeat(self._number([(MARKERS[BOS],)], self._adapter.history), len(contexts))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, histories, spelled, inverse = self._ask(states, words)
        longer = [(*history, word) for history, word in zip(histories, spelled, strict=True)]
        return costs, self._number(longer, self._adapter.history)[inverse]

    def peek(self, states: I64, words: I32) -> F32:
        return self._ask(states, words)[0]

    def _ask(self, states: I64, words: I32) -> tuple[F32, list[History], list[str], I64]:
        """The costs, then the distinct questions, and which of them each query was."""
        known = self._adapter.vocabulary
        queries, inverse = np.unique(states * len(known) + self._ids[words], return_inverse=True)
        histories = [self._histories[state] for state in (queries // len(known)).tolist()]
        spelled = [known[id] for id in (queries % len(known)).tolist()]
        logs = np.asarray(
            self._adapter.model.logprob(histories, spelled) if spelled else [], np.float32
        )
        if logs.shape != queries.shape or not (logs < np.inf).all():
            name = type(self._adapter.model).__name__
            raise InputError(
                f"{name}.logprob must return one log probability for each word, and no NaN"
            )
        return -logs[inverse], histories, spelled, inverse

    def merge_keys(self, states: I64) -> I64:
        if self._adapter.history is not None:
            return states
        return self._number(
            [self._histories[state] for state in states.tolist()], self._MERGED_AFTER
        )

    def _number(self, histories: Sequence[History], length: int | None) -> I64:
        """The state of the last `length` words of each."""
        states = np.empty(len(histories), np.int64)
        for index, whole in enumerate(histories):
            history = whole if length is None else whole[max(len(whole) - length, 0) :]
            states[index] = self._states.setdefault(history, len(self._histories))
            if states[index] == len(self._histories):
                self._histories.append(history)
        return states
