"""Many binary searches at once. They take each step together, so that cache misses overlap.

The outcome of a comparison cannot be predicted, so the kernel adds it as a number and does not
branch on it.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import I32, I64, U8, frozen
from ...core.runtime.kernels import kernel, prefetch, step

_QUERIES_IN_FLIGHT = 64


def find_in_ranges(
    table: U8, width: int, lows: ArrayLike, highs: ArrayLike, words: ArrayLike
) -> I64:
    """Where each word is in its sorted range of the table, or -1.

    The table holds little-endian numbers of `width` bytes. Four bytes are read at a time, so a
    table of narrower numbers must be padded at its end.
    """
    return _find(
        table, width, frozen(lows, np.int64), frozen(highs, np.int64), frozen(words, np.int32)
    )


@step
def _entry(table: U8, width: int, index: int) -> int:
    """One number of the table. The compiler makes a single load of the loop."""
    place = np.uint64(index * width)
    value = np.uint32(0)
    for byte in range(4):
        value = np.uint32(value | np.uint32(table[place + np.uint64(byte)]) << np.uint32(8 * byte))
    return int(value) & ((1 << 8 * width) - 1)


@kernel
def _find(table: U8, width: int, lows: I64, highs: I64, words: I32) -> I64:
    places = np.empty(len(words), np.int64)
    # The first `searching` slots hold the queries whose range is not yet down to one entry.
    queries = np.empty(_QUERIES_IN_FLIGHT + 1, np.uint64)
    sizes = np.empty(_QUERIES_IN_FLIGHT + 1, np.int64)
    for start in range(0, len(words), _QUERIES_IN_FLIGHT):
        block = range(start, min(start + _QUERIES_IN_FLIGHT, len(words)))
        searching = 0
        for index in block:
            low = lows[index]
            size = highs[index] - low
            places[index] = low
            queries[searching] = index
            sizes[searching] = size
            prefetch(table, (low + (size >> 1)) * width)
            searching += int(size > 1)
        while searching:
            count = searching
            searching = 0
            for slot in range(count):
                query = queries[slot]
                half = sizes[slot] >> 1
                size = sizes[slot] - half
                in_upper_half = _entry(table, width, places[query] + half) <= words[query]
                places[query] += half * int(in_upper_half)
                queries[searching] = query
                sizes[searching] = size
                prefetch(table, (places[query] + (size >> 1)) * width)
                searching += int(size > 1)
        for index in block:
            if lows[index] >= highs[index] or _entry(table, width, places[index]) != words[index]:
                places[index] = -1
    return places
