"""How well confidences tell right words from wrong ones: NIST's normalised cross entropy (NCE)."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import F64, U8
from ...core.edit_distance import ABSENT, CORRECT, DELETION
from ..transcripts.timed import CtmWord
from .alignment import Alignments
from .word_networks import Side

_PROBABILITY_FLOOR = 1e-7


def step_confidences(
    alignments: Alignments, side: Side, ctm_words: Sequence[CtmWord]
) -> F64 | None:
    """The confidence of one side's word at each step, NaN at a gap. None if no word has one."""
    if all(word.confidence is None for word in ctm_words):
        return None
    entries = alignments.step_entries(side)
    by_token = np.array([word.confidence or 0.0 for word in ctm_words])
    by_entry = by_token[alignments.origins(side)]
    return np.where(entries == ABSENT, np.nan, np.append(by_entry, 0)[entries])


def normalised_cross_entropy(confidences: F64, kinds: U8) -> float:
    """The NCE of the confidences at some steps, or NaN if the words are all right or all wrong.

    It is 1 for confidences that are always sure and right, and 0 for ones that only know the share
    of right words.
    """
    is_right = kinds == CORRECT
    is_wrong = ~is_right & (kinds != DELETION)
    counts = np.array([np.count_nonzero(is_right), np.count_nonzero(is_wrong)])
    if not counts.all():
        return float("nan")
    probabilities = np.where(is_right, confidences, 1 - confidences)
    probabilities = np.clip(probabilities, _PROBABILITY_FLOOR, 1 - _PROBABILITY_FLOOR)
    log_likelihood = np.nansum(np.log(probabilities))
    prior_log_likelihood = (counts * np.log(counts / counts.sum())).sum()
    return float(1 - log_likelihood / prior_log_likelihood)


def overall_cross_entropy(alignments: Alignments, ctm_words: Sequence[CtmWord]) -> float | None:
    """None unless the confidences are probabilities and some words are right and some wrong."""
    confidences = step_confidences(alignments, alignments.hypothesis, ctm_words)
    if confidences is None or (confidences < 0).any() or (confidences > 1).any():
        return None
    value = normalised_cross_entropy(confidences, alignments.edits.kinds)
    return None if np.isnan(value) else value
