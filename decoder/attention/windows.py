"""Where a recording is loud, and where it can be cut into windows without cutting a word.

Windows do not overlap, so no word can be heard twice. Everything here works on the level of each
frame of 20 ms, in decibels, and takes linear time.
"""

import numpy as np

from ...core.arrays import F32, F64, Bools

_BELOW_LOUDEST = 25.0  # decibels; anything quieter is taken for a pause
_ABOVE_QUIETEST = 6.0  # decibels; speech rises at least so far above steady noise
_CUT_SMOOTHING = 15  # frames, like all lengths here
_SHORTEST_PAUSE = 8
_NEAR_A_PAUSE = 8
_BLOCK = 1 << 14


def frame_levels(frames: F32) -> F64:
    """The power of each row of samples, in decibels."""
    blocks = (frames[start : start + _BLOCK] for start in range(0, len(frames), _BLOCK))
    power = np.concatenate([np.zeros(0), *(block.var(axis=1) for block in blocks)])
    return np.asarray(10 * np.log10(power + 1e-12))


def speech_frames(levels: F64) -> Bools:
    """Which frames of a window are loud enough to be speech. None is in silence or steady noise."""
    if not len(levels):
        return np.zeros(0, bool)
    quietest, loudest = np.percentile(levels, [2, 95])
    return np.asarray(levels > max(loudest - _BELOW_LOUDEST, quietest + _ABOVE_QUIETEST))


def cut_into_windows(levels: F64, longest: int) -> list[slice]:
    """Windows that cover all frames. Each is cut where its second half is quietest."""
    windows = []
    start = 0
    while len(levels) - start > longest:
        # The last window should not be a scrap, in which Whisper would have no context.
        latest = min(start + longest, len(levels) - longest // 6)
        cut = quietest_frame(levels, start + longest // 2, latest)
        windows.append(slice(start, cut))
        start = cut
    return [*windows, slice(start, len(levels))]


def quietest_frame(levels: F64, start: int, stop: int) -> int:
    """The middle of the quietest short stretch between two frames."""
    margin = _CUT_SMOOTHING // 2
    padded = np.pad(levels[start:stop], margin, "maximum")
    return start + int(np.convolve(padded, np.ones(_CUT_SMOOTHING), "valid").argmin())


def pause_around(is_speech: Bools, frame: int) -> tuple[int, int]:
    """The start and end of a pause at or near a frame. Without one, both are the frame."""
    edges = np.flatnonzero(np.diff(is_speech, prepend=True, append=True))
    for start, end in edges.reshape(-1, 2).tolist():
        if end - start >= _SHORTEST_PAUSE and start - _NEAR_A_PAUSE <= frame <= end + _NEAR_A_PAUSE:
            return start, end
    return frame, frame
