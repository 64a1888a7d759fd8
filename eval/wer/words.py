"""What counts as the same word: case, punctuation, tags, optional words and characters.

The rules for a word's form are those of `core.word_forms`. Only what is special to scoring is here.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...core.word_forms import (
    canonical,
    compatible,
    fold_case,
    has_cjk,
    has_unspaced,
    scoring_words,
    split_units,
)
from .word_networks import CLOSE, EMPTY, NO_WORD, OPEN, OR, Word, mark_alternations

_NOISE_TOKEN = re.compile(r"\[.*\]|<.*>|\{.*\}|\+\+.*\+\+")
# A tag may have several words, and in unspaced text no space around it. Brackets that touch a Latin
# letter, as in Switchboard's "th[e]-", are a part of the word.
_TAG = re.compile(
    r"<[^\s<>\0](?:[^<>\0]{0,80}[^\s<>\0])?>"
    r"|(?<![A-Za-z0-9])(?:\[[^\[\]\0]{1,80}\]|\{[^{}\0]{1,80}\})(?![A-Za-z0-9])"
)
_SIGN_OF_MARK = {OPEN: "{", OR: "/", CLOSE: "}", EMPTY: "@"}
_STOPS = ".,?!\u060c\u061f\u06d4\u0964"  # also Arabic's, Urdu's and Hindi's
_WIDE_STOPS = "\u3001\u3002\uff01\uff0c\uff1f"
_WORDS_PER_STOP = 50
# The most characters that words have on average, in text that someone has cut into words.
_MEAN_CJK_WORD = 3
_MEAN_OTHER_WORD = 7


@dataclass(frozen=True)
class Reading:
    """How `score` reads a token. Calling it gives the units that the token stands for."""

    case_sensitive: bool = False
    normalise: bool = False
    characters: bool = False
    optional_words: bool = False
    fragments: bool = False
    tags: bool = False
    """As in stm and ctm files: ";" starts a tag, and "@" is nothing."""
    mixed: bool = False
    """The units are characters in scripts without spaces, and words in the others."""

    @property
    def unit(self) -> str:
        """What is counted."""
        if self.mixed:
            return "mixed unit"
        return "character" if self.characters else "word"

    def key(self, word: str) -> str:
        """The form in which a word is compared."""
        return canonical(word) if self.case_sensitive else fold_case(word)

    def __call__(self, token: str) -> list[Word]:
        if token.isascii() and token.isalpha() and not self.characters:
            return [Word(token, token if self.case_sensitive else token.lower())]
        token = canonical(split_tags(token)[0] if self.tags else token)
        if self.tags and token == "@":
            return [NO_WORD]
        optional = self.optional_words and len(token) > 2 and token[0] == "(" and token[-1] == ")"
        if optional:
            token = token[1:-1]
        texts = self._normalised(token) if self.normalise else token.split()
        if self.mixed:
            texts = split_units(" ".join(texts))
        elif self.characters:
            texts = list("".join(texts))
        return [self._word(text, optional) for text in texts]

    def _word(self, text: str, optional: bool) -> Word:
        shown = f"({text})" if optional else text
        is_fragment = self.fragments and "-" in (text[0], text[-1])
        return Word(shown, self.key(text), optional, is_fragment)

    def _normalised(self, token: str) -> list[str]:
        if _NOISE_TOKEN.fullmatch(compatible(token).rstrip(".,;:!?")):
            return []
        return scoring_words(without_tags(token), fragments=self.fragments)


def split_tags(token: str) -> list[str]:
    """A word and up to two tags. In NIST's files, ";" starts a tag unless "\\" escapes it."""
    if ";" not in token and "\\" not in token:
        return [token]
    return [part.replace("\\", "") for part in re.split(r"(?<!\\);", token)[:3]]


def without_tags(text: str) -> str:
    """Without remarks such as `[laughs loudly]`. Alternations must be marked first."""
    if "[" in text or "<" in text or "{" in text:
        return _TAG.sub(" ", text)
    return text


def without_punctuation(text: str) -> str:
    """The words that `score` counts with `normalise`, in their case. Alternations stay."""
    reading = Reading(normalise=True)
    words = []
    for token in without_tags(mark_alternations(text)).split():
        if token in _SIGN_OF_MARK:
            words.append(_SIGN_OF_MARK[token])
        else:
            words += [word.text for word in reading(token)]
    return " ".join(words)


def is_punctuated(texts: Sequence[str]) -> bool:
    """Whether the first few texts have stops or commas after more than one word in fifty."""
    sample = _sample(texts)
    stops = [word for word in sample.split() if len(word) > 3 and word[-1] in _STOPS]
    wide_stops = sum(map(sample.count, _WIDE_STOPS))
    return _WORDS_PER_STOP * (len(stops) + wide_stops) > len(split_units(sample))


def lacks_common_words(references: Sequence[str], hypotheses: Sequence[str]) -> bool:
    """Whether the script has no spaces, and a side is not cut into words or is cut unalike."""
    samples = _sample(references), _sample(hypotheses)
    lengths = [length for sample in samples if (length := _mean_unspaced_length(sample))]
    if not lengths:
        return False
    longest_mean = _MEAN_CJK_WORD if has_cjk("".join(samples)) else _MEAN_OTHER_WORD
    return max(lengths) > longest_mean or max(lengths) > 1.3 * min(lengths)


def _mean_unspaced_length(sample: str) -> float | None:
    """The units in a token of a script without spaces. None if such tokens are a small part."""
    if not has_unspaced(sample):
        return None
    tokens = [token for token in sample.split() if has_unspaced(token)]
    units = len(split_units(" ".join(tokens)))
    return units / len(tokens) if 5 * units > len(split_units(sample)) else None


def _sample(texts: Sequence[str]) -> str:
    return " ".join(text[:1000] for text in texts[:50])
