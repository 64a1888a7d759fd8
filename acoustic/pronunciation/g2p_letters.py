"""The letters of a word, as the G2P model sees them."""

import re
import unicodedata
from collections.abc import Container
from contextlib import suppress

from ...core.word_forms import canonical, decomposed

_HANGUL = re.compile("[\uac00-\ud7a3]+")
_STAND_INS = {
    "æ": "ae",
    "œ": "oe",
    "þ": "th",
    "ð": "d",
    "\u0131": "i",
    "\u2019": "'",
    "\u2018": "'",
    "\u02bc": "'",
}


def letters_of(word: str) -> str:
    """The word in lower case, with accents joined to their letters and Korean as jamo."""
    joined = canonical(word.lower())
    return _HANGUL.sub(lambda syllables: decomposed(syllables[0]), joined)


def nearest(letter: str, known: Container[str]) -> str:
    """The letter if it is known, else the known letters that can stand for it, if any."""
    if letter in known:
        return letter
    plainer = _plainer(letter)
    return "" if plainer == letter else "".join(nearest(part, known) for part in plainer)


def _plainer(letter: str) -> str:
    """One step nearer to the base letter: without an accent or a stroke, or a ligature's parts."""
    if letter in _STAND_INS or not letter.isalpha():
        return _STAND_INS.get(letter, letter)
    if codes := unicodedata.decomposition(letter).split():
        return "".join(chr(int(code, 16)) for code in codes if not code.startswith("<")).lower()
    with suppress(KeyError):
        base, _, addition = unicodedata.name(letter, "").partition(" WITH ")
        if addition:
            return unicodedata.lookup(base).lower()
    return letter.upper().lower()
