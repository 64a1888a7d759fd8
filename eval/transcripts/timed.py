"""NIST's transcripts with times: stm has a line for each segment, and ctm one for each word.

Both are read into lists for each channel of each file. Details follow sclite wherever they can
change a count: a segment's times are rounded to 32 bits, which decides where a word on its boundary
goes, and a ctm file's words can be left slightly out of order.
"""

import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from ...core.errors import InputError, StrPath
from ...core.io.text import Lines
from ..wer.word_networks import CLOSE, EMPTY, OPEN, OR

IGNORED = re.compile("IGNORE_TIME_SEGMENT_IN_SCORING|IGNORETIMESEGMENTINSCORING", re.IGNORECASE)
"""In the text of a segment that is not to be scored."""

_MAX_NUMBER = 1e30
_SCLITE_DISORDER_SECONDS = 1.0
_ALTERNATION_MARKS = {"<alt_begin>": OPEN, "<alt>": OR, "<alt_end>": CLOSE}
_LABELS = re.compile(r"(<\S*>)(?:\s+|$)")
_DECLARATION = re.compile(
    r'^;;\s*(CATEGORY|LABEL)\s+"([^"]*)"\s+"([^"]*)"\s+"([^"]*)"', re.MULTILINE
)


class Channel(NamedTuple):
    """One channel of a recording."""

    file: str
    name: str


class Segment(NamedTuple):
    """A line of an stm file."""

    channel: Channel
    speaker: str
    start: float
    end: float
    labels: str
    """As written: "<O,F>", or empty."""
    text: str
    id: str = ""
    """The utterance's id, if the segment comes from a corpus."""


class CtmWord(NamedTuple):
    """A line of a ctm file: a word, or a mark of an alternation."""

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
    """Either "LABEL" or "CATEGORY"."""
    id: str
    title: str
    description: str


def parse_declarations(text: str) -> list[Declaration]:
    if ";;" not in text:
        return []
    return [Declaration(*fields) for fields in _DECLARATION.findall(text)]


def parse_stm(lines: Lines, path: StrPath) -> dict[Channel, list[Segment]]:
    """The segments of each channel, in order of time."""
    channels: dict[Channel, list[Segment]] = {}
    for number, line in lines:
        segment = _segment(line, path, number)
        channels.setdefault(segment.channel, []).append(segment)
    for segments in channels.values():
        segments.sort(key=lambda segment: segment.start)
    return channels


def parse_ctm(lines: Lines, path: StrPath) -> dict[Channel, list[CtmWord]]:
    """The words of each channel, in the order of the file."""
    channels: dict[Channel, list[CtmWord]] = {}
    open_alternations: list[int] = []  # the lines on which they begin
    channel_fields: list[str] = []
    words: list[CtmWord] = []
    for number, line in lines:
        fields = line.split()
        if len(fields) < 5:
            cause = 'expected "file channel begin duration word [confidence]"'
            raise InputError(cause, path, number)
        if fields[:2] != channel_fields:
            if open_alternations:
                break
            channel_fields = fields[:2]
            words = channels.setdefault(Channel(*channel_fields), [])
        mark = _ALTERNATION_MARKS.get(fields[4].lower())
        if mark is None:
            words.append(_ctm_word(fields, path, number))
            continue
        if mark == OPEN:
            open_alternations.append(number)
        elif not open_alternations:
            raise InputError(f"{fields[4]} has no <ALT_BEGIN> before it", path, number)
        elif mark == CLOSE:
            open_alternations.pop()
        words.append(CtmWord(mark))
    if open_alternations:
        raise InputError("<ALT_BEGIN> has no <ALT_END>", path, open_alternations[-1])
    return channels


def in_time_order(words: list[CtmWord], as_sclite: bool = False) -> list[CtmWord]:
    """The words sorted by their starts. Those that start together keep their order.

    sclite never sorts, and NIST's own files have words that overlap a little. So `as_sclite` leaves
    the order as it is, unless a word starts over a second before an earlier line's.
    """
    if all(one.start <= other.start for one, other in pairwise(words)):
        return words
    groups = list(units(words))
    starts = _start_times(groups)
    tolerance = _SCLITE_DISORDER_SECONDS if as_sclite else 0.0
    latest_starts = accumulate(starts, max)
    if all(
        start >= latest - tolerance for start, latest in zip(starts, latest_starts, strict=True)
    ):
        return words
    order = sorted(range(len(groups)), key=starts.__getitem__)
    return [word for place in order for word in groups[place]]


def with_empty_alternatives(words: Sequence[CtmWord]) -> Iterator[CtmWord]:
    """With the mark for nothing in each alternative that has no word."""
    previous = ""
    for word in words:
        if word.word in (OR, CLOSE) and previous in (OPEN, OR):
            yield CtmWord(EMPTY)
        yield word
        previous = word.word


def units(words: Sequence[CtmWord]) -> Iterator[Sequence[CtmWord]]:
    """Each word outside an alternation, and each whole alternation."""
    depth = 0
    first = 0
    for place, word in enumerate(words):
        if word.word == OPEN:
            depth += 1
        elif word.word == CLOSE:
            depth -= 1
        if depth == 0:
            yield words[first : place + 1]
            first = place + 1


def _start_times(groups: list[Sequence[CtmWord]]) -> list[float]:
    """When each unit's first word starts. A unit with no word takes the time of the one before.

    NIST's own files have negative durations. Such a word starts at its earlier edge.
    """
    starts = []
    start = 0.0
    for unit in groups:
        for word in unit:
            if word.word not in (OPEN, OR, CLOSE, EMPTY):
                start = word.start if word.duration >= 0 else round(word.end, 6)
                break
        starts.append(start)
    return starts


def _segment(line: str, path: StrPath, number: int) -> Segment:
    fields = line.split(None, 5)
    if len(fields) < 5:
        raise InputError('expected "file channel speaker begin end words"', path, number)
    start = _in_32_bits(_number(fields[3], "a time", path, number))
    end = _in_32_bits(_number(fields[4], "a time", path, number))
    if end < start:
        raise InputError(f"the segment ends at {fields[4]}, before it begins", path, number)
    text = "".join(fields[5:])
    labels = ""
    if match := _LABELS.match(text):
        labels = match[1]
        text = text[match.end() :]
    return Segment(Channel(fields[0], fields[1]), fields[2], start, end, labels, text)


def _ctm_word(fields: list[str], path: StrPath, line: int) -> CtmWord:
    if fields[2:5] == ["*", "*", "@"]:
        return CtmWord(EMPTY)
    start = _number(fields[2], "a time", path, line)
    duration = _number(fields[3], "a duration", path, line)
    confidence = None
    if len(fields) > 5 and fields[5].upper() != "NA":
        confidence = _number(fields[5], "a confidence", path, line)
    return CtmWord(fields[4], start, duration, confidence)


def _number(field: str, meaning: str, path: StrPath, line: int) -> float:
    try:
        number = float(field)
        if abs(number) < _MAX_NUMBER:
            return number
    except ValueError:
        pass
    raise InputError(f'expected {meaning}, found "{field[:60]}"', path, line)


def _in_32_bits(number: float) -> float:
    """As sclite holds a segment's times, which decides where a word on the boundary goes."""
    return array("f", [number])[0]
