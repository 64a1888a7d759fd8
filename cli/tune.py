"""`relattice tune`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ..core.errors import InputError, InputWarning
from .common.lattice_options import Lattices, Mbr, Reading, Rescoring
from .common.options import SOME_SKIPPED, Cluster, Device, Jobs, Json, Normalise, join, print_json
from .lm.options import save_model

if TYPE_CHECKING:
    from ..eval import Score, Tuning
    from ..lm import Stack


def tune(
    *lattices: Lattices,
    ref: Annotated[Path, Parameter(help="Their transcripts, or their corpus.")],
    lm: Annotated[
        tuple[str, ...],
        Parameter(
            consume_multiple=True,
            help="Rescore with each of these in turn. By default, tune as they are.",
        ),
    ] = (),
    output: Annotated[
        Path | None,
        Parameter(
            name=("--output", "-o"), help="Fit one stack of all the models, and save it here."
        ),
    ] = None,
    mbr: Mbr = None,
    lm_scales: Annotated[
        list[float] | None, Parameter(consume_multiple=True, help="Try only these.")
    ] = None,
    word_penalties: Annotated[
        list[float] | None, Parameter(consume_multiple=True, help="Try only these.")
    ] = None,
    only_present: Annotated[
        bool, Parameter(help="Leave out references that have no lattice.")
    ] = False,
    normalise: Normalise = False,
    grid: Annotated[bool, Parameter(help="Also print the error rate at every point.")] = False,
    json: Json = False,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    rescoring: Rescoring | None = None,
    reading: Reading | None = None,
) -> int:
    """Find the LM scale and word penalty that make the fewest errors.

    The lattices are rescored once with each model. The grid widens until its best point is inside it;
    --lm-scale or --word-penalty holds that one fixed. With --output, the models become one stack, whose weights,
    scale and penalty are all fitted together.

    Example: relattice tune dev.lat --ref dev/text --lm books.stack -o tuned.stack
    """
    from .. import eval
    from .. import lattices as api
    from ..eval.transcripts.sources import read_source
    from ..eval.wer.words import without_punctuation
    from ..lm import load

    reading, rescoring = reading or Reading(), rescoring or Rescoring()
    if not lm and (output or rescoring != Rescoring()):
        raise InputError(
            "--output, --old-lm, --graph-cost and the like are for rescoring: name a model with --lm"
        )
    if (lm_scales and reading.lm_scale is not None) or (
        word_penalties and reading.word_penalty is not None
    ):
        raise InputError(
            "give either --lm-scale or --lm-scales, and either --word-penalty or --word-penalties"
        )
    if output and (
        lm_scales
        or word_penalties
        or grid
        or (reading.lm_scale, reading.word_penalty) != (None, None)
    ):
        raise InputError(
            "a stack's scale and penalty are fitted with its weights, so no grid or value can be given"
        )
    if mbr is not None and not output:
        raise InputError("--mbr and --no-mbr are kept in a stack; say where it goes with --output")
    reading.protect(
        lattices, str(output) if output else None, also=(*lm, str(ref), *rescoring.inputs)
    )
    reference = read_source(ref, str(ref), by_line=False)
    if normalise:
        reference = replace(
            reference, texts={id: without_punctuation(text) for id, text in reference.texts.items()}
        )
    first_pass, arguments = list(reading.read(lattices)), rescoring.arguments(reading)
    arguments["jobs"] = jobs
    join(cluster)
    if output:
        stack = eval.tune_stack(
            first_pass, reference, [load(name, device=device) for name in lm], mbr=mbr, **arguments
        )
        save_model(stack, output, jobs=jobs)
        with warnings.catch_warnings(
            action="ignore", category=InputWarning
        ):  # they were given while tuning
            rescored = list(api.rescore(first_pass, stack, **arguments))
        words = {each.id: api.chosen_words(each, mbr=stack.mbr) for each in rescored}
        score = eval.score(reference, words, only_present=only_present)
        _print_stack(stack, score, json)
        return reading.status() or SOME_SKIPPED * bool(score.extra)
    tunings = {
        name or "as they are": eval.tune(
            api.rescore(first_pass, load(name, device=device), **arguments) if name else first_pass,
            reference,
            lm_scales=lm_scales if reading.lm_scale is None else [reading.lm_scale],
            word_penalties=word_penalties
            if reading.word_penalty is None
            else [reading.word_penalty],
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


def _print_stack(stack: "Stack", score: "Score", json: bool) -> None:
    from ..eval import Table

    if json:
        return print_json({**stack.describe(), **score.figures()})
    weights = [
        (repr(part).strip("<>"), weight)
        for part, weight in zip(stack.parts, stack.weights, strict=True)
    ]
    weights += [
        ("each word", stack.offset),
        ("other costs", stack.other_weight),
        ("durations", stack.duration_weight),
    ]
    notes = [
        f"LM scale {stack.lm_scale:.2f}, {'MBR' if stack.mbr else 'best path'}. On these lattices, {score}"
    ]
    return print(
        Table(["part", "weight"], [[name, f"{weight:.3f}"] for name, weight in weights], notes)
    )
