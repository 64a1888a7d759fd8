"""Finding listed phrases in a stream of words, with Aho and Corasick's automaton.

This is what k2 and sherpa call a context graph. Letter case is ignored. In a script without spaces
a phrase is found however it is cut into words, provided that it starts and ends with whole ones:
its symbols are then characters, and one word may take several steps at once.

A word costs a binary search for each failure link that it follows, and most words cost nothing,
since they are in no phrase. An unspaced phrase of n characters has up to n * n / 2 arcs.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from ...core.arrays import F32, I32, I64, frozen
from ...core.vocabulary import MARKERS, Vocabulary
from ...core.word_forms import UNSPACED, CaseIndex, has_unspaced, loose_key

_Symbols = tuple[str, ...]
_NO_LABEL = -1
_ROOT = 0
_MOST_SYMBOLS_IN_A_WORD = 24


class PhraseMatcher:
    """A state is the longest ending of the words so far that begins a longer phrase.

    Args:
        boosts: The words of each phrase, with what a match earns.
    """

    def __init__(self, boosts: Mapping[tuple[str, ...], float]) -> None:
        self._spellings = CaseIndex()
        self._labels: dict[str, int] = {}
        """A number for each word that some arc takes, by its spelling in `_spellings`."""
        self._loose_keys: set[str] = set()
        phrases = {self._symbols(words): boost for words, boost in boosts.items()}
        self.longest = max(map(len, phrases), default=0)
        """The most words that a phrase can be cut into."""

        states: dict[_Symbols, int] = {(): _ROOT}
        for phrase in phrases:
            for end in range(1, len(phrase)):
                states.setdefault(phrase[:end], len(states))

        def state_after(symbols: _Symbols) -> int:
            return next(states[ending] for ending in _endings(symbols) if ending in states)

        sources = []
        labels = []
        targets = []
        earnings = []
        for symbols in dict.fromkeys([*phrases, *states]):
            for start in _starts_of_last_word(symbols):
                sources.append(states[symbols[:start]])
                labels.append(self._label("".join(symbols[start:])))
                targets.append(state_after(symbols))
                # A phrase that starts inside the last word is no match.
                earnings.append(sum(phrases.get(symbols[first:], 0) for first in range(start + 1)))
        keys = np.array(sources, np.int64) * len(self._labels) + np.array(labels, np.int64)
        order = np.argsort(keys)
        self._keys = np.append(keys[order], 1 << 62)  # so that a search never runs off the end
        self._targets = np.array(targets, np.int64)[order]
        self._earnings = np.array(earnings, np.float32)[order]
        self._failures = np.array([state_after(symbols[1:]) for symbols in states], np.int64)

    def _spelling(self, word: str) -> str:
        """The first spelling that was met of this word, in any case."""
        found = self._spellings.find(word)
        if found is None:
            self._spellings.add(word)
        return found or word

    def _label(self, word: str) -> int:
        self._loose_keys.add(loose_key(word))
        return self._labels.setdefault(self._spelling(word), len(self._labels))

    def _symbols(self, words: Sequence[str]) -> _Symbols:
        symbols: list[str] = []
        for word in words:
            symbols += (
                re.findall(f"[{UNSPACED}]|[^{UNSPACED}]+", word) if has_unspaced(word) else [word]
            )
        return tuple(map(self._spelling, symbols))

    def labels(self, vocabulary: Vocabulary) -> I32:
        """For each word id, the label that `advance` takes."""
        return _labels(self, vocabulary)

    def advance(self, states: I64, labels: I32) -> tuple[F32, I64]:
        """What each word earns in its state, and the state after it."""
        earnings = np.zeros(len(labels), np.float32)
        after = np.full(len(labels), _ROOT, np.int64)
        pending = np.flatnonzero(labels != _NO_LABEL)
        states = states[pending]
        while len(pending):
            keys = states * len(self._labels) + labels[pending]
            arcs = np.searchsorted(self._keys, keys)
            found = self._keys[arcs] == keys
            earnings[pending[found]] = self._earnings[arcs[found]]
            after[pending[found]] = self._targets[arcs[found]]
            retry = ~found & (states != _ROOT)
            pending = pending[retry]
            states = self._failures[states[retry]]
        return earnings, after


@lru_cache(maxsize=8)
def _labels(matcher: PhraseMatcher, vocabulary: Vocabulary) -> I32:
    labels = np.full(len(vocabulary), _NO_LABEL)
    # One call for the whole vocabulary rules out nearly all of its words.
    keys = loose_key("\n".join(vocabulary.words)).split("\n")
    for id in range(len(MARKERS), len(vocabulary)):
        if keys[id] in matcher._loose_keys:
            spelling = matcher._spellings.find(vocabulary[id])
            labels[id] = matcher._labels.get(spelling or "", _NO_LABEL)
    return frozen(labels, np.int32)


def _endings(symbols: _Symbols) -> Iterator[_Symbols]:
    """From the longest to the empty one."""
    return (symbols[start:] for start in range(len(symbols) + 1))


def _starts_of_last_word(symbols: _Symbols) -> Iterator[int]:
    """Where the last word can start. Two symbols can be in one word if either is unspaced."""
    for start in reversed(range(len(symbols))[-_MOST_SYMBOLS_IN_A_WORD:]):
        yield start
        if not start or not has_unspaced(symbols[start - 1] + symbols[start]):
            return
