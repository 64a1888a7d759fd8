"""Roughly where in a long text each moment of a recording is, so that the search can stay narrow.

The sounds that a model hears with no text to guide it are compared with the text's own, as a read
is mapped to a genome. A few sounds in a row that both have are a seed, and the best chain of seeds
that goes forward in both gives the anchors. The time is about linear in the recording and the text.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I64, U64, frozen, offsets_of
from ...core.runtime.kernels import kernel, step
from .search import Band

REACH = 150
"""Between distant anchors, so many slots are searched on each side of where an even pace leads."""
_FASTEST_PACE = 4.0
"""In slots a second."""
_MARGIN_SLOTS = 8
_MARGIN_SECONDS = 2.0

_SPARE_BITS = 1
"""A seed has enough sounds to name a place in the text, with so much information to spare."""
_LONGEST_SEED = 12
_MOST_PLACES = 16
"""Of the places in the text that have a seed's sounds, only so many are tried."""
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)

# A chain earns 1 for each sound that its seeds cover, and pays these in the same unit.
_DRIFT_COST = 0.5
_DISTANCE_COST = 0.03
_JUMP_COST = 16.0
_LONGEST_LINK = 120
_NONE = -1


class Sounds(NamedTuple):
    """A string of phones or letters."""

    symbols: I64
    places: I64
    """For each, its frame in the recording or its slot in the text."""


class Anchors(NamedTuple):
    """Frames, and the slots that are probably being said at them. Neither falls."""

    frames: I64
    slots: I64


NO_ANCHORS = Anchors(np.zeros(0, np.int64), np.zeros(0, np.int64))


def find_anchors(heard: Sounds, written: Sounds) -> Anchors:
    """The anchors between what was heard in a recording and what its text would sound like."""
    length = _seed_length(written.symbols)
    if min(len(heard.symbols), len(written.symbols)) < length:
        return NO_ANCHORS
    in_heard, in_written = _seeds(_hashes(heard.symbols, length), _hashes(written.symbols, length))
    chain = _best_chain(in_heard, in_written, length, len(written.symbols))
    middle = length // 2
    return Anchors(
        heard.places[in_heard[chain] + middle], written.places[in_written[chain] + middle]
    )


def slots_in_reach(anchors: Anchors, slots: int, frames: int, frame_shift: float) -> I64:
    """The numbers of the slots that are worth searching.

    Of a text between two anchors that is far too long for the time, the middle is left out.
    """
    marks = np.concatenate([[0], anchors.slots, [slots]])
    seconds = frame_shift * np.diff(anchors.frames, prepend=0, append=frames)
    numbers = np.arange(slots)
    gaps = np.searchsorted(marks, numbers, "right") - 1
    distances = np.minimum(numbers - marks[gaps], marks[gaps + 1] - numbers)
    return np.flatnonzero(distances <= REACH + _FASTEST_PACE * seconds[gaps] / 2)


def band_around(anchors: Anchors, searched: I64, frames: int, frame_shift: float) -> Band:
    """For each frame, the `searched` slots from an anchor well before it to one well after it."""
    size = len(searched) + 1  # the graph has a slot before the text's
    marks = np.concatenate([[0], np.searchsorted(searched, anchors.slots), [size]])
    times = np.concatenate([[0], anchors.frames, [frames]])
    margin = math.ceil(_MARGIN_SECONDS / frame_shift)
    earlier = np.arange(frames) - margin
    later = np.arange(frames) + margin
    low = marks[np.searchsorted(anchors.frames, earlier)] - _MARGIN_SLOTS
    high = marks[np.searchsorted(anchors.frames, later) + 1] + _MARGIN_SLOTS
    low = np.maximum(low, np.interp(earlier, times, marks, left=0) - REACH)
    high = np.minimum(high, np.interp(later, times, marks) + REACH)
    return Band(frozen(np.maximum(low, 0), np.int64), frozen(np.minimum(high, size), np.int64))


def _seed_length(symbols: I64) -> int:
    _, counts = np.unique(symbols, return_counts=True)
    if len(counts) < 2:
        return _LONGEST_SEED
    bits = -math.log2(np.square(counts / len(symbols)).sum())
    needed = math.log2(len(symbols)) + _SPARE_BITS
    return min(math.ceil(needed / bits), _LONGEST_SEED)


def _hashes(symbols: I64, length: int) -> U64:
    """A number for each run of `length` symbols."""
    count = len(symbols) - length + 1
    hashes = np.zeros(count, np.uint64)
    for offset in range(length):
        hashes = hashes * _HASH_FACTOR + symbols[offset : offset + count].astype(np.uint64)
    return hashes


def _seeds(heard: U64, written: U64) -> tuple[I64, I64]:
    """The pairs of places with equal hashes, in the order of the heard ones.

    Where the text repeats itself, it takes the places nearest to where an even pace would be.
    """
    _, kinds = np.unique(np.concatenate([heard, written]), return_inverse=True)
    starts = kinds[: len(heard)] * len(written)
    keys = np.sort(kinds[len(heard) :] * len(written) + np.arange(len(written)))
    first = np.searchsorted(keys, starts)
    end = np.searchsorted(keys, starts + len(written))
    counts = np.minimum(end - first, _MOST_PLACES)
    at_even_pace = np.arange(len(heard)) * len(written) // len(heard)
    first = np.clip(np.searchsorted(keys, starts + at_even_pace) - counts // 2, first, end - counts)
    in_heard = np.repeat(np.arange(len(heard)), counts)
    ranks = np.arange(len(in_heard)) - offsets_of(counts)[in_heard]
    return in_heard, keys[first[in_heard] + ranks] % len(written)


@kernel
def _best_chain(heard: I64, written: I64, length: int, text_length: int) -> I64:
    """The seeds of the chain that earns most.

    A seed is linked to one shortly before it, or jumps from the best chain that ends earlier in
    both strings. A Fenwick tree over the text finds that one.
    """
    scores = np.zeros(len(heard))
    previous = np.full(len(heard), _NONE)
    tree = np.full(text_length + 1, _NONE)
    entered = 0
    for seed in range(len(heard)):
        while heard[entered] + length <= heard[seed]:
            _enter(tree, scores, written[entered] + length, entered)
            entered += 1
        origin = _best_up_to(tree, scores, written[seed])
        best = length - _JUMP_COST + (0.0 if origin == _NONE else scores[origin])
        for other in range(seed - 1, -1, -1):
            heard_step = heard[seed] - heard[other]
            written_step = written[seed] - written[other]
            if heard_step > _LONGEST_LINK:
                break
            if heard_step > 0 and written_step > 0:
                score = scores[other] + min(heard_step, written_step, length)
                score -= _DRIFT_COST * abs(heard_step - written_step) + _DISTANCE_COST * heard_step
                if score > best:
                    best = score
                    origin = other
        scores[seed] = best
        previous[seed] = origin
    for seed in range(entered, len(heard)):
        _enter(tree, scores, written[seed] + length, seed)

    chain = np.empty(len(heard), np.int64)
    first = len(chain)
    link = _best_up_to(tree, scores, text_length)
    while link != _NONE:
        first -= 1
        chain[first] = link
        link = previous[link]
    return chain[first:]


@step
def _enter(tree: I64, scores: F64, end: int, seed: int) -> None:
    """Note that a chain ends here in the text, if it earns anything."""
    while end < len(tree) and scores[seed] > 0:
        if tree[end] == _NONE or scores[seed] > scores[tree[end]]:
            tree[end] = seed
        end += end & -end


@step
def _best_up_to(tree: I64, scores: F64, end: int) -> int:
    best = _NONE
    while end > 0:
        if tree[end] != _NONE and (best == _NONE or scores[tree[end]] > scores[best]):
            best = tree[end]
        end -= end & -end
    return best
