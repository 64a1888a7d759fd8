"""What a recipe found: its tables, and whether each claim of its paper holds on our data."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ... import core, eval

Cell = str | int | float | None


@dataclass(frozen=True)
class Claim:
    claim: str
    verdict: str
    """"holds", "holds in part" for a smaller gain, "does not hold", or "not shown" if the interval allows both."""
    evidence: str


@dataclass(frozen=True)
class _Section:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str]


@dataclass
class Findings:
    """`str(findings)` is the form for a terminal."""

    title: str
    notes: list[str] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    skipped: list[core.Skipped] = field(default_factory=list)
    _sections: list[_Section] = field(default_factory=list, init=False)

    def add_table(
        self,
        title: str,
        columns: Sequence[str],
        rows: Sequence[Sequence[Cell]],
        notes: Sequence[str] = (),
    ) -> None:
        """Numbers are shown with two decimals and stored whole. None is an empty cell."""
        self._sections.append(_Section(title, columns, rows, notes))

    def add_errors(
        self,
        title: str,
        scores: Mapping[str, Mapping[str, eval.Score]],
        baseline: str | None = None,
        papers: Mapping[str, float] | None = None,
    ) -> None:
        """Each system's errors on each part, and how those on test differ from the baseline's, or the row's above."""
        rows: list[list[Cell]] = []
        for (name, found), above in zip(scores.items(), [None, *scores], strict=False):
            rows.append(
                [
                    name,
                    *(score.wer for score in found.values()),
                    None,
                    None,
                    *([papers[name]] if papers else []),
                ]
            )
            if (rival := baseline or above) not in (None, name):
                change = eval.compare(scores[rival or name]["test"], found["test"])
                interval = "{:+.2f} to {:+.2f}".format(*change.interval)
                rows[-1][len(found) + 1 : len(found) + 3] = (
                    interval,
                    f"{change.matched_pairs_p:.3f}",
                )
        columns = [
            "model",
            *next(iter(scores.values())),
            "95% interval",
            "p",
            *(["the paper's"] if papers else []),
        ]
        note = (
            "Errors in percent. The interval and the matched-pairs p are of the change on test from"
        )
        note += f" {baseline or 'the row above'}."
        self.add_table(title, columns, rows, [note])

    def judge(self, claim: str, holds: bool, evidence: str) -> None:
        self.claims.append(Claim(claim, "holds" if holds else "does not hold", evidence))

    def judge_lower(
        self, claim: str, measure: str, before: float | None, after: float | None, cut: float = 0.0
    ) -> None:
        """Judge that a figure falls. If a `cut` is claimed, three quarters of it will do."""
        if not before or after is None:
            self.claims.append(Claim(claim, "not shown", f"no {measure} to compare"))
            return
        found = 1 - after / before
        verdict = (
            "does not hold" if found <= 0 else "holds" if found >= 0.75 * cut else "holds in part"
        )
        self.claims.append(
            Claim(claim, verdict, f"{measure} {_shown(before)} to {_shown(after)} ({-found:+.1%})")
        )

    def judge_errors(
        self, claim: str, baseline: eval.Score, system: eval.Score, cut: float = 0.0
    ) -> None:
        """Judge that `system` makes fewer errors than `baseline`, by the share `cut` of them if one is claimed."""
        comparison = eval.compare(baseline, system)
        low, high = comparison.interval
        if high < 0:
            verdict = "holds" if comparison.difference <= -cut * baseline.wer else "holds in part"
        else:
            verdict = (
                "does not hold" if low > -cut * baseline.wer or low == high == 0 else "not shown"
            )
        interval = f"95% interval of the change {low:+.2f} to {high:+.2f}"
        evidence = f"{baseline.wer:.2f}% errors to {system.wer:.2f}% ({interval})"
        self.claims.append(Claim(claim, verdict, evidence))

    def tables(self) -> dict[str, eval.Table]:
        tables = {
            each.title: eval.Table(
                each.columns, [[_shown(cell) for cell in row] for row in each.rows], each.notes
            )
            for each in self._sections
        }
        if self.claims:
            rows = [[each.claim, each.verdict, each.evidence] for each in self.claims]
            tables["Claims, on our data"] = eval.Table(("claim", "verdict", "evidence"), rows)
        return tables

    def figures(self) -> dict[str, object]:
        """All results as JSON values."""
        tables = {
            each.title: [
                dict(zip(each.columns, map(_stored, row), strict=True)) for row in each.rows
            ]
            for each in self._sections
        }
        return {
            "title": self.title,
            "notes": self.notes,
            "tables": tables,
            "claims": [asdict(each) for each in self.claims],
            "skipped": [asdict(each) for each in self.skipped],
        }

    def save(self, folder: Path) -> None:
        """Write results.json and results.md."""
        core.write_lines(
            folder / "results.json", [json.dumps(self.figures(), indent=2, ensure_ascii=False)]
        )
        sections = (f"## {title}\n\n{table.markdown()}" for title, table in self.tables().items())
        core.write_lines(
            folder / "results.md", ["\n\n".join([f"# {self.title}", *self.notes, *sections])]
        )

    def __str__(self) -> str:
        return "\n\n".join(
            [
                self.title,
                *self.notes,
                *(f"{title}\n\n{table}" for title, table in self.tables().items()),
            ]
        )


def _shown(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return f"{cell:,}" if isinstance(cell, int) else f"{cell:,.2f}"


def _stored(cell: Cell) -> Cell:
    """JSON has no infinity."""
    return (
        cell
        if cell is None or isinstance(cell, str | int)
        else float(cell)
        if abs(cell) < float("inf")
        else None
    )
