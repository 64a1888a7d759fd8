"""Pronunciations for words as people type them, with punctuation or digits.

A guess from the spelling of "said," or "20th" is wrong, though the lexicon has the words meant.
"""

from collections.abc import Iterable, Iterator

from .lexicon import TAG, Entry, Lexicon


def with_typed_words(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """The lexicon with those of the words that stand for words which it has."""
    typed = (word for word in dict.fromkeys(words) if not word.replace("'", "").isalpha())
    missing = [word for word in typed if not lexicon.entries(word) and not TAG.fullmatch(word)]
    entries = [entry for word in missing for entry in _entries_of(word, lexicon)]
    return lexicon.extended(entries) if entries else lexicon


def _entries_of(typed: str, lexicon: Lexicon) -> Iterator[Entry]:
    """One word keeps all its pronunciations, and each of several has its first."""
    from ...lm.written.plain_words import plain_words  # it is slow to import, and seldom needed

    ways = [lexicon.pronunciations(word) for word in plain_words(typed, lexicon.vocabulary)]
    if len(ways) == 1:
        yield from ((typed, phones) for phones in ways[0])
    elif ways and all(ways):
        yield typed, [phone for first, *_ in ways for phone in first]
