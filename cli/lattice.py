"""`relattice lattice ...`: commands that convert, search and inspect lattices.

Each imports the library only when it runs, so that help does not wait for numba.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated

from cyclopts import App, Parameter

from ..core.errors import InputError, warn
from ..core.io.output_names import check_output_name
from .common.lattice_options import (
    NO_KALDI_MODEL,
    File,
    Hypotheses,
    Lattices,
    Output,
    Reading,
    Segments,
    To,
    shows_times,
)
from .common.options import Jobs, Json, Normalise, Normaliser, print_json

if TYPE_CHECKING:
    from ..lattices import Lattice

app = App(name="lattice", help="Convert, search and inspect lattices.")

Target = Annotated[
    str,
    Parameter(
        name=("--output", "-o"),
        allow_leading_hyphen=True,
        help="Where to write them: a file, a folder, ark:... or - for a pipe.",
    ),
]
# Where words are a command's only output, either name will do.
_BOTH_NAMES = Parameter(name=("--hyp", "--output", "-o"))
Words = Annotated[Hypotheses, _BOTH_NAMES]
Mbr = Annotated[bool, Parameter(help="Take the words of least risk, not the best path's.")]


@app.command
def convert(
    source: Lattices, /, target: Target, *, to: To = None, reading: Reading | None = None
) -> int:
    """Write lattices in another format.

    Example: relattice lattice convert exp/tri3/decode slf/ --words words.txt --to slf
    """
    from ..lattices.formats.output import format_to_write

    reading = reading or Reading()
    has_scales = reading.lm_scale is not None or reading.word_penalty is not None
    if has_scales and format_to_write(target, to).is_kaldi_table:
        warn("--lm-scale and --word-penalty have no effect, since Kaldi's lattices store no scales")
    given = reading.read(source, alignments=True, times=shows_times(None, target, to))
    return _write_lattices(target, given, to, reading, jobs_of=[source])


@app.command
def best(
    *lattices: Lattices, hyp: Words = None, mbr: Mbr = False, reading: Reading | None = None
) -> int:
    """Write the words of each lattice's best path.

    Example: relattice lattice best test.lat --lm-scale 14 -o test.trn
    """
    return _write_words(lattices, hyp, reading, mbr=mbr)


@app.command
def mbr(*lattices: Lattices, hyp: Words = None, reading: Reading | None = None) -> int:
    """Write the words with the fewest expected errors (minimum Bayes risk).

    Example: relattice lattice mbr test.lat -o test.trn
    """
    return _write_words(lattices, hyp, reading, mbr=True)


@app.command
def ctm(
    *lattices: Lattices,
    output: Annotated[File, _BOTH_NAMES] = "-",
    mbr: Mbr = False,
    phones: Annotated[
        bool, Parameter(help="Write the phones of the best path of Kaldi's lattices.")
    ] = False,
    segments: Segments = None,
    reading: Reading | None = None,
) -> int:
    """Write words with their times and confidences.

    Example: relattice lattice ctm exp/tri3/decode --words words.txt --lm-scale 15 -o test.ctm
    """
    check_output_name(output, [".ctm"], what="a ctm")
    if phones and mbr:
        raise InputError("give either --phones or --mbr, whose words need not lie on one path")
    if phones:
        return _write_phones(lattices, output, reading or Reading(), segments)
    return _write_words(lattices, output, reading, mbr=mbr, ctm=True, segments=segments)


@app.command
def nbest(
    *lattices: Lattices,
    n: Annotated[int, Parameter(name=("--n", "-n"), help="How many for each lattice.")] = 10,
    output: File = "-",
    reading: Reading | None = None,
) -> int:
    """Write the best distinct word strings with their separate costs, as JSON Lines.

    Example: relattice lattice nbest test.lat -n 100 -o test.nbest
    """
    from ..lattices import write
    from ..lattices.formats.table import format_named

    check_output_name(output, format_named("nbest").suffixes, what="N-best lists")
    reading = reading or Reading()
    write(output, reading.weighed(lattices), to="nbest", n=n)
    return _status(reading)


@app.command
def prune(
    *lattices: Lattices,
    output: Target,
    beam: Annotated[
        float | None,
        Parameter(help="Keep paths this near the best, in cost / LM scale as in Kaldi."),
    ] = None,
    density: Annotated[float | None, Parameter(help="Keep at most this many arcs a frame.")] = None,
    unique: Annotated[bool, Parameter(help="Keep only the best path of each word string.")] = False,
    to: To = None,
    jobs: Jobs = None,
    reading: Reading | None = None,
) -> int:
    """Make lattices smaller. The best path always stays.

    Example: relattice lattice prune test.lat --beam 4 -o small.lat
    """
    from .. import lattices as api
    from ..core.runtime.jobs import parallel_map

    def pruned(lattice: "Lattice") -> "Lattice":
        lattice = api.prune(lattice, beam, density)
        return api.deduplicate(lattice, beam) if unique else lattice

    if beam is None and density is None and not unique:
        raise InputError("say how to prune: give --beam, --density or --unique")
    reading = reading or Reading()
    times = shows_times(None, output, to)
    given = reading.weighed(lattices, alignments=True, times=times, jobs=jobs)
    return _write_lattices(output, parallel_map(pruned, given, jobs), to, reading, jobs_of=lattices)


@app.command
def oracle(
    *lattices: Lattices,
    ref: Annotated[str, Parameter(help="The reference: a file of transcripts, or a corpus.")],
    hyp: Annotated[
        Words, Parameter(help="Also write the closest paths, as trn or Kaldi text.")
    ] = None,
    normalise: Normalise = False,
    normaliser: Normaliser = None,
    json: Json = False,
    reading: Reading | None = None,
) -> int:
    """Count the errors of the paths closest to the reference: the bound on what rescoring can do.

    Example: relattice lattice oracle test.lat --ref test.trn
    """
    from ..core import write_transcripts
    from ..eval.transcripts.sources import read_references
    from ..eval.wer.lattice_oracle import oracle_score

    if hyp:
        check_output_name(hyp, [".txt", ".trn"], what="the closest paths")
    reading = reading or Reading()
    references = read_references(ref)
    score = oracle_score(
        reading.read(lattices), references, ref, normalise=normalise, normaliser=normaliser
    )
    reading.skipped += score.skipped
    if hyp:
        write_transcripts(hyp, score.transcripts)
    _print_figures(score.figures(), json)
    return _status(reading)


@app.command
def sausages(*lattices: Lattices, output: File = "-", reading: Reading | None = None) -> int:
    """Write confusion networks as JSON Lines: for each slot its words, with times and posteriors.

    Example: relattice lattice sausages test.lat -o test.jsonl
    """
    from ..lattices.formats.listings import write_confusion_networks

    reading = reading or Reading()
    write_confusion_networks(output, reading.weighed(lattices, times=True))
    return _status(reading)


@app.command
def posteriors(*lattices: Lattices, output: File = "-", reading: Reading | None = None) -> int:
    """Write a line for each arc with a word: id, first frame, frames, posterior, word.

    Example: relattice lattice posteriors test.lat --lm-scale 14
    """
    from ..lattices.formats.listings import write_posteriors

    reading = reading or Reading()
    write_posteriors(output, reading.weighed(lattices, times=True))
    return _status(reading)


@app.command
def combine(
    *systems: Lattices,
    weights: Annotated[
        list[float] | None,
        Parameter(consume_multiple=True, help="One for each system. By default equal."),
    ] = None,
    output: Output = None,
    to: To = None,
    hyp: Hypotheses = None,
    reading: Reading | None = None,
) -> int:
    """Join several systems' lattices, and write the union, its words of least risk, or both.

    Example: relattice lattice combine gmm.lat ctc.lat --weights 1 2 --hyp both.trn
    """
    from .. import lattices as api

    if len(systems) < 2:
        raise InputError("name at least two systems' lattices")
    if to and not output:
        raise InputError(
            "--to is the format of the joined lattices; say where they go with --output"
        )
    reading = reading or Reading()
    times = shows_times(hyp, output, to)
    joined = api.combine([reading.weighed(system, times=times) for system in systems], weights)
    if output:
        return _write_lattices(output, joined, to, reading, mbr_words=hyp, jobs_of=systems[:1])
    api.write_hypotheses(hyp or "-", joined, mbr=True)
    return _status(reading)


@app.command
def info(*lattices: Lattices, json: Json = False, reading: Reading | None = None) -> int:
    """Print how many lattices there are, how large and how dense, and the first one's settings.

    Example: relattice lattice info test.lat
    """
    from ..lattices.algorithms.statistics import summary

    reading = reading or Reading()
    if reading.frame_shift is None and (model := reading.model_of(lattices, times=True)):
        reading.frame_shift = model.frame_shift
    _print_figures(summary(reading.read(lattices)), json)
    return _status(reading)


@app.command
def draw(
    *lattices: Lattices,
    output: File = "-",
    id: Annotated[
        str | None, Parameter(help="The utterance to draw. By default the first.")
    ] = None,
    max_arcs: Annotated[int, Parameter(help="Draw only this many of the likeliest arcs.")] = 150,
    reading: Reading | None = None,
) -> None:
    """Draw one lattice as SVG.

    Example: relattice lattice draw test.lat --id 1089-134686-0003 -o lattice.svg
    """
    from .. import lattices as api
    from ..core.io.text import write_lines
    from ..core.word_forms import canonical

    check_output_name(output, [".svg"], what="a drawing")
    reading = reading or Reading()
    for lattice in reading.weighed(lattices, times=True):
        if id is None or lattice.id == canonical(id):
            write_lines(output, api.draw(lattice, max_arcs=max_arcs).splitlines())
            return
    cause = f'has no utterance "{id}"' if id else "has no lattice with a path"
    raise InputError(cause, lattices[0])


def _write_lattices(
    output: str,
    lattices: Iterable["Lattice"],
    to: str | None,
    reading: Reading,
    *,
    jobs_of: Sequence[str],
    mbr_words: str | None = None,
) -> int:
    from ..lattices.formats.output import format_to_write, write

    format = format_to_write(output, to)
    write(
        output,
        lattices,
        to=to,
        words=reading.words,
        hypotheses=mbr_words,
        mbr=True,
        jobs_of=jobs_of,
    )
    reading.warn_of_unused_words(format)
    return reading.status()


def _write_words(
    lattices: Sequence[str],
    output: str | None,
    reading: Reading | None,
    *,
    mbr: bool,
    ctm: bool = False,
    segments: str | None = None,
) -> int:
    from ..lattices import write_hypotheses

    reading = reading or Reading()
    given = reading.weighed(lattices, times=ctm or shows_times(output))
    write_hypotheses(output or "-", given, mbr=mbr, ctm=ctm, segments=segments)
    return _status(reading)


def _write_phones(
    lattices: Sequence[str], output: str, reading: Reading, segments: str | None
) -> int:
    from ..lattices.kaldi.ctm import write_ctm

    model = reading.model_of(lattices, times=True)
    if model is None:
        raise InputError(NO_KALDI_MODEL)
    reading.word_aligned = True  # phones have their times wherever the arcs end
    given = reading.weighed(lattices, times=True)
    write_ctm(output, ((each.id, model.timed_phones(each)) for each in given), segments)
    return _status(reading)


def _status(reading: Reading) -> int:
    reading.warn_of_unused_words()
    return reading.status()


def _print_figures(figures: dict[str, object], as_json: bool) -> None:
    if as_json:
        print_json(figures)
        return
    for name, value in figures.items():
        print(f"{name.replace('_', ' '):<16}{_shown(value):>12}")


def _shown(value: object) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.2f}" if isinstance(value, float) else f"{value:,}"
