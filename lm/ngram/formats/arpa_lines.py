"""The kernel that parses the n-gram lines of an ARPA file, in one pass over their bytes.

It reads a few lines ahead before it looks their words up, so that the cache misses in the hash
table of words overlap. Every line must end in a newline, which is what stops each scan. Indices
are cast to unsigned so that numba need not test them for being negative.
"""

import math

import numpy as np

from ....core.arrays import F32, I32, I64, U8
from ....core.runtime.kernels import kernel, prefetch, step
from ...text.word_table import NEWLINE, SPACE, Slots, home_of, id_of, scan_word, slot_of

LN10 = math.log(10)
LOG_ZERO = -99.0
"""What ARPA files write for the logarithm of 0."""

_MINUS, _PLUS, _POINT, _ZERO, _E, _I, _N, _F = b"-+.0einf"
_LOWER_CASE_BIT = 32
_LINES_AHEAD = 16
_MAX_EXPONENT = 64
_POWERS_OF_TEN = 10.0 ** np.arange(-_MAX_EXPONENT, _MAX_EXPONENT + 1)
# The columns of the table of words that wait to be looked up.
_START, _END, _KEY = range(3)


@step
def _skip_blanks(data: U8, place: int) -> int:
    while data[np.uint64(place)] <= SPACE and data[np.uint64(place)] != NEWLINE:
        place += 1
    return place


@step
def _read_digits(data: U8, place: int, value: float) -> tuple[int, float]:
    """Where the digits end, and `value` with them appended."""
    while 0 <= data[np.uint64(place)] - _ZERO <= 9:
        value = 10 * value + (data[np.uint64(place)] - _ZERO)
        place += 1
    return place, value


@step
def _read_sign(data: U8, place: int) -> tuple[int, int]:
    if data[np.uint64(place)] == _MINUS:
        return place + 1, -1
    if data[np.uint64(place)] == _PLUS:
        return place + 1, 1
    return place, 1


@step
def _spells_inf(data: U8, place: int) -> bool:
    return bool(
        data[place] | _LOWER_CASE_BIT == _I
        and data[place + 1] | _LOWER_CASE_BIT == _N
        and data[place + 2] | _LOWER_CASE_BIT == _F
    )


@step
def _read_cost(data: U8, place: int) -> tuple[int, float]:
    """Where the base-10 logarithm at `place` ends, and its value as a cost; NaN for no number."""
    start, sign = _read_sign(data, place)
    place, mantissa = _read_digits(data, start, 0.0)
    figures = place - start
    exponent = 0
    if data[np.uint64(place)] == _POINT:
        end, mantissa = _read_digits(data, place + 1, mantissa)
        decimals = end - place - 1
        figures += decimals
        exponent = -decimals
        place = end
    if not figures:
        if sign < 0 and _spells_inf(data, place):
            return scan_word(data, place)[0], -LOG_ZERO * LN10
        return place, np.nan
    if data[np.uint64(place)] | _LOWER_CASE_BIT == _E:
        start, exponent_sign = _read_sign(data, place + 1)
        place, power = _read_digits(data, start, 0.0)
        exponent += exponent_sign * int(min(power, 999.0))
    exponent = min(max(exponent, -_MAX_EXPONENT), _MAX_EXPONENT)
    logarithm = sign * mantissa * _POWERS_OF_TEN[exponent + _MAX_EXPONENT]
    if data[np.uint64(place)] > SPACE or logarithm > -LOG_ZERO:
        return place, np.nan
    return place, -max(logarithm, -1e30) * LN10


@step
def _parse_line(
    data: U8, place: int, slots: Slots, pending: I64, first: int, order: int
) -> tuple[int, float, float]:
    """Where the line ends, its cost (NaN if it is faulty) and its back-off cost.

    Its words are left in the rows of `pending` from `first` on.
    """
    place, cost = _read_cost(data, place)
    for index in range(first, first + order):
        start = _skip_blanks(data, place)
        place, key = scan_word(data, start)
        pending[index, _START] = start
        pending[index, _END] = place
        pending[index, _KEY] = np.int64(key)
        prefetch(slots, home_of(key, slots))
        if place == start:
            cost = np.nan
    place = _skip_blanks(data, place)
    backoff = 0.0
    if data[np.uint64(place)] != NEWLINE:
        place, backoff = _read_cost(data, place)
        place = _skip_blanks(data, place)
    if data[np.uint64(place)] != NEWLINE:
        cost = np.nan
    return place, cost, backoff


@kernel
def parse_lines(
    data: U8,
    order: int,
    slots: Slots,
    letters: U8,
    starts: I64,
    words: I32,
    costs: F32,
    backoffs: F32,
) -> tuple[int, int]:
    """Fill `words`, `costs` and `backoffs`. A word that the table lacks gets the id 0.

    Returns the number of rows filled, and where the first faulty line starts, or -1.
    """
    pending = np.empty((_LINES_AHEAD * order, 3), np.int64)
    place = 0
    row = 0
    while place < len(data):
        first_row = row
        while place < len(data) and row - first_row < _LINES_AHEAD:
            line_start = place
            place = _skip_blanks(data, place)
            if data[np.uint64(place)] != NEWLINE:
                first_word = (row - first_row) * order
                place, cost, backoff = _parse_line(data, place, slots, pending, first_word, order)
                if np.isnan(cost + backoff):
                    return row, line_start
                costs[row] = cost
                backoffs[row] = backoff
                row += 1
            place += 1
        for index in range((row - first_row) * order):
            start = pending[index, _START]
            end = pending[index, _END]
            key = np.uint64(pending[index, _KEY])
            slot = slot_of(data, start, end, key, slots, letters, starts)
            words[first_row * order + index] = id_of(slots[slot]["entry"])
    return row, -1
