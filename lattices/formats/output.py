"""Writing lattices in any format, which is told from the name unless it is given."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, Literal, get_args
from urllib.parse import quote

from ...core.errors import InputError, StrPath, warn
from ...core.io.files import STANDARD_STREAM, open_output, plain_suffix
from ...core.io.output_names import output_format
from ...core.io.text import write_lines
from ..batch import Batch, batches_of
from ..lattice import Lattice
from . import native, nbest_lists, places, slf
from .fst import kaldi
from .fst import text as fst_text
from .fst.symbols import Labeller, Symbols
from .hypotheses import hypothesis_format, one_field, transcribing

Format = Literal[
    "native", "kaldi", "kaldi-text", "kaldi-plain", "kaldi-plain-text", "slf", "fst", "nbest"
]
_BY_SUFFIX: dict[str, Format] = {
    ".lat": "native",
    ".ark": "kaldi",
    ".txt": "kaldi-text",
    ".slf": "slf",
    ".htk": "slf",
    ".fst": "fst",
    ".nbest": "nbest",
    ".jsonl": "nbest",
}
_LONGEST_NAME = 250
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE | re.ASCII)


def write(
    path: StrPath,
    lattices: Iterable[Lattice],
    *,
    to: Format | None = None,
    words: StrPath | None = None,
    hypotheses: StrPath | None = None,
    mbr: bool = False,
    n: int = 100,
) -> None:
    """Write lattices to a file, which appears only once it is whole; "-" is standard output.

    Unless `to` says otherwise, .ark, lat.1.gz and `ark:` mean Kaldi's binary form, .txt and `ark,t:` its text,
    .slf and .fst those formats, .nbest and .jsonl lists of the `n` best, and any other name our own archive. SLF
    and OpenFst text go into a file for each lattice if `path` is a folder or has no suffix.

    Kaldi's numbers for words come from the list `words`; without one, a list is made and saved beside the output.
    `hypotheses` names a file for the best paths, written in the same pass as by `write_hypotheses`, with `mbr`.
    """
    output = places.output(path)
    to = to or _format_of(output)
    if to not in get_args(Format):
        raise InputError(
            f'"{to}" is not a format of lattices; choose from {", ".join(get_args(Format))}'
        )
    if output.scp and not to.startswith("kaldi"):
        raise InputError(f"an scp file points into a Kaldi archive, not into {to}", path)
    if plain_suffix(output.path) == ".scp":
        raise InputError(
            "an scp file is written with its archive, as in ark,scp:lat.ark,lat.scp", path
        )
    if _is_folder(output.path) and to not in ("slf", "fst"):
        raise InputError(f"only slf and fst go into a folder; name a file for {to}", path)
    labeller = Labeller(Symbols(words) if words and to.startswith(("kaldi", "fst")) else None)
    batches = batches_of(lattices)
    with ExitStack() as stack:
        if hypotheses is not None:
            batches = transcribing(
                stack.enter_context(open_output(hypotheses)),
                hypothesis_format(hypotheses),
                batches,
                mbr,
            )
        if to in ("slf", "fst") and (_is_folder(output.path) or _is_bare(output.path)):
            return _write_folder(Path(output.path), batches, to, labeller)
        index = stack.enter_context(open_output(output.scp)) if output.scp else None
        file = stack.enter_context(open_output(output.path))
        if to == "native":
            return native.write(file, batches)
        if to.startswith("kaldi"):
            return _write_kaldi(file, index, output.path, batches, to, labeller)
        return _write_text(
            file, (lattice for batch in batches for lattice in batch), to, labeller, n
        )


def _is_folder(path: str) -> bool:
    return path != STANDARD_STREAM and (path.endswith(("/", os.sep)) or Path(path).is_dir())


def _is_bare(path: str) -> bool:
    return not (path == STANDARD_STREAM or Path(path).suffix or Path(path).exists())


def _format_of(output: places.Output) -> Format:
    suffix = plain_suffix(output.path)
    if output.options or (suffix[1:].isdecimal() and Path(output.path).name.startswith("lat.")):
        return "kaldi-text" if "t" in output.options else "kaldi"
    if _is_folder(output.path):
        return _BY_SUFFIX.get(suffix, "slf")
    if suffix == ".scp":
        return "kaldi"
    return output_format(output.path, _BY_SUFFIX, "native", what="lattices")


def _write_kaldi(
    file: IO[bytes],
    index: IO[bytes] | None,
    path: str,
    batches: Iterable[Batch],
    to: Format,
    labeller: Labeller,
) -> None:
    offset = 0
    for batch in batches:
        batch = replace(batch, ids=[one_field(id) for id in batch.ids])
        entries = _write_kaldi_text if to.endswith("text") else kaldi.write
        for key, size in entries(file, batch, labeller, compact="plain" not in to):
            offset += len(key.encode()) + 1
            if index:
                index.write(f"{key} {path}:{offset}\n".encode())
            offset += size
        if labeller.invented and (
            path == STANDARD_STREAM or (Path(path).exists() and not Path(path).is_file())
        ):
            raise InputError(
                "Kaldi's formats hold numbers for words; give a word list with --words"
            )
    if labeller.invented:
        write_lines(f"{path}.words.txt", labeller.word_list())
        warn(f"no word list was given, so the words were numbered as listed in {path}.words.txt")


def _write_kaldi_text(
    file: IO[bytes], batch: Batch, labeller: Labeller, *, compact: bool
) -> Iterator[tuple[str, int]]:
    for key, text in fst_text.kaldi_entries(batch, labeller, compact=compact):
        file.write(f"{key} {text}".encode())
        yield key, len(text)


def _write_text(
    file: IO[bytes], lattices: Iterator[Lattice], to: Format, labeller: Labeller, n: int
) -> None:
    """One FST is written as fstcompile reads it, and several as a Kaldi archive."""
    first = list(islice(lattices, 2))
    for lattice in chain(first, lattices):
        if to == "fst":
            text = fst_text.openfst_text(lattice, labeller)
            text = f"{one_field(lattice.id)} \n{text}\n" if len(first) > 1 else text
        else:
            text = slf.text_of(lattice) if to == "slf" else nbest_lists.text_of(lattice, n)
        file.write(text.encode())


def _write_folder(folder: Path, batches: Iterable[Batch], to: Format, labeller: Labeller) -> None:
    """The files are moved in only when all are written."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    beside = folder if folder.is_dir() else folder.parent
    with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=beside) as drafts:
        for lattice in (lattice for batch in batches for lattice in batch):
            draft = Path(
                drafts, os.fsdecode(f"{file_name(lattice.id)}.{to}".encode())
            )  # UTF-8 in any locale
            if draft.exists():
                raise InputError(f"two lattices would both be written to {draft.name}", folder)
            draft.write_bytes(
                (
                    slf.text_of(lattice)
                    if to == "slf"
                    else fst_text.openfst_text(lattice, labeller)
                ).encode()
            )
        folder.mkdir(exist_ok=True)
        for draft in Path(drafts).iterdir():
            draft.replace(folder / draft.name)


def file_name(id: str) -> str:
    """A name that is neither hidden nor outside its folder, whatever the id."""
    name = "".join(letter if letter.isalnum() else quote(letter, safe="") for letter in id)
    if len(name.encode()) > _LONGEST_NAME:
        raise InputError(
            "the id is too long for the name of a file", place=f"utterance {id[:60]}..."
        )
    if name.startswith(".") or _WINDOWS_DEVICE.match(name):
        return f"%{ord(name[0]):02X}{name[1:]}"
    return name or "%"
