"""Reading and writing lattices."""

from collections.abc import Iterable, Iterator

from ..core.errors import StrPath
from ..core.files import open_input, open_output
from .batch import Batch, Stream, batches_of
from .formats import native
from .lattice import Lattice


def read(path: StrPath) -> Iterator[Lattice]:
    def batches() -> Iterator[Batch]:
        with open_input(path) as file:
            yield from native.read(file, path)

    return Stream(batches())


def write(path: StrPath, lattices: Iterable[Lattice]) -> None:
    with open_output(path) as file:
        native.write(file, batches_of(lattices))
