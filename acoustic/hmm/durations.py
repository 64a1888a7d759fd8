"""How long phones last: a cost for rescoring that an HMM's geometric self-loops cannot give.

A phone's length falls in one of a dozen bins. Their probabilities are a softmax over the sum of a
row for each hashed feature of the phone: its neighbours, its place in the word, the word itself, a
pause beside the word, and how long the phone before it took. A phone costs nine table look-ups.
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

_BIN_EDGES = np.array([4, 5, 6, 7, 8, 10, 12, 14, 17, 21, 27])  # in frames
_BINS = len(_BIN_EDGES) + 1
_FEATURES_PER_PHONE = 9
_HASH_BITS = 20
_MIN_COUNT = 10
_EPOCHS = 3
_LEARNING_RATE = 0.1


class SaidWords(NamedTuple):
    """Spoken words as runs of phones."""

    offsets: I64
    """Word w has the phones from offsets[w] up to offsets[w + 1]."""
    phones: I32
    frames: I32
    """How long each phone lasts."""
    neighbours: I32
    """For each word, the phone before it and the phone after it."""

    @classmethod
    def from_labels(cls, labels: I32, shape: tuple[int, ...]) -> "SaidWords":
        """The words of a forced alignment, without silence and garbage."""
        starts = np.flatnonzero((np.diff(labels, prepend=-1) != 0) & (labels % STATES == 0))
        frames = np.diff(starts, append=len(labels))
        phones, positions, lefts, rights, _ = np.unravel_index(labels[starts], shape)
        spoken = phones > GARBAGE
        word_starts = np.flatnonzero(np.isin(positions[spoken], (FIRST, ALONE)))
        offsets = np.append(word_starts, np.count_nonzero(spoken))
        neighbours = np.column_stack([lefts[spoken][offsets[:-1]], rights[spoken][offsets[1:] - 1]])
        return cls(
            offsets,
            phones[spoken].astype(np.int32),
            frames[spoken].astype(np.int32),
            neighbours.astype(np.int32),
        )


@dataclass(frozen=True, eq=False)
class Durations:
    """A log-linear model of phone lengths."""

    facts: I32
    """The hashes of the features that were seen often enough."""
    rows: F32
    """A row of zeros for any other feature, and then the weights of each of those."""
    usual_cost: float
    """A phone's mean cost in training. It is taken off, so that no path gains by fewer phones."""

    @classmethod
    def fit(cls, utterances: Iterable[SaidWords]) -> "Durations":
        """Train on the words of forced alignments."""
        all_hashes, all_bins = zip(*map(_hashes_and_bins, utterances), strict=True)
        hashes = np.concatenate(all_hashes)
        bins = np.concatenate(all_bins)
        features = np.flatnonzero(np.bincount(hashes.ravel()) >= _MIN_COUNT).astype(np.int32)
        row_numbers = _row_table(features)[hashes]

        rows = np.zeros((len(features) + 1, _BINS), np.float32)
        squared_gradients = np.ones_like(rows)
        random = np.random.default_rng(0)
        for _ in range(_EPOCHS):
            order = random.permutation(len(bins))
            _adagrad_epoch(rows, squared_gradients, row_numbers, bins, order)
        total_cost = _costs(rows, row_numbers, bins).sum(dtype=np.float64)
        return cls(features, rows, float(total_cost / max(len(bins), 1)))

    def costs(self, said: SaidWords) -> F32:
        """For each word, how much less likely its phones' lengths are than usual, as a cost."""
        hashes, bins = _hashes_and_bins(said)
        costs = _costs(self.rows, self._row_of_hash[hashes], bins) - self.usual_cost
        costs[said.phones <= GARBAGE] = 0
        running_total = np.append(0, np.cumsum(costs, dtype=np.float64))
        return np.diff(running_total[said.offsets]).astype(np.float32)

    @cached_property
    def _row_of_hash(self) -> I32:
        return _row_table(self.facts)

    def content(self) -> Content:
        return {"facts": self.facts, "rows": self.rows, "usual_cost": self.usual_cost}

    @classmethod
    def from_content(cls, content: Content) -> "Durations":
        features = content["facts"].astype(np.int32)
        rows = content["rows"].astype(np.float32)
        usual_cost = float(content["usual_cost"])
        if not (
            rows.shape == (len(features) + 1, _BINS)
            and not (features >> _HASH_BITS).any()
            and np.isfinite(rows.sum() + usual_cost)
        ):
            raise ValueError("the parts of the duration model do not fit together")
        return cls(features, rows, usual_cost)


def _row_table(features: I32) -> I32:
    """The row of every hash: 0, unless it is among these features."""
    table = np.zeros(1 << _HASH_BITS, np.int32)
    table[features] = np.arange(1, len(features) + 1)
    return table


def _hashes_and_bins(said: SaidWords) -> tuple[I32, I64]:
    """The hash of each feature of each phone, and the bin of the phone's length."""
    bins = np.searchsorted(_BIN_EDGES, said.frames, "right")
    return _feature_hashes(said.offsets, said.phones, bins, said.neighbours), bins


@step
def _hash(kind: int, first: int, second: int, third: int) -> int:
    """Stored models hold these hashes, so neither this nor the features below may change."""
    key = ((first * 1_000_003 + second) * 1_000_003 + third) * 16 + kind
    return (key * -7046029254386353131 >> 64 - _HASH_BITS) & ((1 << _HASH_BITS) - 1)


@kernel
def _feature_hashes(offsets: I64, phones: I32, bins: I64, neighbours: I32) -> I32:
    hashes = np.empty((len(phones), _FEATURES_PER_PHONE), np.int32)
    for word in range(len(offsets) - 1):
        first = offsets[word]
        end = offsets[word + 1]
        spelling = 0
        for index in range(first, end):
            spelling = spelling * 521 + phones[index]
        pause_before = 1 if neighbours[word, 0] == SILENCE else 0
        pause_after = 1 if neighbours[word, 1] == SILENCE else 0
        pauses = 2 * pause_after + pause_before
        for index in range(first, end):
            phone = phones[index]
            from_start = min(index - first, 3)
            to_end = min(end - 1 - index, 3)
            is_first = from_start == 0
            is_last = to_end == 0
            left = neighbours[word, 0] if is_first else phones[index - 1]
            right = neighbours[word, 1] if is_last else phones[index + 1]
            row = hashes[index]
            row[0] = _hash(0, phone, 0, 0)
            row[1] = _hash(1, phone, from_start, to_end)
            row[2] = _hash(2, phone, left, is_first)
            row[3] = _hash(3, phone, right, is_last)
            row[4] = _hash(4, phone, pause_after, to_end)
            row[5] = _hash(5, min(end - first, 9), pauses, 4 * from_start + to_end)
            row[6] = _hash(6, spelling, index - first, pause_after)
            row[7] = _hash(7, -1, 0, 0) if is_first else _hash(7, left, bins[index - 1], 0)
            row[8] = _hash(8, phone, left, right)
    return hashes


@step
def _softmax(rows: F32, row_numbers: I32, probabilities: F32) -> None:
    """Fill in the probability of each bin for a phone with these rows."""
    highest = np.float32(-np.inf)
    for bin in range(_BINS):
        probabilities[bin] = 0
        for row in row_numbers:
            probabilities[bin] += rows[row, bin]
        highest = max(highest, probabilities[bin])
    total = 0.0
    for bin in range(_BINS):
        probabilities[bin] = np.exp(max(probabilities[bin] - highest, np.float32(-30)))
        total += probabilities[bin]
    for bin in range(_BINS):
        probabilities[bin] /= total


@kernel
def _costs(rows: F32, row_numbers: I32, bins: I64) -> F32:
    """The negative log probability of each phone's bin."""
    costs = np.empty(len(bins), np.float32)
    probabilities = np.empty(_BINS, np.float32)
    for phone in range(len(bins)):
        _softmax(rows, row_numbers[phone], probabilities)
        costs[phone] = -np.log(probabilities[bins[phone]])
    return costs


@kernel
def _adagrad_epoch(rows: F32, squares: F32, row_numbers: I32, bins: I64, order: I64) -> None:
    """One pass of AdaGrad over the phones, in this order."""
    gradient = np.empty(_BINS, np.float32)
    for phone in order:
        _softmax(rows, row_numbers[phone], gradient)
        gradient[bins[phone]] -= 1
        for row in row_numbers[phone]:
            if row == 0:  # that of rare features stays at zero
                continue
            for bin in range(_BINS):
                squares[row, bin] += gradient[bin] ** 2
                rows[row, bin] -= _LEARNING_RATE * gradient[bin] / np.sqrt(squares[row, bin])
