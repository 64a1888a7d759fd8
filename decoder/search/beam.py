"""The frame loop of the beam search: token passing over the active HMMs.

Each frame first moves the tokens inside the active HMMs, which gives the frame's pruning limit.
Then the tokens that left an HMM enter the next ones, each only if it is still within that limit
after its first frame there. So a frame takes time in proportion to its active HMMs.

No kernel allocates: when an array may fill up, `advance` returns, and goes on from there once
`search.py` has grown it.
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
    LIVE_LIMIT,
    MERGE_COUNT,
    NO_LEAF,
    Backpointers,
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
    LazyGraph,
    Lookahead,
    expand,
)
from .prefix_tree import ANY_FOLLOWER, ROOT, PrefixTree

INSIDE_WORD = -1
"""In place of the word that ends with an HMM, if none does."""

_LARGEST_FRAME_COST = 16000.0
_BINS = 128
"""Of the histogram that enforces `max_active`."""
_FEWEST_BINS = 32
"""If fewer bins are within the limit, the histogram is too coarse."""

ACTIVE = np.dtype(
    [
        ("slot", np.int32),
        ("state", np.int32),  # of the lazy graph
        ("model", np.int32),
        ("followers", np.int32),  # the set of phones that the next word may begin with
        ("best", np.int32),  # the least cost of its tokens
    ]
)
"""An HMM that holds live tokens."""
EXIT = np.dtype(
    [("token", np.int64), ("state", np.int32), ("model", np.int32), ("followers", np.int32)],
    align=True,
)
"""A token that left an HMM after the frame before."""
CURSOR = np.dtype(
    [
        ("frame", np.int64),
        ("active", np.int64),  # how many HMMs are active
        ("exits", np.int64),  # how many tokens left an HMM
        ("followed", np.int64),  # how many of those have entered the next HMMs
        ("moved", np.int64),  # whether this frame has moved the tokens inside the HMMs
        ("waiting", np.int64),  # whether a larger LM has yet to score this frame's word ends
        ("best", np.int64),  # this frame's least cost
        ("limit", np.int64),  # the most that a token may cost after this frame
        ("exit_limit", np.int64),  # the most that a token may cost as it leaves an HMM
        ("word_limit", np.int64),  # the most that it may cost as it leaves a word
    ]
)
"""Where the search stands."""


class Models(NamedTuple):
    """The HMMs of a topology, in search units."""

    densities: I32
    """The density of [model, state]."""
    phones: I32
    """Each model's phone, which decides its transitions."""
    transitions: I64
    """The cost into [phone, state, how many states back], shifted so that it adds to a token."""


class Pruning(NamedTuple):
    """The beams in search units, and how they are applied."""

    beam: int
    word_beam: int
    """The narrower beam for tokens that end a word."""
    lattice_beam: int
    max_active: int
    peaked: bool
    """Whether tokens that enter an HMM may lower the limit. In CTC they are often the best."""
    any_start: bool
    """Whether the lattice also keeps a token that loses to one that entered at an earlier frame.

    Words of one HMM need that.
    """


class Graph(NamedTuple):
    """All that a search only reads."""

    tree: PrefixTree
    lookahead: Lookahead
    models: Models
    pruning: Pruning
    fan_out: int
    """The most states, arcs, slots, active HMMs or merges that one exit can add."""
    has_lm_states: bool
    """Whether `lm_states.py` records the word ends, for which the search waits at each frame."""


class Beam(NamedTuple):
    """The active HMMs and their tokens, in arrays with spare room."""

    active: NDArray[Any]
    """Of ACTIVE."""
    tokens: I64
    """For each active HMM, a token for each state, and then the one that entered at this frame."""
    exits: NDArray[Any]
    """Of EXIT."""
    emissions: I32
    """This frame's costs, less the best cost of the frame before, which keeps all costs small."""
    baselines: I64
    """What has been taken off all costs before each frame."""
    histogram: I64
    cursor: NDArray[Any]
    """One CURSOR."""


@kernel(allocates=False)
def advance(graph: Graph, lazy: LazyGraph, beam: Beam, back: Backpointers, costs: F32) -> int:
    """Search through the frames of `costs`. Returns how many it finished before it had to stop."""
    cursor = beam.cursor[0]
    for row in range(len(costs)):
        if not cursor.moved:
            _set_emissions(beam, costs[row])
            _move_tokens(graph, lazy, beam)
            _set_limit(graph, beam)
            cursor.moved = True
            cursor.waiting = graph.has_lm_states and cursor.frame > 0
        if cursor.waiting:
            return row
        while cursor.followed < cursor.exits:
            if not _has_room(graph, lazy, beam, back):
                return row
            _follow_exit(graph, lazy, beam, back, beam.exits[cursor.followed])
            cursor.followed += 1
        cursor.frame += 1
        cursor.exits = 0
        cursor.followed = 0
        cursor.moved = False
    return len(costs)


@kernel(allocates=False)
def end_utterance(
    graph: Graph, lazy: LazyGraph, beam: Beam, back: Backpointers, must_end_word: bool
) -> int:
    """Record the end of the utterance, and return its number. The search can go on afterwards.

    It follows every word or silence that can end here. If there is none, or none is asked for, it
    follows the words that the best token has finished.
    """
    cursor = beam.cursor[0]
    final = best = DEAD
    for place in range(cursor.active):
        hmm = beam.active[place]
        tokens = beam.tokens[place]
        for state in range(len(tokens) - 1):
            best = min(best, tokens[state])
        token = _exit_token(graph.models, hmm.model, tokens)
        if must_end_word and token < LIVE_LIMIT and graph.tree.followers[hmm.followers, SILENCE]:
            leaf, word = word_ended(graph, lazy, hmm.state)
            if word != INSIDE_WORD:
                token = end_word(back, token, cursor.frame, leaf, word)
                token = plus(token, graph.lookahead.ending[word])
                if leaf != NO_LEAF:
                    token = plus(token, graph.lookahead.no_pause[leaf])
                final = merge(back, final, token, graph.pruning.lattice_beam)
    end_word(back, final if final < DEAD else best, cursor.frame, NO_LEAF, 0)
    last: int = back.counts[END_COUNT] - 1
    return last


@kernel(allocates=False, reorder_sums=True)
def _set_emissions(beam: Beam, costs: F32) -> None:
    """Clip and quantise a frame's costs. The loop has no call, so that it is vectorised."""
    cursor = beam.cursor[0]
    best = np.int32(cursor.best)
    largest = np.float32(_LARGEST_FRAME_COST)
    for density in range(len(costs)):
        cost = costs[density] if costs[density] < largest else largest
        cost = cost if cost > -largest else -largest
        beam.emissions[density] = np.int32(np.rint(cost * np.float32(UNIT))) - best
    beam.baselines[cursor.frame + 1] = beam.baselines[cursor.frame] + best


@kernel(allocates=False)
def _move_tokens(graph: Graph, lazy: LazyGraph, beam: Beam) -> None:
    """Drop the HMMs beyond the last frame's limit, and take the tokens of the others one frame on.

    Tokens that leave an HMM are noted among the exits.
    """
    cursor = beam.cursor[0]
    models = graph.models
    active = cursor.active
    exits = cursor.exits
    limit = cursor.limit
    best = cost_of(DEAD)
    place = 0
    while place < active:
        hmm = beam.active[place]
        tokens = beam.tokens[place]
        if hmm.best > limit:
            active -= 1
            _deactivate(lazy, beam, place, active)
            continue
        # The exit is always written, and kept by counting it, which saves a branch.
        leaving = beam.exits[exits]
        leaving.token = _exit_token(models, hmm.model, tokens)
        leaving.state = hmm.state
        leaving.model = hmm.model
        leaving.followers = hmm.followers
        exits += 1 if cost_of(leaving.token) <= limit else 0
        hmm.best = _viterbi_step(models, hmm.model, tokens, beam.emissions)
        best = min(best, hmm.best)
        place += 1
    cursor.active = active
    cursor.exits = exits
    cursor.exit_limit = limit
    cursor.word_limit = min(limit, cursor.best + graph.pruning.word_beam)
    if active:
        cursor.best = best
    else:  # the first frame, in which silence sets the limit
        cursor.best = beam.emissions[models.densities[graph.tree.silence_model, 0]]


@step
def _deactivate(lazy: LazyGraph, beam: Beam, place: int, last: int) -> None:
    """Drop an active HMM by moving the last one to its place."""
    lazy.places[beam.active[last].slot] = place
    lazy.places[beam.active[place].slot] = IDLE
    beam.active[place] = beam.active[last]
    for state in range(beam.tokens.shape[1]):
        beam.tokens[place, state] = beam.tokens[last, state]


@step
def _exit_token(models: Models, model: int, tokens: I64) -> int:
    """The best token that can leave an HMM, from its last state or the one before."""
    states = len(tokens) - 1
    transitions = models.transitions[models.phones[model]]
    from_last: int = tokens[states - 1] + transitions[states, 1]
    by_skipping: int = tokens[states - 2] + transitions[states, 2]
    return min(from_last, by_skipping)


@step
def _viterbi_step(models: Models, model: int, tokens: I64, emissions: I32) -> int:
    """Take an HMM's tokens one frame on, and return their best cost."""
    states = len(tokens) - 1
    transitions = models.transitions[models.phones[model]]
    best = one_before = two_before = DEAD
    for state in range(states):
        here = tokens[state]
        token = min(here + transitions[state, 0], one_before + transitions[state, 1])
        token = min(token, two_before + transitions[state, 2])
        token = min(plus(token, emissions[models.densities[model, state]]), DEAD)
        tokens[state] = token
        best = min(best, token)
        two_before = one_before
        one_before = here
    tokens[states] = DEAD
    return cost_of(best)


@kernel(allocates=False)
def _set_limit(graph: Graph, beam: Beam) -> None:
    """Set the beam's limit, lowered by a histogram if more HMMs than `max_active` are within it."""
    cursor = beam.cursor[0]
    pruning = graph.pruning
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
        span = (bins + 1) * width  # the beam is far wider than the limit, so look closer


@step
def _bins_within_limit(beam: Beam, width: int, max_active: int) -> int:
    """How many bins of this width, from the best cost up, hold at most `max_active` HMMs."""
    cursor = beam.cursor[0]
    for bin in range(_BINS + 1):
        beam.histogram[bin] = 0
    for place in range(cursor.active):
        behind = beam.active[place].best - cursor.best
        beam.histogram[min(int(behind * (1 / width)), _BINS)] += 1
    kept = 0
    for bin in range(_BINS):
        kept += beam.histogram[bin]
        if kept > max_active:
            return bin
    return _BINS


@step
def _has_room(graph: Graph, lazy: LazyGraph, beam: Beam, back: Backpointers) -> bool:
    """Whether every array has room for all that one more exit can add."""
    spare: int = min(
        len(lazy.states) - lazy.counts[STATE_COUNT],
        len(lazy.arcs) - lazy.counts[ARC_COUNT],
        len(lazy.places) - lazy.counts[SLOT_COUNT],
        len(back.ends) - back.counts[END_COUNT],
        len(back.merges) - back.counts[MERGE_COUNT],
        len(beam.active) - beam.cursor[0].active,
    )
    return spare >= graph.fan_out


@step
def word_ended(graph: Graph, lazy: LazyGraph, state: int) -> tuple[int, int]:
    """The leaf and the word that end with this state's HMM.

    A silence has NO_LEAF and the word before it. Inside a word, the word is INSIDE_WORD.
    """
    tree = graph.tree
    node = lazy.states[state].node
    if node == ROOT:
        return NO_LEAF, state - len(tree.rows)
    if tree.children[node] == tree.children[node + 1]:
        leaf = tree.first_leaf[node]
        return leaf, graph.lookahead.words[leaf]
    return NO_LEAF, INSIDE_WORD


@step
def _follow_exit(
    graph: Graph, lazy: LazyGraph, beam: Beam, back: Backpointers, leaving: Any
) -> None:
    """Take a token that left an HMM to its word's next phones, or to silence and the next words."""
    cursor = beam.cursor[0]
    tree = graph.tree
    token = leaving.token
    leaf, word = word_ended(graph, lazy, leaving.state)
    if word == INSIDE_WORD:
        _enter_children(graph, lazy, beam, back, leaving.state, token, 0)
        return
    if cost_of(token) > cursor.word_limit:
        return
    is_recorded = graph.has_lm_states and cursor.frame > 0
    if not is_recorded:
        token = end_word(back, token, cursor.frame, leaf, word)
    root = len(tree.rows) + word

    # Silence may follow a word or begin the utterance, but may not follow silence.
    if (leaf != NO_LEAF or cursor.frame == 0) and tree.followers[leaving.followers, SILENCE]:
        pausing = token if leaf == NO_LEAF else plus(token, graph.lookahead.pause[leaf])
        slot = lazy.states[root].first_slot
        _enter(graph, lazy, beam, back, pausing, slot, root, tree.silence_model, ANY_FOLLOWER)

    if leaf != NO_LEAF:
        token = plus(token, graph.lookahead.no_pause[leaf])
    left = tree.contexts[graph.models.phones[leaving.model]]
    for number in _arcs_of(graph, lazy, root):
        arc = lazy.arcs[number]
        if cost_of(token) + arc.cost > cursor.exit_limit:
            break
        if tree.followers[leaving.followers, arc.row]:
            _enter_children(graph, lazy, beam, back, arc.target, plus(token, arc.cost), left)


@step
def _arcs_of(graph: Graph, lazy: LazyGraph, state: int) -> range:
    """The numbers of a state's arcs, which are made if this is the first visit."""
    if lazy.states[state].first_arc == UNEXPANDED:
        expand(lazy, graph.tree, graph.lookahead, state)
    return range(lazy.states[state].first_arc, lazy.states[state].end_arc)


@step
def _enter_children(
    graph: Graph, lazy: LazyGraph, beam: Beam, back: Backpointers, state: int, token: int, left: int
) -> None:
    """Put a token in the HMMs after a state, in each variant that suits the `left` context."""
    tree = graph.tree
    spare = beam.cursor[0].exit_limit - cost_of(token)
    for number in _arcs_of(graph, lazy, state):
        arc = lazy.arcs[number]
        if arc.cost > spare:
            break
        row = arc.row + left
        for index in range(tree.row_offsets[row], tree.row_offsets[row + 1]):
            variant = tree.variants[index]
            slot = arc.first_slot + variant.slot
            moved = plus(token, arc.cost)
            _enter(
                graph, lazy, beam, back, moved, slot, arc.target, variant.model, variant.followers
            )


@step
def _enter(
    graph: Graph,
    lazy: LazyGraph,
    beam: Beam,
    back: Backpointers,
    token: int,
    slot: int,
    state: int,
    model: int,
    followers: int,
) -> None:
    """Put a token in the first state of a slot's HMM, which becomes active if it was not."""
    cursor = beam.cursor[0]
    pruning = graph.pruning
    entered = beam.tokens.shape[1] - 1  # the column of the token that entered at this frame
    token = plus(token, beam.emissions[graph.models.densities[model, 0]])
    cost = cost_of(token)
    if cost > cursor.limit:
        return
    if pruning.peaked and cost < cursor.best:
        cursor.best = cost
        cursor.limit = min(cursor.limit, cost + pruning.beam)

    place = lazy.places[slot]
    if place == IDLE:
        place = lazy.places[slot] = cursor.active
        cursor.active += 1
        hmm = beam.active[place]
        hmm.slot = slot
        hmm.state = state
        hmm.model = model
        hmm.followers = followers
        hmm.best = cost
        for inner in range(1, entered):
            beam.tokens[place, inner] = DEAD
        beam.tokens[place, 0] = beam.tokens[place, entered] = token
        return

    tokens = beam.tokens[place]
    if pruning.any_start:
        tokens[0] = merge(back, tokens[0], token, pruning.lattice_beam)
    else:
        # Only tokens that enter at the same frame merge. Against the one that stayed, the loser
        # is forgotten.
        earlier = tokens[entered]
        tokens[entered] = merge(back, earlier, token, pruning.lattice_beam)
        tokens[0] = tokens[entered] if tokens[0] == earlier else min(tokens[0], tokens[entered])
    beam.active[place].best = min(beam.active[place].best, cost)
