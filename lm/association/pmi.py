"""Word association by pointwise mutual information (PMI), our form of Zhang and Huang's idea.

Their a(w | v) is largest for the commonest words, whatever v is. PMI says how much likelier v makes
w than chance would. A word's log score is

    1 / sqrt(n) x sum over n earlier words v of log((N(v, w) + k) / (E(v, w) + k))

N counts the ordered pairs in a sentence, and E is the count expected if v and w were independent.
A pair that was dropped counts as E, but at most as (least count - 1) / 2. The nearest words are
skipped, since the n-gram that this score is added to has seen them. Scoring a word takes time
linear in the length of its sentence.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen
from ...core.errors import InputError, warn
from ...core.io.store import Content
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import EOS, Vocabulary
from ..combination.log_linear import fit_stack
from ..combination.stack import Stack
from ..evaluation import text_for
from ..ngram.count_tables import PairTable
from ..protocol import LanguageModel, Scorer
from ..text.text import Text, TextSource, VocabularySource, as_text
from .association import SentenceScorer, check_least_count, count_pairs, grouped_by_word
from .integrated import stacked_on


class _Defaults(NamedTuple):
    least_count: int
    prior: float
    skipped: int


# In a small text most pairs are seen once, and an n-gram seldom knows a history of two words.
_FOR_SMALL_TEXT = _Defaults(least_count=1, prior=0.3, skipped=1)
_FOR_LARGE_TEXT = _Defaults(least_count=3, prior=3.0, skipped=2)
_LARGE_TEXT_WORDS = 5_000_000
_DEFAULT_GAIN = 1.0
_RATIOS_PER_PRODUCT = 16
"""So many ratios can be multiplied without overflow, which saves a logarithm for each."""
# The columns of `Prefixes.nodes`.
_PARENT, _WORD = range(2)


class _Terms(NamedTuple):
    """What the kernels need beside the counts. E(v, w) is `earlier[v] * later[w]`."""

    earlier: F64
    later: F64
    prior: float
    most_dropped: float
    skipped: int


@dataclass(eq=False, repr=False)
class PmiModel(LanguageModel):
    """How much the earlier words of a sentence favour a word. It is a score: see `train_pmi`."""

    kind = "pmi"
    normalised = False

    vocabulary: Vocabulary
    pairs: PairTable
    """A row for each later word, of the earlier ones."""
    as_earlier: I64
    """How many pairs start with each word, the dropped ones included."""
    as_later: I64
    """How many end with it."""
    least_count: int
    """Pairs that were seen less often are dropped."""
    prior: float
    """k, which draws the ratios of rare pairs towards 1."""
    skipped: int
    """How many of the nearest words are left out."""

    def __post_init__(self) -> None:
        self.history = None

    @cached_property
    def by_earlier(self) -> PairTable:
        """The same pairs in a row for each earlier word, for scoring a whole vocabulary."""
        return self.pairs.transposed()

    @cached_property
    def terms(self) -> _Terms:
        """The formula's constants, which scorers share."""
        return _Terms(
            earlier=frozen(self.as_earlier, np.float64),
            later=frozen(self.as_later / max(self.as_later.sum(), 1), np.float64),
            prior=float(self.prior),
            most_dropped=(self.least_count - 1) / 2,
            skipped=self.skipped,
        )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _PmiScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "pairs": len(self.pairs.counts),
            "least_count": self.least_count,
            "prior": self.prior,
            "skipped": self.skipped,
        }

    def content(self, compact: bool) -> Content:
        return {
            "vocabulary": self.vocabulary.to_array(),
            "pairs": self.pairs.content(compact),
            "as_earlier": self.as_earlier,
            "as_later": self.as_later,
            "least_count": self.least_count,
            "prior": self.prior,
            "skipped": self.skipped,
        }

    @classmethod
    def from_content(cls, content: Content) -> "PmiModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        size = len(vocabulary)
        model = cls(
            vocabulary,
            PairTable.from_content(content["pairs"], size).checked(size),
            frozen(content["as_earlier"], np.int64).reshape(size),
            frozen(content["as_later"], np.int64).reshape(size),
            int(content["least_count"]),
            float(content["prior"]),
            int(content["skipped"]),
        )
        lowest = min(model.as_earlier.min(), model.as_later.min(), model.skipped)
        if lowest < 0 or model.least_count < 1 or not 0 < model.prior < np.inf:
            raise ValueError("a setting of the word associations is out of range")
        return model

    def __repr__(self) -> str:
        return f"<mutual information of {len(self.pairs.counts):,} pairs>"


def train_pmi(
    text: TextSource,
    base: LanguageModel,
    dev: TextSource | None = None,
    vocabulary: VocabularySource = None,
    *,
    gain: float | None = None,
    least_count: int | None = None,
    jobs: int | None = None,
) -> Stack:
    """Add word association by pointwise mutual information to another model.

    A word gains if the text has it with the earlier words of its sentence more often than chance
    would, and loses if less often.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        base: Any model, such as an n-gram. A stack gains the new part and keeps its settings.
        dev: Text on a sample of which the gain is fitted.
        vocabulary: As for `train_ngram`. By default, the base model's.
        gain: The weight of the association. By default the best on `dev`, or else 1.
        least_count: Drop pairs seen less often than this. By default 3, or 1 in a text of under
            five million words.
        jobs: How many cores to use. By default, all.

    Returns:
        A stack, which is a score and does not sum to 1.

    >>> from relattice import lm
    >>> model = lm.train_pmi("books.txt", lm.train_ngram("books.txt"))
    >>> [part.kind for part in model.parts]
    ['ngram', 'pmi']
    """
    if least_count is not None:
        check_least_count(least_count)
    if gain is not None and not np.isfinite(gain):
        raise InputError(f"the gain must be finite, not {gain}")
    if gain is not None and dev is not None:
        warn("the gain is given, so the dev text is not used")
    dev = None if dev is None else as_text(dev)
    text = text_for(base, text) if vocabulary is None else as_text(text, vocabulary)
    association = count_pmi(text, base.history, least_count, jobs)
    if gain is None:
        gain = _DEFAULT_GAIN if dev is None else _best_gain(base, association, dev, jobs)
    return stacked_on(base, [association], [gain])


def count_pmi(
    text: Text, base_history: int | None, least_count: int | None, jobs: int | None
) -> PmiModel:
    """The association alone, to be added to a model that looks so many words back."""
    defaults = _FOR_LARGE_TEXT if len(text.words) >= _LARGE_TEXT_WORDS else _FOR_SMALL_TEXT
    least_count = least_count or defaults.least_count
    skipped = defaults.skipped if base_history is None else min(defaults.skipped, base_history)
    pairs = count_pairs(text, least_count, jobs).transposed()
    as_earlier, as_later = _pair_totals(text.words, text.offsets, len(text.vocabulary))
    return PmiModel(
        text.vocabulary, pairs, as_earlier, as_later, least_count, defaults.prior, skipped
    )


def _best_gain(base: LanguageModel, association: PmiModel, dev: Text, jobs: int | None) -> float:
    """A neural part cannot be summed over the vocabulary, so the rest of the base stands in."""
    if base.guide is None:
        warn("no gain can be fitted on text beside a neural model, so the dev text is not used")
        return _DEFAULT_GAIN
    start = Stack([base.guide, association], [1, _DEFAULT_GAIN])
    _, gain = fit_stack(start, dev, jobs=jobs).weights
    return gain


class _PmiScorer(SentenceScorer):
    def __init__(self, model: PmiModel, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary)
        self._model = model

    def peek(self, states: I64, words: I32) -> F32:
        states = self._prefixes.checked(states)
        words = self._ids.take(words)
        pairs = self._model.pairs
        rows = (pairs.offsets, pairs.successors, pairs.counts)
        by_word = grouped_by_word(words, len(self._model.vocabulary))
        return _costs(self._prefixes.nodes, *rows, self._model.terms, states, words, by_word)

    def distribution(self, states: I64) -> F32:
        pairs = self._model.by_earlier
        rows = (pairs.offsets, pairs.successors, pairs.counts)
        costs = np.zeros((len(states), len(self._model.vocabulary)), np.float32)
        for row, state in zip(costs, self._prefixes.checked(states), strict=True):
            earlier = self._sentence(state)[self._model.skipped :]
            for start in range(0, len(earlier), _RATIOS_PER_PRODUCT):
                few = earlier[start : start + _RATIOS_PER_PRODUCT]
                row -= np.log(_ratio_products(*rows, self._model.terms, few))
            row /= np.sqrt(max(len(earlier), 1), dtype=np.float32)
        costs[:, :EOS] = np.inf
        return costs.take(self._ids, axis=1)

    def _sentence(self, node: int) -> I32:
        """The words so far, the nearest first."""
        nodes = self._prefixes.nodes
        words = []
        while nodes[node, _PARENT] != node:
            words.append(nodes[node, _WORD])
            node = nodes[node, _PARENT]
        return np.array(words, np.int32)


@kernel
def _pair_totals(words: I32, offsets: I64, size: int) -> tuple[I64, I64]:
    """How many pairs start with each word, and how many end with it."""
    as_earlier = np.zeros(size, np.int64)
    as_later = np.zeros(size, np.int64)
    for sentence in range(len(offsets) - 1):
        first = offsets[sentence] + 1
        last = offsets[sentence + 1] - 1
        for place in range(first, last + 1):
            as_earlier[words[place]] += last - place
            as_later[words[place]] += place - first
    return as_earlier, as_later


@step
def _ratio(count: float, expected: float, prior: float) -> float:
    return (count + prior) / (expected + prior)


@step
def _pair_cost(earlier_words: I32, counts: I32, terms: _Terms, earlier: int, word: int) -> float:
    """Minus the log ratio of one pair, given the word's row of the table."""
    expected = terms.earlier[earlier] * terms.later[word]
    count = min(expected, terms.most_dropped)
    low = 0
    high = len(earlier_words)
    while low < high:
        middle = (low + high) >> 1
        if earlier_words[middle] < earlier:
            low = middle + 1
        else:
            high = middle
    if low < len(earlier_words) and earlier_words[low] == earlier:
        count = counts[low]
    return float(-np.log(_ratio(count, expected, terms.prior)))


@kernel
def _costs(
    nodes: I32,
    offsets: I64,
    earlier_words: I32,
    counts: I32,
    terms: _Terms,
    states: I64,
    words: I32,
    by_word: I64,
) -> F32:
    """A lattice's paths share most words, so queries go word by word and look a pair up once."""
    costs = np.empty(len(words), np.float32)
    pair_costs = np.empty(len(terms.earlier), np.float32)
    paired_with = np.full(len(terms.earlier), -1, np.int32)
    for query in by_word:
        word = words[query]
        node = states[query]
        total = 0.0
        distance = 0
        while nodes[node, _PARENT] != node:
            earlier = nodes[node, _WORD]
            node = nodes[node, _PARENT]
            distance += 1
            if distance <= terms.skipped:
                continue
            if paired_with[earlier] != word:
                paired_with[earlier] = word
                row = slice(offsets[word], offsets[word + 1])
                cost = _pair_cost(earlier_words[row], counts[row], terms, earlier, word)
                pair_costs[earlier] = cost
            total += pair_costs[earlier]
        costs[query] = total / np.sqrt(max(distance - terms.skipped, 1))
    return costs


@kernel
def _ratio_products(
    offsets: I64, later_words: I32, counts: I32, terms: _Terms, earlier_words: I32
) -> F64:
    """For every word, the product of its ratios after each of a few earlier words."""
    products = np.ones(len(terms.later))
    row = np.empty(len(terms.later))
    for earlier in earlier_words:
        total = terms.earlier[earlier]
        for word in range(len(row)):
            row[word] = min(total * terms.later[word], terms.most_dropped)
        for place in range(offsets[earlier], offsets[earlier + 1]):
            row[np.uint32(later_words[place])] = counts[place]
        for word in range(len(row)):
            products[word] *= _ratio(row[word], total * terms.later[word], terms.prior)
    return products
