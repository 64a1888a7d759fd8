"""Confidence intervals for error rates, by drawing utterances with replacement.

Utterances with the same numbers of errors and words are interchangeable, so one multinomial draw
stands for a whole resample. Time thus grows with the distinct pairs of numbers, which are few.
"""

import numpy as np

from ...core.arrays import I64

_RESAMPLES = 4000
_RESAMPLES_AT_ONCE = 250


def rate_interval(errors: I64, words: I64) -> tuple[float, float]:
    """The middle 95% of the rates, in percent. The draws are seeded, so results repeat."""
    if not words.any():
        return float("nan"), float("nan")
    radix = words.max() + 1
    codes, frequencies = np.unique(errors * radix + words, return_counts=True)
    distinct_pairs = np.stack(np.divmod(codes, radix), axis=1)
    random = np.random.default_rng(0)
    totals = []
    for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE):
        resamples = random.multinomial(len(words), frequencies / len(words), _RESAMPLES_AT_ONCE)
        totals.append(resamples @ distinct_pairs)
    drawn_errors, drawn_words = np.concatenate(totals).T
    has_words = drawn_words > 0
    rates = 100 * drawn_errors[has_words] / drawn_words[has_words]
    low, high = np.percentile(rates, [2.5, 97.5])
    return float(low), float(high)
