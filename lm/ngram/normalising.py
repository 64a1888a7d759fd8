"""Sums over a back-off model: the back-off costs that make it sum to 1, and its word frequencies.

A sum over the vocabulary needs only the listed successors of a history, so both take time linear
in the n-grams.
"""

import numpy as np

from ...core.arrays import F64
from ...core.vocabulary import BOS, EOS, EPSILON
from .building import Builder
from .trie import Piece, Trie

MIN_PROBABILITY = 1e-30
"""A floor that keeps logarithms finite."""
_MIN_LEFTOVER = 1e-9
"""Costs have 7 figures, so any mass that is left below this is rounding."""
_POWER_ITERATIONS = 20


class Successors:
    """The listed successors of some histories."""

    def __init__(self, trie: Trie, piece: Piece) -> None:
        self._history_count = piece.histories.stop - piece.histories.start
        self.owners = trie.parents(piece.histories) - piece.histories.start
        """For each successor, the place of its history in the piece."""
        ngrams = trie.ngrams[piece.ngrams]
        self.probabilities: F64 = np.exp(-ngrams["cost"].astype(np.float64))
        """P(w | h)."""
        shorter = trie.histories["shorter"][piece.histories]
        lower_costs, _ = trie.match(shorter[self.owners], ngrams["word"])
        self.lower_probabilities: F64 = np.exp(-lower_costs.astype(np.float64))
        """P(w | h without its oldest word)."""

    def leftover(self) -> F64:
        """For each history, the mass that its successors leave for other words."""
        return self._one_minus_sums(self.probabilities)

    def lower_leftover(self) -> F64:
        """For each history, the mass that the shorter history gives those other words."""
        return self._one_minus_sums(self.lower_probabilities)

    def _one_minus_sums(self, probabilities: F64) -> F64:
        sums = np.bincount(self.owners, probabilities, self._history_count)
        leftover: F64 = np.maximum(1.0 - sums, _MIN_LEFTOVER)
        return leftover


def set_backoffs(builder: Builder) -> None:
    """Work out every back-off cost of a linked trie from its probabilities, lowest order first."""

    def normalise(piece: Piece) -> None:
        successors = Successors(builder.trie, piece)
        costs = np.log(successors.lower_leftover() / successors.leftover())
        builder.histories["backoff"][piece.histories] = costs

    for order in range(2, builder.trie.order + 1):
        builder.for_each_piece(order, normalise)


def word_frequencies(trie: Trie) -> F64:
    """The marginal of each word and of `</s>`: the stationary distribution of the model's bigrams.

    Kneser-Ney's unigrams count contexts and not uses, so they would make the commonest histories
    look rare.
    """
    unigrams = trie.level(1)
    unigram = np.exp(-trie.ngrams["cost"][unigrams].astype(np.float64))
    if trie.order == 1:
        return unigram
    backoff = np.exp(-trie.histories["backoff"][unigrams].astype(np.float64))
    bigrams = Successors(trie, Piece(unigrams, trie.level(2)))
    second_words = trie.ngrams["word"][trie.level(2)].astype(np.intp)
    beyond_backoff = bigrams.probabilities - backoff[bigrams.owners] * bigrams.lower_probabilities

    predicted = unigram
    for _ in range(_POWER_ITERATIONS):
        # As a history, the end of one sentence is the start of the next.
        histories = predicted.copy()
        histories[BOS] = predicted[EOS]
        histories[[EPSILON, EOS]] = 0
        histories /= histories.sum()
        listed = np.bincount(second_words, histories[bigrams.owners] * beyond_backoff, len(unigram))
        predicted = np.maximum(listed + (histories * backoff).sum() * unigram, 0)
    histories[EOS] = histories[BOS]
    histories[BOS] = 0
    return histories
