"""The `lur` report: errors by speaker and by the labels of an stm file."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from ...core.errors import InputError
from ..wer.counts import Counts, total
from .boxes import Row, boxed, mean_deviation_median, rounded, share
from .system import System

_NOTES_ON_SILENT_LABELS = (
    "Note:  * Speaker Has no reference word tokens.  Number of incorrect words presented",
    "       + Speakers with no reference words ignored",
)


def by_label(system: System) -> str:
    labels = system.declared("LABEL")
    members, positions = _labelled(system)
    counts = [
        [
            total(system.alignments.counts[[one for one in utterances if one in label]])
            for utterances in system.speakers.values()
        ]
        for label in members
    ]
    categories = [len(list(run)) for _, run in groupby(positions)]

    def layout(label: str) -> str:
        return "c|" + "=".join("|".join([label] * size) for size in categories)

    rows = [Row("c", [f"System: {system.title}"])]
    legend = [[label.title.replace("//", " "), "->", label.description] for label in labels] + [
        ["", "", ""]
    ]
    rows += (Row("ccc", cells, "" if place else " ") for place, cells in enumerate(legend))
    rows.append(Row("ccc", legend[-1]))
    if titles := [category.title for category in system.declared("CATEGORY")]:
        rows.append(
            Row(
                "c|" + "=".join("c" + "+" * (2 * size - 1) for size in categories),
                ["", *titles[: len(categories)]],
                "-",
            )
        )
    rows.append(Row(layout("c+"), ["SPKR", *(label.title for label in labels)], "-"))
    rows.append(Row(layout("c+"), ["", *[" #Wrd %WE"] * len(labels)]))
    for place, name in enumerate(system.speakers):
        rows.append(
            Row(
                layout("rr"),
                [name, *(cell for label in counts for cell in _label_cells(label[place]))],
                "-",
            )
        )
    silent = any(speaker.errors and not speaker.words for label in counts for speaker in label)
    names = [
        "Set Sum/Avg",
        "Mean +" if silent else "Mean",
        "StdDev +" if silent else "StdDev",
        "Median",
    ]
    for name, rules, *pairs in zip(
        names, ("=", "-", "", " "), *map(_label_averages, counts), strict=True
    ):
        rows.append(Row(layout("rr"), [name, *(cell for cells in pairs for cell in cells)], rules))
    if silent:
        rows += (
            Row("l", [note], rules)
            for note, rules in zip(_NOTES_ON_SILENT_LABELS, ("-", ""), strict=True)
        )
    return boxed(rows, 1, on_page=False)


def _labelled(system: System) -> tuple[list[set[int]], list[int | None]]:
    """For each declared label: its utterances, and its position in their lists of labels."""
    ids = [label.id.lower() for label in system.declared("LABEL")]
    members: list[set[int]] = [set() for _ in ids]
    positions: list[int | None] = [None] * len(ids)
    for utterance, segment in enumerate(system.pairs.segments):
        for position, id in enumerate(re.split("[<,>]", segment.labels.lower())):
            if not id:
                continue
            where = system.options.reference.path, f"utterance {system.pairs.ids[utterance]}"
            if id not in ids:
                raise InputError(
                    f'the label "{id}" has no ";; LABEL" line, which -o lur needs', *where
                )
            if positions[ids.index(id)] not in (None, position):
                raise InputError(
                    f'the label "{id}" stands in another position in other segments', *where
                )
            members[ids.index(id)].add(utterance)
            positions[ids.index(id)] = position
    return members, positions


def _label_cells(counts: Counts) -> tuple[str, str]:
    if counts.words:
        return _label_pair(counts.words, share(counts.errors, counts.words))
    return ("0", f"* {counts.errors} *") if counts.errors else ("", "")


def _label_averages(speakers: Sequence[Counts]) -> Iterator[tuple[str, str]]:
    words = sum(speaker.words for speaker in speakers)
    yield _label_pair(words, share(sum(speaker.errors for speaker in speakers), words))
    sizes = [speaker.words for speaker in speakers if speaker.words]
    rates = [share(speaker.errors, speaker.words) for speaker in speakers if speaker.words]
    yield from map(_label_pair, mean_deviation_median(sizes), mean_deviation_median(rates))


def _label_pair(words: float, rate: float) -> tuple[str, str]:
    return f"[{int(words)}]", f"{rounded(rate, 1):.1f}"
