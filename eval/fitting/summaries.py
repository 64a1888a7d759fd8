"""The results of tuning as tables, for a terminal."""

from collections.abc import Mapping

from ...lm.combination.stack import Stack
from ...lm.protocol import summary
from ..tables import Table
from ..wer.scoring import Score, rate_name
from .tuning import Tuning


def tunings_table(tunings: Mapping[str, Tuning]) -> Table:
    """A row for each system, with its best scales and its errors there."""
    unit = next(iter(tunings.values())).score.unit
    head = ["system", "LM scale", "word penalty", "errors", f"{unit}s", f"{rate_name(unit)} %"]
    rows = []
    for name, tuning in tunings.items():
        scales = [f"{tuning.scales.lm_scale:g}", f"{tuning.scales.word_penalty:g}"]
        score = tuning.score
        rows.append([name, *scales, str(score.errors), str(score.words), f"{score.wer:.2f}"])
    return Table(head, rows)


def stack_table(stack: Stack, score: Score) -> Table:
    """A tuned stack's weights, with its score on the lattices that it was tuned on."""
    weights = list(zip(map(summary, stack.parts), stack.weights, strict=True))
    weights += [
        ("each word", stack.offset),
        ("other costs", stack.other_weight),
        ("durations", stack.duration_weight),
    ]
    decision = "MBR" if stack.mbr else "best path"
    note = f"LM scale {stack.lm_scale:.2f}, {decision}. On these lattices, {score}"
    return Table(["part", "weight"], [[name, f"{weight:.3f}"] for name, weight in weights], [note])
