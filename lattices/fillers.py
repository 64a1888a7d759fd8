"""Which words of a lattice are not speech: silences and noises, which models and transcripts pass over."""

import re
from functools import lru_cache

import numpy as np

from ..core.arrays import I32, Bools, frozen
from ..core.vocabulary import EPSILON, MARKERS, UNKNOWN, Vocabulary
from .lattice import Lattice

_FILLER = re.compile(
    r"\[.+\]|<.+>|\+\+.+\+\+|!(sil|silence|null|enter|exit|sent_start|sent_end)|#\d+", re.IGNORECASE
)


def fillers(lattice: Lattice) -> Bools:
    """For each word id, whether it is a filler."""
    return _masks(lattice.vocabulary, lattice.skip_words)[0]


def written(lattice: Lattice) -> Bools:
    """For each word id, whether it belongs in a transcript: it is not epsilon, `<unk>` or a filler."""
    return _masks(lattice.vocabulary, lattice.skip_words)[1]


def spoken_words(lattice: Lattice) -> I32:
    """Each arc's word, with epsilon for a filler."""
    return np.where(fillers(lattice)[lattice.words], np.int32(EPSILON), lattice.words)


@lru_cache(maxsize=8)
def _masks(vocabulary: Vocabulary, skip_words: tuple[str, ...] | None) -> tuple[Bools, Bools]:
    is_filler = np.zeros(len(vocabulary), np.bool_)
    if skip_words is None:
        marked = [
            id
            for id, word in enumerate(vocabulary.words)
            if word[:1] in "[<+!#" and _FILLER.fullmatch(word)
        ]
        is_filler[marked[len(MARKERS) :]] = True
    else:
        is_filler[vocabulary.ids(word for word in skip_words if word in vocabulary)] = True
    is_written = ~is_filler
    is_written[: UNKNOWN + 1] = False
    return frozen(is_filler, np.bool_), frozen(is_written, np.bool_)
