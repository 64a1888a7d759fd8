"""What a language model is to the rest of relattice: something that scores a batch.

Costs are negative natural logs. States are opaque integers that mean something only to the scorer
that gave them out. Because every call takes whole arrays, one rescoring core and one perplexity
loop serve all models, a model written in Python costs one call for thousands of arcs, and a
compiled one can prefetch its look-ups.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any, ClassVar, Self, SupportsIndex, TypeVar

import numpy as np

from ..core.arrays import F32, I32, I64
from ..core.errors import InputError
from ..core.io.store import Content
from ..core.vocabulary import EOS, MARKERS, Vocabulary
from .lookahead import BigramTable
from .settings import DecodingSettings

_Item = TypeVar("_Item")
_SENTENCES_COUNTED = 200
_WORDS_BETWEEN_FREEING = 8


@dataclass(frozen=True)
class Context:
    """What is known before a sentence starts. Only a model that is `contextual` reads it."""

    sentences: Sequence[Sequence[str]] = ()
    """The earlier sentences of the same document or recording, oldest first."""
    confidences: Sequence[Sequence[float]] | None = None
    """The confidence of each of their words, if they are a recogniser's output."""
    heard: Mapping[str, float] | None = None
    """In rescoring, the first-pass words of all the recording's other utterances, later ones too.

    Each word has the sum of its confidences.
    """

    def sureness(self, sentence: int) -> Sequence[float]:
        """The confidence of each word of an earlier sentence, and then 1 for its `</s>`.

        Args:
            sentence: An index into `sentences`.
        """
        if self.confidences is None:
            return [1.0] * (len(self.sentences[sentence]) + 1)
        return [*self.confidences[sentence], 1.0]

    def word_counts(self) -> Mapping[str, float]:
        """The counts of the recording's words: `heard`, or else those of the last 200 sentences."""
        if self.heard is not None:
            return self.heard
        return Counter(chain.from_iterable(self.sentences[-_SENTENCES_COUNTED:]))


class Computed(Sequence[_Item]):
    """A lazy sequence, so that a context costs nothing unless a model reads it."""

    def __init__(self, length: int, item: Callable[[int], _Item]) -> None:
        self._length = length
        self._item = item

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._length)[index]
        if isinstance(chosen, range):
            return [self._item(each) for each in chosen]
        return self._item(chosen)


class Scorer(ABC):
    """A model opened for one batch of work, on one thread, in the caller's word ids.

    It is what Kaldi calls an on-demand deterministic FST, but each call takes many arcs. A subclass
    must implement `start` and `advance`. The other methods have defaults that are right but may be
    slow.
    """

    vocabulary: Vocabulary
    """The caller's vocabulary, which gives word ids their meaning."""

    @abstractmethod
    def start(self, contexts: Sequence[Context]) -> I64:
        """The state after `<s>`, for each of the `contexts`."""

    @abstractmethod
    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """Score one word in each state.

        Args:
            states: States that this scorer gave out.
            words: A word id for each state. None is `<eps>` or `<s>`.

        Returns:
            The cost of each word, and the state after it.
        """

    def advance_along(self, states: I64, words: I32, fronts: I64) -> F32:
        """Score whole sentences. No state but theirs need survive.

        Args:
            states: Each sentence's first state, which is advanced in place. Sentences are in order
                of falling length, so that those still running are always the first.
            words: Every first word, then every second word, and so on.
            fronts: Where each of those groups starts in `words`, and where the last one ends.

        Returns:
            The cost of each of `words`.
        """
        costs = np.empty(len(words), np.float32)
        for position, (start, end) in enumerate(pairwise(fronts.tolist()), 1):
            running = end - start
            costs[start:end], states[:running] = self.advance(states[:running], words[start:end])
            if position % _WORDS_BETWEEN_FREEING == 0:
                self.keep(states)
        return costs

    def peek(self, states: I64, words: I32) -> F32:
        """The costs that `advance` gives for `words` in `states`, without the next states.

        A scorer whose states take up room should override this, and make none.
        """
        return self.advance(states, words)[0]

    def finish(self, states: I64) -> F32:
        """The cost of `</s>` in each of the `states`."""
        return self.peek(states, np.full(len(states), EOS, np.int32))

    def merge_keys(self, states: I64) -> I64:
        """A key for each of the `states`. Paths that meet with equal keys may merge.

        If the model's history is bounded, that must lose nothing.
        """
        return states

    def keep(self, states: I64) -> None:  # noqa: B027
        """Tell the scorer that only these `states` will be used again, so it may free the rest."""

    def distribution(self, states: I64) -> F32:
        """The cost of every word of the vocabulary, with a row for each of the `states`.

        The costs of `<eps>` and `<s>` are infinite.
        """
        words = np.arange(EOS, len(self.vocabulary), dtype=np.int32)
        costs = np.full((len(states), len(self.vocabulary)), np.inf, np.float32)
        for row, state in zip(costs, states, strict=True):
            row[EOS:] = self.peek(np.full(len(words), state, np.int64), words)
        return costs


class DelegatingScorer(Scorer):
    """The base of scorers that use another scorer's states, and change only its costs or words."""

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
    """An immutable model, which any number of threads may use at once.

    A subclass sets `vocabulary` and `history`, and implements `scorer`. That is enough for
    perplexity, mixing, rescoring and decoding. To be saved, it also needs `kind`, `content` and
    `from_content`.
    """

    vocabulary: Vocabulary
    """The words that it knows. It scores any other as `<unk>`."""

    history: int | None
    """How many words back it looks, or None if there is no bound."""

    normalised: bool = True
    """Whether its probabilities sum to 1. If not, it is a score, which perplexity normalises."""

    contextual: bool = False
    """Whether it reads its `Context`. Only then does rescoring gather the rest of a recording."""

    unknown_types: int = 1
    """How many words `<unk>` stands for. Each has the probability that the model gives `<unk>`."""

    merges_exactly: bool = False
    """Whether it has few enough states to be rescored exactly, though its history is unbounded."""

    knows_all_words: bool = False
    """Whether it scores any spelling, as a neural model does. Its `vocabulary` is then empty."""

    is_costly: bool = False
    """Whether it is so slow that rescoring should prune first, and take few lattices at a time."""

    settings: DecodingSettings = DecodingSettings()
    """The LM scale, word penalty and other decoding settings that were tuned for it."""

    shipped_once: ClassVar[bool] = True
    """A cluster's workers keep a model, so that it is not sent again with each task."""

    kind: ClassVar[str] = ""
    """Its name in a file. `storage.py` lists the kinds that can be saved."""

    @abstractmethod
    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        """Open a scorer for the word ids of `vocabulary`. This is cheap after the first time."""

    @property
    def is_bigram(self) -> bool:
        """Whether `bigram_table` is the model itself, so that a search needs nothing else."""
        return False

    @property
    def guide(self) -> "LanguageModel | None":
        """The model without its costly parts, to prune with, or None if nothing is left."""
        return None if self.is_costly else self

    def bigram_table(self) -> BigramTable:
        """The bigram that a search uses for LM look-ahead.

        The nearer it is to the model, the less the beam loses inside a word. The default is a
        unigram: the costs at the start of a sentence, with a ceiling.
        """
        scorer = self.scorer(self.vocabulary)
        size = len(self.vocabulary)
        at_start = scorer.distribution(scorer.start([Context()]))[0]
        unigram = np.minimum(at_start, np.log(size) + 2)
        unigram[:EOS] = np.inf
        return BigramTable.of(unigram, np.zeros(size), np.zeros(size + 1), [], [])

    def with_settings(self, **changes: Any) -> Self:
        """The same model with other decoding settings. The two share their tables.

        Args:
            **changes: New values for any of `lm_scale`, `word_penalty`, `mbr`, `other_weight` and
                `duration_weight`.
        """
        settings = replace(self.settings, **changes)
        if settings == self.settings:
            return self
        model = object.__new__(type(self))  # `copy` would load a network again, as unpickling does
        vars(model).update(vars(self), settings=settings)
        return model

    def look_as_far_as(self, parts: Sequence["LanguageModel"]) -> None:
        """Set `history`, `contextual`, `is_costly` and `merges_exactly` from those of `parts`.

        The constructor of your own model calls this if it scores with other models.
        """
        histories = [part.history for part in parts if part.history is not None]
        self.history = max(histories) if len(histories) == len(parts) else None
        self.contextual = any(part.contextual for part in parts)
        self.is_costly = any(part.is_costly for part in parts)
        self.merges_exactly = all(part.merges_exactly or part.history is not None for part in parts)

    def describe(self) -> dict[str, object]:
        """The facts that `relattice lm info` prints, as JSON values."""
        return {
            "kind": self.kind or type(self).__name__,
            "vocabulary": len(self.vocabulary) - len(MARKERS),
            **self.settings.changed(),
        }

    def content(self, compact: bool) -> Content:
        """What its file must hold: JSON values, arrays and other models, by name.

        Args:
            compact: Whether scores may be rounded to save room.
        """
        raise InputError(f"a {type(self).__name__} cannot be saved")

    @classmethod
    def from_content(cls, content: Content) -> "LanguageModel":
        """Make the model again from the `content` of its file.

        Raises:
            ValueError: The content has something that a kernel must not be given.
        """
        raise NotImplementedError

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """A model that pickles as a call, such as one that opens its file, keeps its settings."""
        reduced = super().__reduce_ex__(protocol)
        if isinstance(reduced, tuple) and len(reduced) == 2:
            return (*reduced, {"settings": self.settings})
        return reduced


def summary(model: LanguageModel) -> str:
    """A model in one short line, for a message: its `repr` without the outer brackets."""
    return repr(model).removeprefix("<").removesuffix(">")
