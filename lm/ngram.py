"""The back-off n-gram model."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import F32, I32, I64, frozen, offsets_of
from ..core.store import Content
from ..core.vocabulary import BOS, EOS, UNKNOWN, Vocabulary
from .coverage import UNKNOWN_FLOOR, word_ids
from .protocol import Context, LanguageModel, Scorer
from .trie import Trie


class BigramTable(NamedTuple):
    """Orders 1 and 2 of a model as plain arrays of costs, in its own ids."""

    unigram: F32
    """Infinite for `<eps>` and `<s>`."""
    backoff: F32
    offsets: I64
    """The successors of word v, in the order of their ids, are those from offsets[v] up to offsets[v + 1]."""
    successors: I32
    costs: F32


class NgramModel(LanguageModel):
    """A back-off model of any order, trained here or read from an ARPA file."""

    kind = "ngram"

    def __init__(self, vocabulary: Vocabulary, trie: Trie) -> None:
        self.vocabulary, self.trie, self.history = vocabulary, trie, trie.order - 1
        self._bounds = trie.bounds

    @property
    def order(self) -> int:
        return len(self._bounds) - 1

    @property
    def counts(self) -> list[int]:
        """How many n-grams of each order it lists."""
        return [self._bounds[1] - 1, *np.diff(self._bounds[1:]).tolist()]

    @property
    def has_unknown(self) -> bool:
        """Whether `<unk>` has a probability of its own, and not just the floor."""
        return bool(self.trie.ngrams["cost"][UNKNOWN] != np.float32(UNKNOWN_FLOOR))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _NgramScorer(self, vocabulary)

    @cached_property
    def checked_trie(self) -> Trie:
        """The trie, for work that walks all of it."""
        self.trie.check()
        return self.trie

    def bigram_table(self) -> BigramTable:
        trie, size = self.checked_trie, len(self.vocabulary)
        backoff, parents, bigrams = np.zeros(size), np.zeros(0, np.int64), trie.ngrams[:0]
        if self.order > 1:
            backoff, parents = trie.histories["backoff"][:size], trie.parents(trie.level(1))
            bigrams = trie.ngrams[trie.level(2)]
        possible = bigrams["word"] >= EOS
        return BigramTable(
            frozen(trie.ngrams["cost"][:size], np.float32),
            frozen(backoff, np.float32),
            frozen(offsets_of(np.bincount(parents[possible], minlength=size)), np.int64),
            frozen(bigrams["word"][possible], np.int32),
            frozen(bigrams["cost"][possible], np.float32),
        )

    def describe(self) -> dict[str, object]:
        return super().describe() | {"order": self.order, "ngrams": self.counts}

    def content(self) -> Content:
        return {"vocabulary": self.vocabulary.to_array(), **self.trie.content()}

    @classmethod
    def from_content(cls, content: Content) -> "NgramModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        return cls(vocabulary, Trie.from_content(content, len(vocabulary)))

    def __repr__(self) -> str:
        return f"<{self.order}-gram model of {sum(self.counts):,} n-grams>"


class _NgramScorer(Scorer):
    def __init__(self, model: NgramModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._trie, self._ids = vocabulary, model.trie, word_ids(model.vocabulary, vocabulary)
        self._model = model

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.full(len(contexts), self._trie.ngrams["state"][BOS], np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self._trie.advance(states, self._ids.take(words))

    def distribution(self, states: I64) -> F32:
        """From the unigrams up: each longer history adds its back-off cost and overwrites its successors."""
        ngrams, histories = self._trie.ngrams, self._model.checked_trie.histories
        unigrams = np.array(ngrams["cost"][: len(self._model.vocabulary)])
        costs = np.empty((len(states), len(self._ids)), np.float32)
        for row, state in zip(costs, states.tolist(), strict=True):
            chain = []
            while state:
                chain.append(state)
                state = int(histories["shorter"][state])
            own = unigrams.copy()
            for history in reversed(chain):
                successors = ngrams[slice(*histories["first"][history : history + 2])]
                own += histories["backoff"][history]
                own[successors["word"]] = successors["cost"]
            own[:EOS] = np.inf
            own.take(self._ids, out=row)
        return costs
