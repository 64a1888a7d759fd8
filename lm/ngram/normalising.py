"""Sums over a back-off model: the back-off costs that make it sum to 1 again, and its word frequencies."""

import numpy as np

from ...core.arrays import F64
from ...core.vocabulary import BOS, EOS, EPSILON
from .building import Builder
from .trie import Trie

LEAST_MASS = 1e-30
_ROUNDS = 20
_LEAST_LEFT = 1e-9  # costs have 7 figures, so what is left below this is rounding


class Successors:
    """The listed successors of some histories, with their probabilities there and after the shorter history."""

    def __init__(self, trie: Trie, histories: slice, ngrams: slice) -> None:
        self._count = histories.stop - histories.start
        self.owners = trie.parents(histories) - histories.start
        self.own: F64 = np.exp(-trie.ngrams["cost"][ngrams].astype(np.float64))
        below = trie.match(
            trie.histories["shorter"][histories][self.owners], trie.ngrams["word"][ngrams]
        )[0]
        self.lower: F64 = np.exp(-below.astype(np.float64))

    def left(self) -> F64:
        """For each history, the mass that its successors leave for other words."""
        return self._rest(self.own)

    def left_below(self) -> F64:
        """The mass that the shorter history gives those other words."""
        return self._rest(self.lower)

    def _rest(self, probabilities: F64) -> F64:
        rest: F64 = np.maximum(
            1.0 - np.bincount(self.owners, probabilities, self._count), _LEAST_LEFT
        )
        return rest


def set_backoffs(builder: Builder) -> None:
    """Work out every back-off cost of a linked trie from its probabilities, lowest order first."""

    def normalise(histories: slice, ngrams: slice) -> None:
        listed = Successors(builder.trie, histories, ngrams)
        builder.histories["backoff"][histories] = np.log(listed.left_below() / listed.left())

    for order in range(2, builder.trie.order + 1):
        builder.for_each_piece(order, normalise)


def word_frequencies(trie: Trie) -> F64:
    """How often the model's bigrams would say each word, and `</s>`.

    Kneser-Ney's unigrams count contexts and not uses, so they would make the commonest histories look rare.
    """
    words = trie.level(1)
    unigram = np.exp(-trie.ngrams["cost"][words].astype(np.float64))
    if trie.order == 1:
        return unigram
    backoff = np.exp(-trie.histories["backoff"][words].astype(np.float64))
    bigrams = Successors(trie, words, trie.level(2))
    successors = trie.ngrams["word"][trie.level(2)].astype(np.intp)
    beyond_backoff = bigrams.own - backoff[bigrams.owners] * bigrams.lower
    frequencies = unigram
    for _ in range(_ROUNDS):
        frequencies = frequencies.copy()
        frequencies[[EPSILON, BOS, EOS]] = 0, frequencies[EOS], 0
        frequencies /= frequencies.sum()
        before = frequencies
        listed = np.bincount(successors, before[bigrams.owners] * beyond_backoff, len(unigram))
        frequencies = np.maximum(listed + (before * backoff).sum() * unigram, 0)
    before[[BOS, EOS]] = 0, before[BOS]
    return before
