"""Kilian and Class's SynBiTri: the first words follow the templates, and the rest their trigrams.

It allows more than the templates' sentences, and is smaller than a prefix tree of a long list. Its
counts are those that the templates give on average, found by pushing probability through their
automaton until what is left is negligible.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN
from ..text.text import TextSource, as_text
from .automata import END, MOST_STEPS, Deterministic, Row
from .grammars import TemplateSource, automaton_of
from .model import START, GrammarModel, arcs_of, stored_arcs

History = tuple[str, ...]
"""Before the kth word, "" and the whole sentence so far. From then on, the last two words."""
Counts = dict[History, dict[str, float]]

_NEGLIGIBLE = 1e-9
_LEAST_COUNT = 1e-30
_MOST_HISTORIES_AT_ONCE = 3_000_000


class SynBiTri(GrammarModel):
    """A model whose first `k` words follow the templates exactly. `synbitri` makes one.

    Later words follow an unsmoothed trigram of the templates' later places. The constructor's
    `vocabulary`, `offsets`, `words`, `weights` and `targets` are as for `GrammarModel`.
    """

    kind = "synbitri"
    k: int
    _histories: Sequence[History]
    """The history of each state from the first on."""

    @classmethod
    def of(cls, counts: Counts, k: int) -> "SynBiTri":
        """Make the model from counts.

        Args:
            counts: For each history, the first one first, the count of each word after it.
            k: The number of first words whose history is the whole sentence.
        """
        states = {history: state for state, history in enumerate(counts)}
        rows = []
        for history, word_counts in counts.items():
            row: Row = {}
            for word, count in word_counts.items():
                row[word] = (count, 0 if word == END else states[_next_history(history, word, k)])
            rows.append(row)
        model = cls(*arcs_of(rows))
        model.k = k
        model._histories = list(counts)
        return model

    def refined(self, utterances: TextSource, prior: float = 100.0) -> "SynBiTri":
        """The model with the counts of real utterances added.

        Args:
            utterances: What people said, with one utterance on each line. It need not fit the
                templates, and may have new words.
            prior: How many utterances the model's own counts are worth.
        """
        if not 0 < prior < np.inf:
            raise InputError(f"the prior must be a positive number of utterances, not {prior}")
        counts = self._counts(prior)
        for sentence in as_text(utterances):
            said = [word for word in sentence if word != MARKERS[UNKNOWN]]
            words = [self.vocabulary.spelled(word) or word for word in said]
            history = self._histories[0]
            for word in (*words, END):
                word_counts = counts.setdefault(history, {})
                word_counts[word] = word_counts.get(word, 0) + 1
                history = _next_history(history, word, self.k)
        return SynBiTri.of(counts, self.k).with_settings(**self.settings.changed())

    def _counts(self, utterances: float) -> Counts:
        """Its counts, scaled to those of so many utterances."""
        scale = utterances / self.weights[: self.offsets[START + 1]].sum()
        counts: Counts = {history: {} for history in self._histories}
        arcs = zip(self._sources.tolist(), self.words.tolist(), self.weights.tolist(), strict=True)
        for state, word, count in arcs:
            counts[self._histories[state - START]][self.vocabulary[word]] = count * scale
        return counts

    def describe(self) -> dict[str, object]:
        return super().describe() | {"k": self.k}

    def content(self, compact: bool) -> Content:
        return {**super().content(compact), "k": self.k}

    @classmethod
    def from_content(cls, content: Content) -> "SynBiTri":
        model = cls(*stored_arcs(content))
        model.k = int(content["k"])
        model._histories = model._find_histories()
        return model

    def _find_histories(self) -> list[History]:
        """A file holds no histories, since a breadth-first walk gives them."""
        histories = {START: _first_history(self.k)}
        waiting = [START]
        for state in waiting:  # the list grows as states are reached
            for arc in range(self.offsets[state], self.offsets[state + 1]):
                target = int(self.targets[arc])
                if self.words[arc] != EOS and target not in histories:
                    word = self.vocabulary[self.words[arc]]
                    histories[target] = _next_history(histories[state], word, self.k)
                    waiting.append(target)
        return [histories[state] for state in range(START, len(self.offsets) - 1)]


def synbitri(templates: TemplateSource, k: int = 2) -> SynBiTri:
    """Make a model that is strict about a sentence's first words, and lenient about the rest.

    Args:
        templates: `Templates`, or a file that holds a JSGF grammar or a list of sentences.
        k: How many first words follow the templates exactly.

    Returns:
        The model. Its `refined` adds real utterances.
    """
    if k < 0:
        raise InputError(f"k is a number of words, and cannot be {k}")
    return SynBiTri.of(_expected_counts(automaton_of(templates), k), k)


def _expected_counts(rows: Deterministic, k: int) -> Counts:
    """How often each word follows each history in one sentence, on average."""
    counts: Counts = defaultdict(lambda: defaultdict(float))
    masses = {(0, _first_history(k)): 1.0}
    seen = set()
    steps = 0
    while masses:
        following: dict[tuple[int, History], float] = defaultdict(float)
        for (state, history), mass in masses.items():
            if mass <= _NEGLIGIBLE and (state, history) in seen:
                continue
            seen.add((state, history))
            for word, (probability, target) in rows[state].items():
                counts[history][word] += max(mass * probability, _LEAST_COUNT)
                if word != END:
                    following[target, _next_history(history, word, k)] += mass * probability
            steps += len(rows[state]) * (1 + len(history) // 8)  # a long history is slow to hash
            if steps > MOST_STEPS or len(following) > _MOST_HISTORIES_AT_ONCE:
                raise InputError(
                    "the templates have too many beginnings or trigrams; lower k, or make a SynBi"
                )
        masses = following
    return counts


def _first_history(k: int) -> History:
    return ("", MARKERS[BOS]) if k else (MARKERS[BOS],)


def _next_history(history: History, word: str, k: int) -> History:
    is_before_kth_word = history[0] == "" and len(history) <= k
    return (*history, word) if is_before_kth_word else (history[-1], word)
