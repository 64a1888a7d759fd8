"""An n-gram over words and phrases, as a model of plain words.

It sums over all the ways to cut a sentence into units, so it sums to 1 at every word, mixes with any model and rescores
any lattice. A state holds the ways that are still open. Each is an n-gram state, a node in the tree of the units'
words, and a weight; at the root, its last unit has ended.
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
from ..protocol import Context, LanguageModel, Scorer
from ..states import joint_keys
from ..text.text import TextSource, VocabularySource, as_text
from ..unigram import costs_of
from ..vocabulary_map import word_ids
from .phrases import Criterion, Phrases, find_phrases

_QUERIES_AT_ONCE = 1 << 13
_WAY = np.dtype([("history", np.int64), ("node", np.int64), ("weight", np.float64)])


class _Tree(NamedTuple):
    """Node 0 is the root, and node w is the word w."""

    children: PairTable
    """Its counts are the nodes that its pairs lead to."""
    units: I32
    """The unit that ends at each node, or 0."""
    offsets: I64
    longer: I32
    """For each node in turn, the units that go on from it."""
    next_words: I32
    """The word with which each of those goes on."""


@dataclass(eq=False, repr=False)
class PhraseModel(LanguageModel):
    kind = "phrase"

    phrases: Phrases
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
    def tree(self) -> _Tree:
        size, links = len(self.vocabulary), dict[tuple[int, int], int]()
        ends, below = {}, []
        for unit, name in enumerate(self.units.vocabulary.words[size:], size):
            if all(word in self.vocabulary for word in self.phrases.units[name]):
                node, *rest = self.vocabulary.ids(self.phrases.units[name]).tolist()
                for word in rest:
                    below.append((node, unit, word))
                    node = links.setdefault((node, word), size + len(links))
                ends[node] = unit
        units = np.append(
            np.arange(size), [ends.get(size + node, 0) for node in range(len(links))]
        ).astype(np.int32)
        edges = (
            np.array(sorted((*link, child) for link, child in links.items()), np.int32)
            .reshape(-1, 3)
            .T
        )
        nodes, longer, next_words = np.array(sorted(below), np.int32).reshape(-1, 3).T
        children = PairTable.of(
            offsets_of(np.bincount(edges[0], minlength=len(units))), edges[1], edges[2]
        )
        return _Tree(
            children,
            units,
            offsets_of(np.bincount(nodes, minlength=len(units))),
            longer,
            next_words,
        )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _PhraseScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        facts = {
            "phrases": len(self.phrases),
            "order": self.units.order,
            "ngrams": self.units.counts,
        }
        return super().describe() | facts

    def content(self, compact: bool) -> Content:
        return {
            "joins": [[" ".join(unit) for unit in join] for join in self.phrases.joins],
            "units": self.units,
        }

    @classmethod
    def from_content(cls, content: Content) -> "PhraseModel":
        if not isinstance(content["units"], NgramModel):
            raise ValueError("the phrases have no n-gram")
        return cls(
            Phrases((left.split(" "), right.split(" ")) for left, right in content["joins"]),
            content["units"],
        )

    def __repr__(self) -> str:
        return f"<{repr(self.units).strip('<>')}, with {len(self.phrases):,} phrases>"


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
    """A Kneser-Ney n-gram over the words and the given phrases, or so many found by `find_phrases`."""
    text = as_text(text, vocabulary)
    if cutoffs and cutoffs[0]:
        raise InputError(
            "every word of a phrase must stay, so the first cut-off must be 0; give a vocabulary instead"
        )
    if isinstance(phrases, int):
        phrases = find_phrases(text, phrases, by, jobs=jobs)
    given, phrases = len(phrases), phrases.over(text.vocabulary)
    if len(phrases) < given:
        warn(
            f"left out {counted(given - len(phrases), 'phrase')} with a word that is not in the vocabulary"
        )
    if taken := [name for name in phrases.units if name in text.vocabulary]:
        raise InputError(f"the text already has the names of phrases as words: {some(taken)}")
    return PhraseModel(
        phrases, train_ngram(phrases.segment(text, jobs=jobs), order, None, cutoffs, jobs=jobs)
    )


class _PhraseScorer(Scorer):
    def __init__(self, model: PhraseModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._ids = vocabulary, word_ids(model.vocabulary, vocabulary)
        self._model, self._trie, self._tree = model, model.units.trie, model.tree
        self._ways, self._offsets, self._count = np.empty(0, _WAY), np.zeros(1, np.int64), 0

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.repeat(
            self._add(
                np.array([(self._trie.ngrams["state"][BOS], 0, 1)], _WAY), np.ones(1, np.int64)
            ),
            len(contexts),
        )

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = np.empty(len(words), np.float32), np.empty(len(words), np.int64)
        for few in (
            slice(start, start + _QUERIES_AT_ONCE)
            for start in range(0, len(words), _QUERIES_AT_ONCE)
        ):
            queries, ways, chances = self._stepped(states[few], self._ids.take(words[few]))
            ways["weight"] /= np.maximum(chances, 1e-300)[queries]
            order = np.lexsort((ways["history"], ways["node"], queries))
            queries, ways = queries[order], ways[order]
            firsts = np.flatnonzero(
                np.diff([queries, ways["node"], ways["history"]], prepend=-1).any(axis=0)
            )
            merged = ways[firsts]
            merged["weight"] = np.add.reduceat(ways["weight"], firsts)
            costs[few], after[few] = (
                costs_of(chances),
                self._add(merged, np.bincount(queries[firsts], minlength=len(chances))),
            )
        return costs, after

    def _stepped(self, states: I64, words: I32) -> tuple[I64, Records, F64]:
        """The ways after the words, with the query of each; and each word's probability."""
        tree, (queries, places) = self._tree, ragged(self._offsets, states)
        ways = self._ways[places]
        ways["node"] = np.where(
            ways["node"], tree.children.counts_of(ways["node"], words[queries]), words[queries]
        )
        ending, open = (
            np.flatnonzero(marks[ways["node"]]) for marks in (tree.units, np.diff(tree.offsets))
        )
        ended = np.zeros(len(ending), _WAY)
        costs, ended["history"] = self._trie.advance(
            ways["history"][ending], tree.units[ways["node"][ending]]
        )
        ended["weight"] = ways["weight"][ending] * np.exp(-costs.astype(np.float64))
        owners, _, masses = self._onward(ways[open])
        chances = np.bincount(
            np.append(queries[ending], queries[open][owners]),
            np.append(ended["weight"], masses),
            len(words),
        )
        return (
            np.append(queries[ending], queries[open]),
            np.append(ended, ways[open]),
            chances.astype(np.float64),
        )

    def _onward(self, ways: Records) -> tuple[I64, I64, F64]:
        """For each unit that goes on from one of the ways: which way, its place in the tree's list, and its mass."""
        owners, places = ragged(self._tree.offsets, ways["node"])
        costs = self._trie.advance(ways["history"][owners], self._tree.longer[places])[0]
        return owners, places, ways["weight"][owners] * np.exp(-costs)

    def distribution(self, states: I64) -> F32:
        units, tree, size = self._model.units, self._tree, len(self._model.vocabulary)
        of_units = NgramModel(units.vocabulary, self._trie).scorer(units.vocabulary)
        starting = np.repeat(np.arange(size), np.diff(tree.offsets[: size + 1]))
        rows = np.empty((len(states), len(self._ids)), np.float32)
        for row, state in zip(rows, states, strict=True):
            ways = self._ways[self._offsets[state] : self._offsets[state + 1]]
            closed = ways[ways["node"] == 0]
            by_unit = (
                closed["weight"][:, None] * np.exp(-of_units.distribution(closed["history"]))
            ).sum(axis=0)
            _, places, masses = self._onward(ways)
            chances = by_unit[:size] + np.bincount(
                starting, by_unit[tree.longer[: len(starting)]], size
            )
            row[:] = costs_of(chances + np.bincount(tree.next_words[places], masses, size)).take(
                self._ids
            )
        rows[:, :EOS] = np.inf
        return rows

    def merge_keys(self, states: I64) -> I64:
        """Equal for the same ways with weights within a thousandth."""
        queries, places = ragged(self._offsets, states)
        ways, keys = self._ways[places], np.zeros(len(states), np.int64)
        weights = np.rint(1000 * np.log(np.maximum(ways["weight"], 1e-300))).astype(np.int64)
        np.add.at(keys, queries, joint_keys([ways["history"], ways["node"], weights], len(ways)))
        return keys

    def _add(self, ways: Records, sizes: I64) -> I64:
        first, filled, self._count = (
            self._count,
            self._offsets[self._count],
            self._count + len(sizes),
        )
        if self._count >= len(self._offsets):
            self._offsets = np.resize(self._offsets, 2 * self._count + 1)
        if filled + len(ways) > len(self._ways):
            self._ways = np.resize(self._ways, 2 * (filled + len(ways)))
        self._ways[filled : filled + len(ways)] = ways
        self._offsets[first : self._count + 1] = filled + offsets_of(sizes)
        return np.arange(first, self._count)
