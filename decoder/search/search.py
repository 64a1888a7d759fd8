"""One utterance's search: the memory that the kernels work in, and the loop that feeds them.

The arrays double when they fill up, and serve the next utterance too, as does the part of the lazy
graph that has been built.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import F32, F64, I32, I64, frozen
from ...core.errors import InputError
from ...core.vocabulary import BOS
from .backpointers import MERGE, NO_LEAF, WORD_END, Backpointers, collect_garbage, links_to
from .beam import ACTIVE, CURSOR, EXIT, Beam, Graph, advance, end_utterance
from .lazy_graph import IDLE, STATE_COUNT, UNIT, LazyGraph, unexpanded_graph
from .lm_states import MAX_HISTORIES, LmStates
from .prefix_tree import ANY_FOLLOWER

_MAX_STATES_KEPT = 650_000
"""A larger lazy graph is dropped between utterances. Each thread has its own."""
_RECORDS_BEFORE_SWEEP = 2_000_000
"""How many backpointers may pile up before the unreachable ones are collected."""
_FRAMES_AT_ONCE = 500
"""Ctrl-C is only noticed between calls of a kernel."""


class Links(NamedTuple):
    """A search's word ends in order of time, and the links between them."""

    ends: NDArray[Any]
    sources: I32
    targets: I32
    costs: F64
    """All of each link's cost, scaled as in the search."""


class Search:
    """The state of a beam search through one utterance, on one thread."""

    def __init__(self, graph: Graph, first_states: NDArray[Any], densities: int) -> None:
        self._graph = graph
        self._first_states = first_states
        self._lazy = unexpanded_graph(first_states)
        self._back = Backpointers(np.empty(1, WORD_END), np.empty(0, MERGE), np.zeros(2, np.int64))
        self._beam = Beam(
            active=np.empty(1, ACTIVE),
            tokens=np.empty((1, graph.models.densities.shape[1] + 1), np.int64),
            exits=np.empty(1, EXIT),
            emissions=np.empty(densities, np.int32),
            baselines=np.zeros(1, np.int64),
            histogram=np.empty(256, np.int64),
            cursor=np.zeros(1, CURSOR),
        )
        self.restart(None)

    @property
    def frames(self) -> int:
        """How many frames have been searched."""
        return int(self._beam.cursor["frame"][0])

    @property
    def _active_count(self) -> int:
        return int(self._beam.cursor["active"][0])

    def restart(self, lm_states: LmStates | None) -> None:
        """Begin an utterance, as if a silence had just ended after `<s>`."""
        beam = self._beam
        self._lazy.places[beam.active["slot"][: self._active_count]] = IDLE
        if self._lazy.counts[STATE_COUNT] > _MAX_STATES_KEPT:
            self._lazy = unexpanded_graph(self._first_states)

        self.lm_states = lm_states
        self._next_sweep = _RECORDS_BEFORE_SWEEP
        self._back.counts[:] = 0
        self._back.ends["history"][0] = lm_states.start if lm_states else 0

        tree = self._graph.tree
        beam.cursor[:] = 0
        beam.cursor["limit"] = self._graph.pruning.beam
        beam.cursor["exits"] = 1
        beam.exits[0] = 0, len(tree.rows) + BOS, tree.silence_model, ANY_FOLLOWER

    def advance(self, costs: F32) -> None:
        """Search through more frames, given as costs of [frame, density]."""
        costs = frozen(costs, np.float32)
        self._check(costs)
        baselines = _with_room(self._beam.baselines, self.frames + len(costs) + 1)
        self._beam = self._beam._replace(baselines=baselines)
        while len(costs):
            self._make_room(self._graph.fan_out)
            done = advance(self._graph, self._lazy, self._beam, self._back, costs[:_FRAMES_AT_ONCE])
            costs = costs[done:]
            cursor = self._beam.cursor[0]
            if self._back.counts.sum() > self._next_sweep and not cursor["moved"]:
                collect_garbage(self._back, self._beam.tokens[: cursor["active"]].reshape(-1))
                self._next_sweep = 2 * int(self._back.counts.sum()) + _RECORDS_BEFORE_SWEEP
            if self.lm_states and cursor["waiting"]:
                self._make_room(int(cursor["exits"]) * MAX_HISTORIES)
                self.lm_states.end_words(self._graph, self._lazy, self._beam, self._back)
                cursor["waiting"] = False

    def links(self, max_links: int, *, finished: bool = True) -> Links:
        """The links within the lattice beam, which narrows until they are at most `max_links`.

        Unless the utterance has `finished`, they are only those of the best path so far.
        """
        if not self.frames:
            start_and_end = np.array([(0, 0, 0, NO_LEAF, BOS, 0)] * 2, WORD_END)
            return Links(start_and_end, np.zeros(1, np.int32), np.ones(1, np.int32), np.zeros(1))
        links = self._links_to_the_end(max_links, finished)
        kept, nodes = np.unique(links[:, :2], return_inverse=True)
        ends = self._back.ends[kept]
        sources, targets = nodes.reshape(-1, 2).astype(np.int32).T
        totals = self._beam.baselines[ends["frame"]] + ends["cost"]
        costs = (totals[targets] - totals[sources] + links[:, 2]) / UNIT
        return Links(ends, sources, targets, costs)

    def _links_to_the_end(self, max_links: int, finished: bool) -> I64:
        """The rows of `links_to`. The records that end the utterance are then taken back."""
        self._make_room(self._active_count + 1)
        counts = self._back.counts.copy()
        last = end_utterance(self._graph, self._lazy, self._beam, self._back, finished)
        beam = self._graph.pruning.lattice_beam if finished else 0
        links = links_to(self._back, last, beam, max_links)
        while not len(links):
            if beam:
                beam = beam * 3 // 4
            else:  # ties can overfill even a beam of 0
                max_links *= 2
            links = links_to(self._back, last, beam, max_links)
        self._back.counts[:] = counts
        return links

    def _check(self, costs: F32) -> None:
        if costs.shape[1:] != self._beam.emissions.shape:
            raise InputError(
                "expected frame scores with a column for each of the model's "
                f"{len(self._beam.emissions):,} densities, found the shape {costs.shape}"
            )
        if np.isnan(costs.min(initial=0)):
            frame = self.frames + np.isnan(costs).any(axis=1).argmax()
            raise InputError(f"frame {frame} has a score that is NaN")

    def _make_room(self, spare: int) -> None:
        """Grow the arrays that lack room for more than `spare` new items."""
        lazy = self._lazy
        back = self._back
        beam = self._beam
        arrays = lazy.states, lazy.arcs, lazy.places, back.ends, back.merges, beam.active
        counts = *lazy.counts.tolist(), *back.counts.tolist(), self._active_count
        if all(len(array) - count > spare for array, count in zip(arrays, counts, strict=True)):
            return
        states, arcs, slots, ends, merges, active = (count + spare + 1 for count in counts)
        self._lazy = LazyGraph(
            _with_room(lazy.states, states),
            _with_room(lazy.arcs, arcs),
            _with_room(lazy.places, slots, IDLE),
            lazy.counts,
        )
        self._back = Backpointers(
            _with_room(back.ends, ends), _with_room(back.merges, merges), back.counts
        )
        self._beam = beam._replace(
            active=_with_room(beam.active, active),
            tokens=_with_room(beam.tokens, active),
            exits=_with_room(beam.exits, active),
        )


def _with_room(array: NDArray[Any], size: int, fill: int | None = None) -> NDArray[Any]:
    """The array if it has `size` rows, or else a copy with twice as many."""
    if size <= len(array):
        return array
    grown = np.empty((2 * size, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    if fill is not None:
        grown[len(array) :] = fill
    return grown
