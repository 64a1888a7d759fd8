"""The ways in which people spell a name aloud.

Each part of a name has a few readings, and their combinations multiply, so only the plainest 64
are kept.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import chain, combinations, islice, product

Spelling = tuple[str, ...]

_MOST_SPELLINGS = 64
_DIGITS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE")
_READINGS = {
    "-": ["HYPHEN", "", "DASH"],
    "'": ["APOSTROPHE", ""],
    "ß": ["ß", "S S", "DOUBLE S"],
    "Ä": ["Ä", "A E", "A UMLAUT", "A"],
    "Ö": ["Ö", "O E", "O UMLAUT", "O"],
    "Ü": ["Ü", "U E", "U UMLAUT", "U"],
    **{str(digit): [word] for digit, word in enumerate(_DIGITS)},
}
SIGN_WORDS = {"HYPHEN", "DASH", "APOSTROPHE", "DOUBLE", "UMLAUT", *_DIGITS}
"""The words of a spelling that are not letters."""

# Other hyphens and apostrophes, and the capital of ß.
_SAME_SIGNS = str.maketrans("\u2010\u2011\u2013\u2019\u02bb\u1e9e", "---''ß")
# Letters that Unicode does not decompose.
_WITHOUT_STROKE = str.maketrans({"Ø": "O", "Ł": "L", "Đ": "D", "Æ": "AE", "Œ": "OE"})
_DOUBLED_LETTER_OR_SIGN = re.compile(r"([^\W\d_ßÄÖÜ])\1|.")


def spellings(name: str, can_say: Callable[[str], object] | None = None) -> list[Spelling]:
    """List the ways to spell a name aloud.

    A doubled letter may be said with DOUBLE, and a hyphen or an apostrophe may be left out. An
    umlaut is itself, or its vowel with E, with UMLAUT or alone. Spaces and other signs are silent.

    Args:
        name: As it is written, in any case.
        can_say: Whether a recogniser knows a word. Of each part's readings only those that it can
            say are kept, if there are any.

    Returns:
        At most 64 tuples of words in upper case, the plainest first.

    >>> spellings("Ann")
    [('A', 'N', 'N'), ('A', 'DOUBLE', 'N')]
    """
    name = unicodedata.normalize("NFC", name).translate(_SAME_SIGNS)
    capitals = "ß".join(piece.upper() for piece in name.split("ß"))  # upper() would make it SS
    parts = [_readings(match[0], can_say) for match in _DOUBLED_LETTER_OR_SIGN.finditer(capitals)]
    plainest = islice(_combinations(parts), _MOST_SPELLINGS)
    return [spelling for spelling in dict.fromkeys(plainest) if spelling]


def _readings(signs: str, can_say: Callable[[str], object] | None) -> list[Spelling]:
    """The ways to say one sign or one doubled letter."""
    if signs in _READINGS:
        texts = list(_READINGS[signs])
    elif signs.isalpha():
        texts = [" ".join(signs), " ".join(_without_accents(signs))]
    else:
        texts = [""]
    if len(signs) == 2:
        texts.append(f"DOUBLE {signs[0]}")
    readings = [tuple(text.split()) for text in dict.fromkeys(texts)]
    if can_say is None:
        return readings
    return [reading for reading in readings if all(map(can_say, reading))] or readings


def _without_accents(letters: str) -> list[str]:
    decomposed = unicodedata.normalize("NFD", letters.translate(_WITHOUT_STROKE))
    return [sign for sign in decomposed if sign.isalpha()]


def _combinations(parts: list[list[Spelling]]) -> Iterator[Spelling]:
    """All spellings, in order of how many parts do not have their first reading."""
    variable = [index for index, readings in enumerate(parts) if len(readings) > 1]
    for count in range(len(variable) + 1):
        for varied in combinations(variable, count):
            choices = [
                readings[1:] if index in varied else readings[:1]
                for index, readings in enumerate(parts)
            ]
            for chosen in product(*choices):
                yield tuple(chain.from_iterable(chosen))
