"""Carrying out an sclite command line."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...core.errors import InputError, warn
from ...core.io.files import STANDARD_STREAM, open_output, refuse_overwriting
from .details import overall_details, speaker_details
from .dialect import readable, to_bytes
from .labels import by_label
from .options import Options, parse_options
from .paths import Columns, full_alignments, short_alignments
from .sgml import sgml
from .summary import summary
from .system import System, align_system, read_input

_FEEDBACK_WIDTH = 199
_Report = Callable[[], Iterable[str]]


def run(arguments: Sequence[str]) -> None:
    """Nothing is written until every hypothesis has been aligned."""
    options = parse_options(arguments)
    if options.dialect.characters and options.reference.format == "ctm":
        warn("as in sclite, -c does nothing when the reference is ctm: words are scored")
        options.dialect = replace(options.dialect, characters=False)
    try:
        systems = _aligned(options)
        reports = [
            (_root(system) + suffix, report)
            for system in systems
            for suffix, report in _reports(system)
        ]
    except InputError as error:
        place = readable(error.place) if isinstance(error.place, str) else error.place
        raise InputError(readable(error.cause), error.path, place) from None
    to_files = "stdout" not in options.reports
    if to_files:
        refuse_overwriting(
            [given.path for given in (options.reference, *options.hypotheses)],
            [path for path, _ in reports],
        )
    for system in systems if options.feedback > 1 else ():
        _write(
            STANDARD_STREAM,
            map(Columns(system, True, _FEEDBACK_WIDTH).utterance, range(len(system.pairs.ids))),
        )
    for path, report in reports:
        if to_files and options.feedback:
            _write(STANDARD_STREAM, [f"    Writing '{path}'\n"])
        _write(path if to_files else STANDARD_STREAM, report())
    for system in systems if options.piped else ():
        _write(STANDARD_STREAM, sgml(system, one_field_a_line=False))
    if options.feedback:
        print("\nSuccessful Completion")


def _aligned(options: Options) -> list[System]:
    reference = read_input(options.reference, options.dialect)
    systems: list[System] = []
    for hypothesis in options.hypotheses:
        systems.append(
            align_system(
                options, reference, hypothesis, sum(len(system.pairs.ids) for system in systems)
            )
        )
    return systems


def _reports(system: System) -> Iterator[tuple[str, _Report]]:
    """The suffix and the maker of each report that is asked for, in sclite's order."""
    wanted = system.options.reports
    labels = (
        by_label(system) if "lur" in wanted else ""
    )  # it can be refused, so it is made before anything is written
    makers: list[tuple[str, str, Callable[[], str | Iterable[str]]]] = [
        ("sum", ".sys", partial(summary, system, raw=False)),
        ("rsum", ".raw", partial(summary, system, raw=True)),
        *(
            ("spk", f".spk.{_file_name(name)}", partial(speaker_details, system, name))
            for name in system.speakers
        ),
        ("dtl", ".dtl", partial(overall_details, system)),
        ("lur", ".lur", lambda: labels),
        ("pralign", ".pra", partial(short_alignments, system)),
        ("prf", ".prf", partial(full_alignments, system)),
        ("sgml", ".sgml", partial(sgml, system, one_field_a_line=False)),
        ("nl.sgml", ".nl.sgml", partial(sgml, system, one_field_a_line=True)),
    ]
    return ((suffix, make) for name, suffix, make in makers if name in wanted)


def _root(system: System) -> str:
    """What the names of a system's reports start with."""
    options, path = system.options, Path(system.hypothesis.path)
    name = options.name or path.name
    if options.name and len(options.hypotheses) > 1:
        name = f"{name}.{path.name}"
    folder = options.folder or str(path.parent)
    return name if folder == "." and not options.folder else f"{folder}{os.sep}{name}"


def _file_name(speaker: str) -> str:
    """A speaker's name comes from the input, and must not lead to another folder."""
    return re.sub(r"[/\\]", "_", os.fsdecode(to_bytes(speaker)))


def _write(path: str, text: Iterable[str]) -> None:
    with open_output(path) as file:
        file.writelines(map(to_bytes, [text] if isinstance(text, str) else text))
