"""How well a recogniser's confidences tell its right words from its wrong ones."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import F64, Bools
from ..core.edit_distance import ABSENT, CORRECT
from .alignment import Alignments
from .timed import Mark

_LEAST = 1e-7


def step_confidences(alignments: Alignments, marks: Sequence[Mark]) -> F64 | None:
    """The confidence of the hypothesis word at each step, NaN where there is no word; None if none is given."""
    if all(mark.confidence is None for mark in marks):
        return None
    values = np.array([mark.confidence or 0.0 for mark in marks])[alignments.origins(alignments.hypothesis)]
    return np.where(alignments.edits.hypothesis == ABSENT, np.nan, np.append(values, 0)[alignments.edits.hypothesis])


def normalised_cross_entropy(confidences: F64, correct: Bools) -> float:
    """1 for confidences that are always sure and right, 0 for ones that only know the share of right words.

    NaN if the words are all right or all wrong.
    """
    if correct.all() or not correct.any():
        return float("nan")
    believed = np.clip(np.where(correct, confidences, 1 - confidences), _LEAST, 1 - _LEAST)
    prior = np.where(correct, correct.mean(), 1 - correct.mean())
    return float(1 - np.log(believed).sum() / np.log(prior).sum())


def overall_cross_entropy(alignments: Alignments, marks: Sequence[Mark]) -> float | None:
    """None unless the confidences are probabilities and some words are right and some wrong."""
    confidences = step_confidences(alignments, marks)
    if confidences is None or (confidences < 0).any() or (confidences > 1).any():
        return None
    heard = ~np.isnan(confidences)
    value = normalised_cross_entropy(confidences[heard], alignments.edits.kinds[heard] == CORRECT)
    return None if np.isnan(value) else value
