"""`relattice recipe` and `relattice demo`."""

from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from .options import Jobs, Json, print_json, report_skipped

if TYPE_CHECKING:
    from ..recipes import Experiment

app = App(name="recipe", help="Run a whole experiment.")


@app.command
def maud(
    *,
    out: Annotated[str, Parameter(help="Where models, lattices and results go. The same command resumes there.")],
    data: Annotated[
        str | None,
        Parameter(help="A LibriSpeech folder, or see docs/recipes.md. By default, mini LibriSpeech is downloaded."),
    ] = None,
    text: Annotated[
        str | None, Parameter(help="Text to train the language models on, a sentence on each line.")
    ] = None,
    front_end: Annotated[
        Literal["none", "tri", "lda", "sat", "net"],
        Parameter(help="A stronger acoustic model to report beside the paper's: a stage of `am train`."),
    ] = "sat",
    jobs: Jobs = None,
    json: Json = False,
) -> int:
    """Train, decode, rescore with the d-3-gram, and report word accuracy as the MAUD paper does.

    Example: relattice recipe maud --data LibriSpeech --out exp/maud
    """
    from .. import recipes

    return _report(
        recipes.maud(out, data, text=text, front_end=None if front_end == "none" else front_end, jobs=jobs), json
    )


def demo(
    *,
    data: Annotated[
        str | None, Parameter(help="A corpus with transcripts. By default, bundled synthetic speech.")
    ] = None,
    out: Annotated[str | None, Parameter(help="A folder for the transcripts, the lattices and an HTML report.")] = None,
    jobs: Jobs = None,
    json: Json = False,
) -> int:
    """Decode, rescore and score a minute of speech with the bundled models, and print the MAUD table.

    Example: relattice demo --out demo
    """
    from .. import recipes

    return _report(recipes.demo(data, out, jobs=jobs), json)


def _report(experiment: "Experiment", json: bool) -> int:
    if json:
        print_json(experiment.figures())
    else:
        print(f"{experiment.title}\n\n{experiment.table()}")
    return report_skipped(experiment.skipped)
