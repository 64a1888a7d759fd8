"""Which words of a lattice are silences and noises, which models and transcripts pass over.

The answer is one mask over the vocabulary, which is worked out once and kept.
"""

import re
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import I32, Bools, frozen
from ..core.vocabulary import EPSILON, MARKERS, UNKNOWN, Vocabulary

_FILLER = re.compile(
    r"\[.+\]|<.+>|\+\+.+\+\+|!(sil|silence|null|enter|exit|sent_start|sent_end)|#\d+", re.IGNORECASE
)
_FILLER_INITIALS = "[<+!#"


class WordGraph(Protocol):
    """What this module needs of a `Lattice`."""

    @property
    def vocabulary(self) -> Vocabulary: ...

    @property
    def skip_words(self) -> tuple[str, ...] | None: ...

    @property
    def words(self) -> I32: ...


class _Masks(NamedTuple):
    is_filler: Bools
    is_written: Bools


def looks_like_filler(word: str) -> bool:
    """Whether it is written as `[noise]`, `<sil>` or `!SIL` is. So are `<s>` and `<unk>`."""
    return word[:1] in _FILLER_INITIALS and bool(_FILLER.fullmatch(word))


def fillers(lattice: WordGraph) -> Bools:
    """For each word id, whether it is a filler."""
    return _masks(lattice.vocabulary, lattice.skip_words).is_filler


def written(lattice: WordGraph) -> Bools:
    """For each word id, whether a transcript shows it: it is not epsilon, `<unk>` or a filler."""
    return _masks(lattice.vocabulary, lattice.skip_words).is_written


def spoken_words(lattice: WordGraph) -> I32:
    """Each arc's word, with epsilon for a filler."""
    return np.where(fillers(lattice)[lattice.words], np.int32(EPSILON), lattice.words)


@lru_cache(maxsize=8)
def _masks(vocabulary: Vocabulary, skip_words: tuple[str, ...] | None) -> _Masks:
    is_filler = np.zeros(len(vocabulary), np.bool_)
    if skip_words is None:
        matching = [id for id, word in enumerate(vocabulary.words) if looks_like_filler(word)]
        is_filler[matching] = True
        is_filler[: len(MARKERS)] = False
    else:
        is_filler[vocabulary.ids(word for word in skip_words if word in vocabulary)] = True
    is_written = ~is_filler
    is_written[: UNKNOWN + 1] = False
    return _Masks(frozen(is_filler, np.bool_), frozen(is_written, np.bool_))
