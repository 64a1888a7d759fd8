"""One hypothesis file, aligned with the reference in sclite's way and grouped by speaker.

The pairing and the alignment are those that `relattice score` uses. This module adds what sclite
does differently, such as scoring only the utterances that a trn hypothesis has, and taking speakers
from ids by `-i`. All reports are made from the resulting `System`, so a file is aligned once
however many are asked for.
"""

import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I64, offsets_of
from ...core.edit_distance import ABSENT, CORRECT
from ...core.errors import InputError, counted, some, warn
from ...core.io.transcripts import content_lines
from ..transcripts.contents import Source
from ..transcripts.files import parse
from ..transcripts.pairing import Pairs, pair, warn_of_unpaired
from ..transcripts.timed import CtmWord, Declaration, parse_declarations
from ..wer.alignment import Alignments, align_texts
from ..wer.confidence import step_confidences
from ..wer.results import speaker_in
from ..wer.word_networks import CLOSE, OPEN, OR, Side, mark_alternations
from .dialect import Dialect, from_argument, read_bytes
from .options import Input, Options

_SLASH_OF_EMPTY_ALTERNATIVE = re.compile(rf"(?<={OPEN})(\s*{OR})+|{OR}(?=\s*({OR}|{CLOSE}))")


class Timing(NamedTuple):
    """About one side's word at each step: NaN at a gap, and 0 across from an optional word."""

    starts: F64
    ends: F64
    confidences: F64 | None


@dataclass(frozen=True)
class System:
    """All that the reports on one hypothesis file are made from."""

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
        """The paths of the reference and the hypothesis, as reports show them."""
        return from_argument(self.options.reference.path), from_argument(self.hypothesis.path)

    def declared(self, kind: str) -> list[Declaration]:
        """The declarations of one kind: "LABEL" or "CATEGORY"."""
        return [declaration for declaration in self.declarations if declaration.kind == kind]

    def steps_of(self, utterances: Sequence[int]) -> I64:
        """The places of all steps of these utterances."""
        offsets = self.alignments.edits.offsets
        lengths = np.diff(offsets)[utterances]
        shifts = offsets[utterances] - offsets_of(lengths)[:-1]
        return np.repeat(shifts, lengths) + np.arange(lengths.sum())

    @cached_property
    def timings(self) -> tuple[Timing | None, Timing | None]:
        """Of the reference and of the hypothesis, each if it is a ctm file."""
        reference = None
        hypothesis = None
        if self.options.reference.format == "ctm":
            reference = self._timing(self.alignments.reference, self.pairs.reference_ctm)
        if self.hypothesis.format == "ctm":
            hypothesis = self._timing(self.alignments.hypothesis, self.pairs.hypothesis_ctm)
        return reference, hypothesis

    def _timing(self, side: Side, ctm_words: Sequence[CtmWord]) -> Timing:
        entries = self.alignments.step_entries(side)
        at_gaps = np.where(self.alignments.edits.kinds == CORRECT, 0.0, np.nan)

        def by_step(by_entry: F64) -> F64:
            return np.where(entries == ABSENT, at_gaps, np.append(by_entry, 0)[entries])

        starts, ends = _entry_times(ctm_words, self.alignments.origins(side))
        confidences = step_confidences(self.alignments, side, ctm_words)
        if confidences is not None:
            confidences = np.where(entries == ABSENT, at_gaps, confidences)
        return Timing(by_step(starts), by_step(ends), confidences)


def _entry_times(ctm_words: Sequence[CtmWord], origins: I64) -> tuple[F64, F64]:
    """When each entry starts and ends. The characters of a word share its time equally."""
    starts = np.array([word.start for word in ctm_words])[origins]
    ends = np.array([word.end for word in ctm_words])[origins]
    places_in_word = np.arange(len(origins)) - np.searchsorted(origins, origins)
    word_lengths = np.bincount(origins)[origins]
    durations = (ends - starts) / word_lengths
    for place in range(places_in_word.max(initial=0)):  # summed one by one, for sclite's rounding
        starts = np.where(places_in_word > place, starts + durations, starts)
    return starts, np.where(word_lengths > 1, starts + durations, ends)


def read_input(given: Input, dialect: Dialect) -> Source:
    """A reference or hypothesis file, as sclite reads it."""
    text = read_bytes(given.path)
    lines = content_lines(dialect.fold(text))
    comments = [number for number, line in lines if line.startswith("**")] if "**" in text else []
    if comments:
        warn(
            f'{given.path}: lines that start with "**" are comments to sclite, '
            f"and are not scored: {some(comments)}"
        )
        lines = [(number, line) for number, line in lines if not line.startswith("**")]
    source = parse(given.format, lines, given.path)
    return replace(source, declarations=parse_declarations(text))


def align_system(options: Options, reference: Source, given: Input, first_number: int) -> System:
    """Read a hypothesis file and align it."""
    dialect = options.dialect
    hypothesis = read_input(given, dialect)
    pairs = _paired(reference, hypothesis)
    if reference.format != "ctm":
        pairs.references = _with_alternations(pairs.references, pairs.ids, reference.name)
    if hypothesis.format != "ctm":
        pairs.hypotheses = _with_alternations(pairs.hypotheses, pairs.ids, hypothesis.name)
    if dialect.characters:
        _reorder_alternatives(pairs.references, pairs.reference_ctm, dialect)
        _reorder_alternatives(pairs.hypotheses, pairs.hypothesis_ctm, dialect)
    alignments = align_texts(
        pairs.references,
        pairs.hypotheses,
        dialect.read_token,
        ids=pairs.ids,
        files=(reference.name, hypothesis.name),
    )
    speakers: dict[str, list[int]] = {}
    for utterance, speaker in enumerate(_speakers(pairs, options.id_style)):
        speakers.setdefault(speaker, []).append(utterance)
    declarations = list(dict.fromkeys([*hypothesis.declarations, *reference.declarations]))
    return System(options, given, pairs, alignments, declarations, speakers, first_number)


def _paired(reference: Source, hypothesis: Source) -> Pairs:
    """Of trn files, sclite scores the hypothesis's utterances only, and in their order."""
    is_trn = hypothesis.format == "trn"
    pairs = pair(reference, hypothesis, keep_missing=not is_trn)
    # `pair` lets ids differ in case, which sclite's -s does not.
    extra = pairs.extra or [id for id in hypothesis.texts if id not in reference.texts]
    if extra:
        raise InputError(f"{reference.name} has no reference for {some(extra)}", hypothesis.name)
    warn_of_unpaired(pairs, hypothesis.name, only_present=is_trn)
    if is_trn:
        ids = list(hypothesis.texts)
        pairs = Pairs(ids, [reference.texts[id] for id in ids], list(hypothesis.texts.values()))
    if not pairs.ids:
        raise InputError("has no utterances to score", hypothesis.name)
    return pairs


def _with_alternations(texts: list[str], ids: list[str], path: str) -> list[str]:
    """To sclite, braces make an alternation without a slash, and an empty alternative is none."""
    marked = list(texts)
    for place, text in enumerate(texts):
        if "{" not in text:
            continue
        text = mark_alternations(text, needs_slash=False)
        if "{" in text:
            raise InputError('a "{" is never closed', path, f"utterance {ids[place]}")
        marked[place] = _SLASH_OF_EMPTY_ALTERNATIVE.sub(" ", text)
    return marked


def _reorder_alternatives(texts: list[str], ctm_words: list[CtmWord], dialect: Dialect) -> None:
    """Put the alternatives of the texts, and their lines of a ctm file, in sclite's order."""
    first = 0
    for place, text in enumerate(texts):
        tokens = text.split()
        end = first + len(tokens)
        if OPEN in text:
            order = dialect.alternatives_in_order(tokens)
            texts[place] = " ".join([tokens[token] for token in order])
            if ctm_words:
                ctm_words[first:end] = [ctm_words[first + token] for token in order]
        first = end


def _speakers(pairs: Pairs, id_style: str | None) -> list[str]:
    """The speaker of each utterance. sclite takes it from the id with its parentheses."""
    if pairs.segments:
        return [segment.speaker for segment in pairs.segments]
    if id_style == "sp":
        return [f"({id})" for id in pairs.ids]
    if id_style in ("wsj", "atis"):
        return [f"{id})"[:3] for id in pairs.ids]
    speakers = []
    without_speaker = []
    speaker = ""
    for id in pairs.ids:
        named = speaker_in(id)
        if named is None:
            without_speaker.append(id)
        else:
            speaker = named
        speakers.append(speaker)
    if without_speaker:
        warn(
            f'{counted(len(without_speaker), "id")} with no "-" or "_" went to the speaker before, '
            f"as in sclite: {some(without_speaker)}"
        )
    return speakers
