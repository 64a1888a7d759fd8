"""One utterance's search: its memory, which grows on demand and serves the next utterance too."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import F32, F64, I32, frozen
from ...core.errors import InputError
from ...core.vocabulary import BOS
from .backpointers import MERGE, NO_LEAF, WORD_END, Trail, links_to, sweep
from .beam import ACTIVE, CURSOR, EXIT, Beam, Graph, advance, conclude
from .lazy_graph import IDLE, STATE_COUNT, UNIT, Network, empty_network
from .lm_states import MOST_HISTORIES, Histories
from .prefix_tree import ANY_FOLLOWER

_MOST_STATES = 2_000_000  # a larger network is dropped between utterances
_RECORDS_BEFORE_SWEEP = 2_000_000
_FRAMES_AT_ONCE = 500  # Ctrl-C is heard between calls of a kernel


class Links(NamedTuple):
    """A search's word ends in order of time, and the links between them."""

    ends: NDArray[Any]
    sources: I32
    targets: I32
    costs: F64
    """All of each link's cost, scaled as in the search."""


class Search:
    def __init__(self, graph: Graph, first_states: NDArray[Any], densities: int) -> None:
        self._graph, self._first_states = graph, first_states
        self._network = empty_network(first_states)
        self._trail = Trail(np.empty(1, WORD_END), np.empty(0, MERGE), np.zeros(2, np.int64))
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
        return int(self._beam.cursor["frame"][0])

    def restart(self, histories: Histories | None) -> None:
        """Begin an utterance, as if a silence had just ended after `<s>`."""
        beam, tree = self._beam, self._graph.tree
        self._network.places[beam.active["slot"][: beam.cursor["active"][0]]] = IDLE
        if self._network.counts[STATE_COUNT] > _MOST_STATES:
            self._network = empty_network(self._first_states)
        self._trail.counts[:] = 0
        self.histories, self._next_sweep = histories, _RECORDS_BEFORE_SWEEP
        self._trail.ends["history"][0] = histories.start if histories else 0
        beam.cursor[:] = 0
        beam.cursor["exits"], beam.cursor["limit"] = 1, self._graph.pruning.beam
        beam.exits[0] = 0, len(tree.rows) + BOS, tree.silence_model, ANY_FOLLOWER

    def advance(self, costs: F32) -> None:
        """Search through more frames, given as costs of [frame, density]."""
        costs = frozen(costs, np.float32)
        if costs.shape[1:] != self._beam.emissions.shape:
            expected = f"a column for each of the model's {len(self._beam.emissions):,} densities"
            raise InputError(
                f"expected frame scores with {expected}, found the shape {costs.shape}"
            )
        if np.isnan(costs.min(initial=0)):
            raise InputError(
                f"frame {self.frames + np.isnan(costs).any(axis=1).argmax()} has a score that is NaN"
            )
        self._beam = self._beam._replace(
            baselines=_with_room(self._beam.baselines, self.frames + len(costs) + 1)
        )
        while len(costs):
            self._make_room(self._graph.fan_out)
            costs = costs[
                advance(
                    self._graph, self._network, self._beam, self._trail, costs[:_FRAMES_AT_ONCE]
                ) :
            ]
            cursor = self._beam.cursor[0]
            if self._trail.counts.sum() > self._next_sweep and not cursor["moved"]:
                sweep(self._trail, self._beam.tokens[: cursor["active"]].reshape(-1))
                self._next_sweep = 2 * int(self._trail.counts.sum()) + _RECORDS_BEFORE_SWEEP
            if self.histories and cursor["waiting"]:
                self._make_room(int(cursor["exits"]) * MOST_HISTORIES)
                self.histories.end_words(self._graph, self._network, self._beam, self._trail)
                cursor["waiting"] = False

    def links(self, most: int, *, finished: bool = True) -> Links:
        """The links within the lattice beam, which narrows until they are at most `most`."""
        if not self.frames:
            start_and_end = np.array([(0, 0, 0, NO_LEAF, BOS, 0)] * 2, WORD_END)
            return Links(start_and_end, np.zeros(1, np.int32), np.ones(1, np.int32), np.zeros(1))
        self._make_room(int(self._beam.cursor["active"][0]) + 1)
        counts = self._trail.counts.copy()
        last = conclude(self._graph, self._network, self._beam, self._trail, finished)
        beam = self._graph.pruning.lattice_beam if finished else 0
        while not len(links := links_to(self._trail, last, beam, most)):
            beam, most = (
                beam * 3 // 4,
                most if beam else 2 * most,
            )  # ties can overfill even a beam of 0
        self._trail.counts[:] = counts
        kept, nodes = np.unique(links[:, :2], return_inverse=True)
        ends, (sources, targets) = self._trail.ends[kept], nodes.reshape(-1, 2).astype(np.int32).T
        totals = self._beam.baselines[ends["frame"]] + ends["cost"]
        return Links(
            ends, sources, targets, (totals[targets] - totals[sources] + links[:, 2]) / UNIT
        )

    def _make_room(self, spare: int) -> None:
        network, trail, beam = self._network, self._trail, self._beam
        arrays = network.states, network.arcs, network.places, trail.ends, trail.merges, beam.active
        counts = *network.counts.tolist(), *trail.counts.tolist(), int(beam.cursor["active"][0])
        if all(len(array) - count > spare for array, count in zip(arrays, counts, strict=True)):
            return
        states, arcs, slots, ends, merges, active = (count + spare + 1 for count in counts)
        self._network = Network(
            _with_room(network.states, states),
            _with_room(network.arcs, arcs),
            _with_room(network.places, slots, IDLE),
            network.counts,
        )
        self._trail = Trail(
            _with_room(trail.ends, ends), _with_room(trail.merges, merges), trail.counts
        )
        self._beam = beam._replace(
            active=_with_room(beam.active, active),
            tokens=_with_room(beam.tokens, active),
            exits=_with_room(beam.exits, active),
        )


def _with_room(array: NDArray[Any], size: int, fill: int | None = None) -> NDArray[Any]:
    if size <= len(array):
        return array
    grown = np.empty((2 * size, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    if fill is not None:
        grown[len(array) :] = fill
    return grown
