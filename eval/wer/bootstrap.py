"""Confidence intervals for error rates, by drawing utterances with replacement."""

import numpy as np

from ...core.arrays import I64

_DRAWS, _AT_ONCE = 4000, 250


def rate_interval(errors: I64, words: I64) -> tuple[float, float]:
    """The middle 95% of the rates, in percent. The draws are seeded, so a result can be repeated."""
    if not words.any():
        return float("nan"), float("nan")
    # Utterances with the same two numbers are alike, so one multinomial draw stands for a whole resample.
    radix = words.max() + 1
    kinds, sizes = np.unique(errors * radix + words, return_counts=True)
    numbers = np.stack(np.divmod(kinds, radix), axis=1)
    random = np.random.default_rng(0)
    draws = (
        random.multinomial(len(words), sizes / len(words), _AT_ONCE)
        for _ in range(_DRAWS // _AT_ONCE)
    )
    drawn_errors, drawn_words = np.concatenate([draw @ numbers for draw in draws]).T
    low, high = np.percentile(
        100 * drawn_errors[drawn_words > 0] / drawn_words[drawn_words > 0], [2.5, 97.5]
    )
    return float(low), float(high)
