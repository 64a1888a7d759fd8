"""The first pass's language model, as Kaldi applied it.

In Kaldi's graph a back-off is an epsilon arc, which a path may take even where the n-gram is listed. A sentence
thus costs its cheapest way through the graph, which can be less than the model's true score. That way can also
back off early so as not to pay for it later, so a state here is a history together with what it would cost to be
in each of its shorter ones.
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
from ...lm.protocol import Context, LanguageModel, Scorer
from ...lm.states import StateTable, joint_keys
from ...lm.storage import read_model
from ...lm.vocabulary_map import word_ids
from ..formats.fst.openfst import MAGIC

_GRAIN = 2.0**20  # costs are kept in states as whole multiples of one over this


class BackoffGraph(Protocol):
    @property
    def start(self) -> int: ...

    @property
    def depth(self) -> int:
        """The most states on a chain of back-offs."""

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """Back off only until the word is found."""

    def back_off(self, states: I64) -> tuple[F32, I64]:
        """The cost of backing off and where it leads. The last state of a chain stays, at no cost."""


def load_old_lm(path: StrPath, words: StrPath | None = None) -> LanguageModel:
    """A model to pass to `rescore` as `old_lm`: any that `lm.load` opens, or a G.fst with its `words.txt`."""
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


class CheapestPath(LanguageModel):
    """A score whose total for a whole sentence is that of the cheapest path; one word's cost means little."""

    normalised = False

    def __init__(self, vocabulary: Vocabulary, graph: BackoffGraph) -> None:
        self.vocabulary, self.graph, self.history = vocabulary, graph, graph.depth - 1

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        if isinstance(self.graph, _NgramGraph) and self.graph.depth == 2:
            return _BigramScorer(self.graph, word_ids(self.vocabulary, vocabulary), vocabulary)
        return _ChainScorer(self.graph, word_ids(self.vocabulary, vocabulary), vocabulary)


class _NgramGraph:
    def __init__(self, model: NgramModel) -> None:
        self.trie, self.depth = model.trie, model.order
        self.start = int(self.trie.ngrams["state"][BOS])
        words = self.trie.level(1)
        self.word_costs = np.array(self.trie.ngrams["cost"][words])
        self.word_backoffs = np.array(self.trie.histories["backoff"][words])

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self.trie.advance(states, words)

    def back_off(self, states: I64) -> tuple[F32, I64]:
        histories = self.trie.histories.take(states, mode="clip")
        return histories["backoff"] * (states > 0), histories["shorter"].astype(np.int64)


@dataclass
class _GraphScorer(Scorer):
    graph: BackoffGraph
    ids: I32
    vocabulary: Vocabulary

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.full(len(contexts), self.graph.start, np.int64)


class _BigramScorer(_GraphScorer):
    """Both ways to a word end in the same state, so only the cheaper matters."""

    graph: _NgramGraph

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        words = self.ids.take(words)
        costs, after = self.graph.advance(states, words)
        backed_off = self.graph.word_backoffs.take(
            states, mode="clip"
        ) + self.graph.word_costs.take(words)
        return np.minimum(costs, backed_off, out=costs), after


class _ChainScorer(_GraphScorer):
    """A state's row holds the longest history, then the extra cost of being in each shorter one."""

    def __init__(self, graph: BackoffGraph, ids: I32, vocabulary: Vocabulary) -> None:
        super().__init__(graph, ids, vocabulary)
        self._rows = StateTable(graph.depth)

    def start(self, contexts: Sequence[Context]) -> I64:
        return self._joined(np.zeros((1, len(contexts))), super().start(contexts)[None])

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._ways(states, self.ids.take(words))
        paid = np.where(after == after[0], costs, np.inf).min(axis=0)
        return paid.astype(np.float32), self._joined(costs - paid, after)

    def finish(self, states: I64) -> F32:
        return np.asarray(
            self._ways(states, np.full(len(states), EOS, np.int32))[0].min(axis=0), np.float32
        )

    def merge_keys(self, states: I64) -> I64:
        return joint_keys(self._rows[states].T, len(states))

    def keep(self, states: I64) -> None:
        self._rows.keep(states)

    def _ways(self, states: I64, words: I32) -> tuple[F64, I64]:
        """For each history of each state, longest first: the cost of going on from there, and where that leads."""
        rows = self._rows[states].T
        chain = [rows[0]]
        for _ in rows[1:]:
            chain.append(self.graph.back_off(chain[-1])[1])
        costs, after = self.graph.advance(np.concatenate(chain), np.tile(words, len(chain)))
        totals = np.minimum(costs, 1e4, dtype=np.float64).reshape(rows.shape)
        totals[1:] += rows[1:] / _GRAIN
        return totals, after.reshape(rows.shape)

    def _joined(self, costs: F64, arrivals: I64) -> I64:
        """The states in which these ways end. The first ends in the longest history, which is paid for."""
        history, cost = arrivals[0], np.zeros(len(arrivals[0]))
        columns = [history]
        for _ in range(1, self.graph.depth):
            backoff, history = self.graph.back_off(history)
            cost = np.minimum(
                cost + backoff, np.where(arrivals == history, costs, np.inf).min(axis=0)
            )
            columns.append(np.rint(cost * _GRAIN).astype(np.int64))
        return self._rows.add(np.column_stack(columns))
