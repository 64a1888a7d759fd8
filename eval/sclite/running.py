"""Carrying out an sclite command line: align each hypothesis, then write the reports."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError
from ...core.io.files import STANDARD_STREAM, open_output
from ...core.io.overwriting import declare_inputs, declare_outputs
from .alignment_reports import Columns, full_alignments, short_alignments
from .details import overall_details, speaker_details
from .dialect import readable, to_bytes
from .labels import by_label
from .options import Options, parse_options
from .sgml import sgml
from .summary import summary
from .system import System, align_system, read_input

_FEEDBACK_WIDTH = 199


class _Report(NamedTuple):
    path: str
    make: Callable[[], str | Iterable[str]]


def run(arguments: Sequence[str]) -> None:
    """Do what sclite does with these arguments. Nothing is written until all is aligned."""
    options = parse_options(arguments)
    try:
        systems = _aligned(options)
        reports = [report for system in systems for report in _reports(system)]
    except InputError as error:
        place = readable(error.place) if isinstance(error.place, str) else error.place
        raise InputError(readable(error.cause), error.path, place) from None

    to_files = "stdout" not in options.reports
    if to_files:
        declare_inputs(given.path for given in (options.reference, *options.hypotheses))
        declare_outputs(report.path for report in reports)
    if options.feedback > 1:
        for system in systems:
            columns = Columns(system, full=True, width=_FEEDBACK_WIDTH)
            _write(STANDARD_STREAM, map(columns.utterance, range(len(system.pairs.ids))))
    for path, make in reports:
        if to_files and options.feedback:
            _write(STANDARD_STREAM, f"    Writing '{path}'\n")
        _write(path if to_files else STANDARD_STREAM, make())
    if options.piped:
        for system in systems:
            _write(STANDARD_STREAM, sgml(system, one_field_a_line=False))
    if options.feedback:
        print("\nSuccessful Completion")


def _aligned(options: Options) -> list[System]:
    reference = read_input(options.reference, options.dialect)
    systems: list[System] = []
    utterances_so_far = 0
    for hypothesis in options.hypotheses:
        system = align_system(options, reference, hypothesis, utterances_so_far)
        systems.append(system)
        utterances_so_far += len(system.pairs.ids)
    return systems


def _reports(system: System) -> list[_Report]:
    """The reports that are asked for, in sclite's order."""
    root = _path_root(system)
    reports = []

    def offer(name: str, suffix: str, make: Callable[[], str | Iterable[str]]) -> None:
        if name in system.options.reports:
            reports.append(_Report(root + suffix, make))

    # This report can be refused, so it is made before anything is written.
    label_report = by_label(system) if "lur" in system.options.reports else ""
    offer("sum", ".sys", partial(summary, system, raw=False))
    offer("rsum", ".raw", partial(summary, system, raw=True))
    for speaker in system.speakers:
        offer("spk", f".spk.{_file_name(speaker)}", partial(speaker_details, system, speaker))
    offer("dtl", ".dtl", partial(overall_details, system))
    offer("lur", ".lur", lambda: label_report)
    offer("pralign", ".pra", partial(short_alignments, system))
    offer("prf", ".prf", partial(full_alignments, system))
    offer("sgml", ".sgml", partial(sgml, system, one_field_a_line=False))
    offer("nl.sgml", ".nl.sgml", partial(sgml, system, one_field_a_line=True))
    return reports


def _path_root(system: System) -> str:
    """What the paths of a system's reports start with."""
    options = system.options
    hypothesis = Path(system.hypothesis.path)
    name = options.name or hypothesis.name
    if options.name and len(options.hypotheses) > 1:
        name = f"{name}.{hypothesis.name}"
    if not options.folder and hypothesis.parent == Path():
        return name
    return f"{options.folder or hypothesis.parent}{os.sep}{name}"


def _file_name(speaker: str) -> str:
    """A speaker's name comes from the input, and must not lead to another folder."""
    return re.sub(r"[/\\]", "_", os.fsdecode(to_bytes(speaker)))


def _write(path: str, text: str | Iterable[str]) -> None:
    pieces = [text] if isinstance(text, str) else text
    with open_output(path) as file:
        file.writelines(map(to_bytes, pieces))
