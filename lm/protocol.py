"""What a language model is to the rest of relattice: something that scores a batch.

Costs are negative natural logs. States are opaque integers that mean something only to the scorer that gave
them out. Because every call takes whole arrays, one rescoring core and one perplexity loop serve all models,
a model written in Python costs one call for thousands of arcs, and a compiled one can prefetch its look-ups.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import F32, I32, I64
from ..core.vocabulary import EOS, Vocabulary


@dataclass(frozen=True)
class Context:
    """What is known before a sentence starts. Models that look no further than the sentence ignore it."""

    sentences: Sequence[Sequence[str]] = ()
    """The earlier sentences of the same document or recording, oldest first."""


class Scorer(ABC):
    """A model opened for one batch of work, on one thread, in the word ids of the caller's vocabulary."""

    @abstractmethod
    def start(self, contexts: Sequence[Context]) -> I64:
        """For each context, the state after `<s>`."""

    @abstractmethod
    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """The cost of each word in its state, and the state after it. No word is `<eps>` or `<s>`."""

    def finish(self, states: I64) -> F32:
        """The cost of `</s>` in each state."""
        return self.advance(states, np.full(len(states), EOS, np.int32))[0]

    def merge_keys(self, states: I64) -> I64:
        """Paths that meet with equal keys may merge. With a bounded history, that loses nothing."""
        return states

    def keep(self, states: I64) -> None:  # noqa: B027
        """Only these states will be used again, so the scorer may free the rest."""


class LanguageModel(ABC):
    """An immutable model, which any number of threads may use at once."""

    vocabulary: Vocabulary
    """The words that it knows. It scores any other as `<unk>`."""

    history: int | None
    """How many words back it looks, or None if there is no bound."""

    @abstractmethod
    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        """Open a scorer for the word ids of `vocabulary`. This is cheap after the first time."""
