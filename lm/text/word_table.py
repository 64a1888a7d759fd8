"""From bytes to word ids inside a kernel: the hash table that the text and ARPA readers share.

The table uses open addressing and is at most half full. A word is hashed eight bytes at a time, and
one of under eight bytes is its own key, so most look-ups touch one cache line.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, I64, U8
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import MARKERS

SPACE = 32
"""Every byte up to this one separates words."""
NEWLINE = 10

_SLOT = np.dtype([("key", np.uint64), ("length", np.int32), ("entry", np.int32)], align=True)
_EVERY_BYTE = np.uint64(0x0101010101010101)
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_FORMS = [*MARKERS, *(marker.upper() for marker in MARKERS)]
FIRST_WORD = len(_FORMS)
"""The entries before this one are the markers, in lower and then in upper case."""

Slots = NDArray[Any]


class WordTable:
    """Numbers distinct words in the order in which they come, as a `Vocabulary` does."""

    def __init__(self, words: Iterable[str] = ()) -> None:
        self.slots = np.zeros(1 << 10, _SLOT)
        self.letters = np.zeros(1 << 12, np.uint8)
        """Every entry's bytes, each followed by a newline."""
        self.starts = np.zeros(len(self.slots) // 2 + 1, np.int64)
        self._count = 0
        self.number(" ".join([*_FORMS, *words, ""]).encode())

    def number(self, text: bytes) -> I32:
        """The id of each word, and -1 for each newline. The text must end with a separator."""
        data = np.frombuffer(text, np.uint8)
        ids = np.empty(len(data), np.int32)
        place = 0
        filled = 0
        while True:
            place, filled, self._count = _number(
                data, place, ids, filled, self.slots, self.letters, self.starts, self._count
            )
            if place == len(data):
                return ids[:filled]
            self._grow()

    def words(self) -> list[str]:
        """The words in the order of their ids, without the markers."""
        letters = self.letters[self.starts[FIRST_WORD] : self.starts[self._count]]
        return letters.tobytes().decode().split("\n")[:-1]

    def _grow(self) -> None:
        """Double whichever is full: the letters, or the slots, which are then filled again."""
        if self._count + 1 < len(self.starts):
            self.letters = np.concatenate([self.letters, np.zeros_like(self.letters)])
            return
        known = self.letters[: self.starts[self._count]].tobytes()
        self.slots = np.zeros(2 * len(self.slots), _SLOT)
        self.starts = np.zeros(len(self.slots) // 2 + 1, np.int64)
        self._count = 0
        self.number(known)


@step
def _eight_bytes(data: U8, place: int) -> np.uint64:
    """The bytes at `place` as a little-endian number, with zeros past the end of the data.

    The compiler makes a single load of the first loop.
    """
    value = np.uint64(0)
    if place + 8 <= len(data):
        for byte in range(8):
            value |= np.uint64(data[np.uint64(place) + np.uint64(byte)]) << np.uint64(8 * byte)
    else:
        for byte in range(len(data) - place):
            value |= np.uint64(data[place + byte]) << np.uint64(8 * byte)
    return value


@step
def scan_word(data: U8, place: int) -> tuple[int, np.uint64]:
    """Where the word at `place` ends, and its key. Below eight bytes, the key is the word itself.

    Eight bytes are tested at once, since a loop over letters would mispredict every word's end.
    """
    key = np.uint64(0)
    while True:
        letters = _eight_bytes(data, place)
        # The lowest bit set in `separators` is the top bit of the first byte that is a separator.
        top_bits = _EVERY_BYTE << np.uint64(7)
        separators = (letters - _EVERY_BYTE * np.uint64(SPACE + 1)) & ~letters & top_bits
        first_separator = separators & (~separators + np.uint64(1))
        word_mask = (first_separator >> np.uint64(7)) - np.uint64(1)
        key = key * _HASH_MULTIPLIER + (letters & word_mask)
        length = ((word_mask & _EVERY_BYTE) * _EVERY_BYTE) >> np.uint64(56)
        place += np.int64(length)  # type: ignore[assignment]
        if separators:
            return place, key


@step
def home_of(key: np.uint64, slots: Slots) -> np.uint64:
    """The slot at which the search for a key starts."""
    mixed = (key ^ (key >> np.uint64(29))) * _HASH_MULTIPLIER
    return (mixed >> np.uint64(32)) & np.uint64(len(slots) - 1)


@step
def slot_of(
    data: U8, start: int, end: int, key: np.uint64, slots: Slots, letters: U8, starts: I64
) -> np.uint64:
    """The slot that holds the word, or else the empty one where it belongs."""
    slot = home_of(key, slots)
    while slots[slot]["length"]:
        if slots[slot]["key"] == key and slots[slot]["length"] == end - start:
            # With equal keys, equal beginnings imply that the last few bytes are equal too.
            shift = starts[slots[slot]["entry"]] - start
            place = start
            while place + 8 <= end:
                if _eight_bytes(data, place) != _eight_bytes(letters, place + shift):
                    break
                place += 8
            if place + 8 > end:
                break
        slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
    return slot


@step
def id_of(entry: int) -> int:
    """An entry's word id. The markers have two entries each, one for each case."""
    return entry - FIRST_WORD // 2 if entry >= FIRST_WORD // 2 else entry


@kernel(allocates=False)
def _number(
    data: U8, place: int, ids: I32, filled: int, slots: Slots, letters: U8, starts: I64, count: int
) -> tuple[int, int, int]:
    """Number the words from `place` on, and stop early at a new word for which there is no room.

    Returns:
        The new values of `place`, `filled` and `count`.
    """
    while place < len(data):
        if data[place] <= SPACE:
            ids[filled] = -1
            filled += 1 if data[place] == NEWLINE else 0
            place += 1
            continue
        end, key = scan_word(data, place)
        slot = slots[slot_of(data, place, end, key, slots, letters, starts)]
        if not slot["length"]:
            stop = starts[count] + end - place
            if count + 1 == len(starts) or stop >= len(letters):
                break
            for offset in range(end - place):
                letters[starts[count] + offset] = data[place + offset]
            letters[stop] = NEWLINE
            slot["key"] = key
            slot["length"] = end - place
            slot["entry"] = count
            count += 1
            starts[count] = stop + 1
        ids[filled] = id_of(slot["entry"])
        filled += 1
        place = end
    return place, filled, count
