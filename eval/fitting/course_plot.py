"""The course of an annealing as an SVG plot, with a point for each move."""

from collections.abc import Iterator, Sequence
from xml.sax.saxutils import escape

import numpy as np

from ...core.errors import StrPath
from ...core.io.output_names import check_output_name
from ...core.io.text import write_lines
from ...lm.combination.annealing import Annealing
from ..report.plot import Axis

_WIDTH = 640
_HEIGHT = 348
_LEFT = 64
_RIGHT = 620
_TOP = 32
_BOTTOM = 300


def plot_annealing(path: StrPath, annealing: Annealing) -> None:
    """Draw the energy after each move, the lowest so far, and where the temperature fell.

    Args:
        path: The SVG file to write.
        annealing: The result of `anneal_errors` or `lm.anneal_perplexity`.
    """
    check_output_name(path, [".svg"], what="a plot")
    write_lines(path, _svg_lines(annealing))


def _svg_lines(annealing: Annealing) -> Iterator[str]:
    temperatures, energies = annealing.course.T
    x = Axis.around([0, len(energies) - 1], _LEFT, _RIGHT)
    y = Axis.around(energies.tolist(), _BOTTOM, _TOP)

    def curve(values: Sequence[float], colour: str) -> str:
        points = " ".join(f"{x(move)},{y(value)}" for move, value in enumerate(values))
        return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5"/>'

    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" '
        'font-family="sans-serif" font-size="12">'
    )
    yield f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>'
    for tick in y.ticks:
        yield f'<path d="M{_LEFT} {y(tick)}H{_RIGHT}" stroke="#ddd"/>'
        yield _text(_LEFT - 6, y(tick) + 4, f"{tick:g}", "end")
    for tick in x.ticks:
        yield _text(x(tick), _BOTTOM + 18, f"{tick:g}", "middle")
    for move in np.flatnonzero(np.diff(temperatures)).tolist():
        yield f'<path d="M{x(move)} {_BOTTOM}v-6" stroke="#555"/>'
    yield curve(energies.tolist(), "#8fb4d9")
    yield curve(np.minimum.accumulate(energies).tolist(), "#b3401f")
    yield _text(_LEFT, 18, f"{annealing.measure}: lowest {annealing.energy:.2f}", "start")
    caption = "moves, with a mark where the temperature is halved"
    yield _text((_LEFT + _RIGHT) / 2, _BOTTOM + 38, caption, "middle")
    yield "</svg>"


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(text)}</text>'
