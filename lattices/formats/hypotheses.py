"""Best paths as transcripts: trn, ctm or Kaldi text."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import IO

import numpy as np

from ...core.arrays import I32, I64, U8
from ...core.errors import StrPath, warn
from ...core.io.files import open_output
from ...core.io.output_names import output_format
from ...core.runtime.kernels import kernel
from ...core.vocabulary import Vocabulary
from ..algorithms.confidence import timed_words
from ..algorithms.sausages import confusion_network, mbr_words
from ..batch import Batch, batches_of
from ..lattice import Lattice
from ..paths import best_ids, times_of

_NEWLINE, _SPACE = b"\n "


def write_hypotheses(
    path: StrPath, lattices: Iterable[Lattice], *, mbr: bool = False, ctm: bool = False
) -> None:
    """Write each lattice's best words: as trn if the file is named .trn, ctm if .ctm, and else Kaldi text.

    With `mbr`, the words are those of least expected errors. `ctm` asks for that format whatever the name.
    """
    suffix = ".ctm" if ctm else hypothesis_format(path)
    with open_output(path) as file:
        for _ in transcribing(file, suffix, batches_of(lattices), mbr):
            pass


def hypothesis_format(path: StrPath) -> str:
    """The format that the name of a file of transcripts asks for."""
    formats = {".txt": ".txt", ".ark": ".txt", ".trn": ".trn", ".ctm": ".ctm"}
    return output_format(path, formats, ".txt", what="transcripts")


def chosen_words(lattice: Lattice, *, mbr: bool = False) -> tuple[str, ...]:
    """The best path's words, or those of least expected errors."""
    return mbr_words(lattice) if mbr else lattice.best_path().words


def transcribing(
    file: IO[bytes], suffix: str, batches: Iterable[Batch], mbr: bool = False
) -> Iterator[Batch]:
    """The batches, each passed on once its transcripts are written."""
    warned = False
    for batch in batches:
        if suffix == ".ctm":
            lines = [line for lattice in batch for line in _ctm_lines(lattice, mbr)]
            if not (batch.graph.word_aligned or warned):
                warned = True
                warn(
                    "these lattices are not known to be word-aligned, so the ctm's times may be off. "
                    "Run Kaldi's lattice-align-words on them, and say so with --word-aligned"
                )
        else:
            chosen = (
                [" ".join(chosen_words(each, mbr=True)) for each in batch]
                if mbr
                else _best_sentences(batch)
            )
            lines = [_line(id, words, suffix) for id, words in zip(batch.ids, chosen, strict=True)]
        file.write("".join(lines).encode())
        yield batch
    file.flush()  # a full disk must show before any output of this run takes an earlier one's place


def _line(id: str, words: str, suffix: str) -> str:
    return (f"{words} ({id})" if suffix == ".trn" else f"{one_field(id)} {words}").strip() + "\n"


def _best_sentences(batch: Batch) -> list[str]:
    """Spelled out by a kernel, since Python would hold up the workers that are rescoring meanwhile."""
    text = _spelled(*best_ids(batch, [batch.graph.scales]), *_letters(batch.graph.vocabulary))
    return text.tobytes().decode().split("\n")[:-1]


@lru_cache(maxsize=4)
def _letters(vocabulary: Vocabulary) -> tuple[U8, I64]:
    """All words in a row, one byte apart, and where each begins."""
    letters = vocabulary.to_array()
    return letters, np.concatenate(
        [[0], np.flatnonzero(letters == _NEWLINE) + 1, [len(letters) + 1]]
    )


@kernel
def _spelled(ids: I32, bounds: I64, letters: U8, begins: I64) -> U8:
    """A line for each run of ids."""
    size = len(bounds)
    for id in ids:
        size += begins[id + 1] - begins[id]
    text, size = np.empty(size, np.uint8), 0
    for line in range(len(bounds) - 1):
        for id in ids[bounds[line] : bounds[line + 1]]:
            for place in range(begins[id], begins[id + 1] - 1):
                text[size] = letters[place]
                size += 1
            text[size] = _SPACE
            size += 1
        size += bounds[line] == bounds[line + 1]
        text[size - 1] = _NEWLINE
    return text[:size]


def _ctm_lines(lattice: Lattice, mbr: bool) -> Iterator[str]:
    times_of(lattice)
    for word, start, duration, confidence in (
        confusion_network(lattice).timed_words if mbr else timed_words(lattice)
    ):
        yield f"{one_field(lattice.id)} 1 {start:.3f} {duration:.3f} {word} {confidence:.3f}\n"


def one_field(id: str) -> str:
    """An id for formats in which a space would end it."""
    return "_".join(id.split())
