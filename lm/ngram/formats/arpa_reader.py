"""Reading ARPA files as any well-known tool writes them. Blocks of lines are parsed on all cores."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ....core.arrays import F32, I32, I64, U8
from ....core.errors import InputError, StrPath, counted, warn
from ....core.io.text import count_lines
from ....core.runtime.jobs import parallel_map
from ....core.runtime.kernels import kernel, prefetch, step
from ....core.runtime.progress import track
from ....core.vocabulary import BOS, EPSILON, Vocabulary
from ...text.word_table import NEWLINE, SPACE, Slots, WordTable, home_of, id_of, scan_word, slot_of
from ...vocabulary_map import UNKNOWN_FLOOR
from ..listing import Rows, build_trie, joined, likeliest
from ..model import NgramModel

LN10 = math.log(10)
IMPOSSIBLE = -99.0
"""What ARPA files write for the logarithm of 0."""

_HEADING = re.compile(rb"[ \t]*\\(data\\|end\\|(\d{1,18})-grams:)[ \t]*\n", re.IGNORECASE)
_COUNT = re.compile(rb"ngram\s+(\d{1,18})\s*=\s*(\d{1,18})", re.IGNORECASE)
_PROSE, _HEADER, _END = -2, 0, -1
_MINUS, _PLUS, _POINT, _ZERO, _E, _I, _N, _F = b"-+.0einf"
_LOWER_CASE = 32
_LINES_AHEAD = 16
_MOST_CELLS = 1 << 24
_HIGHEST_ORDER = 64
_POWERS = 10.0 ** np.arange(-64, 65)


class _Lines(NamedTuple):
    section: int
    """An order, or one of the constants above."""
    first: int
    length: int
    text: bytes


def read_arpa(blocks: Iterable[bytes], path: StrPath, jobs: int | None = None) -> NgramModel:
    """`blocks` are the file's whole lines, as `clean_blocks` gives them."""
    sections = _sections(track(blocks, "Reading n-grams"), path)
    promised: dict[int, int] = {}
    unigram_lines = []
    for lines in sections:
        if lines.section == _HEADER:
            promised |= {int(order): int(count) for order, count in _COUNT.findall(lines.text)}
        elif lines.section == 1:
            unigram_lines.append(lines)
        else:
            break
    fields = (line.split(None, 2) for part in unigram_lines for line in part.text.split(b"\n"))
    spellings = WordTable(row[1].decode() for row in fields if len(row) > 1)
    vocabulary = Vocabulary(spellings.words())

    orders: dict[int, list[Rows]] = {}
    found: dict[int, int] = {}
    rest = (
        part for parts in (unigram_lines, [lines], sections) for part in parts if part.section > 0
    )
    for rows, listed in parallel_map(
        lambda work: _parse(*work, spellings, path), _with_room(rest), jobs
    ):
        order = rows.words.shape[1]
        found[order] = found.get(order, 0) + listed
        if len(rows.costs):
            orders.setdefault(order, []).append(rows)
    if 1 not in orders:
        raise InputError("the ARPA file lists no unigrams", path)
    _report(path, promised, found, [rows for pieces in orders.values() for rows in pieces])
    unigrams, repeated_words = _by_id(orders[1], len(vocabulary))
    builder, repeats = build_trie(
        [[unigrams], *(orders.get(n, []) for n in range(2, max(orders) + 1))], jobs
    )
    if repeats + repeated_words:
        warn(
            f"{path}: {counted(repeats + repeated_words, 'n-gram')} listed again; the likeliest listing counts"
        )
    return NgramModel(vocabulary, builder.finish())


def _sections(blocks: Iterable[bytes], path: StrPath) -> Iterator[_Lines]:
    """The lines after `\\data\\` in pieces, each within one section. The last piece is an empty `_END`."""
    section, number = _PROSE, 1
    for block in blocks:
        start = 0
        for heading in [*_headings(block), None]:
            text = block[start : heading.start() if heading else len(block)]
            count = count_lines(text)
            if section != _PROSE:
                yield _Lines(section, number, count, text)
            number += count
            if heading is None:
                break
            name = heading[1].lower()
            if name == b"data\\":
                if section > _HEADER:
                    raise InputError("a second \\data\\ begins before \\end\\", path, number)
                section = _HEADER
            elif section != _PROSE and name == b"end\\":
                yield _Lines(_END, number, 0, b"")
                return
            elif section != _PROSE:
                if int(heading[2]) != section + 1:
                    raise InputError(
                        f"expected \\{section + 1}-grams:, found \\{name.decode()}", path, number
                    )
                if (section := section + 1) > _HIGHEST_ORDER:
                    raise InputError(f"orders above {_HIGHEST_ORDER} are not read", path, number)
            start, number = heading.end(), number + 1
    if section == _PROSE:
        raise InputError(
            "not a language model: expected a relattice model, or an ARPA file with a \\data\\ line",
            path,
        )
    raise InputError("the ARPA file is truncated: it has no \\end\\", path, number - 1)


def _headings(block: bytes) -> Iterator[re.Match[bytes]]:
    place = 0
    while (place := block.find(b"\\", place)) >= 0:
        if heading := _HEADING.match(block, block.rfind(b"\n", 0, place) + 1):
            yield heading
        place = block.index(b"\n", place)


def _with_room(parts: Iterable[_Lines]) -> Iterator[tuple[_Lines, Rows]]:
    """Each piece with empty rows to fill. They are cut from large arrays, whose pages cost far less to get."""
    spare, size = (
        Rows(np.empty((0, 0), np.int32), np.empty(0, np.float32), np.empty(0, np.float32)),
        0,
    )
    for lines in parts:
        if lines.section != spare.words.shape[1] or lines.length > len(spare.costs):
            size = max(lines.length, min(4 * size, _MOST_CELLS // max(lines.section, 4)))
            spare = Rows(
                np.empty((size, lines.section), np.int32), *np.empty((2, size), np.float32)
            )
        yield lines, Rows._make(column[: lines.length] for column in spare)
        spare = Rows._make(column[lines.length :] for column in spare)


def _parse(lines: _Lines, room: Rows, spellings: WordTable, path: StrPath) -> tuple[Rows, int]:
    """The usable n-grams, and how many were listed."""
    order, data = lines.section, np.frombuffer(lines.text, np.uint8)
    table = spellings.slots, spellings.letters, spellings.starts
    listed, fault = _parse_lines(
        data, order, *table, room.words.reshape(-1), room.costs, room.backoffs
    )
    if fault >= 0:
        line = lines.text[fault : lines.text.index(b"\n", fault)].decode()
        cause = f'expected a log probability, {counted(order, "word")} and perhaps a back-off, found "{line[:80]}"'
        if fault + len(line.encode()) + 1 == len(lines.text):
            cause += "; is the file truncated?"
        raise InputError(cause, path, lines.first + lines.text.count(b"\n", 0, fault))
    rows = Rows._make(column[:listed] for column in room)
    if listed and rows.words.min() == EPSILON:
        rows = Rows._make(column[rows.words.all(axis=1)] for column in rows)
    return rows, listed


def _report(
    path: StrPath, promised: dict[int, int], found: dict[int, int], pieces: list[Rows]
) -> None:
    for order in sorted(promised.keys() | found.keys()):
        if (said := promised.get(order, 0)) != (listed := found.get(order, 0)):
            warn(
                f"{path}: the header promises {counted(said, f'{order}-gram')}, but the file lists {listed:,}"
            )
    if unusable := sum(found.values()) - sum(len(rows.costs) for rows in pieces):
        warn(
            f"{path}: left out {counted(unusable, 'n-gram')} with <eps> or with a word that is not a unigram"
        )
    if positive := sum(int(np.count_nonzero(rows.costs < 0)) for rows in pieces):
        warn(f"{path}: {counted(positive, 'n-gram')} with a probability above 1, used as written")


def _by_id(pieces: list[Rows], size: int) -> tuple[Rows, int]:
    """Unigrams in the order of their ids, with the floor for markers that are not listed, and how many repeat."""
    listed = joined(pieces)
    distinct = likeliest(listed, listed.words[:, 0].astype(np.int64))
    costs, backoffs = np.full(size, UNKNOWN_FLOOR, np.float32), np.zeros(size, np.float32)
    costs[distinct.words[:, 0]], backoffs[distinct.words[:, 0]] = distinct.costs, distinct.backoffs
    costs[[EPSILON, BOS]] = np.inf
    return Rows(np.arange(size, dtype=np.int32)[:, None], costs, backoffs), len(listed.costs) - len(
        distinct.costs
    )


@step
def _skip_blanks(data: U8, place: int) -> int:
    while data[np.uint64(place)] <= SPACE and data[np.uint64(place)] != NEWLINE:
        place += 1
    return place


@step
def _digits(data: U8, place: int, value: float) -> tuple[int, float]:
    while 0 <= data[np.uint64(place)] - _ZERO <= 9:
        value = 10 * value + (data[np.uint64(place)] - _ZERO)
        place += 1
    return place, value


@step
def _signed(data: U8, place: int) -> tuple[int, int]:
    if data[np.uint64(place)] == _MINUS:
        return place + 1, -1
    return place + int(data[np.uint64(place)] == _PLUS), 1


@step
def _cost(data: U8, place: int) -> tuple[int, float]:
    """Where the base-10 logarithm at `place` ends, and its value as a cost, or NaN if it is not a number."""
    start, sign = _signed(data, place)
    place, value = _digits(data, start, 0.0)
    figures, exponent = place - start, 0
    if data[np.uint64(place)] == _POINT:
        end, value = _digits(data, place + 1, value)
        exponent, place = place + 1 - end, end
        figures -= exponent
    if not figures:
        is_infinite = data[place] | _LOWER_CASE == _I and data[place + 1] | _LOWER_CASE == _N
        if sign < 0 and is_infinite and data[place + 2] | _LOWER_CASE == _F:
            return scan_word(data, place)[0], -IMPOSSIBLE * LN10
        return place, np.nan
    if data[np.uint64(place)] | _LOWER_CASE == _E:
        start, exponent_sign = _signed(data, place + 1)
        place, power = _digits(data, start, 0.0)
        exponent += exponent_sign * int(min(power, 999.0))
    logarithm = sign * value * _POWERS[min(max(exponent, -64), 64) + 64]
    if data[np.uint64(place)] > SPACE or logarithm > -IMPOSSIBLE:
        return place, np.nan
    return place, -max(logarithm, -1e30) * LN10


@step
def _parse_line(
    data: U8, place: int, slots: Slots, pending: I64, first: int, order: int
) -> tuple[int, float, float]:
    """Where the line ends, its cost (NaN if it is faulty) and its back-off. Its words are left in `pending`."""
    place, cost = _cost(data, place)
    for index in range(first, first + order):
        start = _skip_blanks(data, place)
        place, key = scan_word(data, start)
        pending[index, 0], pending[index, 1], pending[index, 2] = start, place, np.int64(key)
        prefetch(slots, home_of(key, slots))
        if place == start:
            cost = np.nan
    place, backoff = _skip_blanks(data, place), 0.0
    if data[np.uint64(place)] != NEWLINE:
        place, backoff = _cost(data, place)
        place = _skip_blanks(data, place)
    return place, cost if data[np.uint64(place)] == NEWLINE else np.nan, backoff


@kernel
def _parse_lines(
    data: U8,
    order: int,
    slots: Slots,
    letters: U8,
    starts: I64,
    words: I32,
    costs: F32,
    backoffs: F32,
) -> tuple[int, int]:
    """Returns the rows filled, and where the first faulty line starts, or -1. A word that is not known gets id 0."""
    pending = np.empty((_LINES_AHEAD * order, 3), np.int64)
    place = row = 0
    while place < len(data):
        first = row
        while place < len(data) and row - first < _LINES_AHEAD:
            line, place = place, _skip_blanks(data, place)
            if data[np.uint64(place)] != NEWLINE:
                place, cost, backoff = _parse_line(
                    data, place, slots, pending, (row - first) * order, order
                )
                if np.isnan(cost + backoff):
                    return row, line
                costs[row], backoffs[row] = cost, backoff
                row += 1
            place += 1
        for index in range((row - first) * order):
            start, end, key = pending[index, 0], pending[index, 1], np.uint64(pending[index, 2])
            words[first * order + index] = id_of(
                slots[slot_of(data, start, end, key, slots, letters, starts)]["entry"]
            )
    return row, -1
