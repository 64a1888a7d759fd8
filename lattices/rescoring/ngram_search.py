"""The best paths under a back-off n-gram, found without making the rescored lattices.

This does for the commonest job what `expansion.py` does for any, in one kernel for a whole batch. A
token is the cheapest path into a node with one history, and nothing is kept of the paths that it
beats. A bigram of the first pass is subtracted on the way. Time goes with tokens times their arcs.

The search goes in rounds. A round takes every node whose entering arcs have been scored, and asks
the models about all their arcs at once. Only so many lattices are under way as keep the models
busy, so that their tables stay in the processor's cache.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, Bools, offsets_of
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import BOS, EOS
from ...lm.ngram.model import NgramModel
from ...lm.ngram.trie import U32, Records, Trie, look_up
from ..batch import Batch
from ..paths import along
from .expansion import Expansion
from .old_lm import bigram_of
from .schedule import MOST_ARCS, PIECE_ARCS
from .state_merging import HASH_MULTIPLIER, IMPOSSIBLE
from .vocabulary_fit import VocabularyFit

_TOKEN = np.dtype(
    [
        ("forward", np.float64),  # the cost of its path
        ("state", np.uint32),
        ("old_state", np.uint32),
        ("before", np.int32),  # the token before its last arc
        ("arc", np.int32),
        ("cost", np.float32),  # what each model charged for that arc
        ("old_cost", np.float32),
    ],
    align=True,
)
_NODE = np.dtype(
    [
        ("first_token", np.int32),
        ("token_count", np.int32),
        ("waiting", np.int32),  # how many of its entering arcs have not been scored
        ("last_arc", np.int32),  # the last of those that have
    ],
    align=True,
)
_ARC = np.dtype(
    [
        ("source", np.int32),
        ("first_query", np.int32),
        ("earlier_arc", np.int32),  # the one before it that was scored and has the same target
    ],
    align=True,
)
_NONE = -1
_CELLS = 1 << 12
"""The size of the hash table in which the paths into one node recombine."""
_QUERIES_PER_ROUND = 512
_FIRST_ROOM_PER_ARC = 8
_FOUND, _OUT_OF_ROOM, _UNSUITABLE = range(3)


class Ngram(NamedTuple):
    """A model's trie, and what it makes of each word id of the lattices."""

    ngrams: Records
    histories: Records
    guide: U32
    shares: U32
    ids: I32
    penalties: F32


class _Answers(NamedTuple):
    """What a model says to each query. A query's state is replaced by that after its word."""

    states: I64
    words: I32
    costs: F32


class _Problem(NamedTuple):
    """The arguments of `best_paths`, as the kernel takes them."""

    starts: I32
    offsets: I32
    targets: I32
    words: I32
    is_scored: Bools
    arc_costs: F64
    new: Ngram
    old: Ngram
    has_old: bool
    weight: float
    old_weight: float
    most_tokens: int


class _Search(NamedTuple):
    """The tables of a search. The tokens of a node are adjacent, and so are an arc's queries."""

    nodes: Records
    arcs: Records
    ready: I32
    """A queue of the nodes whose entering arcs have all been scored."""
    tokens: Records
    cells: I32
    new: _Answers
    old: _Answers


def models_of(
    new: VocabularyFit, old: VocabularyFit | None, is_present: Bools, unk_penalty: float
) -> tuple[Ngram, Ngram | None] | None:
    """The models as the search takes them, or None if they or these words need the general walk."""
    if type(new.model) is not NgramModel or not new.scores_whole(is_present):
        return None
    new_ngram = _ngram(new.model.trie, new, unk_penalty)
    if old is None:
        return new_ngram, None
    bigram = bigram_of(old.model)
    if bigram is None or not old.scores_whole(is_present):
        return None
    return new_ngram, _ngram(bigram, old, unk_penalty)


def _ngram(trie: Trie, fit: VocabularyFit, unk_penalty: float) -> Ngram:
    penalties = np.float32(unk_penalty) * fit.unknown
    return Ngram(trie.ngrams, trie.histories, trie.guide, trie.shares, fit.model_ids, penalties)


def best_paths(
    batch: Batch,
    new: Ngram,
    old: Ngram | None,
    is_scored: Bools,
    arc_costs: F64,
    weights: tuple[float, float],
    max_states: int,
) -> Expansion | None:
    """Each lattice's best path as a lattice, with a row of costs for each of the models.

    Args:
        batch: The lattices.
        new: The model to apply.
        old: A bigram, whose cheapest way through its back-offs is scored too.
        is_scored: For each word id, whether the models are asked about it.
        arc_costs: Of each arc, without the models.
        weights: Of the new model's costs and the old one's.
        max_states: The most histories at one node.

    Returns:
        None if the batch needs the general walk: it is too large, a node has too many histories,
        or a word is impossible or its cost is not a number.
    """
    graph = batch.graph
    problem = _Problem(
        batch.starts,
        graph.offsets,
        graph.targets,
        graph.words,
        is_scored,
        arc_costs,
        new,
        new if old is None else old,  # the kernel has one signature, so it needs a stand-in
        old is not None,
        *weights,
        most_tokens=min(max_states, _CELLS // 2),
    )
    largest_room = PIECE_ARCS if len(batch) > 1 else MOST_ARCS
    room = _FIRST_ROOM_PER_ARC * graph.arc_count + _CELLS
    while True:
        search = _new_search(graph.node_count, graph.arc_count, room)
        status = _walk(problem, search)
        if status != _OUT_OF_ROOM or room >= largest_room:
            break
        room *= 4
    if status != _FOUND:
        return None
    lengths = np.empty(len(batch), np.int32)
    steps = np.empty(graph.node_count, np.int32)
    first_step = _trace_back(batch.starts, search.nodes, search.tokens, lengths, steps)
    tokens = search.tokens.take(steps[first_step:])
    costs = [tokens["cost"]] if old is None else [tokens["cost"], tokens["old_cost"]]
    paths = along(batch, tokens["arc"], offsets_of(lengths))
    return Expansion(paths, np.array(costs), np.full(graph.node_count, np.inf))


def _new_search(node_count: int, arc_count: int, room: int) -> _Search:
    def answers() -> _Answers:
        states = np.empty(room, np.int64)
        return _Answers(states, words=np.empty(room, np.int32), costs=np.empty(room, np.float32))

    return _Search(
        nodes=np.zeros(node_count, _NODE),
        arcs=np.empty(arc_count, _ARC),
        ready=np.empty(node_count + 1, np.int32),
        tokens=np.empty(room, _TOKEN),
        cells=np.full(_CELLS, _NONE, np.int32),
        new=answers(),
        old=answers(),
    )


@kernel
def _walk(problem: _Problem, search: _Search) -> int:
    """Fill the search's tables round by round, and return how that ended."""
    lattice_count = len(problem.starts) - 1
    lattice = taken = queued = tokens = queries = 0
    first_query = 0
    while lattice < lattice_count or taken < queued:
        if lattice < lattice_count and queries - first_query < _QUERIES_PER_ROUND:
            _admit(problem, search, lattice, queued)
            lattice += 1
            queued += 1
        first_query = queries
        for place in range(taken, queued):
            node = search.ready[place]
            if tokens + problem.most_tokens >= len(search.tokens):
                return _OUT_OF_ROOM
            count = _make_tokens(problem, search, node, tokens)
            if count > problem.most_tokens:
                return _UNSUITABLE
            search.nodes[node]["first_token"] = tokens
            search.nodes[node]["token_count"] = count
            tokens += count
            arc_count = problem.offsets[node + 1] - problem.offsets[node]
            if queries + count * arc_count > len(search.tokens):
                return _OUT_OF_ROOM
            queries, queued = _ask(problem, search, node, queries, queued)
            taken += 1
        _answer(problem.new, search.new, first_query, queries)
        if problem.has_old:
            _answer(problem.old, search.old, first_query, queries)
    return _FOUND


@step
def _admit(problem: _Problem, search: _Search, lattice: int, queued: int) -> None:
    """Count the arcs into each node of a lattice, and queue its start."""
    start = problem.starts[lattice]
    stop = problem.starts[lattice + 1]
    for node in range(start, stop):
        search.nodes[np.uint32(node)]["last_arc"] = _NONE
    for arc in range(problem.offsets[start], problem.offsets[stop]):
        search.nodes[np.uint32(problem.targets[np.uint32(arc)])]["waiting"] += 1
    search.ready[queued] = start


@step
def _is_end(problem: _Problem, node: Any) -> bool:
    return bool(problem.offsets[np.uint32(node)] == problem.offsets[np.uint32(node + 1)])


@step
def _ask(problem: _Problem, search: _Search, node: int, query: int, queued: int) -> tuple[int, int]:
    """Add a query for each token and arc of a node, queue what is then ready, and count both."""
    first = search.nodes[node]["first_token"]
    stop = first + search.nodes[node]["token_count"]
    for number in range(problem.offsets[node], problem.offsets[node + 1]):
        arc = search.arcs[np.uint32(number)]
        target_number = np.uint32(problem.targets[np.uint32(number)])
        target = search.nodes[target_number]
        arc["source"] = node
        arc["earlier_arc"] = target["last_arc"]
        target["last_arc"] = number
        target["waiting"] -= 1
        # The target is always written, and kept only if ready: a branch would be mispredicted.
        search.ready[np.uint32(queued)] = target_number
        queued += target["waiting"] == 0

        word = np.uint32(problem.words[np.uint32(number)])
        if not problem.is_scored[word]:
            if not _is_end(problem, target_number):
                arc["first_query"] = _NONE
                continue
            word = np.uint32(EOS)
        arc["first_query"] = query
        for index in range(first, stop):
            token = search.tokens[np.uint32(index)]
            place = np.uint32(query)
            search.new.states[place] = token["state"]
            search.new.words[place] = problem.new.ids[word]
            search.old.states[place] = token["old_state"]
            search.old.words[place] = problem.old.ids[word]
            query += 1
    return query, queued


@kernel
def _answer(model: Ngram, answers: _Answers, first: int, stop: int) -> None:
    states = answers.states[first:stop]
    words = answers.words[first:stop]
    costs = answers.costs[first:stop]
    tables = model.ngrams, model.histories, model.guide, model.shares
    look_up(*tables, states, words, True, costs, states)


@step
def _make_tokens(problem: _Problem, search: _Search, node: int, first: int) -> int:
    """Recombine the paths into a node, and return how many tokens they make.

    The count is over `most_tokens` if they are too many or a cost is out of range, since either
    ends the search. Of equal paths, the first arc's is kept.
    """
    tokens = search.tokens
    number = search.nodes[node]["last_arc"]
    if number == _NONE:
        tokens[first]["forward"] = 0
        tokens[first]["state"] = problem.new.ngrams[BOS]["state"]
        tokens[first]["old_state"] = problem.old.ngrams[BOS]["state"]
        return 1
    keeps_states = not _is_end(problem, node)
    count = 0
    while number != _NONE:
        arc = search.arcs[np.uint32(number)]
        source = search.nodes[np.uint32(arc["source"])]
        word = np.uint32(problem.words[np.uint32(number)])
        for copy in range(source["token_count"]):
            before = np.uint32(source["first_token"] + copy)
            state = np.int64(tokens[before]["state"])
            old_state = np.int64(tokens[before]["old_state"])
            cost = old_cost = np.float32(0)
            if arc["first_query"] != _NONE:
                query = np.uint32(arc["first_query"] + copy)
                cost = search.new.costs[query] + problem.new.penalties[word]
                state = search.new.states[query]
                if problem.has_old:
                    old_cost = _cheapest(problem.old, old_state, search.old, query)
                    old_cost += problem.old.penalties[word]
                    old_state = search.old.states[query]
            if not abs(cost) + abs(old_cost) < IMPOSSIBLE:
                return problem.most_tokens + 1
            forward = tokens[before]["forward"] + problem.arc_costs[np.uint32(number)]
            forward += problem.weight * cost + problem.old_weight * old_cost

            # All paths meet in one token at the end, where histories no longer matter.
            state *= keeps_states
            old_state *= keeps_states
            cell = _find_cell(tokens, search.cells, first, state, old_state)
            is_new = search.cells[cell] < first
            if is_new:
                search.cells[cell] = first + count
                count += 1
                if count > problem.most_tokens:
                    return count
            token = tokens[np.uint32(search.cells[cell])]
            if is_new or (forward, number) < (token["forward"], token["arc"]):
                token["forward"] = forward
                token["state"] = state
                token["old_state"] = old_state
                token["before"] = before
                token["arc"] = number
                token["cost"] = cost
                token["old_cost"] = old_cost
        number = arc["earlier_arc"]
    return count


@step
def _cheapest(bigram: Ngram, state: Any, answers: _Answers, query: Any) -> Any:
    """A word's cost, or that of backing off to it if that is less, as in Kaldi's decoder."""
    history = bigram.histories[np.uint64(min(state, len(bigram.histories) - 1))]
    backed_off = history["backoff"] + bigram.ngrams[np.uint32(answers.words[query])]["cost"]
    return min(answers.costs[query], backed_off)


@step
def _find_cell(tokens: Records, cells: I32, first: int, state: Any, old_state: Any) -> Any:
    """The cell with the node's token of these states, or a free one.

    A cell that holds a token before `first` is free, so the table is never cleared.
    """
    cell = np.uint64((state + (old_state << 24)) * HASH_MULTIPLIER >> 40 & (_CELLS - 1))
    while cells[cell] >= first:
        token = tokens[np.uint64(cells[cell])]
        if token["state"] == state and token["old_state"] == old_state:
            break
        cell = (cell + np.uint64(1)) & np.uint64(_CELLS - 1)
    return cell


@kernel(allocates=False)
def _trace_back(starts: I32, nodes: Records, tokens: Records, lengths: I32, steps: I32) -> int:
    """Put the tokens of all best paths at the end of `steps`, and return where they begin."""
    place = len(steps)
    for lattice in range(len(lengths) - 1, -1, -1):
        token = nodes[starts[lattice + 1] - 1]["first_token"]
        lengths[lattice] = 0
        while token != nodes[starts[lattice]]["first_token"]:
            place -= 1
            steps[place] = token
            lengths[lattice] += 1
            token = tokens[token]["before"]
    return place
