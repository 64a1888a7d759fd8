"""Many binary searches at once. They take each step together, so that their cache misses overlap."""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import I32, I64, U8, frozen
from ...core.runtime.kernels import kernel, prefetch, step

_BLOCK = 64


def find_in_ranges(
    table: U8, width: int, lows: ArrayLike, highs: ArrayLike, words: ArrayLike
) -> I64:
    """Where each word is in its sorted range of the table, or -1.

    The table holds little-endian numbers of `width` bytes, and four bytes must be there to read from the last on.
    """
    return _find(
        table, width, frozen(lows, np.int64), frozen(highs, np.int64), frozen(words, np.int32)
    )


@step
def _entry(table: U8, width: int, index: int) -> int:
    place, value = np.uint64(index * width), np.uint32(0)
    for byte in range(4):
        value = np.uint32(value | np.uint32(table[place + np.uint64(byte)]) << np.uint32(8 * byte))
    return int(value) & ((1 << 8 * width) - 1)


@kernel
def _find(table: U8, width: int, lows: I64, highs: I64, words: I32) -> I64:
    places = np.empty(len(words), np.int64)
    queries, sizes = np.empty(_BLOCK + 1, np.uint64), np.empty(_BLOCK + 1, np.int64)
    for start in range(0, len(words), _BLOCK):
        block, searching = range(start, min(start + _BLOCK, len(words))), 0
        for index in block:
            places[index], queries[searching], sizes[searching] = (
                lows[index],
                index,
                highs[index] - lows[index],
            )
            prefetch(table, (lows[index] + (sizes[searching] >> 1)) * width)
            searching += int(sizes[searching] > 1)
        while searching:
            count, searching = searching, 0
            for slot in range(count):
                query, half = queries[slot], sizes[slot] >> 1
                places[query] += half * (_entry(table, width, places[query] + half) <= words[query])
                queries[searching], sizes[searching] = query, sizes[slot] - half
                prefetch(table, (places[query] + (sizes[searching] >> 1)) * width)
                searching += int(sizes[searching] > 1)
        for index in block:
            if lows[index] >= highs[index] or _entry(table, width, places[index]) != words[index]:
                places[index] = -1
    return places
