"""A deterministic automaton as a language model, as Kaldi's G.fst is for a grammar.

A word costs one binary search among the arcs. A search reads the model as a bigram over numbered
copies of words, where a copy is a word together with the state that it leads to.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.io.store import Content
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN, Vocabulary
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer
from ..vocabulary_map import word_ids
from .automata import Deterministic

START = BOS
"""The first state. A search takes the id of `<s>` for the history at the start."""
_DEAD = 0
"""The state after a forbidden word, which has no arcs."""
_LEAST_WEIGHT = 1e-30


class GrammarModel(LanguageModel):
    """A model that forbids all but its own sentences, and gives `<unk>` nothing.

    `synbi`, `lex_lm` and `word_loop` make one. State 1 is the start, and state 0 follows a
    forbidden word.

    Args:
        vocabulary: Its words.
        offsets: State s has the arcs from offsets[s] up to offsets[s + 1], sorted by word.
        words: Each arc's word id.
        weights: Each arc's weight. A probability is a weight's share of those of its state.
        targets: The state after each arc.
    """

    kind: ClassVar[str] = "grammar"
    is_bigram = True
    history = None
    merges_exactly = True

    def __init__(
        self, vocabulary: Vocabulary, offsets: I64, words: I32, weights: F64, targets: I32
    ) -> None:
        self.vocabulary = vocabulary
        self.offsets = offsets
        self.words = words
        self.weights = weights
        self.targets = targets
        self._sources = _sources_of(offsets)
        self._keys = self._sources * len(vocabulary) + words
        totals = np.bincount(self._sources, weights)
        self._costs = np.log(totals[self._sources] / weights).astype(np.float32)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _GrammarScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        return self._over_copies

    @cached_property
    def _over_copies(self) -> BigramTable:
        """A copy's key is its word times the number of states, plus the state that it leads to."""
        states = len(self.offsets) - 1
        marker_keys = np.arange(len(MARKERS)) * states
        targets = np.where(self.words == EOS, _DEAD, self.targets)
        arc_keys = self.words.astype(np.int64) * states + targets
        copies, units = np.unique(np.append(marker_keys, arc_keys), return_inverse=True)
        return BigramTable.of(
            unigram=np.full(len(copies), np.inf),
            backoff=np.full(states, np.inf),
            offsets=self.offsets,
            successors=units[len(MARKERS) :],
            costs=self._costs,
            words=copies // states,
            histories=copies % states,
        )

    def describe(self) -> dict[str, object]:
        return super().describe() | {"states": len(self.offsets) - 2, "arcs": len(self.words)}

    def content(self, compact: bool) -> Content:
        arcs = {name: getattr(self, name) for name in ("offsets", "words", "weights", "targets")}
        return {"vocabulary": self.vocabulary.to_array(), **arcs}

    @classmethod
    def from_content(cls, content: Content) -> "GrammarModel":
        return cls(*stored_arcs(content))

    def __repr__(self) -> str:
        return f"<{self.kind} of {len(self.offsets) - 2:,} states and {len(self.words):,} arcs>"


class Arcs(NamedTuple):
    """The arguments of `GrammarModel`."""

    vocabulary: Vocabulary
    offsets: I64
    words: I32
    weights: F64
    targets: I32


def arcs_of(rows: Deterministic) -> Arcs:
    """An automaton in flat arrays, with its states moved up to make room for the dead one."""
    vocabulary = Vocabulary(sorted({word for row in rows for word in row}))
    offsets = offsets_of([0, *map(len, rows)])
    words = vocabulary.ids(word for row in rows for word in row)
    order = np.lexsort((words, _sources_of(offsets)))
    weights, targets = np.array([arc for row in rows for arc in row.values()])[order].T
    return Arcs(
        vocabulary,
        offsets,
        words[order],
        frozen(np.maximum(weights, _LEAST_WEIGHT), np.float64),
        frozen(targets + START, np.int32),
    )


def stored_arcs(content: Content) -> Arcs:
    """The arcs of a file, checked for all that a kernel will index with."""
    vocabulary = Vocabulary.from_array(content["vocabulary"])
    offsets = frozen(content["offsets"], np.int64)
    words = frozen(content["words"], np.int32).reshape(offsets[-1])
    targets = frozen(content["targets"], np.int32).reshape(offsets[-1])
    weights = frozen(content["weights"], np.float64).reshape(offsets[-1])
    lengths = np.diff(offsets)
    is_word = (words > UNKNOWN) & (words < len(vocabulary))
    is_sound = (
        not offsets[: START + 1].any()
        and lengths[START:].min() > 0
        and (is_word | (words == EOS)).all()
        and START <= targets.min() <= targets.max() < len(lengths)
        and 0 < weights.min() <= weights.max() < np.inf
        and (np.diff(_sources_of(offsets) * len(vocabulary) + words) > 0).all()
    )
    if not is_sound:
        raise ValueError("an arc of the grammar is out of place")
    return Arcs(vocabulary, offsets, words, weights, targets)


def _sources_of(offsets: I64) -> I64:
    """The state that each arc leaves."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


class _GrammarScorer(Scorer):
    def __init__(self, model: GrammarModel, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._model = model
        self._ids = word_ids(model.vocabulary, vocabulary)

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.full(len(contexts), START, np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        model = self._model
        keys = states * len(model.vocabulary) + self._ids[words]
        arcs = np.minimum(np.searchsorted(model._keys, keys), len(model._keys) - 1)
        is_allowed = model._keys[arcs] == keys
        costs = np.where(is_allowed, model._costs[arcs], np.inf)
        return costs, np.where(is_allowed, model.targets[arcs], np.int64(_DEAD))
