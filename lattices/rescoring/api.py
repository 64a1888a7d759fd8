"""Putting another language model's costs on lattices."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

import numpy as np

from ...core.arrays import F32
from ...core.errors import InputError, counted, some, warn
from ...core.pretrained import torch_threads
from ...core.runtime.cluster import distributed_map
from ...core.vocabulary import EPSILON, MARKERS, Vocabulary
from ...lm.combination.stack import Stack
from ...lm.protocol import Context, LanguageModel
from ...lm.vocabulary_map import UNK_PENALTY
from ..algorithms.forward_backward import node_slack, unit_costs
from ..algorithms.pruning import smallest
from ..batch import Batch, Stream, batches_of
from ..fillers import fillers
from ..formats.fst.symbols import NEEDS_WORDS, is_numbered
from ..lattice import Lattice, Scales
from .context import with_contexts
from .expansion import expand
from .misfit import misfit
from .old_lm import as_in_kaldi
from .schedule import pieces
from .state_merging import IMPOSSIBLE, Search
from .vocabulary_fit import Unmerged, WordFit

OldCosts = Literal["add", "replace"]
_Work = tuple[Batch, list[Context], list[WordFit], int]

_BOUNDED_LIMITS, _UNBOUNDED_LIMITS = (np.inf, 1000), (7.0, 512)
_COSTLY_BEAM, _COSTLY_ARCS = 5.0, 4000
_COSTLY_DENSITY = 200  # arcs for each one of the best path
_NO_CONTEXT = Context()


def rescore(
    lattices: Iterable[Lattice],
    model: LanguageModel,
    *,
    old_lm: LanguageModel | None = None,
    exact_old_lm: bool = False,
    graph_cost: OldCosts | None = None,
    unk_penalty: float = UNK_PENALTY,
    beam: float | None = None,
    max_states: int | None = None,
    merge: bool = True,
    recordings: Mapping[str, str] | None = None,
    contexts: Mapping[str, Context] | None = None,
    quiet: bool = False,
    jobs: int | None = None,
) -> Iterator[Lattice]:
    """Each lattice, in order, with the model's costs in `lm`.

    Kaldi's graph cost hides the first pass's model: name it as `old_lm` to have it subtracted, or let
    `graph_cost` "add" to the whole graph cost or "replace" it. What is subtracted is the cheapest path through
    the back-offs, as in Kaldi's decoder; `exact_old_lm` is for lattices that hold true scores from a rescoring.
    A word that the model lacks costs `unk_penalty` more than `<unk>`. A stack also brings its own scales.
    Such words, and limits that were reached, are named in a warning unless it is to be `quiet`.

    A model that looks beyond the sentence gets the first pass's words for the other utterances of the recording.
    `recordings` gives each utterance id its recording, in the order spoken. By default that is what the lattice says,
    or else an id in LibriSpeech's form, and a recording's lattices must be adjacent. `contexts` takes the place of
    all that, and `{}` means none.

    A node is split for at most `max_states` histories, within `beam` of the best path. For a model with a
    bounded history these are 1,000 and no beam, which is exact unless a warning says otherwise; for others,
    512 and 7, and paths also merge once their last few words agree. `merge=False` does away with that and with the
    beam, which is exact for any model, on lattices small enough. A neural model, alone or in a stack, is shown only
    the paths within the beam, which is then 5, after the stack's other parts have had their say.
    """
    models = [model] if old_lm is None else [model, old_lm if exact_old_lm else as_in_kaldi(old_lm)]
    is_bounded = model.history is not None or model.merges_exactly or not merge
    usual_beam, usual_states = _BOUNDED_LIMITS if is_bounded else _UNBOUNDED_LIMITS
    usual_beam = _COSTLY_BEAM if model.is_costly and merge else usual_beam
    beam, max_states = (
        usual_beam if beam is None else beam,
        usual_states if max_states is None else max_states,
    )
    if not (beam >= 0 and max_states >= 1 and np.isfinite(unk_penalty)):
        raise InputError(
            "the beam must be at least 0, max_states at least 1, and the unknown-word penalty finite"
        )
    if graph_cost not in (None, "add", "replace") or (graph_cost and old_lm is not None):
        raise InputError('give either the old LM, or "add" or "replace" for the graph cost')
    if exact_old_lm and old_lm is None:
        raise InputError("--exact-old-lm says how to subtract the old LM; name that with --old-lm")
    job = _Rescoring(
        models,
        graph_cost,
        unk_penalty,
        beam,
        min(max_states, 1 << 30),
        merge,
        recordings,
        contexts,
        quiet,
    )
    if not model.is_costly:
        return Stream(job.run(batches_of(lattices), jobs))
    batches = batches_of(lattices)
    if beam < np.inf and (guide := model.guide):
        batches = replace(
            job, models=[guide, *models[1:]], beam=max(beam, _UNBOUNDED_LIMITS[0])
        ).run(batches, jobs)
        job = replace(job, models=[model], graph_cost=None, is_quiet=True)
    scaled = Stream(_as_first_pass(batch, model) for batch in batches)
    few_at_a_time = batches_of((shortlisted(lattice, beam) for lattice in scaled), _COSTLY_ARCS)
    return Stream(job.run(few_at_a_time, jobs))


def shortlisted(lattice: Lattice, beam: float = _COSTLY_BEAM) -> Lattice:
    """The paths that are worth a costly model's time."""
    if beam == np.inf:
        return lattice
    return smallest(lattice, lattice.scales, beam, _COSTLY_DENSITY * len(lattice.best_path().arcs))


@dataclass
class _Remarks:
    """What the user should hear, once, when all batches are done."""

    word_arcs: int = 0
    unknown: defaultdict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """On how many arcs each word is that the new model (0) or the old one (1) lacks."""
    narrowed: dict[str, float] = field(default_factory=dict)
    """The beam really used, for utterances in which a node reached the limit."""

    def add(self, other: "_Remarks") -> None:
        self.word_arcs += other.word_arcs
        for model, words in other.unknown.items():
            self.unknown[model].update(words)
        self.narrowed.update(other.narrowed)

    def tell(self) -> None:
        for model, words in self.unknown.items():
            if words:
                lacking = f"{counted(len(words), 'word')}, on {words.total() / self.word_arcs:.2%} of the word arcs"
                names = some(word for word, _ in words.most_common())
                if model:
                    warn(
                        f"the old LM lacks {lacking}, so it is not the lattices' own, or --words is not: {names}"
                    )
                else:
                    warn(f"the language model lacks {lacking}, and scored them as <unk>: {names}")
        if self.narrowed:
            where = f"{counted(len(self.narrowed), 'lattice')} ({some(self.narrowed, 3)})"
            warn(
                f"in {where} a node had more histories than are kept, so the beam really used was as low as "
                f"{min(self.narrowed.values()):.1f}; raise --max-states to widen it"
            )


@dataclass
class _Rescoring:
    models: list[LanguageModel]
    """The new one, and the old one if it is to be subtracted."""
    graph_cost: OldCosts | None
    unk_penalty: float
    beam: float
    max_states: int
    merge: bool
    recordings: Mapping[str, str] | None
    contexts: Mapping[str, Context] | None
    is_quiet: bool

    def run(self, batches: Iterable[Batch], jobs: int | None) -> Iterator[Batch]:
        remarks, unchecked = _Remarks(), len(self.models) > 1
        worker, is_costly = replace(self, recordings=None, contexts=None), self.models[0].is_costly

        def rescored(work: _Work) -> tuple[Batch | None, Batch, _Remarks]:
            with torch_threads(jobs if is_costly else None):
                return worker._rescored(*work)

        for before, after, more in distributed_map(
            rescored, self._work(batches), 1 if is_costly else jobs
        ):
            if unchecked and before:
                unchecked = False
                if problem := misfit(before, after):
                    warn(problem)
            remarks.add(more)
            yield after
        if not self.is_quiet:
            remarks.tell()

    def _work(self, batches: Iterable[Batch]) -> Iterator[_Work]:
        known: tuple[Vocabulary, object, bool] | None = None
        fits: list[WordFit] = []
        history = (
            None
            if None in (each := [model.history for model in self.models])
            else max(h or 0 for h in each)
        )
        for batch, contexts in self._in_context(
            _as_first_pass(batch, self.models[0]) for batch in batches
        ):
            graph, remaining = batch.graph, iter(contexts)
            if known != (kind := (graph.vocabulary, graph.skip_words, graph.lm_apart)):
                known, fits = kind, self._fits(graph, [fit.folds for fit in fits] + [False, False])
            for piece, max_states in pieces(batch, history, self.max_states):
                yield piece, list(islice(remaining, len(piece))), fits, max_states

    def _in_context(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, list[Context]]]:
        if self.contexts is None and self.models[0].contextual:
            return with_contexts(batches, self.recordings)
        return (
            (batch, [(self.contexts or {}).get(id, _NO_CONTEXT) for id in batch.ids])
            for batch in batches
        )

    def _fits(self, graph: Lattice, folds: list[bool]) -> list[WordFit]:
        new, *old = self.models
        if not (graph.lm_apart or old or self.graph_cost):
            raise InputError(
                "these lattices hold the first pass's language model inside their graph cost. Name it with --old-lm "
                "(an ARPA file or G.fst) to have it subtracted, or choose --graph-cost add or --graph-cost replace"
            )
        fits = [
            WordFit(
                new,
                graph.vocabulary,
                fillers(graph),
                scores_fillers=graph.skip_words is None,
                folds=folds[0],
            )
        ]
        if is_numbered(graph.vocabulary) and fits[0].unknown[len(MARKERS) :].mean() > 0.5:
            raise InputError(NEEDS_WORDS)
        if old and graph.lm_apart:
            warn(
                "these lattices keep their LM cost apart, so it is replaced and the old LM is not needed"
            )
        elif old:
            fits.append(
                WordFit(
                    old[0], graph.vocabulary, fillers(graph), scores_fillers=True, folds=folds[1]
                )
            )
        return fits

    def _rescored(
        self, batch: Batch, contexts: list[Context], fits: list[WordFit], max_states: int
    ) -> tuple[Batch | None, Batch, _Remarks]:
        """The batch as it was before the old LM was taken from it, if one was, and then as it is now."""
        graph, bare = batch.graph, self._without_lm(batch)
        asked = ~np.logical_and.reduce([fit.passed_over for fit in fits])
        asked[EPSILON] = False
        uses = np.bincount(graph.words, minlength=len(asked)) * asked
        scorers = [fit.scorer(uses > 0, self.unk_penalty) for fit in fits]
        unbounded = self.models[0].history is None
        if unbounded and not self.merge:
            scorers[0] = Unmerged(scorers[0])
        slack = node_slack(batch) if self.beam < np.inf else np.zeros(graph.node_count)
        weights = np.array([1.0, -1.0][: len(fits)]) * graph.scales.lm_scale / graph.scales.unit
        search = Search(
            unit_costs(bare.graph), weights, np.maximum(self.beam - slack, 0), max_states
        )
        expanded, costs, margins = expand(bare, scorers, contexts, asked, search, frees=unbounded)
        lm, *old = _finite(costs)
        other = (
            np.subtract(expanded.graph.other, old[0], out=old[0]) if old else expanded.graph.other
        )
        if isinstance(stack := self.models[0], Stack):
            lm += np.float32(stack.other_weight - 1) * other
            if expanded.graph.durations is not None:
                lm += np.float32(stack.duration_weight) * expanded.graph.durations
        remarks = _Remarks(int(uses.sum()))
        for model, fit in enumerate(fits):
            remarks.unknown[model].update(
                {
                    graph.vocabulary[id]: uses[id]
                    for id in np.flatnonzero(uses * fit.unknown).tolist()
                }
            )
        beams = np.minimum.reduceat(margins + slack, batch.starts[:-1])
        remarks.narrowed = {
            batch.ids[index]: beams[index] for index in np.flatnonzero(beams < np.inf).tolist()
        }
        return (
            bare if old else None,
            expanded.with_fields(lm=np.add(lm, expanded.graph.lm, out=lm), other=other),
            remarks,
        )

    def _without_lm(self, batch: Batch) -> Batch:
        """The lattices with just those costs that the models' are to be added to."""
        graph, nothing = batch.graph, np.zeros(batch.graph.arc_count, np.float32)
        if self.graph_cost == "add":
            return batch
        if graph.lm_apart:
            return batch.with_fields(lm=nothing)
        other = nothing if self.graph_cost == "replace" else graph.other + graph.lm
        return batch.with_fields(lm=nothing, other=other, lm_apart=True)


def _as_first_pass(batch: Batch, model: LanguageModel) -> Batch:
    """With a stack's scales, which the lattices' old costs suit better than a default of 1 does."""
    if not isinstance(model, Stack):
        return batch
    own = batch.graph.scales
    lm_scale = own.lm_scale if model.lm_scale is None else model.lm_scale
    return batch.with_fields(
        scales=Scales(
            lm_scale, own.word_penalty if model.word_penalty is None else model.word_penalty
        )
    )


def _finite(costs: F32) -> F32:
    if not costs.min(initial=0) > -np.inf:
        raise InputError("the language model gave a cost that is NaN or infinitely good")
    return np.minimum(costs, IMPOSSIBLE, out=costs)
