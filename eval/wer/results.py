"""The result of scoring: the counts of a test set, and the views of its alignments.

A `Score` keeps all its alignments as flat arrays, so a large test set needs no Python object for
each word. The steps of an utterance, the counts by group, the confusions and the confidence
interval are computed from those arrays only when they are asked for.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from ...core.arrays import I64
from ...core.errors import InputError, counted
from ..tables import Table
from .alignment import KINDS, Alignments, Step
from .bootstrap import rate_interval
from .counts import Counts, percent, total

if TYPE_CHECKING:
    from .terms import TermScore

_Group = TypeVar("_Group", bound=Hashable)


@dataclass(frozen=True)
class Score(Counts):
    """The counts of a whole test set, and the alignments behind them. `score` makes one."""

    ids: Sequence[str] = field(repr=False)
    """The utterances that were scored, in the reference's order."""
    missing: Sequence[str] = field(repr=False)
    """Ids that only the reference has."""
    extra: Sequence[str] = field(repr=False)
    """Ids that only the hypothesis has. They are not scored."""
    unit: str = field(repr=False)
    """What `words` counts: "word", "character" or "mixed unit"."""
    nce: float | None = field(repr=False)
    """The normalised cross entropy of the confidences in a ctm file."""
    _alignments: Alignments = field(repr=False, compare=False)
    _groupings: Mapping[str, Mapping[str, str]] = field(repr=False, compare=False)
    terms: "TermScore | None" = field(default=None, repr=False, kw_only=True)
    """How the listed words and phrases fared, if any were listed."""

    @cached_property
    def groupings(self) -> Mapping[str, Mapping[str, str]]:
        """The groups that the reference gives: "speaker", a corpus's "sex", an stm file's labels.

        Each maps ids to groups. Without a corpus or an stm file, speakers are told from the ids.
        """
        if "speaker" in self._groupings:
            return self._groupings
        speakers = {id: speaker_in(id) or "all" for id in self.ids}
        return {"speaker": speakers, **self._groupings}

    def by(self, groups: str | Mapping[str, _Group]) -> dict[_Group, Counts]:
        """The counts of each group of utterances.

        Args:
            groups: A name from `groupings`, or each id's group. Ids that have none are left out.
        """
        if isinstance(groups, str):
            if groups not in self.groupings:
                known = ", ".join(self.groupings)
                raise InputError(
                    f'the reference gives no "{groups}" of its utterances, only {known}'
                )
            groups = cast(Mapping[str, _Group], self.groupings[groups])
        members = defaultdict(list)
        for place, id in enumerate(self.ids):
            group = groups.get(id)
            if group is not None:
                members[group].append(place)
        return {group: total(self._alignments.counts[places]) for group, places in members.items()}

    def alignment(self, id: str) -> list[Step]:
        """The steps of the utterance with this `id`, from its first word to its last."""
        return self._alignments.steps(self._places[id])

    @property
    def utterance_errors(self) -> I64:
        """The errors of each utterance, in the order of `ids`."""
        return np.asarray(self._alignments.counts[:, 1:].sum(axis=1))

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the error rate, by a bootstrap over utterances."""
        return rate_interval(self.utterance_errors, self._alignments.reference_lengths)

    def confusions(self) -> Counter[Step]:
        """How often each substitution, deletion and insertion occurs.

        Words that differ only in case count together, under the form that came first.
        """
        alignments = self._alignments
        first_forms: dict[str, str] = {}
        texts: list[str | None] = [
            first_forms.setdefault(word.key, word.text) for word in alignments.words
        ]
        texts.append(None)  # for ABSENT, which is -1
        errors = np.flatnonzero(alignments.edits.kinds)
        kinds = [KINDS[kind] for kind in alignments.edits.kinds[errors].tolist()]
        reference = [texts[id] for id in alignments.step_words.reference[errors].tolist()]
        hypothesis = [texts[id] for id in alignments.step_words.hypothesis[errors].tolist()]
        return Counter(map(Step, kinds, reference, hypothesis))

    def table(
        self, by: str | Mapping[str, Hashable] | None = "speaker", heading: str | None = None
    ) -> Table:
        """The counts in a row for each group, and one for all.

        Args:
            by: The groups, as for the method `by`. None gives only the row for all.
            heading: That of the first column. By default, the name of the groups.
        """
        groups = {} if by is None else {str(group): counts for group, counts in self.by(by).items()}
        names = [] if list(groups) == ["all"] else sorted(groups, key=natural_order)
        rows = [(name, groups[name]) for name in names]
        if not heading and by:
            heading = by if isinstance(by, str) else "group"
        return counts_table(heading or "", [*rows, ("all", self)], self.unit)

    def __str__(self) -> str:
        return (
            f"{rate_name(self.unit)} {self.wer:.2f}%: "
            f"{counted(self.errors, 'error')} in {counted(self.words, self.unit)} "
            f"({self.substitutions:,} substituted, {self.deletions:,} deleted, "
            f"{self.insertions:,} inserted)"
        )

    @cached_property
    def _places(self) -> dict[str, int]:
        return {id: place for place, id in enumerate(self.ids)}


def speaker_in(id: str) -> str | None:
    """What comes before the first "-", or else before the first "_"."""
    speaker, separator, _ = id.partition("-" if "-" in id else "_")
    return speaker if separator else None


def natural_order(name: str) -> list[str | int]:
    """A key that sorts "speaker2" before "speaker10"."""
    parts = re.split(r"(\d{1,18})", name)  # the numbers are at the odd places
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def rate_name(unit: str) -> str:
    """WER, CER or MER."""
    return f"{unit[0].upper()}ER"


def counts_table(heading: str, rows: Sequence[tuple[str, Counts]], unit: str) -> Table:
    """A row for each name with its counts."""
    sizes = ["utterances", f"{unit}s"]
    rates = [f"{rate_name(unit)} %", "SER %"]
    columns = [heading, *sizes, "correct", "sub", "del", "ins", *rates]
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
    sentence_error_rate = percent(counts.wrong_utterances, counts.utterances)
    return [*map(str, numbers), f"{counts.wer:.2f}", f"{sentence_error_rate:.2f}"]
