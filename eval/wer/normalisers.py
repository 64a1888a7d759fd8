"""Whisper's text normalisers, with which published error rates are usually measured.

They come from the package whisper-normalizer, which has OpenAI's code and its table of British
spellings. They work on whole sentences with many regular expressions, so they take far longer than
the alignment does.
"""

from collections.abc import Callable
from functools import cache, lru_cache

from ...core.errors import InputError
from .word_networks import ALTERNATION_MARK


@cache
def text_normaliser(name: str) -> Callable[[str], str]:
    """The normaliser "whisper", which is for English, or "basic".

    In a text whose alternations are marked, each alternative is normalised by itself.
    """
    normalise = _published(name)

    @lru_cache(maxsize=1 << 16)  # tuning and comparing see the same sentences again and again
    def normalised(text: str) -> str:
        pieces = ALTERNATION_MARK.split(text)  # the marks are at the odd places
        pieces[::2] = map(normalise, pieces[::2])
        return " ".join(" ".join(pieces).split())

    return normalised


def _published(name: str) -> Callable[[str], str]:
    normaliser: Callable[[str], str]
    if name == "whisper":
        from whisper_normalizer.english import EnglishTextNormalizer

        normaliser = EnglishTextNormalizer()
    elif name == "basic":
        from whisper_normalizer.basic import BasicTextNormalizer

        normaliser = BasicTextNormalizer()
    else:
        raise InputError(f'the normaliser must be "whisper" or "basic", not "{name}"')
    return normaliser
