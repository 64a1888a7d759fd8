"""Names for array types, and the one way to make an array fit for a kernel."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bools = NDArray[np.bool_]
U8 = NDArray[np.uint8]
I32 = NDArray[np.int32]
I64 = NDArray[np.int64]
U64 = NDArray[np.uint64]
F32 = NDArray[np.float32]
F64 = NDArray[np.float64]

_Scalar = TypeVar("_Scalar", bound=np.generic)


def frozen(values: ArrayLike, dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """A contiguous, read-only view of `values`, copied only if need be.

    numba compiles a kernel once for writable and once for read-only arrays, and arrays mapped from
    a file are read-only. Whatever a model or a lattice holds is frozen, so each kernel has one
    signature.
    """
    view = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def ragged(offsets: I64, rows: I32 | I64) -> tuple[I64, I64]:
    """The items of some rows of a ragged array.

    Returns:
        For each item, the index into `rows` of its row, and its position in the flat array.
    """
    starts = offsets[rows]
    lengths = offsets[1:][rows] - starts
    owners = np.repeat(np.arange(len(rows)), lengths)
    shifts = starts - offsets_of(lengths)[:-1]
    return owners, np.arange(len(owners)) + shifts[owners]


def offsets_of(lengths: ArrayLike) -> I64:
    """Where each row of a ragged array starts, and then where the last one ends."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(lengths, dtype=np.int64)])
