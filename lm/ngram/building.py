"""Filling a trie order by order. Training, the ARPA reader, pruning and merging all end here.

Each n-gram costs one look-up, for its suffix. The pieces of an order go to all cores.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Bools, frozen
from ...core.errors import InputError
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel, prefetch
from ..text.workspace import Workspace
from .trie import HISTORY, NGRAM, SHORT_RANGE, U32, Piece, Records, Trie, guide_entries, table_sizes

_PREFETCH_DISTANCE = 24


class Builder:
    """A trie under construction.

    For each order above 1, call `set_fanouts`, write the order's words, costs and back-off costs
    into `ngrams` and `histories`, and call `link`. Until `finish`, an n-gram's `state` is its
    longest listed proper suffix. `trie` is a read-only view of the same tables.
    """

    def __init__(
        self, sizes: Sequence[int], workspace: Workspace | None = None, jobs: int | None = None
    ) -> None:
        """`sizes` are the numbers of n-grams of each order. The first is that of the vocabulary."""
        bounds = tuple(accumulate(map(int, sizes), initial=0))
        if bounds[-1] >= 1 << 31:
            raise InputError(
                "a model can hold 2 billion n-grams at most; use cut-offs or a lower order"
            )
        workspace = workspace or Workspace()
        lengths = table_sizes(bounds)
        self.ngrams = workspace.zeros(lengths.ngrams, NGRAM)
        self.histories = workspace.zeros(lengths.histories, HISTORY)
        self._guide = workspace.zeros(lengths.guide, np.uint32)
        self._shares = workspace.zeros(lengths.shares, np.uint32)
        self._jobs = jobs
        self.ngrams["word"][: sizes[0]] = np.arange(sizes[0])
        tables: list[Any] = [self.ngrams, self.histories, self._guide, self._shares]
        self.trie = Trie(bounds, *(frozen(table, table.dtype) for table in tables))

    def set_fanouts(self, order: int, fanouts: ArrayLike) -> None:
        """Say how many n-grams of this order extend each n-gram of the order below."""
        below = self.trie.level(order - 1)
        histories = self.histories[below.start : below.stop + 1]
        _set_first_successors(frozen(fanouts, np.uint32), below.stop, histories)

    def link(self, order: int, *, interpolate: bool = False) -> None:
        """Index an order's n-grams and find their suffixes.

        A cost of NaN becomes what backing off gives. With `interpolate`, the probability that
        backing off gives is also added to every other n-gram's.
        """
        if order == 2:
            self._set_shares()
        self.for_each_piece(order, lambda piece: self._link_piece(order, piece, interpolate))

    def for_each_piece(self, order: int, work: Callable[[Piece], None]) -> None:
        """Do `work` on all the pieces of an order, in parallel."""
        list(parallel_map(work, self.trie.pieces(order), self._jobs))

    def finish(self) -> Trie:
        """Turn each n-gram's suffix into the state that follows it, and return the trie."""

        def set_states(ngrams: slice) -> None:
            _set_states(self.ngrams, self.trie.histories, ngrams.start, ngrams.stop)

        set_states(self.trie.level(1))
        for order in range(2, self.trie.order + 1):
            self.for_each_piece(order, lambda piece: set_states(piece.ngrams))
        return self.trie

    def _set_shares(self) -> None:
        """Estimate from the bigrams where in a long range each word will lie."""
        trie = self.trie
        uses = np.bincount(trie.ngrams["word"][trie.level(2)], minlength=trie.bounds[1]) + 1
        # Common words end a larger share of the longer n-grams than of the bigrams.
        uses *= np.sqrt(np.sqrt(uses)).astype(int)
        self._shares[:] = (np.cumsum(uses) - uses) / uses.sum() * (1 << 32)

    def _link_piece(self, order: int, piece: Piece, interpolate: bool) -> None:
        trie = self.trie
        start, stop = piece.histories.start, piece.histories.stop
        _write_guide(trie.ngrams, trie.histories, start, stop, trie.shares, self._guide)

        ngrams = self.ngrams[piece.ngrams]
        histories = trie.histories[piece.histories]
        fanouts = trie.fanouts(piece.histories)
        lower_costs, suffixes = trie.match(np.repeat(histories["shorter"], fanouts), ngrams["word"])
        ngrams["state"] = suffixes
        if order < trie.order:
            self.histories["shorter"][piece.ngrams] = suffixes

        costs = ngrams["cost"]
        blank = np.isnan(costs)
        if interpolate or blank.any():
            backed_off = lower_costs + np.repeat(histories["backoff"], fanouts)
            costs[blank] = backed_off[blank]
            if interpolate:
                costs[~blank] = -np.logaddexp(-costs[~blank], -backed_off[~blank])


def select(
    trie: Trie, kept: Bools, workspace: Workspace | None = None, jobs: int | None = None
) -> Builder:
    """A linked copy with only the kept n-grams, whose histories and words must be kept too."""
    levels = [trie.level(order) for order in range(1, trie.order + 1)]
    builder = Builder([int(np.count_nonzero(kept[level])) for level in levels], workspace, jobs)
    new_ids = (np.cumsum(kept[levels[0]]) - 1).astype(np.uint32)
    for order, level in enumerate(levels, 1):
        new_level = builder.trie.level(order)
        _copy_kept(
            trie.ngrams,
            trie.histories,
            kept,
            level.start,
            level.stop,
            new_ids,
            builder.ngrams,
            builder.histories,
            new_level.start,
            new_level.stop,
        )
        if order > 1:
            builder.link(order)
    return builder


@kernel(allocates=False)
def _copy_kept(
    ngrams: Records,
    histories: Records,
    kept: Bools,
    start: int,
    end: int,
    new_ids: U32,
    new_ngrams: Records,
    new_histories: Records,
    place: int,
    first_successor: int,
) -> None:
    """Copy the kept n-grams of one order to `place`. The next order starts at `first_successor`."""
    are_histories = end < len(histories)
    for ngram in range(start, end):
        if not kept[ngram]:
            continue
        new_ngrams[place]["word"] = new_ids[ngrams[ngram]["word"]]
        new_ngrams[place]["cost"] = ngrams[ngram]["cost"]
        if are_histories:
            new_histories[place]["first"] = first_successor
            new_histories[place]["backoff"] = histories[ngram]["backoff"]
            for successor in range(histories[ngram]["first"], histories[ngram + 1]["first"]):
                if kept[successor]:
                    first_successor += 1
        place += 1
    if are_histories:
        new_histories[place]["first"] = first_successor


@kernel(allocates=False)
def _set_first_successors(fanouts: U32, first: int, histories: Records) -> None:
    for index in range(len(fanouts)):
        histories[index]["first"] = first
        first += fanouts[index]
    histories[len(fanouts)]["first"] = first


@kernel(allocates=False)
def _write_guide(
    ngrams: Records, histories: Records, start: int, end: int, shares: U32, guide: U32
) -> None:
    """For each long range, count the successors in each part, and sum the counts into offsets."""
    for history in range(start, end):
        low = np.int64(histories[history]["first"])
        high = np.int64(histories[history + 1]["first"])
        if high - low > SHORT_RANGE:
            entry, parts = guide_entries(low, high)
            for ngram in range(low, high):
                guide[entry + 1 + (np.int64(shares[ngrams[ngram]["word"]]) * parts >> 32)] += 1
            guide[entry] = low
            for part in range(entry, entry + parts):
                guide[part + 1] += guide[part]


@kernel(allocates=False)
def _set_states(ngrams: Records, histories: Records, start: int, end: int) -> None:
    """An n-gram is its own state if it can change a later cost. Else it has its suffix's state."""
    are_histories = end < len(histories)
    for ngram in range(start, end):
        prefetch(ngrams, ngrams[min(ngram + _PREFETCH_DISTANCE, end - 1)]["state"])
        if are_histories and (
            histories[ngram]["first"] < histories[ngram + 1]["first"] or histories[ngram]["backoff"]
        ):
            ngrams[ngram]["state"] = ngram
        else:
            suffix = ngrams[ngram]["state"]
            ngrams[ngram]["state"] = ngrams[suffix]["state"]
