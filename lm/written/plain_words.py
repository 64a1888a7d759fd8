"""A written word as the words of a model that was trained on plain text.

Whisper and many N-best lists write "Sales," "year-over-year" and "$4.50", where most language
models have SALES, three words, and an amount in words. Answers are cached, since a search asks for
the same words again and again.
"""

from collections.abc import Iterator
from functools import lru_cache

from ...core.vocabulary import Vocabulary
from ...core.word_forms import split_units, to_lower, without_punctuation
from . import prose
from .readings import readings


@lru_cache(maxsize=1 << 16)
def plain_words(written: str, known: Vocabulary) -> tuple[str, ...]:
    """The words of `known` that a written word stands for. Punctuation alone stands for none.

    It is looked for as it is, without its punctuation, without its hyphens, and in its likeliest
    English readings. If `known` has none of those, the result is the word without its punctuation.

    Example:
        >>> plain_words("2017,", Vocabulary(["SEVENTEEN", "TWENTY"]))
        ('TWENTY', 'SEVENTEEN')
    """
    for words in _forms(written):
        spelled = tuple(filter(None, map(known.spelled, words)))
        if len(spelled) == len(words):
            return spelled
    return tuple(known.spelled(word) or word for word in without_punctuation(written).split())


def bare_words(written: str) -> list[str]:
    """A written word in small letters, cut at its punctuation and between unspaced characters.

    Example:
        >>> bare_words("Year-on-year,"), bare_words("$4.50")
        (['year', 'on', 'year'], ['4.50'])
    """
    return split_units(to_lower(without_punctuation(written)).replace("-", " "))


@lru_cache(maxsize=1 << 16)
def ends_sentence(written: str) -> bool:
    """Whether a written word has a stop after it that is no part of an abbreviation."""
    return any(token.mark in prose.SENTENCE_ENDS for token in prose.tokens_of(written)[-1:])


def _forms(written: str) -> Iterator[list[str]]:
    yield [written]
    yield without_punctuation(written).split()
    yield bare_words(written)
    tokens = prose.tokens_of(written)
    if len(tokens) == 1:
        shares = readings(tokens[0].text)
        likeliest_first = sorted(shares, key=shares.__getitem__, reverse=True)
        yield from (words.split() for words in likeliest_first if words)
