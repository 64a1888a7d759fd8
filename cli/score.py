"""`relattice score`."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ..core.errors import InputError
from ..core.io.files import open_output, refuse_overwriting
from ..core.runtime.jobs import disable_cycle_collector
from .common.options import SOME_SKIPPED, Jobs, Json, print_json

if TYPE_CHECKING:
    from ..eval import Score
    from ..eval.wer.listings import Groupings

_MOST_SPEAKERS_UNASKED = 60


def score(
    reference: Annotated[
        Path, Parameter(name="REF", help="Transcripts (trn, Kaldi text, stm or ctm), or a corpus.")
    ],
    /,
    *hypotheses: Annotated[
        Path,
        Parameter(
            name="HYP",
            required=True,
            allow_leading_hyphen=True,
            help="trn, Kaldi text or ctm; - for a pipe. Several are compared.",
        ),
    ],
    lines: Annotated[
        bool, Parameter(help="The files have no ids: pair them line by line.")
    ] = False,
    ids: Annotated[
        bool, Parameter(help="Each line starts with its id, even if that looks like a word.")
    ] = False,
    only_present: Annotated[
        bool, Parameter(help="Leave out references that have no hypothesis.")
    ] = False,
    case_sensitive: Annotated[bool, Parameter(help="Tell upper from lower case.")] = False,
    normalise: Annotated[
        bool, Parameter(alias="--normalize", help="Drop punctuation and tags like [noise].")
    ] = False,
    glm: Annotated[
        Path | None, Parameter(help="Rewrite both sides by NIST's rules in this file.")
    ] = None,
    cer: Annotated[
        bool, Parameter(help="Count characters, without spaces, instead of words.")
    ] = False,
    optional_words: Annotated[
        bool, Parameter(help="A word in parentheses may be left out.")
    ] = False,
    fragments: Annotated[
        bool, Parameter(help='"fr-" matches "fruit", and "-ing" matches "going".')
    ] = False,
    kaldi: Annotated[
        bool, Parameter(help="Count and print as compute-wer does: unit costs, exact case.")
    ] = False,
    by: Annotated[
        tuple[str, ...], Parameter(help='speaker, sex, label1, ..., or a file of "id group" lines.')
    ] = (),
    alignments: Annotated[
        bool, Parameter(help="Print the alignment of each utterance with errors.")
    ] = False,
    changes: Annotated[
        bool, Parameter(help="List the utterances that each later HYP mended or broke.")
    ] = False,
    json: Json = False,
    csv: Annotated[
        Path | None,
        Parameter(allow_leading_hyphen=True, help="Write a row for each utterance to this file."),
    ] = None,
    html: Annotated[Path | None, Parameter(help="Write a report to this file.")] = None,
    lattices: Annotated[
        tuple[Path, ...], Parameter(help="For the report: each HYP's lattices, in order.")
    ] = (),
    words: Annotated[
        Path | None, Parameter(help="Kaldi's words.txt, if the lattices are Kaldi's.")
    ] = None,
    corpus: Annotated[
        Path | None, Parameter(help="Audio, speakers and sex, if REF is not a corpus.")
    ] = None,
    jobs: Jobs = None,
) -> int:
    """Count word errors against a reference, with sclite's alignment, and compare systems.

    Example: relattice score test/text first-pass.trn rescored.trn --html report.html
    """
    disable_cycle_collector()
    from .. import core, eval
    from ..eval.transcripts import sources
    from ..eval.wer import listings

    for clash, message in (
        (lines and ids, "give either --lines or --ids"),
        (
            json and (alignments or changes),
            "--json prints nothing else; write alignments with --csv or --html",
        ),
        (json and str(csv) == "-", "--json and --csv - both write to standard output"),
        (changes and len(hypotheses) < 2, "--changes needs two or more hypotheses"),
        (
            lattices and (not html or len(lattices) > len(hypotheses)),
            "--lattices needs --html, and a HYP for each",
        ),
    ):
        if clash:
            raise InputError(message)
    refuse_overwriting([reference, *hypotheses, glm, *by, *lattices, words], [csv, html])
    speech = core.read_corpus(corpus) if corpus else sources.corpus_at(reference)
    by_line = True if lines else False if ids else None
    said = sources.read_source(
        reference if corpus or not speech else speech, str(reference), by_line
    )
    systems = {
        name: eval.score(
            said,
            path,
            lines=by_line,
            only_present=only_present,
            case_sensitive=case_sensitive or kaldi,
            normalise=normalise,
            glm=glm,
            characters=cer,
            optional_words=optional_words,
            fragments=fragments,
            unit_costs=kaldi,
            jobs=jobs,
        )
        for name, path in zip(_names(hypotheses), hypotheses, strict=True)
    }
    first = next(iter(systems.values()))
    if any(result.ids != first.ids for result in systems.values()):
        raise InputError(
            "the hypotheses lack different utterances, so they can be compared only without --only-present"
        )
    known = {**first.groupings, **(sources.groupings_of(speech) if speech else {})}
    chosen = {Path(name).name: _grouping(name, known, first.ids) for name in by}
    if html:  # first, since it reads more input, which may be refused
        from ..lattices import read

        given = {
            name: read(path, words=words) for name, path in zip(systems, lattices, strict=False)
        }
        eval.write_report(
            html,
            systems,
            title=f"Errors against {reference.name}",
            lattices=given,
            corpus=speech,
            groups=chosen,
        )
    if csv:
        with open_output(csv) as file:
            file.write(listings.utterances_table(systems, {**known, **chosen}).csv().encode())
    if json:
        print_json(listings.figures(systems, {**known, **chosen}))
    elif str(csv) != "-":
        if (
            not by
            and not kaldi
            and 1 < len(set(known["speaker"].values())) <= _MOST_SPEAKERS_UNASKED
        ):
            chosen = {"speaker": known["speaker"]}
        print(*_sections(systems, chosen, kaldi, alignments, changes), sep="\n\n")
    return SOME_SKIPPED if any(result.extra for result in systems.values()) else 0


def _names(paths: Sequence[Path]) -> list[str]:
    """The files' names if those differ, else their paths, else their paths with numbers."""
    for names in [path.name for path in paths], [str(path) for path in paths]:
        if len(set(names)) == len(names):
            return names
    return [f"{path} ({number})" for number, path in enumerate(paths, 1)]


def _grouping(name: str, known: "Groupings", ids: Sequence[str]) -> Mapping[str, str]:
    from ..eval.wer.listings import read_groups

    if name not in known and not Path(name).exists():
        hint = "; --corpus can give the sex" if name == "sex" else ""
        raise InputError(
            f'--by takes a file of "id group" lines or, for this reference, {", ".join(known)}{hint}',
            name,
        )
    return known[name] if name in known else read_groups(name, ids)


def _sections(
    systems: Mapping[str, "Score"],
    groupings: "Groupings",
    kaldi: bool,
    alignments: bool,
    changes: bool,
) -> Iterator[object]:
    from ..eval.wer import comparison, listings

    (baseline, first), *others = systems.items()
    comparisons = comparison.against_first(systems)
    headed = [(f"{name}\n" if others else "", result) for name, result in systems.items()]
    columns = shutil.get_terminal_size((120, 0)).columns
    if alignments:
        yield from (
            heading + "\n".join(listings.alignment_lines(result, columns))
            for heading, result in headed
        )
    if changes:
        yield from (
            listings.changes_table(first, other, comparisons[name], [baseline, name])
            for name, other in others
        )
    yield from (
        comparison.groups_table(systems, groups, name) for name, groups in groupings.items()
    )
    if kaldi:
        yield from (heading + listings.kaldi_lines(result) for heading, result in headed)
    else:
        yield comparison.systems_table(systems) if others else first
    yield from (
        f"{heading}NCE of the confidences: {result.nce:.3f}"
        for heading, result in headed
        if result.nce is not None and not kaldi
    )
    if others:
        yield comparison.comparisons_table(comparisons, baseline, first.unit)
