"""Which phones of a pronunciation belong to which letter, learned by EM.

Each letter takes a run of phones, perhaps an empty one, and the two make a pair. The ways to share out an entry's
phones are the paths of a small graph whose arcs are pairs. EM fits P(run | letter) over all paths, and then each
entry takes its best path. Pairs of several letters are not needed, since the n-gram model sees the neighbours.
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
_UNEVEN = 0.1
"""At the start, the weight of a pair for each phone more or fewer than one. Small lexicons need this hint."""
_LEAST = 1e-30


class Rows(NamedTuple):
    """Row r is items[offsets[r] : offsets[r + 1]]."""

    offsets: I64
    items: I32

    def take(self, rows: I32 | I64) -> "Rows":
        lengths = np.diff(self.offsets)[rows]
        offsets = offsets_of(lengths)
        return Rows(
            offsets,
            self.items[
                np.arange(offsets[-1]) + np.repeat(self.offsets[rows] - offsets[:-1], lengths)
            ],
        )


class Alignment(NamedTuple):
    pairs: I32
    """The pair of each letter of each entry."""
    letters: I64
    """Each pair's letter, in rising order."""
    runs: Rows
    """Each pair's phones."""


class _Graphs(NamedTuple):
    """The graphs of some entries. Each has its arcs in the order of their letters, and ends at its highest node."""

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
    run_offsets, run_ids, runs = _number_runs(phones, limits)
    run_count = len(runs.offsets) - 1

    def graphs_from(start: int) -> _Graphs:
        stop = min(start + _PIECE, len(limits))
        offsets, sources, targets, keys = _arcs(
            letters, phones, limits, run_offsets, run_ids, run_count, start, stop
        )
        keys, labels = np.unique(keys, return_inverse=True)
        return _Graphs(offsets, sources.copy(), targets.copy(), labels.astype(np.int32), keys)

    pieces = list(parallel_map(graphs_from, range(0, len(limits), _PIECE), jobs))
    keys = np.unique(np.concatenate([piece.keys for piece in pieces]))
    pieces = [piece._replace(keys=np.searchsorted(keys, piece.keys)) for piece in pieces]
    pair_letters, pair_runs = np.divmod(keys, run_count)

    weights = _UNEVEN ** np.minimum(np.abs(np.diff(runs.offsets)[pair_runs] - 1), 3)
    for _ in track(range(_ROUNDS), "Aligning letters"):
        counts = np.full(len(keys), _LEAST)
        for piece, own in zip(
            pieces, parallel_map(partial(_expected_counts, weights), pieces, jobs), strict=True
        ):
            counts[piece.keys] += own
        weights = counts / np.bincount(pair_letters, counts)[pair_letters]

    # Whole numbers add up exactly, so a doubled letter gives its one phone to the same half in every word.
    costs = np.rint(-1024 * np.log(weights))
    paths = np.concatenate(list(parallel_map(partial(_best_paths, costs), pieces, jobs)))
    used, pairs = np.unique(paths, return_inverse=True)
    return Alignment(pairs.astype(np.int32), pair_letters[used], runs.take(pair_runs[used]))


def _longest_runs(letters: I64, phones: I64) -> I64:
    """The most phones that a letter of each entry may take: what the script needs, or what an abbreviation does."""
    needed = -(-phones // letters)
    usual = max(2, int(np.quantile(needed, 0.98)))
    limits: I64 = np.minimum(np.maximum(needed, usual), phones)
    return limits


def _number_runs(phones: Rows, limits: I64) -> tuple[I64, I64, Rows]:
    """Number the distinct runs, and list them. The k phones from place p on are run ids[offsets[p] + k]; 0 is empty."""
    lengths = np.diff(phones.offsets)
    places = np.arange(len(phones.items))
    room = np.minimum(np.repeat(limits, lengths), np.repeat(phones.offsets[1:], lengths) - places)
    offsets = offsets_of(room + 1)
    ids, base = np.zeros(offsets[-1] + 1, np.int64), int(phones.items.max()) + 1
    sizes, items = [0], []
    for size in range(1, room.max() + 1):
        places = places[room[places] >= size]
        keys = ids[offsets[places] + size - 1] * base + phones.items[places + size - 1]
        _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
        ids[offsets[places] + size] = len(sizes) + numbers
        sizes += [size] * len(examples)
        items.append(phones.items[places[examples, None] + np.arange(size)].ravel())
    return offsets, ids, Rows(offsets_of(sizes), np.concatenate(items))


@kernel
def _arcs(
    letters: Rows,
    phones: Rows,
    limits: I64,
    run_offsets: I64,
    run_ids: I64,
    run_count: int,
    start: int,
    stop: int,
) -> tuple[I64, I32, I32, I64]:
    """The arcs that lie on a whole path. A node stands for so many letters read and so many phones said."""
    room = 0
    for entry in range(start, stop):
        room += _length(letters, entry) * (_length(phones, entry) + 1) * (limits[entry] + 1)
    offsets, keys = np.zeros(stop - start + 1, np.int64), np.empty(room, np.int64)
    sources, targets = np.empty(room, np.int32), np.empty(room, np.int32)
    arc = 0
    for entry in range(start, stop):
        length, total, limit = _length(letters, entry), _length(phones, entry), limits[entry]
        for read in range(length):
            letter, due = (
                letters.items[letters.offsets[entry] + read],
                total - (length - read - 1) * limit,
            )
            for said in range(max(due - limit, 0), min(read * limit, total) + 1):
                for size in range(max(due - said, 0), min(limit, total - said) + 1):
                    sources[arc], targets[arc] = (
                        read * (total + 1) + said,
                        (read + 1) * (total + 1) + said + size,
                    )
                    keys[arc] = (
                        letter * run_count
                        + run_ids[run_offsets[phones.offsets[entry] + said] + size]
                    )
                    arc += 1
        offsets[entry - start + 1] = arc
    return offsets, sources[:arc], targets[:arc], keys[:arc]


@step
def _length(rows: Rows, row: int) -> int:
    return int(rows.offsets[row + 1] - rows.offsets[row])


@step
def _most_nodes(graphs: _Graphs) -> int:
    most = 0
    for end in graphs.offsets[1:]:
        most = max(most, graphs.targets[end - 1] + 1)
    return most


@kernel
def _expected_counts(weights: F64, graphs: _Graphs) -> F64:
    """How often each of the graphs' pairs is used, by forward-backward."""
    offsets, sources, targets, labels, keys = graphs
    counts, own = np.zeros(len(keys)), np.empty(len(keys))
    for label in range(len(keys)):
        own[label] = weights[keys[label]]
    forward, backward = np.empty(_most_nodes(graphs)), np.empty(_most_nodes(graphs))
    for entry in range(len(offsets) - 1):
        low, high = offsets[entry], offsets[entry + 1]
        last = targets[high - 1]
        for node in range(last + 1):
            forward[node] = backward[node] = 0.0
        forward[0] = 1.0
        for arc in range(low, high):
            forward[targets[arc]] += forward[sources[arc]] * own[labels[arc]]
        backward[last] = 1 / max(forward[last], 1e-250)
        for arc in range(high - 1, low - 1, -1):
            onward = own[labels[arc]] * backward[targets[arc]]
            backward[sources[arc]] += onward
            counts[labels[arc]] += forward[sources[arc]] * onward
    return counts


@kernel
def _best_paths(costs: F64, graphs: _Graphs) -> I64:
    """The pairs along each graph's cheapest path, one path after another."""
    offsets, sources, targets, labels, keys = graphs
    onward, choices = np.empty(_most_nodes(graphs)), np.empty(_most_nodes(graphs), np.int64)
    pairs, filled = np.empty(len(labels), np.int64), 0
    for entry in range(len(offsets) - 1):
        last = targets[offsets[entry + 1] - 1]
        for node in range(last):
            onward[node] = np.inf
        onward[last] = 0.0
        for arc in range(offsets[entry + 1] - 1, offsets[entry] - 1, -1):
            cost = costs[keys[labels[arc]]] + onward[targets[arc]]
            if cost < onward[sources[arc]]:
                onward[sources[arc]], choices[sources[arc]] = cost, arc
        node = 0
        while node != last:
            pairs[filled], node = keys[labels[choices[node]]], targets[choices[node]]
            filled += 1
    return pairs[:filled].copy()
