"""Telling a language model over a network's tokens from one over words.

An ARPA file does not say which it is, and a model of tokens that is taken for one of words knows
no real word, so it has no effect. Its vocabulary tells. There are four kinds:

- Its words are the tokens' names, with the space or with marked pieces among them.
- Its words are single letters, and it was trained without spaces.
- It is NeMo's, which writes each word piece as the character with the code 100 + id.
- It is the score that `--text` builds, whose words are just the tokens, in their order.
"""

from typing import NamedTuple

import numpy as np

from ....core.vocabulary import MARKERS, Vocabulary
from ....core.word_forms import canonical, has_cjk
from ....lm.protocol import LanguageModel
from ...domain.word_pieces import pieces_among
from .token_set import SPACE_NAMES, Tokens

_NEMO_OFFSET = 100


class TokenWords(NamedTuple):
    """How a model over tokens names them."""

    words: dict[int, str]
    """The model's word for each token that it has."""
    skips_space: bool = False
    """Whether it knows nothing of the space between words."""


def token_words(tokens: Tokens, model: LanguageModel) -> TokenWords | None:
    """The model's words for the tokens, or None if it is no model of them."""
    vocabulary = model.vocabulary
    named = _by_name(tokens, vocabulary)
    is_from_text = not model.normalised and vocabulary == vocabulary_of(tokens)
    if is_from_text:
        return TokenWords(named)
    if tokens.mark is None and pieces_among(vocabulary):  # those of another network
        return None
    if tokens.space in named:
        return TokenWords(named)
    if tokens.mark is not None:
        if any(tokens.mark.is_on(word) for word in named.values()):
            return TokenWords(named)
        numbered = _by_nemo_code(tokens, vocabulary)
        return TokenWords(numbered) if numbered else None
    if tokens.space is not None and named and has_only_letters(model):
        return TokenWords(named, skips_space=True)
    return None


def vocabulary_of(tokens: Tokens) -> Vocabulary:
    """The names of all tokens that are not silent."""
    return Vocabulary(tokens.names[id] for id in np.flatnonzero(~tokens.silent).tolist())


def has_only_letters(model: LanguageModel) -> bool:
    """Whether each word is one letter. Chinese characters, and letters in a grammar, are words."""
    words = model.vocabulary.words[len(MARKERS) :]
    if any(len(word) > 1 or has_cjk(word) for word in words):
        return False
    return not model.bigram_table().is_closed


def _by_name(tokens: Tokens, vocabulary: Vocabulary) -> dict[int, str]:
    words = {}
    for id in np.flatnonzero(~tokens.silent).tolist():
        names = [tokens.names[id], *SPACE_NAMES] if id == tokens.space else [tokens.names[id]]
        for name in names:
            word = vocabulary.spelled(name)
            if word:
                words[id] = word
    return words


def _by_nemo_code(tokens: Tokens, vocabulary: Vocabulary) -> dict[int, str]:
    """Empty unless every word is the code of a token. The commonest pieces' codes are ASCII."""
    words = vocabulary.words[len(MARKERS) :]
    if len(words) > len(tokens) or not any(map(str.isascii, words)):
        return {}
    codes = [canonical(chr(_NEMO_OFFSET + id)) for id in range(len(tokens))]
    if not set(words) <= set(codes):
        return {}
    spoken = np.flatnonzero(~tokens.silent).tolist()
    return {id: codes[id] for id in spoken if codes[id] in vocabulary}
