"""The text that a user gives, and how each of its written words may be said.

A written word is whatever stands between spaces, and is never changed. It becomes any number of
slots: none for a dash, two for `yes--no`, and one with several readings for `1905`.
"""

import os
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...acoustic.matching.text_graph import Reading, Slot
from ...core.errors import InputError, StrPath
from ...core.io.files import plain_suffix
from ...core.io.subtitles import WrittenCue, subtitle_cues
from ...core.io.text import read_text
from ...core.word_forms import canonical, has_unspaced, to_lower, without_punctuation
from ...lattices.lattice import TimedWord
from ...lm.written import prose
from ...lm.written.english import CURRENCIES
from ...lm.written.readings import readings

_SUBTITLE_START = re.compile(r"\s*(WEBVTT|(\d+\s*\n)?\s*\d+:[\d:.,]+\s*-->)")
_OTHER_FORMATS = {
    r'File type = "ooTextFile': "a Praat TextGrid",
    r'\{\s*"|\[\s*\{': "JSON",
    r"\[Script Info\]": "SubStation subtitles",
    r"(?i:<\?xml|<!doctype html|<html)": "XML or a web page",
}
_ROMAN_NUMERAL = re.compile(r"[IVXL]+\b")
_LONGEST_WORD = 200
"""A longer string between spaces is data, unless its script has no spaces."""


class Text(NamedTuple):
    """Written words, and the cues that they stand in if they are subtitles."""

    words: Sequence[str]
    cues: Sequence[WrittenCue] = ()
    format: str | None = None
    """That of the subtitles: "srt" or "vtt"."""
    line_lengths: Sequence[int] = ()
    """The number of words on each line of prose, if it came in lines."""


class AlignedWord(NamedTuple):
    """A word as it was written. If it was not spoken, its times are None and its confidence 0."""

    word: str
    start: float | None
    """In seconds, like the end and the duration."""
    end: float | None
    duration: float | None
    confidence: float

    @property
    def timed(self) -> TimedWord | None:
        """The word as a transcript has it, if it was spoken."""
        if self.start is None or self.duration is None:
            return None
        return TimedWord(self.word, self.start, self.duration, self.confidence)


def read_written(source: StrPath | Sequence[str]) -> Text:
    """The text of a file of prose or subtitles, or of some words or lines."""
    if not isinstance(source, str | os.PathLike):
        return _prose("\n".join(source))
    content = read_text(source)
    for start, kind in _OTHER_FORMATS.items():
        if re.match(rf"\s*(?:{start})", content):
            raise InputError(f"expected plain text, SRT or WebVTT, found {kind}", source)
    text = _prose(content)
    is_named_so = plain_suffix(source) in (".srt", ".vtt") and "-->" in content
    if is_named_so or _SUBTITLE_START.match(content):
        cues = subtitle_cues(content, source)
        words = [word for cue in cues for word in cue.text.split()]
        text = Text(words, cues, "vtt" if content.lstrip().startswith("WEBVTT") else "srt")
    if not text.words:
        raise InputError("the text has no words", source)
    return text


def _prose(content: str) -> Text:
    return Text(content.split(), line_lengths=[len(line.split()) for line in content.splitlines()])


class Language(NamedTuple):
    """What a model can tell of the words that it aligns."""

    is_english: bool
    knows: Callable[[str], bool]
    """Whether it can say a word just as it is written."""
    cut: Callable[[str], list[str]]
    """Cuts text of a script without spaces into what it can say."""


def slots_of(words: Sequence[str], language: Language) -> list[list[Slot]]:
    """The slots of each written word."""
    words = [canonical(word) for word in words]
    if language.is_english and " ".join(words).isupper():
        words = [to_lower(word) for word in words]  # they are no acronyms
    read = _english_slots if language.is_english else _plain_slots
    slots_by_word = {word: read(word, language) for word in set(words)}
    slots = [slots_by_word[word] for word in words]
    if language.is_english:
        for first in range(len(words) - 1):
            if pair := _read_together(words[first], words[first + 1]):
                before, after = slots[first : first + 2]
                slots[first] = [*before[:-1], _either(pair[0], *before[-1:])]
                slots[first + 1] = [_either(pair[1], *after[:1]), *after[1:]]
    return slots


def _either(*slots: Slot) -> Slot:
    return tuple(dict.fromkeys(reading for slot in slots for reading in slot))


def _plain_slots(word: str, language: Language) -> list[Slot]:
    if any(map(str.isalnum, word)) and language.knows(word) and not has_unspaced(word):
        return [((word,),)]
    parts = []
    for part in without_punctuation(word).split():
        if has_unspaced(part):
            parts += language.cut(part)
        else:
            parts += [part] if language.knows(part) else part.split("-")
    return [((part,),) for part in parts if part]


def _english_slots(word: str, language: Language) -> list[Slot]:
    if len(word) > _LONGEST_WORD:
        return [((prose.MASK,),)]
    tokens = _tokens(word)
    if not tokens and any(map(str.isalpha, word)) and language.knows(word):
        return [((word,),)]  # a tag such as [noise], which the lexicon has
    slots: list[Slot] = []
    for token in tokens:
        ways = _readings(token)
        if token == "Street" and "St." in word:  # only the words around it would tell
            ways += _readings("St.")
        if language.knows(token) and (to_lower(token),) not in ways:
            ways.append((token,))
        if ways:
            slots.append(tuple(ways))
    return slots


def _tokens(written: str) -> list[str]:
    chunks = prose.prepared(written).split()
    return [token.text for chunk in chunks for token in prose.tokens_of(chunk) if token.text]


def _readings(token: str) -> list[Reading]:
    """The likeliest first."""
    shares = readings(token)
    return [
        tuple(words.split()) for words in sorted(shares, key=lambda words: -shares[words]) if words
    ]


def _read_together(first: str, second: str) -> tuple[Slot, Slot] | None:
    """A slot for each of two words that are read as one: `$30 million`, `May 15`, `Part I`."""
    if _ROMAN_NUMERAL.match(second):
        first = first.title()  # a heading may be in capitals
    elif not (first[-1].isdigit() or second[0].isdigit()):
        return None
    if len(first + second) > _LONGEST_WORD:
        return None
    joined = [token for token in _tokens(f"{first} {second}") if prose.JOINER in token]
    if len(joined) != 1:
        return None
    together = _readings(joined[0])
    if not together or min(map(len, together)) < 2:
        return None
    head, _, tail = joined[0].partition(prose.JOINER)
    starts, ends = zip(*(_shared_out(reading, head, tail) for reading in together), strict=True)
    return _either(starts), _either(ends)


def _shared_out(reading: Reading, head: str, tail: str) -> tuple[Reading, Reading]:
    """The head gets as much as it could have alone. If that is nothing, the tail does."""
    heads = {*_readings(head), *_readings(head.lstrip("US" + "".join(CURRENCIES)))}
    tails = set(_readings(tail))
    cuts = range(1, len(reading))
    after_head = [cut for cut in cuts if reading[:cut] in heads]
    before_tail = [cut for cut in cuts if reading[cut:] in tails]
    cut = max(after_head) if after_head else min(before_tail, default=1)
    return reading[:cut], reading[cut:]
