"""A CTC network's outputs as frame costs for the search.

Three columns are added. One is for the gap between words. Two serve the model of an unknown word, which follows the
likeliest token of each frame, and cannot cross a place where those end a word. So words are never glued together.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, F64, I32, I64, Bools, frozen
from ...core.errors import InputError
from ...core.runtime.kernels import kernel, step
from .tokens import Tokens

GAP, UNKNOWN_FIRST, UNKNOWN_LATER = -3, -2, -1
NEVER = 1000.0
_STRINGS, _NEGLIGIBLE = 12, 14.0
_SHORTEST, _LONGEST = 5.0, 30.0  # seconds
_DEAREST = 40.0  # a probability of 0 must not leave the search without a path


def token_costs(scores: ArrayLike, tokens: Tokens) -> F32:
    """Costs of [frame, token] from log-probabilities, raw logits or probabilities, with room for the added columns."""
    try:
        given = np.asarray(
            scores.detach().cpu().float() if hasattr(scores, "detach") else scores, np.float32
        )
    except (TypeError, ValueError):
        raise InputError("expected the scores as a matrix of numbers") from None
    given = given[0] if given.ndim == 3 and len(given) == 1 else given
    if given.shape[1:] != (len(tokens),):
        advice = (
            "; say which is the blank with --blank" if given.shape[1:] == (len(tokens) - 1,) else ""
        )
        if given.ndim == 2 and given.shape[1] > len(tokens):
            advice = f"; list the tokens that were added too, or if the last column is the blank, give --blank {len(tokens)}"
        raise InputError(
            f"expected scores of [frame, {len(tokens):,} tokens], found the shape {given.shape}{advice}"
        )
    given, space = frozen(given, np.float32), tokens.blank if tokens.space is None else tokens.space
    costs = np.empty((len(given), len(tokens) - GAP), np.float32)
    is_linear = (
        len(given)
        and given[0].min() >= 0
        and given.min() >= 0
        and np.abs(given.sum(axis=1) - 1).max() < 0.01
    )
    logs = frozen(np.log(np.maximum(given, np.float32(1e-30))), np.float32) if is_linear else given
    if (frame := _normalise(logs, tokens.silent, tokens.blank, space, costs)) >= 0:
        raise InputError(f"frame {frame} has a score that is NaN or infinite")
    return costs


@kernel(allocates=False)
def _normalise(logits: F32, silent: Bools, blank: int, space: int, costs: F32) -> int:
    """Returns the first frame that is at fault, or -1. Most tokens are too unlikely to need an exponential."""
    for frame in range(len(logits)):
        row, own, most = logits[frame], costs[frame], np.float32(-np.inf)
        for token in range(len(row)):
            most = row[token] if row[token] > most or row[token] != row[token] else most
        if not np.isfinite(most):
            return frame
        total, quiet = 0.0, np.float32(-np.inf)
        for token in range(len(row)):
            if row[token] > most - _NEGLIGIBLE:
                total += np.exp(row[token] - most)
            quiet = max(quiet, row[token]) if silent[token] else quiet
        log_total = np.float32(np.log(total))
        for token in range(len(row)):
            own[token] = NEVER if silent[token] else min(most - row[token] + log_total, _DEAREST)
        if total > len(row) - 1e-3:  # all scores are equal, so the frame is padding
            for token in range(len(row)):
                own[token] = NEVER if silent[token] else _DEAREST
            quiet, log_total = most, np.float32(0)
        own[blank] = min(most - quiet + log_total, _DEAREST)
        own[GAP], own[UNKNOWN_FIRST], own[UNKNOWN_LATER] = min(own[blank], own[space]), NEVER, NEVER
    return -1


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
        low, high = np.searchsorted(
            cuts, starts[-1] + np.array([_SHORTEST, _LONGEST]) / frame_shift, "right"
        )
        if low == len(cuts):
            break
        starts.append(int(cuts[low + pauses[low : max(high, low + 1)].argmax()]))
    return [slice(*bounds) for bounds in zip(starts, [*starts[1:], len(costs)], strict=True)]


def greedy_words(best: I32, tokens: Tokens) -> tuple[I32, I32]:
    """From each frame's likeliest token: the frames at which letters begin, and a row for each word.

    A row has the word's first letter, the letter after its last, and the frame after its end.
    """
    return _greedy_words(
        best, tokens.letters, tokens.parts, -1 if tokens.space is None else tokens.space
    )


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


@kernel
def likeliest_strings(costs: F32, letters: Bools, blank: int, beam: float) -> tuple[I32, I32, F64]:
    """A few strings of letters for some frames, best first: their tokens, their lengths and what each loses."""
    rows, lengths = (
        np.zeros((2, _STRINGS + 1, len(costs)), np.int32),
        np.zeros((2, _STRINGS + 1), np.int32),
    )
    lasts, extras = np.full((2, _STRINGS + 1), blank), np.zeros((2, _STRINGS + 1))
    count = 1
    for frame in range(len(costs)):
        old, new, least, before, count = frame & 1, ~frame & 1, costs[frame].min(), count, 0
        for token in range(costs.shape[1]):
            loss = costs[frame, token] - least
            for path in range(
                before if loss == 0 or (loss < beam and (letters[token] or token == blank)) else 0
            ):
                if extras[old, path] + loss < beam:
                    length = lengths[old, path]
                    for place in range(length):
                        rows[new, count, place] = rows[old, path, place]
                    rows[new, count, length] = token
                    lengths[new, count] = length + (token != blank and token != lasts[old, path])
                    lasts[new, count], extras[new, count] = token, extras[old, path] + loss
                    count = _admit(rows[new], lengths[new], lasts[new], extras[new], count)
    order, final = np.argsort(extras[len(costs) & 1, :count], kind="mergesort"), len(costs) & 1
    return rows[final][order], lengths[final][order], extras[final][order]


@step
def _admit(rows: I32, lengths: I32, lasts: I64, extras: F64, new: int) -> int:
    """The path at `new` competes with its twin, or stays, or for lack of room with the worst. Returns the count."""
    rival, is_twin = 0, False
    for path in range(new):
        is_twin = lengths[path] == lengths[new] and lasts[path] == lasts[new]
        for place in range(lengths[new] if is_twin else 0):
            is_twin &= rows[path, place] == rows[new, place]
        rival = path if is_twin or extras[path] > extras[rival] else rival
        if is_twin:
            break
    if not is_twin and new < _STRINGS:
        return new + 1
    if extras[new] < extras[rival]:
        for place in range(lengths[new]):
            rows[rival, place] = rows[new, place]
        lengths[rival], lasts[rival], extras[rival] = lengths[new], lasts[new], extras[new]
    return new
