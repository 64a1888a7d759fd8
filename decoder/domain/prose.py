"""From files of prose as people write it to an n-gram of the words as they are said.

HMMs and CTC networks hear "thirty million dollars" where a text has "$30 million". Reading aloud
takes about 3 s for a million words, so the model is cached.
"""

import re

from ...core.errors import StrPath
from ...core.io.text import read_blocks
from ...lm.ngram.smoothing import train_ngram
from ...lm.protocol import LanguageModel
from ...lm.text.normalisation import Case
from ...lm.text.text import Text, read_text
from .cache import TextFiles, cached, is_plain_file, listed

_BYTES_SEEN = 1 << 16
_MOST_WORDS_TO_A_STOP = 100
_STOP = re.compile(r"""[.!?]["'\u2019\u201d)]*(?=\s|$)""")
_STOP_AT_THE_END = re.compile(rf"(?m){_STOP.pattern}[ \t]*$")


def spoken_lm(
    text: TextFiles, *, order: int = 4, case: Case = "upper", language: str = "en"
) -> LanguageModel:
    """A Kneser-Ney model of the prose's words in spoken form, from the cache if it is there.

    Args:
        text: The files.
        order: The length of the longest n-grams.
        case: "upper" or "lower".
        language: That of the numbers, as in `read_text`.
    """

    def build() -> LanguageModel:
        return train_ngram(read_spoken(text, case=case, language=language), order)

    return cached(text, build, order, case, language)


def read_spoken(text: TextFiles, *, case: Case = "upper", language: str = "en") -> Text:
    """The prose's sentences as they are said, whether its lines are wrapped or not."""
    wrapped = any(map(is_wrapped, listed(text)))
    return read_text(text, split_sentences=wrapped, spoken=True, case=case, language=language)


def is_wrapped(path: StrPath) -> bool:
    """Whether a file starts with text that has stops, though most of its lines end with none.

    A pipe cannot be looked into, and counts as not wrapped.
    """
    if not is_plain_file(path):
        return False
    start = next(iter(read_blocks(path)), b"")[:_BYTES_SEEN].decode(errors="ignore")
    if len(_STOP.findall(start)) * _MOST_WORDS_TO_A_STOP < len(start.split()):
        return False
    lines = [line for line in start.split("\n") if line.strip()]
    return 2 * len(_STOP_AT_THE_END.findall(start)) <= len(lines)
