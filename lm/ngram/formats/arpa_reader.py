"""Reading ARPA files as any well-known tool writes them.

The file streams through in blocks of lines, which are parsed on all cores. The unigrams come
first and give the vocabulary. Two dialects differ in meaning and not only in layout:

- IRSTLM's `build-lm.sh` writes "iARPA", whose probabilities are not yet interpolated with the
  lower orders. They are interpolated here, as its `compile-lm` does.
- HTK's tools write `!ENTER`, `!EXIT` and `!!UNK` for the markers.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ....core.arrays import I32
from ....core.errors import InputError, StrPath, counted, warn
from ....core.io.text import count_lines
from ....core.runtime.jobs import parallel_map
from ....core.runtime.progress import track
from ....core.vocabulary import BOS, EOS, EPSILON, MARKERS, Vocabulary
from ...text.word_table import WordTable
from ...vocabulary_map import UNKNOWN_FLOOR
from ..listing import Rows, build_trie, joined, likeliest
from ..model import NgramModel
from .arpa_lines import parse_lines

_HEADING = re.compile(rb"[ \t]*\\(data\\|end\\|(\d{1,18})-grams:)[ \t]*\n", re.IGNORECASE)
_COUNT = re.compile(rb"ngram\s+(\d{1,18})\s*=\s*(\d{1,18})", re.IGNORECASE)
_IRSTLM_FORM = re.compile(rb"\s*([iq]ARPA)[ \t\d]*\n")
_HTK_MARKERS = {"!ENTER": "<s>", "!EXIT": "</s>", "!!UNK": "<unk>"}
_MAX_BUFFER_CELLS = 1 << 24
_MAX_ORDER = 64

# A section is an order from 1 up, or one of these.
_PREAMBLE = -2
_END = -1
_HEADER = 0


class _Lines(NamedTuple):
    """Consecutive lines of one section."""

    section: int
    first_number: int
    length: int
    text: bytes


class _Words(NamedTuple):
    """The words of a file's unigrams."""

    table: WordTable
    vocabulary: Vocabulary
    ids: I32 | None
    """The vocabulary's id for each of the table's, if they differ."""


def read_arpa(blocks: Iterable[bytes], path: StrPath, jobs: int | None = None) -> NgramModel:
    """The model of an ARPA file. `blocks` are its whole lines, as `clean_blocks` gives them."""
    blocks = iter(track(blocks, "Reading n-grams"))
    first_block = next(blocks, b"")
    is_iarpa = _is_iarpa(first_block, path)
    sections = _sections(chain([first_block], blocks), path)

    promised: dict[int, int] = {}
    unigram_lines = []
    for lines in sections:
        if lines.section == _HEADER:
            promised |= {int(order): int(count) for order, count in _COUNT.findall(lines.text)}
        elif lines.section == 1:
            unigram_lines.append(lines)
        else:
            break
    words = _words_of(unigram_lines)
    orders, found = _parse_sections(chain(unigram_lines, [lines], sections), words, path, jobs)
    if 1 not in orders:
        raise InputError("the ARPA file lists no unigrams", path)
    _warn_of_faults(path, promised, found, orders)

    unigrams, repeated_words = _unigrams_by_id(orders[1], len(words.vocabulary))
    higher_orders = [orders.get(order, []) for order in range(2, max(orders) + 1)]
    builder, repeats = build_trie([[unigrams], *higher_orders], jobs, interpolate=is_iarpa)
    repeats += repeated_words
    if repeats:
        warn(f"{path}: {counted(repeats, 'n-gram')} listed again; the likeliest listing counts")
    return NgramModel(words.vocabulary, builder.finish())


def _is_iarpa(first_block: bytes, path: StrPath) -> bool:
    """IRSTLM names its own forms on the first line. The quantised one has codes for costs."""
    form = _IRSTLM_FORM.match(first_block)
    if form and form[1] == b"qARPA":
        raise InputError(
            "IRSTLM's quantised form, qARPA, is not read; give the file that it was made from", path
        )
    return form is not None


def _sections(blocks: Iterable[bytes], path: StrPath) -> Iterator[_Lines]:
    """The lines after `\\data\\`, in pieces within one section. The last is an empty `_END`."""
    section = _PREAMBLE
    number = 1
    for block in blocks:
        start = 0
        for heading in [*_headings(block), None]:
            text = block[start : heading.start() if heading else len(block)]
            length = count_lines(text)
            if section != _PREAMBLE:
                yield _Lines(section, number, length, text)
            number += length
            if heading is None:
                break
            section = _next_section(section, heading, path, number)
            if section == _END:
                yield _Lines(_END, number, 0, b"")
                return
            start = heading.end()
            number += 1
    if section == _PREAMBLE:
        raise InputError(
            "not a language model: "
            "expected a relattice model, or an ARPA file with a \\data\\ line",
            path,
        )
    raise InputError("the ARPA file is truncated: it has no \\end\\", path, number - 1)


def _headings(block: bytes) -> Iterator[re.Match[bytes]]:
    """Backslashes are rare, so finding them first is far faster than matching every line."""
    place = block.find(b"\\")
    while place >= 0:
        line_start = block.rfind(b"\n", 0, place) + 1
        if heading := _HEADING.match(block, line_start):
            yield heading
        place = block.find(b"\\", block.index(b"\n", place))


def _next_section(section: int, heading: re.Match[bytes], path: StrPath, number: int) -> int:
    """The section that a heading opens. Before `\\data\\`, any other heading is only prose."""
    name = heading[1].lower().decode()
    if name == "data\\":
        if section > _HEADER:
            raise InputError("a second \\data\\ begins before \\end\\", path, number)
        return _HEADER
    if section == _PREAMBLE:
        return _PREAMBLE
    if name == "end\\":
        return _END
    order = int(heading[2])
    if order != section + 1:
        raise InputError(f"expected \\{section + 1}-grams:, found \\{name}", path, number)
    if order > _MAX_ORDER:
        raise InputError(f"orders above {_MAX_ORDER} are not read", path, number)
    return order


def _words_of(unigram_lines: Sequence[_Lines]) -> _Words:
    lines = (line for part in unigram_lines for line in part.text.split(b"\n"))
    rows = (line.split(None, 2) for line in lines)
    listed = [row[1].decode() for row in rows if len(row) > 1]
    table = WordTable(listed)
    spellings = table.words()
    markers = [word for word in listed if word[0] == "<" and word.lower() in MARKERS]
    missing = set(MARKERS) - {marker.lower() for marker in markers}
    aliases = {
        alias: marker
        for alias, marker in _HTK_MARKERS.items()
        if marker in missing and alias in spellings
    }
    if not aliases:
        return _Words(table, Vocabulary([*markers, *spellings]), None)
    spellings = [aliases.get(word, word) for word in spellings]
    vocabulary = Vocabulary([*markers, *spellings])
    return _Words(table, vocabulary, vocabulary.ids([*MARKERS, *spellings]))


def _parse_sections(
    pieces: Iterable[_Lines], words: _Words, path: StrPath, jobs: int | None
) -> tuple[dict[int, list[Rows]], Counter[int]]:
    """The usable n-grams of each order that has some, and how many each order lists."""
    orders = defaultdict(list)
    found: Counter[int] = Counter()
    work = _with_buffers(lines for lines in pieces if lines.section > _HEADER)
    for rows, listed in parallel_map(lambda item: _parse(*item, words, path), work, jobs):
        order = rows.words.shape[1]
        found[order] += listed
        if len(rows.costs):
            orders[order].append(rows)
    return dict(orders), found


def _with_buffers(pieces: Iterable[_Lines]) -> Iterator[tuple[_Lines, Rows]]:
    """Each piece with empty rows to fill, cut from large arrays, whose pages cost less to get."""
    size = 0
    spare = _empty_rows(0, 0)
    for lines in pieces:
        order = lines.section
        if order != spare.words.shape[1] or lines.length > len(spare.costs):
            size = max(lines.length, min(4 * size, _MAX_BUFFER_CELLS // max(order, 4)))
            spare = _empty_rows(size, order)
        yield lines, spare.take(slice(lines.length))
        spare = spare.take(slice(lines.length, None))


def _empty_rows(size: int, order: int) -> Rows:
    costs, backoffs = np.empty((2, size), np.float32)
    return Rows(np.empty((size, order), np.int32), costs, backoffs)


def _parse(lines: _Lines, buffer: Rows, words: _Words, path: StrPath) -> tuple[Rows, int]:
    """The usable n-grams, and how many were listed."""
    listed, fault = parse_lines(
        np.frombuffer(lines.text, np.uint8),
        lines.section,
        words.table.slots,
        words.table.letters,
        words.table.starts,
        buffer.words.reshape(-1),
        buffer.costs,
        buffer.backoffs,
    )
    if fault >= 0:
        raise _faulty_line(lines, fault, path)
    rows = buffer.take(slice(listed))
    if words.ids is not None:
        rows.words[:] = words.ids[rows.words]
    if listed and rows.words.min() == EPSILON:
        rows = rows.take((rows.words != EPSILON).all(axis=1))
    return rows, listed


def _faulty_line(lines: _Lines, start: int, path: StrPath) -> InputError:
    end = lines.text.index(b"\n", start)
    line = lines.text[start:end].decode()
    words = counted(lines.section, "word")
    cause = f'expected a log probability, {words} and perhaps a back-off, found "{line[:80]}"'
    if end + 1 == len(lines.text):
        cause += "; is the file truncated?"
    return InputError(cause, path, lines.first_number + lines.text.count(b"\n", 0, start))


def _warn_of_faults(
    path: StrPath,
    promised: Mapping[int, int],
    found: Counter[int],
    orders: Mapping[int, Sequence[Rows]],
) -> None:
    for order in sorted(promised.keys() | found.keys()):
        if promised.get(order, 0) != found[order]:
            expected = counted(promised.get(order, 0), f"{order}-gram")
            warn(f"{path}: the header promises {expected}, but the file lists {found[order]:,}")
    pieces = list(chain.from_iterable(orders.values()))
    unusable = found.total() - sum(len(rows.costs) for rows in pieces)
    if unusable:
        warn(
            f"{path}: left out {counted(unusable, 'n-gram')} "
            "with <eps> or with a word that is not a unigram"
        )
    above_one = sum(int(np.count_nonzero(rows.costs < 0)) for rows in pieces)
    if above_one:
        warn(f"{path}: {counted(above_one, 'n-gram')} with a probability above 1, used as written")
    if not any(EOS in rows.words for rows in orders[1]):
        warn(f"{path}: the model has no </s>, so every sentence's end gets a probability of 1e-10")


def _unigrams_by_id(pieces: Sequence[Rows], vocabulary_size: int) -> tuple[Rows, int]:
    """Unigrams in the order of ids, with the floor for unlisted markers, and how many repeat."""
    listed = joined(pieces)
    distinct = likeliest(listed, listed.words[:, 0].astype(np.int64))
    ids = distinct.words[:, 0]
    costs = np.full(vocabulary_size, UNKNOWN_FLOOR, np.float32)
    costs[ids] = distinct.costs
    costs[[EPSILON, BOS]] = np.inf
    backoffs = np.zeros(vocabulary_size, np.float32)
    backoffs[ids] = distinct.backoffs
    words = np.arange(vocabulary_size, dtype=np.int32)[:, None]
    return Rows(words, costs, backoffs), len(listed.costs) - len(distinct.costs)
