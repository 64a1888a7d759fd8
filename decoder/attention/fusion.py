"""Putting a language model and hot words into the costs of a network's tokens.

An attention decoder has a language model of its own, learned from its training transcripts. Adding
a second one counts common phrases twice, so a part of the network's own is taken out again (the
density ratio method). Our model is first interpolated with the network's, which bounds what a token
can lose.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I64
from ...lm.protocol import LanguageModel
from .token_table import TokenTable
from .token_trie import ROOT, TokenTrie
from .word_scorer import WordScorer

_INTERNAL_LM_WEIGHT = 0.6
"""How much of the network's own model is taken out, in units of the LM scale."""


class History(NamedTuple):
    """What the fusion remembers of a hypothesis."""

    lm_state: int = WordScorer.START
    hot_word_state: int = ROOT


class FusedCosts(NamedTuple):
    """The columns of a lattice for some tokens, and the states after them."""

    lm: F64
    other: F64
    lm_states: I64
    hot_word_states: I64


class Fusion:
    """Scores candidate tokens for one search."""

    def __init__(
        self,
        table: TokenTable,
        lm: LanguageModel | None,
        hot_words: TokenTrie | None,
        lm_scale: float,
    ) -> None:
        self.lm_scale = lm_scale
        self._end = table.end
        self._scorer = None if lm is None else WordScorer(lm, table)
        self._hot_words = hot_words

    def expected(self, history: History) -> list[int]:
        """Tokens that are worth scoring even if the network finds them unlikely."""
        return list(self._hot_words.expected(history.hot_word_state)) if self._hot_words else []

    def score(self, histories: I64, tokens: I64, internal_costs: F64 | None) -> FusedCosts:
        """Score each token after the history in the same row of `histories`."""
        lm_states, hot_word_states = np.ascontiguousarray(histories.T)
        lm_costs = np.zeros(len(tokens))
        if self._scorer is not None and internal_costs is not None:
            mixed, lm_states = self._scorer.advance(lm_states, tokens, internal_costs)
            lm_costs = mixed - _INTERNAL_LM_WEIGHT * internal_costs
            # A window may end anywhere in a sentence, so the text says nothing about its end.
            lm_costs[tokens == self._end] = 0.0
        other = np.zeros(len(tokens))
        if self._hot_words is not None:
            moves = map(self._hot_words.advance, hot_word_states.tolist(), tokens.tolist())
            bonuses, states = zip(*moves, strict=True)
            other = np.array(bonuses) / self.lm_scale
            hot_word_states = np.array(states)
        return FusedCosts(lm_costs, other, lm_states, hot_word_states)
