"""Kaldi's scp files: a line for each lattice, with its key and its place in an archive.

The archive is opened anew for each line. No command in an scp file is ever run.
"""

import os
import re
from collections.abc import Iterator

from ....core.errors import InputError
from ....core.io.files import open_input
from ..reading import (
    HEAD_BYTES,
    Part,
    ReadOptions,
    Source,
    locating_errors,
    text_lines,
    without_comments,
)
from . import kaldi, kaldi_text

_PLACE = re.compile(r"(.+):(\d{1,18})")
_TEXT_BLOCK_BYTES = 1 << 14


def matches(source: Source) -> bool:
    """After the key comes `file:offset`, a command, or something that names a file."""
    fields = source.first_line.split(None, 1)
    if len(fields) < 2:
        return False
    place = fields[1]
    looks_like_path = re.fullmatch(r"\S*(/|\.[A-Za-z])\S*", place)
    return bool(
        _PLACE.fullmatch(place) or place.endswith("|") or looks_like_path or _is_file(place)
    )


def read(source: Source) -> Iterator[Part]:
    for number, line in without_comments(source.lines()):
        if line.strip():
            with locating_errors(source.path, number):
                yield from _entry(line.strip(), source.options)


def _entry(line: str, options: ReadOptions) -> list[Part]:
    fields = line.split(None, 1)
    if len(fields) < 2 or line.endswith("|"):
        raise InputError('expected "id file:offset"; commands in an scp file are not run')
    key, place = fields
    match = _PLACE.fullmatch(place)
    archive = match[1] if match else place
    offset = int(match[2]) if match else 0
    if not _is_file(archive):
        raise InputError(f'expected "id file:offset", but there is no file "{archive[:200]}"')
    with open_input(archive) as file:
        if offset:
            if not file.seekable() or offset >= os.fstat(file.fileno()).st_size:
                raise InputError(f"{archive} is compressed, or ends before byte {offset:,}")
            file.seek(offset)
        start = file.read(HEAD_BYTES)
        head = key.encode() + b" " + start
        if kaldi.ENTRY.match(head):
            return [*kaldi.read_first(head, file, archive, options)]
        if start.lstrip(b" \r").startswith(b"\n"):
            lines = text_lines(head, file, archive, _TEXT_BLOCK_BYTES)
            return [next(kaldi_text.read_entries(lines, archive, options.symbols))]
    raise InputError(f"no Kaldi lattice starts at byte {offset:,} of {archive}")


def _is_file(name: str) -> bool:
    return os.path.isfile(name)  # noqa: PTH113  Path.is_file raises for a name that is too long
