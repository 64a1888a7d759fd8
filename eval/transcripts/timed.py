"""NIST's transcripts with times: stm, a line for each segment, and ctm, a line for each word."""

import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from ...core.errors import InputError, StrPath
from ...core.io.text import Lines
from ..wer.word_networks import CLOSE, EMPTY, OPEN, OR

IGNORED = re.compile("IGNORE_TIME_SEGMENT_IN_SCORING|IGNORETIMESEGMENTINSCORING", re.IGNORECASE)
_LARGEST = 1e30
_SLIGHTLY_EARLIER = 1.0
_ALTERNATION_MARKS = {"<alt_begin>": OPEN, "<alt>": OR, "<alt_end>": CLOSE}
_DECLARATION = re.compile(
    r'^;;\s*(CATEGORY|LABEL)\s+"([^"]*)"\s+"([^"]*)"\s+"([^"]*)"', re.MULTILINE
)

Channel = tuple[str, str]
"""A file and a channel of it."""


class Segment(NamedTuple):
    channel: Channel
    speaker: str
    start: float
    end: float
    labels: str
    """As written: "<O,F>", or empty."""
    text: str


class Mark(NamedTuple):
    """A word of a ctm file, or a mark of an alternation."""

    word: str
    start: float = 0.0
    duration: float = 0.0
    confidence: float | None = None

    @property
    def end(self) -> float:
        return self.start + self.duration


class Declaration(NamedTuple):
    """A comment that names a label of segments, or a category of labels."""

    kind: str
    id: str
    title: str
    description: str


def parse_declarations(text: str) -> list[Declaration]:
    return [Declaration(*fields) for fields in _DECLARATION.findall(text)] if ";;" in text else []


def parse_stm(lines: Lines, path: StrPath) -> dict[Channel, list[Segment]]:
    """The segments of each channel, in order of time."""
    channels: dict[Channel, list[Segment]] = {}
    for number, line in lines:
        fields = line.split(None, 5)
        if len(fields) < 5:
            raise InputError('expected "file channel speaker begin end words"', path, number)
        start, end = (_in_32_bits(_number(field, "a time", path, number)) for field in fields[3:5])
        if end < start:
            raise InputError(f"the segment ends at {fields[4]}, before it begins", path, number)
        labels, text = "", "".join(fields[5:])
        if match := re.match(r"(<\S*>)(?:\s+|$)", text):
            labels, text = match[1], text[match.end() :]
        channel = fields[0], fields[1]
        channels.setdefault(channel, []).append(
            Segment(channel, fields[2], start, end, labels, text)
        )
    return {
        channel: sorted(segments, key=lambda segment: segment.start)
        for channel, segments in channels.items()
    }


def parse_ctm(lines: Lines, path: StrPath) -> dict[Channel, list[Mark]]:
    """The words of each channel, in order of time."""
    channels: dict[Channel, list[Mark]] = {}
    open_lines: list[int] = []
    names: list[str] = []
    marks: list[Mark] = []
    for number, line in lines:
        fields = line.split()
        if len(fields) < 5:
            raise InputError(
                'expected "file channel begin duration word [confidence]"', path, number
            )
        if fields[:2] != names:
            if open_lines:
                break
            names, marks = fields[:2], channels.setdefault((fields[0], fields[1]), [])
        mark = _ALTERNATION_MARKS.get(fields[4].lower())
        if mark is None:
            marks.append(_word(fields, path, number))
        elif mark == OPEN:
            open_lines.append(number)
            marks.append(Mark(mark))
        elif not open_lines:
            raise InputError(f"{fields[4]} has no <ALT_BEGIN> before it", path, number)
        else:
            marks.append(Mark(mark))
            if mark == CLOSE:
                open_lines.pop()
    if open_lines:
        raise InputError("<ALT_BEGIN> has no <ALT_END>", path, open_lines[-1])
    return {channel: _in_order(marks) for channel, marks in channels.items()}


def _word(fields: list[str], path: StrPath, line: int) -> Mark:
    if fields[2:5] == ["*", "*", "@"]:
        return Mark(EMPTY)
    start, duration = (
        _number(fields[2], "a time", path, line),
        _number(fields[3], "a duration", path, line),
    )
    has_confidence = len(fields) > 5 and fields[5].upper() != "NA"
    return Mark(
        fields[4],
        start,
        duration,
        _number(fields[5], "a confidence", path, line) if has_confidence else None,
    )


def _number(field: str, meaning: str, path: StrPath, line: int) -> float:
    try:
        if abs(number := float(field)) < _LARGEST:
            return number
    except ValueError:
        pass
    raise InputError(f'expected {meaning}, found "{field[:60]}"', path, line)


def _in_32_bits(number: float) -> float:
    """As sclite holds a segment's times, which decides where a word on the boundary goes."""
    return array("f", [number])[0]


def filled(marks: Sequence[Mark]) -> Iterator[Mark]:
    """With a mark for nothing in each alternative that has no word."""
    for before, mark in zip([Mark(""), *marks], marks, strict=False):
        if mark.word in (OR, CLOSE) and before.word in (OPEN, OR):
            yield Mark(EMPTY)
        yield mark


def units(marks: Sequence[Mark]) -> Iterator[Sequence[Mark]]:
    """Each word outside an alternation, and each whole alternation."""
    depth = first = 0
    for place, mark in enumerate(marks):
        depth += (mark.word == OPEN) - (mark.word == CLOSE)
        if depth == 0:
            yield marks[first : place + 1]
            first = place + 1


def _in_order(marks: list[Mark]) -> list[Mark]:
    """Words that overlap a little stay as they are written, as in sclite. If the order is lost, time decides."""
    groups, starts = list(units(marks)), [0.0]
    for unit in groups:
        starts.append(
            next(
                (mark.start for mark in unit if mark.word not in (OPEN, OR, CLOSE, EMPTY)),
                starts[-1],
            )
        )
    if all(
        start >= latest - _SLIGHTLY_EARLIER
        for start, latest in zip(starts, accumulate(starts, max), strict=True)
    ):
        return marks
    return [
        mark
        for place in sorted(range(len(groups)), key=starts[1:].__getitem__)
        for mark in groups[place]
    ]
