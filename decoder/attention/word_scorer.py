"""What a token costs under a model of words, interpolated with the network's internal model.

The model is asked for the word that the tokens spell so far, as if it ended there, and the next
token of the same word takes that back. So the commonest words, which are one token, are judged at
once, and every whole word exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I64
from ...lm.protocol import Context, LanguageModel
from ...lm.written.plain_words import ends_sentence, plain_words
from .token_table import TokenTable

_LM_SHARE = 0.5
"""Our model's share in its interpolation with the network's own."""


def _interpolated(our_costs: F64, internal_costs: F64) -> F64:
    ours = math.log(_LM_SHARE) - our_costs
    return -np.logaddexp(ours, math.log1p(-_LM_SHARE) - internal_costs)


class _OpenWord(NamedTuple):
    """The last word of a hypothesis, which more tokens may follow."""

    state_before: int
    tokens: tuple[int, ...] = ()
    internal_cost: float = 0.0
    """Of its spoken tokens. Our model knows no punctuation, so that keeps its internal cost."""
    charged: float = 0.0
    """What those tokens have cost so far."""


class WordScorer:
    """Scores the tokens of one search. A state is the number of an open word."""

    START = 0

    def __init__(self, model: LanguageModel, table: TokenTable) -> None:
        self._table = table
        self._vocabulary = model.vocabulary
        self._scorer = model.scorer(model.vocabulary)
        self._sentence_start = int(self._scorer.start([Context()])[0])
        self._open_words = [_OpenWord(self._sentence_start)]
        self._states_after = [self._sentence_start]

    def advance(self, states: I64, tokens: I64, internal_costs: F64) -> tuple[F64, I64]:
        """The interpolated cost of one token in each state, and the state after it."""
        words = list(map(self._extended, states.tolist(), tokens.tolist(), internal_costs.tolist()))
        texts = [self._table.text(word.tokens) for word in words]
        spellings = [plain_words(text, self._vocabulary) for text in texts]
        our_costs, states_after = self._score([word.state_before for word in words], spellings)
        internal = np.array([word.internal_cost for word in words])
        is_only_signs = [not spelling for spelling in spellings]
        whole_costs = np.where(is_only_signs, internal, _interpolated(our_costs, internal))
        costs = whole_costs - [word.charged for word in words]
        costs += np.where(self._table.is_spoken[tokens], 0.0, internal_costs)

        first = len(self._open_words)
        for word, cost in zip(words, whole_costs.tolist(), strict=True):
            self._open_words.append(word._replace(charged=cost))
        for text, state in zip(texts, states_after.tolist(), strict=True):
            self._states_after.append(self._sentence_start if ends_sentence(text) else state)
        return costs, np.arange(first, len(self._open_words))

    def _extended(self, state: int, token: int, internal_cost: float) -> _OpenWord:
        word = self._open_words[state]
        if self._table.starts_word[token]:
            word = _OpenWord(self._states_after[state])
        added = internal_cost if self._table.is_spoken[token] else 0.0
        return word._replace(tokens=(*word.tokens, token), internal_cost=word.internal_cost + added)

    def _score(self, states_before: list[int], spellings: list[tuple[str, ...]]) -> tuple[F64, I64]:
        """Our model's cost of each written word, which is infinite if it lacks a part of it."""
        states = np.array(states_before, np.int64)
        costs = np.zeros(len(spellings))
        for place in range(max(map(len, spellings))):
            rows = [row for row, words in enumerate(spellings) if place < len(words)]
            words = [spellings[row][place] for row in rows]
            more, states[rows] = self._scorer.advance(states[rows], self._vocabulary.ids(words))
            costs[rows] += np.where([word in self._vocabulary for word in words], more, np.inf)
        return costs, states
