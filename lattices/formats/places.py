"""Which files a name means: a file, a folder, a pattern, or a Kaldi specifier such as `ark,t:-`.

Kaldi's recipes put shell commands into such names. The few that only pack or unpack a file are
understood, and nothing is ever run.
"""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from ...core.errors import InputError, StrPath
from ...core.io.files import STANDARD_STREAM, plain_suffix
from ...core.io.output_names import output_format
from ...core.io.overwriting import declare_inputs
from . import table

SCP_NEEDS_ARCHIVE = "an scp file is written with its archive, as in ark,scp:lat.ark,lat.scp"

HypothesisFormat = Literal["text", "trn", "ctm"]
# Kaldi's text is also a valid archive of words.
_HYPOTHESIS_FORMATS: dict[str, HypothesisFormat] = {
    ".txt": "text",
    ".ark": "text",
    ".trn": "trn",
    ".ctm": "ctm",
}
_SPECIFIER = re.compile(r"((?:[a-z]{1,3},)*(?:ark|scp)(?:,[a-z]{1,3})*):(.*)", re.DOTALL)
_UNPACKING = re.compile(
    r"\s*(?:gunzip\s+-c|gzip\s+-(?:cd|dc)|zcat|bzcat|xzcat|cat)\s+([^|;&<>$`]+)\|\s*"
)
_PACKING = re.compile(r"\s*\|\s*gzip(?:\s+-c)?\s*>\s*([^|;&<>$`\s]+\.gz)\s*")
_KALDI_JOB = re.compile(r"lat\.\d+(\.gz)?")


class Output(NamedTuple):
    """What the name of an output says."""

    path: str
    options: frozenset[str] = frozenset()
    """Those of a Kaldi specifier, such as "ark" and "t"."""
    scp: str | None = None
    """The scp file to write beside an archive."""


def input_files(names: StrPath | Iterable[StrPath]) -> list[str]:
    """The files to read, in order. No output of the running command may replace them."""
    names = [names] if isinstance(names, str | os.PathLike) else names
    files = [file for name in names for file in _files(os.fspath(name))]
    declare_inputs(files)
    # These formats are written as a folder with a file for each lattice.
    suffixes = [format.suffixes[0] for format in table.FORMATS if format.file_per_lattice]
    declare_inputs({Path(file).parent for file in files if plain_suffix(file) in suffixes})
    return files


def output(name: StrPath) -> Output:
    """The files that the name of an output stands for."""
    specifier = _SPECIFIER.fullmatch(os.fspath(name))
    if not specifier:
        return Output(os.fspath(name))
    options = frozenset(specifier[1].split(","))
    path = specifier[2]
    index = None
    if "scp" in options:
        if "ark" not in options or "," not in path:
            raise InputError(SCP_NEEDS_ARCHIVE, name)
        path, index = path.split(",", 1)
    if packing := _PACKING.fullmatch(path):
        path = packing[1]
    elif path.lstrip().startswith("|"):
        cause = "commands are not run; write to ark:- and pipe that into the command"
        raise InputError(cause, name)
    is_compressed = plain_suffix(path) != Path(path).suffix.lower()
    if index and (path == STANDARD_STREAM or is_compressed):
        cause = "an scp file can only point into a plain file, not a compressed one or a stream"
        raise InputError(cause, name)
    return Output(path or STANDARD_STREAM, options, index)


def text_output(name: StrPath) -> str:
    """The file for an output of text, which Kaldi's users name `ark,t:FILE` like any other."""
    place = output(name)
    if place.scp:
        raise InputError("an scp file is written only for lattices")
    return place.path


def hypothesis_format(path: StrPath) -> HypothesisFormat:
    """The format that the name of a file of transcripts asks for."""
    return output_format(path, _HYPOTHESIS_FORMATS, "text", what="transcripts")


def _files(name: str) -> list[str]:
    specifier = _SPECIFIER.fullmatch(name)
    if specifier and not os.path.lexists(name):
        name = specifier[2] or STANDARD_STREAM
    if name.rstrip().endswith("|") and not os.path.lexists(name):
        return _unpacked_files(name)
    if os.path.isdir(name):  # noqa: PTH112  Path.is_dir raises for a name that is too long
        return _in_folder(Path(name))
    if name == STANDARD_STREAM or os.path.lexists(name):
        return [name]
    matches = glob.glob(name)  # noqa: PTH207  Path.glob takes no absolute pattern
    if not matches:
        cause = "no such option or file" if name.startswith("-") else "no such file or folder"
        raise InputError(cause, name)
    return _in_natural_order(matches)


def _unpacked_files(command: str) -> list[str]:
    """The files of a command such as `gunzip -c lat.*.gz |`."""
    unpacking = _UNPACKING.fullmatch(command)
    if not unpacking:
        cause = "commands are not run; pipe the command into relattice, and give - as the name"
        raise InputError(cause, command)
    return input_files(unpacking[1].split())


def _in_folder(folder: Path) -> list[str]:
    """The jobs of a Kaldi decoding, or else the files that are named as lattices."""
    visible = [file for file in folder.iterdir() if not file.name.startswith(".")]
    files = [file for file in visible if not file.is_dir()]
    suffixes = table.suffixes_in_folders()
    found = [file for file in files if _KALDI_JOB.fullmatch(file.name)]
    if not found:
        found = [file for file in files if plain_suffix(file) in suffixes]
    if not found:
        cause = f"the folder has no lattices: no lat.1.gz, and nothing named {', '.join(suffixes)}"
        raise InputError(cause, folder)
    return _in_natural_order(map(str, found))


def _in_natural_order(names: Iterable[str]) -> list[str]:
    """lat.2.gz before lat.10.gz."""

    def padded(name: str) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)

    return sorted(names, key=lambda name: (padded(name), name))
