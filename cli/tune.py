"""`relattice tune`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ..core.errors import InputError
from .lattice_options import Lattices, Reading
from .options import SOME_SKIPPED, Jobs, Json, print_json

if TYPE_CHECKING:
    from ..eval import Tuning


def tune(
    *lattices: Lattices,
    ref: Annotated[Path, Parameter(help="Their transcripts, or their corpus.")],
    lm: Annotated[
        tuple[str, ...],
        Parameter(consume_multiple=True, help="Rescore with each of these in turn. By default, tune as they are."),
    ] = (),
    old_lm: Annotated[str | None, Parameter(help="For Kaldi's lattices, the first pass's model.")] = None,
    exact_old_lm: Annotated[bool, Parameter(help="Subtract its true scores, as for rescore.")] = False,
    graph_cost: Annotated[Literal["add", "replace"] | None, Parameter(help="Without it, as for rescore.")] = None,
    unk_penalty: Annotated[float, Parameter(help="What a word that the model lacks costs beyond <unk>.")] = 10.0,
    lm_scales: Annotated[list[float] | None, Parameter(consume_multiple=True, help="Try only these.")] = None,
    word_penalties: Annotated[list[float] | None, Parameter(consume_multiple=True, help="Try only these.")] = None,
    only_present: Annotated[bool, Parameter(help="Leave out references that have no lattice.")] = False,
    grid: Annotated[bool, Parameter(help="Also print the error rate at every point.")] = False,
    json: Json = False,
    jobs: Jobs = None,
    reading: Reading | None = None,
) -> int:
    """Find the LM scale and word penalty that make the fewest errors.

    The lattices are rescored once with each model. The grid widens until its best point is inside it;
    --lm-scale or --word-penalty holds that one fixed.

    Example: relattice tune dev.lat --ref dev/text --lm books.4gram books.d3
    """
    from .. import eval
    from .. import lattices as api
    from ..eval.sources import read_source
    from ..lm import load

    reading = reading or Reading()
    if not lm and (old_lm or graph_cost):
        raise InputError("--old-lm and --graph-cost are for rescoring: name a model with --lm")
    if (lm_scales and reading.lm_scale is not None) or (word_penalties and reading.word_penalty is not None):
        raise InputError("give either --lm-scale or --lm-scales, and either --word-penalty or --word-penalties")
    reference = read_source(ref, str(ref), by_line=False)
    first_pass = list(reading.read(lattices))
    old = None if old_lm is None else api.load_old_lm(old_lm, reading.words)
    rescore = partial(
        api.rescore, old_lm=old, exact_old_lm=exact_old_lm, graph_cost=graph_cost, unk_penalty=unk_penalty, jobs=jobs
    )
    tunings = {
        name or "as they are": eval.tune(
            rescore(first_pass, load(name)) if name else first_pass,
            reference,
            lm_scales=lm_scales if reading.lm_scale is None else [reading.lm_scale],
            word_penalties=word_penalties if reading.word_penalty is None else [reading.word_penalty],
            only_present=only_present,
            jobs=jobs,
        )
        for name in lm or [""]
    }
    if json:
        figures = {name: tuning.figures() for name, tuning in tunings.items()}
        print_json({"systems": figures} if len(figures) > 1 else figures.popitem()[1])
    else:
        _print(tunings, grid)
    return reading.status() or SOME_SKIPPED * any(tuning.score.extra for tuning in tunings.values())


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
