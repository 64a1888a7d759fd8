"""One pass of rescoring over a stream of batches, on threads or on a cluster.

The main thread gives each batch its contexts, fits the models to its vocabulary and cuts it into
pieces that fit in memory. A worker expands a piece and turns the models' costs into its columns.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import F32, I64
from ...core.errors import InputError, collected_warnings, warn
from ...core.pretrained import torch_threads
from ...core.runtime.cluster import distributed_map
from ...core.vocabulary import EPSILON, MARKERS
from ...lm.protocol import Context, LanguageModel, Scorer
from ..algorithms.forward_backward import node_slack, unit_costs
from ..arcs import DURATIONS
from ..batch import Batch
from ..fillers import fillers
from ..formats.fst.symbols import NEEDS_WORDS, is_numbered
from ..lattice import Lattice, Scales
from .context import with_contexts
from .diagnostics import Diagnostics
from .expansion import Expansion, expand
from .misfit import misfit
from .schedule import pieces
from .state_merging import IMPOSSIBLE, Pruning
from .vocabulary_fit import Unmerged, VocabularyFit

GraphCost = Literal["add", "replace"]

_NO_CONTEXT = Context()


class _Fits(NamedTuple):
    """What each of a job's models makes of one vocabulary."""

    new: VocabularyFit
    old: VocabularyFit | None
    columns: list[VocabularyFit]

    @property
    def in_order(self) -> list[VocabularyFit]:
        """In the order of the rows of an expansion's costs."""
        old = [] if self.old is None else [self.old]
        return [self.new, *old, *self.columns]


class _Task(NamedTuple):
    batch: Batch
    contexts: list[Context]
    fits: _Fits
    max_states: int


class _Result(NamedTuple):
    rescored: Batch
    with_old_lm: Batch | None
    """The lattices as they were before the old LM was subtracted, if one was."""
    diagnostics: Diagnostics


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
        """The rescored batches, in order. Warnings about all of them come at the end."""
        # Each task brings its own contexts, so those of the whole corpus are not sent to workers.
        worker = replace(self, recordings=None, contexts=None)
        is_costly = self.is_costly

        def perform(task: _Task) -> _Result:
            with torch_threads(jobs if is_costly else None):
                return worker._perform(task)

        diagnostics = Diagnostics()
        has_checked_old_lm = False
        for result in distributed_map(perform, self._tasks(batches), 1 if is_costly else jobs):
            if result.with_old_lm is not None and not has_checked_old_lm:
                has_checked_old_lm = True
                if problem := misfit(result.with_old_lm, result.rescored):
                    warn(problem)
            diagnostics.add(result.diagnostics)
            yield result.rescored
        if not self.quiet:
            diagnostics.warn()

    def _tasks(self, batches: Iterable[Batch]) -> Iterator[_Task]:
        old = [] if self.old_lm is None else [self.old_lm]
        history = _longest_history([*self._new_models, *old])
        fits: _Fits | None = None
        fitted_to: tuple[object, ...] = ()
        scaled = (with_model_scales(batch, self.model) for batch in batches)
        for batch, contexts in self._with_contexts(scaled):
            graph = batch.graph
            traits = (graph.vocabulary, graph.skip_words, graph.lm_apart)
            if fits is None or traits != fitted_to:
                fits = self._fit_models(graph, fits)
                fitted_to = traits
            remaining = iter(contexts)
            for piece, max_states in pieces(batch, history, self.max_states):
                yield _Task(piece, list(islice(remaining, len(piece))), fits, max_states)

    def _with_contexts(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, list[Context]]]:
        if self.contexts is None and any(model.contextual for model in self._new_models):
            return with_contexts(batches, self.recordings)
        given = self.contexts or {}
        return ((batch, [given.get(id, _NO_CONTEXT) for id in batch.ids]) for batch in batches)

    def _fit_models(self, graph: Lattice, previous: _Fits | None) -> _Fits:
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
            columns = [fitted(model) for model in self.columns.values()]
        return _Fits(new, old, columns)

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

    def _perform(self, task: _Task) -> _Result:
        batch = self._without_lm(task.batch)
        graph = batch.graph
        fits = task.fits
        is_scored = ~np.logical_and.reduce([fit.passed_over for fit in fits.in_order])
        is_scored[EPSILON] = False
        arc_counts = np.where(is_scored, np.bincount(graph.words, minlength=len(is_scored)), 0)

        # The beam is about the first pass's best path, so the slack is that under its costs.
        slack = node_slack(task.batch) if self.beam < np.inf else np.zeros(graph.node_count)
        signs = [1.0] if fits.old is None else [1.0, -1.0]
        pruning = Pruning(
            arc_costs=unit_costs(graph),
            model_weights=np.array(signs) * graph.scales.lm_scale / graph.scales.unit,
            beams=np.maximum(self.beam - slack, 0),
            max_copies=task.max_states,
        )
        scorers = self._scorers(fits, arc_counts)
        frees_states = _longest_history(self._new_models) is None
        expansion = expand(batch, scorers, task.contexts, is_scored, pruning, frees_states)

        diagnostics = Diagnostics()
        diagnostics.count_words(graph.vocabulary, arc_counts, fits.new, fits.old)
        diagnostics.note_beams(batch, expansion.effective_beams + slack)
        rescored = self._with_costs(expansion, subtracts_old_lm=fits.old is not None)
        return _Result(rescored, None if fits.old is None else batch, diagnostics)

    def _scorers(self, fits: _Fits, arc_counts: I64) -> list[Scorer]:
        is_present = arc_counts > 0

        def opened(fit: VocabularyFit, unk_penalty: float) -> Scorer:
            scorer = fit.scorer(is_present, unk_penalty)
            return Unmerged(scorer) if fit.model.history is None and not self.merge else scorer

        scorers = [opened(fits.new, self.unk_penalty)]
        if fits.old is not None:
            scorers.append(fits.old.scorer(is_present, self.unk_penalty))
        return scorers + [opened(fit, 0.0) for fit in fits.columns]

    def _without_lm(self, batch: Batch) -> Batch:
        """The lattices with just those costs that the models' are to be added to."""
        graph = batch.graph
        if self.graph_cost == "add":
            return batch
        zeros = np.zeros(graph.arc_count, np.float32)
        if graph.lm_apart:
            return batch.with_fields(lm=zeros)
        other = zeros if self.graph_cost == "replace" else graph.other + graph.lm
        return batch.with_fields(lm=zeros, other=other, lm_apart=True)

    def _with_costs(self, expansion: Expansion, *, subtracts_old_lm: bool) -> Batch:
        """The expanded lattices with each model's costs in its column. The rows are used up."""
        graph = expansion.batch.graph
        lm, *rows = _finite(expansion.costs)
        other = graph.other
        if subtracts_old_lm:
            old_costs = rows.pop(0)
            other = np.subtract(other, old_costs, out=old_costs)
        # Paths weigh `other` by 1 and other columns by 0, so the rest of a weight goes into `lm`.
        settings = self.model.settings
        if settings.other_weight != 1:
            lm += np.float32(settings.other_weight - 1) * other
        if settings.duration_weight and DURATIONS in graph.columns:
            lm += np.float32(settings.duration_weight) * graph.columns[DURATIONS]
        lm += graph.lm
        extra_columns = {**graph.extra_columns, **dict(zip(self.columns, rows, strict=True))}
        return expansion.batch.with_fields(lm=lm, other=other, extra_columns=extra_columns)


def with_model_scales(batch: Batch, model: LanguageModel) -> Batch:
    """The lattices with a model's tuned scales, which suit even their old costs better than 1."""
    tuned = model.settings
    own = batch.graph.scales
    scales = Scales(
        own.lm_scale if tuned.lm_scale is None else tuned.lm_scale,
        own.word_penalty if tuned.word_penalty is None else tuned.word_penalty,
    )
    return batch if scales == own else batch.with_fields(scales=scales)


def _longest_history(models: Sequence[LanguageModel]) -> int | None:
    bounded = [model.history for model in models if model.history is not None]
    return max(bounded) if len(bounded) == len(models) else None


def _finite(costs: F32) -> F32:
    if not costs.min(initial=0) > -np.inf:
        raise InputError("the language model gave a cost that is NaN or infinitely good")
    return np.minimum(costs, IMPOSSIBLE, out=costs)
