"""Forced alignment: the likeliest way through a transcript's graph, in time linear in the frames.

The beam keeps a narrow band of arcs alive, and only the densities on that band are computed.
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

_BEAMS = (100.0, 400.0, 2000.0)  # each is tried if the one before loses the path
_NONE = -1


class ForcedPath(NamedTuple):
    arcs: I32
    """The arc of each frame."""
    labels: I32
    """The label of each frame: see `Hmms`."""
    cost: float


class _Trellis(NamedTuple):
    """The best way to each place at the present frame: its cost, and its newest step in the trail."""

    costs: F64
    trails: I64
    junction_costs: F64
    junction_trails: I64
    density_costs: F64
    density_times: I64
    shares: F32


def force(
    graph: TranscriptGraph,
    features: F32,
    hmms: Hmms,
    mixtures: Mixtures,
    beams: tuple[float, ...] = _BEAMS,
) -> ForcedPath:
    topology, frames = hmms.topology, expand(features)
    contexts = tuple(graph.contexts.T)
    models = frozen(np.broadcast_to(topology.models, hmms.label_shape[:-1])[contexts], np.int32)
    junctions = max(graph.sources.max(), graph.targets.max()) + 1
    reach = np.zeros(junctions, np.int64)  # one past the last arc that leaves each junction
    np.maximum.at(reach, graph.sources, np.arange(1, len(models) + 1))
    for beam in beams:
        cost, places = _viterbi(graph, models, reach, topology, mixtures.linear, frames, beam)
        if cost < np.inf:
            arcs, states = np.divmod(places, STATES * hmms.order)
            labels = (
                np.ravel_multi_index(contexts, hmms.label_shape[:-1])[arcs] * STATES
                + states // hmms.order
            )
            return ForcedPath(arcs.astype(np.int32), labels.astype(np.int32), cost)
    raise InputError(
        "the audio does not fit its transcript: it is too short for it, or says something else"
    )


@kernel
def _viterbi(
    graph: TranscriptGraph,
    models: I32,
    reach: I64,
    topology: Topology,
    mixtures: LinearForm,
    frames: F32,
    beam: float,
) -> tuple[float, I64]:
    """The best path's cost, and for each frame its arc and state as one number."""
    states, densities = topology.densities.shape[1], len(mixtures.offsets) - 1
    trellis = _Trellis(
        np.full(len(models) * states, np.inf),
        np.full(len(models) * states, _NONE),
        np.full(len(reach), np.inf),
        np.full(len(reach), _NONE),
        np.full(densities, np.inf),
        np.full(densities, _NONE),
        np.empty(mixtures.widest, np.float32),
    )
    trail = np.empty(
        (1 << 16, 3), np.int32
    )  # a step into a state: the step before, the frame, the state
    steps, low, high, limit = 0, 0, reach[0], np.inf
    trellis.junction_costs[0] = 0.0
    for time in range(len(frames)):
        while steps + (high - low) * states > len(trail):
            trail = np.concatenate((trail, trail))
        best = np.inf
        for arc in range(low, high):
            steps = _move(trellis, graph, topology, arc, models[arc], limit, time, trail, steps)
            best = min(best, _emit(trellis, topology, mixtures, arc, models[arc], frames, time))
        limit = best + beam
        low, high = _leave(trellis, graph, topology, models, reach, low, high, limit)

    final = graph.finals[0]
    for junction in graph.finals:
        final = (
            junction if trellis.junction_costs[junction] < trellis.junction_costs[final] else final
        )
    places = np.empty(len(frames), np.int64)
    newest = trellis.junction_trails[final]
    for time in (
        range(len(frames) - 1, -1, -1) if trellis.junction_costs[final] < np.inf else range(0)
    ):
        places[time] = trail[newest, 2]
        newest = trail[newest, 0] if trail[newest, 1] == time else newest
    return trellis.junction_costs[final], places


@step
def _move(
    trellis: _Trellis,
    graph: TranscriptGraph,
    topology: Topology,
    arc: int,
    model: int,
    limit: float,
    time: int,
    trail: I32,
    steps: int,
) -> int:
    """Take the best transition into each state of an arc, last state first so that this works in place."""
    states, transitions = topology.densities.shape[1], topology.transitions[topology.phones[model]]
    for state in range(states - 1, -1, -1):
        place = arc * states + state
        stay = trellis.costs[place] + transitions[state, 0]
        if state == 0:
            cost = trellis.junction_costs[graph.sources[arc]] + GRAPH_SCALE * graph.costs[arc]
            before = trellis.junction_trails[graph.sources[arc]]
        else:
            cost, before = _best_arrival(trellis, transitions, place, state)
        if min(stay, cost) > limit:
            trellis.costs[place] = np.inf
        elif stay <= cost:
            trellis.costs[place] = stay
        else:
            trail[steps, 0], trail[steps, 1], trail[steps, 2] = before, time, place
            trellis.costs[place], trellis.trails[place] = cost, steps
            steps += 1
    return steps


@step
def _best_arrival(trellis: _Trellis, transitions: F32, place: int, state: int) -> tuple[float, int]:
    cost = trellis.costs[place - 1] + transitions[state, 1]
    if state > 1 and trellis.costs[place - 2] + transitions[state, 2] < cost:
        return trellis.costs[place - 2] + transitions[state, 2], trellis.trails[place - 2]
    return cost, trellis.trails[place - 1]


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
    states, best = topology.densities.shape[1], np.inf
    for state in range(states):
        place, density = arc * states + state, topology.densities[model, state]
        if trellis.costs[place] < np.inf:
            if trellis.density_times[density] != time:
                trellis.density_costs[density] = mixture_cost(
                    mixtures, density, frames[time], trellis.shares
                )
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
    reach: I64,
    low: int,
    high: int,
    limit: float,
) -> tuple[int, int]:
    """Fill the junctions from the arcs' exits, and return the band of arcs that the next frame can use."""
    states = topology.densities.shape[1]
    for arc in range(low, high):
        trellis.junction_costs[graph.sources[arc]] = trellis.junction_costs[graph.targets[arc]] = (
            np.inf
        )
    new_low, new_high = high, low
    for arc in range(low, high):
        for place in range(arc * states, (arc + 1) * states):
            if trellis.costs[place] > limit:
                trellis.costs[place] = np.inf
            elif trellis.costs[place] < np.inf:
                new_low, new_high = min(new_low, arc), max(new_high, arc + 1)
        transitions, target = topology.transitions[topology.phones[models[arc]]], graph.targets[arc]
        cost, before = _best_arrival(trellis, transitions, (arc + 1) * states, states)
        if cost < trellis.junction_costs[target]:
            trellis.junction_costs[target], trellis.junction_trails[target] = cost, before
            new_high = max(new_high, reach[target])
    return new_low, new_high
