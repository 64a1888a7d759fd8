"""`relattice spell`, and `relattice am confusions`, which trains for it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ..core.errors import InputError, warn
from ..core.io.output_names import check_output_name
from .common.options import (
    CorpusPath,
    Jobs,
    Json,
    LexiconPath,
    ModelPath,
    print_json,
    report_skipped,
)

if TYPE_CHECKING:
    from ..decoder import Candidate, NameList
    from ..decoder.names.name_list import Heard


def spell(
    *audio: Annotated[
        str, Parameter(help="Recordings of one spelled name each, or a corpus of them.")
    ],
    names: Annotated[
        str, Parameter(name="--list", help='A name on each line, or a table with a column "name".')
    ],
    letters: Annotated[
        str | None, Parameter(help='Match these, such as "P I T", in place of audio.')
    ] = None,
    n: Annotated[int, Parameter(name=("--candidates", "-n"), help="How many to print.")] = 5,
    partial: Annotated[bool, Parameter(help="Only the first letters were spelled.")] = False,
    region: Annotated[str | None, Parameter(help="Only names with this region or state.")] = None,
    area_code: Annotated[
        str | None, Parameter(help="Only names whose area code begins so.")
    ] = None,
    model: ModelPath = None,
    lexicon: LexiconPath = None,
    confusions: Annotated[
        str | None, Parameter(help="From `am confusions`. By default, those of the bundled model.")
    ] = None,
    json: Json = False,
    jobs: Jobs = None,
) -> int:
    """Hear a spelled name, and print the names of a list that fit it best.

    Example: relattice spell smith.wav --list names.txt
    """
    from .. import decoder
    from ..core.corpus.layouts import gather_audio
    from ..decoder.defaults import acoustic_model

    if bool(audio) == (letters is not None):
        raise InputError("give either audio or --letters")
    counts = decoder.Confusions.read(confusions or decoder.bundled("confusions"))

    def matcher(name_list: "NameList") -> Callable[["Heard"], list["Candidate"]]:
        if region or area_code:
            name_list = name_list.within(region, area_code)
        return lambda heard: name_list.match(heard, n, confusions=counts, partial=partial)

    if letters is not None:
        if model or lexicon:
            warn("--model and --lexicon have no effect with --letters")
        match = matcher(decoder.NameList(names))
        _print({"": match(letters)}, json, with_ids=False)
        return 0

    speech = gather_audio(audio)
    hmms = acoustic_model(model)
    pronunciations = hmms.lexicon_with(lexicon)
    name_list = decoder.NameList(names, pronunciations.entries)
    match = matcher(name_list)
    recogniser = decoder.letter_recogniser(hmms, name_list.words, lexicon=pronunciations)
    lattices = recogniser.decode(speech, jobs)
    found = {lattice.id: match(lattice) for lattice in lattices.required()}
    in_order = {each.id: found[each.id] for each in speech if each.id in found}
    _print(in_order, json, with_ids=len(speech) > 1)
    return report_skipped(lattices.skipped)


def _print(found: dict[str, list["Candidate"]], json: bool, *, with_ids: bool) -> None:
    if json:
        utterances = [{"id": id, "candidates": _records(each)} for id, each in found.items()]
        print_json({"utterances": utterances})
        return
    for id, candidates in found.items():
        prefix = [id] if with_ids else []
        for rank, (name, cost, details) in enumerate(candidates, 1):
            print(*prefix, rank, name, f"{cost:.2f}", *details.values(), sep="\t")


def _records(candidates: list["Candidate"]) -> list[dict[str, object]]:
    return [
        {"rank": rank, "name": name, "cost": cost, **details}
        for rank, (name, cost, details) in enumerate(candidates, 1)
    ]


def confusions(
    corpus: CorpusPath,
    /,
    *,
    output: Annotated[
        str,
        Parameter(name=("--output", "-o"), allow_leading_hyphen=True, help="A table of counts."),
    ],
    model: ModelPath = None,
    lexicon: LexiconPath = None,
    jobs: Jobs = None,
) -> int:
    """Count which letters a model hears for which, for `relattice spell`.

    The corpus holds spelled names, transcribed as in "S M I T H", by speakers that the model was
    not trained on.

    Example: relattice am confusions data/spelled --model exp/am -o confusions.tsv
    """
    from .. import core, decoder

    check_output_name(output, [".tsv"], what="a table of confusions")
    skipped: list[core.Skipped] = []
    speech = core.read_corpus(corpus).transcribed(skipped)
    said = speech.transcripts
    letters = sorted({letter.upper() for words in said.values() for letter in words})
    lattices = decoder.letter_recogniser(model, letters, lexicon=lexicon).decode(speech, jobs)
    pairs = ((said[lattice.id], lattice.best_path().words) for lattice in lattices.required())
    decoder.Confusions.train(pairs).write(output)
    return report_skipped(skipped + lattices.skipped)
