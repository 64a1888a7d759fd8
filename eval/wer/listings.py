"""Scores as text for people and for other programs: alignments, Kaldi's lines, a row for each utterance."""

from collections.abc import Iterator, Mapping, Sequence

from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.tables import read_list
from ...core.io.transcripts import ID_HEADINGS
from ..tables import Table, pad, printable, width
from .alignment import Step
from .comparison import Comparison, against_first
from .counts import finite, percent
from .scoring import Score

Groupings = Mapping[str, Mapping[str, str]]

_GROUP_COLUMNS = {"id": ID_HEADINGS, "group": "group speaker speaker_id spk sex gender label"}


def read_groups(path: StrPath, ids: Sequence[str]) -> dict[str, str]:
    """A file of "id group" lines, such as Kaldi's utt2spk."""
    groups: dict[str, str] = {}
    for number, line in read_list(path, _GROUP_COLUMNS):
        id, *words = line.split()
        if not (group := " ".join(words)):
            raise InputError('expected "id group"', path, number)
        if groups.setdefault(id, group) != group:
            raise InputError(f'the id "{id}" is already in another group', path, number)
    if absent := [id for id in ids if id not in groups]:
        warn(f"{path} gives no group for {counted(len(absent), 'utterance')}: {some(absent)}")
    return groups


def figures(systems: Mapping[str, Score], groupings: Groupings) -> dict[str, object]:
    """What `--json` prints."""
    each = {name: _figures(score, groupings) for name, score in systems.items()}
    if len(systems) == 1:
        return each.popitem()[1]
    for name, score in systems.items():
        each[name]["interval"] = list(map(finite, score.interval))
    return {
        "systems": each,
        "comparisons": {name: one.figures() for name, one in against_first(systems).items()},
    }


def _figures(score: Score, groupings: Groupings) -> dict[str, object]:
    about = {"unit": score.unit, "nce": score.nce, "missing": score.missing, "extra": score.extra}
    by = {
        name: {group: counts.figures() for group, counts in score.by(groups).items()}
        for name, groups in groupings.items()
    }
    return {**score.figures(), **about, "by": by}


def kaldi_lines(score: Score) -> str:
    """What compute-wer prints."""
    kinds = f"{score.insertions} ins, {score.deletions} del, {score.substitutions} sub"
    wrong = score.wrong_utterances
    return (
        f"%WER {score.wer:.2f} [ {score.errors} / {score.words}, {kinds} ]{' [PARTIAL]' if score.missing else ''}\n"
        f"%SER {percent(wrong, score.utterances):.2f} [ {wrong} / {score.utterances} ]\n"
        f"Scored {score.utterances} sentences, {len(score.missing)} not present in hyp."
    )


def alignment_lines(score: Score, columns: int) -> Iterator[str]:
    """The utterances with errors, wrapped to fit."""
    for id, errors in zip(score.ids, score.utterance_errors.tolist(), strict=True):
        if errors:
            yield f"{printable(id)}: {counted(errors, 'error')}"
            for cells in _wrapped(
                [_cells(step) for step in score.alignment(id)], columns - len("  ref ")
            ):
                for label, row in zip(("ref", "hyp", "   "), zip(*cells, strict=True), strict=True):
                    yield f"  {label} {' '.join(row)}".rstrip()


def _cells(step: Step) -> list[str]:
    gap = "" if step.kind == "C" else "*"
    texts = [
        printable(step.reference or gap),
        printable(step.hypothesis or gap),
        step.kind.replace("C", ""),
    ]
    return [pad(text, max(map(width, texts))) for text in texts]


def _wrapped(columns: list[list[str]], room: int) -> Iterator[list[list[str]]]:
    first = used = 0
    for place, cells in enumerate(columns):
        if used and used + width(cells[0]) > room:
            yield columns[first:place]
            first, used = place, 0
        used += width(cells[0]) + 1
    yield columns[first:]


def changes_table(
    first: Score, second: Score, comparison: Comparison, names: Sequence[str]
) -> Table:
    """The errors of both systems in each utterance that was mended or broken."""
    errors = dict(
        zip(
            first.ids,
            zip(first.utterance_errors, second.utterance_errors, strict=True),
            strict=True,
        )
    )
    changes = (("mended", comparison.mended), ("broken", comparison.broken))
    return Table(
        ["utterance", "change", *names],
        [[id, change, *map(str, errors[id])] for change, ids in changes for id in ids],
    )


def utterances_table(systems: Mapping[str, Score], groupings: Groupings) -> Table:
    rows = []
    for name, score in systems.items():
        for id, counts in zip(score.ids, score._alignments.counts.tolist(), strict=True):
            steps = score.alignment(id)
            texts = (
                " ".join([step[side] or "" for step in steps if step[side]]) for side in (1, 2)
            )
            numbers = map(str, (sum(counts[:3]), *counts, sum(counts[1:])))
            rows.append(
                [name, id, *(groups.get(id, "") for groups in groupings.values()), *numbers, *texts]
            )
    columns = ["words", "correct", "sub", "del", "ins", "errors", "reference", "hypothesis"]
    return Table(["system", "id", *groupings, *columns], rows)
