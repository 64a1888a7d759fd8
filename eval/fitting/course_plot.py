"""The course of an annealing, as SVG."""

from xml.sax.saxutils import escape

import numpy as np

from ...core.errors import StrPath
from ...core.io.text import write_lines
from ...lm.combination.annealing import Annealing
from ..report.plot import Axis


def plot_annealing(path: StrPath, annealing: Annealing) -> None:
    """The energy after each move, the lowest so far, and a mark wherever the temperature fell."""
    temperatures, energies = annealing.course.T
    x, y = Axis.around([0, len(energies) - 1], 64, 620), Axis.around(energies.tolist(), 300, 32)

    def curve(values: list[float], colour: str) -> str:
        points = " ".join(f"{x(move)},{y(value)}" for move, value in enumerate(values))
        return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5"/>'

    write_lines(
        path,
        [
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 348" font-family="sans-serif" font-size="12">',
            '<rect width="640" height="348" fill="white"/>',
            *(f'<path d="M64 {y(tick)}H620" stroke="#ddd"/>' for tick in y.ticks),
            *(
                f'<text x="58" y="{y(tick) + 4}" text-anchor="end">{tick:g}</text>'
                for tick in y.ticks
            ),
            *(
                f'<text x="{x(tick)}" y="318" text-anchor="middle">{tick:g}</text>'
                for tick in x.ticks
            ),
            *(
                f'<path d="M{x(int(move))} 300v-6" stroke="#555"/>'
                for move in np.flatnonzero(np.diff(temperatures))
            ),
            curve(energies.tolist(), "#8fb4d9"),
            curve(np.minimum.accumulate(energies).tolist(), "#b3401f"),
            f'<text x="64" y="18">{escape(annealing.measure)}: lowest {annealing.energy:.2f}</text>',
            '<text x="342" y="338" text-anchor="middle">moves, with a mark where the temperature is halved</text>',
            "</svg>",
        ],
    )
