"""Decoding that goes on where an interrupted run stopped."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, Skipped
from ..core.io.files import sweep_drafts
from ..core.results import Results
from ..core.runtime.progress import announce
from ..core.runtime.stages import claimed, key_of
from ..lattices.formats.input import read
from ..lattices.formats.output import write
from ..lattices.lattice import Lattice

UTTERANCES_IN_A_PART = 100


@contextmanager
def resumable(
    decode: Callable[[Corpus], Results[Lattice]], corpus: Corpus, output: Path, *inputs: object
) -> Iterator[Results[Lattice]]:
    """`decode(corpus)`, with the lattices of finished recordings kept beside `output` until the block ends well.

    `inputs` are all else that the lattices depend on, as for a stage.
    """
    folder, key = (
        output.with_name(f".{output.name[:100]}.parts"),
        key_of(corpus.utterances, *inputs),
    )
    groups, skipped = {utterance.id: utterance.group for utterance in corpus}, list[Skipped]()

    def lattices() -> Iterator[Lattice]:
        parts, done = list[Path](), set[str]()
        for part in sorted(folder.glob(f"{key}-*.lat")):
            try:
                kept = list(read(part))
            except InputError:  # as after a power cut
                break
            parts.append(part)
            done.update(lattice.id for lattice in kept)
            yield from kept
        if done:
            announce(f"Resuming after {len(done):,} of {len(corpus):,} utterances")
        rest, waiting = decode(corpus.subset(groups.keys() - done)), list[Lattice]()
        for _, group in groupby(rest, lambda lattice: groups[lattice.id]):
            if len(waiting) >= UTTERANCES_IN_A_PART:
                parts.append(folder / f"{key}-{len(parts):06}.lat")
                write(parts[-1], waiting)
                waiting.clear()
            for lattice in group:
                waiting.append(lattice)
                yield lattice
        skipped.extend(rest.skipped)

    is_over = False
    try:
        with claimed(folder, output):
            sweep_drafts(output)
            try:
                yield Results(lattices(), skipped)
                is_over = True
            finally:
                is_over |= not any(folder.glob("*.lat"))
    finally:
        if is_over:
            shutil.rmtree(folder, ignore_errors=True)
