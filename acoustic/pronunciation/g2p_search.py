"""The likeliest pairs of a letter and its phones, for many words at once.

It is a beam search that makes one call to the n-gram model for each letter of a batch of words.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EOS
from ...lm.protocol import Context, Scorer
from .g2p_alignment import Rows

_BEAM = 10.0
_WIDTH = 16
"""The most states that a word keeps after each letter."""
_HASH_FACTOR = 0x2545F4914F6CDD1D
_SILENT = 0
"""The hash of no phones."""


class _Paths(NamedTuple):
    """Word w has the paths from offsets[w] up to offsets[w + 1], cheapest first."""

    offsets: I64
    costs: F64
    hashes: I64
    """Of the phones so far."""


class _Arcs(NamedTuple):
    """Each path with each pair that may come next, and offsets for the words as in `_Paths`."""

    offsets: I64
    parents: I64
    pairs: I32


def search(scorer: Scorer, firsts: I64, runs: Rows, letters: I64, best: int) -> tuple[I64, I32]:
    """Up to `best` paths for each row of `letters`, with different phones and never with none.

    Letter l has the pairs from firsts[l] up to firsts[l + 1], and `runs` has the phones of each.
    Returns where each word's paths start, and a row of pairs for each path.
    """
    count = len(letters)
    paths = _Paths(np.arange(count + 1), np.zeros(count), np.full(count, _SILENT, np.int64))
    states = scorer.start([Context()] * count)
    backpointers = []
    for column in letters.T:
        arcs = _extend(paths.offsets, firsts[column], firsts[column + 1])
        costs, states = scorer.advance(states[arcs.parents], arcs.pairs)
        keys = scorer.merge_keys(states)
        paths, kept = _prune(paths, arcs, costs, keys, runs, _BEAM, _WIDTH, best)
        states = states[kept]
        scorer.keep(states)
        backpointers.append((arcs.parents[kept], arcs.pairs[kept]))

    ends = _extend(paths.offsets, np.full(count, EOS), np.full(count, EOS + 1))
    costs = np.where(paths.hashes == _SILENT, np.float32(np.inf), scorer.finish(states))
    paths, kept = _prune(paths, ends, costs, np.zeros_like(states), runs, np.inf, 1, best)
    found = np.empty((len(kept), len(backpointers)), np.int32)
    for place, (parents, pairs) in reversed(list(enumerate(backpointers))):
        found[:, place] = pairs[kept]
        kept = parents[kept]
    return paths.offsets, found


@kernel
def _extend(offsets: I64, lows: I64, highs: I64) -> _Arcs:
    """An arc from each path of word w for each pair from lows[w] up to highs[w]."""
    starts = np.zeros(len(offsets), np.int64)
    for word in range(len(lows)):
        path_count = offsets[word + 1] - offsets[word]
        starts[word + 1] = starts[word] + path_count * (highs[word] - lows[word])
    parents = np.empty(starts[-1], np.int64)
    pairs = np.empty(starts[-1], np.int32)
    arc = 0
    for word in range(len(lows)):
        for path in range(offsets[word], offsets[word + 1]):
            for pair in range(lows[word], highs[word]):
                parents[arc] = path
                pairs[arc] = pair
                arc += 1
    return _Arcs(starts, parents, pairs)


@kernel
def _prune(
    paths: _Paths,
    arcs: _Arcs,
    costs: F32,
    keys: I64,
    runs: Rows,
    beam: float,
    width: int,
    best: int,
) -> tuple[_Paths, I64]:
    """The paths that go on, and the arc of each.

    In each of a word's `width` best states, they are the `best` whose phones differ. A path that is
    still silent may come to nothing, so it neither sets the beam nor displaces another.
    """
    size = len(costs)
    after = _Paths(np.zeros(len(arcs.offsets), np.int64), np.empty(size), np.empty(size, np.int64))
    kept = np.empty(size, np.int64)
    ranked = np.empty(size, np.int64)
    totals = np.empty(size)
    filled = 0
    for word in range(len(arcs.offsets) - 1):
        states = 0
        for rank in range(_rank(paths, arcs, costs, runs, word, beam, ranked, totals)):
            arc = ranked[rank]
            phones = _with_run(paths.hashes[arcs.parents[arc]], runs, arcs.pairs[arc])
            if phones != _SILENT:
                # The better paths in its state. One with the same phones rules it out alone.
                rivals = 0
                for other in range(after.offsets[word], filled):
                    if keys[kept[other]] == keys[arc] and after.hashes[other] != _SILENT:
                        rivals += best if after.hashes[other] == phones else 1
                if rivals >= best or (rivals == 0 and states >= width):
                    continue
                if rivals == 0:
                    states += 1
            kept[filled] = arc
            after.costs[filled] = totals[rank]
            after.hashes[filled] = phones
            filled += 1
        after.offsets[word + 1] = filled
    return _Paths(after.offsets, after.costs[:filled], after.hashes[:filled]), kept[:filled]


@step
def _rank(
    paths: _Paths,
    arcs: _Arcs,
    costs: F32,
    runs: Rows,
    word: int,
    beam: float,
    ranked: I64,
    totals: F64,
) -> int:
    """Sort the word's arcs within the beam into `ranked` and `totals`, and return their number."""
    least = np.inf
    for arc in range(arcs.offsets[word], arcs.offsets[word + 1]):
        parent = arcs.parents[arc]
        total = paths.costs[parent] + costs[arc]
        if total < least and _with_run(paths.hashes[parent], runs, arcs.pairs[arc]) != _SILENT:
            least = total
    count = 0
    for arc in range(arcs.offsets[word], arcs.offsets[word + 1]):
        total = paths.costs[arcs.parents[arc]] + costs[arc]
        if total < least + beam:
            place = count
            while place and totals[place - 1] > total:
                ranked[place] = ranked[place - 1]
                totals[place] = totals[place - 1]
                place -= 1
            ranked[place] = arc
            totals[place] = total
            count += 1
    return count


@step
def _with_run(phones: int, runs: Rows, pair: int) -> int:
    """The hash of some phones, and then those of a pair."""
    for place in range(runs.offsets[pair], runs.offsets[pair + 1]):
        phones = phones * _HASH_FACTOR + runs.items[place] + 1
    return phones
