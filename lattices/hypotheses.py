"""Best paths as transcripts: trn, ctm or Kaldi text."""

from collections.abc import Iterable, Iterator, Sequence
from typing import IO

from ..core.errors import StrPath, warn
from ..core.files import open_output, plain_suffix
from .batch import Batch, batches_of
from .confidence import timed_words
from .lattice import Lattice
from .paths import best_words, times_of
from .sausages import confusion_network


def write_hypotheses(path: StrPath, lattices: Iterable[Lattice], *, mbr: bool = False, ctm: bool = False) -> None:
    """Write each lattice's best words: as trn if the file is named .trn, ctm if .ctm, and else Kaldi text.

    With `mbr`, the words are those of least expected errors. `ctm` asks for that format whatever the name.
    """
    with open_output(path) as file:
        for _ in transcribing(file, ".ctm" if ctm else plain_suffix(path), batches_of(lattices), mbr):
            pass


def transcribing(file: IO[bytes], suffix: str, batches: Iterable[Batch], mbr: bool = False) -> Iterator[Batch]:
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
            chosen = [confusion_network(lattice).words for lattice in batch] if mbr else best_words(batch)
            lines = [_line(id, words, suffix) for id, words in zip(batch.ids, chosen, strict=True)]
        file.write("".join(lines).encode())
        yield batch


def _line(id: str, words: Sequence[str], suffix: str) -> str:
    return " ".join([*words, f"({id})"] if suffix == ".trn" else [one_field(id), *words]) + "\n"


def _ctm_lines(lattice: Lattice, mbr: bool) -> Iterator[str]:
    times_of(lattice)
    for word, start, duration, confidence in confusion_network(lattice).timed_words if mbr else timed_words(lattice):
        yield f"{one_field(lattice.id)} 1 {start:.3f} {duration:.3f} {word} {confidence:.3f}\n"


def one_field(id: str) -> str:
    """An id for formats in which a space would end it."""
    return "_".join(id.split())
