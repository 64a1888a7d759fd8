"""Cutting words into the pieces that a network was taught to write, from its list of tokens alone.

A model over pieces is of use only if its text is cut as the network's transcripts were. Stored
scores come without a tokeniser, but byte-pair encoding numbers its pieces in the order in which
they were merged, so the list is enough to do the same. Other tokenisers give nearly always the
shortest spelling.
"""

from itertools import pairwise

import numpy as np

from .spelling import LetterSpeller, Spelling
from .token_set import Tokens

_LEAST_MERGED_SHARE = 0.98
"""With this share of its longer pieces made of two earlier ones, a list is one of merges."""


class Segmenter:
    """Gives the one spelling of a word that the network's tokeniser would."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._speller = LetterSpeller(tokens)
        self._ids = {tokens.names[id]: id for id in np.flatnonzero(tokens.letters).tolist()}
        mark = tokens.mark
        self._is_merged = mark is not None and mark.is_at_edge and not mark.is_suffix
        self._is_merged = self._is_merged and _are_merges(self._ids)

    def pieces(self, word: str) -> Spelling:
        """The word's tokens, or none if they cannot spell it."""
        shortest = next(iter(self._speller.spellings(word)), ())
        if not self._is_merged:
            return shortest
        return self._merged("".join([self._tokens.names[id] for id in shortest])) or shortest

    def _merged(self, marked_word: str) -> Spelling:
        """Start from characters, and always join the neighbours that make the earliest piece."""
        ids = self._ids
        parts = list(marked_word)
        while True:
            pairs = enumerate(map("".join, pairwise(parts)))
            merges = [(ids[pair], place) for place, pair in pairs if pair in ids]
            if not merges:
                break
            _, place = min(merges)
            parts[place] += parts.pop(place + 1)
        return tuple(ids[part] for part in parts) if all(part in ids for part in parts) else ()


def _are_merges(ids: dict[str, int]) -> bool:
    """Whether the pieces are listed in an order in which byte-pair encoding can have made them."""

    def precedes(part: str, piece: str) -> bool:
        return len(part) == 1 or ids.get(part, len(ids) + ids[piece]) < ids[piece]

    def is_merge(piece: str) -> bool:
        cuts = range(1, len(piece))
        return any(precedes(piece[:cut], piece) and precedes(piece[cut:], piece) for cut in cuts)

    longer = [piece for piece in ids if len(piece) > 1]
    return sum(map(is_merge, longer)) >= _LEAST_MERGED_SHARE * len(longer)
