"""Zhang and Huang's word association (WA): earlier words that go with the next, at any distance.

a(w | v) is the share that end with w, of the pairs in a sentence that start with v. The earlier
words with a(w | v) >= delta, v_1 (farthest) to v_l (nearest), give w this score (equations 7, 8):

    sum over m of k_m a(w | v_m),   k_m = C(2l, m) / sum over t = 1..l of C(2l, t)

The paper's denominator stops at m, a misprint. With no such word the score is w's frequency, which
is our rule. Counting takes time quadratic in a sentence's length, and scoring a word linear time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.errors import InputError, warn
from ...core.io.store import Content
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel, step
from ...core.runtime.progress import track
from ...core.vocabulary import EOS, UNKNOWN, Vocabulary
from ..ngram.count_tables import PairTable
from ..ngram.counting import positions_by_word
from ..ngram.trie import U32
from ..protocol import Context, LanguageModel, Scorer
from ..sampling import Cuts, log_masses, true_costs
from ..states import Prefixes
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..text.workspace import Workspace
from ..unigram import checked_frequencies, costs_of
from ..vocabulary_map import word_ids

DELTAS_TO_TRY = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
DEV_SAMPLE_WORDS = 2000
DEFAULT_LEAST_COUNT = 10
_DEFAULT_DELTA = 1e-3
_MAX_SENTENCE_WORDS = 10_000
_POSITIONS_PER_PIECE = 1 << 19
_LONG_ROW_SHARE = 32
"""A word that goes with more than one in so many of all words has a dense row."""
# The columns of `Prefixes.nodes`.
_PARENT, _WORD = range(2)


class _Associations(NamedTuple):
    """Sparse rows of the pairs that reach delta."""

    offsets: I64
    words: I32
    strengths: F32
    """a(w | v)."""


@dataclass(eq=False, repr=False)
class AssociationModel(LanguageModel):
    """Zhang and Huang's word association. It is a score, and does not sum to 1.

    Get one from `train_association`, and join it to an n-gram with `integrate`.
    """

    kind = "association"
    normalised = False

    vocabulary: Vocabulary
    unigram: F64
    """Each word's frequency, which is its score if no earlier word goes with it."""
    pairs: PairTable
    """A row for each later word, of the earlier ones. A word's total is as the earlier one."""
    delta: float
    """The weakest association that counts."""

    def __post_init__(self) -> None:
        self.history = None
        if not 0 <= self.delta <= 1:
            raise InputError(f"delta must be from 0 to 1, not {self.delta}")

    @cached_property
    def strong(self) -> _Associations:
        """The pairs that reach delta, in a row for each later word: offsets, words and a(w | v)."""
        return self._reaching_delta(self.pairs, self.pairs.totals[self.pairs.successors])

    @cached_property
    def dense(self) -> tuple[I32, F32]:
        """The number of each word's dense row, or 0 if it has none; and the rows."""
        offsets, earlier, strengths = self.strong
        size = len(self.vocabulary)
        common = np.flatnonzero(np.diff(offsets) > size // _LONG_ROW_SHARE).tolist()
        numbers = np.zeros(size, np.int32)
        rows = np.zeros((1 + len(common), size), np.float32)
        for number, word in enumerate(common, 1):
            own = slice(offsets[word], offsets[word + 1])
            numbers[word] = number
            rows[number, earlier[own]] = strengths[own]
        return numbers, rows

    @cached_property
    def strong_by_earlier(self) -> _Associations:
        """The same pairs as `strong`, in a row for each earlier word."""
        by_earlier = self.pairs.transposed()
        totals = np.repeat(self.pairs.totals, np.diff(by_earlier.offsets))
        return self._reaching_delta(by_earlier, totals)

    def _reaching_delta(self, pairs: PairTable, totals: I64) -> _Associations:
        strengths = pairs.counts / np.maximum(totals, 1)
        kept = strengths >= self.delta
        offsets = offsets_of(kept)[pairs.offsets]
        return _Associations(offsets, pairs.successors[kept], strengths[kept].astype(np.float32))

    def trimmed(self) -> "AssociationModel":
        """A smaller model with the same scores, without the pairs that only a lower delta uses."""
        totals = self.pairs.totals[self.pairs.successors]
        return replace(self, pairs=self.pairs.keeping(self.pairs.counts >= self.delta * totals))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _AssociationScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"pairs": len(self.pairs.counts), "delta": self.delta}

    def content(self, compact: bool) -> Content:
        return {
            "vocabulary": self.vocabulary.to_array(),
            "unigram": self.unigram,
            "pairs": self.pairs.content(compact),
            "delta": self.delta,
        }

    @classmethod
    def from_content(cls, content: Content) -> "AssociationModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        unigram = checked_frequencies(content["unigram"], vocabulary)
        pairs = PairTable.from_content(content["pairs"], len(vocabulary)).checked(len(vocabulary))
        return cls(vocabulary, unigram, pairs, float(content["delta"]))

    def __repr__(self) -> str:
        return f"<word associations of {len(self.pairs.counts):,} pairs, with delta {self.delta:g}>"


def train_association(
    text: TextSource,
    vocabulary: VocabularySource = None,
    dev: TextSource | None = None,
    *,
    least_count: int = DEFAULT_LEAST_COUNT,
    delta: float | None = None,
    jobs: int | None = None,
) -> AssociationModel:
    """Train Zhang and Huang's word association, from every ordered pair of words in a sentence.

    A word's score is a weighted mean of a(w | v), its share of the pairs that start with v, over
    the earlier words v of its sentence. Nearer words weigh more.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        vocabulary: As for `train_ngram`.
        dev: Text to fit delta on.
        least_count: Drop pairs seen less often than this.
        delta: The weakest association that counts. By default the value with the lowest perplexity
            on a sample of `dev`, or else 0.001.
        jobs: How many cores to use. By default, all.

    Returns:
        A score, which is of little use alone. `integrate` joins it to an n-gram.
    """
    check_least_count(least_count)
    if delta is not None and dev is not None:
        warn("delta is given, so the dev text is not used")
    dev = None if dev is None else as_text(dev)
    text = as_text(text, vocabulary)
    by_earlier = count_pairs(text, least_count, jobs)
    by_later = replace(by_earlier.transposed(), totals=by_earlier.totals)
    model = AssociationModel(
        text.vocabulary, text.frequencies(), by_later, _DEFAULT_DELTA if delta is None else delta
    )
    if delta is not None or dev is None:
        return model
    return _with_best_delta(model, dev, jobs)


def normalised_cost(costs: F32, words: I32) -> float:
    """The total cost of the words, once each one's row of scores is normalised."""
    return float((true_costs(costs, words) + log_masses(costs)).sum())


def _with_best_delta(model: AssociationModel, dev: Text, jobs: int | None) -> AssociationModel:
    def total_costs(distributions: list[F32], words: I32) -> list[float]:
        return [normalised_cost(costs, words) for costs in distributions]

    candidates = [replace(model, delta=delta) for delta in DELTAS_TO_TRY]
    sample = Cuts.anywhere(model, dev, DEV_SAMPLE_WORDS)
    totals = np.sum(list(sample.ask(candidates, total_costs, jobs)), axis=0)
    return candidates[int(totals.argmin())]


def check_least_count(least_count: int) -> None:
    """Refuse a cut-off that makes no sense, before any text is read."""
    if least_count < 1:
        raise InputError(f"the least count must be at least 1, not {least_count}")


def count_pairs(text: Text, least_count: int, jobs: int | None) -> PairTable:
    """A row for each earlier word. Workers take runs of words with about equally many uses."""
    lengths = np.diff(text.offsets) - 2
    if lengths.max() > _MAX_SENTENCE_WORDS:
        raise InputError(
            f"it has {lengths.max():,} words, and pairs are counted in at most "
            f"{_MAX_SENTENCE_WORDS:,}; try --split-sentences",
            place=f"sentence {lengths.argmax() + 1:,}",
        )
    word_counts = text.counts()
    positions = positions_by_word(text, word_counts, Workspace())
    starts = offsets_of(word_counts)
    cuts = np.searchsorted(starts, np.arange(0, starts[-1], _POSITIONS_PER_PIECE))
    cuts = np.unique(cuts.clip(UNKNOWN, len(word_counts)))
    pieces = list(pairwise([*cuts.tolist(), len(word_counts)]))

    def count(piece: tuple[int, int]) -> tuple[I64, I32, I32]:
        return _count_rows(text.words, positions, starts, *piece, least_count)

    rows = track(parallel_map(count, pieces, jobs), "Counting pairs", len(pieces))
    fanouts, later_words, counts = map(np.concatenate, zip(*rows, strict=True))
    fanouts = np.append(np.zeros(UNKNOWN, np.int64), fanouts)  # `<s>` and `</s>` start no pair
    return PairTable.of(offsets_of(fanouts), later_words, counts)


@kernel
def _count_rows(
    words: I32, positions: U32, starts: I64, first: int, end: int, least_count: int
) -> tuple[I64, I32, I32]:
    """The rows of the words from `first` up to `end`: their lengths, later words and counts."""
    row = np.zeros(len(starts), np.int64)
    touched = np.empty(len(starts), np.int32)
    fanouts = np.zeros(end - first, np.int64)
    # These are empty lists whose type numba can infer.
    successors = [np.int32(0)][:0]
    counts = [np.int32(0)][:0]
    for earlier in range(first, end):
        distinct = 0
        for position in positions[starts[earlier] : starts[earlier + 1]]:
            place = np.uint64(position)
            word = np.uint32(earlier)
            while word != EOS:
                place += np.uint64(1)
                word = np.uint32(words[place])
                # The word is always written, and kept only if new: a branch would be mispredicted.
                touched[distinct] = word
                distinct += int(row[word] == 0)
                row[word] += 1
        for later in np.sort(touched[:distinct]):
            if row[later] >= least_count:
                successors.append(later)
                counts.append(np.int32(min(row[later], 2**31 - 1)))
                fanouts[earlier - first] += 1
            row[later] = 0
    return fanouts, np.array(successors), np.array(counts)


class SentenceScorer(Scorer):
    """A state is the whole sentence so far, in the ids of `known`. Subclasses write `peek`."""

    def __init__(self, known: Vocabulary, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._ids = word_ids(known, vocabulary)
        self._prefixes = Prefixes()

    def start(self, contexts: Sequence[Context]) -> I64:
        return self._prefixes.roots(np.zeros(len(contexts), np.int64))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self.peek(states, words), self._prefixes.extended(states, self._ids.take(words))

    def merge_keys(self, states: I64) -> I64:
        return self._prefixes.merge_keys(states)


class _AssociationScorer(SentenceScorer):
    def __init__(self, model: AssociationModel, vocabulary: Vocabulary) -> None:
        super().__init__(model.vocabulary, vocabulary)
        self._model = model

    def peek(self, states: I64, words: I32) -> F32:
        states = self._prefixes.checked(states)
        words = self._ids.take(words)
        by_word = grouped_by_word(words, len(self._model.vocabulary))
        unigram = frozen(self._model.unigram, np.float64)
        rows = (*self._model.strong, *self._model.dense)
        nodes = self._prefixes.nodes
        scores = _scores(nodes, *rows, unigram, states, words, by_word, self._prefixes.longest)
        return costs_of(scores)

    def distribution(self, states: I64) -> F32:
        states = self._prefixes.checked(states)
        unigram = self._model.unigram.astype(np.float32)
        rows = _all_scores(self._prefixes.nodes, *self._model.strong_by_earlier, unigram, states)
        return costs_of(rows).take(self._ids, axis=1)


@step
def _next_binomial_ratio(size: int, rank: int) -> float:
    """k of the next farther word over k of this one. The binomials themselves would overflow."""
    return (size - rank) / (size + rank + 1)


@step
def _binomial_mean(nearest_first: F32, size: int) -> float:
    weight = 1.0
    total = 0.0
    total_weight = 0.0
    for rank in range(size):
        total += weight * nearest_first[rank]
        total_weight += weight
        weight *= _next_binomial_ratio(size, rank)
    return total / total_weight


@kernel
def _scores(
    nodes: I32,
    offsets: I64,
    earlier: I32,
    strengths: F32,
    dense_numbers: I32,
    dense_rows: F32,
    unigram: F64,
    states: I64,
    words: I32,
    by_word: I64,
    longest: int,
) -> F32:
    """Queries are taken word by word, so a short row is made dense once and never searched."""
    scores = np.empty(len(words), np.float32)
    scratch_row = np.zeros(len(unigram), np.float32)
    row = scratch_row
    found = np.empty(longest + 1, np.float32)
    word = scattered = 0
    for query in by_word:
        if words[query] != word:
            word = words[query]
            row = dense_rows[dense_numbers[word]]
            if not dense_numbers[word]:
                for place in range(offsets[scattered], offsets[scattered + 1]):
                    scratch_row[np.uint32(earlier[place])] = 0
                for place in range(offsets[word], offsets[word + 1]):
                    scratch_row[np.uint32(earlier[place])] = strengths[place]
                scattered = word
                row = scratch_row
        size = _associations(nodes, states[query], row, found)
        scores[query] = _binomial_mean(found, size) if size else unigram[word]
    return scores


@step
def _associations(nodes: I32, state: int, row: F32, found: F32) -> int:
    """Put the row's values for a sentence's words into `found`, nearest first, and count them."""
    node = np.uint32(state)
    size = 0
    while np.uint32(nodes[node, _PARENT]) != node:
        # It is always written, and kept only if above 0: a branch would be mispredicted.
        strength = row[np.uint32(nodes[node, _WORD])]
        found[np.uint32(size)] = strength
        size += int(strength > 0)
        node = np.uint32(nodes[node, _PARENT])
    return size


@kernel
def grouped_by_word(words: I32, size: int) -> I64:
    """The places of `words` with equal ones together, in linear time. All are below `size`."""
    last_place = np.full(size, -1, np.int32)
    earlier_place = np.empty(len(words), np.int32)
    for place in range(len(words)):
        earlier_place[place] = last_place[words[place]]
        last_place[words[place]] = place
    order = np.empty(len(words), np.int64)
    filled = 0
    for word in words:
        place = last_place[word]
        last_place[word] = -1
        while place >= 0:
            order[filled] = place
            filled += 1
            place = earlier_place[place]
    return order


@step
def _count_set_sizes(nodes: I32, offsets: I64, later: I32, node: int, sizes: I32) -> None:
    """For every word, how many words of the sentence so far are in its association set."""
    sizes[:] = 0
    while nodes[node, _PARENT] != node:
        earlier = nodes[node, _WORD]
        for place in range(offsets[earlier], offsets[earlier + 1]):
            sizes[np.uint32(later[place])] += 1
        node = nodes[node, _PARENT]


@kernel
def _all_scores(
    nodes: I32, offsets: I64, later: I32, strengths: F32, unigram: F32, states: I64
) -> F32:
    """`_binomial_mean` for every word at once, in two walks back over the sentence."""
    rows = np.zeros((len(states), len(unigram)), np.float32)
    sizes = np.empty(len(unigram), np.int32)
    ranks = np.empty(len(unigram), np.int32)
    weights = np.empty(len(unigram), np.float32)
    total_weights = np.empty(len(unigram), np.float32)
    for query in range(len(states)):
        row = rows[query]
        node = states[query]
        _count_set_sizes(nodes, offsets, later, node, sizes)
        ranks[:] = 0
        weights[:] = 1
        total_weights[:] = 0
        while nodes[node, _PARENT] != node:
            earlier = nodes[node, _WORD]
            for place in range(offsets[earlier], offsets[earlier + 1]):
                word = np.uint32(later[place])
                row[word] += weights[word] * strengths[place]
                total_weights[word] += weights[word]
                weights[word] *= _next_binomial_ratio(sizes[word], ranks[word])
                ranks[word] += 1
            node = nodes[node, _PARENT]
        for id in range(len(unigram)):
            row[id] = row[id] / total_weights[id] if sizes[id] else unigram[id]
    return rows
