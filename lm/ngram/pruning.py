"""Relative-entropy pruning (Stolcke, 1998): drop the n-grams whose loss changes the model least."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import F32
from ...core.errors import InputError
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EOS
from ..protocol import LanguageModel
from .building import select
from .merging import as_ngram
from .model import NgramModel
from .normalising import LEAST_MASS, Successors, set_backoffs, word_frequencies
from .trie import Trie


def prune(
    model: LanguageModel,
    threshold: float | None = None,
    size: int | None = None,
    *,
    jobs: int | None = None,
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
        raise InputError(
            f"the model has {model.counts[0]:,} unigrams, which all stay; choose a size of at least that"
        )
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
        chances[trie.level(1)] = word_frequencies(trie)
        chances[[BOS, EOS]] = chances[EOS], 0

    def weigh(piece: tuple[slice, slice]) -> None:
        histories, ngrams = piece
        listed = Successors(trie, histories, ngrams)
        own, lower, owner = listed.own, listed.lower, listed.owners
        left, left_below = listed.left()[owner], listed.left_below()[owner]
        backoff = np.log(left + own) - np.log(left_below + lower)
        change = (
            np.log(np.maximum(lower, LEAST_MASS)) + backoff - np.log(np.maximum(own, LEAST_MASS))
        )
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
