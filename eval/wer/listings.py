"""Scores as text for people and for other programs: tables, alignments, JSON and Kaldi's lines."""

from collections.abc import Iterator, Mapping, Sequence

from ...core.errors import counted
from ...core.word_forms import display_width
from ..tables import Table, pad, printable
from .alignment import Step
from .comparison import Comparison, against_first, comparisons_table, groups_table, systems_table
from .counts import finite, percent
from .results import Score, rate_name

Groupings = Mapping[str, Mapping[str, str]]
"""By their names, ways to group the utterances. Each maps ids to groups."""

_ROW_LABELS = ("  ref ", "  hyp ", "      ")


def sections(
    systems: Mapping[str, Score],
    groupings: Groupings,
    *,
    kaldi: bool,
    alignment_width: int | None,
    changes: bool,
) -> Iterator[object]:
    """What `relattice score` prints, with the totals last. Alignments wrap at the given width."""
    (baseline, first), *others = systems.items()
    comparisons = against_first(systems)
    headed = [(f"{name}\n" if others else "", score) for name, score in systems.items()]
    if alignment_width is not None:
        for heading, score in headed:
            yield heading + "\n".join(alignment_lines(score, alignment_width))
    if changes:
        for name, other in others:
            yield changes_table(first, other, comparisons[name], [baseline, name])
    for name, groups in groupings.items():
        yield groups_table(systems, groups, name)
    if any(score.terms for score in systems.values()):
        yield terms_table(systems)
    if kaldi:
        for heading, score in headed:
            yield heading + kaldi_lines(score)
    else:
        yield systems_table(systems) if others else first
        for heading, score in headed:
            if score.nce is not None:
                yield f"{heading}NCE of the confidences: {score.nce:.3f}"
    if others:
        yield comparisons_table(comparisons, baseline, first.unit)


def figures(systems: Mapping[str, Score], groupings: Groupings) -> dict[str, object]:
    """What `--json` prints."""
    by_system = {name: _figures(score, groupings) for name, score in systems.items()}
    if len(systems) == 1:
        return next(iter(by_system.values()))
    for name, score in systems.items():
        by_system[name]["interval"] = list(map(finite, score.interval))
    comparisons = {name: each.figures() for name, each in against_first(systems).items()}
    return {"systems": by_system, "comparisons": comparisons}


def kaldi_lines(score: Score) -> str:
    """What compute-wer prints."""
    kinds = f"{score.insertions} ins, {score.deletions} del, {score.substitutions} sub"
    partial = " [PARTIAL]" if score.missing else ""
    wrong = score.wrong_utterances
    return (
        f"%WER {score.wer:.2f} [ {score.errors} / {score.words}, {kinds} ]{partial}\n"
        f"%SER {percent(wrong, score.utterances):.2f} [ {wrong} / {score.utterances} ]\n"
        f"Scored {score.utterances} sentences, {len(score.missing)} not present in hyp."
    )


def alignment_lines(score: Score, columns: int) -> Iterator[str]:
    """The utterances with errors, wrapped to fit so many columns of a terminal."""
    for id, errors in zip(score.ids, score.utterance_errors.tolist(), strict=True):
        if not errors:
            continue
        yield f"{printable(id)}: {counted(errors, 'error')}"
        steps = [_cells(step) for step in score.alignment(id)]
        for line in _wrapped(steps, columns - len(_ROW_LABELS[0])):
            for row, label in enumerate(_ROW_LABELS):
                yield (label + " ".join(cells[row] for cells in line)).rstrip()


def changes_table(
    first: Score, second: Score, comparison: Comparison, names: Sequence[str]
) -> Table:
    """The errors of both systems in each utterance that was mended or broken."""
    before = dict(zip(first.ids, first.utterance_errors.tolist(), strict=True))
    after = dict(zip(second.ids, second.utterance_errors.tolist(), strict=True))
    rows = []
    for change, ids in ("mended", comparison.mended), ("broken", comparison.broken):
        rows += [[id, change, str(before[id]), str(after[id])] for id in ids]
    return Table(["utterance", "change", *names], rows)


def terms_table(systems: Mapping[str, Score]) -> Table:
    """How the listed words and phrases fared, for each system that has such figures."""
    rate = rate_name(next(iter(systems.values())).unit)
    rows = []
    for name, score in systems.items():
        if terms := score.terms:
            counts = terms.occurrences, terms.hits, terms.false_alarms
            rates = terms.recall, terms.precision, terms.f1, terms.b_wer, terms.u_wer
            rows.append([name, *map(str, counts), *map("{:.2f}".format, rates)])
    count_headings = ["terms", "hits", "false alarms"]
    rate_headings = ["recall %", "precision %", "F1 %", f"B-{rate} %", f"U-{rate} %"]
    return Table(["system", *count_headings, *rate_headings], rows)


def utterances_table(systems: Mapping[str, Score], groupings: Groupings) -> Table:
    """What `--csv` writes: a row for each utterance of each system."""
    rows = []
    for name, score in systems.items():
        for id, counts in zip(score.ids, score._alignments.counts.tolist(), strict=True):
            steps = score.alignment(id)
            reference = " ".join([step.reference for step in steps if step.reference])
            hypothesis = " ".join([step.hypothesis for step in steps if step.hypothesis])
            groups = [each.get(id, "") for each in groupings.values()]
            numbers = sum(counts[:3]), *counts, sum(counts[1:])
            rows.append([name, id, *groups, *map(str, numbers), reference, hypothesis])
    columns = ["words", "correct", "sub", "del", "ins", "errors", "reference", "hypothesis"]
    return Table(["system", "id", *groupings, *columns], rows)


def _figures(score: Score, groupings: Groupings) -> dict[str, object]:
    by = {}
    for name, groups in groupings.items():
        by[name] = {group: counts.figures() for group, counts in score.by(groups).items()}
    about = {"unit": score.unit, "nce": score.nce, "missing": score.missing, "extra": score.extra}
    terms = {"terms": score.terms.figures()} if score.terms else {}
    return {**score.figures(), **about, **terms, "by": by}


def _cells(step: Step) -> list[str]:
    """A step's column: the two words and the letter of an error, all of one width."""
    is_correct = step.kind == "C"
    gap = "" if is_correct else "*"
    letter = "" if is_correct else step.kind
    texts = [printable(step.reference or gap), printable(step.hypothesis or gap), letter]
    widest = max(map(display_width, texts))
    return [pad(text, widest) for text in texts]


def _wrapped(columns: list[list[str]], room: int) -> Iterator[list[list[str]]]:
    line: list[list[str]] = []
    used = 0
    for cells in columns:
        if line and used + display_width(cells[0]) > room:
            yield line
            line = []
            used = 0
        line.append(cells)
        used += display_width(cells[0]) + 1
    yield line
