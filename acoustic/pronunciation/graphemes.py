"""Pronunciations that are just a word's letters, for a language that has no lexicon.

The decision trees and the network then learn what each letter sounds like in its context. That
suits alphabets and Hangul, and not scripts with thousands of signs.
"""

import unicodedata
from collections.abc import Iterable

from ...core.errors import InputError, StrPath
from .lexicon import TAG, Lexicon

_MAX_LETTERS = 150
"""Tying keeps a table of every triple of them."""


def letters_of(word: str) -> tuple[str, ...]:
    """A word's letters and combining marks, in lower case, with Hangul as its jamo.

    Punctuation is passed over. A word with a digit has none, since it is not said as it is spelled.
    """
    if TAG.fullmatch(word) or any(sign.isdigit() for sign in word):
        return ()
    composed = unicodedata.normalize("NFC", word.lower())
    signs = "".join(_parts(sign) for sign in composed)
    return tuple(sign for sign in signs if unicodedata.category(sign)[0] in "LM")


def graphemic_lexicon(words: Iterable[str], path: StrPath | None) -> Lexicon:
    """A lexicon that spells these words, which are from the transcripts at `path`."""
    spelled = {word: letters for word in set(words) if (letters := letters_of(word))}
    alphabet = {letter for letters in spelled.values() for letter in letters}
    if not alphabet:
        raise InputError("no word of the transcripts is spelled with letters", path)
    if len(alphabet) > _MAX_LETTERS:
        raise InputError(
            f"the transcripts have {len(alphabet):,} different letters, and --graphemes takes at "
            f"most {_MAX_LETTERS}; give a --lexicon",
            path,
        )
    return Lexicon.of(sorted(spelled.items()))


def _parts(sign: str) -> str:
    """A letter of a script without case may stand for several sounds, as a Hangul syllable does."""
    return unicodedata.normalize("NFD", sign) if unicodedata.category(sign) == "Lo" else sign
