"""What tokens leave behind them, and the lattice's links that follow from it.

A token is one int64, with its cost in the high half and its trace in the low half, so that Viterbi's choice is a
`min` without a branch. A trace names a word end, or a merge: two traces that entered the same HMM at the same
frame, and by how much the second lost. Merges keep the alternatives that sharing states would forget.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, I64
from ...core.runtime.kernels import kernel, step

DEAD = 1 << 61
NO_LEAF = -1
"""In place of a leaf at the start, at the end of a silence, and at the end of the utterance."""
END_COUNT, MERGE_COUNT = range(2)

WORD_END = np.dtype(
    [(name, np.int32) for name in ("before", "frame", "cost", "leaf", "word")]
    + [("history", np.int64)],
    align=True,
)
MERGE = np.dtype([(name, np.int32) for name in ("better", "worse", "gap")])


class Trail(NamedTuple):
    ends: NDArray[Any]
    """End 0 is the start of the utterance. A silence's `word` is the word before it. `history` is for histories.py."""
    merges: NDArray[Any]
    counts: I64


@step
def cost_of(token: int) -> int:
    return token >> 32


@step
def trace_of(token: int) -> int:
    return token & 0xFFFFFFFF


@step
def plus(token: int, cost: int) -> int:
    return token + (np.int64(cost) << 32)  # type: ignore[return-value]


@step
def end_word(trail: Trail, token: int, frame: int, leaf: int, word: int) -> int:
    """Record that the token ended a word before this frame, and return it with that as its trace."""
    number: int = trail.counts[END_COUNT]
    trail.counts[END_COUNT] += 1
    end = trail.ends[number]
    end.before, end.frame, end.cost, end.leaf, end.word = (
        trace_of(token),
        frame,
        cost_of(token),
        leaf,
        word,
    )
    return plus(2 * number, cost_of(token))


@step
def merge(trail: Trail, one: int, other: int, beam: int) -> int:
    """The better of two tokens, which remembers the worse if it is within the beam."""
    better, worse = min(one, other), max(one, other)
    gap = cost_of(worse) - cost_of(better)
    if gap > beam or trace_of(better) == trace_of(worse):
        return better
    number: int = trail.counts[MERGE_COUNT]
    trail.counts[MERGE_COUNT] += 1
    record = trail.merges[number]
    record.better, record.worse, record.gap = trace_of(better), trace_of(worse), gap
    return plus(2 * number + 1, cost_of(better))


@kernel
def links_to(trail: Trail, last: int, beam: int, most: int) -> I64:
    """Every link between word ends on a path to `last` within the beam of the best, or nothing if over `most`.

    A row is the earlier end, the later end, and what the link costs beyond the difference of their costs.
    """
    slack = np.full(last + 1, beam + 1)  # how much the best path through each end loses
    slack[last] = 0
    link_of = np.full(last + 1, -1)
    links, count = np.empty((most, 3), np.int64), 0
    for end in range(last, 0, -1):
        if slack[end] > beam:
            continue
        first = count
        pending = [(np.int64(trail.ends[end].before), np.int64(0))]
        seen = {np.int64(-1): np.int64(0)}
        while pending:
            trace, extra = pending.pop()
            if slack[end] + extra > beam or (trace in seen and seen[trace] <= extra):
                continue
            seen[trace] = extra
            if trace & 1:
                record = trail.merges[trace >> 1]
                pending.append((np.int64(record.worse), extra + record.gap))
                pending.append((np.int64(record.better), extra))
                continue
            before = trace >> 1
            if link_of[before] < first:
                if count == most:
                    return links[:0]
                link_of[before], count = count, count + 1
            links[link_of[before], 0], links[link_of[before], 1], links[link_of[before], 2] = (
                before,
                end,
                extra,
            )
            slack[before] = min(slack[before], slack[end] + extra)
    return links[:count]


@kernel
def sweep(trail: Trail, tokens: I64) -> None:
    """Drop the records that none of these tokens can reach, and renumber the rest, in the tokens too."""
    ends, merges = trail.counts[END_COUNT], trail.counts[MERGE_COUNT]
    renamed = np.full(2 * max(ends, merges), -1, np.int32)
    pending = [trace_of(token) for token in tokens if token < DEAD >> 2]
    while pending:
        trace = pending.pop()
        if renamed[trace] < 0:
            renamed[trace] = trace
            if trace & 1:
                pending.append(int(trail.merges[trace >> 1].better))
                pending.append(int(trail.merges[trace >> 1].worse))
            else:
                pending.append(int(trail.ends[trace >> 1].before))
    trail.counts[END_COUNT] = _close_up(trail.ends, renamed[0::2], 0)
    trail.counts[MERGE_COUNT] = _close_up(trail.merges, renamed[1::2], 1)
    for end in trail.ends[: trail.counts[END_COUNT]]:
        end.before = renamed[end.before]
    for record in trail.merges[: trail.counts[MERGE_COUNT]]:
        record.better, record.worse = renamed[record.better], renamed[record.worse]
    for i, token in enumerate(tokens):
        tokens[i] = plus(renamed[trace_of(token)], cost_of(token)) if token < DEAD >> 2 else DEAD


@step
def _close_up(records: NDArray[Any], renamed: I32, parity: int) -> int:
    kept = 0
    for number in range(len(renamed)):
        if renamed[number] >= 0:
            records[kept], renamed[number] = records[number], 2 * kept + parity
            kept += 1
    return kept
