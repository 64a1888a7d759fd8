"""A lattice as an SVG picture, without Graphviz.

Time runs in the direction of the script, the best path is on top, and likelier arcs are darker.
Each arc has a horizontal lane, and finding the lanes is quadratic in the arcs that are drawn.
"""

import re
import unicodedata
from html import escape
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.word_forms import display_width
from ..lattice import Lattice, Path, Scales
from .forward_backward import posteriors
from .pruning import smallest

# Sizes in pixels.
_LANE_HEIGHT = 30
_LETTER_WIDTH = 8.5
_CAPTION_LETTER_WIDTH = 7
_BEND_WIDTH = 16
_MARGIN = 24
_FIRST_LANE = 2 * _MARGIN + 6
_STYLE = (
    "text{font:13px sans-serif;text-anchor:middle;fill:#1c2430}path{fill:none;stroke:#3d4a5c}"
    ".best path{stroke:#c2410c}.best text{font-weight:bold}circle{fill:#1c2430}"
    ".note{font-size:11px;fill:#667085;text-anchor:start}"
)
_ON_PATH = "on the drawn path"
_NOT_IN_XML = "[\x00-\x1f\ud800-\udfff\ufffe\uffff]"


class _Layout(NamedTuple):
    x: list[int]
    """For each node, like `y`."""
    y: list[int]
    lanes: list[int]
    """The y of each arc."""


def draw(lattice: Lattice, scales: Scales | None = None, max_arcs: int = 150) -> str:
    """Draw the likeliest arcs of a lattice, each with its word.

    In a browser, pointing at an arc shows its costs and its posterior among the arcs drawn, and
    pointing at a node shows its time. Words in Arabic or Hebrew script run from right to left.

    Args:
        lattice: Any lattice.
        scales: The LM scale and word penalty. By default, the lattice's own.
        max_arcs: The most arcs to draw, though the best path is always drawn whole.

    Returns:
        The text of an SVG file.
    """
    if max_arcs < 1:
        raise InputError(f"a drawing needs at least 1 arc, not {max_arcs}")
    scales = scales or lattice.scales
    return draw_path(lattice.best_path(scales), scales, max_arcs)


def draw_path(path: Path, scales: Scales, max_arcs: int) -> str:
    """`draw` for a path's lattice, with that path on top, whether it is the best or not."""
    lattice = path.lattice
    is_on_path = np.bincount(path.arcs, minlength=lattice.arc_count)
    marked = lattice.with_columns({_ON_PATH: is_on_path})
    shown = smallest(marked, scales, most_arcs=max_arcs, also=path)
    probabilities = posteriors(shown, scales).tolist()
    top_arcs = set(np.flatnonzero(shown.columns[_ON_PATH]).tolist())
    labels = [shown.vocabulary[word] if word else "" for word in shown.words.tolist()]
    order = sorted(
        range(shown.arc_count), key=lambda arc: (arc not in top_arcs, -probabilities[arc])
    )
    layout = _layout(shown, labels, order)
    if _is_right_to_left("".join(path.words)):
        right_edge = max(layout.x) + _MARGIN
        layout = layout._replace(x=[right_edge - x for x in layout.x])
    shapes = [
        _arc_shape(shown, arc, labels[arc], probabilities[arc], arc in top_arcs, layout)
        for arc in reversed(order)  # what is drawn last lies on top
    ]
    shapes += [_node_shape(shown, node, layout) for node in range(shown.node_count)]
    counts = f"{shown.arc_count:,} of {lattice.arc_count:,} arcs"
    return _document(f"{lattice.id}: {counts}, LM scale {scales.lm_scale:g}", shapes, layout)


def _is_right_to_left(text: str) -> bool:
    directions = [unicodedata.bidirectional(character) for character in text]
    return directions.count("R") + directions.count("AL") > directions.count("L")


def _layout(lattice: Lattice, labels: list[str], order: list[int]) -> _Layout:
    """In `order`, each arc takes the highest free lane. A node lies beside its first arc."""
    x = _node_columns(lattice, labels)
    spans_of_lanes: list[list[tuple[int, int]]] = []
    lanes = [0] * lattice.arc_count
    y: dict[int, int] = {}
    occupied: set[tuple[int, int]] = set()
    for arc in order:
        source = int(lattice.sources[arc])
        target = int(lattice.targets[arc])
        lanes[arc] = _FIRST_LANE + _LANE_HEIGHT * _claim_lane(spans_of_lanes, x[source], x[target])
        for node in (source, target):
            if node not in y:
                y[node] = lanes[arc]
                while (x[node], y[node]) in occupied:
                    y[node] += _LANE_HEIGHT // 3
                occupied.add((x[node], y[node]))
    return _Layout(x, [y[node] for node in range(lattice.node_count)], lanes)


def _node_columns(lattice: Lattice, labels: list[str]) -> list[int]:
    """Each node's x: in the order of time, with room for every label."""
    times = np.zeros(lattice.node_count, np.int32)
    if lattice.times is not None:
        times[:] = lattice.times
    for source, target in zip(lattice.sources, lattice.targets, strict=True):
        times[target] = max(times[target], times[source])
    x = [_MARGIN] * lattice.node_count
    rightmost = 0
    for node in np.argsort(times, kind="stable").tolist():
        rightmost = max(x[node], rightmost)
        x[node] = rightmost
        for arc in range(lattice.offsets[node], lattice.offsets[node + 1]):
            width = 2 * _BEND_WIDTH + int(_LETTER_WIDTH * display_width(labels[arc])) + 4
            target = lattice.targets[arc]
            x[target] = max(x[target], x[node] + width)
    return x


def _claim_lane(spans_of_lanes: list[list[tuple[int, int]]], left: int, right: int) -> int:
    """Put a span into the first lane that is free for it, and return that lane's number."""
    for lane, spans in enumerate(spans_of_lanes):
        if all(end <= left or right <= begin for begin, end in spans):
            spans.append((left, right))
            return lane
    spans_of_lanes.append([(left, right)])
    return len(spans_of_lanes) - 1


def _arc_shape(
    lattice: Lattice, arc: int, label: str, probability: float, is_best: bool, layout: _Layout
) -> str:
    """A curve from the source into the arc's lane, along it, and out to the target."""
    source = lattice.sources[arc]
    target = lattice.targets[arc]
    x1, y1 = layout.x[source], layout.y[source]
    x2, y2 = layout.x[target], layout.y[target]
    lane = layout.lanes[arc]
    bend = _BEND_WIDTH if x1 < x2 else -_BEND_WIDTH
    curve = (
        f"M{x1} {y1}C{x1 + bend} {y1} {x1} {lane} {x1 + bend} {lane}"
        f"H{x2 - bend}C{x2} {lane} {x2 - bend} {y2} {x2} {y2}"
    )
    costs = (
        f"acoustic {lattice.acoustic[arc]:.1f}, LM {lattice.lm[arc]:.2f}, "
        f"other {lattice.other[arc]:.2f}"
    )
    stroke = f'stroke-width="{1 + 2 * probability:.2f}" opacity="{0.3 + 0.7 * probability:.2f}"'
    return (
        f'<g class="{"best" if is_best else "rival"}"><title>{probability:.1%}; {costs}</title>'
        f'<path d="{curve}" {stroke}/>'
        f'<text x="{(x1 + x2) // 2}" y="{lane - 6}">{_as_xml(label)}</text></g>'
    )


def _node_shape(lattice: Lattice, node: int, layout: _Layout) -> str:
    title = ""
    if lattice.times is not None:
        title = f"<title>{lattice.times[node] * lattice.frame_shift:.2f} s</title>"
    return f'<circle cx="{layout.x[node]}" cy="{layout.y[node]}" r="3">{title}</circle>'


def _document(caption: str, shapes: list[str], layout: _Layout) -> str:
    width = max(*layout.x, _CAPTION_LETTER_WIDTH * display_width(caption)) + _MARGIN
    height = max(layout.lanes) + _MARGIN
    size = f'width="{width}" height="{height}" viewBox="0 0 {width} {height}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size}>',
        f'<style>{_STYLE}</style><rect width="100%" height="100%" fill="white"/>',
        f'<text class="note" x="{_MARGIN}" y="18">{_as_xml(caption)}</text>',
        *shapes,
        "</svg>\n",
    ]
    return "\n".join(lines)


def _as_xml(text: str) -> str:
    return escape(re.sub(_NOT_IN_XML, "\ufffd", text))
