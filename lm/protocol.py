"""What a language model is to the rest of relattice: something that scores a batch.

Costs are negative natural logs. States are opaque integers that mean something only to the scorer that gave
them out. Because every call takes whole arrays, one rescoring core and one perplexity loop serve all models,
a model written in Python costs one call for thousands of arcs, and a compiled one can prefetch its look-ups.
"""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..core.arrays import F32, I32, I64
from ..core.errors import InputError
from ..core.io.store import Content
from ..core.vocabulary import EOS, MARKERS, Vocabulary
from .lookahead import BigramTable
from .settings import DecodingSettings

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Context:
    """What is known before a sentence starts. Models that look no further than the sentence ignore it."""

    sentences: Sequence[Sequence[str]] = ()
    """The earlier sentences of the same document or recording, oldest first."""
    confidences: Sequence[Sequence[float]] | None = None
    """How sure each of their words is, if they are a recogniser's output."""
    heard: Mapping[str, float] | None = None
    """In rescoring: the words that the first pass found in all other utterances of the recording, later ones too.

    Each has the sum of its confidences.
    """

    def sureness(self, sentence: int) -> Sequence[float]:
        """The confidence of each word of an earlier sentence, and of its end."""
        return (
            [1.0] * (len(self.sentences[sentence]) + 1)
            if self.confidences is None
            else [*self.confidences[sentence], 1.0]
        )

    def word_counts(self) -> Mapping[str, float]:
        """All that is known of the recording's words: `heard`, or else the counts of the last 200 sentences."""
        return (
            Counter(chain.from_iterable(self.sentences[-200:]))
            if self.heard is None
            else self.heard
        )


class Computed(Sequence[_Item]):
    """A sequence whose items are made when they are asked for, so that a context costs nothing unless it is read."""

    def __init__(self, length: int, item: Callable[[int], _Item]) -> None:
        self._length, self._item = length, item

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._length)[index]
        return list(map(self._item, chosen)) if isinstance(chosen, range) else self._item(chosen)


class Scorer(ABC):
    """A model opened for one batch of work, on one thread, in the word ids of the caller's vocabulary."""

    vocabulary: Vocabulary
    """The caller's."""

    @abstractmethod
    def start(self, contexts: Sequence[Context]) -> I64:
        """For each context, the state after `<s>`."""

    @abstractmethod
    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """The cost of each word in its state, and the state after it. No word is `<eps>` or `<s>`."""

    def advance_along(self, states: I64, words: I32, fronts: I64) -> F32:
        """The costs of whole sentences, whose states are advanced in place. No other state need survive.

        `words` holds every first word, then every second word, and so on, from one of `fronts` to the next.
        Sentences are in order of falling length, so that those still running are always the first.
        """
        costs = np.empty(len(words), np.float32)
        for position, (start, end) in enumerate(pairwise(fronts.tolist()), 1):
            costs[start:end], states[: end - start] = self.advance(
                states[: end - start], words[start:end]
            )
            if position % 8 == 0:
                self.keep(states)
        return costs

    def peek(self, states: I64, words: I32) -> F32:
        """The costs that `advance` gives. A scorer whose states take up room should not make any here."""
        return self.advance(states, words)[0]

    def finish(self, states: I64) -> F32:
        """The cost of `</s>` in each state."""
        return self.peek(states, np.full(len(states), EOS, np.int32))

    def merge_keys(self, states: I64) -> I64:
        """Paths that meet with equal keys may merge. With a bounded history, that loses nothing."""
        return states

    def keep(self, states: I64) -> None:  # noqa: B027
        """Only these states will be used again, so the scorer may free the rest."""

    def distribution(self, states: I64) -> F32:
        """A row for each state, with the cost of every word of the vocabulary; infinite for `<eps>` and `<s>`."""
        words = np.arange(EOS, len(self.vocabulary), dtype=np.int32)
        costs = np.full((len(states), len(self.vocabulary)), np.inf, np.float32)
        for row, state in zip(costs, states, strict=True):
            row[EOS:] = self.peek(np.full(len(words), state, np.int64), words)
        return costs


class DelegatingScorer(Scorer):
    """A scorer with the states of another."""

    def __init__(self, inner: Scorer) -> None:
        self._inner = inner

    def start(self, contexts: Sequence[Context]) -> I64:
        return self._inner.start(contexts)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self._inner.advance(states, words)

    def finish(self, states: I64) -> F32:
        return self._inner.finish(states)

    def merge_keys(self, states: I64) -> I64:
        return self._inner.merge_keys(states)

    def keep(self, states: I64) -> None:
        self._inner.keep(states)


class LanguageModel(ABC):
    """An immutable model, which any number of threads may use at once."""

    vocabulary: Vocabulary
    """The words that it knows. It scores any other as `<unk>`."""

    history: int | None
    """How many words back it looks, or None if there is no bound."""

    normalised: bool = True
    """Whether its probabilities sum to 1. If not it is a score, and perplexity normalises it first."""

    contextual: bool = False
    """Whether it reads its `Context`. Rescoring gathers the rest of a recording only for such a model."""

    unknown_types: int = 1
    """How many words `<unk>` stands for, each of which has the probability that the model gives it."""

    merges_exactly: bool = False
    """Whether it has few enough states to be rescored exactly, although its history has no bound."""

    knows_all_words: bool = False
    """Whether it scores any spelling, as a neural model does. Its `vocabulary` is then empty."""

    is_costly: bool = False
    """Whether it is so slow that rescoring should prune first, and walk few lattices at a time."""

    settings: DecodingSettings = DecodingSettings()
    """The LM scale, word penalty and other settings that were tuned for it."""

    shipped_once: ClassVar[bool] = True

    kind: ClassVar[str] = ""
    """Its name in a file. `storage.py` lists the kinds that can be saved."""

    @abstractmethod
    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        """Open a scorer for the word ids of `vocabulary`. This is cheap after the first time."""

    @property
    def is_bigram(self) -> bool:
        """Whether `bigram_table` is the model itself."""
        return False

    @property
    def guide(self) -> "LanguageModel | None":
        """The model without its costly parts, to prune with; None if nothing is left."""
        return None if self.is_costly else self

    def bigram_table(self) -> BigramTable:
        """What a search looks ahead with. The nearer it is to the model, the less the beam loses inside a word."""
        scorer, size = self.scorer(self.vocabulary), len(self.vocabulary)
        at_start = np.minimum(scorer.distribution(scorer.start([Context()]))[0], np.log(size) + 2)
        at_start[:EOS] = np.inf
        return BigramTable.of(at_start, np.zeros(size), np.zeros(size + 1), [], [])

    def with_settings(self, **changes: Any) -> "LanguageModel":
        """The same model with some fields of its `settings` changed."""
        model = copy.copy(self)
        model.settings = replace(self.settings, **changes)
        return model

    def look_as_far_as(self, parts: Sequence["LanguageModel"]) -> None:
        """For the constructor of a model that is made of others."""
        histories = [part.history for part in parts if part.history is not None]
        self.history = max(histories) if len(histories) == len(parts) else None
        self.contextual = any(part.contextual for part in parts)
        self.is_costly = any(part.is_costly for part in parts)
        self.merges_exactly = all(part.merges_exactly or part.history is not None for part in parts)

    def describe(self) -> dict[str, object]:
        """Facts for `relattice lm info`, as JSON values."""
        return {
            "kind": self.kind or type(self).__name__,
            "vocabulary": len(self.vocabulary) - len(MARKERS),
        }

    def content(self, compact: bool) -> Content:
        """What a file must hold; a value may be another model. The compact form may round scores."""
        raise InputError(f"a {type(self).__name__} cannot be saved")

    @classmethod
    def from_content(cls, content: Content) -> "LanguageModel":
        """The reverse of `content`. Raise ValueError for anything that a kernel must not be given."""
        raise NotImplementedError
