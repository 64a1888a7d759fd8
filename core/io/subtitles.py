"""Reading SubRip (SRT) and WebVTT subtitles: their cues, and the words without their markup.

Subtitles serve as transcripts to score, texts to align and prose to train on, and in each use a
word must count once. But automatic captions show a line again as it scrolls, or once for each word
that they underline. Those repeats are found by comparing each cue with the one before.
"""

import html
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError, StrPath

_CLOCK = r"(?:\d+:)?\d+:\d+(?:[.,:]\d+)?"
_TIMES = re.compile(rf"\s*({_CLOCK})\s*-->\s*({_CLOCK})(?:\s.*)?")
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


class WrittenCue(NamedTuple):
    """One subtitle of a file. Its times are in seconds."""

    start: float
    end: float
    lines: list[str]
    """As the file has them, with their markup and any dash for a change of speaker."""

    @property
    def plain_lines(self) -> list[str]:
        """Its lines without markup."""
        return list(map(_plain, self.lines))

    @property
    def text(self) -> str:
        """Its words, without markup."""
        return " ".join(self.plain_lines)


def subtitle_text(text: str, path: StrPath) -> str:
    """All words in the order of the file. Lines that are shown again count once."""
    return " ".join(cue_texts(text, path))


def cue_texts(text: str, path: StrPath) -> list[str]:
    """The words that each cue adds to those before it."""
    return [cue.text for cue in subtitle_cues(text, path)]


def subtitle_cues(text: str, path: StrPath) -> list[WrittenCue]:
    """The cues that have words, without the lines that are shown again."""
    cues = [cue._replace(lines=list(filter(_plain, cue.lines))) for cue in _new_cues(text, path)]
    cues = [cue for cue in cues if cue.lines]
    plain = [cue.plain_lines for cue in cues]
    if not _scrolls(plain):
        return cues
    repeats = [0, *(_repeated_lines(*two) for two in pairwise(plain))]
    pairs = zip(cues, repeats, strict=True)
    return [cue._replace(lines=cue.lines[count:]) for cue, count in pairs if cue.lines[count:]]


def _cues(text: str, path: StrPath) -> Iterator[WrittenCue]:
    lines = text.split("\n")
    is_vtt = text.lstrip().startswith("WEBVTT")
    times = {}
    for place, line in enumerate(lines):
        if found := _TIMES.fullmatch(line):
            times[place] = _seconds(found[1]), _seconds(found[2])
        elif "->" in line and re.match(r"\s*\d+:", line):
            cause = f'expected times such as "00:01:02,500 --> 00:01:04,000", found "{line[:60]}"'
            raise InputError(cause, path, place + 1)
    for start, end in pairwise([*times, len(lines)]):
        body = lines[start + 1 : end]
        if end < len(lines) and _ends_in_identifier(body):
            body.pop()
        if is_vtt and "" in body:  # comments and styles may follow
            body = body[: body.index("")]
        yield WrittenCue(*times[start], body)


def _seconds(clock: str) -> float:
    """The last field is a fraction if it follows a point or a comma, or if it is the fourth."""
    fields = re.split("[:.,]", clock)
    has_fraction = len(fields) == 4 or not clock.replace(":", "").isdecimal()
    fraction = float(f"0.{fields.pop()}") if has_fraction else 0.0
    return fraction + sum(float(field) * 60**power for power, field in enumerate(fields[::-1]))


def _ends_in_identifier(body: list[str]) -> bool:
    """Whether the line above a cue's times is its number or name, and not the last cue's text."""
    if not body:
        return False
    return body[-1].strip().isdecimal() or (len(body) > 1 and not body[-2].strip())


def _new_cues(text: str, path: StrPath) -> Iterator[WrittenCue]:
    """Without the cues that repeat the one before, only to underline another of its words."""
    previous = ""
    for cue in _cues(text, path):
        marked = " ".join(cue.lines)
        only_moves_highlight = "<u>" in marked + previous and _plain(marked) == _plain(previous)
        if not only_moves_highlight:
            yield cue
        previous = marked


def _plain(line: str) -> str:
    line = _MARKUP.sub("", _LINE_BREAK.sub(" ", line))
    line = _ENTITY.sub(lambda entity: html.unescape(entity[0]), line)
    line = line.replace("\u200e", "").replace("\u200f", "")  # marks of the direction of writing
    return " ".join(_CHANGE_OF_SPEAKER.sub("", line.strip()).split())


def _scrolls(cues: list[list[str]]) -> bool:
    """Whether lines move up from cue to cue, as in YouTube's automatic captions."""
    repeating = [cue for previous, cue in pairwise(cues) if cue[0] in previous]
    has_new_lines = any(len(cue) > 1 for cue in repeating)
    return has_new_lines and len(repeating) > 1 and 2 * len(repeating) >= len(cues)


def _repeated_lines(previous: list[str], cue: list[str]) -> int:
    """How many lines at the top of a cue were at the bottom of the one before."""
    for count in range(min(len(previous), len(cue)), 0, -1):
        if previous[-count:] == cue[:count]:
            return count
    return 0
