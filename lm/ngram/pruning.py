"""Relative-entropy pruning (Stolcke, 1998): drop the n-grams whose loss changes the model least.

Each n-gram is weighed as if it alone were dropped, so one pass over the model weighs them all.
"""

import numpy as np

from ...core.arrays import F32, F64
from ...core.errors import InputError
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EOS
from ..protocol import LanguageModel
from .building import select
from .merging import as_ngram
from .model import NgramModel
from .normalising import MIN_PROBABILITY, Successors, set_backoffs, word_frequencies
from .trie import Piece, Trie


def prune(
    model: LanguageModel,
    threshold: float | None = None,
    size: int | None = None,
    *,
    jobs: int | None = None,
) -> NgramModel:
    """Make a back-off model smaller by relative-entropy pruning, as SRILM's `ngram -prune` does.

    Every unigram stays, and so does the history of every n-gram that stays.

    Args:
        model: An n-gram model, or a mixture of them, which is merged first.
        threshold: Drop an n-gram if that alone raises perplexity by a smaller fraction than this,
            such as 1e-8.
        size: In place of a threshold, keep at most this many n-grams, unigrams included.
        jobs: How many cores to use. By default, all.

    Returns:
        A model of the same order and vocabulary, whose probabilities sum to 1 again.

    >>> from relattice import lm
    >>> model = lm.train_ngram("books.txt", order=3)
    >>> size = sum(model.counts) // 2
    >>> sum(lm.prune(model, size=size).counts) <= size
    True
    """
    if (threshold is None) == (size is None):
        raise InputError("give either a threshold or a size to prune to")
    if threshold is not None and not threshold >= 0:
        raise InputError(f"the threshold must be 0 or more, not {threshold}")
    model = as_ngram(model, jobs)
    trie = model.checked_trie
    if size is not None and size < model.counts[0]:
        raise InputError(
            f"the model has {model.counts[0]:,} unigrams, which all stay; "
            "choose a size of at least that"
        )
    losses = _losses(trie, jobs)
    if size is None:
        kept = losses >= np.log1p(threshold or 0)
    else:
        kept = losses > _highest_loss_to_drop(losses, size)
    builder = select(trie, kept, jobs=jobs)
    set_backoffs(builder)
    return NgramModel(model.vocabulary, builder.finish())


def _highest_loss_to_drop(losses: F32, size: int) -> float:
    dropped = len(losses) - size - 1  # `<eps>` has a place, but is no n-gram
    if dropped <= 0:
        return -1.0
    return float(np.partition(losses, dropped - 1)[dropped - 1])


def _losses(trie: Trie, jobs: int | None) -> F32:
    """For each n-gram, the most relative entropy that dropping it, or one that extends it, adds."""
    losses = np.full(len(trie.ngrams), np.inf, np.float32)
    history_probabilities = np.zeros(len(trie.histories))
    if trie.order > 1:
        history_probabilities[trie.level(1)] = word_frequencies(trie)
        history_probabilities[BOS] = history_probabilities[EOS]
        history_probabilities[EOS] = 0

    def weigh(piece: Piece) -> None:
        successors = Successors(trie, piece)
        priors = history_probabilities[piece.histories][successors.owners]
        losses[piece.ngrams] = np.maximum(priors * _relative_entropies(successors), 0)
        if piece.ngrams.stop < len(history_probabilities):
            history_probabilities[piece.ngrams] = priors * successors.probabilities

    for order in track(range(2, trie.order + 1), "Weighing n-grams"):
        list(parallel_map(weigh, trie.pieces(order), jobs))
    for order in range(trie.order, 2, -1):
        for piece in trie.pieces(order):
            np.maximum.at(losses, trie.parents(piece.histories), losses[piece.ngrams].copy())
    return losses


def _relative_entropies(successors: Successors) -> F64:
    """How far its history's distribution moves if each successor alone is dropped.

    The word itself then backs off, and all words that already did get a new back-off weight.
    """
    listed = successors.probabilities
    lower = successors.lower_probabilities
    leftover = successors.leftover()[successors.owners]
    lower_leftover = successors.lower_leftover()[successors.owners]
    old_log_backoff = np.log(leftover / lower_leftover)
    new_log_backoff = np.log(leftover + listed) - np.log(lower_leftover + lower)
    new_log_probability = np.log(np.maximum(lower, MIN_PROBABILITY)) + new_log_backoff
    own_change = new_log_probability - np.log(np.maximum(listed, MIN_PROBABILITY))
    entropies: F64 = -listed * own_change - leftover * (new_log_backoff - old_log_backoff)
    return entropies
