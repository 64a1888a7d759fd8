"""Tying triphone states with phonetic decision trees, one for each state of each phone.

Each split asks whether the left phone, the right phone or the place in the word is in some set, and
the split that gains the most likelihood goes first. The sets of phones come from clustering, so a
lexicon needs no phonetics. It works on summed statistics, so its time does not grow with the audio.
"""

import heapq
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, Bools
from ..pronunciation.lexicon import GARBAGE
from .topology import ALONE, FIRST, INSIDE, LAST, POSITIONS

_MIN_FRAMES = 100
_MIN_GAIN = 150.0
_POSITION_SETS = ([FIRST, ALONE], [LAST, ALONE], [INSIDE], [FIRST], [LAST], [ALONE])


@dataclass(frozen=True)
class _Leaf:
    phone: int
    state: int
    allowed: tuple[Bools, ...]
    """The positions, left phones and right phones that end here."""
    rows: I32
    """The seen labels that end here."""


class _Split(NamedTuple):
    gain: float
    """In log likelihood."""
    axis: int
    """What the question is about: the position, the left phone or the right phone."""
    question: Bools
    """The values for which the answer is yes."""


def tie(labels: I32, moments: F64, shape: tuple[int, ...], size: int, densities: int) -> I32:
    """A table of at most `densities` densities for all labels of this shape, seen or not.

    `moments` holds the summed expanded frames of each seen label, for features of this `size`.
    """
    splitter = _Splitter(labels, moments, shape, size)
    heap: list[tuple[float, int, _Split, _Leaf]] = []
    tie_breaker = count()

    def push(leaf: _Leaf) -> None:
        split = splitter.best_split(leaf)
        gain = split.gain if leaf.phone > GARBAGE else 0.0  # silence and garbage are never split
        heapq.heappush(heap, (-gain, next(tie_breaker), split, leaf))

    for phone, state in np.ndindex(shape[0], shape[-1]):
        push(splitter.root(phone, state))
    while len(heap) < densities and -heap[0][0] > _MIN_GAIN:
        _, _, split, leaf = heapq.heappop(heap)
        push(splitter.child(leaf, split.axis, split.question))
        push(splitter.child(leaf, split.axis, ~split.question))

    leaves = sorted((leaf for *_, leaf in heap), key=lambda leaf: (leaf.phone, leaf.state))
    tying = np.empty(shape, np.int32)
    for density, leaf in enumerate(leaves):
        tying[leaf.phone, ..., leaf.state][np.ix_(*leaf.allowed)] = density
    return tying


class _Splitter:
    """The statistics of the seen labels, and the questions that can be asked about them."""

    def __init__(self, labels: I32, moments: F64, shape: tuple[int, ...], size: int) -> None:
        self._phones, *self._contexts, self._states = np.unravel_index(labels, shape)
        self._moments = moments
        self._all_contexts = tuple(np.ones(values, bool) for values in shape[1:-1])
        self._likelihood = _LogLikelihood(moments, size)

        by_state = np.zeros((shape[0], shape[-1], moments.shape[1]))
        np.add.at(by_state, (self._phones, self._states), moments)
        phone_sets = _phone_sets(by_state, self._likelihood)
        position_sets = np.array([np.isin(range(POSITIONS), each) for each in _POSITION_SETS])
        self._questions = position_sets, phone_sets, phone_sets

    def root(self, phone: int, state: int) -> _Leaf:
        rows = np.flatnonzero((self._phones == phone) & (self._states == state))
        return _Leaf(phone, state, self._all_contexts, rows.astype(np.int32))

    def child(self, leaf: _Leaf, axis: int, values: Bools) -> _Leaf:
        """The part of a leaf that has these values on this axis."""
        allowed = list(leaf.allowed)
        allowed[axis] = allowed[axis] & values
        rows = leaf.rows[values[self._contexts[axis][leaf.rows]]]
        return _Leaf(leaf.phone, leaf.state, tuple(allowed), rows)

    def best_split(self, leaf: _Leaf) -> _Split:
        splits = []
        for axis, questions in enumerate(self._questions):
            one_hot = np.eye(questions.shape[1])[self._contexts[axis][leaf.rows]]
            by_value = one_hot.T @ self._moments[leaf.rows]
            whole = by_value.sum(axis=0)
            yes = questions @ by_value
            no = whole - yes
            gains = self._likelihood(yes) + self._likelihood(no) - self._likelihood(whole)
            gains[np.minimum(yes[:, 0], no[:, 0]) < _MIN_FRAMES] = 0
            splits.append(_Split(float(gains.max()), axis, questions[gains.argmax()]))
        return max(splits, key=lambda split: split.gain)


class _LogLikelihood:
    """Of frames under their own Gaussian, up to a constant, from their moments."""

    def __init__(self, moments: F64, size: int) -> None:
        self._size = size
        self._variance_floor = 0.01 * self._variances(moments.sum(axis=0)) + 1e-8

    def __call__(self, moments: F64) -> F64:
        variances = np.maximum(self._variances(moments), self._variance_floor)
        return np.asarray(-0.5 * moments[..., 0] * np.log(variances).sum(axis=-1))

    def _variances(self, moments: F64) -> F64:
        averages = moments[..., 1:] / np.maximum(moments[..., :1], 1e-3)
        means = averages[..., : self._size]
        mean_squares = averages[..., self._size : 2 * self._size]
        return np.asarray(mean_squares - means**2)


def _phone_sets(by_state: F64, likelihood: _LogLikelihood) -> Bools:
    """Every set that arises while phones merge bottom-up, judged by each of their states."""
    sets = list(np.eye(len(by_state), dtype=bool))
    for state in range(by_state.shape[1]):
        members = np.eye(len(by_state), dtype=bool)
        moments = by_state[:, state].copy()
        while len(members) > 2:
            apart = likelihood(moments)
            losses = apart[:, None] + apart - likelihood(moments[:, None] + moments)
            np.fill_diagonal(losses, np.inf)
            kept, merged = np.unravel_index(losses.argmin(), losses.shape)
            members[kept] |= members[merged]
            moments[kept] += moments[merged]
            sets.append(members[kept].copy())
            members = np.delete(members, merged, axis=0)
            moments = np.delete(moments, merged, axis=0)
    return np.unique(sets, axis=0)
