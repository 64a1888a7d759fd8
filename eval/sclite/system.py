"""One hypothesis file, aligned with the reference in sclite's way and grouped by speaker."""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, I64, offsets_of
from ...core.edit_distance import ABSENT, CORRECT
from ...core.errors import InputError, counted, some, warn
from ...core.io.transcripts import content_lines
from ..transcripts.pairing import Pairs, pair
from ..transcripts.sources import Source, parse
from ..transcripts.timed import Declaration, Mark, parse_declarations
from ..wer.alignment import Alignments, align_texts
from ..wer.confidence import step_confidences
from ..wer.scoring import speaker_in, warn_of_strays
from ..wer.word_networks import CLOSE, OPEN, OR, Side, mark_alternations
from .dialect import Dialect, from_argument, read_bytes
from .options import Input, Options


class Timing(NamedTuple):
    """For each step, about one side's word: NaN at a gap, and 0 across from a skipped optional word."""

    starts: F64
    ends: F64
    confidences: F64 | None


@dataclass(frozen=True)
class System:
    options: Options
    hypothesis: Input
    pairs: Pairs
    alignments: Alignments
    declarations: Sequence[Declaration]
    speakers: dict[str, list[int]]
    """The utterances of each speaker, in order of appearance."""
    first_number: int
    """sclite numbers the utterances through all the hypothesis files."""
    date: str = field(default_factory=time.ctime)

    @property
    def title(self) -> str:
        return from_argument(self.hypothesis.title)

    @property
    def files(self) -> tuple[str, str]:
        return from_argument(self.options.reference.path), from_argument(self.hypothesis.path)

    def declared(self, kind: str) -> list[Declaration]:
        return [declaration for declaration in self.declarations if declaration.kind == kind]

    def steps_of(self, utterances: Sequence[int]) -> I64:
        offsets = self.alignments.edits.offsets
        starts, lengths = offsets[utterances], np.diff(offsets)[utterances]
        return np.repeat(starts - offsets_of(lengths)[:-1], lengths) + np.arange(lengths.sum())

    @cached_property
    def timings(self) -> tuple[Timing | None, Timing | None]:
        """Of the reference and of the hypothesis, if it is a ctm file."""
        pairs, alignments = self.pairs, self.alignments
        reference = self._timing(
            alignments.reference, pairs.reference_marks, alignments.edits.reference
        )
        hypothesis = self._timing(
            alignments.hypothesis, pairs.hypothesis_marks, alignments.edits.hypothesis
        )
        return reference if self.options.reference.format == "ctm" else None, hypothesis

    def _timing(self, side: Side, marks: Sequence[Mark], entries: I32) -> Timing | None:
        """The characters of a word share its time."""
        if self.hypothesis.format != "ctm" or (len(side.words) and not marks):
            return None
        origins = self.alignments.origins(side)
        starts, ends = (
            np.array([getattr(mark, edge) for mark in marks])[origins] for edge in ("start", "end")
        )
        places, pieces = (
            np.arange(len(origins)) - np.searchsorted(origins, origins),
            np.bincount(origins)[origins],
        )
        share = (ends - starts) / pieces
        for place in range(places.max(initial=0)):  # summed one by one, for sclite's rounding
            starts = np.where(places > place, starts + share, starts)
        ends = np.where(pieces > 1, starts + share, ends)
        absent = np.where(self.alignments.edits.kinds == CORRECT, 0.0, np.nan)
        starts, ends = (
            np.where(entries == ABSENT, absent, np.append(values, 0)[entries])
            for values in (starts, ends)
        )
        confidences = step_confidences(self.alignments, side, marks)
        return Timing(
            starts,
            ends,
            None if confidences is None else np.where(entries == ABSENT, absent, confidences),
        )


def read_input(given: Input, dialect: Dialect) -> Source:
    text = read_bytes(given.path)
    lines = content_lines(dialect.fold(text))
    if "**" in text and (comments := [number for number, line in lines if line.startswith("**")]):
        warn(
            f'{given.path}: lines that start with "**" are comments to sclite, and are not scored: {some(comments)}'
        )
        lines = [line for line in lines if not line[1].startswith("**")]
    return replace(
        parse("", given.format, given.path, lines), declarations=parse_declarations(text)
    )


def align_system(options: Options, reference: Source, given: Input, first_number: int) -> System:
    dialect = options.dialect
    hypothesis = read_input(given, dialect)
    pairs = pair(reference, hypothesis, keep_missing=given.format == "ctm")
    if extra := pairs.extra or [
        id for id in hypothesis.texts if id not in reference.texts
    ]:  # with -s, case counts
        raise InputError(f"{reference.name} has no reference for {some(extra)}", given.path)
    warn_of_strays(pairs, given.path, only_present=given.format == "trn")
    if given.format == "trn":
        ids = list(hypothesis.texts)
        pairs = Pairs(ids, [reference.texts[id] for id in ids], list(hypothesis.texts.values()))
    if not pairs.ids:
        raise InputError("has no utterances to score", given.path)
    if reference.format != "ctm":
        pairs.references = _with_alternations(pairs.references, pairs.ids, reference.name)
    if given.format != "ctm":
        pairs.hypotheses = _with_alternations(pairs.hypotheses, pairs.ids, given.path)
    if dialect.characters:
        _reorder_alternatives(pairs.references, pairs.reference_marks, dialect)
        _reorder_alternatives(pairs.hypotheses, pairs.hypothesis_marks, dialect)
    files = reference.name, given.path
    alignments = align_texts(
        pairs.references, pairs.hypotheses, dialect.read_token, ids=pairs.ids, files=files
    )
    speakers: dict[str, list[int]] = {}
    names = [segment.speaker for segment in pairs.segments] or _speakers_in(
        pairs.ids, options.id_style
    )
    for utterance, name in enumerate(names):
        speakers.setdefault(name, []).append(utterance)
    declarations = list(dict.fromkeys([*hypothesis.declarations, *reference.declarations]))
    return System(options, given, pairs, alignments, declarations, speakers, first_number)


def _with_alternations(texts: list[str], ids: list[str], name: str) -> list[str]:
    """To sclite, braces are an alternation even without a slash, and an alternative with no words is none."""
    marked = list(texts)
    for place, text in enumerate(texts):
        if "{" in text:
            text = mark_alternations(text, needs_slash=False)
            if "{" in text:
                raise InputError('a "{" is never closed', name, f"utterance {ids[place]}")
            marked[place] = re.sub(rf"(?<={OPEN})(\s*{OR})+|{OR}(?=\s*({OR}|{CLOSE}))", " ", text)
    return marked


def _reorder_alternatives(texts: list[str], marks: list[Mark], dialect: Dialect) -> None:
    first = 0
    for place, text in enumerate(texts):
        tokens = text.split()
        if OPEN in text:
            order = dialect.alternatives_in_order(tokens)
            texts[place] = " ".join([tokens[token] for token in order])
            if marks:
                marks[first : first + len(tokens)] = [marks[first + token] for token in order]
        first += len(tokens)


def _speakers_in(ids: list[str], style: str | None) -> list[str]:
    if style == "sp":
        return [f"({id})" for id in ids]
    if style in ("wsj", "atis"):
        return [f"{id})"[:3] for id in ids]
    speakers, nameless = [""], []
    for id in ids:
        if (speaker := speaker_in(id)) is None:
            nameless.append(id)
        speakers.append(speakers[-1] if speaker is None else speaker)
    if nameless:
        fate = "went to the speaker before, as in sclite"
        warn(f'{counted(len(nameless), "id")} with no "-" or "_" {fate}: {some(nameless)}')
    return speakers[1:]
