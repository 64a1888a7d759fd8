"""Moving the ends of a Kaldi lattice's arcs to those of its words, as lattice-align-words does.

Along a path, Kaldi's words and frames are both in order, but a word's label may lie far before or
after its frames. A node of the aligned lattice is therefore an old node together with the frames
and words that have been read on the way there and not yet put on an arc. From each such node a
depth-first walk reads arcs until a word or a silence is whole. Paths keep their words, frames and
total costs. The time goes with the frames on the new arcs, of which there are a few for each old
one if the lattice is determinised.
"""

from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, I64, offsets_of
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EPSILON
from ..arcs import Alignments, Arcs, frozen_alignments
from ..lattice import Lattice, column_fields, times_of
from ..topsort import sort_one
from .transitions import BETWEEN_PHONES, INSIDE_PHONE, Transitions, are_listed, starts_phone
from .word_shapes import NO_STATE, START, WordShapes, after_phone, is_word

_LEAST_CAPACITY = 1 << 12
_MOST_CAPACITY = 1 << 22
_LABELS_PER_ARC = 64
_READS_PER_ARC = 16
_MOST_UNFINISHED_WORDS = 2
"""A path that was cut off can hold the word that was being said, and the label of the next."""
_COST_TOLERANCE = 1e-4
_FINAL_NODE = 1
_NOT_SCANNED = -1

_GOING, _STOPPED, _BROKEN, _FULL = range(4)
_NODES, _ARCS, _LABELS, _READS, _STEPS, _CUT_OFF = range(6)  # the entries of `_Aligned.counts`


def _record(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int32) for name in names])


# An old node, and where in `labels` its pending frames lie, with its pending words after them.
_NODE = _record("old", "begin", "frames", "words")
# `reads` counts the old arcs whose costs it takes.
_ARC = _record("source", "target", "word", "begin", "frames", "reads")
# A step of the walk: the old node, its next arc, the frames and words read, and the scan of those.
_VISIT = _record("old", "arc", "frames", "words", "scanned", "shape", "progress")


class Outcome(Enum):
    WHOLE = auto()
    CUT_OFF = auto()
    """Some path ends inside a word, as when Kaldi's decoder reached no final state."""
    MISFIT = auto()
    """The frames do not spell the words in this model."""
    TOO_LARGE = auto()


class _Given(NamedTuple):
    """The old lattice, and what is known of its frames and words."""

    offsets: I32
    targets: I32
    words: I32
    alignments: Alignments
    transitions: Transitions
    shapes: WordShapes
    word_labels: I32
    allows_cut_off: bool


class _Walk(NamedTuple):
    """The path that is being followed from one new node."""

    visits: NDArray[Any]
    arcs: I32
    frames: I32
    words: I32


class _Aligned(NamedTuple):
    """The new lattice, in arrays of a fixed capacity."""

    counts: I64
    nodes: NDArray[Any]
    table: I32
    """A hash table of the nodes, in which -1 is a free slot."""
    arcs: NDArray[Any]
    labels: I32
    reads: I32


def align_words(
    lattice: Lattice, transitions: Transitions, shapes: WordShapes, word_labels: I32
) -> tuple[Lattice, Outcome]:
    """The lattice with an arc for each word and silence, or else as it was and why.

    Args:
        lattice: One with alignments.
        transitions: What its transition ids mean.
        shapes: Which phones make a word.
        word_labels: Kaldi's number for each word id. Only a lexicon needs them.
    """
    assert lattice.alignments is not None
    alignments = frozen_alignments(lattice.alignments)
    if not are_listed(transitions, alignments.labels):
        return lattice, Outcome.MISFIT
    graph = (lattice.offsets, lattice.targets, lattice.words, alignments)
    # With a lexicon the walk also tries wrong cuts, which must not pass for a path cut off.
    for allows_cut_off in (False, True) if shapes.is_lexicon else (True,):
        given = _Given(*graph, transitions, shapes, word_labels, allows_cut_off)
        status, found = _walked(given)
        if status == _FULL:
            return lattice, Outcome.TOO_LARGE
        aligned = None if status == _BROKEN else _lattice_of(found, lattice)
        if aligned is not None and (not shapes.is_lexicon or _keeps_best_path(aligned, lattice)):
            return aligned, Outcome.CUT_OFF if found.counts[_CUT_OFF] else Outcome.WHOLE
    return lattice, Outcome.MISFIT


def _walked(given: _Given) -> tuple[int, _Aligned]:
    """Run the kernel, with more room until that suffices."""
    node_count = len(given.offsets)
    walk = _Walk(
        visits=np.empty(node_count, _VISIT),
        arcs=np.empty(node_count, np.int32),
        frames=np.empty(given.alignments.lengths.sum(), np.int32),
        words=np.empty(node_count, np.int32),
    )
    capacity = max(_LEAST_CAPACITY, 1 << (4 * len(given.targets)).bit_length())
    while True:
        found = _Aligned(
            counts=np.zeros(_CUT_OFF + 1, np.int64),
            nodes=np.empty(capacity, _NODE),
            table=np.full(2 * capacity, -1, np.int32),
            arcs=np.empty(capacity, _ARC),
            labels=np.empty(_LABELS_PER_ARC * min(capacity, _MOST_CAPACITY), np.int32),
            reads=np.empty(_READS_PER_ARC * min(capacity, _MOST_CAPACITY), np.int32),
        )
        status = _align(given, walk, found)
        if status != _FULL or capacity >= _MOST_CAPACITY:
            return status, found
        capacity *= 4


def _lattice_of(found: _Aligned, old: Lattice) -> Lattice | None:
    """None if no path is left."""
    nodes = found.nodes[: found.counts[_NODES]]
    arcs = found.arcs[: found.counts[_ARCS]]
    reads = found.reads[: found.counts[_READS]]
    readers = np.repeat(np.arange(len(arcs)), arcs["reads"])
    columns = {
        name: np.bincount(readers, costs[reads], len(arcs)) for name, costs in old.columns.items()
    }
    checked = Arcs.checked(
        arcs["source"],
        arcs["target"],
        arcs["word"],
        columns.pop("acoustic"),
        columns.pop("lm"),
        columns.pop("other"),
        _frames_of(arcs, found.labels),
        columns,
    )
    times = times_of(old)[nodes["old"]] - nodes["frames"]
    try:
        new = sort_one(old.id, old.vocabulary, checked, times, 0, _FINAL_NODE)
    except InputError:
        return None
    return replace(
        old,
        offsets=new.offsets,
        targets=new.targets,
        words=new.words,
        times=new.times,
        alignments=new.alignments,
        word_aligned=True,
        **column_fields(new.columns),
    )


def _frames_of(arcs: NDArray[Any], labels: I32) -> Alignments:
    """The arcs' own transition ids, without the pending frames and words that lie between them."""
    offsets = offsets_of(arcs["frames"])
    shifts = np.repeat(arcs["begin"] - offsets[:-1], arcs["frames"])
    begins = offsets[:-1].astype(np.int32)
    return Alignments(begins, arcs["frames"], labels[np.arange(offsets[-1]) + shifts])


def _keeps_best_path(aligned: Lattice, old: Lattice) -> bool:
    cost = old.best_path().cost
    return aligned.best_path().cost - cost <= _COST_TOLERANCE + 1e-6 * abs(cost)


@kernel(allocates=False)
def _align(given: _Given, walk: _Walk, found: _Aligned) -> int:
    """Fill `found`, whose list of nodes is also the queue of those still to be expanded."""
    _node_for(found, 0, walk.frames[:0], walk.words[:0])
    _node_for(found, len(given.offsets) - 2, walk.frames[:0], walk.words[:0])
    source = 0
    while source < found.counts[_NODES]:
        if source != _FINAL_NODE:
            status = _expand(given, walk, found, source)
            if status != _STOPPED:
                return status
        source += 1
    return _STOPPED


@step
def _expand(given: _Given, walk: _Walk, found: _Aligned, source: int) -> int:
    """Add all the arcs that leave a new node."""
    _start_walk(walk, found, source)
    depth = 0
    while depth >= 0:
        visit = walk.visits[depth]
        last_arc = given.offsets[visit["old"] + 1]
        if visit["arc"] == _NOT_SCANNED:
            status = _scan(given, walk, found, source, depth)
            if status > _STOPPED:
                return status
            visit["arc"] = given.offsets[visit["old"]] if status == _GOING else last_arc
        if visit["arc"] == last_arc:
            depth -= 1
            continue
        found.counts[_STEPS] += 1
        if found.counts[_STEPS] > len(found.reads):
            return _FULL
        _read_arc(given, walk, depth)
        depth += 1
    return _STOPPED


@step
def _start_walk(walk: _Walk, found: _Aligned, source: int) -> None:
    node = found.nodes[source]
    _copy(found.labels[node["begin"] :], walk.frames, node["frames"])
    _copy(found.labels[node["begin"] + node["frames"] :], walk.words, node["words"])
    visit = walk.visits[0]
    visit["old"] = node["old"]
    visit["arc"] = _NOT_SCANNED
    visit["frames"] = node["frames"]
    visit["words"] = node["words"]
    visit["scanned"] = 0
    visit["shape"] = START
    visit["progress"] = BETWEEN_PHONES


@step
def _read_arc(given: _Given, walk: _Walk, depth: int) -> None:
    """Go one step deeper, over the next arc."""
    arc = walk.visits[depth]["arc"]
    walk.visits[depth]["arc"] += 1
    walk.arcs[depth] = arc
    walk.visits[depth + 1] = walk.visits[depth]
    visit = walk.visits[depth + 1]
    visit["old"] = given.targets[arc]
    visit["arc"] = _NOT_SCANNED
    begins, lengths, labels = given.alignments
    _copy(labels[begins[arc] :], walk.frames[visit["frames"] :], lengths[arc])
    visit["frames"] += lengths[arc]
    if given.words[arc] != EPSILON:
        walk.words[visit["words"]] = given.words[arc]
        visit["words"] += 1


@step
def _scan(given: _Given, walk: _Walk, found: _Aligned, source: int, depth: int) -> int:
    """Follow the new frames' phones, and add an arc wherever a word or a silence is whole."""
    visit = walk.visits[depth]
    transitions = given.transitions
    shapes = given.shapes
    is_at_end = visit["old"] == len(given.offsets) - 2
    while True:
        is_used_up = visit["scanned"] == visit["frames"]
        if is_used_up and not is_at_end:
            return _GOING
        label = 0 if is_used_up else walk.frames[visit["scanned"]]
        is_boundary = starts_phone(transitions, visit["progress"], label)
        lacks_word = is_boundary and shapes.ends_word[visit["shape"]] and visit["words"] == 0
        if lacks_word and not is_at_end:
            return _GOING

        arcs_before = found.counts[_ARCS]
        if is_boundary and not _add_whole_units(given, walk, found, source, depth):
            return _FULL
        has_added = found.counts[_ARCS] > arcs_before
        if is_used_up or (lacks_word and not shapes.is_lexicon):
            return _STOPPED if has_added else _cut_off(given, walk, found, source, depth)

        if is_boundary:
            visit["shape"] = after_phone(shapes, visit["shape"], transitions.phones[label])
            visit["progress"] = INSIDE_PHONE
            if visit["shape"] == NO_STATE:
                return _STOPPED if has_added or shapes.is_lexicon else _BROKEN
        elif transitions.phones[label] != transitions.phones[walk.frames[visit["scanned"] - 1]]:
            return _BROKEN
        if transitions.is_exit[label]:
            visit["progress"] = transitions.states[label]
        visit["scanned"] += 1


@step
def _add_whole_units(given: _Given, walk: _Walk, found: _Aligned, source: int, depth: int) -> bool:
    """Add the scanned frames as a silence and as the next word, if they can be. False if full."""
    visit = walk.visits[depth]
    has_room = True
    if given.shapes.ends_silence[visit["shape"]]:
        has_room = _add_arc(walk, found, source, depth, EPSILON, 0)
    if visit["words"] and is_word(given.shapes, visit["shape"], given.word_labels[walk.words[0]]):
        has_room = has_room and _add_arc(walk, found, source, depth, walk.words[0], 1)
    return has_room


@step
def _cut_off(given: _Given, walk: _Walk, found: _Aligned, source: int, depth: int) -> int:
    """End a path as Kaldi does: its next word takes the frames left, and later words are lost."""
    visit = walk.visits[depth]
    if visit["frames"] or visit["words"]:
        if not given.allows_cut_off or visit["words"] > _MOST_UNFINISHED_WORDS:
            return _STOPPED if given.shapes.is_lexicon else _BROKEN
        found.counts[_CUT_OFF] = 1
    word = walk.words[0] if visit["frames"] and visit["words"] else EPSILON
    visit["scanned"] = visit["frames"]
    return _STOPPED if _add_arc(walk, found, source, depth, word, visit["words"]) else _FULL


@kernel(allocates=False)
def _add_arc(
    walk: _Walk, found: _Aligned, source: int, depth: int, word: int, used_words: int
) -> bool:
    """Add an arc with the scanned frames and the costs of all arcs read. False if it is full."""
    visit = walk.visits[depth]
    counts = found.counts
    if (
        max(counts[_ARCS], counts[_NODES]) == len(found.arcs)
        or counts[_LABELS] + visit["frames"] + visit["words"] > len(found.labels)
        or counts[_READS] + depth > len(found.reads)
    ):
        return False
    pending_frames = walk.frames[visit["scanned"] : visit["frames"]]
    pending_words = walk.words[used_words : visit["words"]]
    arc = found.arcs[counts[_ARCS]]
    arc["source"] = source
    arc["target"] = _node_for(found, visit["old"], pending_frames, pending_words)
    arc["word"] = word
    arc["begin"] = counts[_LABELS]
    arc["frames"] = visit["scanned"]
    arc["reads"] = depth
    _store(found, walk.frames[: visit["scanned"]])
    _copy(walk.arcs, found.reads[counts[_READS] :], depth)
    counts[_READS] += depth
    counts[_ARCS] += 1
    return True


@step
def _node_for(found: _Aligned, old: int, frames: I32, words: I32) -> int:
    """The number of the new node with these parts, which is added if there is none."""
    mask = len(found.table) - 1
    slot = (_hashed(_hashed(np.int64(old), frames), words) >> 32) & mask
    while found.table[slot] >= 0:
        node = found.nodes[found.table[slot]]
        stored = found.labels[node["begin"] :]
        is_alike = node["old"] == old and node["frames"] == len(frames)
        is_alike = is_alike and node["words"] == len(words)
        if is_alike and _starts_with(stored, frames) and _starts_with(stored[len(frames) :], words):
            return int(found.table[slot])
        slot = (slot + 1) & mask
    found.table[slot] = found.counts[_NODES]
    node = found.nodes[found.counts[_NODES]]
    found.counts[_NODES] += 1
    node["old"] = old
    node["begin"] = found.counts[_LABELS]
    node["frames"] = len(frames)
    node["words"] = len(words)
    _store(found, frames)
    _store(found, words)
    return int(found.table[slot])


@step
def _hashed(key: np.int64, values: I32) -> np.int64:
    for value in values:
        key = key * 1_000_003 + value
    return key * -7046029254386353131


@step
def _starts_with(values: I32, start: I32) -> bool:
    same = 0
    while same < len(start) and values[same] == start[same]:
        same += 1
    return same == len(start)


@step
def _store(found: _Aligned, values: I32) -> None:
    _copy(values, found.labels[found.counts[_LABELS] :], len(values))
    found.counts[_LABELS] += len(values)


@step
def _copy(values: I32, to: I32, count: int) -> None:
    for place in range(count):
        to[place] = values[place]
