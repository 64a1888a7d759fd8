"""What each part of the recommended stack adds, on any lattices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ... import core, eval, lm
from .findings import Findings
from .notebook import Notebook
from .trials import Trial

_BASELINE, _NO_CONTEXT, _BEST = "Kneser-Ney 4-gram", "+ word association", "+ MBR"
_STEPS: dict[str, type[lm.LanguageModel]] = {
    "+ class n-grams": lm.ClassModel,
    "+ distant bigrams": lm.SkipModel,
    _NO_CONTEXT: lm.AssociationModel,
    "+ similar documents": lm.SimilarDocuments,
}


def stack_table(
    trial: Trial,
    trained: core.Stage,
    dev_text: lm.Text,
    saved: Path,
    claims: tuple[float, float | None],
    findings: Findings,
    notebook: Notebook,
) -> None:
    """Leave the tuned stack in `saved`. `claims` are the errors it should cut, and without context and MBR."""
    whole, has_durations = lm.load(trained.path), trial.found["dev"][0].durations is not None
    assert isinstance(whole, lm.Stack)

    def tuned(kinds: tuple[type[lm.LanguageModel], ...], durations: bool) -> lm.Stack:
        kept = [
            each
            for each in zip(whole.parts, whole.weights, strict=True)
            if isinstance(each[0], (lm.NgramModel, *kinds))
        ]
        parts, weights = [part for part, _ in kept], [weight for _, weight in kept]
        start = replace(
            whole,
            parts=(*parts, whole.parts[-1]),
            weights=[*weights, sum(whole.weights) - sum(weights)],
        )
        dev = (
            trial.found["dev"]
            if durations
            else [replace(each, durations=None) for each in trial.found["dev"]]
        )
        start = (
            start
            if len(start.parts) == len(whole.parts)
            else lm.fit_stack(start, dev_text, jobs=trial.jobs)
        )
        start = replace(start, duration_weight=whole.duration_weight * durations)
        return eval.tune_stack(dev, trial.corpora["dev"], [start], mbr=False, jobs=trial.jobs)

    def save_best(path: Path) -> None:
        lm.save(replace(tuned(tuple(_STEPS.values()), has_durations), mbr=True), path)

    best = lm.load(core.Stages(saved.parent).run(saved.name, save_best, trained, trial.source).path)
    assert isinstance(best, lm.Stack)
    models: dict[str, Callable[[], lm.LanguageModel]] = {_BASELINE: lambda: whole.parts[0]}
    for count, name in enumerate(_STEPS, 1):
        models[name] = partial(tuned, tuple(_STEPS.values())[:count], False)
    models |= {"+ phone durations": lambda: replace(best, mbr=False)} if has_durations else {}
    models[_BEST] = lambda: best
    models["as trained, with only scale and penalty tuned"] = lambda: whole
    scores = {
        name: notebook.errors(f"{saved.stem} {name}", trial, model)
        for name, model in models.items()
    }
    findings.add_errors(f"The stack on {trial.description}, part by part", scores)
    for name, cut, what in (
        (_BEST, claims[0], "the stack"),
        (_NO_CONTEXT, claims[1], "without context and MBR, it"),
    ):
        if cut:
            claim = f"Our aim on {trial.description}: {what} makes {cut:.0%} fewer errors than the 4-gram"
            findings.judge_errors(claim, scores[_BASELINE]["test"], scores[name]["test"], cut)


def context_table(
    trial: Trial,
    trained: core.Stage,
    books: Callable[[], lm.Text],
    dev: lm.Text,
    findings: Findings,
    notebook: Notebook,
) -> None:
    """The papers' own ways to use a recording, each alone with the 4-gram."""
    stack, jobs = lm.load(trained.path), trial.jobs
    assert isinstance(stack, lm.Stack)
    fourgram = stack.parts[0]
    models: dict[str, Callable[[], lm.LanguageModel]] = {
        _BASELINE: lambda: fourgram,
        "with a cache": lambda: lm.mix(
            [fourgram, lm.train_cache(books(), dev=dev, beside=fourgram, jobs=jobs)], dev, jobs=jobs
        ),
        "with unsupervised FMA": lambda: lm.self_adapting(fourgram, books()),
    }
    scores = {
        name: notebook.errors(f"context {name}", trial, model) for name, model in models.items()
    }
    findings.add_errors(f"Context from the first pass, on {trial.description}", scores, _BASELINE)
