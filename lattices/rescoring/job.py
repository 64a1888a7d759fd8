"""One pass of rescoring over a stream of batches, on threads or on a cluster.

The main thread gives each batch its contexts and fits the models to its vocabulary. Workers do the
rest, which is in `task.py`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from ...core.errors import InputError, collected_warnings, warn
from ...core.pretrained import torch_threads
from ...core.runtime.cluster import distributed_map
from ...core.vocabulary import MARKERS
from ...lm.protocol import Context, LanguageModel
from ..batch import Batch
from ..fillers import fillers
from ..formats.fst.symbols import NEEDS_WORDS, is_numbered
from ..lattice import Lattice, Scales
from ..transcripts import Transcripts
from .context import with_contexts
from .diagnostics import Diagnostics
from .task import Fits, GraphCost, Result, Task
from .vocabulary_fit import VocabularyFit

_Output = TypeVar("_Output")
_NO_CONTEXT = Context()


@dataclass(frozen=True)
class RescoringJob:
    """The arguments of `rescore`, checked and with their defaults filled in."""

    model: LanguageModel
    old_lm: LanguageModel | None
    columns: Mapping[str, LanguageModel]
    graph_cost: GraphCost | None
    unk_penalty: float
    beam: float
    max_states: int
    merge: bool
    recordings: Mapping[str, str] | None
    contexts: Mapping[str, Context] | None
    quiet: bool

    @property
    def is_costly(self) -> bool:
        return any(model.is_costly for model in self._new_models)

    @property
    def _new_models(self) -> list[LanguageModel]:
        return [self.model, *self.columns.values()]

    def run(self, batches: Iterable[Batch], jobs: int | None) -> Iterator[Batch]:
        """The rescored batches, in order."""
        if self.is_costly:
            return self._performed(Task.lattices_by_length, self._tasks(batches), jobs)
        pieces = (piece for task in self._tasks(batches) for piece in task.pieces())
        return self._performed(Task.lattices, pieces, jobs)

    def transcripts(
        self, batches: Iterable[Batch], jobs: int | None, mbr: bool
    ) -> Iterator[Transcripts]:
        """The words of the rescored batches, in order."""
        return self._performed(partial(Task.transcripts, mbr=mbr), self._tasks(batches), jobs)

    def _performed(
        self, work: Callable[[Task], Result[_Output]], tasks: Iterable[Task], jobs: int | None
    ) -> Iterator[_Output]:
        """What workers make of the tasks. Warnings about all of them come at the end."""
        is_costly = self.is_costly

        def perform(task: Task) -> Result[_Output]:
            with torch_threads(jobs if is_costly else None):
                return work(task)

        diagnostics = Diagnostics()
        for result in distributed_map(perform, tasks, 1 if is_costly else jobs):
            if result.diagnostics.misfit:
                warn(result.diagnostics.misfit)
            diagnostics.add(result.diagnostics)
            yield result.output
        if not self.quiet:
            diagnostics.warn()

    def _tasks(self, batches: Iterable[Batch]) -> Iterator[Task]:
        fits: Fits | None = None
        fitted_to: tuple[object, ...] = ()
        has_checked_old_lm = False
        scaled = (with_model_scales(batch, self.model) for batch in batches)
        for batch, contexts in self._with_contexts(scaled):
            graph = batch.graph
            traits = (graph.vocabulary, graph.skip_words, graph.lm_apart)
            if fits is None or traits != fitted_to:
                fits = self._fit_models(graph, fits)
                fitted_to = traits
            yield Task(
                batch,
                contexts,
                fits,
                graph_cost=self.graph_cost,
                unk_penalty=self.unk_penalty,
                beam=self.beam,
                max_states=self.max_states,
                merge=self.merge,
                checks_old_lm=fits.old is not None and not has_checked_old_lm,
            )
            has_checked_old_lm = has_checked_old_lm or fits.old is not None

    def _with_contexts(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, list[Context]]]:
        if self.contexts is None and any(model.contextual for model in self._new_models):
            return with_contexts(batches, self.recordings)
        given = self.contexts
        if not given:
            return ((batch, [_NO_CONTEXT] * len(batch)) for batch in batches)
        return ((batch, [given.get(id, _NO_CONTEXT) for id in batch.ids]) for batch in batches)

    def _fit_models(self, graph: Lattice, previous: Fits | None) -> Fits:
        """Fit each model to a vocabulary. One that has ignored case before goes on doing so."""
        self._check_graph_cost(graph)
        folding = [fit.model for fit in previous.in_order if fit.folds_case] if previous else []

        def fitted(model: LanguageModel, *, is_old: bool = False) -> VocabularyFit:
            return VocabularyFit(
                model,
                graph.vocabulary,
                fillers(graph),
                scores_fillers=is_old or graph.skip_words is None,
                splits_words=not is_old,
                fold_case=any(model is other for other in folding),
            )

        new = fitted(self.model)
        if is_numbered(graph.vocabulary) and new.unknown[len(MARKERS) :].mean() > 0.5:
            raise InputError(NEEDS_WORDS)
        old = None
        if self.old_lm is not None and not graph.lm_apart:
            old = fitted(self.old_lm, is_old=True)
        with collected_warnings():
            columns = {name: fitted(model) for name, model in self.columns.items()}
        return Fits(new, old, columns)

    def _check_graph_cost(self, graph: Lattice) -> None:
        """The options for the first pass's LM must suit the way in which the lattices hold it."""
        is_replaced = "these lattices keep their LM cost apart, so it is replaced"
        if graph.lm_apart and self.old_lm is not None:
            warn(f"{is_replaced} and the old LM is not needed")
        elif graph.lm_apart and self.graph_cost == "replace":
            warn(f"{is_replaced} in any case, and --graph-cost replace has no effect")
        elif not graph.lm_apart and self.old_lm is None and self.graph_cost is None:
            raise InputError(
                "these lattices hold the first pass's language model inside their graph cost. "
                "Name it with --old-lm (an ARPA file or G.fst) to have it subtracted, or choose "
                "--graph-cost add or --graph-cost replace"
            )


def with_model_scales(batch: Batch, model: LanguageModel) -> Batch:
    """The lattices with a model's tuned scales, which suit even their old costs better than 1."""
    tuned = model.settings
    own = batch.graph.scales
    scales = Scales(
        own.lm_scale if tuned.lm_scale is None else tuned.lm_scale,
        own.word_penalty if tuned.word_penalty is None else tuned.word_penalty,
    )
    return batch if scales == own else batch.with_fields(scales=scales)
