"""The back-off bigram that the search reads: the first pass's model itself, or the look-ahead for a larger one."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32, I32, frozen
from ..core.kernels import kernel
from ..core.vocabulary import EOS, EPSILON
from ..lm.adaptive import AdaptiveMixture
from ..lm.distant import DistantModel
from ..lm.mixture import Mixture
from ..lm.ngram import BigramTable, NgramModel
from ..lm.protocol import Context, LanguageModel
from ..lm.stack import Stack
from ..lm.unknown_class import UnknownClassModel
from ..lm.unsupervised import SelfAdaptingModel


def is_bigram(model: LanguageModel) -> bool:
    return isinstance(model, NgramModel) and model.order <= 2


def bigram_like(model: LanguageModel) -> BigramTable:
    """The nearer this is to the model, the less the beam loses before a word ends and the model itself is asked."""
    if isinstance(model, NgramModel):
        return model.bigram_table()
    if isinstance(model, DistantModel):
        return _nearest_distance(model)
    if isinstance(model, AdaptiveMixture):
        return bigram_like(model.mixture)
    if isinstance(model, SelfAdaptingModel | UnknownClassModel):
        return bigram_like(model.base)
    if isinstance(model, Mixture | Stack):
        for part in [0] if isinstance(model, Stack) else np.argsort(-model.weights):
            if model.parts[part].vocabulary == model.vocabulary and model.parts[part].history is not None:
                return bigram_like(model.parts[part])
    scorer, size = model.scorer(model.vocabulary), len(model.vocabulary)
    at_start = np.minimum(scorer.distribution(scorer.start([Context()]))[0], np.log(size) + 2)
    at_start[:EOS] = np.inf
    return _table(at_start, np.zeros(size), np.zeros(size + 1), np.zeros(0), np.zeros(0))


def _nearest_distance(model: DistantModel) -> BigramTable:
    """The d-n-gram with the unigram in place of each farther distance."""
    (zero, _, near, *_), pairs = model.weights, model.pairs[0]
    rest = (1 - zero - near) * model.unigram + zero / len(model.unigram)
    rest[:EOS] = 0
    earlier = np.repeat(np.arange(len(rest)), np.diff(pairs.offsets))
    backoff = 1 + near * pairs.unlisted / rest.sum()
    listed = near * pairs.counts / pairs.totals[earlier] + backoff[earlier] * rest[pairs.successors]
    with np.errstate(divide="ignore"):
        return _table(-np.log(rest), -np.log(backoff), pairs.offsets, pairs.successors, -np.log(listed))


def _table(
    unigram: ArrayLike, backoff: ArrayLike, offsets: ArrayLike, words: ArrayLike, costs: ArrayLike
) -> BigramTable:
    unigram, backoff, costs = (frozen(column, np.float32) for column in (unigram, backoff, costs))
    return BigramTable(unigram, backoff, frozen(offsets, np.int64), frozen(words, np.int32), costs)


@kernel
def bigram_costs(bigram: BigramTable, histories: I32, words: I32) -> F32:
    """The cost of each word after the one beside it, and 0 for epsilon."""
    costs = np.zeros(len(words), np.float32)
    for i in range(len(words)):
        low, end = bigram.offsets[histories[i]], bigram.offsets[histories[i] + 1]
        high = end
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if bigram.successors[middle] < words[i] else (low, middle)
        if low < end and bigram.successors[low] == words[i]:
            costs[i] = bigram.costs[low]
        elif words[i] != EPSILON:
            costs[i] = bigram.backoff[histories[i]] + bigram.unigram[words[i]]
    return costs
