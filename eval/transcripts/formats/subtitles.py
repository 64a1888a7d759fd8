"""The spoken words of SubRip (SRT) and WebVTT subtitles, without their times and markup."""

import html
import re
from collections.abc import Iterator
from itertools import pairwise

from ....core.errors import InputError, StrPath

_CLOCK = r"(?:\d+:)?\d+:\d+(?:[.,:]\d+)?"
_TIMES = re.compile(rf"\s*{_CLOCK}\s*-->\s*{_CLOCK}(?:\s.*)?")
_MARKUP = re.compile(
    r"<rt>[^<]*"  # a reading aid above a word
    r"|</?(?:[biuscv]|font|lang|ruby|rt|span|em|strong)(?:[\s.][^<>]*)?>"
    rf"|<{_CLOCK}>"
    r"|\{\\[^{}]*\}",  # a position, such as {\an8}
    re.IGNORECASE,
)
_LINE_BREAK = re.compile(r"<br ?/?>|\\N")
_ENTITY = re.compile(r"&#?\w+;")
_CHANGE_OF_SPEAKER = re.compile(r"^(?:[-\u2013\u2014](?!\d)|>>+)\s*")

_Cue = list[str]


def subtitle_text(text: str, path: StrPath) -> str:
    """All words in the order of the file. Lines that are shown again count once."""
    cues = [[line for line in map(_plain, cue) if line] for cue in _new_cues(text, path)]
    cues = [cue for cue in cues if cue]
    if _scrolls(cues):
        cues = [cues[0], *(_without_repeated_lines(*two) for two in pairwise(cues))]
    return " ".join([line for cue in cues for line in cue])


def _cues(text: str, path: StrPath) -> Iterator[_Cue]:
    """The lines of each cue, with their markup."""
    lines = text.split("\n")
    is_vtt = text.lstrip().startswith("WEBVTT")
    starts = []
    for place, line in enumerate(lines):
        if _TIMES.fullmatch(line):
            starts.append(place)
        elif "->" in line and re.match(r"\s*\d+:", line):
            cause = f'expected times such as "00:01:02,500 --> 00:01:04,000", found "{line[:60]}"'
            raise InputError(cause, path, place + 1)
    for start, end in pairwise([*starts, len(lines)]):
        body = lines[start + 1 : end]
        if end < len(lines) and _ends_in_identifier(body):
            body.pop()
        if is_vtt and "" in body:  # comments and styles may follow
            body = body[: body.index("")]
        yield body


def _ends_in_identifier(body: list[str]) -> bool:
    """Whether the line above a cue's times is its number or name, and not the last cue's text."""
    if not body:
        return False
    return body[-1].strip().isdecimal() or (len(body) > 1 and not body[-2].strip())


def _new_cues(text: str, path: StrPath) -> Iterator[_Cue]:
    """Without the cues that repeat the one before, only to underline another of its words."""
    previous = ""
    for cue in _cues(text, path):
        marked = " ".join(cue)
        only_moves_highlight = "<u>" in marked + previous and _plain(marked) == _plain(previous)
        if not only_moves_highlight:
            yield cue
        previous = marked


def _plain(line: str) -> str:
    line = _MARKUP.sub("", _LINE_BREAK.sub(" ", line))
    line = _ENTITY.sub(lambda entity: html.unescape(entity[0]), line)
    line = line.replace("\u200e", "").replace("\u200f", "")  # marks of the direction of writing
    return " ".join(_CHANGE_OF_SPEAKER.sub("", line.strip()).split())


def _scrolls(cues: list[_Cue]) -> bool:
    """Whether lines move up from cue to cue, as in YouTube's automatic captions."""
    repeating = [cue for previous, cue in pairwise(cues) if cue[0] in previous]
    has_new_lines = any(len(cue) > 1 for cue in repeating)
    return has_new_lines and len(repeating) > 1 and 2 * len(repeating) >= len(cues)


def _without_repeated_lines(previous: _Cue, cue: _Cue) -> _Cue:
    for count in range(min(len(previous), len(cue)), 0, -1):
        if previous[-count:] == cue[:count]:
            return cue[count:]
    return cue
