"""Which files a name means: a file, a folder, a pattern, or a Kaldi specifier such as `ark,t:-`.

Every reader of lattices takes all of these, so they are resolved in one place. A name that exists
on disk is never taken for a specifier or a pattern. The files of a folder or a pattern come in
natural order, so Kaldi's job 2 is read before its job 10.
"""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from ...core.errors import InputError, StrPath
from ...core.io.files import STANDARD_STREAM, plain_suffix
from ...core.io.output_names import output_format
from ...core.io.overwriting import declare_inputs
from ...core.io.specifiers import output_specifier, split_specifier, unpacked_names
from . import table

HypothesisFormat = Literal["text", "trn", "ctm"]
# Kaldi's text is also a valid archive of words.
_HYPOTHESIS_FORMATS: dict[str, HypothesisFormat] = {
    ".txt": "text",
    ".ark": "text",
    ".trn": "trn",
    ".ctm": "ctm",
}
KALDI_JOB = re.compile(r"lat\.(\d+)(\.gz)?")


def input_files(names: StrPath | Iterable[StrPath]) -> list[str]:
    """The files to read, in order. No output of the running command may replace them."""
    names = [names] if isinstance(names, str | os.PathLike) else names
    files = [file for name in names for file in _files(os.fspath(name))]
    declare_inputs(files)
    # These formats are written as a folder with a file for each lattice.
    suffixes = [format.suffixes[0] for format in table.FORMATS if format.file_per_lattice]
    declare_inputs({Path(file).parent for file in files if plain_suffix(file) in suffixes})
    return files


def text_output(name: StrPath) -> str:
    """The file for an output of text, which Kaldi's users name `ark,t:FILE` like any other."""
    place = output_specifier(name)
    if place.scp:
        raise InputError("an scp file is written only for lattices")
    return place.path


def hypothesis_format(path: StrPath) -> HypothesisFormat:
    """The format that the name of a file of transcripts asks for."""
    return output_format(path, _HYPOTHESIS_FORMATS, "text", what="transcripts")


def _files(name: str) -> list[str]:
    if not os.path.lexists(name):
        name = split_specifier(name).path
    if name.rstrip().endswith("|") and not os.path.lexists(name):
        return input_files(unpacked_names(name))
    if os.path.isdir(name):  # noqa: PTH112  Path.is_dir raises for a name that is too long
        return _in_folder(Path(name))
    if name == STANDARD_STREAM or os.path.lexists(name):
        return [name]
    matches = glob.glob(name)  # noqa: PTH207  Path.glob takes no absolute pattern
    if not matches:
        cause = "no such option or file" if name.startswith("-") else "no such file or folder"
        raise InputError(cause, name)
    return _in_natural_order(matches)


def _in_folder(folder: Path) -> list[str]:
    """The jobs of a Kaldi decoding, or else the files that are named as lattices."""
    visible = [file for file in folder.iterdir() if not file.name.startswith(".")]
    files = [file for file in visible if not file.is_dir()]
    suffixes = table.suffixes_in_folders()
    found = [file for file in files if KALDI_JOB.fullmatch(file.name)]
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
