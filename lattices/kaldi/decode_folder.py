"""Writing lattices as a Kaldi decode folder: `lat.1.gz` and so on, and `num_jobs`.

Kaldi's later steps pair each archive with a part of the data folder, so a lattice must stay in its
job. The old archives are read a second time for that, one at a time, for their ids alone.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ...core.errors import InputError, StrPath, some
from ...core.io.files import open_input, open_output
from ...core.io.overwriting import check_output
from ...core.io.text import write_lines
from ..batch import Batch, Stream, batches_of
from ..formats import places
from ..formats.fst import kaldi
from ..formats.fst.symbols import Labeller
from ..formats.input import read
from ..formats.writing import Target, drafting
from ..lattice import Lattice


def write_decode_folder(
    folder: Path,
    batches: Iterable[Batch],
    labeller: Labeller,
    jobs_of: StrPath | Iterable[StrPath] | None,
) -> None:
    """Write an archive for each job of `jobs_of`, or one if those are not a decoding's.

    A job keeps its number, so each may be written into the same folder by a process of its own.
    """
    if labeller.symbols is None:
        raise InputError("a decode folder holds numbers for words; give words.txt with --words")
    jobs = _old_jobs(jobs_of)
    names = {number: f"lat.{number}.gz" for number in jobs or [1]}
    job_count = _job_count(jobs)
    _check_folder(folder, names.values(), job_count)
    remaining = _Remaining(Stream(batches))
    with drafting(folder) as drafts:
        for number, name in names.items():
            ids = _ids_in(jobs[number]) if len(jobs) > 1 else None
            with open_output(drafts / name) as file:
                target = Target(file, name, "kaldi", labeller, nbest_size=0)
                kaldi.write(target, batches_of(remaining.take(ids)))
        if remaining.first is not None:
            cause = "the lattice is in none of the old jobs, or not in their order"
            raise InputError(cause, place=f"utterance {remaining.first.id}")
        write_lines(drafts / "num_jobs", [str(job_count)])


class _Remaining:
    """The lattices that have not been written yet."""

    def __init__(self, lattices: Iterator[Lattice]) -> None:
        self._lattices = lattices
        self.first = next(lattices, None)

    def take(self, ids: set[str] | None) -> Iterator[Lattice]:
        """The next ones, as long as they have these ids, or all."""
        while self.first is not None and (ids is None or self.first.id in ids):
            yield self.first
            self.first = next(self._lattices, None)


def _job_number(file: StrPath) -> int | None:
    found = places.KALDI_JOB.fullmatch(Path(file).name)
    return None if found is None else int(found[1])


def _old_jobs(names: StrPath | Iterable[StrPath] | None) -> dict[int, str]:
    """The archive of each job, if all the files are those of one decoding."""
    files = [] if names is None else places.input_files(names)
    jobs = {number: file for file in files if (number := _job_number(file)) is not None}
    return jobs if len(jobs) == len(files) else {}


def _job_count(jobs: dict[int, str]) -> int:
    """How many jobs that decoding has, of which these may be only some."""
    folders = {Path(file).parent for file in jobs.values()}
    neighbours = (file for folder in folders for file in folder.glob("lat.*"))
    return max(filter(None, map(_job_number, neighbours)), default=1)


def _ids_in(archive: str) -> set[str]:
    with open_input(archive) as file:
        if not file.peek(1):
            return set()
    lattices = read(archive, alignments=False, on_skip=lambda skipped: None)
    return {id for batch in lattices.batches() for id in batch.ids}


def _check_folder(folder: Path, names: Iterable[str], job_count: int) -> None:
    for name in names:
        check_output(folder / name)
    own = {f"lat.{number}.gz" for number in range(1, job_count + 1)}
    stale = sorted(file.name for file in folder.glob("lat.*.gz") if file.name not in own)
    if stale:
        cause = f"holds {some(stale)} of another decoding, which Kaldi's scripts would read too"
        raise InputError(f"{cause}; remove those, or name another folder", folder)
