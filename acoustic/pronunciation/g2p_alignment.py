"""Which phones of a pronunciation belong to which letter, learned by EM.

Each letter takes a run of phones, perhaps an empty one, and the two make a pair. The ways to share
out an entry's phones are the paths of a small graph whose arcs are pairs. EM fits P(run | letter)
over all paths, and then each entry takes its best path. Pairs of several letters are not needed,
since the n-gram model sees the neighbours. An entry's graph grows with its letters times its
phones.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, I64, offsets_of
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel, step
from ...core.runtime.progress import track

_ROUNDS = 10
_PIECE = 4096
"""The entries that one worker takes at a time."""
_UNEVEN = 0.1
"""A pair's first weight, for each phone more or fewer than one. Small lexicons need this hint."""
_COUNT_FLOOR = 1e-30


class Rows(NamedTuple):
    """A ragged array. Row r is items[offsets[r] : offsets[r + 1]]."""

    offsets: I64
    items: I32

    def take(self, rows: I32 | I64) -> "Rows":
        lengths = np.diff(self.offsets)[rows]
        offsets = offsets_of(lengths)
        shifts = np.repeat(self.offsets[rows] - offsets[:-1], lengths)
        return Rows(offsets, self.items[np.arange(offsets[-1]) + shifts])


class Alignment(NamedTuple):
    pairs: I32
    """The pair of each letter of each entry."""
    letters: I64
    """Each pair's letter, in rising order."""
    runs: Rows
    """Each pair's phones."""


class _RunIds(NamedTuple):
    """The k phones from place p on are the run ids[offsets[p] + k]. Run 0 is the empty one."""

    offsets: I64
    ids: I64
    total: int
    """How many distinct runs there are."""


class _Graphs(NamedTuple):
    """The graphs of some entries.

    Each has its arcs in the order of their letters, and ends at its highest node.
    """

    offsets: I64
    sources: I32
    targets: I32
    labels: I32
    """Each arc's pair, as a place in `keys`."""
    keys: I64
    """The pairs that occur here, each as its letter times the number of runs, plus its run."""


def align(letters: Rows, phones: Rows, jobs: int | None = None) -> Alignment:
    """Align each row of letters with its row of phones. No row is empty."""
    limits = _longest_runs(np.diff(letters.offsets), np.diff(phones.offsets))
    run_ids, runs = _number_runs(phones, limits)

    def graphs_from(start: int) -> _Graphs:
        stop = min(start + _PIECE, len(limits))
        offsets, sources, targets, keys = _arcs(letters, phones, limits, run_ids, start, stop)
        keys, labels = np.unique(keys, return_inverse=True)
        return _Graphs(offsets, sources.copy(), targets.copy(), labels.astype(np.int32), keys)

    # From here on, each piece's keys are places in the list of all keys.
    pieces = list(parallel_map(graphs_from, range(0, len(limits), _PIECE), jobs))
    keys = np.unique(np.concatenate([piece.keys for piece in pieces]))
    pieces = [piece._replace(keys=np.searchsorted(keys, piece.keys)) for piece in pieces]
    pair_letters, pair_runs = np.divmod(keys, run_ids.total)

    run_lengths = np.diff(runs.offsets)[pair_runs]
    weights = _UNEVEN ** np.minimum(np.abs(run_lengths - 1), 3)
    for _ in track(range(_ROUNDS), "Aligning letters"):
        counts = np.full(len(keys), _COUNT_FLOOR)
        counts_by_piece = parallel_map(partial(_expected_counts, weights), pieces, jobs)
        for piece, piece_counts in zip(pieces, counts_by_piece, strict=True):
            counts[piece.keys] += piece_counts
        weights = counts / np.bincount(pair_letters, counts)[pair_letters]

    # Whole numbers add up exactly, so a doubled letter gives its one phone to the same half in
    # every word.
    costs = np.rint(-1024 * np.log(weights))
    paths = np.concatenate(list(parallel_map(partial(_best_paths, costs), pieces, jobs)))
    used, pairs = np.unique(paths, return_inverse=True)
    return Alignment(pairs.astype(np.int32), pair_letters[used], runs.take(pair_runs[used]))


def _longest_runs(letters: I64, phones: I64) -> I64:
    """The most phones that a letter of each entry may take.

    That is what the script usually needs, or more in an abbreviation.
    """
    needed = -(-phones // letters)
    usual = max(2, int(np.quantile(needed, 0.98)))
    limits: I64 = np.minimum(np.maximum(needed, usual), phones)
    return limits


def _number_runs(phones: Rows, limits: I64) -> tuple[_RunIds, Rows]:
    """Number the distinct runs of phones, and list them."""
    lengths = np.diff(phones.offsets)
    places = np.arange(len(phones.items))
    left_in_entry = np.repeat(phones.offsets[1:], lengths) - places
    longest = np.minimum(np.repeat(limits, lengths), left_in_entry)
    offsets = offsets_of(longest + 1)
    ids = np.zeros(offsets[-1] + 1, np.int64)
    phone_count = int(phones.items.max()) + 1
    sizes = [0]
    items = []
    for size in range(1, longest.max() + 1):
        # A run is the one that is a phone shorter, and that phone.
        places = places[longest[places] >= size]
        keys = ids[offsets[places] + size - 1] * phone_count + phones.items[places + size - 1]
        _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
        ids[offsets[places] + size] = len(sizes) + numbers
        sizes += [size] * len(examples)
        items.append(phones.items[places[examples, None] + np.arange(size)].ravel())
    return _RunIds(offsets, ids, len(sizes)), Rows(offsets_of(sizes), np.concatenate(items))


@kernel
def _arcs(
    letters: Rows, phones: Rows, limits: I64, run_ids: _RunIds, start: int, stop: int
) -> tuple[I64, I32, I32, I64]:
    """The offsets, sources, targets and keys of the arcs that lie on a whole path.

    A node stands for so many letters read and so many phones said.
    """
    room = 0
    for entry in range(start, stop):
        room += _length(letters, entry) * (_length(phones, entry) + 1) * (limits[entry] + 1)
    offsets = np.zeros(stop - start + 1, np.int64)
    sources = np.empty(room, np.int32)
    targets = np.empty(room, np.int32)
    keys = np.empty(room, np.int64)
    arc = 0
    for entry in range(start, stop):
        letter_count = _length(letters, entry)
        phone_count = _length(phones, entry)
        limit = limits[entry]
        for read in range(letter_count):
            letter = letters.items[letters.offsets[entry] + read]
            # So many phones must be said after this letter, or the other letters cannot finish.
            due = phone_count - (letter_count - read - 1) * limit
            for said in range(max(due - limit, 0), min(read * limit, phone_count) + 1):
                first_run = run_ids.offsets[phones.offsets[entry] + said]
                for size in range(max(due - said, 0), min(limit, phone_count - said) + 1):
                    sources[arc] = read * (phone_count + 1) + said
                    targets[arc] = (read + 1) * (phone_count + 1) + said + size
                    keys[arc] = letter * run_ids.total + run_ids.ids[first_run + size]
                    arc += 1
        offsets[entry - start + 1] = arc
    return offsets, sources[:arc], targets[:arc], keys[:arc]


@step
def _length(rows: Rows, row: int) -> int:
    return int(rows.offsets[row + 1] - rows.offsets[row])


@step
def _max_nodes(graphs: _Graphs) -> int:
    most = 0
    for end in graphs.offsets[1:]:
        most = max(most, graphs.targets[end - 1] + 1)
    return most


@kernel
def _expected_counts(weights: F64, graphs: _Graphs) -> F64:
    """How often each of the graphs' pairs is used, by forward-backward."""
    offsets, sources, targets, labels, keys = graphs
    counts = np.zeros(len(keys))
    label_weights = np.empty(len(keys))
    for label in range(len(keys)):
        label_weights[label] = weights[keys[label]]
    forward = np.empty(_max_nodes(graphs))
    backward = np.empty(len(forward))
    for entry in range(len(offsets) - 1):
        first = offsets[entry]
        end = offsets[entry + 1]
        final = targets[end - 1]
        for node in range(final + 1):
            forward[node] = backward[node] = 0.0
        forward[0] = 1.0
        for arc in range(first, end):
            forward[targets[arc]] += forward[sources[arc]] * label_weights[labels[arc]]
        backward[final] = 1 / max(forward[final], 1e-250)  # which makes the products posteriors
        for arc in range(end - 1, first - 1, -1):
            onward = label_weights[labels[arc]] * backward[targets[arc]]
            backward[sources[arc]] += onward
            counts[labels[arc]] += forward[sources[arc]] * onward
    return counts


@kernel
def _best_paths(costs: F64, graphs: _Graphs) -> I64:
    """The pairs along each graph's cheapest path, one path after another."""
    offsets, sources, targets, labels, keys = graphs
    cost_to_end = np.empty(_max_nodes(graphs))
    best_arcs = np.empty(len(cost_to_end), np.int64)
    pairs = np.empty(len(labels), np.int64)
    filled = 0
    for entry in range(len(offsets) - 1):
        final = targets[offsets[entry + 1] - 1]
        for node in range(final):
            cost_to_end[node] = np.inf
        cost_to_end[final] = 0.0
        for arc in range(offsets[entry + 1] - 1, offsets[entry] - 1, -1):
            cost = costs[keys[labels[arc]]] + cost_to_end[targets[arc]]
            if cost < cost_to_end[sources[arc]]:
                cost_to_end[sources[arc]] = cost
                best_arcs[sources[arc]] = arc
        node = 0
        while node != final:
            pairs[filled] = keys[labels[best_arcs[node]]]
            filled += 1
            node = targets[best_arcs[node]]
    return pairs[:filled].copy()
