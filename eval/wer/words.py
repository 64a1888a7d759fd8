"""How `score` reads a token: case, punctuation, optional words and characters."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from .word_networks import NO_WORD, Word

_NOISE = re.compile(r"\[.*\]|<.*>|\{.*\}|\+\+.*\+\+")
_APOSTROPHES = str.maketrans("\u2018\u2019\u02bc", "'''")


def split_tags(token: str) -> list[str]:
    """A word and up to two tags, as in NIST's files: a semicolon starts a tag unless a backslash escapes it."""
    if ";" not in token and "\\" not in token:
        return [token]
    return [part.replace("\\", "") for part in re.split(r"(?<!\\);", token)[:3]]


def without_punctuation(text: str) -> str:
    return " ".join(word.text for token in text.split() for word in Reading(normalise=True)(token))


def is_punctuated(texts: Sequence[str]) -> bool:
    """Whether the first few have stops or commas after more than one word in fifty."""
    words = " ".join(text[:1000] for text in texts[:50]).split()
    return 50 * sum(len(word) > 3 and word[-1] in ".,?!" for word in words) > len(words)


@dataclass(frozen=True)
class Reading:
    case_sensitive: bool = False
    normalise: bool = False
    characters: bool = False
    optional_words: bool = False
    fragments: bool = False
    tags: bool = False
    """As in stm and ctm files: ";" starts a tag, and "@" is nothing."""

    def __call__(self, token: str) -> list[Word]:
        if token.isascii() and token.isalpha() and not self.characters:
            return [Word(token, token if self.case_sensitive else token.lower())]
        token = unicodedata.normalize("NFC", split_tags(token)[0] if self.tags else token)
        if self.tags and token == "@":
            return [NO_WORD]
        optional = self.optional_words and len(token) > 2 and token[0] == "(" and token[-1] == ")"
        if optional:
            token = token[1:-1]
        texts = self._normalised(token) if self.normalise else token.split()
        if self.characters:
            texts = list("".join(texts))
        return [self._word(text, optional) for text in texts]

    def _word(self, text: str, optional: bool) -> Word:
        key = text if self.case_sensitive else unicodedata.normalize("NFC", text.casefold())
        return Word(
            f"({text})" if optional else text,
            key,
            optional,
            self.fragments and "-" in (text[0], text[-1]),
        )

    def _normalised(self, token: str) -> list[str]:
        """Without noise tags and punctuation. An apostrophe stays inside a word, and a point inside a number."""
        token = unicodedata.normalize("NFKC", token).translate(_APOSTROPHES)
        if _NOISE.fullmatch(token.rstrip(".,;:!?")):
            return []
        padded = f" {token} "
        return "".join(map(self._kept, padded, padded[1:], padded[2:])).split()

    def _kept(self, before: str, character: str, after: str) -> str:
        category = unicodedata.category(character)
        if category == "Cf" or (character == "," and before.isdigit() and after.isdigit()):
            return ""
        stays = (
            not category.startswith("P")
            or character in "%&#@"
            or (character == "'" and before.isalnum() and after.isalnum())
            or (character in ".:" and before.isdigit() and after.isdigit())
            or (character == "-" and self.fragments and (before == " ") != (after == " "))
        )
        return character if stays else " "
