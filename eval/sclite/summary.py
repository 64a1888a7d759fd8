"""The tables by speaker: `sum` in percent, and `rsum` in counts."""

from collections.abc import Iterator

import numpy as np

from ...core.errors import counted, warn
from ..wer.confidence import normalised_cross_entropy, step_confidences
from ..wer.counts import Counts, total
from .boxes import PAGE_WIDTH, Row, boxed, centred, mean_deviation_median, rounded, share
from .system import System

_NOTE_ON_SILENT_SPEAKERS = """
* No Reference words for this/these speaker(s).  Word counts supplied
  rather than percents.
# No Reference words for this/these speaker(s).  NCE not computable.
+ Speaker(s) with no reference data is ignored
"""


def summary(system: System, raw: bool) -> str:
    counts = [
        total(system.alignments.counts[utterances]) for utterances in system.speakers.values()
    ]
    overall = total(system.alignments.counts)
    entropies = _entropies(system)
    layout = "l|cc|cccccc" + ("|c" if entropies else "")
    unit = "# Chr" if system.options.dialect.characters else "# Wrd"
    head = [
        " SPKR",
        " # Snt",
        unit,
        "Corr",
        " Sub",
        " Del",
        " Ins",
        " Err",
        "S.Err",
        *(["NCE"] if entropies else []),
    ]
    rows = [Row("c", [system.title]), Row(layout, head, "-")]
    for place, (name, speaker) in enumerate(zip(system.speakers, counts, strict=True)):
        entropy = [_entropy_cell(entropies[place]) if speaker.words else "# "] if entropies else []
        rows.append(
            Row(
                layout,
                [f" {name} ", *_cells(speaker, raw, not raw and not speaker.words), *entropy],
                "-",
            )
        )
    cells = [*_cells(overall, raw, False), *map(_entropy_cell, entropies[-1:])]
    rows.append(Row(layout, [" Sum" if raw else " Sum/Avg", *cells], "="))
    silent = [] if raw else [place for place, speaker in enumerate(counts) if not speaker.words]
    averages = _average_cells(counts, entropies[:-1], raw, silent)
    for name, rules, *cells in zip(
        (" Mean ", " S.D. ", "Median"), ("=", "", ""), *averages, strict=True
    ):
        rows.append(Row("c" + layout[1:], [name, *cells], rules))
    heading = centred("SYSTEM SUMMARY PERCENTAGES by SPEAKER", PAGE_WIDTH)
    return f"\n\n\n{heading}\n\n{boxed(rows, 0, on_page=True)}{_NOTE_ON_SILENT_SPEAKERS if silent else ''}"


def _figures(counts: Counts, raw: bool) -> list[float]:
    parts = [
        counts.correct,
        counts.substitutions,
        counts.deletions,
        counts.insertions,
        counts.errors,
    ]
    if raw:
        return [*parts, counts.wrong_utterances]
    return [
        *(share(part, counts.words) for part in parts),
        share(counts.wrong_utterances, counts.utterances),
    ]


def _cells(counts: Counts, raw: bool, starred: bool) -> list[str]:
    cells = [
        f"{figure:5d} " if raw else f"{rounded(figure, 1):5.1f} "
        for figure in _figures(counts, raw)
    ]
    if starred:
        cells[:5] = (f"{figure:5d}*" for figure in _figures(counts, raw=True)[:5])
    return [f"{counts.utterances:5d}", f"{counts.words:5d}", *cells]


def _average_cells(
    counts: list[Counts], entropies: list[float], raw: bool, silent: list[int]
) -> Iterator[list[str]]:
    """For each column: the mean, the standard deviation and the median."""
    columns = zip(
        *([speaker.utterances, speaker.words, *_figures(speaker, raw)] for speaker in counts),
        strict=True,
    )
    for place, column in enumerate(map(list, columns)):
        sign = "+" if silent and 2 <= place <= 6 else " "
        if sign == "+":
            column = _without(column, silent, counts, place - 2)
        yield [f"{rounded(average, 1):5.1f}{sign}" for average in mean_deviation_median(column)]
    if entropies:
        yield [
            _entropy_cell(average, "#" if silent else " ")
            for average in mean_deviation_median(entropies)
        ]


def _without(
    column: list[float], silent: list[int], counts: list[Counts], figure: int
) -> list[float]:
    """sclite takes out each silent speaker's place in turn, so from the second on it takes out a later speaker."""
    kept = [
        value if speaker.words else _figures(speaker, True)[figure]
        for value, speaker in zip(column, counts, strict=True)
    ]
    for place in silent:
        del kept[place : place + 1]
    return kept[: len(counts) - len(silent)]


def _entropies(system: System) -> list[float]:
    """For each speaker and then for all, if the hypothesis has confidences."""
    alignments = system.alignments
    confidences = step_confidences(alignments, alignments.hypothesis, system.pairs.hypothesis_marks)
    if confidences is None:
        return []
    if strays := np.count_nonzero((confidences < 0) | (confidences > 1)):
        warn(f"{system.hypothesis.path}: {counted(int(strays), 'confidence')} not between 0 and 1")
    groups = [*map(system.steps_of, system.speakers.values()), np.arange(len(confidences))]
    return [
        0.0
        if np.isnan(confidences[steps]).all()
        else normalised_cross_entropy(confidences[steps], alignments.edits.kinds[steps])
        for steps in groups
    ]


def _entropy_cell(entropy: float, sign: str = " ") -> str:
    return f"{rounded(entropy, 3):7.3f}{sign}"
