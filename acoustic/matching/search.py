"""Viterbi through a text's graph, with detours on which speech and text need not agree.

A detour leaves the text between two slots, and rejoins it there or at any later slot. Meanwhile it
takes any speech, at a cost that the right words usually beat and wrong ones do not. There are two
kinds, as in the alignment of genes: one is cheap to begin and dear to go on with, for a wrong word,
and the other is the reverse, for a whole passage.

A beam would lose the path at every fault of the text, so there is none. The search is exact inside
a band of slots that moves with the time. It takes the frames in blocks and keeps only the
backpointers that can still be reached, so its memory grows with the path alone.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen
from ...core.runtime.kernels import kernel, step
from .text_graph import NO_WORD, TextGraph

DETOUR = -1
"""Stands in a path where an arc would."""
_START = 0
"""The backpointer with which every path begins."""
_FRAMES_AT_ONCE = 128
_BACKPOINTER = np.dtype(
    [("previous", np.int32), ("arc", np.int32), ("end", np.int64), ("cost", np.float64)]
)


class Detour(NamedTuple):
    """What one kind of detour costs."""

    opening: float
    word: float
    """For each slot that it passes over."""
    frame: float
    """For each frame of speech, beyond the cost of any speech."""


class Penalties(NamedTuple):
    """The search's own costs, in the units of the model's frame costs."""

    detours: tuple[Detour, Detour]
    pause: float


class ArcModels(NamedTuple):
    """The HMM of each arc."""

    columns: I32
    """The column of frame costs for [arc, state]."""
    kinds: I32
    transitions: F32
    """The cost of coming to [kind, state] from 0, 1 or 2 states before. The last is the exit."""


class Frames(NamedTuple):
    """The costs of some consecutive frames."""

    costs: F32
    """Of [frame, column]."""
    speech: F32
    """Each frame's cost as any speech."""
    silence: F32


class Band(NamedTuple):
    """For each frame, the slots from `low` up to `high` are searched. Neither ever falls.

    The first band holds the first slot and the last band the last, and each overlaps the next.
    """

    low: I64
    high: I64


class Path(NamedTuple):
    """The best path, as a row of arcs and detours. A detour may take no frames."""

    arcs: I32
    bounds: I64
    """The frame at which each begins, and then the one at which the last ends."""
    costs: F64
    """The path's cost at each of those bounds."""


class _Trellis(NamedTuple):
    """The best way to each state, junction and detour: its cost and its newest backpointer."""

    costs: F64
    pointers: I32
    junction_costs: F64
    junction_pointers: I32
    junction_arcs: I32
    """The arc by which the junction was reached at this frame."""
    detour_costs: F64
    detour_pointers: I32
    """Both are of [slot, kind of detour]."""


class Search:
    """One search, which is given its frames in order."""

    def __init__(
        self, graph: TextGraph, models: ArcModels, band: Band, penalties: Penalties
    ) -> None:
        self._graph = graph
        self._models = models
        self._band = band
        self._penalties = penalties
        junctions = graph.first_junctions[-1]
        detours = len(graph.edges), len(penalties.detours)
        self._trellis = _Trellis(
            costs=np.full(models.columns.shape, np.inf),
            pointers=np.zeros(models.columns.shape, np.int32),
            junction_costs=np.full(junctions, np.inf),
            junction_pointers=np.zeros(junctions, np.int32),
            junction_arcs=np.zeros(junctions, np.int32),
            detour_costs=np.full(detours, np.inf),
            detour_pointers=np.zeros(detours, np.int32),
        )
        self._time = 0
        self._trellis.junction_costs[graph.edges[0]] = 0.0
        high = int(band.high[0])
        self._backpointers = np.zeros(high + (1 << 16), _BACKPOINTER)
        self._used = _START + 1
        self._used = _take_detours(
            self._trellis, graph, penalties, 0, high, 0, self._backpointers, self._used
        )

    def advance(self, frames: Frames) -> None:
        """Search the next frames."""
        for first in range(0, len(frames.costs), _FRAMES_AT_ONCE):
            rows = slice(first, first + _FRAMES_AT_ONCE)
            part = Frames(*(frozen(each[rows], np.float32) for each in frames))
            self._make_room(len(part.costs))
            self._used = _advance(
                self._trellis,
                self._graph,
                self._models,
                self._band,
                self._penalties,
                part,
                self._time,
                self._backpointers,
                self._used,
            )
            self._time += len(part.costs)

    def best_path(self) -> Path:
        """The path through all frames and the whole text. Detours ensure that there is one."""
        final = self._graph.edges[-1]
        roots = self._trellis.junction_pointers[final : final + 1].copy()
        backpointers = self._backpointers[: self._used].copy()
        steps = backpointers[: _keep_reachable(backpointers, roots)]
        return Path(steps["arc"][1:].copy(), steps["end"].copy(), steps["cost"].copy())

    def _make_room(self, frames: int) -> None:
        graph = self._graph
        trellis = self._trellis
        low = self._band.low[max(self._time - 1, 0)]
        high = self._band.high[self._time + frames - 1]
        junctions = slice(graph.first_junctions[low], graph.first_junctions[high])
        needed = frames * int(junctions.stop - junctions.start + high - low)
        if self._used + needed <= len(self._backpointers):
            return
        live = [
            trellis.pointers[graph.first_arcs[low] : graph.first_arcs[high]].reshape(-1),
            trellis.junction_pointers[junctions],
            trellis.detour_pointers[low:high].reshape(-1),
        ]
        roots = np.concatenate(live)
        self._used = _keep_reachable(self._backpointers[: self._used], roots)
        for pointers in live:
            pointers[:] = roots[: len(pointers)]
            roots = roots[len(pointers) :]
        if 2 * (self._used + needed) > len(self._backpointers):
            kept = self._backpointers[: self._used]
            self._backpointers = np.zeros(3 * (self._used + needed), _BACKPOINTER)
            self._backpointers[: self._used] = kept


@kernel
def _keep_reachable(backpointers: np.ndarray, roots: I32) -> int:
    """Move the backpointers that the roots lead to to the front, and renumber the roots.

    Returns how many there are.
    """
    numbers = np.zeros(len(backpointers), np.int32)  # at first, only whether each is reached
    for root in roots:
        numbers[root] = 1
    for pointer in range(len(backpointers) - 1, _START, -1):
        if numbers[pointer]:
            numbers[backpointers[pointer]["previous"]] = 1
    numbers[_START] = _START
    used = _START + 1
    for pointer in range(_START + 1, len(backpointers)):
        if numbers[pointer]:
            numbers[pointer] = used
            backpointers[used] = backpointers[pointer]
            backpointers[used]["previous"] = numbers[backpointers[used]["previous"]]
            used += 1
    for index in range(len(roots)):
        roots[index] = numbers[roots[index]]
    return used


@kernel(allocates=False)
def _advance(
    trellis: _Trellis,
    graph: TextGraph,
    models: ArcModels,
    band: Band,
    penalties: Penalties,
    frames: Frames,
    first_time: int,
    backpointers: np.ndarray,
    used: int,
) -> int:
    """Search some frames, and return the number of backpointers in use."""
    for frame in range(len(frames.costs)):
        time = first_time + frame
        low = band.low[time]
        high = band.high[time]
        for arc in range(graph.first_arcs[low], graph.first_arcs[high]):
            _move(trellis, graph, models, penalties, arc, frames.costs[frame])

        # The arcs of the band's first slot also start from the junctions of the slot before it.
        for junction in range(graph.first_junctions[max(low - 1, 0)], graph.first_junctions[high]):
            trellis.junction_costs[junction] = np.inf
        for arc in range(graph.first_arcs[low], graph.first_arcs[high]):
            _leave(trellis, graph, models, arc)
        for junction in range(graph.first_junctions[low], graph.first_junctions[high]):
            if trellis.junction_costs[junction] < np.inf:
                used = _record(trellis, junction, time + 1, backpointers, used)

        for kind in range(len(penalties.detours)):
            cost = min(frames.speech[frame] + penalties.detours[kind].frame, frames.silence[frame])
            for slot in range(low, high):
                trellis.detour_costs[slot, kind] += cost
        used = _take_detours(trellis, graph, penalties, low, high, time + 1, backpointers, used)
    return used


@step
def _move(
    trellis: _Trellis,
    graph: TextGraph,
    models: ArcModels,
    penalties: Penalties,
    arc: int,
    frame_costs: F32,
) -> None:
    """Take the best transition into each state of an arc, and add the frame's cost.

    The last state goes first, so that this works in place.
    """
    kind = models.kinds[arc]
    for state in range(models.columns.shape[1] - 1, -1, -1):
        if state == 0:
            cost = trellis.junction_costs[graph.sources[arc]]
            cost += penalties.pause if graph.words[arc] == NO_WORD else 0.0
            pointer = trellis.junction_pointers[graph.sources[arc]]
        else:
            cost, pointer = _best_arrival(trellis, models, arc, state)
        stay = trellis.costs[arc, state] + models.transitions[kind, state, 0]
        pointer = trellis.pointers[arc, state] if stay <= cost else pointer
        emitted = frame_costs[models.columns[arc, state]]
        trellis.costs[arc, state] = min(stay, cost) + emitted
        trellis.pointers[arc, state] = pointer


@step
def _best_arrival(trellis: _Trellis, models: ArcModels, arc: int, state: int) -> tuple[float, int]:
    """The cost and the backpointer of the best way into a state from one of the two before it."""
    kind = models.kinds[arc]
    cost = trellis.costs[arc, state - 1] + models.transitions[kind, state, 1]
    if state > 1:
        by_skipping = trellis.costs[arc, state - 2] + models.transitions[kind, state, 2]
        if by_skipping < cost:
            return by_skipping, trellis.pointers[arc, state - 2]
    return cost, trellis.pointers[arc, state - 1]


@step
def _leave(trellis: _Trellis, graph: TextGraph, models: ArcModels, arc: int) -> None:
    cost, pointer = _best_arrival(trellis, models, arc, models.columns.shape[1])
    target = graph.targets[arc]
    if cost < trellis.junction_costs[target]:
        trellis.junction_costs[target] = cost
        trellis.junction_pointers[target] = pointer
        trellis.junction_arcs[target] = arc


@step
def _record(trellis: _Trellis, junction: int, end: int, backpointers: np.ndarray, used: int) -> int:
    """Give a junction a backpointer of its own, for the arc or detour that has just reached it."""
    backpointer = backpointers[used]
    backpointer["previous"] = trellis.junction_pointers[junction]
    backpointer["arc"] = trellis.junction_arcs[junction]
    backpointer["end"] = end
    backpointer["cost"] = trellis.junction_costs[junction]
    trellis.junction_pointers[junction] = used
    return used + 1


@kernel(allocates=False)
def _take_detours(
    trellis: _Trellis,
    graph: TextGraph,
    penalties: Penalties,
    low: int,
    high: int,
    end: int,
    backpointers: np.ndarray,
    used: int,
) -> int:
    """Between two frames, let paths leave the text, pass over slots, and rejoin it."""
    costs = trellis.detour_costs
    pointers = trellis.detour_pointers
    for slot in range(low, high):
        edge = graph.edges[slot]
        for kind in range(len(penalties.detours)):
            detour = penalties.detours[kind]
            if trellis.junction_costs[edge] + detour.opening < costs[slot, kind]:
                costs[slot, kind] = trellis.junction_costs[edge] + detour.opening
                pointers[slot, kind] = trellis.junction_pointers[edge]
            if slot > low and costs[slot - 1, kind] + detour.word < costs[slot, kind]:
                costs[slot, kind] = costs[slot - 1, kind] + detour.word
                pointers[slot, kind] = pointers[slot - 1, kind]
        best = 0 if costs[slot, 0] <= costs[slot, 1] else 1
        if costs[slot, best] < trellis.junction_costs[edge]:
            trellis.junction_costs[edge] = costs[slot, best]
            trellis.junction_pointers[edge] = pointers[slot, best]
            trellis.junction_arcs[edge] = DETOUR
            used = _record(trellis, edge, end, backpointers, used)
    return used
