"""A CTC network's outputs as frame costs for the search.

Three columns are added. One is for the gap between words. Two serve the model of an unknown word, which follows the
likeliest token of each frame, and cannot cross a place where those end a word. So words are never glued together.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32, I32, Bools
from ..core.errors import InputError
from ..core.kernels import kernel
from .tokens import Tokens

GAP, UNKNOWN_FIRST, UNKNOWN_LATER = -3, -2, -1
NEVER = 1000.0
_SHORTEST, _LONGEST = 5.0, 30.0  # seconds
_DEAREST = 40.0  # a probability of 0 must not leave the search without a path


def token_costs(scores: ArrayLike, tokens: Tokens) -> F32:
    """Costs of [frame, token] from log-probabilities, raw logits or probabilities, with room for the added columns."""
    try:
        given = np.asarray(scores.detach().cpu().float() if hasattr(scores, "detach") else scores, np.float32)
    except (TypeError, ValueError):
        raise InputError("expected the scores as a matrix of numbers") from None
    given = given[0] if given.ndim == 3 and len(given) == 1 else given
    if given.shape[1:] != (len(tokens),):
        advice = "; say which is the blank with --blank" if given.shape[1:] == (len(tokens) - 1,) else ""
        raise InputError(f"expected scores of [frame, {len(tokens):,} tokens], found the shape {given.shape}{advice}")
    most = given.max(axis=1, keepdims=True)
    if not np.isfinite(most).all():
        raise InputError(f"frame {np.isfinite(most).argmin()} has a score that is NaN or infinite")
    is_linear = given.min(initial=0) >= 0 and np.abs(given.sum(axis=1) - 1).max(initial=0) < 0.01
    chances = given.copy() if is_linear else np.exp(given - most)
    totals, chances[:, tokens.blank] = chances.sum(axis=1, keepdims=True), chances[:, tokens.silent].sum(axis=1)
    costs = np.full((len(given), len(tokens) - GAP), NEVER, np.float32)
    np.log(totals / np.maximum(chances, np.float32(np.exp(-_DEAREST))), out=costs[:, :GAP])
    costs[:, np.flatnonzero(tokens.silent & (np.arange(len(tokens)) != tokens.blank))] = NEVER
    costs[:, GAP] = costs[:, tokens.blank]
    if tokens.space is not None:
        np.minimum(costs[:, GAP], costs[:, tokens.space], out=costs[:, GAP])
    return costs


def margin(tokens: Tokens) -> F32:
    """A frame to put before and after an utterance, whose first and last word need no token to set them apart."""
    frame = np.full((1, len(tokens) - GAP), NEVER, np.float32)
    frame[0, [GAP, tokens.blank, tokens.blank if tokens.space is None else tokens.space]] = 0
    return frame


def sentences(costs: F32, tokens: Tokens, frame_shift: float) -> list[slice]:
    """The frames in pieces of at most 30 s, cut between words where the pause is longest."""
    onsets, words = greedy_words(costs[:, :GAP].argmin(axis=1).astype(np.int32), tokens)
    ends, begins = onsets[words[:-1, 1] - 1], onsets[words[1:, 0]]
    cuts, pauses, starts = (ends + begins + 1) // 2, begins - ends, [0]
    while (len(costs) - starts[-1]) * frame_shift > _LONGEST:
        low, high = np.searchsorted(cuts, starts[-1] + np.array([_SHORTEST, _LONGEST]) / frame_shift, "right")
        if low == len(cuts):
            break
        starts.append(int(cuts[low + pauses[low : max(high, low + 1)].argmax()]))
    return [slice(*bounds) for bounds in zip(starts, [*starts[1:], len(costs)], strict=True)]


def greedy_words(best: I32, tokens: Tokens) -> tuple[I32, I32]:
    """From each frame's likeliest token: the frames at which letters begin, and a row for each word.

    A row has the word's first letter, the letter after its last, and the frame after its end.
    """
    return _greedy_words(best, tokens.letters, tokens.parts, -1 if tokens.space is None else tokens.space)


@kernel
def _greedy_words(best: I32, letters: Bools, starters: Bools, space: int) -> tuple[I32, I32]:
    onsets, words = np.empty(len(best), np.int32), np.empty((len(best), 3), np.int32)
    count = total = 0
    inside = False
    for frame in range(len(best)):
        token = best[frame]
        if letters[token] and (frame == 0 or best[frame - 1] != token):
            if not inside or starters[token]:
                words[total, 0], total, inside = count, total + 1, True
            onsets[count], count = frame, count + 1
        inside &= token != space
        if inside and (letters[token] or space >= 0):
            words[total - 1, 1], words[total - 1, 2] = count, frame + 1
    return onsets[:count], words[:total]
