"""The back-off bigram that a search reads: a model itself, or the look-ahead for a larger one."""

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
    """The successors of history h, in the order of their ids, are those from offsets[h] up to offsets[h + 1]."""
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
        """By default each word is a unit, and is the history after itself."""
        unigram, backoff, costs = (
            frozen(column, np.float32) for column in (unigram, backoff, costs)
        )
        words, histories = (
            frozen(np.arange(len(unigram)) if given is None else given, np.int32)
            for given in (words, histories)
        )
        return cls(
            unigram,
            backoff,
            frozen(offsets, np.int64),
            frozen(successors, np.int32),
            costs,
            words,
            histories,
        )

    @property
    def is_closed(self) -> bool:
        """Whether it forbids some strings of its words."""
        return bool(np.isinf(self.backoff).any())

    def possible_units(self) -> I64:
        possible = self.unigram < np.inf
        possible[self.successors[self.costs < np.inf] if self.is_closed else []] = True
        return np.flatnonzero(possible)


@kernel
def bigram_costs(bigram: BigramTable, histories: I32, units: I32) -> F32:
    """The cost of each unit after the history beside it, and 0 for epsilon."""
    costs = np.zeros(len(units), np.float32)
    for i in range(len(units)):
        low, end = bigram.offsets[histories[i]], bigram.offsets[histories[i] + 1]
        high = end
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (middle + 1, high) if bigram.successors[middle] < units[i] else (low, middle)
            )
        if low < end and bigram.successors[low] == units[i]:
            costs[i] = bigram.costs[low]
        elif units[i] != EPSILON:
            costs[i] = bigram.backoff[histories[i]] + bigram.unigram[units[i]]
    return costs
