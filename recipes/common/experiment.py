"""The systems of an experiment on one test set, and their table in the style of the MAUD paper."""

import json
import re
import time
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ... import core, eval, lattices, lm

# The names of the table's rows.
FIRST_PASS = "bigram first pass"
D2_B = "d-2-gram B"
D3_A = "d-3-gram A"
D3_B = "d-3-gram B"
LOG_LINEAR = "log-linear d-3-gram"
TRIGRAM = "trigram"
WITH_WA = "trigram + WA"
WITH_PMI = "trigram + WA by PMI"
MIXED = {3: "plain trigram mixture", 4: "plain fourgram mixture"}
NEWS = {3: "Broadcast News trigram", 4: "Broadcast News fourgram"}
FLAT_NEWS = "Broadcast News trigram, flat"
STACK = "bundled stack"
BOUND = "lattice upper bound"

_BASELINES = {
    D3_B: D2_B,
    LOG_LINEAR: FIRST_PASS,
    WITH_WA: TRIGRAM,
    WITH_PMI: TRIGRAM,
    NEWS[3]: MIXED[3],
    FLAT_NEWS: MIXED[3],
    NEWS[4]: MIXED[4],
}
"""For each model, the row with the same text and smoothing, but without the model's idea."""

RESCORING_BEAM = 10.0
"""For the models with many parts, whose exact rescoring of monophone lattices takes gigabytes.
Their baselines get it too."""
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
    """One row of the table."""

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
    """Several systems that are scored on one test set. `experiment[name]` is one of them.

    A system has a `name`, `hypotheses`, a `score`, `seconds`, a `perplexity`, `lattices` and a
    `tuning`.
    """

    title: str
    test: core.Corpus
    """The test set, with its transcripts."""
    systems: list[System] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences to print below the table."""
    skipped: list[core.Skipped] = field(default_factory=list)
    """Test utterances among these count as deleted."""
    facts: dict[str, object] = field(default_factory=dict)
    """Further JSON values for `figures`."""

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
        """Add a system, whose hypotheses are the best paths of its lattices.

        Args:
            name: The system's row in the table.
            model: Its language model, for the perplexity and the choice of MBR decoding.
            found: Lattices of the test set that carry the model's costs. If they are made on
                demand, that work is timed.
            tuning: Scales to use in place of the lattices' own.
            seconds: Processor time that was already spent on the lattices.
        """
        started = time.process_time()
        kept = [replace(lattice, scales=tuning.scales) if tuning else lattice for lattice in found]
        mbr = model.settings.mbr
        hypotheses = {lattice.id: lattices.chosen_words(lattice, mbr=mbr) for lattice in kept}
        seconds += time.process_time() - started

        references = self.test.transcripts.values()
        perplexity = lm.perplexity(model, lm.Text.of(references)).ppl if any(references) else None
        score = self._score(hypotheses)
        self.systems.append(System(name, hypotheses, score, seconds, perplexity, kept, tuning))

    def add_bound(self, name: str, found: Sequence[lattices.Lattice]) -> None:
        """Add the oracle paths, which no rescoring can beat.

        Args:
            name: The system's row in the table.
            found: Lattices of the test set.
        """
        references = self.test.transcripts
        lattices.oracle(found[0], references[found[0].id])  # compiled before the clock starts
        started = time.process_time()
        hypotheses = {
            lattice.id: lattices.oracle(lattice, references[lattice.id]).words for lattice in found
        }
        seconds = time.process_time() - started
        self.systems.append(System(name, hypotheses, self._score(hypotheses), seconds))

    def verdict(self, name: str, baseline: str) -> str:
        """A sentence on whether the system `name` beats the system `baseline`, with an interval."""
        return verdict(name, self[name].score, baseline, self[baseline].score)

    def table(self) -> eval.Table:
        """A row for each system, with the notes below. Print it, or take its `markdown()`."""
        notes = [
            f"Utterances: {len(self.test):,}; words: {self.systems[0].score.words:,}; accuracy in "
            "percent; perplexity of the references; processor time of each step.",
            "The last column is the MAUD paper's own accuracy, on French. "
            "It was not measured here.",
            *self.notes,
        ]
        if self.skipped:
            notes.append(f"Utterances skipped: {len(self.skipped):,}.")
        return eval.Table(_COLUMNS, [self._row(system) for system in self.systems], notes)

    def figures(self) -> dict[str, object]:
        """All results as JSON values."""
        return {
            "title": self.title,
            **self.facts,
            "systems": [self._system_figures(system) for system in self.systems],
            "notes": self.notes,
            "skipped": [asdict(each) for each in self.skipped],
        }

    def save(self, folder: Path) -> None:
        """Write results.json, results.md, report.html and trn transcripts into `folder`."""
        core.write_transcripts(folder / "transcripts" / "reference.trn", self.test.transcripts)
        for system in self.systems:
            path = folder / "transcripts" / f"{slug(system.name)}.trn"
            core.write_transcripts(path, self._for_every_utterance(system.hypotheses))
        figures = json.dumps(self.figures(), indent=2, ensure_ascii=False)
        core.write_lines(folder / "results.json", [figures])
        core.write_lines(folder / "results.md", [f"# {self.title}", "", self.table().markdown()])

        names = [system.name for system in self.systems]
        on_first_lattices = self.systems[: names.index(BOUND)]
        eval.write_report(
            folder / "report.html",
            {system.name: system.score for system in self.systems},
            title=self.title,
            table=self.table(),
            tunings={system.name: system.tuning for system in self.systems if system.tuning},
            lattices={system.name: system.lattices for system in on_first_lattices},
            corpus=self.test,
        )

    def _for_every_utterance(
        self, hypotheses: Mapping[str, Sequence[str]]
    ) -> dict[str, Sequence[str]]:
        return {id: hypotheses.get(id, ()) for id in self.test.transcripts}

    def _score(self, hypotheses: Mapping[str, Sequence[str]]) -> eval.Score:
        return eval.score(self.test, self._for_every_utterance(hypotheses))

    def _row(self, system: System) -> list[str]:
        score = system.score
        figures = self._system_figures(system)
        counts = (score.correct, score.substitutions, score.deletions, score.insertions)
        accuracies = (figures["accuracy"], figures["accuracy_women"], figures["accuracy_men"])
        return [
            system.name,
            _cell(system.perplexity, ".1f"),
            *(f"{count:,}" for count in counts),
            *(_cell(accuracy, ".2f") for accuracy in accuracies),
            f"{system.seconds:.2f}",
            _cell(PAPER.get(system.name), "g"),
        ]

    def _system_figures(self, system: System) -> dict[str, Any]:
        sexes = {utterance.id: utterance.sex for utterance in self.test if utterance.sex}
        accuracy_by_sex = {
            sex: counts.figures()["accuracy"] for sex, counts in system.score.by(sexes).items()
        }
        scales = asdict(system.lattices[0].scales) if system.lattices else {}
        return {
            "name": system.name,
            "perplexity": system.perplexity,
            **system.score.figures(),
            "accuracy_women": accuracy_by_sex.get("f"),
            "accuracy_men": accuracy_by_sex.get("m"),
            "seconds": system.seconds,
            **scales,
            "paper_accuracy": PAPER.get(system.name),
        }


def baselines_among(rows: Container[str]) -> dict[str, str]:
    """Each model of these rows with its baseline."""
    # With no text of the domain to mix in, the trigram is the plain mixture.
    baselines = _BASELINES if MIXED[3] in rows else _BASELINES | {NEWS[3]: TRIGRAM}
    return {name: baseline for name, baseline in baselines.items() if name in rows}


def verdict(name: str, score: eval.Score, baseline: str, baseline_score: eval.Score) -> str:
    """A sentence on whether a system beats its baseline, with the interval of its gain."""
    comparison = eval.compare(baseline_score, score)
    low, high = comparison.interval
    if low <= 0 <= high:
        outcome = "no clear difference"
    elif high < 0:
        outcome = "better"
    else:
        outcome = "worse"
    # Accuracy moves against errors. Subtracting from 0 avoids "-0.00".
    gain = f"{0 - comparison.difference:+.2f} points of accuracy"
    interval = f"95% interval {0 - high:+.2f} to {0 - low:+.2f}"
    return f"{name} against {baseline}: {gain} ({interval}), {outcome}."


def rescored(
    found: Iterable[lattices.Lattice], name: str, model: lm.LanguageModel, jobs: int | None
) -> Iterable[lattices.Lattice]:
    """The lattices of the row `name`: rescored exactly, or with a beam if that is too costly."""
    beam = RESCORING_BEAM if name in (*NEWS.values(), FLAT_NEWS, *MIXED.values()) else None
    return lattices.rescore(found, model, beam=beam, jobs=jobs)


def slug(name: str) -> str:
    """A row's name as a file name."""
    return re.sub(r"\W+", "-", name.lower()).strip("-")


def _cell(value: object, form: str) -> str:
    return "" if value is None else format(value, form)
