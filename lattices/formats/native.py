"""Our own archive: a record of `core.store` for each batch, and one that marks the end.

A record holds only the words that the one before did not, and each column in the narrowest type that fits.
"""

import io
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, offsets_of
from ...core.errors import InputError, StrPath
from ...core.io import store
from ...core.vocabulary import EOS, EPSILON, Vocabulary
from ..batch import Batch
from ..building import Arcs, build
from ..lattice import Alignments, Scales

KIND, VERSION = "lattice archive", 1


def write(file: IO[bytes], batches: Iterable[Batch]) -> None:
    previous: tuple[str, ...] = ()
    for batch in batches:
        graph, words = batch.graph, batch.graph.vocabulary.words
        shared = len(words) if words is previous else _common_start(previous, words)
        content = {
            "ids": list(batch.ids),
            "shared_words": shared,
            "new_words": np.frombuffer(
                "".join(f"{word}\n" for word in words[shared:]).encode(), np.uint8
            ),
            "nodes": _narrow(np.diff(batch.starts)),
            "arcs": _narrow(np.diff(graph.offsets)),
            "strides": _narrow(graph.targets - graph.sources),
            "words": _narrow(graph.words),
            "costs": [
                column if column.any() else 0.0
                for column in (graph.acoustic, graph.lm, graph.other)
            ],
            "durations": graph.durations,
            "times": None if graph.times is None else _narrow(graph.times),
            "alignments": graph.alignments and [_narrow(array) for array in graph.alignments],
            "frame_shift": graph.frame_shift,
            "scales": [graph.scales.lm_scale, graph.scales.word_penalty],
            "word_aligned": graph.word_aligned,
            "lm_apart": graph.lm_apart,
            "recording": graph.recording,
            "skip_words": graph.skip_words,
        }
        store.write_record(file, KIND, VERSION, content)
        previous = words
    store.write_record(file, KIND, VERSION, {"end": True})


def read(file: io.BufferedReader, path: StrPath) -> Iterator[Batch]:
    """The batches of an archive, or of several that were joined end to end."""
    vocabulary, ended = Vocabulary(), False
    while file.peek(1):
        content = store.read_record(file, path, KIND, VERSION, verify=True)[1]
        with store.checking(path):
            if ended := "end" in content:
                continue
            shared, new = (
                content["shared_words"],
                content["new_words"].tobytes().decode().split("\n")[:-1],
            )
            if new or shared != len(vocabulary):
                vocabulary = Vocabulary([*vocabulary.words[:shared], *new])
            batch = _batch(content, vocabulary)
        yield batch
    if not ended:
        raise InputError("the file is truncated", path)


def _common_start(one: tuple[str, ...], other: tuple[str, ...]) -> int:
    return next(
        (place for place, (a, b) in enumerate(zip(one, other, strict=False)) if a != b),
        min(len(one), len(other)),
    )


def _narrow(values: I32) -> NDArray[Any]:
    return (
        values
        if values.min(initial=0) < 0
        else values.astype(np.min_scalar_type(values.max(initial=0)))
    )


def _batch(content: store.Content, vocabulary: Vocabulary) -> Batch:
    ids, nodes, leaving, times = content["ids"], content["nodes"], content["arcs"], content["times"]
    starts, strides = offsets_of(nodes), content["strides"].astype(np.int64)
    sizes_agree = (
        len(ids) == len(nodes) and starts[-1] == len(leaving) and leaving.sum() == len(strides)
    )
    if not sizes_agree or nodes.min() < 2 or (times is not None and times.shape != leaving.shape):
        raise ValueError("its sizes disagree")
    sources = np.repeat(np.arange(len(leaving)), leaving)
    alignments = content["alignments"] and Alignments(*content["alignments"])
    acoustic, lm, other = content["costs"]
    arcs = Arcs.checked(
        sources,
        sources + strides,
        content["words"],
        acoustic,
        lm,
        other,
        alignments,
        content.get("durations"),
    )
    ends = np.repeat(starts[1:] - 1, nodes)[sources]
    misplaced = (arcs.words != EPSILON) & ((arcs.words <= EOS) | (arcs.targets == ends))
    if ((strides < 1) | (arcs.targets > ends) | misplaced).any() or not 0 < content[
        "frame_shift"
    ] < np.inf:
        raise ValueError("an arc is out of place")
    return build(
        [str(id) for id in ids],
        vocabulary,
        starts.astype(np.int32),
        starts[:-1].astype(np.int32),
        arcs,
        times,
        frame_shift=content["frame_shift"],
        scales=Scales(*content["scales"]),
        word_aligned=bool(content["word_aligned"]),
        lm_apart=bool(content["lm_apart"]),
        recording=content.get("recording") and str(content["recording"]),
        skip_words=None
        if content["skip_words"] is None
        else tuple(map(str, content["skip_words"])),
    )
