"""How long phones last: a cost for rescoring that an HMM's geometric stays cannot give.

A phone's length falls in one of a dozen bins. Their probabilities are a softmax over the sum of a row for each fact
about the phone: its neighbours, its place in the word, the word itself, a pause beside the word, and how long the
phone before it took.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.io.store import Content
from ...core.runtime.kernels import kernel, step
from ..pronunciation.lexicon import GARBAGE, SILENCE
from .topology import ALONE, FIRST, STATES

_EDGES = np.array([4, 5, 6, 7, 8, 10, 12, 14, 17, 21, 27])  # in frames
_BINS = len(_EDGES) + 1
_FACTS, _HASH_BITS = 9, 20
_LEAST_SEEN, _PASSES, _RATE = 10, 3, 0.1


class SaidWords(NamedTuple):
    """Words as runs of phones."""

    offsets: I64
    """Word w has the phones from offsets[w] up to offsets[w + 1]."""
    phones: I32
    frames: I32
    neighbours: I32
    """For each word, the phone before it and the phone after it."""

    @classmethod
    def from_labels(cls, labels: I32, shape: tuple[int, ...]) -> "SaidWords":
        """The words of a forced alignment, without silence and garbage."""
        starts = np.flatnonzero((np.diff(labels, prepend=-1) != 0) & (labels % STATES == 0))
        phones, positions, lefts, rights, _ = np.unravel_index(labels[starts], shape)
        spoken = phones > GARBAGE
        offsets = np.append(
            np.flatnonzero(np.isin(positions[spoken], (FIRST, ALONE))), spoken.sum()
        )
        neighbours = np.column_stack([lefts[spoken][offsets[:-1]], rights[spoken][offsets[1:] - 1]])
        columns = phones[spoken], np.diff(starts, append=len(labels))[spoken], neighbours
        return cls(offsets, *(column.astype(np.int32) for column in columns))


@dataclass(frozen=True, eq=False)
class Durations:
    facts: I32
    """The hashes of the facts that were seen often enough."""
    rows: F32
    """A row for any other fact, which is 0, and then one for each of those."""
    usual_cost: float
    """Of a phone in training. It is taken off, so that a path does not gain by having fewer phones."""

    @classmethod
    def fit(cls, utterances: Iterable[SaidWords]) -> "Durations":
        hashes, bins = (
            np.concatenate(parts) for parts in zip(*map(_described, utterances), strict=True)
        )
        facts = np.flatnonzero(np.bincount(hashes.ravel()) >= _LEAST_SEEN).astype(np.int32)
        rows = np.zeros((len(facts) + 1, _BINS), np.float32)
        places, random = cls(facts, rows, 0.0)._places[hashes], np.random.default_rng(0)
        squares = np.ones_like(rows)
        for _ in range(_PASSES):
            _learn(rows, squares, places, bins, random.permutation(len(bins)))
        return cls(
            facts, rows, float(_costs(rows, places, bins).sum(dtype=np.float64) / max(len(bins), 1))
        )

    def costs(self, said: SaidWords) -> F32:
        """For each word, how much less likely its phones' lengths are than usual, as a negative log."""
        hashes, bins = _described(said)
        costs = (_costs(self.rows, self._places[hashes], bins) - self.usual_cost) * (
            said.phones > GARBAGE
        )
        return np.diff(np.append(0, np.cumsum(costs, dtype=np.float64))[said.offsets]).astype(
            np.float32
        )

    @cached_property
    def _places(self) -> I32:
        places = np.zeros(1 << _HASH_BITS, np.int32)
        places[self.facts] = np.arange(1, len(self.rows))
        return places

    def content(self) -> Content:
        return {"facts": self.facts, "rows": self.rows, "usual_cost": self.usual_cost}

    @classmethod
    def from_content(cls, content: Content) -> "Durations":
        model = cls(
            content["facts"].astype(np.int32),
            content["rows"].astype(np.float32),
            float(content["usual_cost"]),
        )
        sound = (
            model.rows.shape == (len(model.facts) + 1, _BINS)
            and not (model.facts >> _HASH_BITS).any()
        )
        if not (sound and np.isfinite(model.rows.sum() + model.usual_cost)):
            raise ValueError("the parts of the duration model do not fit together")
        return model


def _described(said: SaidWords) -> tuple[I32, I64]:
    """The hash of each fact about each phone, and the phone's bin."""
    bins = np.searchsorted(_EDGES, said.frames, "right")
    return _facts(said.offsets, said.phones, bins, said.neighbours), bins


@step
def _hash(kind: int, first: int, second: int, third: int) -> int:
    key = (((first * 1_000_003 + second) * 1_000_003 + third) * 16 + kind) * -7046029254386353131
    return (key >> 64 - _HASH_BITS) & ((1 << _HASH_BITS) - 1)


@kernel
def _facts(offsets: I64, phones: I32, bins: I64, neighbours: I32) -> I32:
    facts = np.empty((len(phones), _FACTS), np.int32)
    for word in range(len(offsets) - 1):
        first, end, spelling = offsets[word], offsets[word + 1], 0
        for index in range(first, end):
            spelling = spelling * 521 + phones[index]
        pauses = 2 * (neighbours[word, 1] == SILENCE) + (neighbours[word, 0] == SILENCE)
        for index in range(first, end):
            phone, since, until = phones[index], min(index - first, 3), min(end - 1 - index, 3)
            left = phones[index - 1] if since else neighbours[word, 0]
            right = phones[index + 1] if until else neighbours[word, 1]
            row = facts[index]
            row[0] = _hash(0, phone, 0, 0)
            row[1] = _hash(1, phone, since, until)
            row[2] = _hash(2, phone, left, since == 0)
            row[3] = _hash(3, phone, right, until == 0)
            row[4] = _hash(4, phone, pauses >> 1, until)
            row[5] = _hash(5, min(end - first, 9), pauses, 4 * since + until)
            row[6] = _hash(6, spelling, index - first, pauses >> 1)
            row[7] = _hash(7, left if since else -1, bins[index - 1] if since else 0, 0)
            row[8] = _hash(8, phone, left, right)
    return facts


@step
def _softmax(rows: F32, places: I32, shares: F32) -> None:
    highest, total = np.float32(-np.inf), 0.0
    for bin in range(_BINS):
        shares[bin] = 0
        for place in places:
            shares[bin] += rows[place, bin]
        highest = max(highest, shares[bin])
    for bin in range(_BINS):
        shares[bin] = np.exp(max(shares[bin] - highest, np.float32(-30)))
        total += shares[bin]
    for bin in range(_BINS):
        shares[bin] /= total


@kernel
def _costs(rows: F32, places: I32, bins: I64) -> F32:
    costs, shares = np.empty(len(bins), np.float32), np.empty(_BINS, np.float32)
    for phone in range(len(bins)):
        _softmax(rows, places[phone], shares)
        costs[phone] = -np.log(shares[bins[phone]])
    return costs


@kernel
def _learn(rows: F32, squares: F32, places: I32, bins: I64, order: I64) -> None:
    """One pass of AdaGrad."""
    shares = np.empty(_BINS, np.float32)
    for phone in order:
        _softmax(rows, places[phone], shares)
        shares[bins[phone]] -= 1
        for place in places[phone]:
            for bin in range(_BINS if place else 0):
                squares[place, bin] += shares[bin] ** 2
                rows[place, bin] -= _RATE * shares[bin] / np.sqrt(squares[place, bin])
