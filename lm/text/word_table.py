"""From bytes to word ids inside a kernel: the hash table that the text and ARPA readers share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import I32, I64, U8
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import MARKERS

SPACE, NEWLINE = 32, 10
"""Every byte up to SPACE separates words."""

_SLOT = np.dtype([("key", np.uint64), ("length", np.int32), ("entry", np.int32)], align=True)
_EVERY_BYTE = np.uint64(0x0101010101010101)
_ODD = np.uint64(0x9E3779B97F4A7C15)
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
        place = filled = 0
        while True:
            place, filled, self._count = _number(
                data, place, ids, filled, self.slots, self.letters, self.starts, self._count
            )
            if place == len(data):
                return ids[:filled]
            self._grow()

    def words(self) -> list[str]:
        """All but the markers."""
        return (
            self.letters[self.starts[FIRST_WORD] : self.starts[self._count]]
            .tobytes()
            .decode()
            .split("\n")[:-1]
        )

    def _grow(self) -> None:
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
    """Little-endian, with zeros past the end of the data. The compiler makes one load of the first loop."""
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

    Eight bytes are tested at once, since a loop over letters would mispredict the end of every word.
    """
    key = np.uint64(0)
    while True:
        letters = _eight_bytes(data, place)
        separators = (
            (letters - _EVERY_BYTE * np.uint64(SPACE + 1)) & ~letters & _EVERY_BYTE << np.uint64(7)
        )
        inside = ((separators & (~separators + np.uint64(1))) >> np.uint64(7)) - np.uint64(1)
        key = key * _ODD + (letters & inside)
        place += np.int64((inside & _EVERY_BYTE) * _EVERY_BYTE >> np.uint64(56))  # type: ignore[assignment]
        if separators:
            return place, key


@step
def home_of(key: np.uint64, slots: Slots) -> np.uint64:
    """The slot at which the search for a key starts."""
    return ((key ^ (key >> np.uint64(29))) * _ODD >> np.uint64(32)) & np.uint64(len(slots) - 1)


@step
def slot_of(
    data: U8, start: int, end: int, key: np.uint64, slots: Slots, letters: U8, starts: I64
) -> np.uint64:
    """The slot that holds the word, or else the empty one where it belongs."""
    slot = home_of(key, slots)
    while slots[slot]["length"]:
        if slots[slot]["key"] == key and slots[slot]["length"] == end - start:
            # With equal keys, equal beginnings imply that the last few bytes are equal too.
            place = start
            while place + 8 <= end and _eight_bytes(data, place) == _eight_bytes(
                letters, starts[slots[slot]["entry"]] + place - start
            ):
                place += 8
            if place + 8 > end:
                break
        slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
    return slot


@step
def id_of(entry: int) -> int:
    return entry - FIRST_WORD // 2 if entry >= FIRST_WORD // 2 else entry


@kernel(allocates=False)
def _number(
    data: U8, place: int, ids: I32, filled: int, slots: Slots, letters: U8, starts: I64, count: int
) -> tuple[int, int, int]:
    """Stops early at a new word for which there is no room."""
    while place < len(data):
        if data[place] <= SPACE:
            ids[filled] = -1
            filled += int(data[place] == NEWLINE)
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
            slot["key"], slot["length"], slot["entry"] = key, end - place, count
            count += 1
            starts[count] = stop + 1
        ids[filled] = id_of(slot["entry"])
        filled += 1
        place = end
    return place, filled, count
