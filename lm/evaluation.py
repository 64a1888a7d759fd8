"""Scoring text with any model: the one loop behind perplexity and the fitting of weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.arrays import F32, I32, I64, frozen, offsets_of
from ..core.jobs import parallel_map
from ..core.kernels import kernel
from ..core.progress import track
from ..core.vocabulary import BOS, EOS, UNKNOWN
from .coverage import Coverage
from .protocol import Computed, Context, LanguageModel, Scorer
from .text import Text, TextSource, as_text

_BATCH = 1 << 14
_UNBOUNDED_BATCH = 1 << 10  # such a model's states can be large
_DISTRIBUTIONS = 64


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
    text = as_text(text)
    coverage = Coverage(model, text.vocabulary)
    text = covered(text, coverage)
    costs = word_costs(model, text, jobs=jobs)
    unknown = text.words[text.words != BOS] == UNKNOWN
    return Perplexity(
        ppl=_exp_mean(costs),
        ppl_no_oov=_exp_mean(costs[~unknown]),
        words=len(costs) - len(text),
        oov=int(np.count_nonzero(unknown)),
        sentences=len(text),
    )


def covered(text: Text, coverage: Coverage) -> Text:
    """The text in the model's ids, with case folded if the coverage does that."""
    known = coverage.model.vocabulary
    ids = known.ids(coverage.respelled.get(word, word) for word in text.vocabulary)
    return Text(known, frozen(ids[text.words], np.int32), text.offsets, text.documents)


def word_costs(model: LanguageModel, text: TextSource, *, jobs: int | None = None) -> F32:
    """The cost of each word and each `</s>` of the text, in order, as negative natural logs of probabilities."""
    text = as_text(text, None if model.normalised else model.vocabulary)

    def score(batch: tuple[int, int]) -> F32:
        scorer = model.scorer(text.vocabulary)
        offsets = text.offsets[batch[0] : batch[1] + 1]
        states = scorer.start(Computed(len(offsets) - 1, lambda index: _context(text, batch[0] + index)))
        return _walk(scorer, states, text.words[offsets[0] : offsets[-1]], offsets - offsets[0], model.normalised)

    batches = list(pairwise([*range(0, len(text), _UNBOUNDED_BATCH if model.history is None else _BATCH), len(text)]))
    return np.concatenate(list(track(parallel_map(score, batches, jobs), "Scoring text", len(batches))))


def _context(text: Text, sentence: int) -> Context:
    first = int(text.documents[np.searchsorted(text.documents, sentence, "right") - 1])
    return Context(Computed(sentence - first, lambda index: text.sentence(first + index)))


def _walk(scorer: Scorer, states: I64, words: I32, offsets: I64, normalised: bool) -> F32:
    """All sentences advance together, longest first, so that those still running are always a prefix."""
    lengths = np.diff(offsets) - 2
    ranks = np.argsort(-lengths)
    fronts = offsets_of(np.cumsum(np.bincount(lengths)[::-1])[-2::-1])
    by_front = _to_fronts(words, offsets, ranks, fronts)
    costs, states = np.empty(len(by_front), np.float32), states[ranks]
    for position, (start, end) in enumerate(pairwise(fronts.tolist()), 1):
        running = states[: end - start]
        found, after = scorer.advance(running, by_front[start:end])
        costs[start:end] = found if normalised else found + _log_masses(scorer, running)
        running[:] = after
        if position % 8 == 0:
            scorer.keep(states)
    ends = scorer.finish(states)
    return _from_fronts(
        costs, frozen(ends if normalised else ends + _log_masses(scorer, states), np.float32), offsets, ranks, fronts
    )


def _log_masses(scorer: Scorer, states: I64) -> F32:
    def masses() -> Iterator[F32]:
        for start in range(0, len(states), _DISTRIBUTIONS):
            costs = scorer.distribution(states[start : start + _DISTRIBUTIONS])[:, EOS:]
            least = costs.min(axis=1)
            yield np.log(np.exp(least[:, None] - costs).sum(axis=1)) - least

    return np.concatenate(list(masses()))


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
