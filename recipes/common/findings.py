"""What a recipe found: its tables, and whether each claim of its paper holds on our data."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ... import core, eval

Cell = str | int | float | None

_ENOUGH_OF_A_CUT = 0.75
"""The share of a claimed cut in an exact figure with which the claim holds."""


@dataclass(frozen=True)
class Claim:
    """A statement of a paper, judged on our data."""

    claim: str
    verdict: str
    """One of "holds", "holds in part" for a smaller gain, "does not hold", and "not shown" if the
    interval allows both."""
    evidence: str


@dataclass(frozen=True)
class _Section:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str]


@dataclass
class Findings:
    """A recipe's tables and its verdicts on claims. `str(findings)` is the form for a terminal.

    Example:
        >>> from relattice import recipes
        >>> findings = recipes.Findings("Pruning")
        >>> findings.judge_lower("It has 20% fewer n-grams", "n-grams", 2000, 1900, 0.2)
        >>> findings.claims[0].verdict
        'holds in part'
    """

    title: str
    notes: list[str] = field(default_factory=list)
    """Paragraphs to print above the tables."""
    claims: list[Claim] = field(default_factory=list)
    """Each has the `claim`, its `verdict` and the `evidence`."""
    skipped: list[core.Skipped] = field(default_factory=list)
    """The utterances that could not be used."""
    _sections: list[_Section] = field(default_factory=list, init=False)

    def add_table(
        self,
        title: str,
        columns: Sequence[str],
        rows: Sequence[Sequence[Cell]],
        notes: Sequence[str] = (),
    ) -> None:
        """Add a table.

        Args:
            title: Its heading, and its key in `tables` and `figures`.
            columns: The columns' headings.
            rows: A cell for each column. Floats are shown with two decimals and stored whole. None
                is an empty cell.
            notes: Sentences to print below it.
        """
        self._sections.append(_Section(title, columns, rows, notes))

    def add_errors(
        self,
        title: str,
        scores: Mapping[str, Mapping[str, eval.Score]],
        baseline: str | None = None,
        papers: Mapping[str, float] | None = None,
    ) -> None:
        """Add a table of word error rates, with the significance of each change on the test set.

        Args:
            title: The table's heading.
            scores: For each system, its score on each part of the data. One part is "test".
            baseline: The system with which the others are compared. By default, each is compared
                with the row above it.
            papers: The paper's own figure for each system, for a last column.
        """
        rows = []
        above = None
        for name, by_part in scores.items():
            row: list[Cell] = [name, *(score.wer for score in by_part.values())]
            compared_with = baseline or above
            if compared_with is None or compared_with == name:
                row += [None, None]
            else:
                change = eval.compare(scores[compared_with]["test"], by_part["test"])
                low, high = change.interval
                row += [f"{low:+.2f} to {high:+.2f}", f"{change.matched_pairs_p:.3f}"]
            if papers:
                row.append(papers[name])
            rows.append(row)
            above = name

        parts = next(iter(scores.values()))
        columns = ["model", *parts, "95% interval", "p"]
        if papers:
            columns.append("the paper's")
        note = (
            "Errors in percent. The interval and the matched-pairs p are of the change on test "
            f"from {baseline or 'the row above'}."
        )
        self.add_table(title, columns, rows, [note])

    def judge(self, claim: str, holds: bool, evidence: str) -> None:
        """Record whether a `claim` `holds`, with the `evidence` in a few words."""
        self.claims.append(Claim(claim, "holds" if holds else "does not hold", evidence))

    def judge_lower(
        self, claim: str, measure: str, before: float | None, after: float | None, cut: float = 0.0
    ) -> None:
        """Judge a claim that an exact figure falls, which has no interval.

        Args:
            claim: The claim in words.
            measure: What the figure is, such as "parameters".
            before: The baseline's figure.
            after: The figure that should be lower.
            cut: The share by which it is claimed to fall. Three quarters of that will do.
        """
        if not before or after is None:
            self.claims.append(Claim(claim, "not shown", f"no {measure} to compare"))
            return
        fall = 1 - after / before
        if fall <= 0:
            verdict = "does not hold"
        elif fall >= _ENOUGH_OF_A_CUT * cut:
            verdict = "holds"
        else:
            verdict = "holds in part"
        evidence = f"{measure} {_shown(before)} to {_shown(after)} ({-fall:+.1%})"
        self.claims.append(Claim(claim, verdict, evidence))

    def judge_errors(
        self, claim: str, baseline: eval.Score, system: eval.Score, cut: float = 0.0
    ) -> None:
        """Judge a claim of fewer errors, by the 95% interval of the change.

        Args:
            claim: The claim in words.
            baseline: The score to beat.
            system: The score, on the same utterances, that should have fewer errors.
            cut: The share of the baseline's errors that is claimed to go.
        """
        comparison = eval.compare(baseline, system)
        low, high = comparison.interval
        verdict = verdict_on(comparison.difference, low, high, -cut * baseline.wer)
        interval = f"95% interval of the change {low:+.2f} to {high:+.2f}"
        evidence = f"{baseline.wer:.2f}% errors to {system.wer:.2f}% ({interval})"
        self.claims.append(Claim(claim, verdict, evidence))

    def tables(self) -> dict[str, eval.Table]:
        """Each table by its title, and last the table of claims."""
        tables = {}
        for section in self._sections:
            rows = [[_shown(cell) for cell in row] for row in section.rows]
            tables[section.title] = eval.Table(section.columns, rows, section.notes)
        if self.claims:
            rows = [[each.claim, each.verdict, each.evidence] for each in self.claims]
            tables["Claims, on our data"] = eval.Table(("claim", "verdict", "evidence"), rows)
        return tables

    def figures(self) -> dict[str, object]:
        """All results as JSON values."""
        tables = {}
        for section in self._sections:
            tables[section.title] = [
                dict(zip(section.columns, map(_stored, row), strict=True)) for row in section.rows
            ]
        return {
            "title": self.title,
            "notes": self.notes,
            "tables": tables,
            "claims": [asdict(each) for each in self.claims],
            "skipped": [asdict(each) for each in self.skipped],
        }

    def save(self, folder: Path) -> None:
        """Write results.json and results.md into `folder`."""
        figures = json.dumps(self.figures(), indent=2, ensure_ascii=False)
        core.write_lines(folder / "results.json", [figures])
        sections = [f"## {title}\n\n{table.markdown()}" for title, table in self.tables().items()]
        page = "\n\n".join([f"# {self.title}", *self.notes, *sections])
        core.write_lines(folder / "results.md", [page])

    def __str__(self) -> str:
        sections = [f"{title}\n\n{table}" for title, table in self.tables().items()]
        return "\n\n".join([self.title, *self.notes, *sections])


def verdict_on(change: float, low: float, high: float, claimed_change: float) -> str:
    """The verdict on a claimed fall, from the measured change and its 95% interval."""
    if high < 0:
        return "holds" if change <= claimed_change else "holds in part"
    if low > claimed_change or low == high == 0:
        return "does not hold"
    return "not shown"


def _shown(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return f"{cell:,}" if isinstance(cell, int) else f"{cell:,.2f}"


def _stored(cell: Cell) -> Cell:
    """A cell as a JSON value. JSON has no infinity, so that becomes null."""
    if cell is None or isinstance(cell, str | int):
        return cell
    return float(cell) if math.isfinite(cell) else None
