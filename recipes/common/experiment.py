"""The systems of an experiment on one test set, and their table in the style of the MAUD paper."""

import json
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from ... import core, eval, lattices, lm

FIRST_PASS, D3_A, D3_B, TRIGRAM, BOUND = (
    "bigram first pass",
    "d-3-gram A",
    "d-3-gram B",
    "trigram",
    "lattice upper bound",
)
WITH_WA, NEWS = "trigram + WA", {3: "Broadcast News trigram", 4: "Broadcast News fourgram"}
STACK = "bundled stack"
RESCORING_BEAM = 10.0
"""For the models with many parts, whose exact rescoring of monophone lattices takes gigabytes."""
PAPER = {D3_B: 55.4, BOUND: 80.25}
"""Word accuracy in Langlois and Smaïli's paper, on 300 French sentences."""

_COLUMNS = (
    "system",
    "perplexity",
    "correct",
    "sub",
    "del",
    "ins",
    "accuracy",
    "women",
    "men",
    "time (s)",
    "paper's",
)


@dataclass(frozen=True)
class System:
    name: str
    hypotheses: Mapping[str, Sequence[str]]
    score: eval.Score
    seconds: float
    """Processor time for the test set: of decoding, or of the step that follows it."""
    perplexity: float | None = None
    lattices: Sequence["lattices.Lattice"] = ()
    tuning: eval.Tuning | None = None


@dataclass
class Experiment:
    title: str
    test: core.Corpus
    systems: list[System] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: list[core.Skipped] = field(default_factory=list)
    """Test utterances among these count as deleted."""
    facts: dict[str, object] = field(default_factory=dict)

    def __getitem__(self, name: str) -> System:
        return {system.name: system for system in self.systems}[name]

    def add(
        self,
        name: str,
        model: lm.LanguageModel,
        found: Iterable[lattices.Lattice],
        tuning: eval.Tuning | None = None,
        seconds: float = 0.0,
    ) -> None:
        """Add the best paths of lattices that carry the model's scores. Making them is timed, if it is still to do."""
        started, mbr = time.process_time(), isinstance(model, lm.Stack) and model.mbr
        kept = [replace(lattice, scales=tuning.scales) if tuning else lattice for lattice in found]
        hypotheses = {lattice.id: lattices.chosen_words(lattice, mbr=mbr) for lattice in kept}
        seconds += time.process_time() - started
        references = self.test.transcripts.values()
        perplexity = lm.perplexity(model, lm.Text.of(references)).ppl if any(references) else None
        self.systems.append(
            System(name, hypotheses, self._score(hypotheses), seconds, perplexity, kept, tuning)
        )

    def add_bound(self, name: str, found: Sequence[lattices.Lattice]) -> None:
        """Add the paths nearest to the references, which no rescoring can beat."""
        references = self.test.transcripts
        lattices.oracle(found[0], references[found[0].id])  # compiled before the clock starts
        started = time.process_time()
        hypotheses = {
            lattice.id: lattices.oracle(lattice, references[lattice.id]).words for lattice in found
        }
        seconds = time.process_time() - started
        self.systems.append(System(name, hypotheses, self._score(hypotheses), seconds))

    def verdict(self, name: str, baseline: str) -> str:
        """Whether one system beats another, as it falls."""
        comparison = eval.compare(self[baseline].score, self[name].score)
        low, high = comparison.interval
        outcome = "no clear difference" if low <= 0 <= high else "better" if high < 0 else "worse"
        interval = f"95% interval {0 - high:+.2f} to {0 - low:+.2f}"
        return f"{name} against {baseline}: {0 - comparison.difference:+.2f} points of accuracy ({interval}), {outcome}."

    def table(self) -> eval.Table:
        rows = []
        for system, figures in zip(self.systems, self._system_figures(), strict=True):
            score = system.score
            counts = (score.correct, score.substitutions, score.deletions, score.insertions)
            accuracies = (figures[key] for key in ("accuracy", "accuracy_women", "accuracy_men"))
            rows.append(
                [
                    system.name,
                    _cell(system.perplexity, ".1f"),
                    *(f"{count:,}" for count in counts),
                    *(_cell(accuracy, ".2f") for accuracy in accuracies),
                    f"{system.seconds:.2f}",
                    _cell(PAPER.get(system.name), "g"),
                ]
            )
        size = f"Utterances: {len(self.test):,}; words: {self.systems[0].score.words:,}"
        notes = [
            f"{size}; accuracy in percent; perplexity of the references; processor time of each step.",
            "The last column is the MAUD paper's own accuracy, on French. It was not measured here.",
            *self.notes,
            *([f"Utterances skipped: {len(self.skipped):,}."] if self.skipped else []),
        ]
        return eval.Table(_COLUMNS, rows, notes)

    def figures(self) -> dict[str, object]:
        """All results as JSON values."""
        skipped = [asdict(each) for each in self.skipped]
        return {
            "title": self.title,
            **self.facts,
            "systems": self._system_figures(),
            "notes": self.notes,
            "skipped": skipped,
        }

    def save(self, folder: Path) -> None:
        """Write results.json, results.md, report.html, and each system's transcripts in sclite's format."""
        core.write_transcripts(folder / "transcripts" / "reference.trn", self.test.transcripts)
        for system in self.systems:
            every_id = {id: system.hypotheses.get(id, ()) for id in self.test.transcripts}
            core.write_transcripts(folder / "transcripts" / f"{slug(system.name)}.trn", every_id)
        core.write_lines(
            folder / "results.json", [json.dumps(self.figures(), indent=2, ensure_ascii=False)]
        )
        core.write_lines(folder / "results.md", [f"# {self.title}", "", self.table().markdown()])
        on_first_lattices = self.systems[: [system.name for system in self.systems].index(BOUND)]
        eval.write_report(
            folder / "report.html",
            {system.name: system.score for system in self.systems},
            title=self.title,
            table=self.table(),
            tunings={system.name: system.tuning for system in self.systems if system.tuning},
            lattices={system.name: system.lattices for system in on_first_lattices},
            corpus=self.test,
        )

    def _score(self, hypotheses: Mapping[str, Sequence[str]]) -> eval.Score:
        return eval.score(self.test, {id: hypotheses.get(id, ()) for id in self.test.transcripts})

    def _system_figures(self) -> list[dict[str, object]]:
        sexes = {utterance.id: utterance.sex for utterance in self.test if utterance.sex}
        figures: list[dict[str, object]] = []
        for system in self.systems:
            by_sex = {
                sex: counts.figures()["accuracy"] for sex, counts in system.score.by(sexes).items()
            }
            figures.append(
                {
                    "name": system.name,
                    "perplexity": system.perplexity,
                    **system.score.figures(),
                    "accuracy_women": by_sex.get("f"),
                    "accuracy_men": by_sex.get("m"),
                    "seconds": system.seconds,
                    **(asdict(system.lattices[0].scales) if system.lattices else {}),
                    "paper_accuracy": PAPER.get(system.name),
                }
            )
        return figures


def rescored(
    found: Iterable[lattices.Lattice], name: str, model: lm.LanguageModel, jobs: int | None
) -> Iterable[lattices.Lattice]:
    return lattices.rescore(
        found, model, beam=RESCORING_BEAM if name in NEWS.values() else None, jobs=jobs
    )


def slug(name: str) -> str:
    return re.sub(r"\W+", "-", name.lower()).strip("-")


def _cell(value: object, form: str) -> str:
    return "" if value is None else format(value, form)
