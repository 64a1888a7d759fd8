"""Putting hot words' written forms in place of the sounds that the search found for them.

One pass over the words takes the longest sound at each place.
"""

from collections.abc import Iterable, Sequence

from ...core import word_forms
from ...lattices.lattice import TimedWord
from ...lm.combination.hot_word_lists import written_and_sounds

_MARKS = '.,;:!?"()\u201c\u201d'
"""Whisper writes these around words."""


class Verbatim(str):
    """A word that is written as its user wants it, and that no later step may change."""

    __slots__ = ()


class SoundsLike:
    """Rewrites transcripts by some entries of hot words. It is false if none can change a word.

    With `keep_case`, an entry in mixed case such as `iPhone` is written so even without sounds.
    """

    def __init__(self, entries: Iterable[str] = (), *, keep_case: bool = False) -> None:
        self._forms: dict[tuple[str, ...], str] = {}
        for entry in entries:
            written, sounds = written_and_sounds(entry)
            if sounds or (keep_case and is_mixed_case(written)):
                for sound in written, *sounds:
                    self._forms[tuple(map(_key, sound.split()))] = written
        self._longest = max(map(len, self._forms), default=0)

    def __bool__(self) -> bool:
        return bool(self._forms)

    def __call__(self, words: Sequence[TimedWord]) -> tuple[TimedWord, ...]:
        if not self._forms:
            return tuple(words)
        keys = tuple(_key(word.word) for word in words)
        rewritten: list[TimedWord] = []
        start = 0
        while start < len(words):
            ends = range(min(start + self._longest, len(words)), start, -1)
            end = next((end for end in ends if keys[start:end] in self._forms), None)
            if end is None:
                rewritten.append(words[start])
                start += 1
            else:
                form = _with_marks_of(words[start:end], self._forms[keys[start:end]])
                rewritten += in_place_of(words[start:end], list(map(Verbatim, form.split())))
                start = end
        return tuple(rewritten)


def is_mixed_case(text: str) -> bool:
    """Whether it has both capitals and small letters, so that someone has chosen its case."""
    return text not in (text.lower(), text.upper())


def _key(word: str) -> str:
    return word_forms.fold_case(word.strip(_MARKS))


def _with_marks_of(spoken: Sequence[TimedWord], written: str) -> str:
    """The written form inside the punctuation that stood around the spoken words."""
    first = spoken[0].word
    last = spoken[-1].word
    opening = first.removesuffix(first.lstrip(_MARKS))
    closing = last.removeprefix(last.rstrip(_MARKS))
    before = "" if written.startswith(opening) else opening
    after = "" if written.endswith(closing) else closing
    return f"{before}{written}{after}"


def in_place_of(spoken: Sequence[TimedWord], written: Sequence[str]) -> list[TimedWord]:
    """Written words that share the time of some spoken ones, and have their least confidence."""
    if len(spoken) == len(written):
        return [word._replace(word=text) for word, text in zip(spoken, written, strict=True)]
    start = spoken[0].start
    duration = (spoken[-1].start + spoken[-1].duration - start) / len(written)
    known = [word.confidence for word in spoken if word.confidence is not None]
    confidence = min(known, default=None)
    return [
        TimedWord(text, round(start + index * duration, 6), round(duration, 6), confidence)
        for index, text in enumerate(written)
    ]
