"""Scoring a hypothesis against a reference."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...core.arrays import I64
from ...core.errors import InputError, StrPath, counted, some, warn
from ..tables import Table
from ..transcripts.pairing import Pairs, pair
from ..transcripts.sources import Scorable, Source, read_sources
from .alignment import KINDS, SCLITE_COSTS, UNIT_COSTS, Alignments, Step, align_texts
from .bootstrap import rate_interval
from .confidence import overall_cross_entropy
from .counts import Counts, percent, total
from .word_networks import mark_alternations
from .words import Reading, is_punctuated

_Group = TypeVar("_Group", bound=Hashable)


@dataclass(frozen=True)
class Score(Counts):
    """The counts of a whole test set, and the alignments behind them."""

    ids: Sequence[str] = field(repr=False)
    missing: Sequence[str] = field(repr=False)
    """Ids that only the reference has."""
    extra: Sequence[str] = field(repr=False)
    """Ids that only the hypothesis has. They are not scored."""
    unit: str = field(repr=False)
    """What `words` counts: "word" or "character"."""
    nce: float | None = field(repr=False)
    """The normalised cross entropy of the confidences in a ctm file."""
    _alignments: Alignments = field(repr=False, compare=False)
    _groupings: Mapping[str, Mapping[str, str]] = field(repr=False, compare=False)

    @cached_property
    def groupings(self) -> Mapping[str, Mapping[str, str]]:
        """The groups that the reference gives: "speaker", "sex" for a corpus, and the labels of an stm file."""
        if "speaker" in self._groupings:
            return self._groupings
        return {"speaker": {id: speaker_in(id) or "all" for id in self.ids}, **self._groupings}

    def by(self, groups: str | Mapping[str, _Group]) -> dict[_Group, Counts]:
        """The counts of each group, given each id's group or a name from `groupings`. Other ids are left out."""
        if isinstance(groups, str) and groups not in self.groupings:
            raise InputError(
                f'the reference gives no "{groups}" of its utterances, only {", ".join(self.groupings)}'
            )
        group_of: Mapping[str, _Group] = (
            self.groupings[groups] if isinstance(groups, str) else groups
        )  # type: ignore[assignment]
        members = defaultdict(list)
        for place, id in enumerate(self.ids):
            if (group := group_of.get(id)) is not None:
                members[group].append(place)
        return {group: total(self._alignments.counts[places]) for group, places in members.items()}

    def alignment(self, id: str) -> list[Step]:
        return self._alignments.steps(self._places[id])

    @property
    def utterance_errors(self) -> I64:
        """The errors of each utterance, in the order of `ids`."""
        return np.asarray(self._alignments.counts[:, 1:].sum(axis=1))

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the error rate, by a bootstrap over utterances."""
        return rate_interval(self.utterance_errors, self._alignments.counts[:, :3].sum(axis=1))

    def confusions(self) -> Counter[Step]:
        """How often each substitution, deletion and insertion occurs."""
        alignments = self._alignments
        errors = np.flatnonzero(alignments.edits.kinds)
        steps = zip(
            *(
                column[errors].tolist()
                for column in (alignments.edits.kinds, *alignments.step_words)
            ),
            strict=True,
        )
        shown: dict[str, str] = {}
        texts: list[str | None] = [
            shown.setdefault(word.key, word.text) for word in alignments.words
        ]
        texts.append(None)  # for the side with the gap, whose word is -1
        return Counter(Step(KINDS[kind], texts[said], texts[heard]) for kind, said, heard in steps)

    def table(
        self, by: str | Mapping[str, Hashable] | None = "speaker", heading: str | None = None
    ) -> Table:
        """A row for each group, and one for all."""
        groups = {} if by is None else {str(group): counts for group, counts in self.by(by).items()}
        rows = (
            []
            if list(groups) == ["all"]
            else sorted(groups.items(), key=lambda item: natural_order(item[0]))
        )
        heading = heading or (by if isinstance(by, str) else "group" if by else "")
        return counts_table(heading, [*rows, ("all", self)], self.unit)

    def __str__(self) -> str:
        share = f"{counted(self.errors, 'error')} in {counted(self.words, self.unit)}"
        kinds = f"{self.substitutions:,} substituted, {self.deletions:,} deleted, {self.insertions:,} inserted"
        return f"{rate_name(self.unit)} {self.wer:.2f}%: {share} ({kinds})"

    @cached_property
    def _places(self) -> dict[str, int]:
        return {id: place for place, id in enumerate(self.ids)}


def score(
    reference: Scorable,
    hypothesis: Scorable,
    *,
    lines: bool | None = None,
    only_present: bool = False,
    case_sensitive: bool = False,
    normalise: bool = False,
    glm: StrPath | None = None,
    characters: bool = False,
    optional_words: bool = False,
    fragments: bool = False,
    unit_costs: bool = False,
    jobs: int | None = None,
) -> Score:
    """Align as sclite does, and count the errors.

    Each side is a file (trn, Kaldi text, ctm, or stm for the reference), a corpus, a mapping from ids to
    sentences, or a list of sentences. A sentence is a string or a sequence of words.

    Args:
        lines: True pairs two files by position, and False says that their lines start with ids.
        only_present: Leave out references that have no hypothesis, instead of counting their words as deleted.
        case_sensitive: Tell "Bill" from "bill".
        normalise: Drop punctuation and tags such as [noise], and split at hyphens.
        glm: A file of NIST's rewriting rules, applied to both sides.
        characters: Count characters instead of words. Spaces do not count.
        optional_words: A word in parentheses may be left out.
        fragments: "fr-" matches any word that starts so, and "-ing" any that ends so.
        unit_costs: Align with the fewest errors, as Kaldi and jiwer do, not with sclite's costs.
    """
    said, heard = read_sources(reference, hypothesis, lines)
    if glm is not None:
        from ..transcripts.glm import rewritten

        said, heard = rewritten(said, glm, "ref"), rewritten(heard, glm, "hyp")
    pairs = pair(said, heard, keep_missing=not only_present)
    warn_of_strays(pairs, heard.name, only_present)
    if (
        not normalise
        and is_punctuated(pairs.references) != is_punctuated(pairs.hypotheses)
        and any(pairs.hypotheses)
    ):
        warn(
            "only one of the reference and the hypothesis has punctuation, which counts as errors; try --normalise"
        )
    alignments = align_texts(
        pairs.references if said.marks else list(map(mark_alternations, pairs.references)),
        pairs.hypotheses if heard.marks else list(map(mark_alternations, pairs.hypotheses)),
        Reading(
            case_sensitive,
            normalise,
            characters,
            optional_words,
            fragments,
            tags=bool(pairs.segments),
        ),
        UNIT_COSTS if unit_costs else SCLITE_COSTS,
        jobs,
        ids=pairs.ids,
        files=(said.name, heard.name),
    )
    return Score(
        **asdict(total(alignments.counts)),
        ids=tuple(pairs.ids),
        missing=tuple(pairs.missing),
        extra=tuple(pairs.extra),
        unit="character" if characters else "word",
        nce=overall_cross_entropy(alignments, pairs.hypothesis_marks),
        _alignments=alignments,
        _groupings=_segment_groupings(pairs, said) if pairs.segments else said.groupings,
    )


def warn_of_strays(pairs: Pairs, name: str, only_present: bool) -> None:
    noun = "channel" if pairs.segments else "utterance"
    if pairs.missing:
        fate = "left out, which may flatter the result" if only_present else "counted as deleted"
        warn(
            f"{name} lacks {counted(len(pairs.missing), noun)} of the reference, {fate}: {some(pairs.missing)}"
        )
    if pairs.extra:
        warn(
            f"{name} has {counted(len(pairs.extra), noun)} that the reference lacks, not scored: {some(pairs.extra)}"
        )


def _segment_groupings(pairs: Pairs, reference: Source) -> dict[str, dict[str, str]]:
    """Speakers, and a grouping for each position in the list of labels, as in "<O,female,telephone>"."""
    titles = {
        entry.id.lower(): entry.title for entry in reference.declarations if entry.kind == "LABEL"
    }
    groupings: dict[str, dict[str, str]] = {"speaker": {}}
    for id, segment in zip(pairs.ids, pairs.segments, strict=True):
        groupings["speaker"][id] = segment.speaker
        for position, label in enumerate(re.findall(r"[^<,>]+", segment.labels), 1):
            groupings.setdefault(f"label{position}", {})[id] = titles.get(label.lower(), label)
    return groupings


def speaker_in(id: str) -> str | None:
    """What comes before the first "-", or else before the first "_"."""
    speaker, separator, _ = id.partition("-" if "-" in id else "_")
    return speaker if separator else None


def natural_order(name: str) -> list[str | int]:
    return [
        int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d{1,18})", name))
    ]


def rate_name(unit: str) -> str:
    return f"{unit[0].upper()}ER"


def counts_table(heading: str, rows: Sequence[tuple[str, Counts]], unit: str) -> Table:
    columns = [
        heading,
        "utterances",
        f"{unit}s",
        "correct",
        "sub",
        "del",
        "ins",
        f"{rate_name(unit)} %",
        "SER %",
    ]
    return Table(columns, [[name, *_cells(counts)] for name, counts in rows])


def _cells(counts: Counts) -> list[str]:
    numbers = (
        counts.utterances,
        counts.words,
        counts.correct,
        counts.substitutions,
        counts.deletions,
        counts.insertions,
    )
    return [
        *map(str, numbers),
        f"{counts.wer:.2f}",
        f"{percent(counts.wrong_utterances, counts.utterances):.2f}",
    ]
