"""Alignments in columns: the `pralign` report by speaker, and `prf` in the order of the input.

The cells of all steps are made at once, with array operations, and each utterance then only joins
its slice of them.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, offsets_of
from ...core.edit_distance import ABSENT, CORRECT
from ..wer.alignment import KINDS
from .system import System, Timing

_HEADING = "\n\n\t\tDUMP OF SYSTEM ALIGNMENT STRUCTURE\n\nSystem name:   {}\n"
_ROOM_FOR_A_TIME = 7
_CONTINUATION = ">> "


class _RowLabels(NamedTuple):
    words: str
    starts: str
    ends: str
    confidences: str


_REFERENCE_LABELS = _RowLabels("REF:  ", "R_T1: ", "R_T2: ", "RCNF: ")
_HYPOTHESIS_LABELS = _RowLabels("HYP:  ", "H_T1: ", "H_T2: ", "CONF: ")


def short_alignments(system: System) -> Iterator[str]:
    """The `pralign` report."""
    yield f"{_HEADING.format(system.title)}\n{_speaker_list(system)}"
    columns = Columns(system, full=False, width=system.options.width)
    for number, (name, utterances) in enumerate(system.speakers.items()):
        yield f"Speaker sentences{number:4d}:  {name}   #utts: {len(utterances)}\n"
        yield from map(columns.utterance, utterances)
    yield "\n"


def full_alignments(system: System) -> Iterator[str]:
    """The `prf` report, which also has times and confidences."""
    yield from _full_heading(system)
    headings = {}
    for number, (name, utterances) in enumerate(system.speakers.items()):
        speaker = f"Speaker sentences{number:4d}:  {name}"
        for place, utterance in enumerate(utterances):
            headings[utterance] = f"{speaker}   utt# {place} of {len(utterances)}\n"
    columns = Columns(system, full=True, width=system.options.width)
    for utterance in sorted(headings):
        yield headings[utterance] + columns.utterance(utterance)
    yield "\n"


def _full_heading(system: System) -> Iterator[str]:
    reference, hypothesis = system.files
    yield f"NIST_TEXT_ALIGNMENT\nVERSION 0.1\n{_HEADING.format(system.title)}"
    yield f"Ref file:      {reference}\nHyp file:      {hypothesis}\n"
    yield f'Creation date: "{system.date}"\n'
    if system.options.dialect.fragments:
        yield "Fragment Correct Flag Set\n"
    if system.options.dialect.optional_words:
        yield "Optionally Deletable Flag Set\n"
    yield f"\nSpeaker Count: {len(system.speakers)}\n{_speaker_list(system)}"
    if system.declarations:
        yield "Utterance Label definitions:\n"
    for kind, id, title, description in (*system.declared("CATEGORY"), *system.declared("LABEL")):
        yield f'    {kind.title()}: id: "{id}" title: "{title}" description: "{description}"\n'
    yield "\n"


def _speaker_list(system: System) -> str:
    lines = [f"   {number:2d}:  {name}\n" for number, name in enumerate(system.speakers)]
    return f"Speakers: \n{''.join(lines)}\n"


class Columns:
    """The cells of every step, row by row. With `full`, there are rows of times and confidences."""

    def __init__(self, system: System, full: bool, width: int) -> None:
        self._system = system
        self._full = full
        self._line_width = width
        alignments = system.alignments
        self._counts = alignments.counts.tolist()
        timings = system.timings if full else (None, None)
        is_error = alignments.edits.kinds != CORRECT

        texts = [*(word.text for word in alignments.words), ""]  # the last is for ABSENT
        lengths = np.array(list(map(len, texts)), np.int32)
        ref_words, hyp_words = alignments.step_words
        longest = np.maximum(lengths[ref_words], lengths[hyp_words])
        # An error's column has room for at least its letter.
        least_widths = _ROOM_FOR_A_TIME if any(timings) else is_error.view(np.uint8)
        widths = np.maximum(longest, least_widths)
        self._widths = widths.tolist()
        self._offsets = offsets_of(widths + 1)

        error_texts = list(map(system.options.dialect.marked_wrong, texts))
        forms = np.array([texts, error_texts], object)
        self._rows: dict[str, list[str]] = {}
        all_labels = _REFERENCE_LABELS, _HYPOTHESIS_LABELS
        for labels, words, timing in zip(all_labels, alignments.step_words, timings, strict=True):
            cells = forms[is_error.view(np.uint8), words]
            is_gap = is_error & (words == ABSENT)
            cells[is_gap] = np.array("*", object) * longest[is_gap]
            self._rows[labels.words] = cells.tolist()
            if timing:
                self._rows |= _timing_rows(labels, timing)
        letters = np.array(["", *KINDS[1:]], object)
        self._rows["Eval: "] = letters[alignments.edits.kinds].tolist()

    def utterance(self, utterance: int) -> str:
        """An utterance's heading and its rows, wrapped."""
        lines = list(self._heading(utterance))
        span = self._system.alignments.span(utterance)
        start = span.start
        prefix = ""
        while start < span.stop:
            end = self._end_of_line(start, span.stop, prefix)
            if prefix:
                lines.append("")
            widths = self._widths[start:end]
            for label, cells in self._rows.items():
                padded = " ".join(map(str.ljust, cells[start:end], widths))
                lines.append(f"{prefix}{label}{padded} ")
            start = end
            prefix = _CONTINUATION
        return "\n".join(lines) + "\n\n"

    def _end_of_line(self, start: int, stop: int, prefix: str) -> int:
        """The step before which sclite wraps a line that begins at `start`."""
        limit = self._offsets[start] + self._line_width - len(prefix + _REFERENCE_LABELS.words)
        if self._offsets[stop - 1] < limit:
            return stop
        first_beyond = bisect_left(self._offsets, limit, start, stop)
        return max(first_beyond - 1, start + 1)

    def _heading(self, utterance: int) -> Iterator[str]:
        pairs = self._system.pairs
        options = self._system.options
        segment = pairs.segments[utterance] if pairs.segments else None
        yield f"id: ({pairs.ids[utterance]})"
        if segment and segment.labels:
            yield f"Labels: {segment.labels}"
        if segment:
            yield f"File: {segment.channel.file}\nChannel: {segment.channel.name}"
        yield "Scores: (#C #S #D #I) {} {} {} {}".format(*self._counts[utterance])
        attributes = ""
        if self._full and options.dialect.characters:
            attributes += "Character_align "
        if options.dialect.case_sensitive:
            attributes += "Case_sensitve "  # sclite's spelling
        if attributes:
            yield f"Attributes: {attributes}"
        if segment and self._full and options.reference.format == "stm":
            yield f"Ref times: t1= {segment.start:.2f} t2= {segment.end:.2f}"


def _timing_rows(labels: _RowLabels, timing: Timing) -> dict[str, list[str]]:
    rows = {labels.starts: _numbers(timing.starts, 2), labels.ends: _numbers(timing.ends, 2)}
    if timing.confidences is not None:
        rows[labels.confidences] = _numbers(timing.confidences, 4)
    return rows


def _numbers(values: F64, digits: int) -> list[str]:
    return ["" if math.isnan(value) else f"{value:.{digits}f}" for value in values.tolist()]
