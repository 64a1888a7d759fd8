"""A worker's part of rescoring: applying the models to one batch, and filling in its columns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from ...core.arrays import F32, F64, I64, Bools
from ...core.errors import InputError
from ...core.runtime.jobs import batches
from ...core.vocabulary import EPSILON
from ...lm.protocol import Context, LanguageModel, Scorer
from ..algorithms.forward_backward import node_slack, unit_costs
from ..arcs import DURATIONS
from ..batch import Batch
from ..lattice import Lattice
from ..paths import best_arcs
from ..transcripts import Transcripts, transcripts_of
from . import ngram_search, schedule
from .diagnostics import Diagnostics
from .expansion import Expansion, expand
from .misfit import misfit, range_of_other_costs
from .state_merging import IMPOSSIBLE, Pruning
from .vocabulary_fit import Unmerged, VocabularyFit

GraphCost = Literal["add", "replace"]

_Output = TypeVar("_Output")
_SLOTS_BETWEEN_FREEING = 1 << 18
_LATTICES_FOR_A_NETWORK = 32


class Fits(NamedTuple):
    """What each of a job's models makes of one vocabulary."""

    new: VocabularyFit
    old: VocabularyFit | None
    columns: dict[str, VocabularyFit]

    @property
    def in_order(self) -> list[VocabularyFit]:
        """In the order of the rows of an expansion's costs."""
        old = [] if self.old is None else [self.old]
        return [self.new, *old, *self.columns.values()]


class Result(NamedTuple, Generic[_Output]):
    """What a worker made, and what the user should be warned of."""

    output: _Output
    diagnostics: Diagnostics


@dataclass(frozen=True)
class Task:
    """A batch, with all that is needed to rescore it. The options are those of `rescore`."""

    batch: Batch
    contexts: list[Context]
    fits: Fits
    graph_cost: GraphCost | None
    unk_penalty: float
    beam: float
    max_states: int
    merge: bool
    checks_old_lm: bool

    def pieces(self) -> list["Task"]:
        """The same work in tasks whose expansion is sure to fit in memory."""
        history = longest_history([fit.model for fit in self.fits.in_order])
        contexts = iter(self.contexts)
        return [
            replace(
                self,
                batch=piece,
                contexts=list(islice(contexts, len(piece))),
                max_states=max_states,
                checks_old_lm=self.checks_old_lm and place == 0,
            )
            for place, (piece, max_states) in enumerate(
                schedule.pieces(self.batch, history, self.max_states)
            )
        ]

    def lattices(self) -> Result[Batch]:
        """The rescored lattices of one of the `pieces`."""
        result = self._expanded(most_arcs=np.inf)
        assert result is not None
        return result

    def lattices_by_length(self) -> Result[Batch]:
        """The rescored lattices, made in small groups of like length, as suits a network.

        A network must remember every lattice that is under way, and is slow when few are left.
        """
        _, bounds = best_arcs(self.batch, [self.batch.graph.scales])
        longest_first = np.argsort(-np.diff(bounds), kind="stable").tolist()
        rescored: dict[int, Lattice] = {}
        diagnostics = Diagnostics()
        for places in batches(longest_first, _LATTICES_FOR_A_NETWORK):
            group = replace(
                self,
                batch=Batch.of(*(self.batch[place] for place in places)),
                contexts=[self.contexts[place] for place in places],
                checks_old_lm=self.checks_old_lm and not rescored,
            )
            results = [piece.lattices() for piece in group.pieces()]
            for result in results:
                diagnostics.add(result.diagnostics)
            lattices = chain.from_iterable(result.output for result in results)
            rescored.update(zip(places, lattices, strict=True))
        return Result(Batch.of(*(rescored[place] for place in sorted(rescored))), diagnostics)

    def transcripts(self, mbr: bool) -> Result[Transcripts]:
        """The words of the rescored lattices."""
        diagnostics = Diagnostics()
        texts = []
        for result in self._enough_for_words(mbr):
            diagnostics.add(result.diagnostics)
            texts.append(transcripts_of(result.output, mbr).texts)
        return Result(Transcripts(self.batch.ids, list(chain.from_iterable(texts))), diagnostics)

    def _enough_for_words(self, mbr: bool) -> Iterable[Result[Batch]]:
        """The best paths alone, or else the whole batch at once, or else one piece at a time."""
        if not mbr and (paths := self._searched()) is not None:
            return [paths]
        if len(self.batch) > 1 and (whole := self._expanded(schedule.PIECE_ARCS)) is not None:
            return [whole]
        return map(Task.lattices, self.pieces())

    def _expanded(self, most_arcs: float) -> Result[Batch] | None:
        """The rescored lattices, unless they have too many arcs."""
        batch = self._without_lm
        graph = batch.graph
        # The beam is about the first pass's best path, so the slack is that under its costs.
        slack = node_slack(self.batch) if self.beam < np.inf else np.zeros(graph.node_count)
        signs = [1.0] if self.fits.old is None else [1.0, -1.0]
        pruning = Pruning(
            arc_costs=unit_costs(graph),
            model_weights=np.array(signs) * graph.scales.lm_scale / graph.scales.unit,
            beams=np.maximum(self.beam - slack, 0),
            max_copies=self.max_states,
        )
        scorers = self._scorers()
        expansion = expand(
            batch, scorers, self.contexts, self._is_scored, pruning, self._freeing_step, most_arcs
        )
        if expansion is None:
            return None
        diagnostics = self._word_diagnostics()
        diagnostics.note_beams(batch, expansion.effective_beams + slack)
        rescored = self._with_costs(expansion)
        if self.checks_old_lm:
            diagnostics.misfit = misfit(batch, *range_of_other_costs(rescored))
        return Result(rescored, diagnostics)

    def _searched(self) -> Result[Batch] | None:
        """The rescored best paths alone, if `ngram_search` can find them."""
        fits = self.fits
        settings = fits.new.model.settings
        is_plain = settings.other_weight == 1 and not settings.duration_weight
        if fits.columns or self.beam < np.inf or not is_plain:
            return None
        is_present = self._arc_counts > 0
        models = ngram_search.models_of(fits.new, fits.old, is_present, self.unk_penalty)
        if models is None:
            return None
        batch = self._without_lm
        graph = batch.graph

        def search(arc_costs: F64, weight: float, old_weight: float) -> Batch | None:
            weights = (float(weight), float(old_weight))
            paths = ngram_search.best_paths(
                batch, *models, self._is_scored, arc_costs, weights, self.max_states
            )
            return None if paths is None else self._with_costs(paths)

        paths = search(graph.scales.combine(graph), graph.scales.lm_scale, -graph.scales.lm_scale)
        if paths is None:
            return None
        diagnostics = self._word_diagnostics()
        if self.checks_old_lm:
            other = graph.other.astype(np.float64)
            cheapest = search(other, 0, -1)
            dearest = search(-other, 0, 1)
            assert cheapest is not None and dearest is not None  # weights change no count of tokens
            least, _ = range_of_other_costs(cheapest)
            most, _ = range_of_other_costs(dearest)
            diagnostics.misfit = misfit(batch, least, most)
        return Result(paths, diagnostics)

    @cached_property
    def _is_scored(self) -> Bools:
        """For each word id, whether any model scores it."""
        is_scored: Bools = ~np.logical_and.reduce([fit.passed_over for fit in self.fits.in_order])
        is_scored[EPSILON] = False
        return is_scored

    @cached_property
    def _arc_counts(self) -> I64:
        """For each word id, on how many arcs it is scored."""
        counts = np.bincount(self.batch.graph.words, minlength=len(self._is_scored))
        return np.where(self._is_scored, counts, 0)

    @cached_property
    def _without_lm(self) -> Batch:
        """The lattices with just those costs that the models' are to be added to."""
        batch = self.batch
        graph = batch.graph
        if self.graph_cost == "add":
            return batch
        zeros = np.zeros(graph.arc_count, np.float32)
        if graph.lm_apart:
            return batch.with_fields(lm=zeros)
        other = zeros if self.graph_cost == "replace" else graph.other + graph.lm
        return batch.with_fields(lm=zeros, other=other, lm_apart=True)

    @property
    def _freeing_step(self) -> float:
        """After how many queries the scorers are told which states they may free."""
        models = [fit.model for fit in (self.fits.new, *self.fits.columns.values())]
        if longest_history(models) is not None:
            return np.inf
        return 0 if any(model.is_costly for model in models) else _SLOTS_BETWEEN_FREEING

    def _word_diagnostics(self) -> Diagnostics:
        diagnostics = Diagnostics()
        vocabulary = self.batch.graph.vocabulary
        diagnostics.count_words(vocabulary, self._arc_counts, self.fits.new, self.fits.old)
        return diagnostics

    def _scorers(self) -> list[Scorer]:
        fits = self.fits
        is_present = self._arc_counts > 0

        def opened(fit: VocabularyFit, unk_penalty: float) -> Scorer:
            scorer = fit.scorer(is_present, unk_penalty)
            return Unmerged(scorer) if fit.model.history is None and not self.merge else scorer

        scorers = [opened(fits.new, self.unk_penalty)]
        if fits.old is not None:
            scorers.append(fits.old.scorer(is_present, self.unk_penalty))
        return scorers + [opened(fit, 0.0) for fit in fits.columns.values()]

    def _with_costs(self, expansion: Expansion) -> Batch:
        """The expanded lattices with each model's costs in its column. The rows are used up."""
        graph = expansion.batch.graph
        lm, *rows = _finite(expansion.costs)
        other = graph.other
        if self.fits.old is not None:
            old_costs = rows.pop(0)
            other = np.subtract(other, old_costs, out=old_costs)
        # Paths weigh `other` by 1 and other columns by 0, so the rest of a weight goes into `lm`.
        settings = self.fits.new.model.settings
        if settings.other_weight != 1:
            lm += np.float32(settings.other_weight - 1) * other
        if settings.duration_weight and DURATIONS in graph.columns:
            lm += np.float32(settings.duration_weight) * graph.columns[DURATIONS]
        lm += graph.lm
        extra_columns = {**graph.extra_columns, **dict(zip(self.fits.columns, rows, strict=True))}
        return expansion.batch.with_fields(lm=lm, other=other, extra_columns=extra_columns)


def longest_history(models: list[LanguageModel]) -> int | None:
    """How far back the models look together, or None if one has no bound."""
    bounded = [model.history for model in models if model.history is not None]
    return max(bounded) if len(bounded) == len(models) else None


def _finite(costs: F32) -> F32:
    if not costs.min(initial=0) > -np.inf:
        raise InputError("the language model gave a cost that is NaN or infinitely good")
    return np.minimum(costs, IMPOSSIBLE, out=costs)
