"""The likeliest pairs for many words at once: a beam search that makes one call to the model for each letter."""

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


class _Paths(NamedTuple):
    """Word w has the paths from offsets[w] up to offsets[w + 1], cheapest first."""

    offsets: I64
    costs: F64
    sounds: I64
    """A hash of the phones so far, which is 0 if there are none."""


class _Arcs(NamedTuple):
    """Each path with each pair that may come next. Word w has those from offsets[w] up to offsets[w + 1]."""

    offsets: I64
    parents: I64
    pairs: I32


def search(scorer: Scorer, firsts: I64, runs: Rows, letters: I64, best: int) -> tuple[I64, I32]:
    """Up to `best` paths for each row of `letters`, with different phones and never with none.

    Letter l has the pairs from firsts[l] up to firsts[l + 1], and `runs` has the phones of each.
    Returns where each word's paths start, and a row of pairs for each path.
    """
    count = len(letters)
    paths = _Paths(np.arange(count + 1), np.zeros(count), np.zeros(count, np.int64))
    states, trail = scorer.start([Context()] * count), []
    for column in letters.T:
        arcs = _extend(paths.offsets, firsts[column], firsts[column + 1])
        costs, states = scorer.advance(states[arcs.parents], arcs.pairs)
        paths, kept = _prune(
            paths, arcs, costs, scorer.merge_keys(states), runs, _BEAM, _WIDTH, best
        )
        states = states[kept]
        scorer.keep(states)
        trail.append((arcs.parents[kept], arcs.pairs[kept]))

    ends = _extend(paths.offsets, np.full(count, EOS), np.full(count, EOS + 1))
    costs = np.where(paths.sounds == 0, np.float32(np.inf), scorer.finish(states))
    paths, kept = _prune(paths, ends, costs, np.zeros_like(states), runs, np.inf, 1, best)
    found = np.empty((len(kept), len(trail)), np.int32)
    for place, (parents, pairs) in reversed(list(enumerate(trail))):
        found[:, place], kept = pairs[kept], parents[kept]
    return paths.offsets, found


@kernel
def _extend(offsets: I64, lows: I64, highs: I64) -> _Arcs:
    starts = np.zeros(len(offsets), np.int64)
    for word in range(len(lows)):
        starts[word + 1] = starts[word] + (offsets[word + 1] - offsets[word]) * (
            highs[word] - lows[word]
        )
    parents, pairs = np.empty(starts[-1], np.int64), np.empty(starts[-1], np.int32)
    arc = 0
    for word in range(len(lows)):
        for path in range(offsets[word], offsets[word + 1]):
            for pair in range(lows[word], highs[word]):
                parents[arc], pairs[arc] = path, pair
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
    """The paths that go on, and the arc of each: in each of a word's `width` best states, `best` that sound different.

    A path that is still silent may come to nothing, so it neither sets the beam nor displaces another.
    """
    size = len(costs)
    after = _Paths(np.zeros(len(arcs.offsets), np.int64), np.empty(size), np.empty(size, np.int64))
    kept, ranked, totals = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    filled = 0
    for word in range(len(arcs.offsets) - 1):
        states = 0
        for rank in range(_rank(paths, arcs, costs, runs, word, beam, ranked, totals)):
            arc = ranked[rank]
            sound = _with_run(paths.sounds[arcs.parents[arc]], runs, arcs.pairs[arc])
            rivals = 0
            for other in range(after.offsets[word], filled):
                if keys[kept[other]] == keys[arc] and after.sounds[other] != 0:
                    rivals += best if after.sounds[other] == sound else 1
            if sound == 0 or (rivals < best if rivals else states < width):
                kept[filled], after.costs[filled], after.sounds[filled] = arc, totals[rank], sound
                states += sound != 0 and rivals == 0
                filled += 1
        after.offsets[word + 1] = filled
    return _Paths(after.offsets, after.costs[:filled], after.sounds[:filled]), kept[:filled]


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
    """Sort the word's arcs that are within the beam into `ranked` and `totals`. Returns their number."""
    least = np.inf
    for arc in range(arcs.offsets[word], arcs.offsets[word + 1]):
        parent, pair = arcs.parents[arc], arcs.pairs[arc]
        if (
            paths.costs[parent] + costs[arc] < least
            and _with_run(paths.sounds[parent], runs, pair) != 0
        ):
            least = paths.costs[parent] + costs[arc]
    count = 0
    for arc in range(arcs.offsets[word], arcs.offsets[word + 1]):
        total = paths.costs[arcs.parents[arc]] + costs[arc]
        if total < least + beam:
            place = count
            while place and totals[place - 1] > total:
                ranked[place], totals[place] = ranked[place - 1], totals[place - 1]
                place -= 1
            ranked[place], totals[place] = arc, total
            count += 1
    return count


@step
def _with_run(sound: int, runs: Rows, pair: int) -> int:
    for place in range(runs.offsets[pair], runs.offsets[pair + 1]):
        sound = sound * _HASH_FACTOR + runs.items[place] + 1
    return sound
