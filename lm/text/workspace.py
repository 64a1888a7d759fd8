"""Large arrays under a memory limit: those that do not fit are mapped from temporary files.

A mapped array is as fast as any other while the system has room for its pages, and is slowed by the
disk when it has not.
"""

import mmap
import re
import tempfile
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...core.errors import InputError

_UNITS = {"": 1, "K": 1 << 10, "M": 1 << 20, "G": 1 << 30, "T": 1 << 40}


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from text such as "500M" or "1.5GB"."""
    parts = re.fullmatch(r"(\d+\.?\d*) ?([KMGT]?)I?B?", str(size).strip().upper())
    if not parts:
        raise InputError(f'expected an amount of memory such as 500M or 2G, found "{size}"')
    return int(float(parts[1]) * _UNITS[parts[2]])


class Workspace:
    """Hands out arrays. Those alive and not backed by a file never hold more than `limit` bytes."""

    def __init__(self, limit: int | str | None = None) -> None:
        self._room = float("inf") if limit is None else parse_size(limit)

    def zeros(self, length: int, dtype: DTypeLike) -> NDArray[Any]:
        """An array of zeros, in memory if there is room."""
        size = length * np.dtype(dtype).itemsize
        if size > self._room:
            with tempfile.TemporaryFile() as file:
                # The zeros are written out: with a sparse file, a full disk would kill us later.
                block = bytes(min(size, 1 << 22))
                for _ in range(0, size, len(block)):
                    file.write(block)
                file.flush()
                return np.frombuffer(mmap.mmap(file.fileno(), size), dtype)
        try:
            array = np.zeros(length, dtype)
        except MemoryError:
            raise InputError(
                f"out of memory for a table of {size >> 20:,} MB; in training, set --memory"
            ) from None
        self.charge(array)
        return array

    def charge(self, array: NDArray[Any]) -> None:
        """Count an array against the limit for as long as it lives, unless it is mapped."""
        while isinstance(array.base, np.ndarray):
            array = array.base
        if array.base is None:
            self._reserve(array.nbytes)
            weakref.finalize(array, self._reserve, -array.nbytes)

    def joined(self, pieces: Iterable[NDArray[Any]], dtype: DTypeLike) -> NDArray[Any]:
        """The pieces in one array. They may be more than fits in memory."""
        held: list[NDArray[Any]] = []
        size = 0
        pieces = (np.ascontiguousarray(piece, dtype) for piece in pieces)
        for piece in pieces:
            held.append(piece)
            size += piece.nbytes
            if 2 * size > self._room:
                with tempfile.TemporaryFile() as file:
                    while held:
                        file.write(held.pop(0).data)
                    file.writelines(rest.data for rest in pieces)
                    file.flush()
                    return np.frombuffer(mmap.mmap(file.fileno(), 0), dtype)
        whole = self.zeros(size // np.dtype(dtype).itemsize, dtype)
        return np.concatenate(held, out=whole) if held else whole

    def _reserve(self, size: int) -> None:
        self._room -= size
