"""The back-off bigram that a search reads: a model itself, or the LM look-ahead for a larger one.

It is a sparse table in flat arrays. A look-up is a binary search among one history's successors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32, I32, I64, frozen
from ..core.runtime.kernels import kernel
from ..core.vocabulary import EPSILON


class BigramTable(NamedTuple):
    """Costs of units after histories. A unit is a word or, in a grammar, a numbered copy of one.

    Markers keep their ids as units, and the history at the start has the id of `<s>`.
    """

    unigram: F32
    """For each unit; infinite for `<eps>` and `<s>`."""
    backoff: F32
    """For each history; infinite if only its successors may follow."""
    offsets: I64
    """History h has the successors from offsets[h] up to offsets[h + 1], sorted by id."""
    successors: I32
    costs: F32
    words: I32
    """Each unit's word."""
    histories: I32
    """The history after each unit."""

    @classmethod
    def of(
        cls,
        unigram: ArrayLike,
        backoff: ArrayLike,
        offsets: ArrayLike,
        successors: ArrayLike,
        costs: ArrayLike,
        words: ArrayLike | None = None,
        histories: ArrayLike | None = None,
    ) -> "BigramTable":
        """A table of the types that kernels take. By default, a word is a unit and a history."""
        unigram = frozen(unigram, np.float32)
        identity = np.arange(len(unigram))
        return cls(
            unigram,
            frozen(backoff, np.float32),
            frozen(offsets, np.int64),
            frozen(successors, np.int32),
            frozen(costs, np.float32),
            frozen(identity if words is None else words, np.int32),
            frozen(identity if histories is None else histories, np.int32),
        )

    @property
    def is_closed(self) -> bool:
        """Whether it forbids some strings of its words."""
        return bool(np.isinf(self.backoff).any())

    def possible_units(self) -> I64:
        """The units that have a finite cost after some history."""
        possible = self.unigram < np.inf
        if self.is_closed:
            possible[self.successors[self.costs < np.inf]] = True
        return np.flatnonzero(possible)


@kernel
def bigram_costs(bigram: BigramTable, histories: I32, units: I32) -> F32:
    """The cost of each unit after the history beside it, and 0 for epsilon."""
    costs = np.zeros(len(units), np.float32)
    for i in range(len(units)):
        low = bigram.offsets[histories[i]]
        end = bigram.offsets[histories[i] + 1]
        high = end
        while low < high:
            middle = (low + high) // 2
            if bigram.successors[middle] < units[i]:
                low = middle + 1
            else:
                high = middle
        if low < end and bigram.successors[low] == units[i]:
            costs[i] = bigram.costs[low]
        elif units[i] != EPSILON:
            costs[i] = bigram.backoff[histories[i]] + bigram.unigram[units[i]]
    return costs
