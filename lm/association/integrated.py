"""Zhang and Huang's integrated model: an n-gram and word association together.

Their equation 10 adds the two logarithms, which charges a rare word for its rarity twice. The
corrected form adds only what the sentence tells about the word:

    log p(w | h) + g log(a(w | set) / P(w))

Either is a stack, and so a score. Fitting g takes sums over the vocabulary, on a sample of dev.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError, warn
from ...core.vocabulary import EOS
from ..combination.stack import Stack
from ..evaluation import text_for
from ..protocol import LanguageModel
from ..sampling import Cuts
from ..text.text import TextSource, VocabularySource, as_text
from ..unigram import Unigram
from .association import (
    DEFAULT_LEAST_COUNT,
    DELTAS_TO_TRY,
    DEV_SAMPLE_WORDS,
    AssociationModel,
    normalised_cost,
    train_association,
)

Form = Literal["corrected", "paper"]
_GAINS_TO_TRY = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0)
_DEFAULT_GAIN = 0.2


def integrate(
    base: LanguageModel,
    association: AssociationModel,
    dev: TextSource | None = None,
    *,
    form: Form = "corrected",
    gain: float | None = None,
    deltas: Sequence[float] | None = None,
    jobs: int | None = None,
) -> Stack:
    """Join word association to another model, as in Zhang and Huang's integrated model.

    Args:
        base: Any model, such as an n-gram. A stack gains the new parts and keeps its settings.
        association: A result of `train_association`.
        dev: Text on a sample of which the gain and the association's delta are fitted together.
        form: "paper" scores log p(w | h) + log a(w | set). "corrected" scores
            log p(w | h) + g log(a(w | set) / P(w)).
        gain: g, in the corrected form. By default the best on `dev`, or else 0.2.
        deltas: The values of delta to try on `dev`. By default, eight from 0.00001 to 0.03.
        jobs: How many cores to use. By default, all.

    Returns:
        A stack, which is a score and does not sum to 1.

    >>> from relattice import lm
    >>> association = lm.train_association("books.txt", least_count=2)
    >>> lm.integrate(lm.train_ngram("books.txt"), association, gain=0.3).weights
    [1.0, 0.3, -0.3]
    """
    _check_form(form, gain)
    fits = dev is not None and _needs_fitting(form, gain)
    if not fits and (dev is not None or deltas):
        warn("the dev text and deltas serve only to fit the gain together, so they are not used")
    if form == "paper":
        return stacked_on(base, [association], [1])
    unigram = Unigram(association.vocabulary, association.unigram)
    if dev is not None and fits:
        candidates = [replace(association, delta=delta) for delta in deltas or DELTAS_TO_TRY]
        association, gain = _best_candidate_and_gain(base, unigram, candidates, dev, jobs)
    if gain is None:
        gain = _DEFAULT_GAIN
    return stacked_on(base, [association.trimmed(), unigram], [gain, -gain])


def train_integrated(
    base: LanguageModel,
    text: TextSource,
    vocabulary: VocabularySource = None,
    dev: TextSource | None = None,
    *,
    form: Form = "corrected",
    gain: float | None = None,
    delta: float | None = None,
    least_count: int = DEFAULT_LEAST_COUNT,
    jobs: int | None = None,
) -> Stack:
    """`train_association` and then `integrate`, by default over the base model's vocabulary."""
    _check_form(form, gain)
    text = text_for(base, text) if vocabulary is None else as_text(text, vocabulary)
    if dev is None or not _needs_fitting(form, gain):
        association = train_association(
            text, dev=dev, least_count=least_count, delta=delta, jobs=jobs
        )
        return integrate(base, association, form=form, gain=gain, jobs=jobs)
    association = train_association(text, least_count=least_count, delta=delta, jobs=jobs)
    return integrate(base, association, dev, deltas=None if delta is None else [delta], jobs=jobs)


def _check_form(form: Form, gain: float | None) -> None:
    if form not in ("corrected", "paper") or (form == "paper" and gain is not None):
        raise InputError('the form is "corrected", which has a gain, or "paper", which has none')


def _needs_fitting(form: Form, gain: float | None) -> bool:
    return form == "corrected" and gain is None


def _best_candidate_and_gain(
    base: LanguageModel,
    unigram: Unigram,
    candidates: Sequence[AssociationModel],
    dev: TextSource,
    jobs: int | None,
) -> tuple[AssociationModel, float]:
    """The pair with the lowest normalised perplexity on a sample of dev."""

    def total_costs(distributions: list[F32], words: I32) -> F64:
        base_costs, unigram_costs, *association_costs = (each[:, EOS:] for each in distributions)
        totals = np.empty((len(candidates), len(_GAINS_TO_TRY)))
        for row, costs in zip(totals, association_costs, strict=True):
            ratio_costs = costs - unigram_costs
            for column, gain in enumerate(_GAINS_TO_TRY):
                integrated = base_costs + np.float32(gain) * ratio_costs
                row[column] = normalised_cost(integrated, words - EOS)
        return totals

    sample = Cuts.anywhere(base, dev, DEV_SAMPLE_WORDS)
    totals = np.sum(list(sample.ask([base, unigram, *candidates], total_costs, jobs)), axis=0)
    row, column = np.unravel_index(totals.argmin(), totals.shape)
    return candidates[row], _GAINS_TO_TRY[column]


def stacked_on(
    base: LanguageModel, parts: Sequence[LanguageModel], weights: Sequence[float]
) -> Stack:
    """The base with more parts. A stack keeps its settings."""
    stack = Stack.of(base)
    guide_weights = stack.guide_weights and [*stack.guide_weights, *weights]
    return replace(
        stack,
        parts=(*stack.parts, *parts),
        weights=[*stack.weights, *weights],
        guide_weights=guide_weights,
    )
