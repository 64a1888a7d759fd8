"""`relattice recipe` and `relattice demo`."""

from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from .common.options import (
    Device,
    HotWordsPath,
    Jobs,
    Json,
    print_json,
    report_findings,
    report_skipped,
)
from .common.recognisers import AnyModel

if TYPE_CHECKING:
    from ..recipes import Experiment

app = App(name="recipe", help="Run a whole experiment.")

Out = Annotated[
    str, Parameter(help="Where models, lattices and results go. The same command resumes there.")
]
Data = Annotated[
    str, Parameter(help="A folder of text and speech, laid out as in docs/recipes.md.")
]


@app.command
def domain(
    *,
    test: Annotated[str, Parameter(help="A corpus or manifest with transcripts, to report on.")],
    text: Annotated[
        list[str],
        Parameter(consume_multiple=True, help="Files of prose like that which is spoken."),
    ],
    out: Out,
    dev: Annotated[
        str | None, Parameter(help="Other speech with transcripts, to tune the text's weight on.")
    ] = None,
    model: AnyModel = None,
    hot_words: HotWordsPath = None,
    language: Annotated[
        str | None, Parameter(help="The language of the speech and the text, such as de.")
    ] = None,
    device: Device = None,
    jobs: Jobs = None,
    json: Json = False,
) -> int:
    """Measure what your own text and hot words do for a recogniser, on your own speech.

    Example: relattice recipe domain --test test.csv --dev dev.csv --text prose.txt --out exp/domain
    """
    from .. import recipes

    findings = recipes.domain(
        out,
        test,
        text,
        dev=dev,
        model=model,
        hot_words=hot_words,
        language=language,
        device=device,
        jobs=jobs,
    )
    return report_findings(findings, json)


@app.command
def maud(
    *,
    out: Out,
    data: Annotated[
        str | None,
        Parameter(
            help="A LibriSpeech folder, or see docs/recipes.md. "
            "By default, mini LibriSpeech is downloaded."
        ),
    ] = None,
    text: Annotated[
        str | None, Parameter(help="Text to train the language models on, a sentence on each line.")
    ] = None,
    front_end: Annotated[
        Literal["none", "tri", "lda", "sat", "net", "chain"],
        Parameter(
            help="A stronger acoustic model to report beside the paper's: a stage of `am train`."
        ),
    ] = "sat",
    jobs: Jobs = None,
    json: Json = False,
) -> int:
    """Train, decode, rescore with the d-3-gram, and report word accuracy as the MAUD paper does.

    Example: relattice recipe maud --data LibriSpeech --out exp/maud
    """
    from .. import recipes

    stage = None if front_end == "none" else front_end
    return _report(recipes.maud(out, data, text=text, front_end=stage, jobs=jobs), json)


@app.command
def distant(
    *,
    out: Out,
    data: Annotated[
        str | None, Parameter(help="A folder of text and speech, laid out as in docs/recipes.md.")
    ] = None,
    text: Annotated[
        str | None, Parameter(help="Raw prose in any language, in place of the books of --data.")
    ] = None,
    jobs: Jobs = None,
    json: Json = False,
) -> int:
    """The Shannon games of the d-n-gram paper, and the tables of its sequel.

    Those are on annealing, the cache and distant bigrams.

    Example: relattice recipe distant --data data --out exp/distant
    """
    from .. import recipes

    return report_findings(recipes.distant(out, data, text=text, jobs=jobs), json)


@app.command
def word_association(
    *,
    out: Out,
    data: Data,
    tones: Annotated[bool, Parameter(help="Give the pinyin with its tones.")] = False,
    jobs: Jobs = None,
    json: Json = False,
) -> int:
    """The word-association paper's models, on Chinese pinyin to text and on English lattices.

    Example: relattice recipe word-association --data data --out exp/wa
    """
    from .. import recipes

    return report_findings(recipes.word_association(out, data, tones=tones, jobs=jobs), json)


@app.command
def broadcast_news(*, out: Out, data: Data, jobs: Jobs = None, json: Json = False) -> int:
    """The Broadcast News paper's nine tables, and what each part of the recommended stack adds.

    Example: relattice recipe broadcast-news --data data --out exp/bn
    """
    from .. import recipes

    return report_findings(recipes.broadcast_news(out, data, jobs=jobs), json)


@app.command
def spelling(*, out: Out, data: Data, jobs: Jobs = None, json: Json = False) -> int:
    """The SynBiTri paper's tables on spelled names, with AN4's speech and lists of places.

    Example: relattice recipe spelling --data data --out exp/spelling
    """
    from .. import recipes

    return report_findings(recipes.spelling(out, data, jobs=jobs), json)


def demo(
    *,
    data: Annotated[
        str | None,
        Parameter(help="A corpus with transcripts. By default, bundled synthetic speech."),
    ] = None,
    out: Annotated[
        str | None, Parameter(help="A folder for the transcripts, the lattices and an HTML report.")
    ] = None,
    jobs: Jobs = None,
    json: Json = False,
) -> int:
    """Decode, rescore and score a minute of speech with the bundled models.

    It prints the table of the MAUD experiment.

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
