"""How well listed words and phrases are recognised, as papers on contextual biasing report it.

B-WER and U-WER are those of Le et al. (2021): the error rates on the words of the list and on all
others. The figures come from the alignments that are already made, in one pass over their steps.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from ...core.edit_distance import ABSENT, CORRECT, INSERTION
from ...core.word_forms import split_units
from .alignment import Alignments
from .counts import finite, percent

_Units = tuple[str, ...]
_Trie = dict[str, Any]
_END_OF_TERM = ""
_OPENING_MARKS = '"(\u2018\u201c\u00ab\u00bf\u00a1'
_CLOSING_MARKS = '.,;:!?")\u2019\u201d\u00bb'


@dataclass(frozen=True)
class TermScore:
    """How the listed words and phrases fared. Rates are in percent."""

    occurrences: int
    """How often a term occurs in the reference."""
    hits: int
    """How many of those occurrences are wholly right."""
    false_alarms: int
    """How often a term stands in the hypothesis where the reference has something else."""
    biased_words: int
    """The reference's words that are a part of a term."""
    biased_errors: int
    """Substitutions and deletions of those words, and insertions of terms' words."""
    unbiased_words: int
    unbiased_errors: int

    @property
    def recall(self) -> float:
        """The share of the reference's terms that are wholly right."""
        return percent(self.hits, self.occurrences)

    @property
    def precision(self) -> float:
        """Hits over hits and false alarms."""
        return percent(self.hits, self.hits + self.false_alarms)

    @property
    def f1(self) -> float:
        """The harmonic mean of recall and precision."""
        return percent(2 * self.hits, self.occurrences + self.hits + self.false_alarms)

    @property
    def b_wer(self) -> float:
        """The error rate on the words of terms."""
        return percent(self.biased_errors, self.biased_words)

    @property
    def u_wer(self) -> float:
        """The error rate on all other words."""
        return percent(self.unbiased_errors, self.unbiased_words)

    def figures(self) -> dict[str, float | None]:
        """The counts and rates under the names that `--json` gives them."""
        names = "recall", "precision", "f1", "b_wer", "u_wer"
        return {**vars(self), **{name: finite(getattr(self, name)) for name in names}}


def score_terms(
    alignments: Alignments,
    common_terms: Iterable[str],
    own_terms: Sequence[Iterable[str]],
    words_of: Callable[[str], list[str]],
    key_of: Callable[[str], str],
) -> TermScore:
    """Find the terms on both sides of each alignment, and count.

    Args:
        alignments: Of all utterances.
        common_terms: Those that apply to every utterance.
        own_terms: For each utterance, those that apply to it alone.
        words_of: Reads a term as the texts were read, and gives its words' keys.
        key_of: The form in which such a key is looked for.
    """

    def units_of_word(word: str) -> _Units:
        # Chinese terms are found however the text is cut into words, since both go by characters.
        bare = word.lstrip(_OPENING_MARKS).rstrip(_CLOSING_MARKS) or word
        return tuple(split_units(key_of(bare)))

    @cache
    def units_of_term(term: str) -> _Units:
        return tuple(unit for word in words_of(term) for unit in units_of_word(word))

    units = [units_of_word(word.key) for word in alignments.words]
    common = _trie(map(units_of_term, common_terms))
    occurrences = hits = false_alarms = biased_words = biased_errors = 0
    for utterance, terms in enumerate(own_terms):
        tries = [common, _trie(map(units_of_term, terms))]
        span = alignments.span(utterance)
        kinds = alignments.edits.kinds[span].tolist()
        ref_words, hyp_words = (words[span].tolist() for words in alignments.step_words)
        biased_steps: set[int] = set()
        for steps in _occurrences(ref_words, units, tries):
            occurrences += 1
            if all(kinds[step] == CORRECT for step in steps):
                hits += 1
            biased_words += len([step for step in steps if kinds[step] != INSERTION])
            biased_steps.update(steps)
        for steps in _occurrences(hyp_words, units, tries):
            if any(kinds[step] != CORRECT for step in steps):
                false_alarms += 1
            biased_steps.update(step for step in steps if kinds[step] == INSERTION)
        biased_errors += len([step for step in biased_steps if kinds[step] != CORRECT])
    return TermScore(
        occurrences=occurrences,
        hits=hits,
        false_alarms=false_alarms,
        biased_words=biased_words,
        biased_errors=biased_errors,
        unbiased_words=int(alignments.reference_lengths.sum()) - biased_words,
        unbiased_errors=int(alignments.counts[:, 1:].sum()) - biased_errors,
    )


def _trie(terms: Iterable[_Units]) -> _Trie:
    root: _Trie = {}
    for units in filter(None, terms):
        node = root
        for unit in units:
            node = node.setdefault(unit, {})
        node[_END_OF_TERM] = {}
    return root


def _occurrences(step_words: list[int], units: list[_Units], tries: list[_Trie]) -> list[range]:
    """The steps of each term on one side. From left to right, the longest term is taken."""
    steps = [step for step, word in enumerate(step_words) if word != ABSENT]
    words = [units[step_words[step]] for step in steps]
    found = []
    start = 0
    while start < len(words):
        end = max([_longest_match(trie, words, start) for trie in tries])
        if end > start:
            found.append(range(steps[start], steps[end - 1] + 1))
        start = max(end, start + 1)
    return found


def _longest_match(trie: _Trie, words: list[_Units], start: int) -> int:
    """Where the longest term that begins at `start` ends. If there is none, `start`."""
    longest = start
    node = trie
    for place in range(start, len(words)):
        for unit in words[place]:
            if unit not in node:
                return longest
            node = node[unit]
        if _END_OF_TERM in node:
            longest = place + 1
    return longest
