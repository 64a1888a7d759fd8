"""`relattice spell`, and `relattice am confusions`, which trains for it."""

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ..core.errors import InputError
from ..core.io.files import refuse_overwriting
from .common.options import (
    CorpusPath,
    Jobs,
    Json,
    LexiconPath,
    ModelPath,
    model_files,
    print_json,
    report_skipped,
)

if TYPE_CHECKING:
    from ..decoder import Candidate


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
    speech, hmms = (gather_audio(audio), acoustic_model(model)) if audio else (None, None)
    known = hmms.lexicon_with(lexicon) if hmms else None
    listed = decoder.NameList(names, None if known is None else known.entries)
    chosen = listed.within(region, area_code) if region or area_code else listed
    if speech is None:
        _print({"": chosen.match(letters or "", n, confusions=counts, partial=partial)}, json)
        return 0
    heard = decoder.letter_recogniser(hmms, listed.words, lexicon=known).decode(speech, jobs)
    found = {
        each.id: chosen.match(each, n, confusions=counts, partial=partial)
        for each in heard.required()
    }
    _print(
        {each.id: found[each.id] for each in speech if each.id in found},
        json,
        with_ids=len(speech) > 1,
    )
    return report_skipped(heard.skipped)


def _print(found: dict[str, list["Candidate"]], json: bool, with_ids: bool = False) -> None:
    if json:
        described = {
            id: [
                {"rank": rank, "name": name, "cost": cost, **more}
                for rank, (name, cost, more) in enumerate(each, 1)
            ]
            for id, each in found.items()
        }
        print_json(
            {
                "utterances": [
                    {"id": id, "candidates": candidates} for id, candidates in described.items()
                ]
            }
        )
        return
    for id, candidates in found.items():
        for rank, (name, cost, details) in enumerate(candidates, 1):
            print(*[id] * with_ids, rank, name, f"{cost:.2f}", *details.values(), sep="\t")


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

    The corpus holds spelled names, transcribed as in "S M I T H", by speakers that the model was not trained on.

    Example: relattice am confusions data/spelled --model exp/am -o confusions.tsv
    """
    from .. import core, decoder

    skipped: list[core.Skipped] = []
    speech = core.read_corpus(corpus).transcribed(skipped)
    refuse_overwriting([*speech.files, *model_files(model), lexicon], [output])
    said = speech.transcripts
    words = sorted({word.upper() for each in said.values() for word in each})
    heard = decoder.letter_recogniser(model, words, lexicon=lexicon).decode(speech, jobs)
    decoder.Confusions.train(
        (said[each.id], each.best_path().words) for each in heard.required()
    ).write(output)
    return report_skipped(skipped + heard.skipped)
