"""Telling a real word that a vocabulary lacks from a network's misspelling of a known one.

Most real ones are compounds or inflections of known words, and most misspellings are not. The
endings of inflections are learned in one pass over the vocabulary, so any language will do.
"""

from collections import Counter

from ...core.vocabulary import Vocabulary

MISSPELLING_PENALTY = 12.0
_FEWEST_WORDS = 1000  # a smaller vocabulary lacks too many plain words
_SHORTEST_STEM = 2
_SHORTEST_PART_OF_A_COMPOUND = 3
_LONGEST_ENDING = 4
_RAREST_ENDING = 0.005  # as a share of the words


class Derivations:
    """The compounds and inflections of a vocabulary's words."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        known = set(vocabulary.words)
        endings = []
        for word in known:
            for cut in range(max(len(word) - _LONGEST_ENDING, _SHORTEST_STEM), len(word)):
                if word[:cut] in known:
                    endings.append(word[cut:])
        least_count = _RAREST_ENDING * len(known)
        counts = Counter(endings)
        self._known = known
        self._endings = {ending for ending, count in counts.items() if count >= least_count}

    def penalty(self, word: str) -> float:
        """What a word costs beyond the usual for an unknown one."""
        if word in self._known or len(word) < 2 or len(self._known) < _FEWEST_WORDS:
            return 0.0
        for cut in range(_SHORTEST_STEM, len(word)):
            stem = word[:cut]
            rest = word[cut:]
            are_long = min(len(stem), len(rest)) >= _SHORTEST_PART_OF_A_COMPOUND
            is_compound = are_long and rest in self._known
            if stem in self._known and (is_compound or rest in self._endings):
                return 0.0
        return MISSPELLING_PENALTY
