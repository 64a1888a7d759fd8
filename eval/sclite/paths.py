"""Alignments in columns: `pralign` by speaker, and `prf` in the order of the input, with times and confidences."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...core.arrays import F64, offsets_of
from ...core.edit_distance import ABSENT, CORRECT
from ..alignment import KINDS
from .system import System

_HEADING = "\n\n\t\tDUMP OF SYSTEM ALIGNMENT STRUCTURE\n\nSystem name:   {}\n"
_ROOM_FOR_A_TIME = 7


def short_alignments(system: System) -> Iterator[str]:
    yield f"{_HEADING.format(system.title)}\n{_speaker_list(system)}"
    columns = Columns(system, full=False, width=system.options.width)
    for number, (name, utterances) in enumerate(system.speakers.items()):
        yield f"Speaker sentences{number:4d}:  {name}   #utts: {len(utterances)}\n"
        yield from map(columns.utterance, utterances)
    yield "\n"


def full_alignments(system: System) -> Iterator[str]:
    yield f"NIST_TEXT_ALIGNMENT\nVERSION 0.1\n{_HEADING.format(system.title)}"
    yield 'Ref file:      {}\nHyp file:      {}\nCreation date: "{}"\n'.format(*system.files, system.date)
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
    yield from (headings[utterance] + columns.utterance(utterance) for utterance in sorted(headings))
    yield "\n"


def _speaker_list(system: System) -> str:
    return "".join(
        ["Speakers: \n", *(f"   {number:2d}:  {name}\n" for number, name in enumerate(system.speakers)), "\n"]
    )


class Columns:
    """The cells of every step, row by row. Steps that are alike share their text."""

    def __init__(self, system: System, full: bool, width: int) -> None:
        self._system, self._full, self._width = system, full, width
        alignments = system.alignments
        timings = system.timings if full else (None, None)
        said, heard = (words.astype(np.int64) + 1 for words in alignments.step_words)
        codes = (said * (len(alignments.words) + 1) + heard) * len(KINDS) + alignments.edits.kinds
        _, firsts, likes = np.unique(codes, return_index=True, return_inverse=True)
        samples = (column[firsts].tolist() for column in (alignments.edits.kinds, *alignments.step_words))
        distinct = list(map(partial(self._cells, _ROOM_FOR_A_TIME if any(timings) else 0), *samples))
        references, hypotheses, verdicts = np.array(distinct, object).reshape(-1, 3).T[:, likes].tolist()
        widths = np.array([len(cells[2]) for cells in distinct], np.int64)[likes]
        self._ends = offsets_of(widths)
        self._counts = alignments.counts.tolist()
        self._rows: dict[str, list[str]] = {}
        labels = ("REF:  ", "R_T1: ", "R_T2: ", "RCNF: "), ("HYP:  ", "H_T1: ", "H_T2: ", "CONF: ")
        for (label, *more), cells, timing in zip(labels, (references, hypotheses), timings, strict=True):
            self._rows[label] = cells
            for name, values, digits in zip(more, timing or (), (2, 2, 4), strict=False):
                if values is not None:
                    self._rows[name] = _number_cells(values, digits, widths.tolist())
        self._rows["Eval: "] = verdicts

    def utterance(self, utterance: int) -> str:
        lines = list(self._about(utterance))
        span = self._system.alignments.span(utterance)
        start, more = span.start, ""
        while start < span.stop:
            limit = self._ends[start] + self._width - len(f"{more}REF:  ")
            end = bisect_left(self._ends, limit, start, span.stop) if self._ends[span.stop - 1] >= limit else span.stop
            end = end if end == span.stop else max(end - 1, start + 1)
            lines += [""] * bool(more)
            lines += (f"{more}{label}{''.join(cells[start:end])}" for label, cells in self._rows.items())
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

    def _cells(self, least: int, kind: int, said: int, heard: int) -> tuple[str, ...]:
        texts = ["" if word == ABSENT else self._system.alignments.words[word].text for word in (said, heard)]
        longest = max(map(len, texts))
        if kind == CORRECT:
            cells = [*texts, ""]
        else:
            marked = map(self._system.options.dialect.marked_wrong, texts)
            cells = [
                "*" * longest if word == ABSENT else text for word, text in zip((said, heard), marked, strict=True)
            ]
            cells.append(KINDS[kind])
        return tuple(cell.ljust(max(longest, least, kind != CORRECT)) + " " for cell in cells)


def _number_cells(values: F64, digits: int, widths: list[int]) -> list[str]:
    texts = np.where(np.isnan(values), "", np.char.mod(f"%.{digits}f", values)).tolist()
    return [text.ljust(width - 1) + " " for text, width in zip(texts, widths, strict=True)]
