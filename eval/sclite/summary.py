"""The tables by speaker: `sum` in percent, and `rsum` in counts.

A speaker is called silent here if the reference gives them no words, so that they have no rates.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import I64
from ...core.errors import counted, warn
from ..wer.confidence import normalised_cross_entropy, step_confidences
from ..wer.counts import Counts, total
from .arithmetic import percent_or_zero, rounded, statistics
from .boxes import PAGE_WIDTH, Row, boxed, centred
from .system import System

_NOTE_ON_SILENT_SPEAKERS = """
* No Reference words for this/these speaker(s).  Word counts supplied
  rather than percents.
# No Reference words for this/these speaker(s).  NCE not computable.
+ Speaker(s) with no reference data is ignored
"""
_WORD_HEADINGS = ("Corr", " Sub", " Del", " Ins", " Err")
_RULES_ABOVE_STATISTICS = {" Mean ": "=", " S.D. ": "", "Median": ""}


def summary(system: System, raw: bool) -> str:
    """The `sum` report, or with `raw` the `rsum` report."""
    by_utterance = system.alignments.counts
    speakers = [total(by_utterance[utterances]) for utterances in system.speakers.values()]
    entropies = _cross_entropies(system)
    layout = "l|cc|cccccc"
    unit = "# Chr" if system.options.dialect.characters else "# Wrd"
    headings = [" SPKR", " # Snt", unit, *_WORD_HEADINGS, "S.Err"]
    if entropies:
        layout += "|c"
        headings.append("NCE")
    rows = [Row("c", [system.title]), Row(layout, headings, rules="-")]

    for place, (name, counts) in enumerate(zip(system.speakers, speakers, strict=True)):
        cells = _cells(counts, raw, starred=not raw and not counts.words)
        if entropies:
            cells.append(_entropy_cell(entropies[place]) if counts.words else "# ")
        rows.append(Row(layout, [f" {name} ", *cells], rules="-"))

    cells = _cells(total(by_utterance), raw, starred=False)
    if entropies:
        cells.append(_entropy_cell(entropies[-1]))
    rows.append(Row(layout, [" Sum" if raw else " Sum/Avg", *cells], rules="="))

    has_silent = not raw and not all(counts.words for counts in speakers)
    columns = list(_statistics_by_column(speakers, entropies[:-1], raw, has_silent))
    for place, (name, rules) in enumerate(_RULES_ABOVE_STATISTICS.items()):
        rows.append(Row("c" + layout[1:], [name, *(column[place] for column in columns)], rules))

    heading = centred("SYSTEM SUMMARY PERCENTAGES by SPEAKER", PAGE_WIDTH)
    note = _NOTE_ON_SILENT_SPEAKERS if has_silent else ""
    return f"\n\n\n{heading}\n\n{boxed(rows, padding=0, on_page=True)}{note}"


def _word_figures(counts: Counts, raw: bool) -> list[float]:
    """The figures under _WORD_HEADINGS."""
    numbers = (counts.correct, counts.substitutions, counts.deletions, counts.insertions)
    return [_figure(number, counts.words, raw) for number in (*numbers, counts.errors)]


def _sentence_errors(counts: Counts, raw: bool) -> float:
    return _figure(counts.wrong_utterances, counts.utterances, raw)


def _figure(number: int, whole: int, raw: bool) -> float:
    return number if raw else percent_or_zero(number, whole)


def _cells(counts: Counts, raw: bool, starred: bool) -> list[str]:
    """A row's figures. Starred ones are counts that stand in for rates."""

    def cell(figure: float) -> str:
        return f"{figure:5d} " if raw else f"{rounded(figure, 1):5.1f} "

    if starred:
        word_cells = [f"{number:5d}*" for number in _word_figures(counts, raw=True)]
    else:
        word_cells = [cell(figure) for figure in _word_figures(counts, raw)]
    sizes = [f"{counts.utterances:5d}", f"{counts.words:5d}"]
    return [*sizes, *word_cells, cell(_sentence_errors(counts, raw))]


def _statistics_by_column(
    speakers: list[Counts], entropies: list[float], raw: bool, has_silent: bool
) -> Iterator[list[str]]:
    """For each column: the mean, the standard deviation and the median."""

    def cells(values: list[float], sign: str = " ") -> list[str]:
        return [f"{rounded(value, 1):5.1f}{sign}" for value in statistics(values)]

    yield cells([counts.utterances for counts in speakers])
    yield cells([counts.words for counts in speakers])
    word_figures = [_word_figures(counts, raw or not counts.words) for counts in speakers]
    for column in map(list, zip(*word_figures, strict=True)):
        yield cells(_without_silent(column, speakers), "+") if has_silent else cells(column)
    yield cells([_sentence_errors(counts, raw) for counts in speakers])
    if entropies:
        sign = "#" if has_silent else " "
        yield [_entropy_cell(value, sign) for value in statistics(entropies)]


def _without_silent(column: list[float], speakers: list[Counts]) -> list[float]:
    """A column without the silent speakers, with sclite's mistake.

    It removes their places one by one, and forgets that each removal moves the later ones. So from
    the second on, it removes a later speaker.
    """
    silent = [place for place, counts in enumerate(speakers) if not counts.words]
    kept = list(column)
    for place in silent:
        del kept[place : place + 1]
    return kept[: len(speakers) - len(silent)]


def _cross_entropies(system: System) -> list[float]:
    """The NCE of each speaker and then of all, if the hypothesis has confidences."""
    alignments = system.alignments
    confidences = step_confidences(alignments, alignments.hypothesis, system.pairs.hypothesis_ctm)
    if confidences is None:
        return []
    out_of_range = int(np.count_nonzero((confidences < 0) | (confidences > 1)))
    if out_of_range:
        warn(f"{system.hypothesis.path}: {counted(out_of_range, 'confidence')} not between 0 and 1")

    def of_steps(steps: I64) -> float:
        if np.isnan(confidences[steps]).all():
            return 0.0
        return normalised_cross_entropy(confidences[steps], alignments.edits.kinds[steps])

    by_speaker = [of_steps(system.steps_of(utterances)) for utterances in system.speakers.values()]
    return [*by_speaker, of_steps(np.arange(len(confidences)))]


def _entropy_cell(entropy: float, sign: str = " ") -> str:
    return f"{rounded(entropy, 3):7.3f}{sign}"
