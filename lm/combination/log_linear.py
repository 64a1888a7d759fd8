"""Log-linear interpolation: a stack of any models, with weights that are fitted on text.

A linear mixture likes a word if any part does, and a log-linear one only if all do. So it suits
parts that know different things about one word. The weights maximise the likelihood of a sample of
held-out words, with importance sampling in place of the sum over the vocabulary.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError, counted, warn
from ...core.vocabulary import EOS, UNKNOWN
from ..protocol import LanguageModel
from ..sampling import Cuts
from ..text.text import TextSource, as_text
from ..vocabulary_map import VocabularyMap
from .minimising import minimise
from .stack import MAX_COST, Stack

_DEV_WORDS = 5000
_CANDIDATES = 256
_PROPOSAL_POWER = 0.7
"""Candidates are drawn from a distribution a little flatter than the stack's."""
_L2_WEIGHT = 20.0
"""How strongly the weights are held near those that the fit starts from."""
_HARMLESS_SHARE = 0.2
"""So many of the dev text's words may be unknown, or impossible for a part."""


def mix_log_linear(
    models: Sequence[LanguageModel],
    dev: TextSource | None = None,
    weights: Sequence[float] | None = None,
    *,
    jobs: int | None = None,
) -> Stack:
    """Interpolate models log-linearly: add their log probabilities, with weights.

    Args:
        models: Models of any kinds. The first that has a vocabulary gives the result's, and the
            look-ahead of a search.
        dev: Held-out text. The weights are those that give a sample of it the lowest normalised
            perplexity. That needs a sum over the vocabulary, so no model may be neural.
        weights: A weight for each model, in place of `dev`. They may be negative.
        jobs: The number of threads. By default, one for each core.

    Returns:
        A stack, which is a score and does not sum to 1.

    Example:
        >>> from relattice import lm
        >>> models = [lm.train_ngram("books.txt", order) for order in (1, 3)]
        >>> unigram_weight, trigram_weight = lm.mix_log_linear(models, dev="dev.txt").weights
        >>> unigram_weight < trigram_weight
        True
    """
    if (dev is None) == (weights is None):
        raise InputError("give either dev text to fit the weights on, or the weights")
    stack = Stack(models, [1 / len(models) for _ in models] if weights is None else weights)
    _warn_of_other_vocabularies(stack)
    if any(part.settings.changed() for part in models):
        warn("the models' tuned scales and decoding settings are not kept; tune the result")
    if dev is None:
        return stack
    if stack.is_costly or stack.knows_all_words:
        raise InputError(
            "a neural model cannot be summed over a vocabulary, which fitting on text needs; "
            "give the weights, or fit them on lattices with `relattice tune -o`"
        )
    dev = as_text(dev)
    # Equal weights may be far from the best, so their candidates serve only for a first fit.
    return fit_stack(fit_stack(stack, dev, jobs=jobs), dev, jobs=jobs)


def _warn_of_other_vocabularies(stack: Stack) -> None:
    for number, part in enumerate(stack.parts, 1):
        if part.knows_all_words or part.vocabulary == stack.vocabulary:
            continue
        folds = part in stack.folded
        lacks = int(VocabularyMap(part, stack.vocabulary, fold_case=folds).missing.sum())
        adds = int(VocabularyMap(stack, part.vocabulary, fold_case=folds).missing.sum())
        if lacks or adds:
            warn(
                f"the vocabularies differ, and the first is kept: model {number} lacks "
                f"{counted(lacks, 'word')}, each of which it scores as all of <unk>, "
                f"and has {adds:,} that stay unknown"
            )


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
    parts = [_in_the_stacks_case(part, stack) for part in stack.parts]
    sample = np.hstack(list(cuts.ask(parts, partial(_draw_candidates, start), jobs)))
    _check_dev(sample[:-1, :, 0], cuts.text.words[cuts.places])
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


def _check_dev(costs: F32, words: I32) -> None:
    """Refuse or warn of what gives absurd weights. `costs` has each part's for each of `words`."""
    unknown = np.mean(words == UNKNOWN)
    if unknown > _HARMLESS_SHARE:
        warn(
            f"{unknown:.0%} of the dev text's words are not in the vocabulary, so the weights "
            "mostly learn to expect unknown words; check its language and case, or give more text"
        )
    for number, part in enumerate(costs, 1):
        forbidden = np.mean((part >= MAX_COST) & (words != UNKNOWN))
        if forbidden > _HARMLESS_SHARE:
            raise InputError(
                f"model {number} gives no probability to {forbidden:.0%} of the dev text's words, "
                "as a cache does, so its log cannot be weighed; mix it linearly with another first"
            )


def _in_the_stacks_case(part: LanguageModel, stack: Stack) -> LanguageModel:
    """The part alone, but asked for words as the stack asks it, which may fold their case."""
    if part not in stack.folded:
        return part
    return replace(stack, weights=[float(each is part) for each in stack.parts], offset=0.0)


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
