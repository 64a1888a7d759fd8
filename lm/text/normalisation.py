"""Text normalisation: from prose as it is printed, in any script, to lines of plain words.

The rules for a word's form are those of `core/word_forms.py`. They run on blocks of megabytes, and
not at all unless an option asks for them.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args

from ...core import word_forms
from ...core.errors import InputError, some
from ...core.extras import require
from .sentences import with_a_sentence_on_each_line

Case = Literal["keep", "lower", "upper"]
Characters = Literal["none", "cjk", "all", "chinese-words"]
WORD_BREAK = "|"
"""What stands for a space in a text of characters."""

_MARKER = re.compile(r"(</?s>|<unk>)", re.IGNORECASE)


@dataclass(frozen=True)
class Preparation:
    """What is done to a text before it is read. `read_text` describes the options."""

    split_sentences: bool = False
    normalise: bool = False
    case: Case = "keep"
    characters: Characters = "none"
    spoken: bool = False
    language: str = "en"

    def __post_init__(self) -> None:
        _check_choice(self.case, get_args(Case))
        _check_choice(self.characters, get_args(Characters))
        if self.language != "en" and not self.spoken:
            raise InputError("--language is that of the spoken forms; ask for them with --spoken")

    def apply(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """Prepare one file. It comes in blocks of whole lines, and leaves in such blocks."""
        if self == Preparation():
            yield from blocks
            return
        texts: Iterable[str] = (block.decode() for block in blocks)
        if self.split_sentences:
            texts = with_a_sentence_on_each_line(texts)
        if self.spoken:
            from ..written.spoken import Speaker

            texts = map(Speaker(self.language).lines, texts)
        turkish = None  # the first block that has text decides for the file
        for text in texts:
            if turkish is None and text:
                turkish = word_forms.is_turkish(text)
            yield self._lines(text, bool(turkish)).encode()

    def _lines(self, text: str, turkish: bool) -> str:
        parts = _MARKER.split(text)
        parts[::2] = [self._between_markers(part, turkish) for part in parts[::2]]
        parts[1::2] = [f" {marker.lower()} " for marker in parts[1::2]]
        old_lines = text.split("\n")[:-1]
        new_lines = "".join(parts).split("\n")[:-1]
        if self.characters == "all":
            new_lines = [_spelled_out(line) for line in new_lines]
        # A line of punctuation alone must not become a blank one, which would end the document.
        pairs = zip(old_lines, new_lines, strict=True)
        return "".join(f"{new}\n" for old, new in pairs if new.strip() or not old.strip())

    def _between_markers(self, text: str, turkish: bool) -> str:
        if self.normalise:
            text = word_forms.without_punctuation(text)
        if self.case == "lower":
            text = word_forms.to_lower(text, turkish=turkish)
        elif self.case == "upper":
            text = word_forms.to_upper(text, turkish=turkish)
        if self.characters == "chinese-words":
            return re.sub(f"[{word_forms.CJK}]+", _chinese_words, text)
        if self.characters == "cjk":
            return re.sub(f"[{word_forms.CJK}]", r" \g<0> ", text)
        return text


def _check_choice(value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f'expected one of {some(choices)}; found "{value}"')


def _spelled_out(line: str) -> str:
    words = [word if _MARKER.fullmatch(word) else " ".join(word) for word in line.split()]
    return f" {WORD_BREAK} ".join(words)


def _chinese_words(run: re.Match[str]) -> str:
    words = _segmenter().cut(run[0], HMM=False)
    return f" {' '.join(words)} "


@cache
def _segmenter() -> Any:
    """jieba's tokeniser. Its own start-up would log, and trust a cache in the temporary folder."""
    with warnings.catch_warnings(action="ignore"):
        segmenter = require("jieba", "chinese").Tokenizer()
    segmenter.FREQ, segmenter.total = segmenter.gen_pfdict(segmenter.get_dict_file())
    segmenter.initialized = True
    return segmenter
