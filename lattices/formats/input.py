"""Reading lattices of any format, which is told from the content."""

import io
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import Any

from ...core.errors import InputError, Skipped, StrPath, warn
from ...core.io import store
from ...core.io.files import open_input
from ...core.io.text import clean_blocks
from ..batch import Batch, Stream, batches_of
from ..building import OnSkip
from ..lattice import Lattice
from . import native, places
from .fst import kaldi, openfst
from .fst.symbols import Symbols
from .reading import Dialect, Draft, Lines, Reading, finished, id_of

_HEAD_BYTES = 1 << 12
_SLF_LINE = re.compile(r"\s*[A-Za-z]+=")
_FST_LINE = re.compile(r"\s*(\S+|\d+\s+[-+.\dI]\S*(\s.*)?)\s*")
_SCP_LINE = re.compile(r"\s*\S+\s+(\S+|.+:\d+|.+\|)\s*")


def read(
    path: StrPath | Iterable[StrPath],
    *,
    words: StrPath | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    frame_shift: float | None = None,
    word_aligned: bool | None = None,
    skip_words: Iterable[str] | None = None,
    slf_dialect: Dialect | None = None,
    alignments: bool = True,
    on_skip: OnSkip | None = None,
) -> Iterator[Lattice]:
    """The lattices in files, folders or Kaldi specifiers, a few at a time; "-" is standard input.

    `words` is Kaldi's words.txt; without it, words stay numbers. The next five options override what the files
    say. `slf_dialect` settles what a node's word means, should the guess be wrong. It is faster to do without
    `alignments`. A lattice with no path is left out and given to `on_skip`, which by default warns.
    """
    if frame_shift is not None and not 0 < frame_shift < math.inf:
        raise InputError(f"the frame shift must be a positive number of seconds, not {frame_shift}")
    symbols = None if words is None else Symbols(words)
    reading = Reading(symbols, on_skip or _warn_of, alignments, frame_shift, slf_dialect)
    skip_words = None if skip_words is None else tuple(skip_words)
    scales = _given(lm_scale=lm_scale, word_penalty=word_penalty)
    fields = _given(frame_shift=frame_shift, word_aligned=word_aligned, skip_words=skip_words)
    files = places.input_files(path)
    parts = chain.from_iterable(_parts(file, reading, alone=len(files) == 1) for file in files)
    batches = _batched(parts, reading)
    return Stream(
        batch.with_fields(scales=replace(batch.graph.scales, **scales), **fields)
        for batch in batches
    )


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _warn_of(utterance: Skipped) -> None:
    warn(f"utterance {utterance.id} is left out: {utterance.reason}")


def _batched(parts: Iterable[Batch | Lattice | Draft], reading: Reading) -> Iterator[Batch]:
    for kind, run in groupby(parts, type):
        yield from _as_batches(kind, run, reading)


def _as_batches(kind: type, parts: Iterable[Any], reading: Reading) -> Iterable[Batch]:
    if kind is Draft:
        return (
            kaldi.timed(batch, reading) for batch in batches_of(finished(parts, reading.on_skip))
        )
    return parts if kind is Batch else batches_of(parts)


def _parts(path: str, reading: Reading, *, alone: bool) -> Iterator[Batch | Lattice | Draft]:
    with open_input(path) as file:
        if store.is_ours(file):
            yield from native.read(file, path)
            return
        head = file.read(_HEAD_BYTES)
        if head.startswith(openfst.MAGIC):
            head = os.fsencode("_".join(id_of(path).split())) + b" " + head
        if not (head or alone):  # Kaldi leaves one for a job that decoded nothing
            reading.on_skip(Skipped(path, "the file is empty"))
        elif kaldi.ENTRY.match(head):
            yield from kaldi.read(head, file, path, reading)
        elif re.match(rb"\S+ \0B", head):
            raise InputError("this Kaldi archive holds something other than lattices", path)
        else:
            yield from _from_text(_lines(head, file, path), path, reading)


def _lines(head: bytes, file: io.BufferedReader, path: str, size: int = 1 << 20) -> Lines:
    blocks = clean_blocks(chain([head], iter(partial(file.read, size), b"")), path)
    return enumerate((line for block in blocks for line in block.decode().split("\n")[:-1]), 1)


def _from_text(lines: Lines, path: str, reading: Reading) -> Iterator[Lattice | Draft]:
    from . import nbest_lists, slf
    from .fst import text as fst_text

    comments = []
    for number, line in lines:
        if line.strip() and not line.lstrip().startswith("#"):
            break
        comments.append((number, line))
    else:
        raise InputError("the file is empty, so it holds no lattices", path)
    rest = chain([(number, line)], lines)
    if line.lstrip().startswith("{"):
        return nbest_lists.read(rest, path)
    if _SLF_LINE.match(line):
        return slf.read(chain(comments, rest), path, reading)
    if _FST_LINE.fullmatch(line) and not re.search(r":\d+\s*$", line.strip().partition(" ")[2]):
        return fst_text.read(rest, path, reading)
    if _SCP_LINE.fullmatch(line):
        return _indexed(rest, path, reading)
    cause = f'expected lattices (ours, Kaldi\'s, SLF, OpenFst text or an N-best list), found "{line[:60]}"'
    raise InputError(cause, path, number)


def _indexed(lines: Lines, path: str, reading: Reading) -> Iterator[Lattice | Draft]:
    """The lattices that an scp file points to."""
    from .fst import text as fst_text

    for number, key, archive, offset in places.scp_entries(lines, path):
        if not os.path.isfile(archive):  # noqa: PTH113  Path.is_file raises for a name that is too long
            raise InputError(
                f'expected "id file:offset", but there is no file "{archive[:200]}"', path, number
            )
        with open_input(archive) as file:
            if offset and not (file.seekable() and offset < os.fstat(file.fileno()).st_size):
                raise InputError(
                    f"{archive} is compressed, or ends before byte {offset:,}", path, number
                )
            if offset:
                file.seek(offset)
            head = key.encode() + b" " + file.read(_HEAD_BYTES)
            if kaldi.ENTRY.match(head):
                yield from chain.from_iterable(kaldi.read(head, file, archive, reading, one=True))
            elif head[len(key.encode()) :].lstrip(b" \r").startswith(b"\n"):
                yield next(fst_text.read(_lines(head, file, archive, 1 << 14), archive, reading))
            else:
                raise InputError(
                    f"no Kaldi lattice starts at byte {offset:,} of {archive}", path, number
                )
