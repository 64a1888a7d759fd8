"""Timed words as subtitles that are fit to publish, in SRT or WebVTT.

A cue has at most two lines of 42 columns and lasts at most 7 seconds. A long pause always ends
one. Between such pauses, dynamic programming chooses the cuts that cost least: it prefers to cut
after a sentence, then after a clause or at a short pause, and avoids cues that are too brief to
read. A cue holds a bounded number of words, so the time is linear in the words.
"""

import html
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from ...core.word_forms import display_width, has_unspaced, split_units
from ..lattice import TimedWord

LINE_WIDTH = 42
"""In columns, of which a Chinese or Japanese character takes two."""
# In milliseconds.
MIN_DURATION = 800
MAX_DURATION = 7000
LONG_PAUSE = 700

_SENTENCE_ENDS = tuple(".!?\u2026\u3002\uff01\uff1f\u0964\u061f\u06d4\u104b\u17d4")
_CLAUSE_ENDS = tuple(",;:\u2014\u3001\uff0c\uff1b\uff1a\u060c\u061b")
_CLOSING_MARKS = ")]\u2019\u201d\u00bb\u300d\u300f\uff09"
_CLOSING_MARKS_AND_QUOTES = _CLOSING_MARKS + "\"' "
_TITLES = {"mr.", "mrs.", "ms.", "dr.", "prof.", "st.", "vs."}
_LEANS_FORWARD = re.compile(
    "a|an|the|my|our|your|their|its|of|to|in|on|at|by|for|from|with|and|or|but|i|we|they|he|she"
)
"""English words that belong with the next one, as a title or a number does."""

# What the choice of cuts minimises.
_CUE_COST = 1.0
_CUT_AFTER_CLAUSE_COST = 1.0
_CUT_INSIDE_CLAUSE_COST = 3.0
_CUT_INSIDE_PHRASE_COST = 5.0
_JOINED_SENTENCES_COST = 5.0
_TOO_BRIEF_COST = 12.0


class Cue(NamedTuple):
    """One subtitle. Its times are in milliseconds."""

    start: int
    end: int
    lines: tuple[str, ...]


class _Token(NamedTuple):
    """Text inside which no line may break."""

    text: str
    start: int
    end: int


def srt(words: Iterable[TimedWord], duration: float | None = None) -> str:
    """The text of a SubRip file. That format has no escapes, so the words stand as they are."""
    return srt_of(cues(words, duration))


def vtt(words: Iterable[TimedWord], duration: float | None = None) -> str:
    """The text of a WebVTT file, in which `&`, `<` and `>` are escaped."""
    return vtt_of(map(escaped, cues(words, duration)))


def srt_of(cues: Iterable[Cue]) -> str:
    """The text of a SubRip file with these cues."""
    blocks = []
    for number, cue in enumerate(cues, 1):
        blocks.append("\n".join([str(number), _time_range(cue, ","), *cue.lines, "\n"]))
    return "".join(blocks)


def vtt_of(cues: Iterable[Cue]) -> str:
    """The text of a WebVTT file with these cues, whose lines are in its markup."""
    blocks = ("\n".join([_time_range(cue, "."), *cue.lines, "\n"]) for cue in cues)
    return "".join(["WEBVTT\n\n", *blocks])


def escaped(cue: Cue) -> Cue:
    """A cue of plain text in WebVTT's markup."""
    return cue._replace(lines=tuple(html.escape(line, quote=False) for line in cue.lines))


def cues(words: Iterable[TimedWord], duration: float | None = None) -> list[Cue]:
    """Group words into cues that do not overlap.

    A cue that is too brief to read stays on into the silence after it, but not beyond the
    `duration` of the recording, in seconds. A mark of punctuation that comes as a word of its own
    is tied to the word before it.
    """
    groups = [group for run in _runs(_tokens(words)) for group in _best_groups(run)]
    result: list[Cue] = []
    for index, group in enumerate(groups):
        start = max(group[0].start, result[-1].end if result else 0)
        end = max(group[-1].end, start + MIN_DURATION)
        if index + 1 < len(groups):
            end = min(end, groups[index + 1][0].start)
        elif duration is not None:
            end = min(end, max(round(1000 * duration), group[-1].end))
        end = min(max(end, start + 1), start + MAX_DURATION)
        result.append(Cue(start, end, _lines(group)))
    return result


def _tokens(words: Iterable[TimedWord]) -> list[_Token]:
    """The words in the order given, with times that never go back."""
    tokens: list[_Token] = []
    for word in words:
        for piece in _pieces(word):
            start = max(piece.start, tokens[-1].start if tokens else 0)
            end = max(piece.end, start, tokens[-1].end if tokens else 0)
            if tokens and _is_trailing_mark(piece.text):
                tied = tokens[-1].text + piece.text
                tokens[-1] = _Token(tied, tokens[-1].start, end)
            else:
                tokens.append(_Token(piece.text, start, end))
    return tokens


def _pieces(word: TimedWord) -> Iterator[_Token]:
    """The word, or if it is a phrase or a long unspaced run its parts, which share its time."""
    parts = []
    for part in _words_of(word.word):
        is_long_run = has_unspaced(part) and display_width(part) > LINE_WIDTH // 2
        parts += _units(part) if is_long_run else [part]
    bounds = list(accumulate(map(len, parts), initial=0))
    for part, (before, after) in zip(parts, pairwise(bounds), strict=True):
        start = word.start + word.duration * before / bounds[-1]
        end = word.start + word.duration * after / bounds[-1]
        yield _Token(part, round(1000 * start), round(1000 * end))


def _words_of(phrase: str) -> list[str]:
    """One word that comes with lone marks, as `« Yes` does, stays whole."""
    parts = phrase.split()
    words = sum(any(map(str.isalnum, part)) for part in parts)
    return [" ".join(parts)] if words == 1 else parts


def _units(run: str) -> list[str]:
    """The characters of an unspaced run. Thai and Lao write some vowels before their consonant."""
    units: list[str] = []
    for unit in split_units(run):
        if units and units[-1] in "เแโใไເແໂໃໄ":
            units[-1] += unit
        else:
            units.append(unit)
    return units


def _is_trailing_mark(text: str) -> bool:
    marks = text.rstrip(_CLOSING_MARKS)
    return len(text) <= 3 and all(mark in _SENTENCE_ENDS + _CLAUSE_ENDS for mark in marks)


def _runs(tokens: list[_Token]) -> Iterator[list[_Token]]:
    """The stretches between long pauses."""
    first = 0
    for index in range(1, len(tokens) + 1):
        if index == len(tokens) or tokens[index].start - tokens[index - 1].end >= LONG_PAUSE:
            yield tokens[first:index]
            first = index


class _Text:
    """A run of tokens, measured so that any span of it can be judged quickly."""

    def __init__(self, tokens: Sequence[_Token]) -> None:
        self.tokens = tokens
        pairs = list(pairwise(tokens))
        self.spaces = ["", *(_space_between(one.text, other.text) for one, other in pairs)]
        """What stands before each token, unless it starts a line."""
        self.ends_sentence = [_ends_sentence(one.text, other.text) for one, other in pairs]
        self.cut_costs = [
            0.0 if is_end else _cut_cost(one, other)
            for is_end, (one, other) in zip(self.ends_sentence, pairs, strict=True)
        ]
        """The cost of a cut after each token but the last."""
        widths = (
            len(space) + display_width(token.text)
            for space, token in zip(self.spaces, tokens, strict=True)
        )
        self._columns = list(accumulate(widths, initial=0))

    def width(self, first: int, stop: int) -> int:
        return self._columns[stop] - self._columns[first] - len(self.spaces[first])

    def line(self, first: int, stop: int) -> str:
        rest = (self.spaces[index] + self.tokens[index].text for index in range(first + 1, stop))
        return self.tokens[first].text + "".join(rest)

    def line_end(self, first: int) -> int:
        """Where the fullest line from token `first` stops. It has one token, however wide."""
        stop = min(first + 1, len(self.tokens))
        while stop < len(self.tokens) and self.width(first, stop + 1) <= LINE_WIDTH:
            stop += 1
        return stop


def _space_between(before: str, after: str) -> str:
    edges = (before[-1], after[0])
    return "" if all(map(has_unspaced, edges)) or any(map(_is_wide_mark, edges)) else " "


def _is_wide_mark(character: str) -> bool:
    """Chinese and Japanese punctuation holds its own space."""
    return unicodedata.category(character)[0] == "P" and display_width(character) == 2


def _ends_sentence(word: str, following: str) -> bool:
    word = word.rstrip(_CLOSING_MARKS_AND_QUOTES)
    if not word.endswith("."):
        return word.endswith(_SENTENCE_ENDS)
    is_initial = len(word) == 2 and word[0].isupper() and word != "I."
    has_inner_point = "." in word.rstrip(".")[-2:]  # as in "p.m." and "U.S."
    if has_inner_point:
        return following[0].isupper() and not word.isupper()
    return not is_initial and word.lower() not in _TITLES


def _cut_cost(before: _Token, after: _Token) -> float:
    """The cost of a cut inside a sentence. The longer the pause there, the less it is."""
    word = before.text.lower()
    if word.rstrip(_CLOSING_MARKS_AND_QUOTES).endswith(_CLAUSE_ENDS):
        cost = _CUT_AFTER_CLAUSE_COST
    elif _LEANS_FORWARD.fullmatch(word) or word in _TITLES or word[-1].isdigit():
        cost = _CUT_INSIDE_PHRASE_COST
    else:
        cost = _CUT_INSIDE_CLAUSE_COST
    pause = max(after.start - before.end, 0)
    return cost * (1 - pause / LONG_PAUSE) ** 2


def _best_groups(run: list[_Token]) -> list[list[_Token]]:
    """The cheapest way to cut a run into cues, found from its end backward."""
    text = _Text(run)
    costs = [0.0] * (len(run) + 1)
    stops = [0] * len(run)
    for first in reversed(range(len(run))):
        costs[first], stops[first] = min(
            (cost + costs[stop], stop) for stop, cost in _possible_cues(text, first)
        )
    groups = []
    first = 0
    while first < len(run):
        groups.append(run[first : stops[first]])
        first = stops[first]
    return groups


def _possible_cues(text: _Text, first: int) -> Iterator[tuple[int, float]]:
    """Where a cue from token `first` can stop, and what it then costs."""
    tokens = text.tokens
    start = tokens[first].start
    inner_cost = _CUE_COST
    for stop in range(first + 1, text.line_end(text.line_end(first)) + 1):
        if stop > first + 1 and tokens[stop - 1].end - start > MAX_DURATION:
            return
        # Squaring the width makes cues of equal length cheaper than a full one and a stub.
        cost = inner_cost + (text.width(first, stop) / (2 * LINE_WIDTH)) ** 2
        if stop < len(tokens):
            cost += text.cut_costs[stop - 1]
            if tokens[stop].start - start < MIN_DURATION:
                cost += _TOO_BRIEF_COST
            if text.ends_sentence[stop - 1]:
                inner_cost += _JOINED_SENTENCES_COST
        yield stop, cost


def _lines(group: list[_Token]) -> tuple[str, ...]:
    """One line if that will do, and else two of like length that break at a good place."""
    text = _Text(group)
    count = len(group)
    if text.line_end(0) == count:
        return (text.line(0, count),)

    def cost(cut: int) -> float:
        imbalance = abs(text.width(0, cut) - text.width(cut, count)) / LINE_WIDTH
        return text.cut_costs[cut - 1] + 3 * imbalance

    cuts = [cut for cut in range(1, text.line_end(0) + 1) if text.line_end(cut) == count]
    best = min(cuts, key=cost)
    return text.line(0, best), text.line(best, count)


def _time_range(cue: Cue, decimal_mark: str) -> str:
    return f"{_clock(cue.start, decimal_mark)} --> {_clock(cue.end, decimal_mark)}"


def _clock(time: int, decimal_mark: str) -> str:
    seconds, milliseconds = divmod(time, 1000)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{seconds:02}{decimal_mark}{milliseconds:03}"
