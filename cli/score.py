"""`relattice score`: word errors of one system or several."""

import shutil
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..core.errors import InputError, warn
from ..core.io.files import STANDARD_STREAM, open_output
from ..core.io.output_names import check_output_name, output_format
from ..core.runtime.jobs import disable_cycle_collector
from .common.options import SOME_SKIPPED, Jobs, Json, Normalise, Normaliser, print_json

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def score(
    reference: Annotated[
        Path,
        Parameter(
            name="REF",
            help="A corpus, or transcripts: trn, Kaldi text, stm, ctm, MLF, SRT, VTT or JSON.",
        ),
    ],
    /,
    *hypotheses: Annotated[
        Path,
        Parameter(
            name="HYP",
            allow_leading_hyphen=True,
            help="The same, or - for a pipe. Several are compared. "
            "None is needed if REF holds both sides, as NeMo's and icefall's outputs do.",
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
    normalise: Normalise = False,
    normaliser: Normaliser = None,
    glm: Annotated[
        Path | None, Parameter(help="Rewrite both sides by NIST's rules in this file.")
    ] = None,
    cer: Annotated[
        bool, Parameter(help="Count characters, without spaces, instead of words.")
    ] = False,
    mixed: Annotated[
        bool, Parameter(help="Count characters in Chinese, Japanese or Thai, and words elsewhere.")
    ] = False,
    optional_words: Annotated[
        bool, Parameter(help="A word in parentheses may be left out.")
    ] = False,
    fragments: Annotated[
        bool, Parameter(help='"fr-" matches "fruit", and "-ing" matches "going".')
    ] = False,
    merge_compounds: Annotated[bool, Parameter(help='"white paper" matches "whitepaper".')] = False,
    kaldi: Annotated[
        bool, Parameter(help="Count and print as compute-wer does: unit costs, exact case.")
    ] = False,
    terms: Annotated[
        Path | None,
        Parameter(help="Words and phrases for which to give recall, precision, B-WER and U-WER."),
    ] = None,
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
        Parameter(
            allow_leading_hyphen=True, help="Write a row for each utterance to this .csv or .tsv."
        ),
    ] = None,
    html: Annotated[Path | None, Parameter(help="Write a report to this file.")] = None,
    lattices: Annotated[
        tuple[Path, ...], Parameter(help="For the report: each HYP's lattices, in order.")
    ] = (),
    words: Annotated[
        Path | None,
        Parameter(help="Kaldi's words.txt, if transcripts or lattices hold numbers for words."),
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
    from ..eval import systems as several
    from ..eval.tables import delimited
    from ..eval.transcripts.sources import read_source
    from ..eval.wer import listings

    prints_csv = str(csv) == STANDARD_STREAM
    if lines and ids:
        raise InputError("give either --lines or --ids")
    if json and (alignments or changes):
        raise InputError("--json prints nothing else; write alignments with --csv or --html")
    if json and prints_csv:
        raise InputError("--json and --csv - both write to standard output")
    if prints_csv and (alignments or changes):
        raise InputError("--csv - prints nothing else; give it a file")
    if changes and len(hypotheses) < 2:
        raise InputError("--changes needs two or more hypotheses")
    if lattices and (not html or len(lattices) > max(len(hypotheses), 1)):
        raise InputError("--lattices needs --html, and a HYP for each")
    if case_sensitive and normaliser:
        warn("--case-sensitive has no effect, since the normaliser puts all in lower case")
    delimiter = output_format(csv or "", _DELIMITERS, ",", what="a table")
    check_output_name(html or "", [".html", ".htm"], what="the report")

    by_line = lines if lines or ids else None
    source = read_source(reference, str(reference), by_line)
    systems = several.score_systems(
        source,
        hypotheses or several.own_hypothesis(source),
        lines=by_line,
        only_present=only_present,
        case_sensitive=case_sensitive or kaldi,
        normalise=normalise,
        normaliser=normaliser,
        glm=glm,
        characters=cer,
        mixed=mixed,
        optional_words=optional_words,
        fragments=fragments,
        merge_compounds=merge_compounds,
        unit_costs=kaldi,
        words=words,
        words_serve_lattices=bool(lattices),
        terms=terms,
        jobs=jobs,
    )
    first = next(iter(systems.values()))
    speech = several.speech_corpus(corpus, source, with_audio=bool(html))
    known = several.known_groupings(first, speech)
    chosen = several.chosen_groupings(by, known, first.ids)

    if html:  # first, since it reads more input, which may be refused
        from ..eval import write_report
        from ..lattices import read

        given = {
            name: read(path, words=words, jobs=jobs)
            for name, path in zip(systems, lattices, strict=False)
        }
        title = f"Errors against {reference.name}"
        write_report(html, systems, title=title, lattices=given, corpus=speech, groups=chosen)
    if csv:
        table = listings.utterances_table(systems, {**known, **chosen})
        with open_output(csv) as file:
            file.write(delimited(table, delimiter).encode())
    if json:
        print_json(listings.figures(systems, {**known, **chosen}))
    elif not prints_csv:
        shown = chosen if by or kaldi else several.default_groupings(known)
        width = shutil.get_terminal_size((120, 0)).columns if alignments else None
        sections = listings.sections(
            systems, shown, kaldi=kaldi, alignment_width=width, changes=changes
        )
        print(*sections, sep="\n\n")
    return SOME_SKIPPED if any(result.extra for result in systems.values()) else 0
