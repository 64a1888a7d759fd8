"""The frame loop of the beam search: token passing over the active HMMs.

Each frame first moves the tokens inside the active HMMs, which gives the frame's pruning limit. Then the tokens
that left an HMM enter the next ones, each only if it is still within that limit after its first frame there.
No kernel allocates: when an array may fill up, `advance` returns, and goes on from there once it has grown.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...acoustic.pronunciation.lexicon import SILENCE
from ...core.arrays import F32, I32, I64
from ...core.runtime.kernels import kernel, step
from .backpointers import (
    DEAD,
    END_COUNT,
    MERGE_COUNT,
    NO_LEAF,
    Trail,
    cost_of,
    end_word,
    merge,
    plus,
)
from .lazy_graph import (
    ARC_COUNT,
    IDLE,
    SLOT_COUNT,
    STATE_COUNT,
    UNEXPANDED,
    UNIT,
    Lookahead,
    Network,
    expand,
)
from .prefix_tree import ANY_FOLLOWER, ROOT, PrefixTree

_LARGEST_FRAME_COST = 16000.0
_BINS, _FEWEST_BINS = 128, 32

ACTIVE = np.dtype([(name, np.int32) for name in ("slot", "state", "model", "followers", "best")])
EXIT = np.dtype(
    [("token", np.int64), ("state", np.int32), ("model", np.int32), ("followers", np.int32)],
    align=True,
)
CURSOR = np.dtype(
    [(name, np.int64) for name in ("frame", "active", "exits", "followed", "moved", "waiting")]
    + [(name, np.int64) for name in ("best", "limit", "exit_limit", "word_limit")]
)
"""Where the search stands. The last two limits are for tokens that left an HMM after the frame before."""


class Models(NamedTuple):
    """A topology in search units. Transitions are shifted, ready to add to a token."""

    densities: I32
    phones: I32
    transitions: I64


class Pruning(NamedTuple):
    beam: int
    word_beam: int
    lattice_beam: int
    max_active: int
    peaked: bool
    """Whether the best token of a frame has often just entered its HMM, as in CTC, so that it must set the limit."""
    any_start: bool
    """Whether the lattice also keeps a token that loses to one that entered earlier, which words of one HMM need."""


class Graph(NamedTuple):
    """All that a search only reads."""

    tree: PrefixTree
    lookahead: Lookahead
    models: Models
    pruning: Pruning
    fan_out: int
    """The most states, arcs, slots, active HMMs or merges that one exit can add."""
    has_histories: bool
    """Whether `histories.py` records the word ends, for which the search waits at each frame."""


class Beam(NamedTuple):
    active: NDArray[Any]
    tokens: I64
    """For each active HMM, a token for each state, and then the token that entered at this frame."""
    exits: NDArray[Any]
    emissions: I32
    """This frame's costs, less the best cost of the frame before, which keeps all costs small."""
    baselines: I64
    """What has been taken off all costs before each frame."""
    histogram: I64
    cursor: NDArray[Any]


@kernel(allocates=False)
def advance(graph: Graph, network: Network, beam: Beam, trail: Trail, costs: F32) -> int:
    """Search through the frames of `costs`. Returns how many were finished before it had to stop."""
    cursor = beam.cursor[0]
    for row in range(len(costs)):
        if not cursor.moved:
            _set_emissions(beam, costs[row])
            _move_tokens(graph, network, beam)
            _set_limit(graph, beam)
            cursor.moved, cursor.waiting = True, graph.has_histories and cursor.frame > 0
        if cursor.waiting:
            return row
        while cursor.followed < cursor.exits:
            if not _has_room(graph, network, beam, trail):
                return row
            _follow(graph, network, beam, trail, beam.exits[cursor.followed])
            cursor.followed += 1
        cursor.frame, cursor.exits, cursor.followed, cursor.moved = cursor.frame + 1, 0, 0, False
    return len(costs)


@kernel(allocates=False)
def conclude(graph: Graph, network: Network, beam: Beam, trail: Trail, must_end_word: bool) -> int:
    """Record the end of the utterance, and return its number. The search can go on afterwards.

    It follows every word or silence that can end here. If there is none, or none is asked for, it follows the
    words that the best token has finished.
    """
    cursor, tree = beam.cursor[0], graph.tree
    final = best = DEAD
    for place in range(cursor.active):
        hmm, tokens = beam.active[place], beam.tokens[place]
        for state in range(len(tokens) - 1):
            best = min(best, tokens[state])
        token = _exit_token(graph.models, hmm.model, tokens)
        if must_end_word and token < DEAD >> 2 and tree.followers[hmm.followers, SILENCE]:
            leaf, word = word_ended(graph, network, hmm.state)
            if word >= 0:
                token = end_word(trail, token, cursor.frame, leaf, word)
                cost = graph.lookahead.ending[word] + (
                    0 if leaf == NO_LEAF else graph.lookahead.no_pause[leaf]
                )
                final = merge(trail, final, plus(token, cost), graph.pruning.lattice_beam)
    end_word(trail, final if final < DEAD else best, cursor.frame, NO_LEAF, 0)
    return trail.counts[END_COUNT] - 1  # type: ignore[no-any-return]


@kernel(allocates=False, reorder_sums=True)
def _set_emissions(beam: Beam, costs: F32) -> None:
    cursor = beam.cursor[0]
    best, largest = np.int32(cursor.best), np.float32(_LARGEST_FRAME_COST)
    for density in range(len(costs)):
        cost = costs[density] if costs[density] < largest else largest
        beam.emissions[density] = (
            np.int32(np.rint((cost if cost > -largest else -largest) * np.float32(UNIT))) - best
        )
    beam.baselines[cursor.frame + 1] = beam.baselines[cursor.frame] + best


@kernel(allocates=False)
def _move_tokens(graph: Graph, network: Network, beam: Beam) -> None:
    """Drop the HMMs beyond the last frame's limit, note the tokens that leave the others, and move the rest."""
    cursor, models = beam.cursor[0], graph.models
    count, exits, limit, best = cursor.active, cursor.exits, cursor.limit, cost_of(DEAD)
    place = 0
    while place < count:
        hmm, tokens = beam.active[place], beam.tokens[place]
        if hmm.best > limit:
            count -= 1
            _replace(network, beam, place, count)
            continue
        leaving = beam.exits[exits]  # written always and kept by counting, which saves a branch
        leaving.token, leaving.state = _exit_token(models, hmm.model, tokens), hmm.state
        leaving.model, leaving.followers = hmm.model, hmm.followers
        exits += cost_of(leaving.token) <= limit
        hmm.best = _step_states(models, hmm.model, tokens, beam.emissions)
        best = min(best, hmm.best)
        place += 1
    cursor.active, cursor.exits = count, exits
    cursor.exit_limit, cursor.word_limit = limit, min(limit, cursor.best + graph.pruning.word_beam)
    cursor.best = best if count else beam.emissions[models.densities[graph.tree.silence_model, 0]]


@step
def _replace(network: Network, beam: Beam, place: int, last: int) -> None:
    network.places[beam.active[last].slot] = place
    network.places[beam.active[place].slot] = IDLE
    beam.active[place] = beam.active[last]
    for state in range(beam.tokens.shape[1]):
        beam.tokens[place, state] = beam.tokens[last, state]


@step
def _exit_token(models: Models, model: int, tokens: I64) -> int:
    states, transitions = len(tokens) - 1, models.transitions[models.phones[model]]
    return min(
        tokens[states - 1] + transitions[states, 1], tokens[states - 2] + transitions[states, 2]
    )  # type: ignore[no-any-return]


@step
def _step_states(models: Models, model: int, tokens: I64, emissions: I32) -> int:
    """One step of Viterbi inside an HMM. Returns its best cost."""
    states, transitions = len(tokens) - 1, models.transitions[models.phones[model]]
    best = one_before = two_before = DEAD
    for state in range(states):
        here = tokens[state]
        token = min(here + transitions[state, 0], one_before + transitions[state, 1])
        token = min(token, two_before + transitions[state, 2])
        token = min(plus(token, emissions[models.densities[model, state]]), DEAD)
        tokens[state], best = token, min(best, token)
        one_before, two_before = here, one_before
    tokens[states] = DEAD
    return cost_of(best)


@kernel(allocates=False)
def _set_limit(graph: Graph, beam: Beam) -> None:
    """The beam's limit, lowered by a histogram if more HMMs than `max_active` are within it."""
    cursor, pruning = beam.cursor[0], graph.pruning
    cursor.limit = cursor.best + pruning.beam
    if cursor.active <= pruning.max_active:
        return
    span = pruning.beam
    while True:
        width = span // _BINS + 1
        bins = _bins_within_limit(beam, width, pruning.max_active)
        if bins >= _FEWEST_BINS or width == 1:
            cursor.limit = cursor.best + min(bins * width, pruning.beam)
            return
        span = (bins + 1) * width  # the beam is far wider than the limit: look closer


@step
def _bins_within_limit(beam: Beam, width: int, most: int) -> int:
    cursor = beam.cursor[0]
    for bin in range(_BINS + 1):
        beam.histogram[bin] = 0
    for place in range(cursor.active):
        beam.histogram[min(int((beam.active[place].best - cursor.best) * (1 / width)), _BINS)] += 1
    kept = 0
    for bin in range(_BINS):
        kept += beam.histogram[bin]
        if kept > most:
            return bin
    return _BINS


@step
def _has_room(graph: Graph, network: Network, beam: Beam, trail: Trail) -> bool:
    states = len(network.states) - network.counts[STATE_COUNT]
    arcs = len(network.arcs) - network.counts[ARC_COUNT]
    slots = len(network.places) - network.counts[SLOT_COUNT]
    ends, merges = (
        len(trail.ends) - trail.counts[END_COUNT],
        len(trail.merges) - trail.counts[MERGE_COUNT],
    )
    return (
        min(states, arcs, slots, ends, merges, len(beam.active) - beam.cursor[0].active)
        >= graph.fan_out
    )  # type: ignore[no-any-return]


@step
def word_ended(graph: Graph, network: Network, state: int) -> tuple[int, int]:
    """The leaf and the word that end with this state's HMM: NO_LEAF for silence, and a word of -1 inside a word."""
    tree, node = graph.tree, network.states[state].node
    if node == ROOT:
        return NO_LEAF, state - len(tree.rows)
    if tree.children[node] == tree.children[node + 1]:
        return tree.first_leaf[node], graph.lookahead.words[tree.first_leaf[node]]
    return NO_LEAF, -1


@step
def _follow(graph: Graph, network: Network, beam: Beam, trail: Trail, leaving: Any) -> None:
    """Take a token that left an HMM to the next phones of its word, or else to silence and to the next words."""
    cursor, tree = beam.cursor[0], graph.tree
    leaf, word = word_ended(graph, network, leaving.state)
    if word < 0:
        _enter_children(graph, network, beam, trail, leaving.state, leaving.token, 0)
        return
    if cost_of(leaving.token) > cursor.word_limit:
        return
    is_recorded, root = graph.has_histories and cursor.frame > 0, len(tree.rows) + word
    token = (
        leaving.token if is_recorded else end_word(trail, leaving.token, cursor.frame, leaf, word)
    )
    if (leaf != NO_LEAF or cursor.frame == 0) and tree.followers[leaving.followers, SILENCE]:
        pausing = token if leaf == NO_LEAF else plus(token, graph.lookahead.pause[leaf])
        slot = network.states[root].first_slot
        _enter(graph, network, beam, trail, pausing, slot, root, tree.silence_model, ANY_FOLLOWER)
    token = token if leaf == NO_LEAF else plus(token, graph.lookahead.no_pause[leaf])
    left = tree.contexts[graph.models.phones[leaving.model]]
    for number in _arcs_of(graph, network, root):
        arc = network.arcs[number]
        if cost_of(token) + arc.cost > cursor.exit_limit:
            break
        if tree.followers[leaving.followers, arc.row]:
            _enter_children(graph, network, beam, trail, arc.target, plus(token, arc.cost), left)


@step
def _arcs_of(graph: Graph, network: Network, state: int) -> range:
    if network.states[state].first_arc == UNEXPANDED:
        expand(network, graph.tree, graph.lookahead, state)
    return range(network.states[state].first_arc, network.states[state].end_arc)


@step
def _enter_children(
    graph: Graph, network: Network, beam: Beam, trail: Trail, state: int, token: int, left: int
) -> None:
    tree, spare = graph.tree, beam.cursor[0].exit_limit - cost_of(token)
    for number in _arcs_of(graph, network, state):
        arc = network.arcs[number]
        if arc.cost > spare:
            break
        for index in range(tree.row_offsets[arc.row + left], tree.row_offsets[arc.row + left + 1]):
            variant = tree.variants[index]
            slot = arc.first_slot + variant.slot
            _enter(
                graph,
                network,
                beam,
                trail,
                plus(token, arc.cost),
                slot,
                arc.target,
                variant.model,
                variant.followers,
            )


@step
def _enter(
    graph: Graph,
    network: Network,
    beam: Beam,
    trail: Trail,
    token: int,
    slot: int,
    state: int,
    model: int,
    followers: int,
) -> None:
    """Put a token in the first state of a slot's HMM, which becomes active if it was not."""
    cursor, entry = beam.cursor[0], beam.tokens.shape[1] - 1
    token = plus(token, beam.emissions[graph.models.densities[model, 0]])
    if cost_of(token) > cursor.limit:
        return
    if graph.pruning.peaked and cost_of(token) < cursor.best:
        cursor.best, cursor.limit = (
            cost_of(token),
            min(cursor.limit, cost_of(token) + graph.pruning.beam),
        )
    place = network.places[slot]
    if place == IDLE:
        place = network.places[slot] = cursor.active
        cursor.active += 1
        hmm = beam.active[place]
        hmm.slot, hmm.state, hmm.model, hmm.followers, hmm.best = (
            slot,
            state,
            model,
            followers,
            cost_of(token),
        )
        for inner in range(1, entry):
            beam.tokens[place, inner] = DEAD
        beam.tokens[place, 0] = beam.tokens[place, entry] = token
        return
    tokens = beam.tokens[place]
    if graph.pruning.any_start:
        tokens[0] = merge(trail, tokens[0], token, graph.pruning.lattice_beam)
    else:
        earlier = tokens[entry]
        tokens[entry] = merge(trail, earlier, token, graph.pruning.lattice_beam)
        tokens[0] = tokens[entry] if tokens[0] == earlier else min(tokens[0], tokens[entry])
    beam.active[place].best = min(beam.active[place].best, cost_of(token))
