"""A recipe's measurements, each stored as it is made.

The models take gigabytes and the measurements a few bytes, so a recipe resumes from these, and
trains a model only if one of its measurements is missing.
"""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ... import core, eval, lm
from .experiment import slug
from .text_figures import TextFigure
from .trials import Trial

LazyModel = Callable[[], lm.LanguageModel]
"""A function that trains or loads a model, so that this is done only if the model is needed."""


class Notebook:
    """Measurements by name, as stages in a folder."""

    def __init__(self, folder: Path, *inputs: object) -> None:
        """`inputs` are all that the measurements depend on, as for a stage."""
        self._stages = core.Stages(folder)
        self._inputs = inputs
        self._values: dict[str, Any] = {}

    def value(self, name: str, measure: Callable[[], object], *inputs: object) -> Any:
        """What `measure` gives, as JSON values. It is called only if that is not known yet."""
        name = slug(name.replace("'", " prime").replace("+", " plus "))
        if name not in self._values:
            stage = self._stages.run(name, lambda _: {"value": measure()}, *self._inputs, *inputs)
            self._values[name] = stage.notes["value"]
        return self._values[name]

    def perplexity(
        self, name: str, model: LazyModel, text: lm.Text, jobs: int | None
    ) -> lm.Perplexity:
        """The model's perplexity on the text."""

        def measure() -> object:
            return asdict(lm.perplexity(model(), text, jobs=jobs))

        return lm.Perplexity(**self.value(f"perplexity {name}", measure))

    def figure(self, name: str, measure: Callable[[], TextFigure]) -> TextFigure:
        """A figure on text, by document."""
        return TextFigure(**self.value(f"by document {name}", lambda: asdict(measure())))

    def errors(self, name: str, trial: Trial, model: LazyModel) -> dict[str, eval.Score]:
        """The errors on each part of the trial, once its lattices are rescored with the model."""
        hypotheses = self.value(f"words {name}", lambda: trial.hypotheses(model()), trial.source)
        return trial.scores(hypotheses)
