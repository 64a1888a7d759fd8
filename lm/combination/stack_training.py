"""The recommended stack, from one text, with weights that serve before any tuning on lattices.

Most of the time goes into finding word classes. The weights maximise the likelihood of a sample of
held-out words, with importance sampling in place of the sum over the vocabulary.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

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
"""For each number of classes, the order of the n-gram over them."""
_WORDS_PER_CLASS = 3  # a smaller vocabulary goes without the larger numbers of classes
_DURATION_WEIGHT = 0.4
_DEV_WORDS = 5000
_CANDIDATES = 256
_PROPOSAL_POWER = 0.7
"""Candidates are drawn from a distribution a little flatter than the stack's."""
_L2_WEIGHT = 20.0
"""How strongly the weights are held near those that the fit starts from."""


def train_stack(
    text: TextSource,
    dev: TextSource,
    vocabulary: VocabularySource = None,
    *,
    jobs: int | None = None,
) -> Stack:
    """Train the recommended model for rescoring.

    It is a 4-gram, class n-grams, bigrams at distances 1 to 3, word association and similar
    documents. Its settings ask for MBR decoding and for phone durations.

    Args:
        text: The training text, with a blank line between documents.
        dev: Held-out text, on which the weights are fitted.
        vocabulary: A `Vocabulary`, a file of words, or a number of commonest words to keep. By
            default, every word of the text.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The stack. `eval.tune_stack` improves its weights further, on lattices.
    """
    dev = as_text(dev)  # a fault in it should not wait for the training
    parts, weights = zip(*_parts(as_text(text, vocabulary), jobs), strict=True)
    announce("Fitting the weights")
    stack = Stack(parts, weights, duration_weight=_DURATION_WEIGHT, mbr=True)
    return fit_stack(stack, dev, jobs=jobs)


def _parts(text: Text, jobs: int | None) -> Iterator[tuple[LanguageModel, float]]:
    """Each part with its weight before fitting."""
    sizes = [size for size in _CLASS_ORDERS if size * _WORDS_PER_CLASS <= len(text.vocabulary)]
    # The largest clustering takes longest, so it starts first.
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
    # Every other part counts a word's frequency again, so a negative weight takes that back.
    yield Unigram(text.vocabulary, text.frequencies()), -1.2


def fit_stack(stack: Stack, dev: TextSource, *, jobs: int | None = None) -> Stack:
    """Fit a stack's weights to text, so that its perplexity is lowest.

    Args:
        stack: The stack, whose weights are the starting point.
        dev: Held-out text, of which a sample of 5,000 words is used.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The stack with new weights, and an offset with which its scores sum to about 1.
    """
    start = np.array(stack.weights)
    cuts = Cuts.anywhere(stack, dev, _DEV_WORDS)
    sample = np.hstack(list(cuts.ask(stack.parts, partial(_draw_candidates, start), jobs)))
    true_costs = sample[:-1, :, 0].sum(axis=1, dtype=np.float64)
    candidate_costs = sample[:-1, :, 1:]
    importance_costs = sample[-1, :, 1:]

    def partition(weights: F64) -> tuple[F64, F64]:
        """The log of each cut's sum over the vocabulary, and each candidate's share of that sum."""
        totals = np.einsum("c,cnw->nw", weights, candidate_costs) + importance_costs
        least = totals.min(axis=1, keepdims=True)
        scores = np.exp(least - totals)
        sums = scores.sum(axis=1, keepdims=True)
        return (np.log(sums) - least)[:, 0], scores / sums

    def objective(weights: F64) -> tuple[float, F64]:
        log_sums, shares = partition(weights)
        moved = weights - start
        value = weights @ true_costs + log_sums.sum() + _L2_WEIGHT * moved @ moved / 2
        expected_costs = np.einsum("cnw,nw->c", candidate_costs, shares)
        return float(value), true_costs - expected_costs + _L2_WEIGHT * moved

    weights = minimise(objective, start)
    log_sums, _ = partition(weights)
    return replace(stack, weights=weights.tolist(), offset=float(log_sums.mean()))


def _draw_candidates(weights: F64, rows: list[F32], true_words: I32) -> F32:
    """Draw words that stand for the whole vocabulary at each cut, by systematic sampling.

    Returns:
        Costs by part, cut and word, where word 0 is the true one. After the last part comes one
        more layer: minus the log of how many words each candidate stands for.
    """
    costs = np.minimum(np.array(rows)[:, :, EOS:], np.float32(MAX_COST))
    totals = np.einsum("c,cnw->nw", weights.astype(np.float32), costs)
    log_scores = totals.min(axis=1, keepdims=True) - totals
    proposal = np.exp(_PROPOSAL_POWER * log_scores, dtype=np.float64)
    proposal /= proposal.sum(axis=1, keepdims=True)
    quantiles = (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES
    candidates = [np.searchsorted(np.cumsum(row), quantiles) for row in proposal]
    words = np.column_stack([true_words - EOS, candidates])
    probabilities = np.maximum(np.take_along_axis(proposal, words, 1), 1e-30)
    importance_costs = np.log(probabilities * _CANDIDATES)
    layers = [np.take_along_axis(costs, words[None], 2), importance_costs[None]]
    return np.vstack(layers, dtype=np.float32)
