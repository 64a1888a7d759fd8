"""Filling a trie order by order. Training, the ARPA reader, pruning and merging all end here."""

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
from .trie import HISTORY, NGRAM, SHORT_RANGE, U32, Records, Trie, guide_entries, table_sizes

_AHEAD = 24


class Builder:
    """A trie under construction. Until `finish`, an n-gram's `state` is its longest listed proper suffix.

    For each order above 1: `branch`, write the order's words, costs and back-off costs, and then `link`.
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
        zeros = (workspace or Workspace()).zeros
        dtypes: tuple[Any, ...] = NGRAM, HISTORY, np.uint32, np.uint32
        tables = list(map(zeros, table_sizes(bounds), dtypes))
        self.ngrams, self.histories, self._guide, self._shares = tables
        self.ngrams["word"][: sizes[0]] = np.arange(sizes[0])
        self.trie = Trie(bounds, *map(frozen, tables, dtypes))
        self._jobs = jobs

    def branch(self, order: int, fanouts: ArrayLike) -> None:
        """Say how many successors each n-gram of the order below has."""
        start, end = self.trie.bounds[order - 2 : order]
        _accumulate(frozen(fanouts, np.uint32), end, self.histories[start : end + 1])

    def link(self, order: int) -> None:
        """Index an order's n-grams and find their suffixes. A cost of NaN becomes what backing off gives."""
        trie = self.trie
        if order == 2:
            uses = np.bincount(trie.ngrams["word"][trie.level(2)], minlength=trie.bounds[1]) + 1
            uses *= np.sqrt(np.sqrt(uses)).astype(
                int
            )  # common words end a larger share of the longer n-grams
            self._shares[:] = (np.cumsum(uses) - uses) / uses.sum() * (1 << 32)

        def link(histories: slice, successors: slice) -> None:
            _write_guide(
                trie.ngrams,
                trie.histories,
                histories.start,
                histories.stop,
                trie.shares,
                self._guide,
            )
            ngrams, fanouts = self.ngrams[successors], trie.fanouts(histories)
            costs, suffixes = trie.match(
                np.repeat(trie.histories["shorter"][histories], fanouts), ngrams["word"]
            )
            ngrams["state"] = suffixes
            if order < trie.order:
                self.histories["shorter"][successors] = suffixes
            if (blank := np.isnan(ngrams["cost"])).any():
                ngrams["cost"][blank] = (
                    costs + np.repeat(trie.histories["backoff"][histories], fanouts)
                )[blank]

        self.for_each_piece(order, link)

    def for_each_piece(self, order: int, work: Callable[[slice, slice], None]) -> None:
        list(parallel_map(lambda piece: work(*piece), self.trie.pieces(order), self._jobs))

    def finish(self) -> Trie:
        def settle(_: slice, ngrams: slice) -> None:
            _settle_states(self.ngrams, self.trie.histories, ngrams.start, ngrams.stop)

        settle(slice(0), self.trie.level(1))
        for order in range(2, self.trie.order + 1):
            self.for_each_piece(order, settle)
        return self.trie


def select(
    trie: Trie, kept: Bools, workspace: Workspace | None = None, jobs: int | None = None
) -> Builder:
    """A linked copy with only the kept n-grams, whose histories and words must be kept too."""
    levels = [trie.level(order) for order in range(1, trie.order + 1)]
    builder = Builder([int(np.count_nonzero(kept[level])) for level in levels], workspace, jobs)
    ids = (np.cumsum(kept[levels[0]]) - 1).astype(np.uint32)
    for order, level in enumerate(levels, 1):
        _copy_kept(trie.ngrams, trie.histories, kept, level.start, level.stop, ids,
                   builder.ngrams, builder.histories, *builder.trie.bounds[order - 1 : order + 1])  # fmt: skip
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
    ids: U32,
    new_ngrams: Records,
    new_histories: Records,
    place: int,
    first: int,
) -> None:
    """Copy one order to `place`. Its successors will start at `first`."""
    are_histories = end < len(histories)
    for ngram in range(start, end):
        if kept[ngram]:
            new_ngrams[place]["word"], new_ngrams[place]["cost"] = (
                ids[ngrams[ngram]["word"]],
                ngrams[ngram]["cost"],
            )
            if are_histories:
                new_histories[place]["first"], new_histories[place]["backoff"] = (
                    first,
                    histories[ngram]["backoff"],
                )
                for successor in range(histories[ngram]["first"], histories[ngram + 1]["first"]):
                    first += kept[successor]
            place += 1
    if are_histories:
        new_histories[place]["first"] = first


@kernel(allocates=False)
def _accumulate(fanouts: U32, first: int, histories: Records) -> None:
    for index in range(len(fanouts)):
        histories[index]["first"] = first
        first += fanouts[index]
    histories[len(fanouts)]["first"] = first


@kernel(allocates=False)
def _write_guide(
    ngrams: Records, histories: Records, start: int, end: int, shares: U32, guide: U32
) -> None:
    for history in range(start, end):
        low, high = np.int64(histories[history]["first"]), np.int64(histories[history + 1]["first"])
        if high - low > SHORT_RANGE:
            entry, parts = guide_entries(low, high)
            for ngram in range(low, high):
                guide[entry + 1 + (np.int64(shares[ngrams[ngram]["word"]]) * parts >> 32)] += 1
            guide[entry] = low
            for part in range(entry, entry + parts):
                guide[part + 1] += guide[part]


@kernel(allocates=False)
def _settle_states(ngrams: Records, histories: Records, start: int, end: int) -> None:
    are_histories = end < len(histories)
    for ngram in range(start, end):
        prefetch(ngrams, ngrams[min(ngram + _AHEAD, end - 1)]["state"])
        if are_histories and (
            histories[ngram]["first"] < histories[ngram + 1]["first"] or histories[ngram]["backoff"]
        ):
            ngrams[ngram]["state"] = ngram
        else:
            ngrams[ngram]["state"] = ngrams[ngrams[ngram]["state"]]["state"]
