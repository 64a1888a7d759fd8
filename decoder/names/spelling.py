"""The ways in which people spell a name aloud."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import combinations, islice, product

Said = tuple[str, ...]

_MOST_SPELLINGS = 64
_DIGITS = "ZERO ONE TWO THREE FOUR FIVE SIX SEVEN EIGHT NINE"
_WAYS = {
    "-": ["HYPHEN", "", "DASH"],
    "'": ["APOSTROPHE", ""],
    "ß": ["ß", "S S", "DOUBLE S"],
    **{
        umlaut: [umlaut, f"{plain} E", f"{plain} UMLAUT", plain]
        for umlaut, plain in zip("ÄÖÜ", "AOU", strict=True)
    },
    **{str(digit): [word] for digit, word in enumerate(_DIGITS.split())},
}
SIGN_WORDS = {
    word for ways in _WAYS.values() for way in ways for word in way.split() if len(word) > 1
}
_SAME_SIGNS = str.maketrans("\u2010\u2011\u2013\u2019\u02bb\u1e9e", "---''ß")
_WITHOUT_STROKE = str.maketrans({"Ø": "O", "Ł": "L", "Đ": "D", "Æ": "AE", "Œ": "OE"})


def spellings(name: str, can_say: Callable[[str], object] | None = None) -> list[Said]:
    """The ways to spell a name, as words in upper case: the plainest first, and at most 64.

    A doubled letter may be said with DOUBLE, a hyphen or an apostrophe may be left out, and an umlaut is itself, or
    the vowel with E, with UMLAUT or alone. Spaces and other signs are not said. Of each choice, only the ways whose
    words a recogniser `can_say` are kept, if there are any.
    """
    signs = "ß".join(
        map(str.upper, unicodedata.normalize("NFC", name).translate(_SAME_SIGNS).split("ß"))
    )
    parts = [_ways(found[0], can_say) for found in re.finditer(r"([^\W\d_ßÄÖÜ])\1|.", signs)]
    return [said for said in dict.fromkeys(islice(_combinations(parts), _MOST_SPELLINGS)) if said]


def _ways(signs: str, can_say: Callable[[str], object] | None) -> list[Said]:
    plain = " ".join(
        sign
        for sign in unicodedata.normalize("NFD", signs.translate(_WITHOUT_STROKE))
        if sign.isalpha()
    )
    ways = _WAYS.get(signs) or ([" ".join(signs), plain] if signs.isalpha() else [""])
    ways = [*ways, f"DOUBLE {signs[0]}"] if len(signs) == 2 else ways
    said = [tuple(way.split()) for way in dict.fromkeys(ways)]
    return [way for way in said if can_say is None or all(map(can_say, way))] or said


def _combinations(parts: list[list[Said]]) -> Iterator[Said]:
    """In order of how many parts are not said in their first way."""
    open_places = [place for place, ways in enumerate(parts) if len(ways) > 1]
    for count in range(len(open_places) + 1):
        for places in combinations(open_places, count):
            for chosen in product(
                *(ways[1:] if place in places else ways[:1] for place, ways in enumerate(parts))
            ):
                yield sum(chosen, ())
