"""Relative-entropy pruning (Stolcke, 1998): drop the n-grams whose loss changes the model least."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import F32, F64
from ..core.errors import InputError
from ..core.jobs import parallel_map
from ..core.progress import track
from ..core.vocabulary import BOS, EOS, EPSILON
from .building import select
from .merging import as_ngram
from .ngram import NgramModel
from .normalising import LEAST_MASS, Successors, set_backoffs
from .protocol import LanguageModel
from .trie import Trie

_ROUNDS = 20


def prune(
    model: LanguageModel, threshold: float | None = None, size: int | None = None, *, jobs: int | None = None
) -> NgramModel:
    """A smaller back-off model. Every unigram stays, and so does the history of every n-gram that stays.

    With `threshold`, such as 1e-8, an n-gram goes if that alone raises perplexity by a smaller fraction than this.
    With `size`, the threshold is the lowest that leaves at most that many n-grams, unigrams included.
    """
    if (threshold is None) == (size is None):
        raise InputError("give either a threshold or a size to prune to")
    if threshold is not None and not threshold >= 0:
        raise InputError(f"the threshold must be 0 or more, not {threshold}")
    model = as_ngram(model, jobs)
    trie = model.checked_trie
    if size is not None and size < model.counts[0]:
        raise InputError(f"the model has {model.counts[0]:,} unigrams, which all stay; choose a size of at least that")
    worth = _worth(trie, jobs)
    if size is None:
        kept = worth >= np.log1p(threshold or 0)
    else:
        dropped = len(worth) - size - 1  # `<eps>` has a place, but is no n-gram
        kept = worth > (np.partition(worth, dropped - 1)[dropped - 1] if dropped > 0 else -1)
    builder = select(trie, kept, jobs=jobs)
    set_backoffs(builder)
    return NgramModel(model.vocabulary, builder.finish())


def _worth(trie: Trie, jobs: int | None) -> F32:
    """For each n-gram, the most relative entropy that dropping it, or any that extends it, would add."""
    worth = np.full(len(trie.ngrams), np.inf, np.float32)
    chances = np.zeros(len(trie.histories))
    """The probability of each history."""
    if trie.order > 1:
        chances[trie.level(1)] = _word_frequencies(trie)

    def weigh(piece: tuple[slice, slice]) -> None:
        histories, ngrams = piece
        listed = Successors(trie, histories, ngrams)
        own, lower, owner = listed.own, listed.lower, listed.owners
        left, left_below = listed.left()[owner], listed.left_below()[owner]
        backoff = np.log(left + own) - np.log(left_below + lower)
        change = np.log(np.maximum(lower, LEAST_MASS)) + backoff - np.log(np.maximum(own, LEAST_MASS))
        loss = -own * change - left * (backoff - np.log(left / left_below))
        worth[ngrams] = np.maximum(chances[histories][owner] * loss, 0)
        if ngrams.stop < len(chances):
            chances[ngrams] = chances[histories][owner] * own

    for order in track(range(2, trie.order + 1), "Weighing n-grams"):
        list(parallel_map(weigh, trie.pieces(order), jobs))
    for histories, ngrams in _from_the_top(trie):
        np.maximum.at(worth, trie.parents(histories), worth[ngrams].copy())
    return worth


def _from_the_top(trie: Trie) -> Iterator[tuple[slice, slice]]:
    for order in range(trie.order, 2, -1):
        yield from trie.pieces(order)


def _word_frequencies(trie: Trie) -> F64:
    """How often the model's bigrams would say each word.

    Kneser-Ney's unigrams count contexts and not uses, so they would make the commonest histories look rare.
    """
    words = trie.level(1)
    unigram = np.exp(-trie.ngrams["cost"][words].astype(np.float64))
    backoff = np.exp(-trie.histories["backoff"][words].astype(np.float64))
    bigrams = Successors(trie, words, trie.level(2))
    successors = trie.ngrams["word"][trie.level(2)].astype(np.intp)
    beyond_backoff = bigrams.own - backoff[bigrams.owners] * bigrams.lower
    frequencies = unigram
    for _ in range(_ROUNDS):
        frequencies = frequencies.copy()
        frequencies[[EPSILON, BOS, EOS]] = 0, frequencies[EOS], 0
        frequencies /= frequencies.sum()
        before = frequencies
        listed = np.bincount(successors, before[bigrams.owners] * beyond_backoff, len(unigram))
        frequencies = np.maximum(listed + (before * backoff).sum() * unigram, 0)
    return before
