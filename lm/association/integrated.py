"""An n-gram and word association together.

The paper adds their logs, which charges a rare word for its rarity twice. The corrected form adds only what the
sentence tells about the word: log p(w | h) + g log(a(w | set) / P(w)).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError
from ...core.vocabulary import EOS
from ..combination.stack import Stack
from ..protocol import LanguageModel
from ..sampling import Cuts, log_masses, true_costs
from ..text.text import TextSource
from ..unigram import Unigram
from .association import DELTAS, AssociationModel

_GAINS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0)
_USUAL_GAIN, _DEV_WORDS = 0.2, 2000


def integrate(
    base: LanguageModel,
    association: AssociationModel,
    dev: TextSource | None = None,
    *,
    form: Literal["corrected", "paper"] = "corrected",
    gain: float | None = None,
    deltas: Sequence[float] | None = None,
    jobs: int | None = None,
) -> Stack:
    """Without a `gain`, g and delta are those with the lowest perplexity on a sample of `dev`; or else g is 0.2.

    `deltas` are the values to try.
    """
    if form not in ("corrected", "paper") or (form == "paper" and gain is not None):
        raise InputError('the form is "corrected", which has a gain, or "paper", which has none')
    if form == "paper":
        return _beside(base, [association], [1])
    unigram = Unigram(association.vocabulary, association.unigram)
    if gain is None and dev is not None:
        rivals = [replace(association, delta=delta) for delta in deltas or DELTAS]

        def costs(rows: list[F32], words: I32) -> F64:
            plain, usual, *scores = (each[:, EOS:] for each in rows)
            tried = (
                (plain + np.float32(gain) * lift for gain in _GAINS)
                for lift in (each - usual for each in scores)
            )
            return np.array(
                [
                    [(true_costs(each, words - EOS) + log_masses(each)).sum() for each in row]
                    for row in tried
                ]
            )

        totals = np.sum(
            list(Cuts.anywhere(base, dev, _DEV_WORDS).ask([base, unigram, *rivals], costs, jobs)),
            axis=0,
        )
        rival, place = np.unravel_index(totals.argmin(), totals.shape)
        association, gain = rivals[rival], _GAINS[place]
    gain = _USUAL_GAIN if gain is None else gain
    return _beside(base, [association.trimmed(), unigram], [gain, -gain])


def _beside(base: LanguageModel, parts: Sequence[LanguageModel], weights: Sequence[float]) -> Stack:
    """A base that is a stack keeps its settings."""
    stack = Stack.of(base)
    return replace(stack, parts=(*stack.parts, *parts), weights=[*stack.weights, *weights])
