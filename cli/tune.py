"""`relattice tune`, which finds scales, or a whole stack's weights, on development lattices."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..core.errors import InputError, warn
from ..core.io.output_names import check_output_name
from .common.lattice_options import Lattices, Mbr, Reading, Rescoring
from .common.options import (
    SOME_SKIPPED,
    Cluster,
    Device,
    Jobs,
    Json,
    Normalise,
    Normaliser,
    join,
    print_json,
)
from .lm.options import save_model

_Reference = Annotated[
    str, Parameter(help="Their transcripts in any form that `score` takes, or their corpus.")
]
_Models = Annotated[
    tuple[str, ...],
    Parameter(
        consume_multiple=True,
        help="Rescore with each of these in turn. By default, tune as they are.",
    ),
]
_StackOutput = Annotated[
    Path | None,
    Parameter(name=("--output", "-o"), help="Fit one stack of all the models, and save it here."),
]
_Values = Annotated[list[float] | None, Parameter(consume_multiple=True, help="Try only these.")]
_OnlyPresent = Annotated[bool, Parameter(help="Leave out references that have no lattice.")]
_Cer = Annotated[bool, Parameter(help="Count characters, without spaces, instead of words.")]
_Mixed = Annotated[
    bool, Parameter(help="Count characters in Chinese, Japanese or Thai, and words elsewhere.")
]
_Grid = Annotated[bool, Parameter(help="Also print the error rate at every point.")]


def tune(
    *lattices: Lattices,
    ref: _Reference,
    lm: _Models = (),
    output: _StackOutput = None,
    mbr: Mbr = None,
    lm_scales: _Values = None,
    word_penalties: _Values = None,
    only_present: _OnlyPresent = False,
    normalise: Normalise = False,
    normaliser: Normaliser = None,
    cer: _Cer = False,
    mixed: _Mixed = False,
    grid: _Grid = False,
    json: Json = False,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    rescoring: Rescoring | None = None,
    reading: Reading | None = None,
) -> int:
    """Find the LM scale and word penalty that make the fewest errors.

    The lattices are rescored once with each model. The grid widens until its best point is inside
    it; --lm-scale or --word-penalty holds that one fixed. With --output, the models become one
    stack, whose weights, scale and penalty are all fitted together.

    Example: relattice tune dev.lat --ref dev/text --lm books.stack -o tuned.stack
    """
    from .. import eval
    from .. import lattices as api
    from ..eval.fitting.counting import read_reference
    from ..eval.fitting.stack_tuning import score_tuned
    from ..eval.fitting.summaries import stack_table, tunings_table
    from ..lattices.rescoring.checks import warn_of_idle_options
    from ..lm import load

    reading = reading or Reading()
    rescoring = rescoring or Rescoring()
    lm_scales = _values_to_try(reading.lm_scale, lm_scales)
    word_penalties = _values_to_try(reading.word_penalty, word_penalties)
    if not lm and (output or rescoring != Rescoring()):
        raise InputError(
            "--output, --old-lm, --graph-cost and the like are for rescoring: "
            "name a model with --lm"
        )
    if output and (lm_scales or word_penalties or grid):
        raise InputError(
            "a stack's scale and penalty are fitted with its weights, so no grid or value can be "
            "given"
        )
    if mbr is not None and not output:
        raise InputError("--mbr and --no-mbr are kept in a stack; say where it goes with --output")
    if not lm and (device or cluster):
        warn("--device and --cluster have no effect without a model to rescore with (--lm)")
    if output:
        check_output_name(output, [".stack", ".lm"], what="a stack")

    reference = read_reference(ref)
    scoring = {"normalise": normalise, "normaliser": normaliser, "characters": cer, "mixed": mixed}
    first_pass = list(reading.read(lattices, jobs=jobs))
    arguments = {**rescoring.arguments(reading), "jobs": jobs}
    join(cluster)
    if output:
        models = [load(name, device=device) for name in lm]
        warn_of_idle_options(models, recordings=rescoring.recordings, device=device)
        stack = eval.tune_stack(
            first_pass, reference, models, mbr=mbr, scoring=scoring, **arguments
        )
        save_model(stack, output, jobs=jobs)
        scoring["only_present"] = only_present
        score = score_tuned(first_pass, reference, stack, scoring, **arguments)
        if json:
            print_json({**stack.describe(), **score.figures()})
        else:
            print(stack_table(stack, score))
        return SOME_SKIPPED if reading.status() or score.extra else 0

    def tuned(name: str | None) -> eval.Tuning:
        rescored = iter(first_pass)
        if name is not None:
            model = load(name, device=device)
            warn_of_idle_options([model], recordings=rescoring.recordings)
            rescored = api.rescore(first_pass, model, **arguments)
        return eval.tune(
            rescored,
            reference,
            lm_scales=lm_scales,
            word_penalties=word_penalties,
            only_present=only_present,
            scoring=scoring,
            jobs=jobs,
        )

    tunings = {name: tuned(name) for name in lm} or {"as they are": tuned(None)}
    if json:
        figures = {name: tuning.figures() for name, tuning in tunings.items()}
        print_json({"systems": figures} if len(figures) > 1 else figures.popitem()[1])
    else:
        if grid:
            for name, tuning in tunings.items():
                print(name, tuning.table(), "", sep="\n")
        print(tunings_table(tunings))
    has_extra_lattices = any(tuning.score.extra for tuning in tunings.values())
    return SOME_SKIPPED if reading.status() or has_extra_lattices else 0


def _values_to_try(fixed: float | None, several: list[float] | None) -> list[float] | None:
    if fixed is None:
        return several
    if several:
        raise InputError(
            "give either --lm-scale or --lm-scales, and either --word-penalty or --word-penalties"
        )
    return [fixed]
