"""Forced alignment: the likeliest way through a transcript's graph, in time linear in the frames.

The beam keeps a narrow band of arcs alive, and only the densities on that band are computed. A
place is one HMM state of one arc, numbered as arc x states + state.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from .gmm import LinearForm, Mixtures, expand, mixture_cost
from .topology import STATES, Hmms, Topology
from .transcript_graph import TranscriptGraph

GRAPH_SCALE = 10.0
"""The weight of pronunciation and silence costs against acoustic ones."""

_BEAMS = (100.0, 400.0, 2000.0)
"""Each is tried if the one before loses the path."""
_NONE = -1
_PREVIOUS, _FRAME, _PLACE = range(3)
"""The columns of a backpointer: the one before it, and when its path entered which place."""


class ForcedPath(NamedTuple):
    """The best path through a transcript's graph."""

    arcs: I32
    """The arc of each frame."""
    labels: I32
    """The label of each frame: see `Hmms`."""
    cost: float


class _Trellis(NamedTuple):
    """The best way to each place and junction at this frame: its cost and newest backpointer."""

    costs: F64
    pointers: I64
    junction_costs: F64
    junction_pointers: I64
    density_costs: F64
    """A cache, which holds each density's cost at the frame in `density_times`."""
    density_times: I64
    posteriors: F32
    """Scratch room for `mixture_cost`."""


def force(
    graph: TranscriptGraph,
    features: F32,
    hmms: Hmms,
    mixtures: Mixtures,
    beams: tuple[float, ...] = _BEAMS,
) -> ForcedPath:
    """Align features with a graph. Raises InputError if none of the `beams` finds a path."""
    topology = hmms.topology
    frames = expand(features)
    contexts = tuple(graph.contexts.T)
    context_shape = hmms.label_shape[:-1]
    models = frozen(np.broadcast_to(topology.models, context_shape)[contexts], np.int32)
    junctions = max(graph.sources.max(), graph.targets.max()) + 1
    end_arcs = np.zeros(junctions, np.int64)  # one past the last arc that leaves each junction
    np.maximum.at(end_arcs, graph.sources, np.arange(1, len(models) + 1))
    for beam in beams:
        cost, places = _viterbi(graph, models, end_arcs, topology, mixtures.linear, frames, beam)
        if cost < np.inf:
            arcs, states = np.divmod(places, STATES * hmms.order)
            arc_contexts = np.ravel_multi_index(contexts, context_shape)
            labels = arc_contexts[arcs] * STATES + states // hmms.order
            return ForcedPath(arcs.astype(np.int32), labels.astype(np.int32), cost)
    raise InputError(
        "the audio does not fit its transcript: it is too short for it, or says something else"
    )


@kernel
def _viterbi(
    graph: TranscriptGraph,
    models: I32,
    end_arcs: I64,
    topology: Topology,
    mixtures: LinearForm,
    frames: F32,
    beam: float,
) -> tuple[float, I64]:
    """The best path's cost, and its place at each frame."""
    states = topology.densities.shape[1]
    densities = len(mixtures.offsets) - 1
    trellis = _Trellis(
        costs=np.full(len(models) * states, np.inf),
        pointers=np.full(len(models) * states, _NONE),
        junction_costs=np.full(len(end_arcs), np.inf),
        junction_pointers=np.full(len(end_arcs), _NONE),
        density_costs=np.full(densities, np.inf),
        density_times=np.full(densities, _NONE),
        posteriors=np.empty(mixtures.widest, np.float32),
    )
    trellis.junction_costs[0] = 0.0
    backpointers = np.empty((1 << 16, 3), np.int32)
    used = 0
    low = 0  # the live arcs are those from low up to high
    high = end_arcs[0]
    limit = np.inf
    for time in range(len(frames)):
        while used + (high - low) * states > len(backpointers):
            backpointers = np.concatenate((backpointers, backpointers))
        best = np.inf
        for arc in range(low, high):
            model = models[arc]
            used = _move(trellis, graph, topology, arc, model, limit, time, backpointers, used)
            best = min(best, _emit(trellis, topology, mixtures, arc, model, frames, time))
        limit = best + beam
        low, high = _leave(trellis, graph, topology, models, end_arcs, low, high, limit)

    final = graph.finals[0]
    for junction in graph.finals:
        if trellis.junction_costs[junction] < trellis.junction_costs[final]:
            final = junction
    places = np.empty(len(frames), np.int64)
    if trellis.junction_costs[final] < np.inf:
        _trace_back(backpointers, trellis.junction_pointers[final], places)
    return trellis.junction_costs[final], places


@step
def _trace_back(backpointers: I32, pointer: int, places: I64) -> None:
    """Fill in the place at each frame of the path whose newest backpointer this is."""
    for time in range(len(places) - 1, -1, -1):
        places[time] = backpointers[pointer, _PLACE]
        if backpointers[pointer, _FRAME] == time:
            pointer = backpointers[pointer, _PREVIOUS]


@step
def _move(
    trellis: _Trellis,
    graph: TranscriptGraph,
    topology: Topology,
    arc: int,
    model: int,
    limit: float,
    time: int,
    backpointers: I32,
    used: int,
) -> int:
    """Take the best transition into each state of an arc, and return the backpointers in use.

    The last state goes first, so that this works in place.
    """
    states = topology.densities.shape[1]
    transitions = topology.transitions[topology.phones[model]]
    for state in range(states - 1, -1, -1):
        place = arc * states + state
        stay = trellis.costs[place] + transitions[state, 0]
        if state == 0:
            cost = trellis.junction_costs[graph.sources[arc]] + GRAPH_SCALE * graph.costs[arc]
            previous = trellis.junction_pointers[graph.sources[arc]]
        else:
            cost, previous = _best_arrival(trellis, transitions, place, state)
        if min(stay, cost) > limit:
            trellis.costs[place] = np.inf
        elif stay <= cost:
            trellis.costs[place] = stay
        else:
            backpointers[used, _PREVIOUS] = previous
            backpointers[used, _FRAME] = time
            backpointers[used, _PLACE] = place
            trellis.costs[place] = cost
            trellis.pointers[place] = used
            used += 1
    return used


@step
def _best_arrival(trellis: _Trellis, transitions: F32, place: int, state: int) -> tuple[float, int]:
    """The cost and the backpointer of the best way into a state from one of the two before it."""
    cost = trellis.costs[place - 1] + transitions[state, 1]
    if state > 1:
        by_skipping = trellis.costs[place - 2] + transitions[state, 2]
        if by_skipping < cost:
            return by_skipping, trellis.pointers[place - 2]
    return cost, trellis.pointers[place - 1]


@step
def _emit(
    trellis: _Trellis,
    topology: Topology,
    mixtures: LinearForm,
    arc: int,
    model: int,
    frames: F32,
    time: int,
) -> float:
    """Add the frame's cost to the live states of an arc, and return the best of them."""
    states = topology.densities.shape[1]
    best = np.inf
    for state in range(states):
        place = arc * states + state
        density = topology.densities[model, state]
        if trellis.costs[place] < np.inf:
            if trellis.density_times[density] != time:
                cost = mixture_cost(mixtures, density, frames[time], trellis.posteriors)
                trellis.density_costs[density] = cost
                trellis.density_times[density] = time
            trellis.costs[place] += trellis.density_costs[density]
            best = min(best, trellis.costs[place])
    return best


@step
def _leave(
    trellis: _Trellis,
    graph: TranscriptGraph,
    topology: Topology,
    models: I32,
    end_arcs: I64,
    low: int,
    high: int,
    limit: float,
) -> tuple[int, int]:
    """Prune, fill the junctions from the arcs' exits, and return the next frame's band of arcs."""
    states = topology.densities.shape[1]
    for arc in range(low, high):
        trellis.junction_costs[graph.sources[arc]] = np.inf
        trellis.junction_costs[graph.targets[arc]] = np.inf
    new_low = high
    new_high = low
    for arc in range(low, high):
        for place in range(arc * states, (arc + 1) * states):
            if trellis.costs[place] > limit:
                trellis.costs[place] = np.inf
            elif trellis.costs[place] < np.inf:
                new_low = min(new_low, arc)
                new_high = max(new_high, arc + 1)
        transitions = topology.transitions[topology.phones[models[arc]]]
        cost, pointer = _best_arrival(trellis, transitions, (arc + 1) * states, states)
        target = graph.targets[arc]
        if cost < trellis.junction_costs[target]:
            trellis.junction_costs[target] = cost
            trellis.junction_pointers[target] = pointer
            new_high = max(new_high, end_arcs[target])
    return new_low, new_high
