"""How sclite reads text.

It works on bytes, and its columns are as wide as a word has bytes. So does this: a byte above 127 is held as a
lone surrogate, which Python takes for neither a letter nor a space, and goes out again as it came in.
"""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

from ...core.errors import StrPath, warn
from ...core.io.files import open_input
from ...core.io.text import clean_blocks, refuse_documents, whole_lines
from ..wer.word_networks import CLOSE, NO_WORD, OPEN, OR, Word
from ..wer.words import split_tags

_CHUNK = 1 << 22
ENCODINGS = ("ascii", "ext_ascii", "utf-8", "gb", "euc")
_CYRILLIC = "".join(map(chr, [0x401, *range(0x410, 0x430)]))
# The capitals beyond ASCII that each localisation folds.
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
_TURKISH_I = {"İ": "i", "I": "\u0131"}
_TWO_BYTES = "[\udc80-\udcff]."
_WIDE_CHARACTER = {"utf-8": "[\udcc0-\udcff][\udc80-\udcbf]*", "gb": _TWO_BYTES, "euc": _TWO_BYTES}


def from_bytes(data: bytes) -> str:
    return data.decode("ascii", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def from_argument(text: str) -> str:
    return from_bytes(os.fsencode(text))


def readable(text: str) -> str:
    """For a message."""
    return to_bytes(text).decode(errors="replace")


def read_bytes(path: StrPath) -> str:
    """A file's bytes, less what an editor may have added: a byte-order mark, carriage returns, UTF-16."""
    with open_input(path) as file:
        first = file.read(_CHUNK)
        refuse_documents(first, path)
        chunks = chain([first], iter(partial(file.read, _CHUNK), b""))
        data = b"".join((clean_blocks if b"\0" in first else whole_lines)(chunks, path))
    if b"\0" in data:
        data = b"".join(clean_blocks([data], path))
    if not data.isascii():
        text = data.decode(errors="replace")
        if "\ufffd" not in text and ("\xa0" in text or not unicodedata.is_normalized("NFC", text)):
            warn(
                f"{path} has no-break spaces or decomposed accents, which sclite tells from the usual ones"
            )
    return from_bytes(
        data.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    )


@dataclass(frozen=True)
class Dialect:
    encoding: str
    language: str
    case_sensitive: bool
    optional_words: bool
    fragments: bool
    characters: bool
    splitting: frozenset[str]
    """With "NOASCII", runs of ASCII stay whole. With "DH", hyphens are dropped."""

    def fold(self, text: str) -> str:
        return text if self.case_sensitive else self._recased(text, 0)

    def marked_wrong(self, text: str) -> str:
        """Errors are shown in capitals, unless case counts."""
        return text if self.case_sensitive else self._recased(text, 1)

    def read_token(self, token: str) -> list[Word]:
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
        """The places of the tokens, with the alternatives in the order in which sclite breaks ties.

        Splitting its last word into characters sends an alternative to the back: first those of one word, then
        the longer ones, last to first.
        """

        def rank(alternative: list[int]) -> tuple[int, int]:
            if (
                not alternative
                or self.read_token(last := tokens[alternative[-1]]) == [self._word(last)]
                or "\0" in last
            ):
                return 0, 0
            return (1, 0) if len(alternative) == 1 else (2, -alternative[0])

        levels: list[tuple[list[int], list[list[int]]]] = [([], [[]])]
        for place, token in enumerate(tokens):
            marks, alternatives = levels[-1]
            if token == OPEN:
                levels.append(([place], [[]]))
            elif token == OR:
                marks.append(place)
                alternatives.append([])
            elif token == CLOSE:
                levels.pop()
                for mark, alternative in zip(marks, sorted(alternatives, key=rank), strict=True):
                    levels[-1][1][-1] += [mark, *alternative]
                levels[-1][1][-1].append(place)
            else:
                alternatives[-1].append(place)
        return levels[0][1][0]

    def _word(self, token: str) -> Word:
        token, *tags = split_tags(token)
        if len(token) > 1:
            token = token.removesuffix("*")
        if token == "@":
            return NO_WORD
        optional = self.optional_words and token.startswith("(") and token.endswith(")")
        key = token[1:-1] if optional else token
        fragment = self.fragments and (
            token.startswith("-") or key.endswith("-")
        )  # but not "(-ing)"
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
        g_with_tilde = ["[Gg]\udccc\udc83"] if self.language == "babel_guarani" else []
        wide = [_WIDE_CHARACTER[self.encoding]] if self.encoding in _WIDE_CHARACTER else []
        return re.compile("|".join([*g_with_tilde, *wide, "."]))

    def _recased(self, text: str, to_capitals: int) -> str:
        change = str.upper if to_capitals else str.lower
        if self.encoding in ("gb", "euc"):  # the second byte of a character may look like a letter
            return re.sub(
                f"({_TWO_BYTES})|[A-Za-z]+", lambda match: match[1] or change(match[0]), text
            )
        if table := self._case_tables[to_capitals]:
            text = re.sub("|".join(table), lambda match: table[match[0]], text)
        return change(text)

    @cached_property
    def _case_tables(self) -> tuple[dict[str, str], dict[str, str]]:
        """Small letters by their capitals, and the reverse."""
        small = {}
        if self.encoding == "ext_ascii":
            small = {
                from_bytes(bytes([capital])): from_bytes(bytes([capital + 32]))
                for capital in range(192, 224)
            }
        elif self.encoding == "utf-8":
            letters = {capital: capital.lower() for capital in LANGUAGES[self.language]}
            letters |= _TURKISH_I if self.language == "babel_turkish" else {}
            small = {
                from_bytes(capital.encode()): from_bytes(letter.encode())
                for capital, letter in letters.items()
            }
        return small, {letter: capital for capital, letter in small.items()}
