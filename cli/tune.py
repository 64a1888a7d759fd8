"""`relattice tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from .options import SOME_SKIPPED, Jobs, Json, print_json

if TYPE_CHECKING:
    from ..eval import Tuning


def tune(
    source: Annotated[Path, Parameter(name="LATTICES", help="Lattices of held-out speech.")],
    /,
    *,
    ref: Annotated[Path, Parameter(help="Their transcripts, or their corpus.")],
    lm: Annotated[
        tuple[Path, ...],
        Parameter(consume_multiple=True, help="Rescore with each of these in turn. By default, tune as they are."),
    ] = (),
    old_lm: Annotated[Path | None, Parameter(help="The first pass's model, for Kaldi lattices.")] = None,
    lm_scales: Annotated[list[float] | None, Parameter(consume_multiple=True, help="Try only these.")] = None,
    word_penalties: Annotated[list[float] | None, Parameter(consume_multiple=True, help="Try only these.")] = None,
    only_present: Annotated[bool, Parameter(help="Leave out references that have no lattice.")] = False,
    grid: Annotated[bool, Parameter(help="Also print the error rate at every point.")] = False,
    json: Json = False,
    jobs: Jobs = None,
) -> int:
    """Find the LM scale and word penalty that make the fewest errors.

    The lattices are rescored once with each model. The grid widens until its best point is inside it.

    Example: relattice tune dev.lat --ref dev/text --lm books.4gram books.d3
    """
    from .. import eval, lattices
    from .. import lm as models

    first_pass = list(lattices.read(source))
    old = models.load(old_lm) if old_lm else None
    tunings = {
        str(path or source): eval.tune(
            lattices.rescore(first_pass, models.load(path), old_lm=old, jobs=jobs) if path else first_pass,
            ref,
            lm_scales=lm_scales,
            word_penalties=word_penalties,
            only_present=only_present,
            jobs=jobs,
        )
        for path in lm or [None]
    }
    if json:
        figures = {name: tuning.figures() for name, tuning in tunings.items()}
        print_json({"systems": figures} if len(figures) > 1 else figures.popitem()[1])
    else:
        _print(tunings, grid)
    return SOME_SKIPPED if any(tuning.score.extra for tuning in tunings.values()) else 0


def _print(tunings: dict[str, "Tuning"], grid: bool) -> None:
    from ..eval import Table

    rows = []
    for name, tuning in tunings.items():
        if grid:
            print(name, tuning.table(), "", sep="\n")
        scales, score = tuning.scales, tuning.score
        rows.append(
            [
                name,
                *map("{:g}".format, (scales.lm_scale, scales.word_penalty)),
                str(score.errors),
                str(score.words),
                f"{score.wer:.2f}",
            ]
        )
    print(Table(["system", "LM scale", "word penalty", "errors", "words", "WER %"], rows))
