"""Alignments in columns: `pralign` by speaker, and `prf` in the order of the input, with times and confidences."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from ...core.arrays import offsets_of
from ...core.edit_distance import ABSENT, CORRECT
from ..wer.alignment import KINDS
from .system import System

_HEADING = "\n\n\t\tDUMP OF SYSTEM ALIGNMENT STRUCTURE\n\nSystem name:   {}\n"
_ROOM_FOR_A_TIME = 7
_LABELS = ("REF:  ", "R_T1: ", "R_T2: ", "RCNF: "), ("HYP:  ", "H_T1: ", "H_T2: ", "CONF: ")


def short_alignments(system: System) -> Iterator[str]:
    yield f"{_HEADING.format(system.title)}\n{_speaker_list(system)}"
    columns = Columns(system, full=False, width=system.options.width)
    for number, (name, utterances) in enumerate(system.speakers.items()):
        yield f"Speaker sentences{number:4d}:  {name}   #utts: {len(utterances)}\n"
        yield from map(columns.utterance, utterances)
    yield "\n"


def full_alignments(system: System) -> Iterator[str]:
    yield f"NIST_TEXT_ALIGNMENT\nVERSION 0.1\n{_HEADING.format(system.title)}"
    yield 'Ref file:      {}\nHyp file:      {}\nCreation date: "{}"\n'.format(
        *system.files, system.date
    )
    yield "Fragment Correct Flag Set\n" * system.options.dialect.fragments
    yield "Optionally Deletable Flag Set\n" * system.options.dialect.optional_words
    yield f"\nSpeaker Count: {len(system.speakers)}\n{_speaker_list(system)}"
    yield "Utterance Label definitions:\n" * bool(system.declarations)
    for kind, id, title, description in (*system.declared("CATEGORY"), *system.declared("LABEL")):
        yield f'    {kind.title()}: id: "{id}" title: "{title}" description: "{description}"\n'
    yield "\n"
    headings = {
        utterance: f"Speaker sentences{number:4d}:  {name}   utt# {place} of {len(utterances)}\n"
        for number, (name, utterances) in enumerate(system.speakers.items())
        for place, utterance in enumerate(utterances)
    }
    columns = Columns(system, full=True, width=system.options.width)
    yield from (
        headings[utterance] + columns.utterance(utterance) for utterance in sorted(headings)
    )
    yield "\n"


def _speaker_list(system: System) -> str:
    return "".join(
        [
            "Speakers: \n",
            *(f"   {number:2d}:  {name}\n" for number, name in enumerate(system.speakers)),
            "\n",
        ]
    )


class Columns:
    """The cells of every step, row by row."""

    def __init__(self, system: System, full: bool, width: int) -> None:
        self._system, self._full, self._width = system, full, width
        alignments, timings = system.alignments, system.timings if full else (None, None)
        wrong = alignments.edits.kinds != CORRECT
        texts = [*(word.text for word in alignments.words), ""]  # the last is for ABSENT
        lengths = np.array(list(map(len, texts)), np.int32)
        longest = np.maximum(lengths[alignments.step_words[0]], lengths[alignments.step_words[1]])
        widths = np.maximum(longest, _ROOM_FOR_A_TIME if any(timings) else wrong)
        self._widths, self._ends, self._counts = (
            widths.tolist(),
            offsets_of(widths + 1),
            alignments.counts.tolist(),
        )
        self._rows: dict[str, list[str]] = {}
        forms = np.array([texts, list(map(system.options.dialect.marked_wrong, texts))], object)
        for (label, *more), words, timing in zip(
            _LABELS, alignments.step_words, timings, strict=True
        ):
            cells, gaps = forms[wrong.view(np.uint8), words], wrong & (words == ABSENT)
            cells[gaps] = np.array("*", object) * longest[gaps]
            self._rows[label] = cells.tolist()
            for name, values, digits in zip(more, timing or (), (2, 2, 4), strict=False):
                if values is not None:
                    self._rows[name] = [
                        "" if math.isnan(value) else f"{value:.{digits}f}"
                        for value in values.tolist()
                    ]
        self._rows["Eval: "] = np.array(["", *KINDS[1:]], object)[alignments.edits.kinds].tolist()

    def utterance(self, utterance: int) -> str:
        lines = list(self._about(utterance))
        span = self._system.alignments.span(utterance)
        start, more = span.start, ""
        while start < span.stop:
            limit = self._ends[start] + self._width - len(f"{more}REF:  ")
            end = (
                bisect_left(self._ends, limit, start, span.stop)
                if self._ends[span.stop - 1] >= limit
                else span.stop
            )
            end = end if end == span.stop else max(end - 1, start + 1)
            lines += [""] * bool(more)
            for label, cells in self._rows.items():
                lines.append(
                    f"{more}{label}{' '.join(map(str.ljust, cells[start:end], self._widths[start:end]))} "
                )
            start, more = end, ">> "
        return "\n".join(lines) + "\n\n"

    def _about(self, utterance: int) -> Iterator[str]:
        pairs, options = self._system.pairs, self._system.options
        yield f"id: ({pairs.ids[utterance]})"
        if segment := pairs.segments and pairs.segments[utterance]:
            yield from [f"Labels: {segment.labels}"] * bool(segment.labels)
            yield "File: {}\nChannel: {}".format(*segment.channel)
        yield "Scores: (#C #S #D #I) {} {} {} {}".format(*self._counts[utterance])
        attributes = "Character_align " * (self._full and options.dialect.characters)
        if attributes := attributes + "Case_sensitve " * options.dialect.case_sensitive:
            yield f"Attributes: {attributes}"
        if segment and self._full and options.reference.format == "stm":
            yield f"Ref times: t1= {segment.start:.2f} t2= {segment.end:.2f}"
