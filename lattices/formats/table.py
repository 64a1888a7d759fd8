"""The table of lattice formats, from which detection, suffixes, `--to` and its help all follow.

A format is one row here and one module with the functions of `FormatModule`. A module is imported
only when a file is tried against it or written by it, so the table costs a command no start-up.
"""

import importlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

from ...core.errors import InputError

if TYPE_CHECKING:
    from ..batch import Batch
    from .reading import Part, Source
    from .writing import Target


class FormatModule(Protocol):
    """The functions of a format's module."""

    def matches(self, source: "Source") -> bool:
        """Whether the file is positively in this format."""

    def read(self, source: "Source") -> Iterator["Part"]:
        """The file's lattices."""

    def write(self, target: "Target", batches: Iterable["Batch"]) -> None:
        """Write all the lattices. A format that is not `writable` needs no such function."""


class Format(NamedTuple):
    """A row of the table."""

    name: str
    """As `--to` takes it."""
    module_name: str
    """Relative to this package."""
    description: str
    """What help and messages call the files that are read by this module."""
    suffixes: tuple[str, ...] = ()
    """The endings that choose it for an output, and that find its files in a folder."""
    writable: bool = True
    file_per_lattice: bool = False
    """Whether it can be written as a folder with a file for each lattice."""
    numbers_words: bool = False
    """Whether its files can hold numbers for words, so that `--words` has an effect."""
    is_kaldi_table: bool = False
    """Whether it is a Kaldi archive of lattices, which can have an scp file and has no scales."""
    file_per_job: bool = False
    """Whether it is written as a Kaldi decode folder, with an archive for each job."""

    @property
    def module(self) -> FormatModule:
        return cast(FormatModule, importlib.import_module(f".{self.module_name}", __package__))


def _kaldi(name: str, module_name: str, *suffixes: str) -> Format:
    return Format(name, module_name, "Kaldi's", suffixes, numbers_words=True, is_kaldi_table=True)


# A file is read by the first row that matches it. Binary formats come before those of text, whose
# tests decode the file.
FORMATS = (
    Format("native", "native", "ours", (".lat",)),
    _kaldi("kaldi", "fst.kaldi", ".ark"),
    _kaldi("kaldi-plain", "fst.kaldi"),
    _kaldi("kaldi-folder", "fst.kaldi")._replace(file_per_job=True),
    Format("nbest", "nbest_lists", "N-best lists", (".nbest", ".jsonl", ".json")),
    Format("slf", "slf", "SLF", (".slf", ".htk"), file_per_lattice=True),
    Format("k2", "fst.k2", "k2's text", writable=False, numbers_words=True),
    Format(
        "fst",
        "fst.openfst_text",
        "OpenFst text",
        (".fst",),
        file_per_lattice=True,
        numbers_words=True,
    ),
    _kaldi("kaldi-text", "fst.kaldi_text", ".txt"),
    _kaldi("kaldi-plain-text", "fst.kaldi_text"),
    Format("scp", "fst.scp", "Kaldi's", writable=False, numbers_words=True),
)

# Too many other files have these for a folder to be searched by them.
_GENERIC_SUFFIXES = (".txt", ".json", ".jsonl")


def writable_formats() -> dict[str, Format]:
    """The formats that `--to` can name."""
    return {format.name: format for format in FORMATS if format.writable}


def format_named(name: str) -> Format:
    """The format to write, by its name."""
    formats = writable_formats()
    if name not in formats:
        raise InputError(f'"{name}" is not a format of lattices; choose from {", ".join(formats)}')
    return formats[name]


def formats_by_suffix() -> dict[str, Format]:
    """The format to write for each suffix that names one."""
    formats = writable_formats().values()
    return {suffix: format for format in formats for suffix in format.suffixes}


def suffixes_in_folders() -> list[str]:
    """The suffixes of the files that are read when a folder is given."""
    suffixes = [suffix for format in FORMATS for suffix in format.suffixes]
    return [suffix for suffix in suffixes if suffix not in _GENERIC_SUFFIXES]


def readable_formats() -> str:
    """All that can be read, for help and messages: "ours, Kaldi's, ... or OpenFst text"."""
    *others, last = dict.fromkeys(format.description for format in FORMATS)
    return f"{', '.join(others)} or {last}"
