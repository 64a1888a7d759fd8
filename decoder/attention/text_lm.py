"""From prose as people write it to an n-gram of its words, without their case and punctuation.

Whisper writes digits, so numbers are not read aloud: a model of spoken forms would make it spell
them out. Case and punctuation are left to Whisper. A model over its own tokens would bring those
too, but it spreads a word's counts over all its spellings, and did worse on dev.
"""

from collections.abc import Iterable, Iterator
from functools import cache

from ...core.errors import InputError, StrPath
from ...lm.ngram.smoothing import train_ngram
from ...lm.protocol import LanguageModel
from ...lm.text.sentences import sentences_of, with_a_sentence_on_each_line
from ...lm.text.text import Text
from ...lm.written.documents import prose_blocks
from ...lm.written.markup import MASK, without_markup
from ...lm.written.plain_words import bare_words
from ..domain.cache import TextFiles, cached, listed
from ..domain.prose import is_wrapped

_ORDER = 4


def text_lm(paths: TextFiles) -> LanguageModel:
    """A Kneser-Ney model of these files, from the user's cache if they were given before."""

    def build() -> LanguageModel:
        text = Text.of(line for path in listed(paths) for line in _bare_sentences(path))
        if not len(text):
            raise InputError("the text has no words", ", ".join(map(str, listed(paths))))
        return train_ngram(text, _ORDER)

    return cached(paths, build)


def _bare_sentences(path: StrPath) -> Iterator[str]:
    @cache
    def bare(written: str) -> str:
        return MASK if MASK in written else " ".join(bare_words(written))

    blocks: Iterable[str] = (without_markup(block.decode()) for block in prose_blocks(path))
    if is_wrapped(path):
        blocks = with_a_sentence_on_each_line(blocks)
    for block in blocks:
        for line in block.split("\n"):
            for sentence in sentences_of(line):
                yield " ".join(map(bare, sentence.split()))
