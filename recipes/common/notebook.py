"""A recipe's measurements, kept as they are made, so that it resumes without storing its large models."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ... import core, eval, lm
from .experiment import slug
from .trials import Trial


class Notebook:
    def __init__(self, folder: Path, *inputs: object) -> None:
        """`inputs` are all that the measurements depend on, as for a stage."""
        self._stages, self._inputs = core.Stages(folder), inputs
        self._known: dict[str, Any] = {}

    def value(self, name: str, measure: Callable[[], object], *inputs: object) -> Any:
        """What `measure` gives, as JSON values. It is called only if that is not known yet."""
        name = slug(name.replace("'", " prime").replace("+", " plus "))
        if name not in self._known:
            self._known[name] = self._stages.run(
                name, lambda _: {"value": measure()}, *self._inputs, *inputs
            ).notes
        return self._known[name]["value"]

    def perplexity(
        self, name: str, model: Callable[[], lm.LanguageModel], text: lm.Text, jobs: int | None
    ) -> lm.Perplexity:
        return lm.Perplexity(
            **self.value(
                f"perplexity {name}", lambda: asdict(lm.perplexity(model(), text, jobs=jobs))
            )
        )

    def errors(
        self, name: str, trial: Trial, model: Callable[[], lm.LanguageModel]
    ) -> dict[str, eval.Score]:
        """The errors of each part of the trial with the model."""
        return trial.scores(
            self.value(f"words {name}", lambda: trial.hypotheses(model()), trial.source)
        )
