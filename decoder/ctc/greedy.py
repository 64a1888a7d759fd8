"""What a CTC network says by itself, without a language model, in time linear in the frames.

The greedy path, of each frame's likeliest token, shows where a long recording may be cut and where
a word is unknown. A small prefix beam search then spells such a word in a few ways.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, Bools
from ...core.runtime.kernels import kernel, step
from .frames import GAP
from .tokens.token_set import Tokens

_SHORTEST_SENTENCE = 5.0  # seconds
_LONGEST_SENTENCE = 30.0
_BEAM_SIZE = 12


class GreedyPath(NamedTuple):
    """The likeliest token of each frame, cut into words."""

    best: I32
    """Each frame's token."""
    onsets: I32
    """The frame at which each letter or word piece begins."""
    words: I32
    """A row for each word: its first onset, the onset after its last, and the frame after it."""


def greedy_path(
    costs: F32, tokens: Tokens, *, opens_word: Bools | None = None, until_space: bool = False
) -> GreedyPath:
    """With `until_space`, a word lasts through the blanks after it, up to the space."""
    best = costs[:, :GAP].argmin(axis=1).astype(np.int32)
    opens_word = tokens.opens_word if opens_word is None else opens_word
    space = -1 if tokens.space is None else tokens.space
    onsets, words = _greedy_words(
        best, tokens.letters, opens_word, tokens.closes_word, space, until_space
    )
    return GreedyPath(best, onsets, words)


@kernel
def _greedy_words(
    best: I32, letters: Bools, opens_word: Bools, closes_word: Bools, space: int, until_space: bool
) -> tuple[I32, I32]:
    onsets = np.empty(len(best), np.int32)
    words = np.empty((len(best), 3), np.int32)
    onset_count = 0
    word_count = 0
    is_inside = False
    is_closed = False
    for frame in range(len(best)):
        token = best[frame]
        if letters[token] and (frame == 0 or best[frame - 1] != token):
            if not is_inside or is_closed or opens_word[token]:
                words[word_count, 0] = onset_count
                word_count += 1
                is_inside = True
            is_closed = closes_word[token]
            onsets[onset_count] = frame
            onset_count += 1
        if token == space:
            is_inside = False
        if is_inside and (letters[token] or until_space):
            words[word_count - 1, 1] = onset_count
            words[word_count - 1, 2] = frame + 1
    return onsets[:onset_count], words[:word_count]


def sentences(costs: F32, tokens: Tokens, frame_shift: float, *, anywhere: bool) -> list[slice]:
    """The frames in pieces of at most 30 s, cut between words where the pause is longest.

    Where the tokens show no words, as phones and unspaced scripts do not, any pause will do.
    """
    opens_word = tokens.letters if anywhere else tokens.opens_word | tokens.unspaced
    path = greedy_path(costs, tokens, opens_word=opens_word)
    last_onsets = path.onsets[path.words[:-1, 1] - 1]
    next_onsets = path.onsets[path.words[1:, 0]]
    cuts = (last_onsets + next_onsets + 1) // 2
    pauses = next_onsets - last_onsets

    lengths = np.array([_SHORTEST_SENTENCE, _LONGEST_SENTENCE]) / frame_shift
    starts = [0]
    while (len(costs) - starts[-1]) * frame_shift > _LONGEST_SENTENCE:
        low, high = np.searchsorted(cuts, starts[-1] + lengths, "right")
        if low == len(cuts):
            break
        longest_pause = low + pauses[low : max(high, low + 1)].argmax()
        starts.append(int(cuts[longest_pause]))
    return [slice(*bounds) for bounds in zip(starts, [*starts[1:], len(costs)], strict=True)]


@kernel
def likeliest_strings(costs: F32, letters: Bools, blank: int, beam: float) -> tuple[I32, I32, F64]:
    """A few strings of letters for some frames, best first.

    Returns their tokens, their lengths, and how much more each costs than the greedy path.
    """
    # Each array has a half for the frame before and one for this frame, and a spare hypothesis.
    strings = np.zeros((2, _BEAM_SIZE + 1, len(costs)), np.int32)
    lengths = np.zeros((2, _BEAM_SIZE + 1), np.int32)
    last_tokens = np.full((2, _BEAM_SIZE + 1), blank)
    losses = np.zeros((2, _BEAM_SIZE + 1))
    count = 1
    for frame in range(len(costs)):
        old = frame % 2
        new = 1 - old
        old_count = count
        count = 0
        least = costs[frame].min()
        for token in range(costs.shape[1]):
            loss = costs[frame, token] - least
            is_candidate = loss < beam and (letters[token] or token == blank)
            if loss != 0 and not is_candidate:
                continue
            for path in range(old_count):
                if losses[old, path] + loss >= beam:
                    continue
                length = lengths[old, path]
                for place in range(length):
                    strings[new, count, place] = strings[old, path, place]
                if token != blank and token != last_tokens[old, path]:
                    strings[new, count, length] = token
                    length += 1
                lengths[new, count] = length
                last_tokens[new, count] = token
                losses[new, count] = losses[old, path] + loss
                count = _admit(strings[new], lengths[new], last_tokens[new], losses[new], count)
    final = len(costs) % 2
    order = np.argsort(losses[final, :count], kind="mergesort")
    return strings[final][order], lengths[final][order], losses[final][order]


@step
def _admit(strings: I32, lengths: I32, last_tokens: I64, losses: F64, new: int) -> int:
    """Put the hypothesis at `new`, just after the others, in the beam. Returns the beam's size.

    It competes with an equal hypothesis if there is one, or with the worst if the beam is full.
    """
    rival = 0
    is_equal = False
    for path in range(new):
        is_equal = lengths[path] == lengths[new] and last_tokens[path] == last_tokens[new]
        if is_equal:
            for place in range(lengths[new]):
                if strings[path, place] != strings[new, place]:
                    is_equal = False
        if is_equal or losses[path] > losses[rival]:
            rival = path
        if is_equal:
            break
    if not is_equal and new < _BEAM_SIZE:
        return new + 1
    if losses[new] < losses[rival]:
        for place in range(lengths[new]):
            strings[rival, place] = strings[new, place]
        lengths[rival] = lengths[new]
        last_tokens[rival] = last_tokens[new]
        losses[rival] = losses[new]
    return new
