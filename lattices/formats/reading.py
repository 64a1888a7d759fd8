"""What the readers share: the caller's choices, and the way from parsed text to lattices."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...core.errors import InputError, Skipped, StrPath
from ...core.io.files import plain_suffix
from ...core.vocabulary import Vocabulary
from .. import batch
from ..building import NO_PATH, Arcs, OnSkip, build_one
from ..lattice import Alignments, Lattice
from .fst.symbols import Symbols

Dialect = Literal["htk", "pocketsphinx", "sphinx4"]
Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True)
class Reading:
    symbols: Symbols | None
    on_skip: OnSkip
    alignments: bool
    frame_shift: float | None
    slf_dialect: Dialect | None


@dataclass
class Draft:
    """A lattice as a text file gave it. Each arc is source, target, word, and the acoustic, LM and other cost."""

    id: str
    path: StrPath
    arcs: list[tuple[int, int, str, float, float, float]]
    start: int
    end: int
    times: ArrayLike | None = None
    alignments: Alignments | None = None
    properties: dict[str, Any] = field(default_factory=dict)


def finished(drafts: Iterable[Draft], on_skip: OnSkip) -> Iterator[Lattice]:
    """The lattices. Neighbours get one vocabulary, so that they can share a batch."""
    group: list[Draft] = []
    arcs = 0
    for draft in drafts:
        group.append(draft)
        arcs += len(draft.arcs) + 1
        if arcs >= batch.BATCH_ARCS:
            yield from _together(group, on_skip)
            group, arcs = [], 0
    yield from _together(group, on_skip)


def _together(drafts: list[Draft], on_skip: OnSkip) -> Iterator[Lattice]:
    vocabulary = Vocabulary(arc[2] for draft in drafts for arc in draft.arcs)
    for draft in drafts:
        sources, targets, words, acoustic, lm, other = (
            zip(*draft.arcs, strict=True) if draft.arcs else [()] * 6
        )
        try:
            with naming(draft.path, f"utterance {draft.id}"):
                arcs = Arcs.checked(
                    sources, targets, vocabulary.ids(words), acoustic, lm, other, draft.alignments
                )
                times = None if draft.times is None else np.asarray(draft.times)
                lattice = build_one(
                    draft.id, vocabulary, arcs, times, draft.start, draft.end, **draft.properties
                )
        except InputError as error:
            if error.cause != NO_PATH:
                raise
            on_skip(Skipped(draft.id, NO_PATH))
        else:
            yield lattice


@contextmanager
def naming(path: StrPath, place: int | str | None = None) -> Iterator[None]:
    """Add the file, and the place, to an error that lacks them."""
    try:
        yield
    except InputError as error:
        raise error if error.path else InputError(error.cause, path, error.place or place) from None


def id_of(path: StrPath) -> str:
    """For a lattice that has no id but its file's name: "a-1" for "a-1.lat.gz"."""
    name = unicodedata.normalize(
        "NFC", os.fsencode(Path(path).name).decode(errors="backslashreplace")
    )
    suffix = plain_suffix(path)
    return name.rsplit(".", 1 if Path(name).suffix.lower() == suffix else 2)[0] if suffix else name
