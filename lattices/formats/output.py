"""Writing lattices in any format, which is told from the name unless it is given.

Lattices are written a batch at a time as they come. The formats are listed in `table.py`.
"""

import os
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

from ...core.errors import InputError, StrPath, warn
from ...core.io.files import STANDARD_STREAM, open_output, plain_suffix
from ...core.io.output_names import output_format
from ...core.io.specifiers import SCP_NEEDS_ARCHIVE, Specifier, output_specifier
from ..batch import Batch, batches_of
from ..kaldi.decode_folder import write_decode_folder
from ..lattice import Lattice
from . import places, table
from .fst.symbols import Labeller, Symbols
from .hypotheses import Rewrites, transcribing
from .writing import Target, drafting

_LONGEST_NAME = 250
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE | re.ASCII)


def write(
    path: StrPath,
    lattices: Iterable[Lattice],
    *,
    to: str | None = None,
    words: StrPath | None = None,
    hypotheses: StrPath | None = None,
    mbr: bool = False,
    n: int = 100,
    rewrite: Rewrites | None = None,
    segments: StrPath | None = None,
    jobs_of: StrPath | Iterable[StrPath] | None = None,
) -> None:
    """Write lattices to a file, which appears only once it is whole.

    Args:
        path: A file, a folder or a Kaldi specifier; "-" is standard output. The name tells the
            format: `.ark`, `lat.1.gz` and `ark:` mean Kaldi's binary form, `.txt` and `ark,t:` its
            text, `.slf` and `.fst` those formats, and `.nbest`, `.jsonl` and `.json` N-best lists.
            A name that promises no format gets our own archive. SLF and OpenFst text go into a
            file for each lattice if `path` is a folder or has no suffix.
        lattices: They are written as they come, so a stream need not fit in memory.
        to: The format, whatever the name: "native", "kaldi", "kaldi-text", "kaldi-plain",
            "kaldi-plain-text", "slf", "fst" or "nbest"; or "kaldi-folder" for a decode folder,
            with `lat.1.gz` and `num_jobs`.
        words: Kaldi's words.txt, which gives the numbers for words. If Kaldi's format is written
            without one, a list is made and saved beside the output.
        hypotheses: A file for the best paths, written in the same pass as by `write_hypotheses`.
        mbr: Whether those are the words of least expected errors.
        n: The length of each N-best list.
        rewrite: As in `write_hypotheses`. The lattices keep their own words.
        segments: As in `write_hypotheses`.
        jobs_of: For "kaldi-folder", the decode folder or the archives that the lattices come from.
            Each lattice stays in its job. By default there is one job.

    Raises:
        InputError: The name promises a format that lattices cannot have, such as `.png`.

    Example:
        >>> from relattice import core, lattices
        >>> core.write_lines("a-1.fst", ["0 1 good 0.5", "0 1 could 2.0", "1 2 day", "2"])
        >>> lattices.write("a-1.slf", lattices.read("a-1.fst"), hypotheses="best.trn")
        >>> core.read_transcripts("best.trn")
        {'a-1': ('good', 'day')}
    """
    format = format_to_write(path, to)
    output = output_specifier(path)
    labeller = Labeller(Symbols(words) if words and format.numbers_words else None)
    batches = batches_of(lattices)
    with ExitStack() as stack:
        if hypotheses is not None:
            text_path = places.text_output(hypotheses)
            text_format = places.hypothesis_format(text_path)
            text_file = stack.enter_context(open_output(text_path))
            batches = transcribing(text_file, text_format, batches, mbr, rewrite, segments)
        elif segments is not None:
            warn("--segments has no effect, since no ctm is written")
        if format.file_per_job:
            write_decode_folder(Path(output.path), batches, labeller, jobs_of)
            return
        is_bare = _is_bare(output.path) and not output.options
        if format.file_per_lattice and (_is_folder(output.path) or is_bare):
            _write_folder(Path(output.path), batches, format, labeller, n)
            return
        index = stack.enter_context(open_output(output.scp)) if output.scp else None
        file = stack.enter_context(open_output(output.path))
        target = Target(file, output.path, format.name, labeller, n, bool(output.options), index)
        format.module.write(target, batches)


def format_to_write(path: StrPath, to: str | None = None) -> table.Format:
    """The format in which `write` would write to this name. Raises InputError if it cannot."""
    output = output_specifier(path)
    if plain_suffix(output.path) == ".scp":
        raise InputError(SCP_NEEDS_ARCHIVE, path)
    format = table.format_named(to) if to else _format_of_name(output)
    if output.scp and not format.is_kaldi_table:
        raise InputError(f"an scp file points into a Kaldi archive, not into {format.name}", path)
    if format.file_per_job:
        if output.options or output.path == STANDARD_STREAM or Path(output.path).is_file():
            raise InputError(f"{format.name} is written as a folder; name one", path)
    elif _is_folder(output.path) and not format.file_per_lattice:
        names = " and ".join(each.name for each in table.FORMATS if each.file_per_lattice)
        cause = f"only {names} go into a folder; name a file for {format.name}"
        raise InputError(f"{cause}, or give --to kaldi-folder", path)
    return format


def _format_of_name(output: Specifier) -> table.Format:
    suffix = plain_suffix(output.path)
    is_kaldi_job = suffix[1:].isdecimal() and Path(output.path).name.startswith("lat.")
    if output.options or is_kaldi_job:
        return table.format_named("kaldi-text" if "t" in output.options else "kaldi")
    by_suffix = table.formats_by_suffix()
    if _is_folder(output.path):
        named = by_suffix.get(suffix)
        return named if named and named.file_per_lattice else table.format_named("slf")
    return output_format(output.path, by_suffix, table.format_named("native"), what="lattices")


def _is_folder(path: str) -> bool:
    return path != STANDARD_STREAM and (path.endswith(("/", os.sep)) or Path(path).is_dir())


def _is_bare(path: str) -> bool:
    """Whether it is a new name with no suffix."""
    return not (path == STANDARD_STREAM or Path(path).suffix or Path(path).exists())


def _write_folder(
    folder: Path, batches: Iterable[Batch], format: table.Format, labeller: Labeller, n: int
) -> None:
    """Write a file for each lattice. They are moved into the folder only when all are written."""
    module = format.module
    with drafting(folder) as drafts:
        for batch in batches:
            for lattice in batch:
                name = file_name(lattice.id) + format.suffixes[0]
                draft = Path(drafts, os.fsdecode(name.encode()))  # UTF-8 in any locale
                if draft.exists():
                    raise InputError(f"two lattices would both be written to {name}", folder)
                with draft.open("wb") as file:
                    module.write(Target(file, name, format.name, labeller, n), [Batch.of(lattice)])


def file_name(id: str) -> str:
    """A name that is neither hidden nor outside its folder, whatever the id."""
    name = "".join(letter if letter.isalnum() else quote(letter, safe="") for letter in id)
    if len(name.encode()) > _LONGEST_NAME:
        cause = "the id is too long for the name of a file"
        raise InputError(cause, place=f"utterance {id[:60]}...")
    if name.startswith(".") or _WINDOWS_DEVICE.match(name):
        return f"%{ord(name[0]):02X}{name[1:]}"
    return name or "%"
