"""What the writers of lattices share: the file to write, the caller's choices, ids and numbers."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from ...core.arrays import F32, F64
from .fst.symbols import Labeller


@dataclass(frozen=True)
class Target:
    """An open output. It takes its name only if the writer returns without an error."""

    file: IO[bytes]
    path: str
    format_name: str
    """For a module that writes several of the table's formats."""
    labeller: Labeller
    """Gives numbers for words."""
    nbest_size: int
    is_for_kaldi: bool = False
    """Whether it was named in Kaldi's way, as `ark:...`."""
    index: IO[bytes] | None = None
    """The scp file to write beside a Kaldi archive."""


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A hidden folder, whose files are moved into `folder` only when all are written."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    same_disk = folder if folder.is_dir() else folder.parent
    with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=same_disk) as drafts:
        yield Path(drafts)
        folder.mkdir(exist_ok=True)
        for draft in Path(drafts).iterdir():
            draft.replace(folder / draft.name)


def one_field(id: str) -> str:
    """An id for formats in which a space would end it."""
    return "_".join(id.split())


def number_texts(costs: F32 | F64) -> list[str]:
    """The shortest text that gives each 32-bit cost back."""
    without_negative_zeros = costs + 0
    texts: list[str] = without_negative_zeros.astype(np.float32).astype(str).tolist()
    return texts
