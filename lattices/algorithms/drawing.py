"""A lattice as an SVG picture: time runs to the right, the best path is on top, and likelier arcs are darker."""

import re
from html import escape

import numpy as np

from ...core.errors import InputError
from ..lattice import Lattice, Scales
from .forward_backward import posteriors
from .pruning import smallest

_LANE, _LETTER, _BEND, _MARGIN = 30, 8.5, 16, 24
_STYLE = (
    "text{font:13px sans-serif;text-anchor:middle;fill:#1c2430}path{fill:none;stroke:#3d4a5c}"
    ".best path{stroke:#c2410c}.best text{font-weight:bold}circle{fill:#1c2430}"
    ".note{font-size:11px;fill:#667085;text-anchor:start}"
)


def draw(lattice: Lattice, scales: Scales | None = None, max_arcs: int = 150) -> str:
    """SVG of the likeliest arcs, each with its word and its posterior among those drawn."""
    if max_arcs < 1:
        raise InputError(f"a drawing needs at least 1 arc, not {max_arcs}")
    scales = scales or lattice.scales
    shown = smallest(lattice, scales, most_arcs=max_arcs)
    chances, best = posteriors(shown, scales), set(shown.best_path(scales).arcs.tolist())
    labels = [shown.vocabulary[word] if word else "" for word in shown.words.tolist()]
    x = _columns(shown, labels)
    order = sorted(range(shown.arc_count), key=lambda arc: (arc not in best, -chances[arc]))
    lanes, y = _rows(shown, order, x)
    parts = []
    for arc in reversed(order):
        source, target, lane = shown.sources[arc], shown.targets[arc], lanes[arc]
        left, right = x[source], x[target]
        curve = (
            f"M{left} {y[source]}C{left + _BEND} {y[source]} {left} {lane} {left + _BEND} {lane}H{right - _BEND}"
            f"C{right} {lane} {right - _BEND} {y[target]} {right} {y[target]}"
        )
        costs = f"acoustic {shown.acoustic[arc]:.1f}, LM {shown.lm[arc]:.2f}, other {shown.other[arc]:.2f}"
        parts.append(
            f'<g class="{"best" if arc in best else "rival"}"><title>{chances[arc]:.1%}; {costs}</title>'
            f'<path d="{curve}" stroke-width="{1 + 2 * chances[arc]:.2f}" opacity="{0.3 + 0.7 * chances[arc]:.2f}"/>'
            f'<text x="{(left + right) // 2}" y="{lane - 6}">{_text(labels[arc])}</text></g>'
        )
    for node in range(shown.node_count):
        when = (
            ""
            if shown.times is None
            else f"<title>{shown.times[node] * shown.frame_shift:.2f} s</title>"
        )
        parts.append(f'<circle cx="{x[node]}" cy="{y[node]}" r="3">{when}</circle>')
    caption = f"{lattice.id}: {shown.arc_count:,} of {lattice.arc_count:,} arcs, LM scale {scales.lm_scale:g}"
    width, height = max(max(x), 7 * len(caption)) + _MARGIN, max(lanes) + _MARGIN
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">\n'
        f'<style>{_STYLE}</style><rect width="100%" height="100%" fill="white"/>\n'
        f'<text class="note" x="{_MARGIN}" y="18">{_text(caption)}</text>\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def _text(text: str) -> str:
    return escape(re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text))


def _columns(lattice: Lattice, labels: list[str]) -> list[int]:
    """Each node's x: in the order of time, with room for every label."""
    times = (
        np.zeros(lattice.node_count, np.int32) if lattice.times is None else lattice.times.copy()
    )
    for source, target in zip(lattice.sources, lattice.targets, strict=True):
        times[target] = max(times[target], times[source])
    x, latest = [_MARGIN] * lattice.node_count, 0
    for node in np.argsort(times, kind="stable").tolist():
        latest = x[node] = max(x[node], latest)
        for arc in range(lattice.offsets[node], lattice.offsets[node + 1]):
            target = lattice.targets[arc]
            x[target] = max(x[target], x[node] + 2 * _BEND + int(_LETTER * len(labels[arc])) + 4)
    return x


def _rows(lattice: Lattice, order: list[int], x: list[int]) -> tuple[list[int], dict[int, int]]:
    """The y of each arc, in the highest lane that is free for it, and of each node, beside its first arc."""
    taken: list[list[tuple[int, int]]] = []
    lanes, y = [0] * lattice.arc_count, dict[int, int]()
    for arc in order:
        source, target = int(lattice.sources[arc]), int(lattice.targets[arc])
        left, right = x[source], x[target]
        free = (
            index
            for index, spans in enumerate(taken)
            if all(b <= left or right <= a for a, b in spans)
        )
        if (lane := next(free, len(taken))) == len(taken):
            taken.append([])
        taken[lane].append((left, right))
        lanes[arc] = 2 * _MARGIN + 6 + lane * _LANE
        for node in (source, target):
            if node not in y:
                y[node] = lanes[arc]
                while any(
                    x[other] == x[node] and y[other] == y[node] for other in y if other != node
                ):
                    y[node] += _LANE // 3
    return lanes, y
