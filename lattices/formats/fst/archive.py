"""What the writers of Kaldi's archives share: keys, the scp file, and the list of words.

Only the present batch is held in memory.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ....core.arrays import frozen
from ....core.errors import InputError, warn
from ....core.io.files import STANDARD_STREAM
from ....core.io.text import write_lines
from ...batch import Batch
from ..writing import Target, one_field
from .alignments import alignments_of, frame_by_frame
from .openfst import Columns
from .symbols import Labeller

Entries = Callable[[Batch], Iterator[Iterable[bytes | memoryview]]]
"""Gives for each lattice of a batch the bytes that follow its key, in pieces."""

_KALDI_KEY = re.compile(r"[^\0- \x7f]+")


def write_archive(target: Target, batches: Iterable[Batch], entries: Entries) -> None:
    """Write each lattice after its key. Without a word list, one is saved beside the archive."""
    offset = 0
    for batch in batches:
        for id, pieces in zip(batch.ids, entries(batch), strict=True):
            key = _key(id)
            offset += target.file.write(f"{key} ".encode())
            if target.index:
                target.index.write(f"{key} {target.path}:{offset}\n".encode())
            for piece in pieces:
                offset += target.file.write(piece)
        if target.labeller.invented and _is_stream(target.path):
            cause = "Kaldi's formats hold numbers for words; give a word list with --words"
            raise InputError(cause)
    if target.labeller.invented:
        word_list = f"{target.path}.words.txt"
        write_lines(word_list, target.labeller.word_list())
        warn(f"no word list was given, so the words were numbered as listed in {word_list}")


def is_compact(target: Target) -> bool:
    """Whether to write compact lattices, which have a word and its frames on each arc."""
    return "plain" not in target.format_name


def as_stored(batch: Batch, labeller: Labeller, *, compact: bool) -> tuple[Batch, Columns]:
    """The batch in the shape that Kaldi stores, and its arcs. The graph cost is `lm` + `other`."""
    if not compact:
        batch = frame_by_frame(batch)
    graph = batch.graph
    labels = frozen(labeller(graph), np.int32)
    graph_costs = frozen(graph.lm + graph.other, np.float32)
    alignments = (frozen(array, np.int32) for array in alignments_of(batch))
    arcs = Columns(graph.sources, graph.targets, labels, graph_costs, graph.acoustic, *alignments)
    return batch, arcs


def _key(id: str) -> str:
    key = one_field(id)
    if not _KALDI_KEY.fullmatch(key):
        raise InputError(f"Kaldi takes no id that is empty or has control characters, as {id!r}")
    return key


def _is_stream(path: str) -> bool:
    return path == STANDARD_STREAM or (Path(path).exists() and not Path(path).is_file())
