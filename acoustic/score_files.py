"""Matrices of frame scores in files: numpy's .npy and .npz, a folder of .npy, or a Kaldi archive.

One matrix is in memory at a time. numpy's own loader is not used, since it would set aside all the
memory that a damaged header claims.
"""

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
from ..core.io.overwriting import declare_inputs
from .kaldi_tables import is_table, read_table, table_files

_ZIP_ERRORS = (EOFError, OSError, RuntimeError, UnicodeError, zipfile.BadZipFile, zlib.error)


def holds_scores(name: StrPath) -> bool:
    """Whether a name is that of frame scores, and not of a corpus."""
    return is_table(name) or plain_suffix(name) in (".npy", ".npz") or any(Path(name).glob("*.npy"))


def score_files(name: StrPath) -> list[str]:
    """Every file that reading these scores opens."""
    if is_table(name):
        return table_files(name)
    return [os.fspath(name), *map(str, Path(name).glob("*.npy"))]


def read_scores(
    name: StrPath, on_skip: Callable[[Skipped], object] | None = None
) -> Iterator[tuple[str, NDArray[Any]]]:
    """Read matrices of frame scores, for a decoder's `decode_scores`.

    Args:
        name: A .npy file, a folder of them, a .npz file, or a Kaldi archive or script file.
        on_skip: If given, it is told of each matrix that cannot be read, where the others still
            can. Otherwise that is an error.

    Returns:
        Pairs of an id and a matrix of [frame, score], read on demand. The id of a .npy file is its
        name.

    Example:
        >>> import numpy as np
        >>> from relattice import acoustic
        >>> np.savez("logits.npz", one=np.zeros((50, 32)))
        >>> [(id, matrix.shape) for id, matrix in acoustic.read_scores("logits.npz")]
        [('one', (50, 32))]
    """
    is_known = holds_scores(name)
    if not is_known and Path(name).is_dir():
        raise InputError("expected frame scores, but no .npy file is in this folder", name)
    if is_table(name) or not is_known:
        yield from read_table(name, on_skip)
    elif plain_suffix(name) == ".npz":
        yield from _read_npz(name)
    else:
        yield from _read_npy_files(sorted(Path(name).glob("[!.]*.npy")) or [Path(name)], on_skip)


def _read_npz(path: StrPath) -> Iterator[tuple[str, NDArray[Any]]]:
    with open_input(path) as file:
        try:
            archive = zipfile.ZipFile(file if file.seekable() else io.BytesIO(file.read()))
            for member in archive.namelist():
                id = id_from_name(member.removesuffix(".npy"))
                yield id, _read_matrix(archive.open(member), path, member)
        except _ZIP_ERRORS as error:
            raise InputError(f"this is no .npz file, or it is damaged ({error})", path) from None


def _read_npy_files(
    paths: list[Path], on_skip: Callable[[Skipped], object] | None
) -> Iterator[tuple[str, NDArray[Any]]]:
    declare_inputs(paths)
    for path in paths:
        id = id_from_name(re.sub(r"(?i)\.npy(\.\w+)?$", "", path.name))
        try:
            with open_input(path) as file:
                matrix = _read_matrix(file, path, None)
        except InputError as error:
            if on_skip is None:
                raise
            on_skip(Skipped(id, str(error)))
        else:
            yield id, matrix


def _read_matrix(file: IO[bytes], path: StrPath, place: str | None) -> NDArray[Any]:
    npy = np.lib.format
    try:
        if npy.read_magic(file) == (1, 0):
            shape, is_fortran, dtype = npy.read_array_header_1_0(file)
        else:
            shape, is_fortran, dtype = npy.read_array_header_2_0(file)
    except Exception:  # its header is Python source, which can be wrong in many ways
        raise InputError("this is no .npy file, or its header is damaged", path, place) from None
    if dtype.kind not in "fiu" or min(shape, default=0) < 0:
        cause = f"expected a matrix of numbers, found {dtype} of the shape {shape}"
        raise InputError(cause, path, place)
    data = file.read()
    if len(data) < prod(shape) * dtype.itemsize:
        raise InputError("the file is truncated", path, place)
    return np.frombuffer(data, dtype, prod(shape)).reshape(shape, order="F" if is_fortran else "C")
