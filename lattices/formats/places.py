"""Which files a name means: a folder, a pattern, or a Kaldi specifier such as `ark,t:-`. Nothing runs in a shell."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError, StrPath
from ...core.io.files import STANDARD_STREAM, plain_suffix
from ...core.io.overwriting import declare_inputs
from ...core.io.text import read_lines

_SPECIFIER = re.compile(r"((?:[a-z]{1,3},)*(?:ark|scp)(?:,[a-z]{1,3})*):(.*)", re.DOTALL)
_UNPACKING = re.compile(
    r"\s*(?:gunzip\s+-c|gzip\s+-(?:cd|dc)|zcat|bzcat|xzcat|cat)\s+([^|;&<>$`]+)\|\s*"
)
_PACKING = re.compile(r"\s*\|\s*gzip(?:\s+-c)?\s*>\s*([^|;&<>$`\s]+\.gz)\s*")
_KALDI_PART = re.compile(r"lat\.\d+(\.gz)?")
_SUFFIXES = (".slf", ".lat", ".htk", ".ark", ".fst", ".nbest")
_OFFSET = re.compile(r"(.+):(\d{1,18})")


class Output(NamedTuple):
    path: str
    options: frozenset[str] = frozenset()
    """Those of a Kaldi specifier."""
    scp: str | None = None
    """The scp file to write beside an archive."""


def input_files(names: StrPath | Iterable[StrPath]) -> list[str]:
    """The files to read, in order."""
    names = [names] if isinstance(names, str | os.PathLike) else names
    files = [file for name in names for file in _files(os.fspath(name))]
    declare_inputs(files)
    # These formats are written as a folder with a file for each lattice.
    declare_inputs({Path(file).parent for file in files if plain_suffix(file) in (".slf", ".fst")})
    return files


def every_input(names: StrPath | Iterable[StrPath]) -> list[str]:
    """The same, and the archives that scp files among them point into."""
    files = input_files(names)
    indexes = [file for file in files if plain_suffix(file) == ".scp" and Path(file).is_file()]
    return files + list(
        {archive for index in indexes for _, _, archive, _ in scp_entries(read_lines(index), index)}
    )


def scp_entries(
    lines: Iterable[tuple[int, str]], path: StrPath
) -> Iterator[tuple[int, str, str, int]]:
    """The line number, key, file and offset of each entry."""
    for number, line in lines:
        if not (fields := line.split(None, 1)):
            continue
        if len(fields) < 2 or fields[1].rstrip().endswith("|"):
            raise InputError(
                'expected "id file:offset"; commands in an scp file are not run', path, number
            )
        match = _OFFSET.fullmatch(place := fields[1].strip())
        yield number, fields[0], match[1] if match else place, int(match[2]) if match else 0


def output(name: StrPath) -> Output:
    if not (match := _SPECIFIER.fullmatch(os.fspath(name))):
        return Output(os.fspath(name))
    options, path, index = frozenset(match[1].split(",")), match[2], None
    if "scp" in options:
        if "ark" not in options or "," not in path:
            raise InputError(
                "an scp file is written with its archive, as in ark,scp:lat.ark,lat.scp", name
            )
        path, index = path.split(",", 1)
    if packing := _PACKING.fullmatch(path):
        path = packing[1]
    elif path.lstrip().startswith("|"):
        raise InputError(
            "commands are not run; write to ark:- and pipe that into the command", name
        )
    if index and (path == "-" or plain_suffix(path) != Path(path).suffix.lower()):
        raise InputError(
            "an scp file can only point into a plain file, not a compressed one or a stream", name
        )
    return Output(path or "-", options, index)


def _files(name: str) -> list[str]:
    if (match := _SPECIFIER.fullmatch(name)) and not os.path.lexists(name):
        name = match[2] or "-"
    if name.rstrip().endswith("|") and not os.path.lexists(name):
        if not (unpacking := _UNPACKING.fullmatch(name)):
            raise InputError(
                "commands are not run; pipe the command into relattice, and give - as the name",
                name,
            )
        return input_files(unpacking[1].split())
    if os.path.isdir(name):  # noqa: PTH112  Path.is_dir raises for a name that is too long
        return _in_folder(Path(name))
    if name == STANDARD_STREAM or os.path.lexists(name):
        return [name]
    if not (matches := glob.glob(name)):  # noqa: PTH207  Path.glob takes no absolute pattern
        raise InputError(
            "no such option or file" if name.startswith("-") else "no such file or folder", name
        )
    return _by_number(matches)


def _in_folder(folder: Path) -> list[str]:
    files = [
        file for file in folder.iterdir() if not file.name.startswith(".") and not file.is_dir()
    ]
    found = [file for file in files if _KALDI_PART.fullmatch(file.name)]
    if not (found := found or [file for file in files if plain_suffix(file) in _SUFFIXES]):
        raise InputError(
            f"the folder has no lattices: no lat.1.gz, and nothing named {', '.join(_SUFFIXES)}",
            folder,
        )
    return _by_number(map(str, found))


def _by_number(names: Iterable[str]) -> list[str]:
    """lat.2.gz before lat.10.gz."""
    return sorted(
        names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name)
    )
