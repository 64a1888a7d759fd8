"""Telling a real word that a vocabulary lacks from a network's misspelling of a known one.

Most real ones are compounds or inflections of known words, and most misspellings are not.
"""

from collections import Counter

from ...core.vocabulary import Vocabulary

STRANGE_PENALTY = 12.0
_FEWEST_WORDS = 1000  # a smaller vocabulary lacks too many plain words
_SHORTEST_PART, _LONGEST_ENDING, _RAREST_ENDING = 3, 4, 0.005


class Derivations:
    """Endings are learned from the vocabulary, so any language will do."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._known = known = set(vocabulary.words)
        cuts = (
            (word, cut)
            for word in known
            for cut in range(max(len(word) - _LONGEST_ENDING, 2), len(word))
        )
        endings = Counter(word[cut:] for word, cut in cuts if word[:cut] in known)
        self._endings = {
            ending for ending, count in endings.items() if count >= _RAREST_ENDING * len(known)
        }

    def penalty(self, word: str) -> float:
        """What a word costs beyond the usual for an unknown one."""
        if word in self._known or len(word) < 2 or len(self._known) < _FEWEST_WORDS:
            return 0.0
        for stem, rest in ((word[:cut], word[cut:]) for cut in range(2, len(word))):
            is_compound = rest in self._known and min(len(stem), len(rest)) >= _SHORTEST_PART
            if stem in self._known and (is_compound or rest in self._endings):
                return 0.0
        return STRANGE_PENALTY
