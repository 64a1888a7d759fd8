"""A model from any Python object that can say how likely words are.

The object is asked once for each batch, about the distinct pairs of a history and a word.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError
from ...core.vocabulary import BOS, MARKERS, Vocabulary
from ..protocol import Context, LanguageModel, Scorer
from ..vocabulary_map import word_ids

History = tuple[str, ...]
_MERGED_AFTER = 3
"""Paths with an unbounded history merge when this many of their last words are equal."""


class HasLogprob(Protocol):
    """What `from_logprob` needs of an object."""

    def logprob(self, histories: Sequence[History], words: Sequence[str], /) -> ArrayLike:
        """The natural log of each word's probability after its history."""


def from_logprob(
    model: HasLogprob,
    vocabulary: Iterable[str],
    *,
    history: int | None = None,
    normalised: bool = True,
) -> LanguageModel:
    """Make a language model of any object that has a method `logprob(histories, words)`.

    Args:
        model: The object. `logprob` returns the natural log of each word's probability after its
            history, and may be called from several threads at once. A history is a tuple of words,
            oldest first, that starts with "<s>". A sentence ends with the word "</s>".
        vocabulary: The words that it knows. Any other comes as "<unk>".
        history: How many words back it looks, if there is a bound. It then gets no more than
            those, and lattices are rescored exactly.
        normalised: Whether its probabilities sum to 1. If not, perplexity normalises them.

    Returns:
        A model that rescores, mixes and gives perplexities, but cannot be saved.

    Example:
        >>> import math
        >>> from relattice import lm
        >>> class Uniform:
        ...     def logprob(self, histories, words):
        ...         return [math.log(1 / 4)] * len(words)
        >>> model = lm.from_logprob(Uniform(), ["no", "yes"], history=0)
        >>> round(lm.perplexity(model, lm.Text.of(["yes no"])).ppl, 2)
        4.0
    """
    if history is not None and history < 0:
        raise InputError(f"a history cannot be {history} words long")
    return _Adapter(model, Vocabulary(vocabulary), history, normalised)


class _Adapter(LanguageModel):
    def __init__(
        self, model: HasLogprob, vocabulary: Vocabulary, history: int | None, normalised: bool
    ) -> None:
        self.model = model
        self.vocabulary = vocabulary
        self.history = history
        self.normalised = normalised

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _AdapterScorer(self, vocabulary)


class _Queries(NamedTuple):
    """The distinct queries of a batch."""

    histories: list[History]
    words: list[str]
    indices: I64
    """For each query of the batch, which of the distinct ones it is."""


class _AdapterScorer(Scorer):
    """A state is the number of a distinct history."""

    def __init__(self, adapter: _Adapter, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._adapter = adapter
        self._ids = word_ids(adapter.vocabulary, vocabulary)
        self._states: dict[History, int] = {}
        self._histories: list[History] = []

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.repeat(self._number([(MARKERS[BOS],)], self._adapter.history), len(contexts))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        queries = self._distinct(states, words)
        pairs = zip(queries.histories, queries.words, strict=True)
        longer = [(*history, word) for history, word in pairs]
        return self._costs(queries), self._number(longer, self._adapter.history)[queries.indices]

    def peek(self, states: I64, words: I32) -> F32:
        return self._costs(self._distinct(states, words))

    def _distinct(self, states: I64, words: I32) -> _Queries:
        known = self._adapter.vocabulary
        keys, indices = np.unique(states * len(known) + self._ids[words], return_inverse=True)
        histories = [self._histories[state] for state in (keys // len(known)).tolist()]
        return _Queries(histories, [known[id] for id in (keys % len(known)).tolist()], indices)

    def _costs(self, queries: _Queries) -> F32:
        if not queries.words:
            return np.empty(0, np.float32)
        model = self._adapter.model
        logs = np.asarray(model.logprob(queries.histories, queries.words), np.float32)
        if logs.shape != (len(queries.words),) or not (logs < np.inf).all():
            name = type(model).__name__
            raise InputError(
                f"{name}.logprob must return one log probability for each word, and no NaN"
            )
        return -logs[queries.indices]

    def merge_keys(self, states: I64) -> I64:
        if self._adapter.history is not None:
            return states
        return self._number([self._histories[state] for state in states.tolist()], _MERGED_AFTER)

    def _number(self, histories: Sequence[History], length: int | None) -> I64:
        """The state of the last `length` words of each history."""
        states = np.empty(len(histories), np.int64)
        for index, whole in enumerate(histories):
            history = whole if length is None else whole[max(len(whole) - length, 0) :]
            states[index] = self._states.setdefault(history, len(self._histories))
            if states[index] == len(self._histories):
                self._histories.append(history)
        return states
