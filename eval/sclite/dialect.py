"""How sclite reads text.

It works on bytes, and its columns are as wide as a word has bytes. So does this: a byte above 127
is held as a lone surrogate, which Python takes for neither a letter nor a space, and goes out again
as it came in. For that reason, case is folded here by sclite's tables and not by `core.word_forms`.
"""

import codecs
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain

from ...core.errors import StrPath, warn
from ...core.io.files import open_input
from ...core.io.text import clean_blocks, refuse_documents, whole_lines
from ...core.word_forms import canonical
from ..wer.word_networks import CLOSE, NO_WORD, OPEN, OR, Word
from ..wer.words import split_tags

ENCODINGS = ("ascii", "ext_ascii", "utf-8", "gb", "euc")
_CYRILLIC = "".join(map(chr, [0x401, *range(0x410, 0x430)]))
LANGUAGES = {
    "generic": "",
    "babel_cebuano": "Ñ",
    "babel_guarani": "ÁÃÉẼÍĨÑÓÕÚŨÝỸ",
    "babel_kazakh": _CYRILLIC + "\u0406ҒҚҢҺӘӨ\u04aeҰ",
    "babel_kurmanji": "ÇÊÎŞÛ",
    "babel_lithuanian": "ĄČĖĘĮŠŪŲŽ",
    "babel_mongolian": _CYRILLIC + "\u04aeӨ",
    "babel_turkish": "ÇĞÖŞÜ",
    "babel_vietnamese": "ÀÁÂÃÈÉÊÌÍÒÓÔÕÙÚÝĂĐĨŨƠƯ" + "".join(map(chr, range(0x1EA0, 0x1EFA, 2))),
}
"""The capitals beyond ASCII that each localisation folds."""

_CHUNK_SIZE = 1 << 22
_TURKISH_I = {"İ": "i", "I": "\u0131"}
_LATIN_1_CAPITALS = range(192, 224)
_TWO_BYTES = "[\udc80-\udcff]."
_WIDE_CHARACTER = {"utf-8": "[\udcc0-\udcff][\udc80-\udcbf]*", "gb": _TWO_BYTES, "euc": _TWO_BYTES}
_G_WITH_TILDE = "[Gg]\udccc\udc83"  # one letter in Guarani


def from_bytes(data: bytes) -> str:
    """A character for each byte."""
    return data.decode("ascii", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def from_argument(text: str) -> str:
    """A word of the command line, with a character for each byte."""
    return from_bytes(os.fsencode(text))


def readable(text: str) -> str:
    """As ordinary text again, for a message."""
    return to_bytes(text).decode(errors="replace")


def read_bytes(path: StrPath) -> str:
    """A file's bytes, without what editors add: a byte-order mark, carriage returns or UTF-16."""
    with open_input(path) as file:
        first = file.read(_CHUNK_SIZE)
        refuse_documents(first, path)
        chunks = chain([first], iter(partial(file.read, _CHUNK_SIZE), b""))
        may_be_utf16 = b"\0" in first
        blocks = clean_blocks(chunks, path) if may_be_utf16 else whole_lines(chunks, path)
        data = b"".join(blocks)
    if b"\0" in data:  # binary data after the first chunk, which this refuses
        data = b"".join(clean_blocks([data], path))
    if _has_look_alikes(data):
        warn(
            f"{path} has no-break spaces or decomposed accents, "
            "which sclite tells from the usual ones"
        )
    data = data.removeprefix(codecs.BOM_UTF8)
    return from_bytes(data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))


def _has_look_alikes(data: bytes) -> bool:
    """Whether it is UTF-8 in which words that look equal may differ in their bytes."""
    if data.isascii():
        return False
    text = data.decode(errors="replace")
    return "\ufffd" not in text and ("\xa0" in text or canonical(text) != text)


@dataclass
class _Alternation:
    """The places of an alternation's opening mark and slashes, and of each alternative's tokens."""

    marks: list[int]
    alternatives: list[list[int]] = field(default_factory=lambda: [[]])


@dataclass(frozen=True)
class Dialect:
    """The flags that decide what a word is: -e, -s, -D, -F and -c."""

    encoding: str
    language: str
    case_sensitive: bool
    optional_words: bool
    fragments: bool
    characters: bool
    splitting: frozenset[str]
    """With "NOASCII", runs of ASCII stay whole. With "DH", hyphens are dropped."""

    def fold(self, text: str) -> str:
        """In small letters, unless case counts."""
        return text if self.case_sensitive else self._recased(text, str.lower, self._small_letters)

    def marked_wrong(self, text: str) -> str:
        """Errors are shown in capitals, unless case counts."""
        return text if self.case_sensitive else self._recased(text, str.upper, self._capitals)

    def read_token(self, token: str) -> list[Word]:
        """The word that a token stands for, or with -c its characters."""
        word = self._word(token)
        if not self.characters or len(word.text) <= 1:
            return [word]
        pieces = self._split(word.key)
        if pieces == [word.text]:
            return [word]
        if word.optional:
            return [Word(f"({piece})", piece, optional=True) for piece in pieces]
        return [NO_WORD if piece == "@" else Word(piece, piece) for piece in pieces]

    def alternatives_in_order(self, tokens: Sequence[str]) -> list[int]:
        """The places of the tokens, with alternatives in the order in which sclite breaks ties."""
        rank = partial(self._tie_rank, tokens)
        stack = [_Alternation(marks=[])]  # the whole text is the only alternative of the first
        for place, token in enumerate(tokens):
            if token == OPEN:
                stack.append(_Alternation(marks=[place]))
            elif token == OR:
                stack[-1].marks.append(place)
                stack[-1].alternatives.append([])
            elif token == CLOSE:
                closed = stack.pop()
                enclosing = stack[-1].alternatives[-1]
                ordered = sorted(closed.alternatives, key=rank)
                for mark, alternative in zip(closed.marks, ordered, strict=True):
                    enclosing += [mark, *alternative]
                enclosing.append(place)
            else:
                stack[-1].alternatives[-1].append(place)
        return stack[0].alternatives[0]

    def _tie_rank(self, tokens: Sequence[str], alternative: list[int]) -> tuple[int, int]:
        """Splitting its last word into characters sends an alternative to the back.

        First come those of one word, and then the longer ones, last to first.
        """
        if not alternative:
            return 0, 0
        last = tokens[alternative[-1]]
        is_mark = "\0" in last
        if is_mark or self.read_token(last) == [self._word(last)]:
            return 0, 0
        return (1, 0) if len(alternative) == 1 else (2, -alternative[0])

    def _word(self, token: str) -> Word:
        token, *tags = split_tags(token)
        if len(token) > 1:
            token = token.removesuffix("*")
        if token == "@":
            return NO_WORD
        optional = self.optional_words and token.startswith("(") and token.endswith(")")
        key = token[1:-1] if optional else token
        # To sclite, "(fr-)" is a fragment but "(-ing)" is not.
        fragment = self.fragments and (token.startswith("-") or key.endswith("-"))
        return Word(token, key, optional, fragment, tuple(tags))

    def _split(self, text: str) -> list[str]:
        pieces: list[str] = self._character.findall(text)
        if "DH" in self.splitting:
            pieces = [piece for piece in pieces if piece != "-"]
        if "NOASCII" not in self.splitting:
            return pieces
        return "".join(piece if len(piece) == 1 else f" {piece} " for piece in pieces).split()

    @cached_property
    def _character(self) -> re.Pattern[str]:
        """Matches the bytes of one character."""
        patterns = []
        if self.language == "babel_guarani":
            patterns.append(_G_WITH_TILDE)
        if self.encoding in _WIDE_CHARACTER:
            patterns.append(_WIDE_CHARACTER[self.encoding])
        return re.compile("|".join([*patterns, "."]))

    def _recased(
        self, text: str, change_ascii: Callable[[str], str], others: dict[str, str]
    ) -> str:
        if self.encoding in ("gb", "euc"):  # the second byte of a character may look like a letter
            pattern = f"({_TWO_BYTES})|[A-Za-z]+"
            return re.sub(pattern, lambda match: match[1] or change_ascii(match[0]), text)
        if others:
            text = re.sub("|".join(others), lambda match: others[match[0]], text)
        return change_ascii(text)

    @cached_property
    def _small_letters(self) -> dict[str, str]:
        """The bytes of each small letter beyond ASCII, by those of its capital."""
        if self.encoding == "ext_ascii":
            return {
                from_bytes(bytes([code])): from_bytes(bytes([code + 32]))
                for code in _LATIN_1_CAPITALS
            }
        if self.encoding != "utf-8":
            return {}
        letters = {capital: capital.lower() for capital in LANGUAGES[self.language]}
        if self.language == "babel_turkish":
            letters |= _TURKISH_I
        return {
            from_bytes(capital.encode()): from_bytes(small.encode())
            for capital, small in letters.items()
        }

    @cached_property
    def _capitals(self) -> dict[str, str]:
        return {small: capital for capital, small in self._small_letters.items()}
