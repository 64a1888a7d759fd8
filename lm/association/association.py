"""Zhang and Huang's word association (WA): the words of the sentence so far that go with the next, at any distance.

a(w | v) is the share of the pairs that start with v and end with w. The earlier words with a(w | v) >= delta,
v_1 (farthest) to v_l (nearest), give w the score

    sum over m of k_m a(w | v_m),   k_m = C(2l, m) / sum over t = 1..l of C(2l, t)

The paper's denominator stops at m, a misprint. With no such word the score is w's frequency, which is our rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel, step
from ...core.runtime.progress import track
from ...core.vocabulary import EOS, UNKNOWN, Vocabulary
from ..ngram.count_tables import PairTable
from ..ngram.counting import U32, positions_by_word
from ..protocol import Context, LanguageModel, Scorer
from ..sampling import Cuts, log_masses, true_costs
from ..states import Prefixes
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..text.workspace import Workspace
from ..unigram import checked_frequencies, costs_of
from ..vocabulary_map import word_ids

DELTAS = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
_USUAL_DELTA, _DEV_WORDS = 1e-3, 2000
_LONGEST_SENTENCE, _POSITIONS_AT_ONCE = 10_000, 1 << 19


@dataclass(eq=False, repr=False)
class AssociationModel(LanguageModel):
    """It is a score, and does not sum to 1."""

    kind = "association"
    normalised = False

    vocabulary: Vocabulary
    unigram: F64
    pairs: PairTable
    """A row for each later word, with the earlier ones. A row's total is that word's as the earlier one."""
    delta: float

    def __post_init__(self) -> None:
        self.history = None
        if not 0 <= self.delta <= 1:
            raise InputError(f"delta must be from 0 to 1, not {self.delta}")

    @cached_property
    def strong(self) -> tuple[I64, I32, F32]:
        """The rows of the pairs that reach delta, with a(w | v)."""
        return self._reaching(self.pairs, self.pairs.totals[self.pairs.successors])

    @cached_property
    def strong_by_earlier(self) -> tuple[I64, I32, F32]:
        turned = self.pairs.transposed()
        return self._reaching(turned, np.repeat(self.pairs.totals, np.diff(turned.offsets)))

    def _reaching(self, pairs: PairTable, totals: I64) -> tuple[I64, I32, F32]:
        shares = pairs.counts / np.maximum(totals, 1)
        kept = shares >= self.delta
        return (
            offsets_of(kept)[pairs.offsets],
            pairs.successors[kept],
            shares[kept].astype(np.float32),
        )

    def trimmed(self) -> "AssociationModel":
        """The same scores, without the pairs that only a lower delta would use."""
        return replace(
            self,
            pairs=self.pairs.keeping(
                self.pairs.counts >= self.delta * self.pairs.totals[self.pairs.successors]
            ),
        )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _AssociationScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"pairs": len(self.pairs.counts), "delta": self.delta}

    def content(self, compact: bool) -> Content:
        words = {"vocabulary": self.vocabulary.to_array(), "unigram": self.unigram}
        return {**words, "pairs": self.pairs.content(compact), "delta": self.delta}

    @classmethod
    def from_content(cls, content: Content) -> "AssociationModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        pairs = PairTable.from_content(content["pairs"], len(vocabulary)).checked(len(vocabulary))
        return cls(
            vocabulary,
            checked_frequencies(content["unigram"], vocabulary),
            pairs,
            float(content["delta"]),
        )

    def __repr__(self) -> str:
        return f"<word associations of {len(self.pairs.counts):,} pairs, with delta {self.delta:g}>"


def train_association(
    text: TextSource,
    vocabulary: VocabularySource = None,
    dev: TextSource | None = None,
    *,
    least_count: int = 10,
    delta: float | None = None,
    jobs: int | None = None,
) -> AssociationModel:
    """Count every ordered pair of words in a sentence, and keep those seen at least `least_count` times.

    Without a `delta` it gets the one with the lowest perplexity on a sample of `dev`, or else 0.001.
    """
    if least_count < 1:
        raise InputError(f"the least count must be at least 1, not {least_count}")
    dev = None if dev is None else as_text(dev)
    text = as_text(text, vocabulary)
    pairs = _count(text, least_count, jobs)
    table = replace(pairs.transposed(), totals=pairs.totals)
    model = AssociationModel(
        text.vocabulary, text.frequencies(), table, _USUAL_DELTA if delta is None else delta
    )
    if delta is not None or dev is None:
        return model

    def costs(rows: list[F32], words: I32) -> list[float]:
        return [float((true_costs(each, words) + log_masses(each)).sum()) for each in rows]

    rivals = [replace(model, delta=delta) for delta in DELTAS]
    totals = np.sum(list(Cuts.anywhere(model, dev, _DEV_WORDS).ask(rivals, costs, jobs)), axis=0)
    return rivals[int(totals.argmin())]


def _count(text: Text, least: int, jobs: int | None) -> PairTable:
    if (lengths := np.diff(text.offsets) - 2).max() > _LONGEST_SENTENCE:
        cause = f"it has {lengths.max():,} words, and pairs are counted in at most {_LONGEST_SENTENCE:,}"
        raise InputError(
            f"{cause}; try --split-sentences", place=f"sentence {lengths.argmax() + 1:,}"
        )
    counts = text.counts()
    positions, starts = positions_by_word(text, counts, Workspace()), offsets_of(counts)
    cuts = np.unique(
        np.searchsorted(starts, np.arange(0, starts[-1], _POSITIONS_AT_ONCE)).clip(
            UNKNOWN, len(counts)
        )
    )
    pieces = list(zip(cuts, [*cuts[1:], len(counts)], strict=True))
    rows = parallel_map(
        lambda piece: _rows(text.words, positions, starts, piece[0], piece[1], least), pieces, jobs
    )
    fanouts, words, seen = map(
        np.concatenate, zip(*track(rows, "Counting pairs", len(pieces)), strict=True)
    )
    return PairTable.of(offsets_of(np.append(np.zeros(UNKNOWN, np.int64), fanouts)), words, seen)


@kernel
def _rows(
    words: I32, positions: U32, starts: I64, first: int, end: int, least: int
) -> tuple[I64, I32, I32]:
    """For each word from `first` up to `end`: how many later words are kept; then those words, and their counts."""
    tally, touched = np.zeros(len(starts), np.int64), np.empty(len(starts), np.int32)
    fanouts, successors, counts = (
        np.zeros(end - first, np.int64),
        [np.int32(0)][:0],
        [np.int32(0)][:0],
    )
    for earlier in range(first, end):
        distinct = 0
        for position in positions[starts[earlier] : starts[earlier + 1]]:
            place, word = np.uint64(position), np.uint32(earlier)
            while word != EOS:
                place += np.uint64(1)
                word = np.uint32(words[place])
                touched[distinct] = word
                distinct += tally[word] == 0
                tally[word] += 1
        for later in np.sort(touched[:distinct]):
            if tally[later] >= least:
                successors.append(later)
                counts.append(np.int32(min(tally[later], 2**31 - 1)))
                fanouts[earlier - first] += 1
            tally[later] = 0
    return fanouts, np.array(successors), np.array(counts)


class _AssociationScorer(Scorer):
    def __init__(self, model: AssociationModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._model, self._ids = (
            vocabulary,
            model,
            word_ids(model.vocabulary, vocabulary),
        )
        self._prefixes = Prefixes()

    def start(self, contexts: Sequence[Context]) -> I64:
        return self._prefixes.roots(np.zeros(len(contexts), np.int64))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self.peek(states, words), self._prefixes.extended(states, self._ids.take(words))

    def peek(self, states: I64, words: I32) -> F32:
        model, states = self._model, self._prefixes.checked(states)
        words = self._ids.take(words)
        order = np.argsort(words, kind="stable")
        return costs_of(
            _scores(
                self._prefixes.nodes,
                *model.strong,
                frozen(model.unigram, np.float64),
                states,
                words,
                order,
            )
        )

    def distribution(self, states: I64) -> F32:
        model, states = self._model, self._prefixes.checked(states)
        rows = _all_scores(
            self._prefixes.nodes, *model.strong_by_earlier, model.unigram.astype(np.float32), states
        )
        return costs_of(rows).take(self._ids, axis=1)

    def merge_keys(self, states: I64) -> I64:
        return self._prefixes.merge_keys(states)


@step
def _binomial_mean(nearest_first: F32, count: int) -> float:
    """The binomials would overflow, so each is taken as a share of the one before."""
    weight, total, weights = 1.0, 0.0, 0.0
    for rank in range(count):
        total += weight * nearest_first[rank]
        weights += weight
        weight *= (count - rank) / (count + rank + 1)
    return total / weights


@kernel
def _scores(
    nodes: I32,
    offsets: I64,
    earlier: I32,
    shares: F32,
    unigram: F64,
    states: I64,
    words: I32,
    order: I64,
) -> F32:
    """Queries are taken word by word, so that each word's row is spread out once and then read without a search."""
    scores, spread, found = (
        np.empty(len(words), np.float32),
        np.zeros(len(unigram), np.float32),
        np.empty(64, np.float32),
    )
    word = 0
    for query in order:
        if words[query] != word:
            _spread(offsets, earlier, shares, word, spread, 0)
            word = words[query]
            _spread(offsets, earlier, shares, word, spread, 1)
        node, count = states[query], 0
        while nodes[node, 0] != node:
            if count == len(found):
                found = np.concatenate((found, found))
            found[count] = spread[nodes[node, 1]]
            count += found[count] > 0
            node = nodes[node, 0]
        scores[query] = _binomial_mean(found, count) if count else unigram[word]
    return scores


@step
def _spread(offsets: I64, earlier: I32, shares: F32, word: int, spread: F32, factor: int) -> None:
    for place in range(offsets[word], offsets[word + 1]):
        spread[np.uint32(earlier[place])] = shares[place] * np.float32(factor)


@kernel
def _all_scores(
    nodes: I32, offsets: I64, later: I32, shares: F32, unigram: F32, states: I64
) -> F32:
    """The same mean for every word at once: one walk counts each word's set, and a second adds it up."""
    rows, sizes = (
        np.zeros((len(states), len(unigram)), np.float32),
        np.empty((2, len(unigram)), np.int32),
    )
    weights = np.empty((2, len(unigram)), np.float32)
    for query in range(len(states)):
        sizes[:], weights[0], weights[1] = 0, 1, 0
        for walk in range(2):
            node = states[query]
            while nodes[node, 0] != node:
                for place in range(offsets[nodes[node, 1]], offsets[nodes[node, 1] + 1]):
                    word = np.uint32(later[place])
                    if walk:
                        rows[query, word] += weights[0, word] * shares[place]
                        weights[1, word] += weights[0, word]
                        weights[0, word] *= (sizes[0, word] - sizes[1, word]) / (
                            sizes[0, word] + sizes[1, word] + 1
                        )
                    sizes[walk, word] += 1
                node = nodes[node, 0]
        for other in range(len(unigram)):
            rows[query, other] = (
                rows[query, other] / weights[1, other] if sizes[0, other] else unigram[other]
            )
    return rows
