"""The recommended stack, from one text, with weights that serve before any tuning on lattices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import announce, track
from ...core.vocabulary import EOS
from ..association.association import train_association
from ..broadcast.similar_documents import train_documents
from ..classes.class_ngram import train_classes
from ..classes.exchange import cluster_words
from ..distant.skip import train_skip
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel
from ..sampling import Cuts
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..unigram import Unigram
from .minimising import minimise
from .stack import MAX_COST, Stack

_CLASS_ORDERS = {32: 6, 100: 5, 300: 4, 500: 4, 1000: 4}
_WORDS_PER_CLASS = 3  # a smaller vocabulary goes without the larger numbers of classes
_DURATION_WEIGHT = 0.4
_DEV_WORDS, _CANDIDATES, _PULL = 5000, 256, 20.0


def train_stack(
    text: TextSource,
    dev: TextSource,
    vocabulary: VocabularySource = None,
    *,
    jobs: int | None = None,
) -> Stack:
    """A 4-gram, class n-grams, bigrams at distances 1 to 3, word association and similar documents, with MBR."""
    dev, text = as_text(dev), as_text(text, vocabulary)
    parts, weights = zip(*_parts(text, jobs), strict=True)
    announce("Fitting the weights")
    return fit_stack(
        Stack(parts, weights, duration_weight=_DURATION_WEIGHT, mbr=True), dev, jobs=jobs
    )


def _parts(text: Text, jobs: int | None) -> Iterator[tuple[LanguageModel, float]]:
    """Each with its weight before fitting. The unigram's takes back what the others say of a word's frequency."""
    sizes = [size for size in _CLASS_ORDERS if size * _WORDS_PER_CLASS <= len(text.vocabulary)]
    found = parallel_map(
        lambda size: cluster_words(text, size, seed=size, jobs=1), sizes[::-1], jobs
    )
    clusterings = list(track(found, "Finding classes", len(sizes)))[::-1]
    yield train_ngram(text, 4, jobs=jobs), 0.35 if sizes else 1.0
    for size, classes in zip(sizes, clusterings, strict=True):
        yield train_classes(text, classes, _CLASS_ORDERS[size], jobs=jobs), 0.65 / len(sizes)
    for distance in (1, 2, 3):
        yield train_skip(text, distance, jobs=jobs), 0.1
    yield train_association(text, jobs=jobs).trimmed(), 0.2
    yield train_documents(text), 0.7
    yield Unigram(text.vocabulary, text.frequencies()), -1.2


def fit_stack(stack: Stack, dev: TextSource, *, jobs: int | None = None) -> Stack:
    """With the weights that give a sample of `dev` the lowest perplexity, and an offset that makes up for their sum.

    At each word, a sample of candidates drawn from the stack as given stands for the sum over the vocabulary.
    """
    start = np.array(stack.weights)

    def candidates(rows: list[F32], words: I32) -> F32:
        """For [cut, true word and candidates]: each part's cost, and minus the log of how many words it stands for."""
        costs = np.minimum(np.array(rows)[:, :, EOS:], np.float32(MAX_COST))
        totals = np.einsum("c,cnw->nw", start.astype(np.float32), costs)
        chances = np.exp(
            0.7 * (totals.min(axis=1, keepdims=True) - totals), dtype=np.float64
        )  # a little flatter
        chances /= chances.sum(axis=1, keepdims=True)
        evenly = (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES
        drawn = np.column_stack(
            [words - EOS, [np.searchsorted(np.cumsum(row), evenly) for row in chances]]
        )
        standing = np.log(np.maximum(np.take_along_axis(chances, drawn, 1), 1e-30) * _CANDIDATES)
        return np.vstack(
            [np.take_along_axis(costs, drawn[None], 2), standing[None]], dtype=np.float32
        )

    seen = np.hstack(list(Cuts.anywhere(stack, dev, _DEV_WORDS).ask(stack.parts, candidates, jobs)))
    true, costs, standing = (
        seen[:-1, :, 0].sum(axis=1, dtype=np.float64),
        seen[:-1, :, 1:],
        seen[-1, :, 1:],
    )

    def masses(weights: F64) -> tuple[F64, F64]:
        """The log of each cut's sum, and each candidate's share of it."""
        totals = np.einsum("c,cnw->nw", weights, costs) + standing
        shares = np.exp((least := totals.min(axis=1, keepdims=True)) - totals)
        return np.log(shares.sum(axis=1)) - least[:, 0], shares / shares.sum(axis=1, keepdims=True)

    def objective(weights: F64) -> tuple[float, F64]:
        (logs, shares), moved = masses(weights), weights - start
        gradient = true - np.einsum("cnw,nw->c", costs, shares) + _PULL * moved
        return float(weights @ true + logs.sum() + _PULL * moved @ moved / 2), gradient

    weights = minimise(objective, start)
    return replace(stack, weights=weights.tolist(), offset=float(masses(weights)[0].mean()))
