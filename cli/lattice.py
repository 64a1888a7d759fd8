"""`relattice lattice ...`."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from cyclopts import App, Parameter

from ..core.errors import InputError, Skipped, warn
from ..core.io.output_names import check_output_name
from .common.lattice_options import File, Hypotheses, Lattices, Output, Reading, To
from .common.options import Jobs, Json, Normalise, print_json

if TYPE_CHECKING:
    from ..lattices import Lattice

app = App(name="lattice", help="Convert, search and inspect lattices.")
Beam = Annotated[
    float | None, Parameter(help="Keep paths this near the best, in cost / LM scale as in Kaldi.")
]


@app.command
def convert(
    source: Lattices,
    target: Annotated[
        str, Parameter(allow_leading_hyphen=True, help="A file, a folder, ark:... or - for a pipe.")
    ],
    /,
    *,
    to: To = None,
    reading: Reading | None = None,
) -> int:
    """Write lattices in another format.

    Example: relattice lattice convert exp/tri3/decode slf/ --words words.txt --to slf
    """
    from ..lattices import write

    reading = reading or Reading()
    reading.protect(source, target)
    write(target, reading.read(source, alignments=True), to=to, words=reading.words)
    return reading.status()


@app.command
def best(*lattices: Lattices, hyp: Hypotheses = None, reading: Reading | None = None) -> int:
    """Write the words of each lattice's best path.

    Example: relattice lattice best test.lat --lm-scale 14 --hyp test.trn
    """
    return _transcribe(lattices, hyp, reading)


@app.command
def mbr(*lattices: Lattices, hyp: Hypotheses = None, reading: Reading | None = None) -> int:
    """Write the words with the fewest expected errors (minimum Bayes risk).

    Example: relattice lattice mbr test.lat --hyp test.trn
    """
    return _transcribe(lattices, hyp, reading, mbr=True)


@app.command
def ctm(
    *lattices: Lattices,
    output: File = "-",
    mbr: Annotated[
        bool, Parameter(help="Take the words of least risk, not the best path's.")
    ] = False,
    reading: Reading | None = None,
) -> int:
    """Write words with their times and confidences.

    Example: relattice lattice ctm aligned.ark --words words.txt --word-aligned --lm-scale 14 -o test.ctm
    """
    return _transcribe(lattices, output, reading, mbr=mbr, ctm=True)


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

    reading = reading or Reading()
    reading.protect(lattices, output)
    write(output, reading.weighed(lattices), to="nbest", n=n)
    return reading.status()


@app.command
def prune(
    *lattices: Lattices,
    output: Annotated[
        str,
        Parameter(name=("--output", "-o"), allow_leading_hyphen=True, help="Where to write them."),
    ],
    beam: Beam = None,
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
    reading.protect(lattices, output)
    given = reading.weighed(lattices, alignments=True)
    api.write(output, parallel_map(pruned, given, jobs), to=to, words=reading.words)
    return reading.status()


@app.command
def oracle(
    *lattices: Lattices,
    ref: Annotated[str, Parameter(help="The reference: trn, Kaldi text or a corpus.")],
    hyp: Annotated[
        Hypotheses, Parameter(help="Also write the closest paths, as trn or Kaldi text.")
    ] = None,
    normalise: Normalise = False,
    json: Json = False,
    reading: Reading | None = None,
) -> int:
    """Count the errors of the paths closest to the reference: the bound on what rescoring can reach.

    Example: relattice lattice oracle test.lat --ref test.trn
    """
    from .. import lattices as api
    from ..core import write_transcripts
    from ..eval.wer.words import is_punctuated, without_punctuation
    from ..lattices.formats.fst.symbols import NEEDS_WORDS, is_numbered

    reading = reading or Reading()
    reading.protect(lattices, hyp, also=[ref])
    references = _references(ref)
    if normalise:
        references = {
            id: tuple(without_punctuation(" ".join(words)).split())
            for id, words in references.items()
        }
    elif is_punctuated([" ".join(words) for words in references.values()]):
        warn(
            "the reference has punctuation, which counts as errors unless the lattices have it; try --normalise"
        )
    has_numbers = any(word.isdecimal() for sentence in references.values() for word in sentence)
    closest: list[tuple[str, tuple[str, ...]]] = []
    errors = words = 0
    for lattice in reading.read(lattices):
        if lattice.id not in references:
            reading.skipped.append(Skipped(lattice.id, f"it is not in {ref}"))
            continue
        if not (closest or has_numbers) and is_numbered(lattice.vocabulary):
            raise InputError(NEEDS_WORDS)
        path = api.oracle(lattice, references[lattice.id])
        closest.append((lattice.id, path.words))
        errors, words = errors + path.errors, words + len(references[lattice.id])
    if not closest:
        raise InputError("has none of the lattices' utterances", ref)
    if hyp:
        write_transcripts(hyp, closest)
    wer = 100 * errors / words if words else None
    _report({"lattices": len(closest), "words": words, "errors": errors, "wer": wer}, json)
    return reading.status()


@app.command
def sausages(*lattices: Lattices, output: File = "-", reading: Reading | None = None) -> int:
    """Write confusion networks as JSON Lines: for each slot its words, with times and posteriors.

    Example: relattice lattice sausages test.lat -o test.jsonl
    """
    from json import dumps

    from ..core.io.text import write_lines
    from ..lattices import confusion_network

    def line(lattice: "Lattice") -> str:
        network = confusion_network(lattice)
        slots = [[word._asdict() for word in slot] for slot in network.slots]
        fields = {
            "id": lattice.id,
            "lm_scale": lattice.scales.lm_scale,
            "expected_errors": network.expected_errors,
        }
        return dumps(fields | {"slots": slots}, ensure_ascii=False)

    reading = reading or Reading()
    reading.protect(lattices, output)
    write_lines(output, map(line, reading.weighed(lattices)))
    return reading.status()


@app.command
def posteriors(*lattices: Lattices, output: File = "-", reading: Reading | None = None) -> int:
    """Write a line for each arc with a word: id, first frame, frames, posterior, word.

    Example: relattice lattice posteriors test.lat --lm-scale 14
    """
    from .. import lattices as api
    from ..core.io.text import write_lines
    from ..lattices.formats.hypotheses import one_field

    def lines(lattice: "Lattice") -> Iterable[str]:
        times = [0] * lattice.node_count if lattice.times is None else lattice.times.tolist()
        arcs = zip(
            lattice.sources, lattice.targets, lattice.words, api.posteriors(lattice), strict=True
        )
        for source, target, word, chance in (arc for arc in arcs if arc[2]):
            span = f"{times[source]} {times[target] - times[source]}"
            yield f"{one_field(lattice.id)} {span} {chance:.6g} {lattice.vocabulary[word]}"

    reading = reading or Reading()
    reading.protect(lattices, output)
    write_lines(output, (line for lattice in reading.weighed(lattices) for line in lines(lattice)))
    return reading.status()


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
    """Join several systems' lattices, and write either the union or its words of least risk.

    Example: relattice lattice combine gmm.lat ctc.lat --weights 1 2 --hyp both.trn
    """
    from .. import lattices as api

    if len(systems) < 2 or (output and hyp):
        raise InputError(
            "name at least two systems' lattices, and give at most one of --output and --hyp"
        )
    reading = reading or Reading()
    reading.protect(systems, output, hyp)
    joined = api.combine([reading.weighed(system) for system in systems], weights)
    if output:
        api.write(output, joined, to=to, words=reading.words)
    else:
        api.write_hypotheses(hyp or "-", joined, mbr=True)
    return reading.status()


@app.command
def info(*lattices: Lattices, json: Json = False, reading: Reading | None = None) -> int:
    """Print how many lattices there are, how large and how dense, and what the first knows of itself.

    Example: relattice lattice info test.lat
    """
    from itertools import chain, islice

    from ..lattices import statistics

    reading = reading or Reading()
    stream = reading.read(lattices)
    first = list(islice(stream, 1))
    figures = asdict(statistics(chain(first, stream)))
    for lattice in first:
        figures |= asdict(lattice.scales)
        figures |= {
            name: getattr(lattice, name) for name in ("frame_shift", "word_aligned", "lm_apart")
        }
    _report(figures, json)
    return reading.status()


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

    check_output_name(output, [".svg"], what="a drawing")
    reading = reading or Reading()
    reading.protect(lattices, output)
    lattice = next((each for each in reading.weighed(lattices) if id in (None, each.id)), None)
    if lattice is None:
        raise InputError(
            f'has no utterance "{id}"' if id else "has no lattice with a path", lattices[0]
        )
    write_lines(output, api.draw(lattice, max_arcs=max_arcs).splitlines())


def _transcribe(
    lattices: tuple[str, ...], path: str | None, reading: Reading | None, **how: bool
) -> int:
    from ..lattices import write_hypotheses

    reading = reading or Reading()
    reading.protect(lattices, path)
    write_hypotheses(path or "-", reading.weighed(lattices), **how)
    return reading.status()


def _references(path: str) -> dict[str, tuple[str, ...]]:
    from ..core import read_transcripts
    from ..eval.transcripts.sources import corpus_at

    return corpus.transcripts if (corpus := corpus_at(path)) else read_transcripts(path)


def _report(figures: dict[str, object], as_json: bool) -> None:
    if as_json:
        return print_json(figures)
    for name, value in figures.items():
        if isinstance(value, bool) or value is None:
            value = {True: "yes", False: "no", None: "unknown"}[value]
        text = (
            f"{value:,.2f}"
            if isinstance(value, float)
            else f"{value:,}"
            if isinstance(value, int)
            else value
        )
        print(f"{name.replace('_', ' '):<16}{text:>12}")
    return None
