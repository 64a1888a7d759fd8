"""Scoring text with any model: the one loop behind perplexity and the fitting of weights.

Thousands of sentences advance together, a word at a time, so the scorer gets large batches. A model
that is only a score is also summed over its vocabulary at every word, which is far slower.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import F32, I32, I64, Bools, frozen, offsets_of
from ..core.errors import InputError
from ..core.runtime.jobs import parallel_map
from ..core.runtime.kernels import kernel
from ..core.runtime.progress import track
from ..core.vocabulary import BOS, EOS, UNKNOWN
from .protocol import Computed, Context, LanguageModel, Scorer
from .text.text import Text, TextSource, as_text, cut_for
from .vocabulary_map import VocabularyMap

# How many sentences advance together. The states of unbounded and costly models can be large.
_BATCH = 1 << 14
_UNBOUNDED_BATCH = 1 << 10
_COSTLY_BATCH = 64
_DISTRIBUTIONS_AT_ONCE = 16
_LARGEST_EXPONENT = 700


@dataclass(frozen=True)
class Perplexity:
    """How well a model predicts a text. Each word and each `</s>` counts, as in KenLM's `query`."""

    ppl: float
    ppl_no_oov: float
    """With the unknown words' own costs left out."""
    words: int
    """The number of words, with the unknown ones and without `</s>`."""
    oov: int
    """How many of them the model lacks."""
    sentences: int


@dataclass(frozen=True, eq=False)
class ScoredSentence:
    """How well a model predicts one sentence, as `scored_sentences` gives it."""

    words: list[str]
    """As the text has them, without `</s>`."""
    costs: F32
    """The negative natural log of the probability of each word, and then of `</s>`."""
    is_unknown: Bools
    """Whether the model lacks the word behind each cost."""

    @property
    def ppl(self) -> float:
        """The sentence's own perplexity."""
        return _exp_mean(self.costs)


def perplexity(model: LanguageModel, text: TextSource, *, jobs: int | None = None) -> Perplexity:
    """Measure how well a model predicts a text.

    Args:
        model: Any model. One that is only a score is normalised first, which is slow.
        text: A `Text`, or files with a sentence on each line.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The perplexity with and without the unknown words, and the counts behind it.

    Example:
        >>> from relattice import lm
        >>> result = lm.perplexity(lm.train_ngram("books.txt", 3), "dev.txt")
        >>> result.sentences, result.oov
        (4, 0)
    """
    text = text_for(model, text)
    costs = word_costs(model, text, jobs=jobs)
    unknown = text.words[text.words != BOS] == UNKNOWN
    return Perplexity(
        ppl=_exp_mean(costs),
        ppl_no_oov=_exp_mean(costs[~unknown]),
        words=len(costs) - len(text),
        oov=int(np.count_nonzero(unknown)),
        sentences=len(text),
    )


def scored_sentences(
    model: LanguageModel, text: TextSource, *, jobs: int | None = None
) -> Iterator[ScoredSentence]:
    """Score each sentence of a text and each of its words, as for selecting text.

    Args:
        model: Any model, as for `perplexity`.
        text: A `Text`, or files with a sentence on each line.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The sentences in order. Together they have the text's perplexity.

    Example:
        >>> from relattice import lm
        >>> model = lm.synbi(lm.Templates.of(["yes", "no"]))
        >>> [round(each.ppl, 2) for each in lm.scored_sentences(model, lm.Text.of(["no", "so"]))]
        [1.41, inf]
    """
    as_written = _cut_for_model(model, text)
    text = text_for(model, as_written)
    costs = word_costs(model, text, jobs=jobs)
    is_unknown = text.words[text.words != BOS] == UNKNOWN
    bounds = text.offsets - np.arange(len(text.offsets))
    for words, (start, end) in zip(as_written, pairwise(bounds.tolist()), strict=True):
        yield ScoredSentence(words, costs[start:end], is_unknown[start:end])


def text_for(model: LanguageModel, source: TextSource) -> Text:
    """Any text in the model's ids, in whatever letter case the model has its words."""
    text = _cut_for_model(model, source)
    if text.vocabulary == model.vocabulary or model.knows_all_words:
        return text
    mapping = VocabularyMap(model, text.vocabulary)
    ids = model.vocabulary.ids(mapping.respelled.get(word, word) for word in text.vocabulary)
    unknown_types = text.unknown_types + np.count_nonzero(mapping.missing & (text.counts() > 0))
    words = frozen(ids[text.words], np.int32)
    return Text(model.vocabulary, words, text.offsets, text.documents, int(unknown_types))


def _cut_for_model(model: LanguageModel, source: TextSource) -> Text:
    return as_text(source) if model.knows_all_words else cut_for(source, model.vocabulary)


def word_costs(model: LanguageModel, text: TextSource, *, jobs: int | None = None) -> F32:
    """Score each word of a text.

    Args:
        model: Any model. One that is only a score is normalised first, which is slow.
        text: A `Text`, or files with a sentence on each line.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The negative natural log of the probability of each word and each `</s>`, in order.
    """
    if model.is_costly and not model.normalised:
        raise InputError(
            "a weighted sum with a neural model has no perplexity, since it cannot be summed over "
            "all words; measure its parts, or a mixture of them"
        )
    text = _cut_for_model(model, text) if model.normalised else as_text(text, model.vocabulary)

    def score(batch: tuple[int, int]) -> F32:
        first, stop = batch
        scorer = model.scorer(text.vocabulary)
        if not model.normalised:
            scorer = _NormalisingScorer(scorer)
        states = scorer.start(Computed(stop - first, lambda index: context_of(text, first + index)))
        offsets = text.offsets[first : stop + 1]
        words = text.words[offsets[0] : offsets[-1]]
        return _score_sentences(scorer, states, words, offsets - offsets[0])

    batches = list(pairwise([*range(0, len(text), _batch_size(model)), len(text)]))
    results = parallel_map(score, batches, 1 if model.is_costly else jobs)
    costs = list(track(results, "Scoring text", len(batches)))
    return np.concatenate(costs) if len(costs) > 1 else costs[0]


def _batch_size(model: LanguageModel) -> int:
    if model.is_costly:
        return _COSTLY_BATCH
    if model.history is None or model.contextual:
        return _UNBOUNDED_BATCH
    return _BATCH


def context_of(text: Text, sentence: int) -> Context:
    """The sentences before this one in its document."""
    first = int(text.documents[np.searchsorted(text.documents, sentence, "right") - 1])
    return Context(Computed(sentence - first, lambda index: text.sentence(first + index)))


def _score_sentences(scorer: Scorer, states: I64, words: I32, offsets: I64) -> F32:
    """Lay the sentences out as `Scorer.advance_along` takes them, and put the costs back."""
    lengths = np.diff(offsets) - 2
    ranks = np.argsort(-lengths)
    at_least_as_long = np.cumsum(np.bincount(lengths)[::-1])[::-1]
    fronts = offsets_of(at_least_as_long[1:])
    states = states[ranks]
    costs = scorer.advance_along(states, _to_fronts(words, offsets, ranks, fronts), fronts)
    end_costs = frozen(scorer.finish(states), np.float32)
    return _from_fronts(costs, end_costs, offsets, ranks, fronts)


class _NormalisingScorer(Scorer):
    """Makes probabilities of scores, by summing over the vocabulary in every state."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    def start(self, contexts: Sequence[Context]) -> I64:
        return self._scorer.start(contexts)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._scorer.advance(states, words)
        log_sums = np.empty(len(states), np.float32)
        for start in range(0, len(states), _DISTRIBUTIONS_AT_ONCE):
            few = slice(start, start + _DISTRIBUTIONS_AT_ONCE)
            rows = self._scorer.distribution(states[few])[:, EOS:]
            least = rows.min(axis=1)
            log_sums[few] = np.log(np.exp(least[:, None] - rows).sum(axis=1)) - least
        return costs + log_sums, after

    def keep(self, states: I64) -> None:
        self._scorer.keep(states)


def _exp_mean(costs: F32) -> float:
    mean = float(costs.mean(dtype=np.float64))
    return math.exp(mean) if mean < _LARGEST_EXPONENT else math.inf


@kernel
def _to_fronts(words: I32, offsets: I64, ranks: I64, fronts: I64) -> I32:
    """Reorder the words: every first word, then every second word, and so on."""
    by_front = np.empty(fronts[-1], np.int32)
    for rank, sentence in enumerate(ranks):
        line = words[offsets[sentence] + 1 : offsets[sentence + 1] - 1]
        for position in range(len(line)):
            by_front[np.uint64(fronts[position] + rank)] = line[position]
    return by_front


@kernel
def _from_fronts(by_front: F32, ends: F32, offsets: I64, ranks: I64, fronts: I64) -> F32:
    """Put costs back in the order of the text, in which `<s>` has no cost and `</s>` has."""
    costs = np.empty(len(by_front) + len(ends), np.float32)
    for rank, sentence in enumerate(ranks):
        line = costs[offsets[sentence] - sentence : offsets[sentence + 1] - sentence - 1]
        for position in range(len(line) - 1):
            line[position] = by_front[np.uint64(fronts[position] + rank)]
        line[-1] = ends[rank]
    return costs
