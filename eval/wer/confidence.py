"""How well a recogniser's confidences tell its right words from its wrong ones."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import F64, U8
from ...core.edit_distance import ABSENT, CORRECT, DELETION
from ..transcripts.timed import Mark
from .alignment import Alignments
from .word_networks import Side

_LEAST = 1e-7


def step_confidences(alignments: Alignments, side: Side, marks: Sequence[Mark]) -> F64 | None:
    """The confidence of one side's word at each step, NaN where there is no word; None if none is given."""
    if all(mark.confidence is None for mark in marks):
        return None
    entries = (
        alignments.edits.reference if side is alignments.reference else alignments.edits.hypothesis
    )
    values = np.array([mark.confidence or 0.0 for mark in marks])[alignments.origins(side)]
    return np.where(entries == ABSENT, np.nan, np.append(values, 0)[entries])


def normalised_cross_entropy(confidences: F64, kinds: U8) -> float:
    """1 for confidences that are always sure and right, 0 for ones that only know the share of right words.

    NaN if the words are all right or all wrong.
    """
    right = kinds == CORRECT
    counts = np.array([right.sum(), (~right & (kinds != DELETION)).sum()])
    if not counts.all():
        return float("nan")
    believed = np.clip(np.where(right, confidences, 1 - confidences), _LEAST, 1 - _LEAST)
    return float(1 - np.nansum(np.log(believed)) / (counts * np.log(counts / counts.sum())).sum())


def overall_cross_entropy(alignments: Alignments, marks: Sequence[Mark]) -> float | None:
    """None unless the confidences are probabilities and some words are right and some wrong."""
    confidences = step_confidences(alignments, alignments.hypothesis, marks)
    if confidences is None or (confidences < 0).any() or (confidences > 1).any():
        return None
    value = normalised_cross_entropy(confidences, alignments.edits.kinds)
    return None if np.isnan(value) else value
