"""Decoding that goes on where an interrupted run stopped.

Finished lattices are kept in parts, in a hidden folder beside the output, so each is written twice.
A part ends with a recording, since decoding an utterance depends on the rest of its recording. The
parts' names hold a hash of all the inputs, so those of another run are never taken.
"""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, Skipped
from ..core.io.files import STANDARD_STREAM, sweep_drafts
from ..core.io.overwriting import is_stream
from ..core.io.specifiers import is_specifier
from ..core.results import Results
from ..core.runtime.progress import announce
from ..core.runtime.stages import claimed, key_of
from ..lattices.formats.input import read
from ..lattices.formats.output import write
from ..lattices.lattice import Lattice

UTTERANCES_IN_A_PART = 100

Decode = Callable[[Corpus], Results[Lattice]]


@contextmanager
def resumable(
    decode: Decode, corpus: Corpus, outputs: Iterable[str | None], *inputs: object
) -> Iterator[Results[Lattice]]:
    """`decode(corpus)`, whose finished lattices are kept until the block ends without an error.

    They are kept beside the first of the `outputs` that is a plain file, if there is one. `inputs`
    are all else that the lattices depend on, as for a stage.
    """
    output = next((Path(name) for name in outputs if name and _is_plain_file(name)), None)
    is_piped = any(str(utterance.audio) == STANDARD_STREAM for utterance in corpus)
    if output is None or is_piped:
        yield decode(corpus)
        return

    folder = output.with_name(f".{output.name[:100]}.parts")
    parts = _Parts(folder, key_of(corpus.utterances, *inputs))
    keeps_folder = True
    try:
        with claimed(folder, output):
            sweep_drafts(output)
            try:
                yield Results(parts.lattices(decode, corpus), parts.skipped)
            except BaseException:
                keeps_folder = any(folder.glob("*.lat"))
                raise
            keeps_folder = False
    finally:
        if not keeps_folder:
            shutil.rmtree(folder, ignore_errors=True)


def _is_plain_file(name: str) -> bool:
    """Whether an output is, or will be, a file: no pipe, device, folder or Kaldi specifier."""
    return name != STANDARD_STREAM and not is_specifier(name) and not is_stream(Path(name))


class _Parts:
    """The files of finished lattices that belong to one set of inputs."""

    def __init__(self, folder: Path, key: str) -> None:
        self._folder = folder
        self._key = key
        self._count = 0
        self.skipped: list[Skipped] = []

    def lattices(self, decode: Decode, corpus: Corpus) -> Iterator[Lattice]:
        """Those that were kept, and then the rest, which are kept as they come."""
        done = set()
        for lattice in self._kept():
            done.add(lattice.id)
            yield lattice
        if done:
            announce(f"Resuming after {len(done):,} of {len(corpus):,} utterances")

        groups = {utterance.id: utterance.group for utterance in corpus}
        rest = decode(corpus.subset(groups.keys() - done))
        unsaved: list[Lattice] = []
        for _, group in groupby(rest, lambda lattice: groups[lattice.id]):
            if len(unsaved) >= UTTERANCES_IN_A_PART:
                write(self._folder / f"{self._key}-{self._count:06}.lat", unsaved)
                self._count += 1
                unsaved.clear()
            for lattice in group:
                unsaved.append(lattice)
                yield lattice
        self.skipped.extend(rest.skipped)

    def _kept(self) -> Iterator[Lattice]:
        """The lattices up to the first damaged part, as after a power cut. The rest is deleted."""
        parts = sorted(self._folder.glob(f"{self._key}-*.lat"))
        for part in parts:
            try:
                lattices = list(read(part))
            except InputError:
                break
            self._count += 1
            yield from lattices
        for part in parts[self._count :]:
            part.unlink()
