"""An aligned text as subtitles. Prose is cut into cues, and given cues get new times.

Subtitles must read well even where the alignment has gaps. So one or two unspoken words inside a
spoken sentence are still shown, at the time of a neighbour, and a mark that stands alone is tied to
its word. Lines and longer passages that were not spoken are left out.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Literal

from ...core.io.subtitles import WrittenCue
from ...lattices.formats.subtitles import MIN_DURATION, Cue, cues, escaped, srt_of, vtt_of
from ...lattices.lattice import TimedWord
from .texts import AlignedWord, Text

_MOST_UNSPOKEN_SHOWN = 2
"""So many unspoken words in a row are a slip of the reader or the model, and stay in a sentence."""
_SENTENCE_END = re.compile(r"[.!?]\W*$")
_OPENING_CATEGORIES = ("Ps", "Pi")
"""Unicode's for opening brackets and quotes."""
_DASH_CATEGORY = "Pd"
_BULLETS = "*#>\u2022"
_SOUND_DESCRIPTION = re.compile(r"\[.*\]|\(.*\)|[\u266a\u266b].*|\W+")


def subtitles(
    text: Text, words: Sequence[AlignedWord], duration: float, format: Literal["srt", "vtt"]
) -> str:
    """The content of a file of subtitles. Passages that were not spoken are left out."""
    keeps_markup = format == text.format
    if text.cues:
        given = [cue if keeps_markup else cue._replace(lines=cue.plain_lines) for cue in text.cues]
        spans = _spoken_spans(text.cues, words)
        timed = list(_long_enough(list(_with_new_times(given, spans, duration)), duration))
    else:
        timed = cues(_shown_words(_with_marks_tied(_in_spoken_lines(text, words))), duration)
    if format == "srt":
        return srt_of(timed)
    return vtt_of(timed if keeps_markup else map(escaped, timed))


def _in_spoken_lines(text: Text, words: Sequence[AlignedWord]) -> Iterator[AlignedWord]:
    """Without the lines of which nothing was said, such as a heading or a time stamp."""
    remaining = iter(words)
    for length in text.line_lengths or [len(words)]:
        line = list(islice(remaining, length))
        if any(word.timed for word in line):
            yield from line


def _with_marks_tied(written: Iterable[AlignedWord]) -> list[AlignedWord]:
    """The words, each with the dashes, quotes and other lone marks that belong to it."""
    words: list[AlignedWord] = []
    opening: list[str] = []
    quotes = 0
    for word in written:
        if word.timed or any(map(str.isalnum, word.word)):
            words.append(word._replace(word=" ".join([*opening, word.word])))
            opening.clear()
        elif not words or opening or _opens(word.word, words[-1].word, quotes):
            opening.append(word.word)
        else:
            words[-1] = words[-1]._replace(word=f"{words[-1].word} {word.word}")
        quotes += word.word.count('"')
    return words


def _opens(mark: str, previous: str, quotes_before: int) -> bool:
    """Whether a lone mark belongs to the word after it, as the dash that begins a speech does."""
    if mark == '"':
        return quotes_before % 2 == 0
    category = unicodedata.category(mark[0])
    if category == _DASH_CATEGORY or mark[0] in _BULLETS:
        return bool(_SENTENCE_END.search(previous))
    return category in _OPENING_CATEGORIES


def _shown_words(words: Sequence[AlignedWord]) -> Iterator[TimedWord]:
    """The spoken words, and the few unspoken ones that their sentences cannot do without."""
    runs = [list(run) for _, run in groupby(words, key=lambda word: word.start is None)]
    for index, run in enumerate(runs):
        yield from (timed for word in run if (timed := word.timed))
        before = runs[index - 1][-1].timed if index else None
        after = runs[index + 1][0].timed if index + 1 < len(runs) else None
        most = _MOST_UNSPOKEN_SHOWN if before and after else 1  # more may be a title
        if run[0].start is None and len(run) <= most:
            yield from _beside_neighbours([word.word for word in run], before, after)


def _beside_neighbours(
    unspoken: Sequence[str], before: TimedWord | None, after: TimedWord | None
) -> Iterator[TimedWord]:
    """Each word at the edge of the spoken neighbour that is in its sentence, if one is."""
    for index, word in enumerate(unspoken):
        if before and not any(map(_SENTENCE_END.search, [before.word, *unspoken[:index]])):
            yield TimedWord(word, before.start + before.duration, 0.0)
        elif after and not any(map(_SENTENCE_END.search, unspoken[index:])):
            yield TimedWord(word, after.start, 0.0)


def _spoken_spans(
    given: Sequence[WrittenCue], words: Sequence[AlignedWord]
) -> list[tuple[float, float] | None]:
    """When each cue's first spoken word starts and its last ends, if it has any."""
    spans: list[tuple[float, float] | None] = []
    remaining = iter(words)
    for cue in given:
        own = islice(remaining, len(cue.text.split()))
        times = [time for word in own for time in (word.start, word.end) if time is not None]
        spans.append((times[0], times[-1]) if times else None)
    return spans


def _with_new_times(
    given: Sequence[WrittenCue], spans: Sequence[tuple[float, float] | None], duration: float
) -> Iterator[Cue]:
    """The spoken cues. One that describes a sound moves as far as the spoken one before it."""
    pairs = list(zip(given, spans, strict=True))
    shift = next((span[0] - cue.start for cue, span in pairs if span), 0.0)
    for cue, span in pairs:
        if span:
            shift = span[0] - cue.start
        else:
            span = max(cue.start + shift, 0.0), min(cue.end + shift, duration)
            is_in_recording = span[0] < span[1]
            if not (is_in_recording and _SOUND_DESCRIPTION.fullmatch(cue.text)):
                continue
        yield Cue(round(1000 * span[0]), round(1000 * span[1]), tuple(cue.lines))


def _long_enough(timed: Sequence[Cue], duration: float) -> Iterator[Cue]:
    """In the order of time. A cue that is too brief to read stays on into the silence after it."""
    timed = sorted(timed, key=lambda cue: cue.start)
    limits = [cue.start for cue in timed[1:]] + [round(1000 * duration)]
    for cue, limit in zip(timed, limits, strict=False):
        yield cue._replace(end=max(cue.end, min(cue.start + MIN_DURATION, limit)))
