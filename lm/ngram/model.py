"""The back-off n-gram model."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import F32, I32, I64, offsets_of
from ...core.io.store import Content
from ...core.vocabulary import BOS, EOS, UNKNOWN, Vocabulary
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer
from ..vocabulary_map import UNKNOWN_FLOOR, word_ids
from .trie import U32, Trie


class NgramModel(LanguageModel):
    """A back-off model of any order, trained here or read from an ARPA file."""

    kind = "ngram"

    def __init__(self, vocabulary: Vocabulary, trie: Trie) -> None:
        self.vocabulary, self.trie, self.history = vocabulary, trie, trie.order - 1
        self._bounds, self._unknown_cost = trie.bounds, trie.ngrams["cost"][UNKNOWN]

    @property
    def order(self) -> int:
        return len(self._bounds) - 1

    @property
    def is_bigram(self) -> bool:
        return self.order <= 2

    @property
    def counts(self) -> list[int]:
        """How many n-grams of each order it lists."""
        return [self._bounds[1] - 1, *np.diff(self._bounds[1:]).tolist()]

    @property
    def has_unknown(self) -> bool:
        """Whether `<unk>` has a probability of its own, and not just the floor."""
        return bool(self._unknown_cost != np.float32(UNKNOWN_FLOOR))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _NgramScorer(self, vocabulary)

    @cached_property
    def checked_trie(self) -> Trie:
        """The trie, for work that walks all of it."""
        self.trie.check()
        return self.trie

    def bigram_table(self) -> BigramTable:
        unigram, backoff, fanouts, successors, costs = self._lowest_orders()
        possible = successors >= EOS
        offsets = offsets_of(possible)[offsets_of(fanouts)]
        return BigramTable.of(unigram, backoff, offsets, successors[possible], costs[possible])

    def _lowest_orders(self) -> tuple[F32, F32, U32, U32, F32]:
        trie = self.checked_trie
        words, bigrams = trie.level(1), trie.ngrams[trie.level(2) if self.order > 1 else slice(0)]
        backoff, fanouts = np.zeros(words.stop, np.float32), np.zeros(words.stop, np.uint32)
        if self.order > 1:
            backoff, fanouts = trie.histories["backoff"][words], trie.fanouts(words)
        return trie.ngrams["cost"][words], backoff, fanouts, bigrams["word"], bigrams["cost"]

    def describe(self) -> dict[str, object]:
        return super().describe() | {"order": self.order, "ngrams": self.counts}

    def content(self, compact: bool) -> Content:
        from .compact import packed

        return {
            "vocabulary": self.vocabulary.to_array(),
            **(packed(self) if compact else self.trie.content()),
        }

    @classmethod
    def from_content(cls, content: Content) -> "NgramModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        if "levels" in content:
            from .compact import CompactNgramModel

            return CompactNgramModel(vocabulary, content)
        return NgramModel(vocabulary, Trie.from_content(content, len(vocabulary)))

    def __repr__(self) -> str:
        return f"<{self.order}-gram model of {sum(self.counts):,} n-grams>"


class _NgramScorer(Scorer):
    def __init__(self, model: NgramModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._trie, self._ids = (
            vocabulary,
            model.trie,
            word_ids(model.vocabulary, vocabulary),
        )
        self._model, self._same_ids = model, vocabulary == model.vocabulary

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.full(len(contexts), self._trie.ngrams["state"][BOS], np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self._trie.advance(states, words if self._same_ids else self._ids.take(words))

    def advance_along(self, states: I64, words: I32, fronts: I64) -> F32:
        return self._trie.advance_along(
            states, words if self._same_ids else self._ids.take(words), fronts
        )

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
