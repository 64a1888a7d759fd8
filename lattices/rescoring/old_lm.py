"""The first pass's language model, as Kaldi applied it.

In Kaldi's G.fst a back-off is an epsilon arc, which a path may take even where the n-gram is
listed. A sentence thus costs its cheapest way through the graph, which can be less than the model's
true score. That way can also back off early so as not to pay for it later, so a state here is a
history together with what it would cost to be in each of its shorter ones. A word therefore takes
one look-up for each order of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import StrPath
from ...core.io.files import open_input
from ...core.vocabulary import BOS, EOS, Vocabulary
from ...lm.ngram.model import NgramModel
from ...lm.ngram.trie import Trie
from ...lm.protocol import Context, LanguageModel, Scorer
from ...lm.states import StateTable, joint_keys
from ...lm.storage import read_model
from ...lm.vocabulary_map import word_ids
from ..formats.fst.openfst import MAGIC
from .state_merging import IMPOSSIBLE

_FIXED_POINT_SCALE = 2.0**20
"""A state holds only integers, so its costs are multiplied by this and rounded."""


class BackoffGraph(Protocol):
    """A back-off model as an automaton: an n-gram model's trie, or a G.fst."""

    @property
    def start(self) -> int:
        """The state after `<s>`."""

    @property
    def depth(self) -> int:
        """The most states on a chain of back-offs."""

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """Each word's cost and the state after it, backing off only until the word is found."""

    def back_off(self, states: I64) -> tuple[F32, I64]:
        """The cost of backing off and where it leads. A chain's last state stays, at no cost."""


def load_old_lm(path: StrPath, words: StrPath | None = None) -> LanguageModel:
    """Read the first pass's language model, to pass to `rescore` as `old_lm`.

    Args:
        path: Any model that `lm.load` opens, or Kaldi's G.fst.
        words: The `words.txt` that goes with a G.fst.

    Returns:
        The model. That of a G.fst is good only for subtracting: it scores whole sentences.
    """
    with open_input(path) as file:
        if file.peek(len(MAGIC)).startswith(MAGIC):
            from ..formats.fst.grammar import read_grammar

            graph, vocabulary = read_grammar(file.read(), path, words)
            return CheapestPath(vocabulary, graph)
        return read_model(file, path)


def as_in_kaldi(model: LanguageModel) -> LanguageModel:
    """A back-off model's cheapest path, and any other model as it is."""
    if not isinstance(model, NgramModel) or model.order == 1:
        return model
    return CheapestPath(model.vocabulary, _NgramGraph(model))


def bigram_of(model: LanguageModel) -> Trie | None:
    """The tables of the bigram whose cheapest path this model is, if it is that."""
    graph = model.graph if isinstance(model, CheapestPath) else None
    return graph.trie if isinstance(graph, _NgramGraph) and graph.depth == 2 else None


class CheapestPath(LanguageModel):
    """Gives a whole sentence the cost of its cheapest path. One word's cost means little."""

    normalised = False

    def __init__(self, vocabulary: Vocabulary, graph: BackoffGraph) -> None:
        self.vocabulary = vocabulary
        self.graph = graph
        self.history = graph.depth - 1

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        ids = word_ids(self.vocabulary, vocabulary)
        if bigram_of(self) is not None:
            return _BigramScorer(self.graph, ids, vocabulary)
        return _ChainScorer(self.graph, ids, vocabulary)


class _NgramGraph:
    """An n-gram model as a `BackoffGraph`."""

    def __init__(self, model: NgramModel) -> None:
        self.trie = model.trie
        self.depth = model.order
        self.start = int(self.trie.ngrams["state"][BOS])
        unigrams = self.trie.level(1)
        self.unigram_costs = np.array(self.trie.ngrams["cost"][unigrams])
        self.unigram_backoffs = np.array(self.trie.histories["backoff"][unigrams])

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self.trie.advance(states, words)

    def back_off(self, states: I64) -> tuple[F32, I64]:
        histories = self.trie.histories.take(states, mode="clip")
        costs = np.where(states > 0, histories["backoff"], np.float32(0))
        return costs, histories["shorter"].astype(np.int64)


@dataclass
class _GraphScorer(Scorer):
    graph: BackoffGraph
    ids: I32
    """The graph's id for each of the caller's."""
    vocabulary: Vocabulary

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.full(len(contexts), self.graph.start, np.int64)


class _BigramScorer(_GraphScorer):
    """In a bigram both ways to a word end in the same state, so only the cheaper one matters."""

    graph: _NgramGraph

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        words = self.ids.take(words)
        costs, after = self.graph.advance(states, words)
        backoffs = self.graph.unigram_backoffs.take(states, mode="clip")
        backed_off = backoffs + self.graph.unigram_costs.take(words)
        return np.minimum(costs, backed_off, out=costs), after


class _ChainScorer(_GraphScorer):
    """A state's row holds the longest history, then the extra cost of being in each shorter one."""

    def __init__(self, graph: BackoffGraph, ids: I32, vocabulary: Vocabulary) -> None:
        super().__init__(graph, ids, vocabulary)
        self._rows = StateTable(graph.depth)

    def start(self, contexts: Sequence[Context]) -> I64:
        return self._states_of(np.zeros((1, len(contexts))), super().start(contexts)[None])

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, arrivals = self._transitions(states, self.ids.take(words))
        to_longest_history = np.where(arrivals == arrivals[0], costs, np.inf).min(axis=0)
        after = self._states_of(costs - to_longest_history, arrivals)
        return to_longest_history.astype(np.float32), after

    def finish(self, states: I64) -> F32:
        costs, _ = self._transitions(states, np.full(len(states), EOS, np.int32))
        return np.asarray(costs.min(axis=0), np.float32)

    def merge_keys(self, states: I64) -> I64:
        return joint_keys(self._rows[states].T, len(states))

    def keep(self, states: I64) -> None:
        self._rows.keep(states)

    def _transitions(self, states: I64, words: I32) -> tuple[F64, I64]:
        """Each word's cost and where it leads, with a row for each history, longest first."""
        rows = self._rows[states].T
        histories = [rows[0]]
        for _ in range(1, self.graph.depth):
            _, shorter = self.graph.back_off(histories[-1])
            histories.append(shorter)
        repeated_words = np.tile(words, len(histories))
        costs, arrivals = self.graph.advance(np.concatenate(histories), repeated_words)
        totals = np.minimum(costs, IMPOSSIBLE, dtype=np.float64).reshape(rows.shape)
        totals[1:] += rows[1:] / _FIXED_POINT_SCALE
        return totals, arrivals.reshape(rows.shape)

    def _states_of(self, costs: F64, arrivals: I64) -> I64:
        """The states in which transitions end. The first row's have the longest history."""
        history = arrivals[0]
        extra_cost = np.zeros(len(history))
        fields = [history]
        for _ in range(1, self.graph.depth):
            backoff, history = self.graph.back_off(history)
            arriving_directly = np.where(arrivals == history, costs, np.inf).min(axis=0)
            extra_cost = np.minimum(extra_cost + backoff, arriving_directly)
            fields.append(np.rint(extra_cost * _FIXED_POINT_SCALE).astype(np.int64))
        return self._rows.add(np.column_stack(fields))
