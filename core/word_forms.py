"""The one rule for a word's form: Unicode form, spaces, letter case, punctuation and scripts.

Tokens, LM text, hot words, lattices and references come from different tools. If two of them
write one word in two ways, the word is lost in silence, so all of them pass through this module.
Everything here takes time linear in the text, and ASCII text takes a short cut.

| to | call |
|---|---|
| store or compare a word | `canonical` |
| cut a line into words | `split_words`; in a file that a program wrote, `split_fields` |
| ignore case | `fold_case`; `case_keys` or `CaseIndex` also match `STRASSE` and `IŞIK` |
| change case | `to_lower`, `to_upper` |
| drop punctuation | `without_punctuation` for a model's words, `scoring_words` for error rates |
| spell a word in a network's tokens | `spelling_variants`, and back with `from_pieces` |
| handle scripts without spaces | `has_unspaced`, `split_units`, `segment`, `join_words` |
"""

import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from functools import cache

# Unicode form


def canonical(text: str) -> str:
    """The text in Unicode's form NFC, in which every word is stored and compared."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def decomposed(text: str) -> str:
    """The text with accents apart from their letters, and Korean syllables as jamo (NFD)."""
    return text if text.isascii() else unicodedata.normalize("NFD", text)


def compatible(text: str) -> str:
    """The text with ligatures, wide letters and the like replaced by plain ones (NFKC).

    The Thai and Lao letters that NFKC takes apart stay whole, as tokens and dictionaries have them.
    """
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text)
    for letter in "\u0e33\u0eb3\u0edc\u0edd":
        text = text.replace(unicodedata.normalize("NFKC", letter), letter)
    return text


# Korean has two sets of letters. Conjoining jamo differ at the start and the end of a syllable, and
# NFC joins them. Compatibility jamo, which keyboards type, do not. These are in Unicode's order.
_INITIALS = "ㄱㄲㄴㄷㄸㄹㅁㅂㅃㅅㅆㅇㅈㅉㅊㅋㅌㅍㅎ"
_VOWELS = "ㅏㅐㅑㅒㅓㅔㅕㅖㅗㅘㅙㅚㅛㅜㅝㅞㅟㅠㅡㅢㅣ"
_FINALS = "ㄱㄲㄳㄴㄵㄶㄷㄹㄺㄻㄼㄽㄾㄿㅀㅁㅂㅄㅅㅆㅇㅈㅊㅋㅌㅍㅎ"
_FIRST_INITIAL = 0x1100
_FIRST_VOWEL = 0x1161
_FIRST_FINAL = 0x11A8
_TO_COMPATIBILITY_JAMO = {
    **dict(enumerate(_INITIALS, _FIRST_INITIAL)),
    **dict(enumerate(_VOWELS, _FIRST_VOWEL)),
    **dict(enumerate(_FINALS, _FIRST_FINAL)),
}
_TYPED_SYLLABLE = f"([{_INITIALS}])([{_VOWELS}])([{_FINALS}](?![{_VOWELS}]))?"


def spelling_variants(word: str) -> list[str]:
    """The ways in which a network's canonical tokens may spell a word, the canonical one first.

    The others have accents apart, and Korean syllables as either set of jamo.
    """
    if word.isascii():
        return [word]
    apart = decomposed(word)
    variants = [canonical(word), apart, apart.translate(_TO_COMPATIBILITY_JAMO)]
    return list(dict.fromkeys(variants))


def from_pieces(pieces: Iterable[str]) -> str:
    """The canonical word that some tokens spell, with jamo of either set joined into syllables."""
    text = "".join(pieces)
    if text.isascii():
        return text
    return canonical(_compiled(_TYPED_SYLLABLE).sub(_as_conjoining_jamo, text))


def _as_conjoining_jamo(syllable: re.Match[str]) -> str:
    initial, vowel, final = syllable.groups()
    codes = [_FIRST_INITIAL + _INITIALS.index(initial), _FIRST_VOWEL + _VOWELS.index(vowel)]
    if final:
        codes.append(_FIRST_FINAL + _FINALS.index(final))
    return "".join(map(chr, codes))


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    """Patterns over whole scripts take milliseconds to compile, so start-up does not wait."""
    return re.compile(pattern)


# Spaces

_FIELD = r"[^\t-\r\x1c-\x20]+"
_WORD = r"\S+(?:[\x85\xa0\u2007\u2028\u2029\u202f]+\S+)*"


def split_fields(line: str) -> list[str]:
    """Cut at ASCII spaces only, as KenLM and Kaldi do. This is for files that programs write."""
    return line.split() if line.isascii() else _compiled(_FIELD).findall(line)


def split_words(text: str, known: Container[str] | None = None) -> list[str]:
    """Cut text that a person may have typed into words.

    As in KenLM, a no-break space or a Unicode line separator inside a word is a part of it. Spaces
    that typists put between words, such as the ideographic one, separate them.

    Args:
        text: A line.
        known: The words of the model that the text is meant for. It then decides: whatever stands
            between ASCII spaces stays whole if it is known, and is cut at every space if not.
    """
    if text.isascii():
        return text.split()
    if known is None:
        return _compiled(_WORD).findall(text)
    words = []
    for field in split_fields(text):
        words += [field] if field in known else field.split()
    return words


# Letter case

_DOTLESS_I = "\u0131"
_DOTTED_CAPITAL_I = "\u0130"
_I_WITH_EXTRA_DOT = "i\u0307"  # what `str.lower` makes of the dotted capital


def fold_case(word: str) -> str:
    """A key that is equal for words that differ only in case.

    Unlike `str.casefold`, it keeps `Maße` apart from `Masse`, and gives `İzmir` the key of `izmir`.
    A capital `I` or `SS` can stand for two small forms. Here they are `i` and `ss`; `case_keys`
    and `CaseIndex` allow both.
    """
    if word.isascii():
        return word.lower()
    parts = word.replace("ẞ", "ß").split("ß")
    folded = "ß".join(part.casefold() for part in parts)
    return canonical(folded.replace(_I_WITH_EXTRA_DOT, "i"))


def loose_key(word: str) -> str:
    """A key for searching: as `fold_case`, but `ß` is `ss` and the dotless i is `i`."""
    if word.isascii():
        return word.lower()
    return fold_case(word).replace("ß", "ss").replace(_DOTLESS_I, "i")


def has_ambiguous_capitals(text: str) -> bool:
    """Whether it has `ß` or a dotless i. If not, `fold_case` alone compares its words rightly."""
    return not text.isascii() and ("ß" in text or _DOTLESS_I in text or "ẞ" in text)


def same_but_for_case(first: str, second: str) -> bool:
    """Whether two words can be one: `MASSE` can be `Maße` or `Masse`, but those two differ."""
    if fold_case(first) == fold_case(second):
        return True
    if loose_key(first) != loose_key(second):
        return False
    pairs = zip(_small_forms(first), _small_forms(second), strict=False)
    return all(one == other or "?" in (one, other) for one, other in pairs)


def _small_forms(word: str) -> str:
    """For each `s` and `i` of the loose key, the small letter behind it, or `?` if it is open."""
    forms = []
    for letter in canonical(word):
        if letter in "SI":
            forms.append("?")
        elif letter in "ßẞ":
            forms.append("ßß")
        else:
            forms += [each for each in fold_case(letter) if each in ("s", "i", _DOTLESS_I)]
    return "".join(forms)


class CaseIndex:
    """Finds a word in a list that may have it in another case. Of several, the first is found."""

    def __init__(self, words: Iterable[str] = ()) -> None:
        words = list(words)
        all_keys = fold_case("\0".join(words))  # one call is far quicker than one for each word
        keys = all_keys.split("\0")
        self._by_key = dict(zip(reversed(keys), reversed(words), strict=False))
        self._special_by_loose_key: dict[str, list[str]] = {}
        if has_ambiguous_capitals(all_keys):
            for word in words:
                self.add(word)

    def add(self, word: str) -> None:
        """Put a word at the end of the list."""
        key = fold_case(word)
        self._by_key.setdefault(key, word)
        if has_ambiguous_capitals(key):
            self._special_by_loose_key.setdefault(loose_key(word), []).append(word)

    def find(self, word: str) -> str | None:
        """The list's form of the word, or None."""
        found = self._by_key.get(fold_case(word))
        if found is not None:
            return found
        key = loose_key(word)
        candidates = self._special_by_loose_key.get(key, [])
        if key in self._by_key:
            candidates = [self._by_key[key], *candidates]
        return next((each for each in candidates if same_but_for_case(word, each)), None)


def case_keys(words: Sequence[str]) -> list[str]:
    """A key for each of some words that are compared with each other, such as both sides of a pair.

    It is `fold_case`, except that a word with a capital `I` or `SS` takes the key of a word beside
    it that it can stand for: `Işık` and `ışık` get one key, and so do `STRASSE` and `straße`.
    """
    if not has_ambiguous_capitals("".join(words)):
        return [fold_case(word) for word in words]
    index = CaseIndex()
    keys = {}
    for word in sorted(dict.fromkeys(words), key=lambda word: word.count("I") + word.count("S")):
        found = index.find(word)
        if found is None:
            index.add(word)
        keys[word] = fold_case(found or word)
    return [keys[word] for word in words]


def is_turkish(text: str) -> bool:
    """Whether a text pairs its i's as Turkish and Azerbaijani do. A few names do not make it so.

    In Turkish, over a third of all i's are dotless small ones or dotted capitals, in any case.
    """
    if text.isascii():
        return False
    special = text.count(_DOTLESS_I) + text.count(_DOTTED_CAPITAL_I)
    return special >= 2 and 5 * special > text.count("i") + text.count("I")


def to_lower(text: str, *, turkish: bool = False) -> str:
    """The canonical text in small letters. With `turkish`, `I` becomes the dotless i."""
    if turkish:
        text = canonical(text).replace("I", _DOTLESS_I)
    if text.isascii():
        return text.lower()
    return canonical(text.lower().replace(_I_WITH_EXTRA_DOT, "i"))


def to_upper(text: str, *, turkish: bool = False) -> str:
    """The canonical text in capitals. With `turkish`, `i` becomes `İ`."""
    if turkish:
        text = text.replace("i", _DOTTED_CAPITAL_I)
    return canonical(text.upper())


# Punctuation


class _WordCharacters(dict[int, str]):
    """For `str.translate`: letters, marks, digits and signs that can stand inside a word stay."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if character in "\u2019\u02bc":
            plain = "'"
        elif character == "\u2010":
            plain = "-"
        elif category[0] in "LMN" or character in "\n'-.,:\u200c\u200d":
            plain = character
        elif category == "Cf" and character != "\u200b":
            plain = ""
        else:
            plain = " "
        self[code] = plain
        return plain


_WORD_CHARACTERS = _WordCharacters()
_SIGN_OUTSIDE_A_WORD = (
    r"['\-](?:(?<![^\s'\-]['\-])|(?![^\s'\-]))"  # an apostrophe or hyphen at a word's edge
    r"|[.,:](?:(?<!\d[.,:])|(?!\d))"  # a point, comma or colon that is not between digits
)
_VARIANT_MARK = re.compile(r"(?<=.)\(\d+\)$")
_APOSTROPHES = str.maketrans("\u2018\u2019\u02bc", "'''")


def without_variant_mark(word: str) -> str:
    """`read(2)` as `read`. Sphinx and CMUdict number a word's pronunciations so."""
    return _VARIANT_MARK.sub("", word)


def without_punctuation(text: str) -> str:
    """The text with spaces for its punctuation and symbols, as a language model has its words.

    An apostrophe or hyphen stays inside a word, and a point, comma or colon inside a number.
    Newlines stay too.
    """
    return _compiled(_SIGN_OUTSIDE_A_WORD).sub(" ", compatible(text).translate(_WORD_CHARACTERS))


def scoring_words(text: str, *, fragments: bool = False) -> list[str]:
    """The words of a text without punctuation, as error rates count them.

    Whether a compound has a hyphen or a number a comma is no error, so unlike
    `without_punctuation` this cuts at hyphens and drops the comma. Signs that are spoken, such as
    `%`, stay. With `fragments`, so does the hyphen that marks a broken-off word.
    """
    padded = f" {compatible(text).translate(_APOSTROPHES)} "
    neighbourhoods = zip(padded, padded[1:], padded[2:], strict=False)
    return "".join(_scored_character(*three, fragments) for three in neighbourhoods).split()


def _scored_character(before: str, character: str, after: str, fragments: bool) -> str:
    category = unicodedata.category(character)
    is_inside_number = before.isdigit() and after.isdigit()
    if category == "Cf" or (character == "," and is_inside_number):
        return ""
    stays = (
        not category.startswith("P")
        or character in "%&#@"
        or (character == "'" and before.isalnum() and after.isalnum())
        or (character in ".:" and is_inside_number)
        or (character == "-" and fragments and (before == " ") != (after == " "))
    )
    return character if stays else " "


# Scripts without spaces

CJK = (
    "\u3005-\u3007\u3040-\u30ff\u31f0-\u31ff\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f"
    "\U00020000-\U000323af"
)
"""Chinese characters and Japanese kana, as the inside of a regular expression's `[...]`."""
UNSPACED = CJK + "\u0e01-\u0eff\u0f40-\u0fbc\u1000-\u109f\u1780-\u17ff"
"""Those, and Thai, Lao, Tibetan, Burmese and Khmer. Korean is written with spaces."""


def has_unspaced(text: str) -> bool:
    """Whether any character is of a script that puts no spaces between its words."""
    return not text.isascii() and _compiled(f"[{UNSPACED}]").search(text) is not None


def has_cjk(text: str) -> bool:
    """Whether any character is Chinese or Japanese."""
    return not text.isascii() and _compiled(f"[{CJK}]").search(text) is not None


def split_units(text: str) -> list[str]:
    """Cut text into the units of a mixed error rate, which do not depend on how it is spaced.

    A unit is a character of a script without spaces, with the marks that sit on it, or a word of
    any other script: `我们用wifi` has four.
    """
    if not has_unspaced(text):
        return text.split()
    units: list[str] = []
    for word in text.split():
        first, *others = _compiled(f"[{UNSPACED}]|[^{UNSPACED}]+").findall(word)
        units.append(first)
        for piece in others:
            if all(unicodedata.category(character)[0] == "M" for character in piece):
                units[-1] += piece
            else:
                units.append(piece)
    return units


_MOST_UNITS_IN_A_WORD = 24


def segment(text: str, known: Container[str]) -> list[str]:
    """Cut unspaced text into known words, leaving the fewest units unknown, in the fewest words.

    Words of other scripts stay whole. A unit that no known word covers is a word by itself.
    """
    words = []
    for chunk in split_words(text, known):
        if chunk in known or not has_unspaced(chunk):
            words.append(chunk)
        else:
            words += _best_segmentation(split_units(chunk), known)
    return words


def _best_segmentation(units: Sequence[str], known: Container[str]) -> list[str]:
    """Dynamic programming from the right. Of equally good cuts, the longest first word wins."""
    unknown_cost = len(units) + 1  # more than any number of known words
    costs = [0] * (len(units) + 1)
    ends = list(range(1, len(units) + 1))
    for start in reversed(range(len(units))):
        costs[start] = costs[start + 1] + unknown_cost
        word = ""
        for end, unit in enumerate(units[start : start + _MOST_UNITS_IN_A_WORD], start + 1):
            word += unit
            if word in known and costs[end] + 1 <= costs[start]:
                costs[start] = costs[end] + 1
                ends[start] = end
    words = []
    start = 0
    while start < len(units):
        words.append("".join(units[start : ends[start]]))
        start = ends[start]
    return words


_MARKS_IN_UNSPACED_TEXT = "\u3001\u3002\u300c-\u300f\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f"


def join_words(words: Iterable[str]) -> str:
    """The words as people write them: with no space between two of a script that has none."""
    text = " ".join(words)
    if text.isascii():
        return text
    return _compiled(f"(?<=[{UNSPACED}{_MARKS_IN_UNSPACED_TEXT}]) (?=[{UNSPACED}])").sub("", text)


def display_width(text: str) -> int:
    """The columns that text fills: two for a wide character, and none for a mark on a letter."""
    if text.isascii():
        return len(text)
    shown = (each for each in text if unicodedata.category(each) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in shown)
