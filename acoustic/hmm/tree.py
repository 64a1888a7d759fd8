"""Tying triphone states with decision trees, one for each state of each phone.

Each split asks whether the left phone, the right phone or the place in the word is in some set, and the split that
gains the most likelihood goes first. The sets of phones come from clustering, so a lexicon needs no phonetics.
"""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from ...core.arrays import F64, I32, Bools
from ..pronunciation.lexicon import GARBAGE
from .topology import ALONE, FIRST, INSIDE, LAST, POSITIONS, STATES

_FEWEST_FRAMES = 100
_SMALLEST_GAIN = 150.0
_POSITION_SETS = ([FIRST, ALONE], [LAST, ALONE], [INSIDE], [FIRST], [LAST], [ALONE])


@dataclass(frozen=True)
class _Leaf:
    phone: int
    state: int
    allowed: tuple[Bools, ...]
    """The positions, left phones and right phones that end here."""
    rows: I32
    """The seen labels that end here."""


def tie(labels: I32, moments: F64, shape: tuple[int, ...], size: int, densities: int) -> I32:
    """A table of at most `densities` densities for all labels of this shape, seen or not.

    `moments` holds the summed expanded frames of each seen label, for features of this `size`.
    """
    phones, *contexts, states = np.unravel_index(labels, shape)
    fit = _Fit(moments, size)
    by_state = np.zeros((shape[0], STATES, moments.shape[1]))
    np.add.at(by_state, (phones, states), moments)
    phone_sets = _phone_sets(by_state, fit)
    questions = (
        np.array([np.isin(range(POSITIONS), places) for places in _POSITION_SETS]),
        phone_sets,
        phone_sets,
    )

    def best_split(leaf: _Leaf) -> tuple[float, int, Bools]:
        splits = []
        for axis, (values, sets) in enumerate(zip(contexts, questions, strict=True)):
            by_value = np.eye(sets.shape[1])[values[leaf.rows]].T @ moments[leaf.rows]
            yes, whole = sets @ by_value, by_value.sum(axis=0)
            gains = fit(yes) + fit(whole - yes) - fit(whole)
            gains[np.minimum(yes[:, 0], whole[0] - yes[:, 0]) < _FEWEST_FRAMES] = 0
            splits.append((float(gains.max()), axis, sets[gains.argmax()]))
        return max(splits, key=lambda split: split[0])

    heap: list[tuple[float, int, int, Bools, _Leaf]] = []
    order = count()

    def add(leaf: _Leaf) -> None:
        gain, axis, chosen = best_split(leaf)
        heapq.heappush(
            heap, (-gain if leaf.phone > GARBAGE else 0.0, next(order), axis, chosen, leaf)
        )

    everything = tuple(np.ones(values, bool) for values in shape[1:-1])
    for phone, state in np.ndindex(shape[0], STATES):
        add(
            _Leaf(
                phone,
                state,
                everything,
                np.flatnonzero((phones == phone) & (states == state)).astype(np.int32),
            )
        )
    while len(heap) < densities and -heap[0][0] > _SMALLEST_GAIN:
        _, _, axis, chosen, leaf = heapq.heappop(heap)
        for side in (chosen, ~chosen):
            allowed = tuple(
                values & side if at == axis else values for at, values in enumerate(leaf.allowed)
            )
            add(_Leaf(leaf.phone, leaf.state, allowed, leaf.rows[side[contexts[axis][leaf.rows]]]))

    tying = np.empty(shape, np.int32)
    for density, leaf in enumerate(
        sorted((entry[-1] for entry in heap), key=lambda leaf: (leaf.phone, leaf.state))
    ):
        tying[leaf.phone, ..., leaf.state][np.ix_(*leaf.allowed)] = density
    return tying


class _Fit:
    """The log likelihood, up to a constant, of frames under their own Gaussian, from their moments."""

    def __init__(self, moments: F64, size: int) -> None:
        self._size = size
        self._floor = 0.01 * self._variances(moments.sum(axis=0)) + 1e-8

    def __call__(self, moments: F64) -> F64:
        spread = np.log(np.maximum(self._variances(moments), self._floor)).sum(axis=-1)
        return np.asarray(-0.5 * moments[..., 0] * spread)

    def _variances(self, moments: F64) -> F64:
        averages = moments[..., 1:] / np.maximum(moments[..., :1], 1e-3)
        return np.asarray(
            averages[..., self._size : 2 * self._size] - averages[..., : self._size] ** 2
        )


def _phone_sets(by_state: F64, fit: _Fit) -> Bools:
    """Every set that arises while phones merge bottom-up, judged by each of their states in turn."""
    sets = list(np.eye(len(by_state), dtype=bool))
    for state in range(STATES):
        members, moments = np.eye(len(by_state), dtype=bool), by_state[:, state].copy()
        while len(members) > 2:
            losses = fit(moments)[:, None] + fit(moments) - fit(moments[:, None] + moments)
            np.fill_diagonal(losses, np.inf)
            kept, merged = np.unravel_index(losses.argmin(), losses.shape)
            members[kept] |= members[merged]
            moments[kept] += moments[merged]
            sets.append(members[kept].copy())
            members, moments = (
                np.delete(members, merged, axis=0),
                np.delete(moments, merged, axis=0),
            )
    return np.unique(sets, axis=0)
