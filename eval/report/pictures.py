"""The report's pictures of one utterance's lattices, each with a transcript on top.

A transcript need not be its lattice's best path: it may be that of MBR, or of other scales. So the
path on top is the one closest to the transcript, which costs an oracle search for each picture.
"""

import base64
import gzip
import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...core.errors import InputError, counted
from ...lattices.algorithms.drawing import draw_path
from ...lattices.algorithms.oracle import OraclePath, closest_path
from ...lattices.lattice import Lattice, Scales
from ..wer.scoring import Score
from .ranking import Ranking

_ARCS_FOR_A_WORD = 4


class _Picture(NamedTuple):
    name: str
    svg: str
    caption: str


def packed_pictures(
    versions: Mapping[str, Lattice], ranking: Ranking, scales: Mapping[str, Scales]
) -> str:
    """Each system's lattice, then the first with its oracle path, as gzipped JSON in base 64."""
    first_name, first_pass = next(iter(versions.items()))
    first_scales = scales.get(first_name, first_pass.scales)
    max_arcs = _ARCS_FOR_A_WORD * (len(first_pass.best_path(first_scales).words) + 2)
    pictures = [
        _system_picture(name, lattice, ranking, scales.get(name, lattice.scales), max_arcs)
        for name, lattice in versions.items()
    ]
    score = ranking.real[ranking.baseline]
    reference = [step.reference for step in score.alignment(first_pass.id) if step.reference]
    if oracle := _closest(first_pass, reference, score, first_scales):
        errors = counted(oracle.errors, "error")
        caption = f"On top is the path of {first_name} that is closest to the reference: {errors}."
        pictures.append(_Picture("oracle", draw_path(oracle, first_scales, max_arcs), caption))
    return base64.b64encode(gzip.compress(json.dumps(pictures).encode(), mtime=0)).decode()


def _system_picture(
    name: str, lattice: Lattice, ranking: Ranking, scales: Scales, max_arcs: int
) -> _Picture:
    if score := ranking.systems.get(name):
        # A merged compound is one step with several words.
        steps = score.alignment(lattice.id)
        transcript = " ".join(step.hypothesis or "" for step in steps).split()
        if path := _closest(lattice, transcript, score, scales):
            caption = _caption(path, score.unit, scales)
            return _Picture(name, draw_path(path, scales, max_arcs), caption)
    svg = draw_path(lattice.best_path(scales), scales, max_arcs)
    return _Picture(name, svg, "On top is the best path, which may not be the transcript.")


def _closest(
    lattice: Lattice, units: Sequence[str], score: Score, scales: Scales
) -> OraclePath | None:
    """The path nearest to some units, as `score` read them. None if the lattice is too large."""

    def units_of(word: str) -> list[str]:
        return [unit.text for unit in score._alignments.lexicon._read_token(word) if unit.text]

    try:
        return closest_path(lattice, units, scales, units_of)
    except InputError:
        return None


def _caption(path: OraclePath, unit: str, scales: Scales) -> str:
    if path.errors:
        difference = counted(path.errors, unit)
        return f"The scored transcript is no path of this lattice. The top one is {difference} off."
    if path.words == path.lattice.best_path(scales).words:
        return "On top is the transcript, which is also the best path."
    return "On top is the transcript. The best path, at these scales, is another."
