"""The back-off n-gram model: the trie of `trie.py` behind the protocol of language models.

P(w | h) is the listed probability of the n-gram "h w" if there is one, and else the back-off
weight of h times P(w | h without its oldest word). A word costs one look-up for each order tried.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, I64, U8, offsets_of
from ...core.io.store import Content
from ...core.vocabulary import BOS, EOS, UNKNOWN, Vocabulary
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer
from ..vocabulary_map import UNKNOWN_FLOOR, word_ids
from .trie import U32, Trie


class LowestOrders(NamedTuple):
    """A model's unigrams, by word id, and its bigrams, sorted by their first word."""

    unigram_costs: F32
    backoff_costs: F32
    fanouts: U32
    bigram_words: U32
    bigram_costs: F32


def spelled_words(vocabulary: Vocabulary) -> U8:
    """`Vocabulary.to_array`, with `<unk>` spelled as it was in the text or the word list."""
    words = vocabulary.to_array().tobytes()
    return np.frombuffer(words.replace(b"<unk>", vocabulary.unknown_spelling.encode(), 1), np.uint8)


class NgramModel(LanguageModel):
    """A back-off n-gram model of any order.

    Get one from `train_ngram`, `prune` or `merge`, or from `load` with an ARPA file.

    Args:
        vocabulary: Its words.
        trie: Its n-grams, in the ids of that vocabulary.
    """

    kind = "ngram"

    def __init__(self, vocabulary: Vocabulary, trie: Trie) -> None:
        self.vocabulary = vocabulary
        self.trie = trie
        self.history = trie.order - 1
        self._bounds = trie.bounds
        self._unknown_cost = trie.ngrams["cost"][UNKNOWN]

    @property
    def order(self) -> int:
        """The length of its longest n-grams."""
        return len(self._bounds) - 1

    @property
    def is_bigram(self) -> bool:
        return self.order <= 2

    @property
    def counts(self) -> list[int]:
        """How many n-grams of each order it lists."""
        unigrams = self._bounds[1] - 1  # `<eps>` has a place, but is no n-gram
        return [unigrams, *np.diff(self._bounds[1:]).tolist()]

    @property
    def has_unknown(self) -> bool:
        """Whether `<unk>` has a probability of its own, and not just the floor."""
        return bool(self._unknown_cost != np.float32(UNKNOWN_FLOOR))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _NgramScorer(self, vocabulary)

    @cached_property
    def checked_trie(self) -> Trie:
        """The trie, with every index checked once, for work that walks all of it."""
        self.trie.check()
        return self.trie

    def bigram_table(self) -> BigramTable:
        lowest = self._lowest_orders()
        possible = lowest.bigram_words >= EOS
        return BigramTable.of(
            lowest.unigram_costs,
            lowest.backoff_costs,
            offsets_of(possible)[offsets_of(lowest.fanouts)],
            lowest.bigram_words[possible],
            lowest.bigram_costs[possible],
        )

    def _lowest_orders(self) -> LowestOrders:
        trie = self.checked_trie
        unigrams = trie.level(1)
        if self.order > 1:
            backoffs = trie.histories["backoff"][unigrams]
            fanouts = trie.fanouts(unigrams)
            bigrams = trie.ngrams[trie.level(2)]
        else:
            backoffs = np.zeros(unigrams.stop, np.float32)
            fanouts = np.zeros(unigrams.stop, np.uint32)
            bigrams = trie.ngrams[:0]
        costs = trie.ngrams["cost"][unigrams]
        return LowestOrders(costs, backoffs, fanouts, bigrams["word"], bigrams["cost"])

    def describe(self) -> dict[str, object]:
        return super().describe() | {"order": self.order, "ngrams": self.counts}

    def content(self, compact: bool) -> Content:
        from .compact import packed

        tables = packed(self.checked_trie) if compact else self.trie.content()
        return {"vocabulary": spelled_words(self.vocabulary), **tables}

    @classmethod
    def from_content(cls, content: Content) -> "NgramModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        if "levels" in content:
            return _CompactNgramModel(vocabulary, content)
        return NgramModel(vocabulary, Trie.from_content(content, len(vocabulary)))

    def __repr__(self) -> str:
        return f"<{self.order}-gram model of {sum(self.counts):,} n-grams>"


class _CompactNgramModel(NgramModel):
    """Scores from the compact tables. Work on the whole model, such as pruning, unpacks them."""

    def __init__(self, vocabulary: Vocabulary, content: Content) -> None:
        from .compact import read_levels

        self.vocabulary = vocabulary
        self._levels = read_levels(content, len(vocabulary))
        self.history = len(self._levels) - 1
        self._bounds = tuple(offsets_of([level.size for level in self._levels]).tolist())
        self._unknown_cost = self._levels[0].costs.whole()[UNKNOWN]

    @cached_property
    def trie(self) -> Trie:  # type: ignore[override]
        from .compact import unpacked

        return unpacked(self._levels)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        from .compact import CompactScorer

        if self.order == 1:
            return super().scorer(vocabulary)
        return CompactScorer(self._levels, self.vocabulary, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"form": "compact"}

    def _lowest_orders(self) -> LowestOrders:
        if self.order == 1:
            return super()._lowest_orders()
        unigrams, bigrams = self._levels[:2]
        return LowestOrders(
            unigram_costs=unigrams.costs.whole(),
            backoff_costs=unigrams.backoffs.whole(),
            fanouts=unigrams.fanouts(),
            bigram_words=bigrams.words(unigrams.size),
            bigram_costs=bigrams.costs.whole(),
        )


class _NgramScorer(Scorer):
    """A state is the number of an n-gram in the trie."""

    def __init__(self, model: NgramModel, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._model = model
        self._trie = model.trie
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._same_ids = vocabulary == model.vocabulary

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.full(len(contexts), self._trie.ngrams["state"][BOS], np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self._trie.advance(states, self._model_ids(words))

    def advance_along(self, states: I64, words: I32, fronts: I64) -> F32:
        return self._trie.advance_along(states, self._model_ids(words), fronts)

    def _model_ids(self, words: I32) -> I32:
        return words if self._same_ids else self._ids.take(words)

    def distribution(self, states: I64) -> F32:
        """From the unigrams up, each history adds its back-off and overwrites its successors."""
        trie = self._model.checked_trie
        unigram_costs = np.array(trie.ngrams["cost"][trie.level(1)])
        rows = np.empty((len(states), len(self._ids)), np.float32)
        for row, state in zip(rows, states.tolist(), strict=True):
            costs = unigram_costs.copy()
            for history in reversed(self._backoff_chain(state)):
                start, end = trie.histories["first"][history : history + 2]
                successors = trie.ngrams[start:end]
                costs += trie.histories["backoff"][history]
                costs[successors["word"]] = successors["cost"]
            costs[:EOS] = np.inf
            costs.take(self._ids, out=row)
        return rows

    def _backoff_chain(self, state: int) -> list[int]:
        """A history and its listed suffixes, longest first, without the empty one."""
        chain = []
        while state:
            chain.append(state)
            state = int(self._trie.histories["shorter"][state])
        return chain
