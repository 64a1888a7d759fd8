"""The `lur` report: errors by speaker and by the labels of an stm file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby

from ...core.errors import InputError
from ..wer.counts import Counts, total
from .arithmetic import percent_or_zero, rounded, statistics
from .boxes import Row, boxed
from .system import System

_NOTES_ON_SILENT_SPEAKERS = (
    Row(
        "l",
        ["Note:  * Speaker Has no reference word tokens.  Number of incorrect words presented"],
        rules="-",
    ),
    Row("l", ["       + Speakers with no reference words ignored"]),
)


@dataclass
class _Usage:
    """Where a declared label is used."""

    utterances: set[int] = field(default_factory=set)
    position: int | None = None
    """In the segments' lists of labels. Labels in the same position make a category."""


def by_label(system: System) -> str:
    """The `lur` report: a row for each speaker, and two columns for each label."""
    usages = _usages(system)
    counts_by_label = [_counts_by_speaker(system, usage) for usage in usages]
    positions = [usage.position for usage in usages]
    category_sizes = [len(list(run)) for _, run in groupby(positions)]
    layout = _layout("rr", category_sizes)

    rows = [*_legend(system), *_headings(system, category_sizes)]
    for place, speaker in enumerate(system.speakers):
        cells = chain.from_iterable(_speaker_cells(counts[place]) for counts in counts_by_label)
        rows.append(Row(layout, [speaker, *cells], rules="-"))

    all_counts = chain.from_iterable(counts_by_label)
    has_silent_speaker = any(counts.errors and not counts.words for counts in all_counts)
    sign = " +" if has_silent_speaker else ""
    rules_by_title = {"Set Sum/Avg": "=", f"Mean{sign}": "-", f"StdDev{sign}": "", "Median": " "}
    summaries = [_summary_cells(counts) for counts in counts_by_label]
    for place, (title, rules) in enumerate(rules_by_title.items()):
        cells = chain.from_iterable(summary[place] for summary in summaries)
        rows.append(Row(layout, [title, *cells], rules))
    if has_silent_speaker:
        rows += _NOTES_ON_SILENT_SPEAKERS
    return boxed(rows, padding=1, on_page=False)


def _layout(label_layout: str, category_sizes: list[int]) -> str:
    """Bars part the labels, and double bars the categories."""
    categories = ["|".join([label_layout] * size) for size in category_sizes]
    return "c|" + "=".join(categories)


def _legend(system: System) -> Iterator[Row]:
    yield Row("c", [f"System: {system.title}"])
    entries = [
        [label.title.replace("//", " "), "->", label.description]
        for label in system.declared("LABEL")
    ]
    blank = ["", "", ""]
    for place, cells in enumerate([*entries, blank, blank]):
        yield Row("ccc", cells, rules="" if place else " ")


def _headings(system: System, category_sizes: list[int]) -> Iterator[Row]:
    category_titles = [category.title for category in system.declared("CATEGORY")]
    if category_titles:
        spans = ["c" + "+" * (2 * size - 1) for size in category_sizes]
        yield Row("c|" + "=".join(spans), ["", *category_titles[: len(spans)]], rules="-")
    label_titles = [label.title for label in system.declared("LABEL")]
    layout = _layout("c+", category_sizes)
    yield Row(layout, ["SPKR", *label_titles], rules="-")
    yield Row(layout, ["", *[" #Wrd %WE"] * len(label_titles)])


def _usages(system: System) -> list[_Usage]:
    """For each declared label, in their order."""
    ids = [label.id.lower() for label in system.declared("LABEL")]
    usages = [_Usage() for _ in ids]
    path = system.options.reference.path
    for utterance, segment in enumerate(system.pairs.segments):
        place = f"utterance {system.pairs.ids[utterance]}"
        for position, id in enumerate(re.split("[<,>]", segment.labels.lower())):
            if not id:
                continue
            if id not in ids:
                cause = f'the label "{id}" has no ";; LABEL" line, which -o lur needs'
                raise InputError(cause, path, place)
            usage = usages[ids.index(id)]
            if usage.position not in (None, position):
                cause = f'the label "{id}" stands in another position in other segments'
                raise InputError(cause, path, place)
            usage.utterances.add(utterance)
            usage.position = position
    return usages


def _counts_by_speaker(system: System, usage: _Usage) -> list[Counts]:
    counts = []
    for utterances in system.speakers.values():
        labelled = [utterance for utterance in utterances if utterance in usage.utterances]
        counts.append(total(system.alignments.counts[labelled]))
    return counts


def _speaker_cells(counts: Counts) -> tuple[str, str]:
    if counts.words:
        return _cells(counts.words, percent_or_zero(counts.errors, counts.words))
    return ("0", f"* {counts.errors} *") if counts.errors else ("", "")


def _summary_cells(speakers: Sequence[Counts]) -> list[tuple[str, str]]:
    """A label's total, and the mean, deviation and median of the speakers who have words."""
    words = sum(speaker.words for speaker in speakers)
    errors = sum(speaker.errors for speaker in speakers)
    with_words = [speaker for speaker in speakers if speaker.words]
    sizes = statistics([speaker.words for speaker in with_words])
    rates = statistics([percent_or_zero(speaker.errors, speaker.words) for speaker in with_words])
    return [_cells(words, percent_or_zero(errors, words)), *map(_cells, sizes, rates)]


def _cells(words: float, rate: float) -> tuple[str, str]:
    return f"[{int(words)}]", f"{rounded(rate, 1):.1f}"
