"""Kaldi's names for tables, such as `ark,t:-` and `ark,scp:lat.ark,lat.scp`.

Kaldi's recipes put shell commands into such names. The few that only pack or unpack a file are
understood, and nothing is ever run.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, StrPath
from .files import STANDARD_STREAM, plain_suffix

SCP_NEEDS_ARCHIVE = "an scp file is written with its archive, as in ark,scp:x.ark,x.scp"

_SPECIFIER = re.compile(r"((?:[a-z]{1,3},)*(?:ark|scp)(?:,[a-z]{1,3})*):(.*)", re.DOTALL)
_UNPACKING = re.compile(
    r"\s*(?:gunzip\s+-c|gzip\s+-(?:cd|dc)|zcat|bzcat|xzcat|cat)\s+([^|;&<>$`]+)\|\s*"
)
_PACKING = re.compile(r"\s*\|\s*gzip(?:\s+-c)?\s*>\s*([^|;&<>$`\s]+\.gz)\s*")


class Specifier(NamedTuple):
    """What the name of a table says."""

    path: str
    options: frozenset[str] = frozenset()
    """Such as "ark" and "t". A plain name has none."""
    scp: str | None = None
    """The scp file to write beside an archive."""


def split_specifier(name: StrPath) -> Specifier:
    """A name's options, and all that follows them."""
    found = _SPECIFIER.fullmatch(os.fspath(name))
    if found is None:
        return Specifier(os.fspath(name))
    return Specifier(found[2] or STANDARD_STREAM, frozenset(found[1].split(",")))


def is_specifier(name: StrPath) -> bool:
    """Whether a name starts with Kaldi's options."""
    return bool(split_specifier(name).options)


def output_specifier(name: StrPath) -> Specifier:
    """The files that the name of an output stands for."""
    path, options, index = split_specifier(name)
    if not options:
        return Specifier(path)
    if "scp" in options:
        if "ark" not in options or "," not in path:
            raise InputError(SCP_NEEDS_ARCHIVE, name)
        path, index = path.split(",", 1)
    if packing := _PACKING.fullmatch(path):
        path = packing[1]
    elif path.lstrip().startswith("|"):
        cause = "commands are not run; write to ark:- and pipe that into the command"
        raise InputError(cause, name)
    path = path or STANDARD_STREAM
    if index:
        check_indexable(path, name)
    return Specifier(path, options, index)


def check_indexable(archive: str, name: StrPath) -> None:
    """Refuse an archive that no scp file can point into. `name` is the output's, as given."""
    is_compressed = plain_suffix(archive) != Path(archive).suffix.lower()
    if archive == STANDARD_STREAM or is_compressed:
        cause = "an scp file can only point into a plain file, not a compressed one or a stream"
        raise InputError(cause, name)


def unpacked_names(command: str) -> list[str]:
    """The names in a command such as `gunzip -c lat.*.gz |`."""
    unpacking = _UNPACKING.fullmatch(command)
    if not unpacking:
        cause = "commands are not run; pipe the command into relattice, and give - as the name"
        raise InputError(cause, command)
    return unpacking[1].split()
