"""Back-off costs that make a changed model sum to 1 again."""

import numpy as np

from ..core.arrays import F64
from .building import Builder
from .trie import Trie

LEAST_MASS = 1e-30
_LEAST_LEFT = 1e-9  # costs have 7 figures, so what is left below this is rounding


class Successors:
    """The listed successors of some histories, with their probabilities there and after the shorter history."""

    def __init__(self, trie: Trie, histories: slice, ngrams: slice) -> None:
        self._count = histories.stop - histories.start
        self.owners = trie.parents(histories) - histories.start
        self.own: F64 = np.exp(-trie.ngrams["cost"][ngrams].astype(np.float64))
        below = trie.match(trie.histories["shorter"][histories][self.owners], trie.ngrams["word"][ngrams])[0]
        self.lower: F64 = np.exp(-below.astype(np.float64))

    def left(self) -> F64:
        """For each history, the mass that its successors leave for other words."""
        return self._rest(self.own)

    def left_below(self) -> F64:
        """The mass that the shorter history gives those other words."""
        return self._rest(self.lower)

    def _rest(self, probabilities: F64) -> F64:
        rest: F64 = np.maximum(1.0 - np.bincount(self.owners, probabilities, self._count), _LEAST_LEFT)
        return rest


def set_backoffs(builder: Builder) -> None:
    """Work out every back-off cost of a linked trie from its probabilities, lowest order first."""

    def normalise(histories: slice, ngrams: slice) -> None:
        listed = Successors(builder.trie, histories, ngrams)
        builder.histories["backoff"][histories] = np.log(listed.left_below() / listed.left())

    for order in range(2, builder.trie.order + 1):
        builder.for_each_piece(order, normalise)
