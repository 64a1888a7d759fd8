"""From prose as it is printed, in any script, to a sentence of plain words on each line."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args

from ...core.errors import InputError, some
from ...core.extras import require

Case = Literal["keep", "lower", "upper"]
Characters = Literal["none", "cjk", "all", "chinese-words"]
WORD_BREAK = "|"
"""What stands for a space in a text of characters."""

_LONGEST_PARAGRAPH = 1 << 22
_PARAGRAPH_BREAK = re.compile(r"\n\s*\n")
_CLOSERS = r"\"'\u2019\u201d\u00bb)\]\u300d\u300f\uff09"
# Marks that always end a sentence: Chinese and Japanese, Devanagari, Arabic and Urdu, Armenian, Ethiopic, Burmese.
_SURE_END = re.compile(
    rf"[\u3002\uff01\uff1f\uff61\u0964\u0965\u061f\u06d4\u0589\u1362\u104b]+[{_CLOSERS}]*"
)
_POSSIBLE_END = re.compile(rf"([.!?\u2026])[{_CLOSERS}]*(?: \u00bb)? (?=\W{{0,3}}(\w))")
_LAST_WORD = re.compile(r"[\w.]*$")
_TITLES = re.compile(
    "mr|mrs|ms|messrs|dr|prof|st|mt|gen|col|capt|lt|sgt|rev|hon|gov|sen|vs|cf|fig|vol|mm|mme|mlle|hr"
)
_UNSPACED = "\u3005\u3007\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"
_UNSPACED_CHARACTER = re.compile(f"[{_UNSPACED}]")
_UNSPACED_RUN = re.compile(f"[{_UNSPACED}]+")
_MARKER = re.compile(r"(</?s>|<unk>)", re.IGNORECASE)
_LOOSE_JOINER = re.compile(r"['\-](?:(?<![^\s'\-]['\-])|(?![^\s'\-]))|[.,:](?:(?<!\d[.,:])|(?!\d))")


class _Plain(dict[int, str]):
    """For `str.translate`: letters, marks and digits stay, as do the signs that can stand inside a word."""

    def __missing__(self, code: int) -> str:
        character, category = chr(code), unicodedata.category(chr(code))
        if character in "\u2019\u02bc\u2010":
            plain = "-" if character == "\u2010" else "'"
        elif category[0] in "LMN" or character in "\n'-.,:\u200c\u200d":
            plain = character
        else:
            plain = "" if category == "Cf" and character != "\u200b" else " "
        self[code] = plain
        return plain


_PLAIN = _Plain()


@dataclass(frozen=True)
class Preparation:
    """What is done to a text before it is read; see `read_text`."""

    split_sentences: bool = False
    normalise: bool = False
    case: Case = "keep"
    characters: Characters = "none"

    def __post_init__(self) -> None:
        for value, choices in (
            (self.case, get_args(Case)),
            (self.characters, get_args(Characters)),
        ):
            if value not in choices:
                raise InputError(f'expected one of {some(choices)}; found "{value}"')

    def apply(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Blocks of whole lines in, and blocks of whole lines out."""
        if self == Preparation():
            yield from blocks
            return
        texts: Iterable[str] = (block.decode() for block in blocks)
        for text in map(_split, _whole_paragraphs(texts)) if self.split_sentences else texts:
            yield self._words(text).encode()

    def _words(self, text: str) -> str:
        lines = text.split("\n")[:-1]
        parts = _MARKER.split(text)
        parts[::2] = map(self._change, parts[::2])
        parts[1::2] = (f" {marker.lower()} " for marker in parts[1::2])
        changed = "".join(parts).split("\n")[:-1]
        if self.characters == "all":
            changed = [f" {WORD_BREAK} ".join(map(_spell, line.split())) for line in changed]
        # A line of punctuation alone must not become a blank one, which would end the document.
        return "".join(
            f"{new}\n"
            for old, new in zip(lines, changed, strict=True)
            if new.strip() or not old.strip()
        )

    def _change(self, text: str) -> str:
        if self.normalise:
            text = _LOOSE_JOINER.sub(" ", unicodedata.normalize("NFKC", text).translate(_PLAIN))
        if self.case != "keep":
            text = unicodedata.normalize(
                "NFC", text.lower() if self.case == "lower" else text.upper()
            )
        if self.characters == "chinese-words":
            return _UNSPACED_RUN.sub(
                lambda run: f" {' '.join(_segmenter().cut(run[0], HMM=False))} ", text
            )
        return _UNSPACED_CHARACTER.sub(r" \g<0> ", text) if self.characters == "cjk" else text


@cache
def _segmenter() -> Any:
    """jieba's own start would log, and trust a cache in the shared temporary folder."""
    with warnings.catch_warnings(action="ignore"):
        segmenter = require("jieba", "chinese").Tokenizer()
    segmenter.FREQ, segmenter.total = segmenter.gen_pfdict(segmenter.get_dict_file())
    segmenter.initialized = True
    return segmenter


def _spell(word: str) -> str:
    return word if _MARKER.fullmatch(word) else " ".join(word)


def _whole_paragraphs(texts: Iterable[str]) -> Iterator[str]:
    rest = ""
    for text in texts:
        whole, _, rest = (rest + text).rpartition("\n\n")
        if len(rest) > _LONGEST_PARAGRAPH:
            whole, rest = f"{whole}\n\n{rest}", ""
        yield whole
    yield rest


def _split(text: str) -> str:
    sentences = []
    for paragraph in _PARAGRAPH_BREAK.split(text):
        flowing = _POSSIBLE_END.sub(_break_if_end, " ".join(paragraph.split()))
        sentences += _SURE_END.sub("\\g<0>\n", flowing).split("\n")
    return "".join(f"{sentence.strip()}\n" for sentence in sentences if sentence.strip())


def _break_if_end(found: re.Match[str]) -> str:
    """A stop ends no sentence before a small letter, or after an initial, a title or a form like "e.g."."""
    if found[2].islower():
        return found[0]
    last_word = _LAST_WORD.search(found.string, max(found.start() - 12, 0), found.start())
    before = last_word[0] if last_word and found[1] == "." else ""
    is_initial = before.isupper() and len(before) == 1 and before != "I"
    is_dotted = before[-2:-1] == "." and before[-1].isalpha()
    return (
        found[0]
        if is_initial or is_dotted or _TITLES.fullmatch(before.lower())
        else found[0] + "\n"
    )
