"""When tokens were said, told from the attention of a decoder's alignment heads.

The best path is aligned with the frames by dynamic time warping, in time proportional to its
tokens times the frames. The nodes of other paths are placed between its nodes, by where their
attention peaks.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import F32, I64
from ...core.runtime.kernels import kernel
from .token_graph import END, TokenArc, TokenGraph

_PEAK_SMOOTHING = np.hanning(9)
_MEDIAN_FRAMES = 7
_FOCUS_FRAMES = 25
_BEFORE_FIRST_PEAK = 15


def peak(attention: F32) -> int:
    """The frame on which the smoothed attention of all heads together is greatest."""
    smoothed = np.convolve(attention.sum(axis=0), _PEAK_SMOOTHING)
    margin = len(_PEAK_SMOOTHING) // 2
    return int(smoothed[margin:-margin].argmax())


def focus(attention: F32) -> float:
    """The most attention that any half second gets, averaged over the heads.

    It is over a half for a word that is heard, and under a fifth for one made up from noise.
    """
    return float(np.convolve(attention.mean(axis=0), np.ones(_FOCUS_FRAMES)).max())


def node_frames(graph: TokenGraph, best_path: Sequence[TokenArc]) -> dict[int, int]:
    """For each useful node, the frame at which its next token starts. No arc leads back in time."""
    on_path = [arc.source for arc in best_path]
    attention = np.stack([graph.attention[node] for node in on_path])
    starts = _warp(_affinities(attention))
    peaks = np.maximum.accumulate([peak(graph.attention[node]) for node in on_path])
    # Warping gives all that comes before the speech to the first token.
    starts[0] = np.clip(peaks[0] - _BEFORE_FIRST_PEAK, 0, starts[:2].max())
    fixed = dict(zip(on_path, starts.tolist(), strict=True))
    fixed[END] = attention.shape[2]

    nodes = graph.useful_nodes
    latest = dict(fixed)
    for node in reversed(nodes):
        if node not in fixed:
            targets = (arc.target for arc in graph.arcs[node])
            latest[node] = min(latest[target] for target in targets if target in latest)
    earliest = dict.fromkeys(nodes, 0)
    frames = {}
    for node in nodes:
        if node in fixed:
            frames[node] = fixed[node]
        else:
            guess = round(float(np.interp(peak(graph.attention[node]), peaks, starts)))
            frames[node] = min(max(guess, earliest[node]), latest[node])
        for arc in graph.arcs[node]:
            earliest[arc.target] = max(earliest.get(arc.target, 0), frames[node])
    return frames


def _affinities(attention: F32) -> F32:
    """How much more each token attends to each frame than the others do: (tokens, frames)."""
    attention = attention / np.maximum(attention.sum(axis=2, keepdims=True), 1e-12)
    standardised = (attention - attention.mean(axis=0)) / (attention.std(axis=0) + 1e-12)
    margin = _MEDIAN_FRAMES // 2
    padded = np.pad(standardised, [(0, 0), (0, 0), (margin, margin)], "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_FRAMES, axis=2)
    medians = np.sort(windows, axis=3)[..., margin]
    return np.ascontiguousarray(medians.mean(axis=1), np.float32)


@kernel
def _warp(affinities: F32) -> I64:
    """The first frame of each token on the monotonic path of greatest affinity."""
    tokens, frames = affinities.shape
    totals = np.full((tokens + 1, frames + 1), -np.inf, np.float32)
    totals[0, 0] = 0
    for token in range(tokens):
        for frame in range(frames):
            before = max(totals[token, frame], totals[token, frame + 1], totals[token + 1, frame])
            totals[token + 1, frame + 1] = before + affinities[token, frame]
    starts = np.zeros(tokens, np.int64)
    token = tokens - 1
    frame = frames - 1
    while token > 0:
        starts[token] = frame
        diagonal = totals[token, frame]
        same_frame = totals[token, frame + 1]
        same_token = totals[token + 1, frame]
        if same_token > max(diagonal, same_frame):
            frame -= 1
        elif diagonal >= same_frame:
            token -= 1
            frame -= 1
        else:
            token -= 1
    return starts
