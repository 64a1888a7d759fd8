"""The backpointers that tokens leave behind them, and the lattice's links that follow from those.

A token is one int64, with its cost in the high half and its trace in the low half, so that
Viterbi's choice is a `min` without a branch. A trace names a record. An even trace, 2n, is word end
n. An odd one, 2n + 1, is merge n: two traces that entered the same HMM at the same frame, and by
how much the second lost. Merges keep the alternatives that sharing states would forget.

Records take memory in proportion to the frames, until `collect_garbage` drops the unreachable ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, I64
from ...core.runtime.kernels import kernel, step

DEAD = 1 << 61
"""The token of a state that no path reaches."""
LIVE_LIMIT = DEAD >> 2
"""Live tokens are below this. A dead token stays above it, whatever costs are added to it."""
NO_LEAF = -1
"""In place of a leaf at the start, at the end of a silence, and at the end of the utterance."""
END_COUNT, MERGE_COUNT = range(2)
"""The places in `Backpointers.counts`."""

WORD_END = np.dtype(
    [
        ("before", np.int32),  # the trace of the token that ended the word
        ("frame", np.int32),
        ("cost", np.int32),
        ("leaf", np.int32),
        ("word", np.int32),  # the bigram's history from here on; a silence keeps the one before it
        ("history", np.int64),  # the state of a larger LM: see lm_states.py
    ],
    align=True,
)
MERGE = np.dtype([("better", np.int32), ("worse", np.int32), ("gap", np.int32)])


class Backpointers(NamedTuple):
    """The records of one utterance, in arrays with spare room."""

    ends: NDArray[Any]
    """Of WORD_END. End 0 is the start of the utterance."""
    merges: NDArray[Any]
    """Of MERGE."""
    counts: I64
    """How many of each are in use."""


@step
def cost_of(token: int) -> int:
    return token >> 32


@step
def trace_of(token: int) -> int:
    return token & 0xFFFFFFFF


@step
def plus(token: int, cost: int) -> int:
    """The token with more cost. Given a bare trace, it makes a token of that."""
    return token + (np.int64(cost) << 32)  # type: ignore[return-value]


@step
def is_merge(trace: int) -> bool:
    return trace & 1 == 1


@step
def record_of(trace: int) -> int:
    """The number of the word end or of the merge that a trace names."""
    return trace >> 1


@step
def end_word(backpointers: Backpointers, token: int, frame: int, leaf: int, word: int) -> int:
    """Record that the token ended a word before this frame, and return it with that trace."""
    number: int = backpointers.counts[END_COUNT]
    backpointers.counts[END_COUNT] += 1
    end = backpointers.ends[number]
    end.before = trace_of(token)
    end.frame = frame
    end.cost = cost_of(token)
    end.leaf = leaf
    end.word = word
    return plus(2 * number, cost_of(token))


@step
def merge(backpointers: Backpointers, one: int, other: int, beam: int) -> int:
    """The better of two tokens, which remembers the worse if that is within the beam."""
    better = min(one, other)
    worse = max(one, other)
    gap = cost_of(worse) - cost_of(better)
    if gap > beam or trace_of(better) == trace_of(worse):
        return better
    number: int = backpointers.counts[MERGE_COUNT]
    backpointers.counts[MERGE_COUNT] += 1
    record = backpointers.merges[number]
    record.better = trace_of(better)
    record.worse = trace_of(worse)
    record.gap = gap
    return plus(2 * number + 1, cost_of(better))


@kernel
def links_to(backpointers: Backpointers, last: int, beam: int, max_links: int) -> I64:
    """Every link between word ends that is on a path to `last` within the beam of the best.

    A row is the earlier end, the later end, and what the link costs beyond the difference of their
    costs. If there are over `max_links`, no rows are returned.
    """
    slack = np.full(last + 1, beam + 1)  # how much the best path through each end loses
    slack[last] = 0
    link_from = np.full(last + 1, -1)  # the latest link that starts at each end
    links = np.empty((max_links, 3), np.int64)
    count = 0
    for end in range(last, 0, -1):
        if slack[end] > beam:
            continue
        first_link = count
        # Follow the merges behind this end, depth first, to the word ends that they lead to.
        pending: list[tuple[Any, Any]] = [(np.int64(backpointers.ends[end].before), np.int64(0))]
        least_extra = {np.int64(-1): np.int64(0)}  # the entry only tells numba the types
        while pending:
            trace, extra = pending.pop()
            if slack[end] + extra > beam or (trace in least_extra and least_extra[trace] <= extra):
                continue
            least_extra[trace] = extra
            if is_merge(trace):
                record = backpointers.merges[record_of(trace)]
                pending.append((np.int64(record.worse), extra + record.gap))
                pending.append((np.int64(record.better), extra))
                continue
            before = record_of(trace)
            if link_from[before] < first_link:
                if count == max_links:
                    return links[:0]
                link_from[before] = count
                count += 1
            link = link_from[before]
            links[link, 0] = before
            links[link, 1] = end
            links[link, 2] = extra
            slack[before] = min(slack[before], slack[end] + extra)
    return links[:count]


@kernel
def collect_garbage(backpointers: Backpointers, tokens: I64) -> None:
    """Drop the records that none of these tokens can reach, and renumber the rest.

    The tokens get their new traces too.
    """
    ends, merges, counts = backpointers
    new_traces = np.full(2 * max(counts[END_COUNT], counts[MERGE_COUNT]), -1, np.int32)
    pending = [trace_of(token) for token in tokens if token < LIVE_LIMIT]
    while pending:
        trace = pending.pop()
        if new_traces[trace] >= 0:
            continue
        new_traces[trace] = trace  # for now, this only marks it as reachable
        if is_merge(trace):
            pending.append(int(merges[record_of(trace)].better))
            pending.append(int(merges[record_of(trace)].worse))
        else:
            pending.append(int(ends[record_of(trace)].before))

    counts[END_COUNT] = _compact(ends, new_traces[0::2], 0)
    counts[MERGE_COUNT] = _compact(merges, new_traces[1::2], 1)
    for end in ends[: counts[END_COUNT]]:
        end.before = new_traces[end.before]
    for record in merges[: counts[MERGE_COUNT]]:
        record.better = new_traces[record.better]
        record.worse = new_traces[record.worse]
    for i, token in enumerate(tokens):
        if token < LIVE_LIMIT:
            tokens[i] = plus(new_traces[trace_of(token)], cost_of(token))
        else:
            tokens[i] = DEAD


@step
def _compact(records: NDArray[Any], new_traces: I32, parity: int) -> int:
    """Move the marked records to the front, note their new traces, and return their number."""
    kept = 0
    for number in range(len(new_traces)):
        if new_traces[number] >= 0:
            records[kept] = records[number]
            new_traces[number] = 2 * kept + parity
            kept += 1
    return kept
