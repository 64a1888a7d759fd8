"""Klakow et al.'s n-gram over words and phrases, as a model of plain words.

It sums over all the ways to cut a sentence into units, so it sums to 1 at every word, mixes with
any model and rescores any lattice. This is the forward algorithm: a state holds the segmentations
that are still open. Each is an n-gram state, a node in the prefix tree of the units' words, and a
weight. At the root, its last unit has ended. A word costs a look-up for each unit that can go on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, offsets_of, ragged
from ...core.errors import InputError, counted, some, warn
from ...core.io.store import Content
from ...core.vocabulary import BOS, EOS, Vocabulary
from ..ngram.count_tables import PairTable
from ..ngram.model import NgramModel
from ..ngram.smoothing import train_ngram
from ..ngram.trie import Records
from ..protocol import Context, LanguageModel, Scorer, summary
from ..states import joint_keys
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..unigram import costs_of
from ..vocabulary_map import word_ids
from .phrases import Criterion, Phrases, find_phrases

_QUERIES_PER_BATCH = 1 << 13
_SEGMENTATION = np.dtype([("history", np.int64), ("node", np.int64), ("weight", np.float64)])
_ROOT = 0
_TINY = 1e-300


class _PrefixTree(NamedTuple):
    """The words of all units. Node 0 is the root, and node w is the word w."""

    children: PairTable
    """Its counts are the nodes that its pairs of a node and a word lead to."""
    units: I32
    """The unit that ends at each node, or 0."""
    offsets: I64
    """Where each node's entries start in the next two arrays."""
    longer: I32
    """For each node in turn, the units that go on from it."""
    next_words: I32
    """The word with which each of those goes on."""


@dataclass(eq=False, repr=False)
class PhraseModel(LanguageModel):
    """An n-gram over words and phrases, which scores plain words. See `train_phrase_model`."""

    kind = "phrase"

    phrases: Phrases
    """The joins that make its phrases."""
    units: NgramModel
    """Its vocabulary has the words, and then the phrases. The first pass searches with it."""

    def __post_init__(self) -> None:
        self.history = None
        self.vocabulary = Vocabulary(
            word for word in self.units.vocabulary if word not in self.phrases.units
        )
        if self.units.vocabulary.words[: len(self.vocabulary)] != self.vocabulary.words:
            raise ValueError("the phrases do not fit their n-gram")

    @cached_property
    def tree(self) -> _PrefixTree:
        """The prefix tree of the units' words, which scorers share."""
        size = len(self.vocabulary)
        children: dict[tuple[int, int], int] = {}
        phrase_at: dict[int, int] = {}
        continuations = []
        for unit, name in enumerate(self.units.vocabulary.words[size:], size):
            words = self.phrases.units[name]
            if not all(word in self.vocabulary for word in words):
                continue
            node, *rest = self.vocabulary.ids(words).tolist()
            for word in rest:
                continuations.append((node, unit, word))
                node = children.setdefault((node, word), size + len(children))
            phrase_at[node] = unit

        node_count = size + len(children)
        units = np.zeros(node_count, np.int32)
        units[:size] = np.arange(size)
        units[list(phrase_at)] = list(phrase_at.values())
        edges = [(node, word, child) for (node, word), child in children.items()]
        edge_offsets, edge_words, edge_targets = _rows_by_node(edges, node_count)
        edge_table = PairTable.of(edge_offsets, edge_words, edge_targets)
        return _PrefixTree(edge_table, units, *_rows_by_node(continuations, node_count))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _PhraseScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "phrases": len(self.phrases),
            "order": self.units.order,
            "ngrams": self.units.counts,
        }

    def content(self, compact: bool) -> Content:
        joins = [[" ".join(left), " ".join(right)] for left, right in self.phrases.joins]
        return {"joins": joins, "units": self.units}

    @classmethod
    def from_content(cls, content: Content) -> "PhraseModel":
        if not isinstance(content["units"], NgramModel):
            raise ValueError("the phrases have no n-gram")
        phrases = Phrases((left.split(" "), right.split(" ")) for left, right in content["joins"])
        return cls(phrases, content["units"])

    def __repr__(self) -> str:
        return f"<{summary(self.units)}, with {len(self.phrases):,} phrases>"


def _rows_by_node(triples: list[tuple[int, int, int]], node_count: int) -> tuple[I64, I32, I32]:
    """Triples that start with a node, sorted: each node's offset, and the other two columns."""
    nodes, second, third = np.array(sorted(triples), np.int32).reshape(-1, 3).T
    return offsets_of(np.bincount(nodes, minlength=node_count)), second, third


def train_phrase_model(
    text: TextSource,
    phrases: int | Phrases = 330,
    order: int = 3,
    vocabulary: VocabularySource = None,
    cutoffs: Sequence[int] | None = None,
    *,
    by: Criterion = "likelihood",
    jobs: int | None = None,
) -> PhraseModel:
    """Train a Kneser-Ney n-gram over words and phrases, as in Klakow et al.'s paper.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        phrases: How many to find with `find_phrases`, or the phrases themselves.
        order: The length of the longest n-grams, in words and phrases.
        vocabulary: The words, as for `train_ngram`. A phrase with any other word is left out.
        cutoffs: As for `train_ngram`, but the first must be 0.
        by: How phrases are found, as for `find_phrases`.
        jobs: How many cores to use. By default, all.

    Returns:
        A model of plain words, which sums over all ways to cut a sentence into phrases. Its
        perplexity is per word, and it rescores lattices that have no phrases.

    >>> from relattice import lm
    >>> len(lm.train_phrase_model("books.txt", phrases=5, order=2).phrases)
    5
    """
    if cutoffs and cutoffs[0]:
        raise InputError(
            "every word of a phrase must stay, so the first cut-off must be 0; "
            "give a vocabulary instead"
        )
    text = as_text(text, vocabulary)
    if not isinstance(phrases, int) and by != "likelihood":
        warn(f"the phrases are given, so none are found by {by}")
    usable = phrases_for(text, phrases, by, jobs)
    ngram = train_ngram(usable.segment(text, jobs=jobs), order, cutoffs=cutoffs, jobs=jobs)
    return PhraseModel(usable, ngram)


def phrases_for(text: Text, phrases: int | Phrases, by: Criterion, jobs: int | None) -> Phrases:
    """So many phrases of the text, or those of the given ones that its vocabulary can spell."""
    if isinstance(phrases, int):
        phrases = find_phrases(text, phrases, by, jobs=jobs)
    usable = phrases.over(text.vocabulary)
    if len(usable) < len(phrases):
        left_out = counted(len(phrases) - len(usable), "phrase")
        warn(f"left out {left_out} with a word that is not in the vocabulary")
    taken = [name for name in usable.units if name in text.vocabulary]
    if taken:
        raise InputError(f"the text already has the names of phrases as words: {some(taken)}")
    return usable


class _Continuations(NamedTuple):
    """The units that can go on from some open segmentations."""

    segmentations: I64
    places: I64
    """In the tree's arrays `longer` and `next_words`."""
    masses: F64
    """The segmentation's weight times the unit's probability."""


class _PhraseScorer(Scorer):
    """A state is a row of a ragged array of segmentations."""

    def __init__(self, model: PhraseModel, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._model = model
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._trie = model.units.trie
        self._tree = model.tree
        self._segmentations = np.empty(0, _SEGMENTATION)
        self._offsets = np.zeros(1, np.int64)
        self._state_count = 0

    def start(self, contexts: Sequence[Context]) -> I64:
        only = np.array([(self._trie.ngrams["state"][BOS], _ROOT, 1)], _SEGMENTATION)
        return np.repeat(self._add_states(only, np.ones(1, np.int64)), len(contexts))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs = np.empty(len(words), np.float32)
        after = np.empty(len(words), np.int64)
        for start in range(0, len(words), _QUERIES_PER_BATCH):
            batch = slice(start, start + _QUERIES_PER_BATCH)
            batch_words = self._ids.take(words[batch])
            queries, segmentations, probabilities = self._extended(states[batch], batch_words)
            segmentations["weight"] /= np.maximum(probabilities, _TINY)[queries]
            queries, segmentations = _recombined(queries, segmentations)
            sizes = np.bincount(queries, minlength=len(batch_words))
            costs[batch] = costs_of(probabilities)
            after[batch] = self._add_states(segmentations, sizes)
        return costs, after

    def _extended(self, states: I64, words: I32) -> tuple[I64, Records, F64]:
        """The segmentations after the words, with the query of each; and the words' probabilities.

        One whose word can both end a unit and go on in a longer one becomes two.
        """
        tree = self._tree
        queries, places = ragged(self._offsets, states)
        moved = self._segmentations[places]
        children = tree.children.counts_of(moved["node"], words[queries])
        moved["node"] = np.where(moved["node"] == _ROOT, words[queries], children)

        ending = np.flatnonzero(tree.units[moved["node"]])
        ended = np.zeros(len(ending), _SEGMENTATION)
        ended_units = tree.units[moved["node"][ending]]
        costs, ended["history"] = self._trie.advance(moved["history"][ending], ended_units)
        ended["weight"] = moved["weight"][ending] * np.exp(-costs.astype(np.float64))

        going_on = np.flatnonzero(np.diff(tree.offsets)[moved["node"]])
        continuations = self._continuations(moved[going_on])
        owners = np.append(queries[ending], queries[going_on][continuations.segmentations])
        masses = np.append(ended["weight"], continuations.masses)
        probabilities = np.bincount(owners, masses, len(words)).astype(np.float64)
        new_queries = np.append(queries[ending], queries[going_on])
        return new_queries, np.append(ended, moved[going_on]), probabilities

    def _continuations(self, segmentations: Records) -> _Continuations:
        owners, places = ragged(self._tree.offsets, segmentations["node"])
        costs, _ = self._trie.advance(segmentations["history"][owners], self._tree.longer[places])
        return _Continuations(owners, places, segmentations["weight"][owners] * np.exp(-costs))

    def distribution(self, states: I64) -> F32:
        tree = self._tree
        size = len(self._model.vocabulary)
        units = self._model.units.vocabulary
        unit_scorer = NgramModel(units, self._trie).scorer(units)
        first_words = np.repeat(np.arange(size), np.diff(tree.offsets[: size + 1]))
        phrases = tree.longer[: len(first_words)]
        rows = np.empty((len(states), len(self._ids)), np.float32)
        for row, state in zip(rows, states, strict=True):
            segmentations = self._segmentations[self._offsets[state] : self._offsets[state + 1]]
            closed = segmentations[segmentations["node"] == _ROOT]
            unit_probabilities = np.exp(-unit_scorer.distribution(closed["history"]))
            unit_masses = (closed["weight"][:, None] * unit_probabilities).sum(axis=0)
            continuations = self._continuations(segmentations)

            # A word is a unit by itself, or starts a phrase, or goes on with an open one.
            starting = np.bincount(first_words, unit_masses[phrases], size)
            next_words = tree.next_words[continuations.places]
            going_on = np.bincount(next_words, continuations.masses, size)
            row[:] = costs_of(unit_masses[:size] + starting + going_on).take(self._ids)
        rows[:, :EOS] = np.inf
        return rows

    def merge_keys(self, states: I64) -> I64:
        """Equal for the same segmentations with weights within a thousandth."""
        queries, places = ragged(self._offsets, states)
        segmentations = self._segmentations[places]
        log_weights = np.log(np.maximum(segmentations["weight"], _TINY))
        rounded = np.rint(1000 * log_weights).astype(np.int64)
        columns = [segmentations["history"], segmentations["node"], rounded]
        keys = np.zeros(len(states), np.int64)
        np.add.at(keys, queries, joint_keys(columns, len(segmentations)))
        return keys

    def _add_states(self, segmentations: Records, sizes: I64) -> I64:
        """New states, which take these segmentations in turn, so many each."""
        first_state = self._state_count
        self._state_count += len(sizes)
        start = self._offsets[first_state]
        end = start + len(segmentations)
        if self._state_count >= len(self._offsets):
            self._offsets = np.resize(self._offsets, 2 * self._state_count + 1)
        if end > len(self._segmentations):
            self._segmentations = np.resize(self._segmentations, 2 * end)
        self._segmentations[start:end] = segmentations
        self._offsets[first_state : self._state_count + 1] = start + offsets_of(sizes)
        return np.arange(first_state, self._state_count)


def _recombined(queries: I64, segmentations: Records) -> tuple[I64, Records]:
    """Sort by query, and add up the weights of those with equal nodes and n-gram states."""
    order = np.lexsort((segmentations["history"], segmentations["node"], queries))
    queries = queries[order]
    segmentations = segmentations[order]
    columns = [queries, segmentations["node"], segmentations["history"]]
    firsts = np.flatnonzero(np.diff(columns, prepend=-1).any(axis=0))
    merged = segmentations[firsts]
    merged["weight"] = np.add.reduceat(segmentations["weight"], firsts)
    return queries[firsts], merged
