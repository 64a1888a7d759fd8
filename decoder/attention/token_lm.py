"""From prose as people write it to an n-gram model over a network's own tokens.

Such a model brings the domain's capitals, hyphens and digits as well as its words, and knows no
unknown word. A tokeniser of this kind never joins across a space, so each distinct word is
tokenised once, and millions of words take seconds.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...core.arrays import frozen, offsets_of, ragged
from ...core.errors import InputError
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN
from ...core.word_forms import to_lower
from ...lm.ngram.smoothing import train_ngram
from ...lm.protocol import LanguageModel
from ...lm.text.text import Text
from ...lm.written.documents import prose_blocks
from ...lm.written.markup import MASK, without_markup
from ..domain.cache import TextFiles, cached, listed
from .token_table import TokenTable

ORDER = 5
_SENTENCES_IN_A_ROW = 200
"""A window of speech runs on over the ends of sentences, so the model must see them joined."""
_WITHOUT_EMPHASIS = str.maketrans("", "", "*`")

Tokenise = Callable[[Sequence[str]], list[list[int]]]


def cached_token_lm(paths: TextFiles, table: TokenTable, tokenise: Tokenise) -> LanguageModel:
    """The model of these files, from the user's cache if the same text was given before."""

    def build() -> LanguageModel:
        text = Text.of(_lines(paths))
        if not len(text):
            raise InputError("the text has no words", ", ".join(map(str, listed(paths))))
        return train_token_lm(text, table, tokenise)

    return cached(paths, build, table.vocabulary)


def _lines(paths: TextFiles) -> Iterator[str]:
    """Those of plain text, web pages, Markdown or subtitles, without what is not said."""
    for path in listed(paths):
        for block in prose_blocks(path):
            yield from without_markup(block.decode()).translate(_WITHOUT_EMPHASIS).split("\n")


def train_token_lm(text: Text, table: TokenTable, tokenise: Tokenise) -> LanguageModel:
    """A Kneser-Ney model of the prose's tokens. Masks such as <UNK> become no tokens."""
    words = text.vocabulary.words[len(MARKERS) :]
    if "".join(words).isupper():  # as in LibriSpeech; Whisper must not learn to shout
        words = tuple(map(to_lower, words))
    spellings = [[], [], [], [UNKNOWN]]  # of the markers <eps>, <s>, </s> and <unk>
    for word, tokens in zip(words, tokenise([f" {word}" for word in words]), strict=True):
        is_masked = MASK in word.lower()
        spellings.append([UNKNOWN] if is_masked else table.lm_ids[tokens].tolist())
    spelling_offsets = offsets_of([len(spelling) for spelling in spellings])
    spelling_tokens = np.array([id for spelling in spellings for id in spelling], np.int32)

    runs = []
    for first in range(0, len(text), _SENTENCES_IN_A_ROW):
        _, places = ragged(spelling_offsets, text.part(first, first + _SENTENCES_IN_A_ROW).words)
        runs.append(np.concatenate([[BOS], spelling_tokens[places], [EOS]], dtype=np.int32))
    offsets = frozen(offsets_of([len(run) for run in runs]), np.int64)
    ids = frozen(np.concatenate(runs), np.int32)
    return train_ngram(Text(table.vocabulary, ids, offsets, np.zeros(1, np.int64)), ORDER)
