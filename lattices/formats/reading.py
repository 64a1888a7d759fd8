"""What the readers of lattices share: the open file, the caller's choices, and drafts.

A reader of text collects each lattice's arcs in a `Draft`. Drafts are then checked, sorted and
given one vocabulary for many, so that they can share a batch.
"""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...core.errors import InputError, Skipped, StrPath
from ...core.io.files import plain_suffix
from ...core.io.text import clean_blocks
from ...core.vocabulary import Vocabulary
from ...core.word_forms import canonical
from .. import batch
from ..arcs import Alignments, Arcs
from ..building import build_one
from ..lattice import Lattice
from ..topsort import NO_PATH, OnSkip
from .fst.symbols import Symbols

Dialect = Literal["htk", "pocketsphinx", "sphinx4"]
Lines = Iterator[tuple[int, str]]
"""Lines of text, each with its number."""

NO_WORD = "<eps>"
HEAD_BYTES = 1 << 12


@dataclass(frozen=True)
class ReadOptions:
    """The caller's choices that bear on parsing."""

    symbols: Symbols | None
    on_skip: OnSkip
    alignments: bool
    frame_shift: float | None
    slf_dialect: Dialect | None


class Source:
    """An open file, at which each format may look in turn without taking anything from the next.

    Attributes:
        path: The file's name, for messages.
        file: The bytes, decompressed. Once `head` has been asked for, those after it.
        options: The caller's choices.
    """

    def __init__(self, path: str, file: io.BufferedReader, options: ReadOptions) -> None:
        self.path = path
        self.file = file
        self.options = options
        self._lines_seen: list[tuple[int, str]] = []

    @cached_property
    def head(self) -> bytes:
        """The first 4 kB."""
        return self.file.read(HEAD_BYTES)

    @cached_property
    def first_line(self) -> str:
        """The first line that is neither blank nor a `#` comment, stripped; or "" if none is."""
        return next((line for _, line in without_comments(self.peek_lines())), "").strip()

    def peek_lines(self) -> Lines:
        """The text from its start. What is looked at stays in memory for `lines`."""
        yield from list(self._lines_seen)
        for numbered_line in self._unseen_lines:
            self._lines_seen.append(numbered_line)
            yield numbered_line

    def lines(self) -> Lines:
        """The text from its start, however it was encoded. It can be read only once."""
        return chain(self._lines_seen, self._unseen_lines)

    @cached_property
    def _unseen_lines(self) -> Lines:
        return text_lines(self.head, self.file, self.path)


def text_lines(head: bytes, file: io.BufferedReader, path: str, block_size: int = 1 << 20) -> Lines:
    """The lines of a text that starts with `head` and goes on in `file`."""
    chunks = chain([head], iter(partial(file.read, block_size), b""))
    blocks = (block.decode().split("\n")[:-1] for block in clean_blocks(chunks, path))
    return enumerate(chain.from_iterable(blocks), 1)


def without_comments(lines: Lines) -> Lines:
    """The lines from the first that is neither blank nor a `#` comment."""
    for number, line in lines:
        if line.strip() and not line.lstrip().startswith("#"):
            return chain([(number, line)], lines)
    return iter(())


@dataclass
class Draft:
    """A lattice as a text file gave it. Nodes are numbered from 0, and arcs come in any order."""

    id: str
    path: StrPath
    start: int
    end: int
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    acoustic: list[float] = field(default_factory=list)
    lm: list[float] = field(default_factory=list)
    other: list[float] = field(default_factory=list)
    extra_columns: dict[str, list[float]] = field(default_factory=dict)
    times: ArrayLike | None = None
    """Each node's frame."""
    alignments: Alignments | None = None
    properties: dict[str, Any] = field(default_factory=dict)
    """Further fields of the `Lattice`, such as `scales`."""

    def add_arc(
        self,
        source: int,
        target: int,
        word: str = NO_WORD,
        acoustic: float = 0.0,
        lm: float = 0.0,
        other: float = 0.0,
    ) -> None:
        """Add an arc. Its costs are unscaled negative natural logs."""
        self.sources.append(source)
        self.targets.append(target)
        self.words.append(word)
        self.acoustic.append(acoustic)
        self.lm.append(lm)
        self.other.append(other)


@dataclass(frozen=True)
class Unparsed:
    """Bytes that have been read, and that any thread may turn into lattices."""

    contents: Iterator[batch.Batch | Skipped]
    """The work is done as these are asked for."""


Part = batch.Batch | Lattice | Draft | Unparsed
"""What a reader yields."""


def finished(drafts: Iterable[Draft], on_skip: OnSkip) -> Iterator[Lattice]:
    """The lattices of the drafts. One with no path is given to `on_skip` and left out."""
    group: list[Draft] = []
    arc_count = 0
    for draft in drafts:
        group.append(draft)
        arc_count += len(draft.words) + 1
        if arc_count >= batch.BATCH_ARCS:
            yield from _with_one_vocabulary(group, on_skip)
            group = []
            arc_count = 0
    yield from _with_one_vocabulary(group, on_skip)


def _with_one_vocabulary(drafts: list[Draft], on_skip: OnSkip) -> Iterator[Lattice]:
    vocabulary = Vocabulary(chain.from_iterable(draft.words for draft in drafts))
    for draft in drafts:
        try:
            with locating_errors(draft.path, f"utterance {draft.id}"):
                lattice = _lattice(draft, vocabulary)
        except InputError as error:
            if error.cause != NO_PATH:
                raise
            on_skip(Skipped(draft.id, NO_PATH))
        else:
            yield lattice


def _lattice(draft: Draft, vocabulary: Vocabulary) -> Lattice:
    arcs = Arcs.checked(
        draft.sources,
        draft.targets,
        vocabulary.ids(draft.words),
        draft.acoustic,
        draft.lm,
        draft.other,
        draft.alignments,
        draft.extra_columns,
    )
    times = None if draft.times is None else np.asarray(draft.times)
    return build_one(draft.id, vocabulary, arcs, times, draft.start, draft.end, **draft.properties)


@contextmanager
def locating_errors(path: StrPath, place: int | str | None = None) -> Iterator[None]:
    """Add the file, and the place in it, to an error that lacks them."""
    try:
        yield
    except InputError as error:
        if error.path:
            raise
        raise InputError(error.cause, path, error.place or place) from None


def id_of(path: StrPath) -> str:
    """The id of a lattice that has none but its file's name: "a-1" for "a-1.lat.gz"."""
    name = canonical(os.fsencode(Path(path).name).decode(errors="backslashreplace"))
    suffix = plain_suffix(path)
    if not suffix:
        return name
    is_compressed = Path(name).suffix.lower() != suffix
    return name.rsplit(".", 2 if is_compressed else 1)[0]
