"""What each part of the recommended stack adds, on any lattices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ... import core, eval, lm
from .findings import Findings
from .notebook import LazyModel, Notebook
from .trials import Trial

_BASELINE = "Kneser-Ney 4-gram"
_NO_CONTEXT = "+ word association"
_BEST = "+ MBR"
_STEPS = {
    "+ class n-grams": "class",
    "+ distant bigrams": "skip",
    _NO_CONTEXT: "pmi",
    "+ similar documents": "similar documents",
}
"""The kind of part that each row adds to the one above."""


@dataclass(frozen=True)
class StackTables:
    """Each method adds a table to the findings."""

    trained: core.Stage
    """The stack as trained on text. Its first part is the 4-gram, and its last the unigram."""
    fourgram: LazyModel
    """The baseline, which has none of the stack's cut-offs."""
    dev_text: lm.Text
    findings: Findings
    notebook: Notebook

    def part_table(self, trial: Trial, saved: Path) -> None:
        """Add the parts one kind at a time, and leave the whole tuned stack in `saved`."""
        whole = _load_stack(self.trained.path)
        has_durations = trial.found["dev"][0].durations is not None
        kinds = list(_STEPS.values())

        def save_best(path: Path) -> None:
            tuned = self._tuned(whole, trial, kinds, durations=has_durations)
            lm.save(replace(tuned, mbr=True), path)

        stage = core.Stages(saved.parent).run(saved.name, save_best, self.trained, trial.source)
        best = _load_stack(stage.path)

        models: dict[str, LazyModel] = {_BASELINE: self.fourgram}
        for count, name in enumerate(_STEPS, 1):
            models[name] = partial(self._tuned, whole, trial, kinds[:count], durations=False)
        if has_durations:
            models["+ phone durations"] = lambda: replace(best, mbr=False)
        models[_BEST] = lambda: best
        models["as trained, with only scale and penalty tuned"] = lambda: whole
        scores = {
            name: self.notebook.errors(f"{saved.stem} {name}", trial, model)
            for name, model in models.items()
        }
        self.findings.add_errors(f"The stack on {trial.description}, part by part", scores)

        def judge(name: str, subject: str) -> None:
            claim = f"On {trial.description}, {subject} beats the 4-gram (our claim)"
            self.findings.judge_errors(claim, scores[_BASELINE]["test"], scores[name]["test"])

        judge(_BEST, "the stack")
        judge(_NO_CONTEXT, "the stack without context, durations and MBR")

    def context_table(self, trial: Trial, books: Callable[[], lm.Text]) -> None:
        """The papers' own ways to use the rest of a recording, each alone with the 4-gram."""
        fourgram = self.fourgram()

        def with_cache() -> lm.LanguageModel:
            cache = lm.train_cache(books(), dev=self.dev_text, beside=fourgram, jobs=trial.jobs)
            return lm.mix([fourgram, cache], self.dev_text, jobs=trial.jobs)

        models: dict[str, LazyModel] = {
            _BASELINE: lambda: fourgram,
            "with a cache": with_cache,
            "with unsupervised FMA": lambda: lm.self_adapting(fourgram, books()),
        }
        scores = {
            name: self.notebook.errors(f"context {name}", trial, model)
            for name, model in models.items()
        }
        title = f"Context from the first pass, on {trial.description}"
        self.findings.add_errors(title, scores, _BASELINE)

    def _tuned(
        self,
        whole: lm.Stack,
        trial: Trial,
        kinds: Sequence[str],
        *,
        durations: bool,
    ) -> lm.Stack:
        """The n-grams, the parts of these kinds and the unigram, tuned on the dev lattices."""
        parts = []
        weights = []
        for part, weight in zip(whole.parts, whole.weights, strict=True):
            if part.kind in ("ngram", *kinds):
                parts.append(part)
                weights.append(weight)
        # The unigram takes the weight of the parts that are left out.
        parts.append(whole.parts[-1])
        weights.append(sum(whole.weights) - sum(weights))
        start = replace(whole, parts=tuple(parts), weights=weights)
        if len(start.parts) != len(whole.parts):
            start = lm.fit_stack(start, self.dev_text, jobs=trial.jobs)

        dev = trial.found["dev"]
        if not durations:
            dev = [replace(lattice, durations=None) for lattice in dev]
        start = replace(start, duration_weight=whole.duration_weight if durations else 0.0)
        return eval.tune_stack(dev, trial.corpora["dev"], [start], mbr=False, jobs=trial.jobs)


def _load_stack(path: Path) -> lm.Stack:
    stack = lm.load(path)
    assert isinstance(stack, lm.Stack)
    return stack
