"""Our own archive, which keeps everything that a lattice has and is read without parsing.

It is a record of `core.io.store` for each batch, and one that marks the end. A record holds only
the words that the one before it did not, and each array in the narrowest type that fits.
`durations`, `extra_columns`, `recording` and `start_times` are optional in a record.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, I64, offsets_of
from ...core.errors import InputError
from ...core.io import store
from ...core.vocabulary import EOS, EPSILON, Vocabulary
from ..arcs import DURATIONS, PATH_COLUMNS, Alignments, Arcs
from ..batch import Batch
from ..building import build
from ..lattice import Scales
from .reading import Source
from .writing import Target

KIND = "lattice archive"
VERSION = 1


def matches(source: Source) -> bool:
    return store.is_ours(source.file)


def write(target: Target, batches: Iterable[Batch]) -> None:
    """Write a whole archive."""
    file = target.file
    previous_words: tuple[str, ...] = ()
    for batch in batches:
        store.write_record(file, KIND, VERSION, _record(batch, previous_words))
        previous_words = batch.graph.vocabulary.words
    store.write_record(file, KIND, VERSION, {"end": True})


def read(source: Source) -> Iterator[Batch]:
    """The batches of an archive, or of several that were joined end to end."""
    file = source.file
    path = source.path
    vocabulary = Vocabulary()
    has_ended = False
    while file.peek(1):
        _, record = store.read_record(file, path, KIND, VERSION, verify=True)
        with store.checking(path):
            has_ended = "end" in record
            if has_ended:
                continue
            vocabulary = _next_vocabulary(record, vocabulary)
            batch = _batch(record, vocabulary)
        yield batch
    if not has_ended:
        raise InputError("the file is truncated", path)


def _record(batch: Batch, previous_words: tuple[str, ...]) -> store.Content:
    graph = batch.graph
    words = graph.vocabulary.words
    shared_words = _common_prefix_length(previous_words, words)
    new_words = "".join(f"{word}\n" for word in words[shared_words:])
    extras = graph.columns
    costs = [extras.pop(name) for name in PATH_COLUMNS]
    record = {
        "ids": list(batch.ids),
        "shared_words": shared_words,
        "new_words": np.frombuffer(new_words.encode(), np.uint8),
        "nodes": _narrowed(np.diff(batch.starts)),
        "arcs": _narrowed(np.diff(graph.offsets)),
        "strides": _narrowed(graph.targets - graph.sources),
        "words": _narrowed(graph.words),
        "costs": [column if column.any() else 0.0 for column in costs],
        "durations": extras.pop(DURATIONS, None),
        "times": None if graph.times is None else _narrowed(graph.times),
        "alignments": graph.alignments and [_narrowed(array) for array in graph.alignments],
        "frame_shift": graph.frame_shift,
        "scales": [graph.scales.lm_scale, graph.scales.word_penalty],
        "word_aligned": graph.word_aligned,
        "lm_apart": graph.lm_apart,
        "recording": graph.recording,
        "skip_words": graph.skip_words,
    }
    if extras:
        record["extra_columns"] = list(extras.items())
    if any(batch.start_times):
        record["start_times"] = np.array(batch.start_times, np.float64)
    return record


def _common_prefix_length(one: tuple[str, ...], other: tuple[str, ...]) -> int:
    if one is not other:
        for place, (word, other_word) in enumerate(zip(one, other, strict=False)):
            if word != other_word:
                return place
    return min(len(one), len(other))


def _narrowed(values: I32) -> NDArray[Any]:
    if values.min(initial=0) < 0:
        return values
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _next_vocabulary(record: store.Content, previous: Vocabulary) -> Vocabulary:
    shared_words = record["shared_words"]
    new_words = record["new_words"].tobytes().decode().split("\n")[:-1]
    if not new_words and shared_words == len(previous):
        return previous
    return Vocabulary([*previous.words[:shared_words], *new_words])


def _batch(record: store.Content, vocabulary: Vocabulary) -> Batch:
    """The lattices of a record. A ValueError means that the record is damaged."""
    starts = offsets_of(record["nodes"])
    _check_sizes(record, starts)
    batch = build(
        [str(id) for id in record["ids"]],
        vocabulary,
        starts.astype(np.int32),
        starts[:-1].astype(np.int32),
        _arcs(record, starts),
        record["times"],
        **_properties(record),
    )
    start_times = record.get("start_times")
    if start_times is None:
        return batch
    if start_times.shape != (len(batch),) or not np.isfinite(start_times).all():
        raise ValueError("expected a start time for each lattice")
    batch = batch.with_fields(start_time=float(start_times[0]))
    return replace(batch, start_times=start_times.tolist())


def _check_sizes(record: store.Content, starts: I64) -> None:
    node_counts = record["nodes"]
    out_degrees = record["arcs"]
    times = record["times"]
    sizes_agree = (
        len(record["ids"]) == len(node_counts)
        and node_counts.min() >= 2
        and starts[-1] == len(out_degrees)
        and out_degrees.sum() == len(record["strides"])
        and (times is None or times.shape == out_degrees.shape)
    )
    if not sizes_agree:
        raise ValueError("its sizes disagree")


def _arcs(record: store.Content, starts: I64) -> Arcs:
    """The record's arcs, checked to lead forward and to stay inside their lattices."""
    out_degrees = record["arcs"]
    strides = record["strides"].astype(np.int64)
    sources = np.repeat(np.arange(len(out_degrees)), out_degrees)
    alignments = record["alignments"] and Alignments(*record["alignments"])
    extras = dict(record.get("extra_columns", ()))
    if record.get("durations") is not None:
        extras[DURATIONS] = record["durations"]
    acoustic, lm, other = record["costs"]
    arcs = Arcs.checked(
        sources, sources + strides, record["words"], acoustic, lm, other, alignments, extras
    )
    end_nodes = np.repeat(starts[1:] - 1, record["nodes"])[sources]
    must_be_epsilon = (arcs.words <= EOS) | (arcs.targets == end_nodes)
    has_wrong_word = must_be_epsilon & (arcs.words != EPSILON)
    if ((strides < 1) | (arcs.targets > end_nodes) | has_wrong_word).any():
        raise ValueError("an arc is out of place")
    return arcs


def _properties(record: store.Content) -> dict[str, Any]:
    if not 0 < record["frame_shift"] < np.inf:
        raise ValueError("the frame shift is not a positive number")
    recording = record.get("recording")
    skip_words = record["skip_words"]
    return {
        "frame_shift": record["frame_shift"],
        "scales": Scales(*record["scales"]),
        "word_aligned": bool(record["word_aligned"]),
        "lm_apart": bool(record["lm_apart"]),
        "recording": None if recording is None else str(recording),
        "skip_words": None if skip_words is None else tuple(map(str, skip_words)),
    }
