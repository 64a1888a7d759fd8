"""A CTC network's outputs as frame costs for the search, in one pass over the matrix.

Scores come as log-probabilities, logits or probabilities, and with columns that the list of tokens
may not have. They leave as negative log-probabilities, with three columns added. `GAP` is the
cheaper of the blank and the space. `UNKNOWN_FIRST` and `UNKNOWN_LATER` are the two states of the
model of an unknown word, which stay closed until `word_search.py` opens them.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, Bools, frozen
from ...core.errors import InputError, warn
from ...core.runtime.kernels import kernel
from .tokens.token_set import Tokens

GAP = -3
UNKNOWN_FIRST = -2
UNKNOWN_LATER = -1
ADDED_COLUMNS = 3

IMPOSSIBLE = 1000.0
_MAX_COST = 40.0  # a probability of 0 must not leave the search without a path
_NEGLIGIBLE = 14.0  # a token this far below the best adds nothing to the frame's total
_LARGEST_PROBABILITY = 1.01
_FEWEST_FRAMES_TO_JUDGE = 20


def token_costs(scores: ArrayLike, tokens: Tokens) -> F32:
    """The cost of each [frame, token], with the added columns."""
    matrix = _as_matrix(scores)
    _check_shape(matrix, tokens)
    logits = _with_one_column_for_each_token(_as_logits(matrix), tokens)
    costs = np.empty((len(logits), len(tokens) + ADDED_COLUMNS), np.float32)
    space = tokens.blank if tokens.space is None else tokens.space
    bad_frame = _normalise(frozen(logits, np.float32), tokens.silent, tokens.blank, space, costs)
    if bad_frame >= 0:
        raise InputError(f"frame {bad_frame} has a score that is NaN or infinite")
    if tokens.is_blank_guessed:
        _check_blank(costs, tokens)
    return costs


def margin(tokens: Tokens) -> F32:
    """A frame to put around an utterance, so that its first and last word need no space."""
    frame = np.full((1, len(tokens) + ADDED_COLUMNS), IMPOSSIBLE, np.float32)
    frame[0, [GAP, tokens.blank]] = 0
    if tokens.space is not None:
        frame[0, tokens.space] = 0
    return frame


def costs_with_margins(scores: ArrayLike, tokens: Tokens) -> F32:
    """`token_costs` between two frames of `margin`, as the search takes them."""
    return np.concatenate([margin(tokens), token_costs(scores, tokens), margin(tokens)])


def _as_matrix(scores: ArrayLike) -> F32:
    """An array from anything like one, such as a tensor of torch. A batch of one is unwrapped."""
    if hasattr(scores, "detach"):
        scores = scores.detach().cpu().float()
    try:
        matrix = np.asarray(scores, np.float32)
    except (TypeError, ValueError):
        raise InputError("expected the scores as a matrix of numbers") from None
    if matrix.ndim == 3 and matrix.shape[0] == 1:
        return np.asarray(matrix[0])
    if matrix.ndim == 3 and matrix.shape[1] == 1:
        return matrix[:, 0]
    return matrix


def _check_shape(matrix: F32, tokens: Tokens) -> None:
    if matrix.ndim == 2:
        if tokens.fewest_columns <= matrix.shape[1] <= len(tokens):
            return
        if matrix.shape[1] == len(tokens) + 1 and _is_blank_unlisted(matrix, tokens):
            return
    expected = f"expected scores of [frame, {len(tokens):,} tokens]"
    advice = _advice_on_shape(matrix.shape, tokens)
    found = f"{expected}, found the shape {matrix.shape}"
    raise InputError("; ".join(filter(None, [found, advice])))


def _is_blank_unlisted(matrix: F32, tokens: Tokens) -> bool:
    """Whether the padding token is not the blank after all, since it is the best in no frame."""
    if not tokens.may_lack_blank:
        return False
    best = matrix.max(axis=1)
    is_best = (matrix[:, tokens.blank] == best) & (matrix.min(axis=1) < best)
    return not is_best.any()


def _advice_on_shape(shape: tuple[int, ...], tokens: Tokens) -> str:
    count = len(tokens)
    if len(shape) == 3:
        return "that is a batch, so give each utterance's matrix by itself"
    if len(shape) != 2:
        return ""
    rows, columns = shape
    if rows == count or (abs(columns - count) > 2 and tokens.fewest_columns <= rows <= count + 1):
        return "they seem to be transposed, so save them with a row for each frame"
    if tokens.remark:
        return tokens.remark
    if columns == count - 1:
        return "say which is the blank with --blank"
    if columns == count + 1:
        return (
            "list the tokens that were added too, or if the last column is the blank, "
            f"give --blank {count}"
        )
    if columns > count:
        return "list the tokens that were added too, or give the model's whole folder"
    return "these may be the tokens of another model"


def _as_logits(matrix: F32) -> F32:
    """Logs of any scores that are probabilities or costs. Those are never negative."""
    if not len(matrix) or matrix[0].min() < min(matrix[0].max(), 0):
        return matrix
    frames = matrix[matrix.min(axis=1) != matrix.max(axis=1)]  # without the padding
    if not len(frames) or not frames.min() >= 0:
        return matrix
    if frames.max() <= _LARGEST_PROBABILITY:  # if they were rounded, their sums may be far from 1
        return np.log(np.maximum(matrix, np.float32(1e-30)))
    if np.abs(np.exp(-frames).sum(axis=1) - 1).max() < 0.01:
        return -matrix
    return matrix


def _with_one_column_for_each_token(logits: F32, tokens: Tokens) -> F32:
    """Fold an unlisted blank and merged tokens into their columns, and fill in missing ones."""
    width = logits.shape[1]
    if width == len(tokens) and not tokens.merged:
        return logits
    is_padding = logits.min(axis=1) == logits.max(axis=1)
    fitted = np.full((len(logits), max(width, len(tokens))), -np.inf, np.float32)
    fitted[:, :width] = logits
    merged = dict(tokens.merged)
    if width > len(tokens):
        merged[tokens.blank] = [width - 1]
    for id, others in merged.items():
        fitted[:, id] = fitted[:, [id, *others]].max(axis=1)
        fitted[:, others] = -np.inf
    fitted[is_padding] = 0
    return fitted[:, : len(tokens)]


def _check_blank(costs: F32, tokens: Tokens) -> None:
    """In the output of a CTC network, the blank is the best token of many frames."""
    if len(costs) < _FEWEST_FRAMES_TO_JUDGE or costs[:, tokens.blank].min() < np.log(2):
        return
    best = costs[:, :GAP].argmin(axis=1)
    if tokens.blank not in best and np.bincount(best).argmax() == 0:
        warn(
            "no token is named as the blank, so the last column is taken for it, but the first "
            "looks more like it; if it is, put a token <blank> at the start of the list"
        )


@kernel(allocates=False)
def _normalise(logits: F32, silent: Bools, blank: int, space: int, costs: F32) -> int:
    """Fill `costs` with the negative log softmax. Returns the first frame at fault, or -1."""
    for frame in range(len(logits)):
        row = logits[frame]
        frame_costs = costs[frame]
        best = np.float32(-np.inf)
        for token in range(len(row)):
            is_nan = row[token] != row[token]
            best = row[token] if row[token] > best or is_nan else best
        if best != best or best == np.inf:
            return frame

        total = 0.0
        best_silent = np.float32(-np.inf)
        for token in range(len(row)):
            if row[token] > best - _NEGLIGIBLE:
                total += np.exp(row[token] - best)
            best_silent = max(best_silent, row[token]) if silent[token] else best_silent

        is_padding = total > len(row) - 1e-3 or best == -np.inf  # all scores are equal
        if is_padding:
            for token in range(len(row)):
                frame_costs[token] = IMPOSSIBLE if silent[token] else _MAX_COST
            frame_costs[blank] = 0
        else:
            log_total = np.float32(np.log(total))
            for token in range(len(row)):
                cost = min(best - row[token] + log_total, _MAX_COST)
                frame_costs[token] = IMPOSSIBLE if silent[token] else cost
            frame_costs[blank] = min(best - best_silent + log_total, _MAX_COST)
        frame_costs[GAP] = min(frame_costs[blank], frame_costs[space])
        frame_costs[UNKNOWN_FIRST] = IMPOSSIBLE
        frame_costs[UNKNOWN_LATER] = IMPOSSIBLE
    return -1
