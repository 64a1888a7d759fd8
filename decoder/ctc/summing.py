"""From the cost of a path's best alignment to the cost of all its alignments together.

CTC defines the probability of some tokens as a sum over their alignments, but the search keeps only
the best one. So the forward algorithm runs over the lattice afterwards, as a language model would
in rescoring. Its state is a path's forward probabilities in the frames near a node. Those soon
forget the words before, so most paths that meet have the same state, and few nodes need be split.

An arc gains only the difference between the sum and the best alignment. So of two paths with the
same tokens the worse aligned stays the worse, and posteriors do not count the sum twice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.runtime.kernels import kernel, step
from ...lattices.algorithms.forward_backward import distances, unit_costs
from ...lattices.arcs import Alignments
from ...lattices.batch import Batch
from ...lattices.lattice import times_of
from ..search.first_pass import Beams
from .ctc_pass import Gap, end_to_end
from .frames import GAP
from .tokens.token_set import Tokens

_SLACK = 6
"""How many frames a boundary between two arcs may lie from where the search put it."""
_TOLERANCE = 0.003
"""Two states are the same if none of their scaled probabilities differ by more."""
_SHARE_OF_THE_BEAM = 0.5
"""A path that is further behind takes the nearest state that there is, and splits no node."""
_FAR_APART = 0.5
"""A path that must take so different a state loses what its last word gained. In a long pause that
gain counts places which the next word needs too, and only the path's own state knows of them."""
_NO_TOKEN = -1

# Forward probabilities are of [frame, kind, place].
_SUMMED, _BEST = range(2)
_IN_BLANK, _IN_TOKEN = range(2)


class _Emissions(NamedTuple):
    """What the network says of some utterances, which lie end to end with their margins."""

    probabilities: F32
    """Of [frame, token], relative to the best of the frame."""
    blank: int
    separator: int
    """A token that counts once even if blanks come between its repeats, as a space does."""


class _Graph(NamedTuple):
    """A batch of lattices, with the arcs into each node."""

    entering_offsets: I64
    entering: I64
    sources: I32
    spellings: Alignments
    costs: F64
    """Of each arc, in the unit of beams."""
    limits: F64
    """For each node, the most that a path to it may cost and still get a state of its own."""
    lows: I64
    highs: I64
    """Before which frames each node can be reached, at the earliest and at the latest."""


def sum_alignments(
    batch: Batch, costs: Sequence[F32], tokens: Tokens, gap: Gap, beams: Beams
) -> Batch:
    """The lattices with acoustic costs that make each path cost the sum over its alignments.

    Args:
        batch: Lattices whose `alignments` have the tokens of each word. The result has none.
        costs: Each one's frame costs, with the margins.
        tokens: The network's tokens.
        gap: What lies between words.
        beams: The search's. A node is split at most `density` times.
    """
    first_frames = offsets_of(list(map(len, costs)))
    emissions = _emissions(np.concatenate(costs), first_frames, tokens, gap)
    graph = _graph(batch, first_frames, emissions.separator, beams.lattice_beam)
    first_states, new_arcs, gains = _expand(graph, emissions, int(beams.density))

    order = np.lexsort((new_arcs[:, 2], new_arcs[:, 0]))
    sources, targets, arcs = new_arcs[order].T
    nodes = np.repeat(np.arange(batch.graph.node_count), np.diff(first_states))
    offsets = offsets_of(np.bincount(sources, minlength=len(nodes)))
    shape = first_states[batch.starts], offsets, targets, nodes, arcs
    split = batch.with_fields(alignments=None).rebuilt(*(each.astype(np.int32) for each in shape))
    return split.with_fields(acoustic=split.graph.acoustic - gains[order])


def _emissions(costs: F32, first_frames: I64, tokens: Tokens, gap: Gap) -> _Emissions:
    probabilities = np.exp(costs[:, :GAP].min(axis=1, keepdims=True) - costs)
    margins = np.append(first_frames[:-1], first_frames[1:] - 1)
    if tokens.space is None:
        return _Emissions(probabilities, tokens.blank, _NO_TOKEN)
    if gap is Gap.SPACE:
        probabilities[margins, tokens.blank] = 0  # they are the outer spaces
        return _Emissions(probabilities, tokens.blank, tokens.space)
    probabilities[:, tokens.blank] += probabilities[:, tokens.space]
    return _Emissions(probabilities, tokens.blank, _NO_TOKEN)


def _graph(batch: Batch, first_frames: I64, separator: int, lattice_beam: float) -> _Graph:
    lattice = batch.graph
    spellings = _with_separators(batch, separator)
    utterances = np.repeat(np.arange(len(batch)), np.diff(batch.starts))
    starts = batch.starts[:-1]
    ends = batch.starts[1:] - 1

    frames = first_frames[utterances] + times_of(lattice) + 1  # past the margin
    lows = np.maximum(frames - _SLACK, first_frames[utterances])
    highs = np.minimum(frames + _SLACK, first_frames[utterances + 1])
    lows[starts] = first_frames[:-1]
    highs[ends] = first_frames[1:]
    _widen_over_pauses(lattice.sources, lattice.targets, spellings.lengths, lows, highs)
    lows[ends] = highs[ends]

    costs = unit_costs(lattice)
    _, after = distances(batch.starts, lattice.offsets, lattice.targets, costs, False)
    limits = after[starts][utterances] + _SHARE_OF_THE_BEAM * lattice_beam - after
    limits[ends] = -np.inf
    offsets = offsets_of(np.bincount(lattice.targets, minlength=lattice.node_count))
    entering = np.argsort(lattice.targets, kind="stable")
    costs = frozen(costs, np.float64)
    return _Graph(offsets, entering, lattice.sources, spellings, costs, limits, lows, highs)


def _with_separators(batch: Batch, separator: int) -> Alignments:
    """The arcs' tokens end to end. Any separator comes before each word, and before the end."""
    assert batch.graph.alignments is not None
    begins, lengths, labels = batch.graph.alignments
    offsets = offsets_of(lengths)
    ids = labels[np.arange(offsets[-1]) + np.repeat(begins - offsets[:-1], lengths)]
    if separator == _NO_TOKEN:
        return end_to_end(lengths, ids)
    has_one = (lengths > 0) | np.isin(batch.graph.targets + 1, batch.starts)
    return end_to_end(lengths + has_one, np.insert(ids, offsets[:-1][has_one], separator))


@kernel(allocates=False)
def _widen_over_pauses(sources: I32, targets: I32, lengths: I32, lows: I64, highs: I64) -> None:
    """Both ends of an arc without tokens get all the frames between the tokens around it."""
    for arc in range(len(sources)):
        if not lengths[arc]:
            lows[targets[arc]] = min(lows[targets[arc]], lows[sources[arc]])
    for arc in range(len(sources) - 1, -1, -1):
        if not lengths[arc]:
            highs[sources[arc]] = max(highs[sources[arc]], highs[targets[arc]])


@kernel
def _expand(graph: _Graph, emissions: _Emissions, most_states: int) -> tuple[I64, I64, F64]:
    """Split the nodes by state, cheapest path first.

    Returns where each node's states begin; a row for each new arc, with its source, its target and
    the arc that it copies; and the log of how much likelier the sum makes each new arc.
    """
    first_states = np.zeros(len(graph.lows) + 1, np.int64)
    states = [(np.zeros((0, 2, 2)), 0, 0.0)][:0]  # forward probabilities, last token, path's cost
    last_gains = [0.0][:0]  # of the last word before each state
    new_arcs = [0][:0]
    gains = [0.0][:0]
    for node in range(len(graph.lows)):
        first = first_states[node]
        is_end = graph.limits[node] == -np.inf
        paths = [(0.0, 0, 0)][:0]  # the cost, the last arc, and the state before it
        for arc in graph.entering[graph.entering_offsets[node] : graph.entering_offsets[node + 1]]:
            earlier = graph.sources[arc]
            for state in range(first_states[earlier], first_states[earlier + 1]):
                paths.append((states[state][2] + graph.costs[arc], arc, state))
        if not paths:
            blanks = _only_blanks(emissions, graph.lows[node], graph.highs[node])
            states.append((blanks, _NO_TOKEN, 0.0))
            last_gains.append(0.0)

        for path in np.argsort(np.array([cost for cost, _, _ in paths]), kind="mergesort"):
            cost, arc, source = paths[path]
            before, token_before, _ = states[source]
            forward, last_token = _extended(graph, emissions, before, token_before, arc, node)
            gain = _scale(forward)
            last_gain = gain if graph.spellings.lengths[arc] else last_gains[source] + gain

            target = len(states)
            least = np.inf
            for state in range(first, len(states)):
                distance = _distance(forward, states[state][0]) + (last_token != states[state][1])
                if distance < least:
                    least = distance
                    target = state
            has_room = len(states) - first < most_states and cost <= graph.limits[node]
            if len(states) == first or (least > _TOLERANCE and has_room):
                target = len(states)
                states.append((forward, last_token, cost))
                last_gains.append(last_gain)
            elif least > _FAR_APART and not is_end:
                gain -= max(last_gain, 0.0)
            gains.append(gain)
            new_arcs.extend((source, target, arc))
        first_states[node + 1] = len(states)
    return first_states, np.array(new_arcs).reshape(-1, 3), np.array(gains)


@kernel
def _only_blanks(emissions: _Emissions, low: int, high: int) -> F64:
    """The forward probabilities at the start."""
    forward = np.zeros((high - low + 1, 2, 2))
    probability = 1.0
    for frame in range(low, high + 1):
        forward[frame - low, _SUMMED, _IN_BLANK] = probability
        forward[frame - low, _BEST, _IN_BLANK] = probability
        if frame < high:
            probability *= emissions.probabilities[frame, emissions.blank]
    return forward


@kernel
def _extended(
    graph: _Graph, emissions: _Emissions, before: F64, token_before: int, arc: int, target: int
) -> tuple[F64, int]:
    """The forward probabilities and the last token after an arc, from those before it."""
    start = graph.lows[graph.sources[arc]]
    low = graph.lows[target]
    high = graph.highs[target]
    begin = graph.spellings.begins[arc]
    tokens = graph.spellings.labels[begin : begin + graph.spellings.lengths[arc]]
    forward = np.zeros((high - low + 1, 2, 2))
    column = np.zeros((len(tokens) + 1, 2, 2))  # the token before, and then the arc's
    for frame in range(start, high + 1):
        if frame - start < len(before):
            _copy(before, frame - start, column, 0, 1.0)
        else:
            _copy(column, 0, column, 0, 0.0)
        if frame >= low:
            _copy(column, len(tokens), forward, frame - low, 1.0)
        if frame < high:
            _advance(column, token_before, tokens, emissions, frame)
    if emissions.separator != _NO_TOKEN:  # it comes next, and is never a word's last
        return forward, _NO_TOKEN
    return forward, int(tokens[-1]) if len(tokens) else token_before


@step
def _copy(source: F64, source_row: int, target: F64, target_row: int, factor: float) -> None:
    for kind in range(2):
        for place in range(2):
            target[target_row, kind, place] = factor * source[source_row, kind, place]


@step
def _advance(
    column: F64, token_before: int, tokens: I32, emissions: _Emissions, frame: int
) -> None:
    """CTC's recursion for one frame, from the last token to the first."""
    blank = emissions.probabilities[frame, emissions.blank]
    for row in range(len(tokens), 0, -1):
        token = tokens[row - 1]
        is_repeat = token == (tokens[row - 2] if row > 1 else token_before)
        for kind in range(2):
            without_blank = 0.0 if is_repeat else column[row - 1, kind, _IN_TOKEN]
            entering = _plus(column[row - 1, kind, _IN_BLANK], without_blank, kind)
            either = _plus(column[row, kind, _IN_BLANK], column[row, kind, _IN_TOKEN], kind)
            staying = either if token == emissions.separator else column[row, kind, _IN_TOKEN]
            in_token = _plus(entering, staying, kind) * emissions.probabilities[frame, token]
            column[row, kind, _IN_BLANK] = either * blank
            column[row, kind, _IN_TOKEN] = in_token


@step
def _plus(one: float, other: float, kind: int) -> float:
    return one + other if kind == _SUMMED else max(one, other)


@kernel(allocates=False)
def _scale(forward: F64) -> float:
    """Scale each kind so that its likeliest frame has 1. Returns the log of the scales' ratio."""
    summed = 0.0
    best = 0.0
    for row in range(len(forward)):
        summed = max(summed, forward[row, _SUMMED, _IN_BLANK] + forward[row, _SUMMED, _IN_TOKEN])
        best = max(best, forward[row, _BEST, _IN_BLANK], forward[row, _BEST, _IN_TOKEN])
    if best == 0:  # a path that a grammar forces may have no probability to speak of
        return 0.0
    for row in range(len(forward)):
        for place in range(2):
            forward[row, _SUMMED, place] /= summed
            forward[row, _BEST, place] /= best
    return float(np.log(summed / best))


@kernel(allocates=False)
def _distance(one: F64, other: F64) -> float:
    distance = 0.0
    for row in range(len(one)):
        for kind in range(2):
            for place in range(2):
                distance = max(distance, abs(one[row, kind, place] - other[row, kind, place]))
    return distance
