"""Matrices of frame scores in files: numpy's .npy and .npz, a folder of .npy, or a Kaldi archive."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..core.corpus.utterances import id_from_name
from ..core.errors import InputError, Skipped, StrPath
from ..core.io.files import open_input, plain_suffix
from .kaldi_tables import is_table, read_table, table_files


def holds_scores(name: StrPath) -> bool:
    return is_table(name) or plain_suffix(name) in (".npy", ".npz") or any(Path(name).glob("*.npy"))


def score_files(name: StrPath) -> list[str]:
    return (
        table_files(name)
        if is_table(name)
        else [os.fspath(name), *map(str, Path(name).glob("*.npy"))]
    )


def read_scores(
    name: StrPath, on_skip: Callable[[Skipped], object] | None = None
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each id with its matrix. With `on_skip`, one that cannot be read is passed to it, if the others still can."""
    is_known = holds_scores(name)
    if not is_known and Path(name).is_dir():
        raise InputError("expected frame scores, but no .npy file is in this folder", name)
    if is_table(name) or not is_known:
        yield from read_table(name, on_skip)
    elif plain_suffix(name) == ".npz":
        with open_input(name) as file:
            try:
                archive = zipfile.ZipFile(file if file.seekable() else io.BytesIO(file.read()))
                for member in archive.namelist():
                    yield (
                        id_from_name(member.removesuffix(".npy")),
                        _matrix(archive.open(member), name, member),
                    )
            except (
                EOFError,
                OSError,
                RuntimeError,
                UnicodeError,
                zipfile.BadZipFile,
                zlib.error,
            ) as error:
                raise InputError(
                    f"this is no .npz file, or it is damaged ({error})", name
                ) from None
    else:
        for path in sorted(Path(name).glob("[!.]*.npy")) or [Path(name)]:
            id = id_from_name(re.sub(r"(?i)\.npy(\.\w+)?$", "", path.name))
            try:
                with open_input(path) as file:
                    matrix = _matrix(file, path, None)
            except InputError as error:
                if on_skip is None:
                    raise
                on_skip(Skipped(id, str(error)))
            else:
                yield id, matrix


def _matrix(file: IO[bytes], path: StrPath, place: str | None) -> NDArray[Any]:
    """numpy would set aside all the memory that a header claims before it reads."""
    formats = np.lib.format
    try:
        read_header = (
            formats.read_array_header_1_0
            if formats.read_magic(file) == (1, 0)
            else formats.read_array_header_2_0
        )
        shape, is_fortran, type = read_header(file)
    except Exception:  # its header is Python source, which can be wrong in many ways
        raise InputError("this is no .npy file, or its header is damaged", path, place) from None
    if type.kind not in "fiu" or min(shape, default=0) < 0:
        raise InputError(
            f"expected a matrix of numbers, found {type} of the shape {shape}", path, place
        )
    if len(data := file.read()) < prod(shape) * type.itemsize:
        raise InputError("the file is truncated", path, place)
    return np.frombuffer(data, type, prod(shape)).reshape(shape, order="F" if is_fortran else "C")
