"""Scoring text with any model: the one loop behind perplexity and the fitting of weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import F32, I32, I64, frozen, offsets_of
from ..core.runtime.jobs import parallel_map
from ..core.runtime.kernels import kernel
from ..core.runtime.progress import track
from ..core.vocabulary import BOS, EOS, UNKNOWN
from .protocol import Computed, Context, LanguageModel, Scorer
from .text.text import Text, TextSource, as_text
from .vocabulary_map import VocabularyMap

_BATCH = 1 << 14
_UNBOUNDED_BATCH, _COSTLY_BATCH = 1 << 10, 64  # such models' states can be large
_DISTRIBUTIONS = 16


@dataclass(frozen=True)
class Perplexity:
    """Perplexity is for each word and each `</s>`."""

    ppl: float
    ppl_no_oov: float
    """With the unknown words' own costs left out."""
    words: int
    """Unknown ones included, and `</s>` not."""
    oov: int
    sentences: int


def perplexity(model: LanguageModel, text: TextSource, *, jobs: int | None = None) -> Perplexity:
    """How well the model predicts the text. A model that is only a score is first normalised."""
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


def text_for(model: LanguageModel, source: TextSource) -> Text:
    """Any text in the model's ids, in whatever letter case it has them."""
    text = as_text(source)
    if text.vocabulary == model.vocabulary or model.knows_all_words:
        return text
    coverage = VocabularyMap(model, text.vocabulary)
    ids = model.vocabulary.ids(coverage.respelled.get(word, word) for word in text.vocabulary)
    lost = text.unknown_types + int(np.count_nonzero(coverage.missing & (text.counts() > 0)))
    return Text(
        model.vocabulary, frozen(ids[text.words], np.int32), text.offsets, text.documents, lost
    )


def word_costs(model: LanguageModel, text: TextSource, *, jobs: int | None = None) -> F32:
    """The cost of each word and each `</s>` of the text, in order, as negative natural logs of probabilities."""
    text = as_text(text, None if model.normalised else model.vocabulary)

    def score(batch: tuple[int, int]) -> F32:
        scorer = model.scorer(text.vocabulary)
        scorer = scorer if model.normalised else _Normalised(scorer)
        offsets = text.offsets[batch[0] : batch[1] + 1]
        states = scorer.start(
            Computed(len(offsets) - 1, lambda index: context_of(text, batch[0] + index))
        )
        return _walk(scorer, states, text.words[offsets[0] : offsets[-1]], offsets - offsets[0])

    size = (
        _COSTLY_BATCH
        if model.is_costly
        else _UNBOUNDED_BATCH
        if model.history is None or model.contextual
        else _BATCH
    )
    batches = list(pairwise([*range(0, len(text), size), len(text)]))
    costs = list(
        track(
            parallel_map(score, batches, 1 if model.is_costly else jobs),
            "Scoring text",
            len(batches),
        )
    )
    return np.concatenate(costs) if len(costs) > 1 else costs[0]


def context_of(text: Text, sentence: int) -> Context:
    first = int(text.documents[np.searchsorted(text.documents, sentence, "right") - 1])
    return Context(Computed(sentence - first, lambda index: text.sentence(first + index)))


def _walk(scorer: Scorer, states: I64, words: I32, offsets: I64) -> F32:
    lengths = np.diff(offsets) - 2
    ranks = np.argsort(-lengths)
    fronts, states = offsets_of(np.cumsum(np.bincount(lengths)[::-1])[-2::-1]), states[ranks]
    costs = scorer.advance_along(states, _to_fronts(words, offsets, ranks, fronts), fronts)
    return _from_fronts(costs, frozen(scorer.finish(states), np.float32), offsets, ranks, fronts)


class _Normalised(Scorer):
    """Makes probabilities of scores, by summing over the vocabulary in every state."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    def start(self, contexts: Sequence[Context]) -> I64:
        return self._scorer.start(contexts)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._scorer.advance(states, words)
        masses = np.empty(len(states), np.float32)
        for start in range(0, len(states), _DISTRIBUTIONS):
            rows = self._scorer.distribution(states[start : start + _DISTRIBUTIONS])[:, EOS:]
            least = rows.min(axis=1)
            masses[start : start + _DISTRIBUTIONS] = (
                np.log(np.exp(least[:, None] - rows).sum(axis=1)) - least
            )
        return costs + masses, after

    def keep(self, states: I64) -> None:
        self._scorer.keep(states)


def _exp_mean(costs: F32) -> float:
    mean = float(costs.mean(dtype=np.float64))
    return math.exp(mean) if mean < 700 else math.inf


@kernel
def _to_fronts(words: I32, offsets: I64, ranks: I64, fronts: I64) -> I32:
    """Every first word, then every second word, and so on."""
    by_front = np.empty(fronts[-1], np.int32)
    for rank, sentence in enumerate(ranks):
        line = words[offsets[sentence] + 1 : offsets[sentence + 1] - 1]
        for position in range(len(line)):
            by_front[np.uint64(fronts[position] + rank)] = line[position]
    return by_front


@kernel
def _from_fronts(by_front: F32, ends: F32, offsets: I64, ranks: I64, fronts: I64) -> F32:
    """Back in the order of the text, in which `<s>` has no cost and `</s>` has."""
    costs = np.empty(len(by_front) + len(ends), np.float32)
    for rank, sentence in enumerate(ranks):
        line = costs[offsets[sentence] - sentence : offsets[sentence + 1] - sentence - 1]
        for position in range(len(line) - 1):
            line[position] = by_front[np.uint64(fronts[position] + rank)]
        line[-1] = ends[rank]
    return costs
