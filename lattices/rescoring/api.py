"""Lattice rescoring: putting another language model's costs on lattices.

This module checks the arguments and chooses the limits. `job.py` does the work, whose time goes
with the arcs of the expanded lattices. A neural model is far slower for each arc, so the lattices
are first rescored with any cheap models beside it, and pruned.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...lm.protocol import Context, LanguageModel
from ...lm.vocabulary_map import UNK_PENALTY
from ..algorithms.pruning import smallest
from ..arcs import DURATIONS, PATH_COLUMNS
from ..batch import Batch, Stream, batches_of
from ..lattice import Lattice
from ..transcripts import DeferredStream
from .job import RescoringJob, with_model_scales
from .old_lm import as_in_kaldi
from .task import GraphCost


class _Limits(NamedTuple):
    beam: float
    max_states: int


_BOUNDED = _Limits(beam=np.inf, max_states=1000)
_UNBOUNDED = _Limits(beam=7.0, max_states=512)
_LARGEST_MAX_STATES = 1 << 30

_COSTLY_BEAM = 5.0
_GUIDED_BEAM = 4.0
"""For a costly model that has cheap parts, after which the best path is already nearly right."""
_COSTLY_BATCH_ARCS = 32_000
_COSTLY_DENSITY = 200
"""A costly model is shown at most this many arcs for each one of the best path."""
_SAVED_LM = "lm before the guide"


def rescore(
    lattices: Iterable[Lattice],
    model: LanguageModel,
    *,
    old_lm: LanguageModel | None = None,
    exact_old_lm: bool = False,
    graph_cost: GraphCost | None = None,
    unk_penalty: float = UNK_PENALTY,
    beam: float | None = None,
    max_states: int | None = None,
    merge: bool = True,
    recordings: Mapping[str, str] | None = None,
    contexts: Mapping[str, Context] | None = None,
    columns: Mapping[str, LanguageModel] | None = None,
    quiet: bool = False,
    jobs: int | None = None,
) -> Iterator[Lattice]:
    """Put a language model's costs on lattices, splitting their nodes by history as it needs.

    A model with a bounded history is applied exactly, unless a warning says otherwise. For other
    models, paths also merge once their last few words agree. A neural model, alone or in a stack,
    is shown only the paths within the beam, after the stack's other parts have been applied.

    Args:
        lattices: The first pass's lattices. They are read as the result is asked for.
        model: The new model. If it has tuned `settings`, the lattices also get its scales.
        old_lm: The first pass's model, to be subtracted from the graph cost of Kaldi's lattices.
            What is subtracted is the cheapest path through the back-offs, as in Kaldi's decoder.
        exact_old_lm: Subtract the true scores of `old_lm`, for lattices that were rescored before.
        graph_cost: Without `old_lm`: "add" the new costs to the whole graph cost, or "replace" it.
        unk_penalty: How much more than `<unk>` a word costs that the model lacks.
        beam: Histories are kept apart only on paths this near the best. By default there is no beam
            for a bounded history, and 7 for an unbounded one. For a neural model it is 5, or 4
            in a stack with other parts.
        max_states: The most histories at one node: by default 1,000, or 512 if they are unbounded.
        merge: If false, only equal states merge and there is no beam by default. That is exact for
            any model, on lattices that are small enough.
        recordings: Each utterance's recording, in the order spoken. A model that looks beyond the
            sentence gets the first pass's words for the recording's other utterances. By default
            the recording is what the lattice or an id in LibriSpeech's form says, and its lattices
            must be adjacent.
        contexts: Each utterance's context, in place of that from the recording. `{}` means none.
        columns: More models to apply in the same pass. Each one's costs go into the cost column of
            its name, and are no part of a path's cost. A word that one of them lacks costs what its
            `<unk>` does, with no penalty or warning.
        quiet: Give no warning about words that the model lacks, or limits that were reached.
        jobs: The number of threads, by default one for each core. It does not change the result.

    Returns:
        Each lattice, in order, with the model's costs in `lm`.

    Example:
        >>> from relattice import core, lattices, lm
        >>> model = lm.train_ngram(lm.Text.of([["good", "day"]] * 9), 2, smoothing="witten-bell")
        >>> words = core.Vocabulary(["good", "day"])
        >>> ids = words.ids(["good", "good", "day"])
        >>> first = lattices.Lattice.from_arcs("a", words, [0, 1, 1], [1, 2, 2], ids, [0, 1, 2])
        >>> first.best_path().words
        ('good', 'good')
        >>> [lattice.best_path().words for lattice in lattices.rescore([first], model)]
        [('good', 'day')]
    """
    columns = dict(columns or {})
    _check_old_costs(old_lm, exact_old_lm, graph_cost)
    _check_column_names(columns)
    limits = _limits([model, *columns.values()], merge, beam, max_states)
    if not (limits.beam >= 0 and limits.max_states >= 1 and np.isfinite(unk_penalty)):
        raise InputError(
            "the beam must be at least 0, max_states at least 1, and the unknown-word penalty "
            "finite"
        )
    if old_lm is not None and not exact_old_lm:
        old_lm = as_in_kaldi(old_lm)
    job = RescoringJob(
        model=model,
        old_lm=old_lm,
        columns=columns,
        graph_cost=graph_cost,
        unk_penalty=unk_penalty,
        beam=limits.beam,
        max_states=min(limits.max_states, _LARGEST_MAX_STATES),
        merge=merge,
        recordings=recordings,
        contexts=contexts,
        quiet=quiet,
    )
    batches = batches_of(lattices)
    if job.is_costly:
        return Stream(_run_costly(job, batches, jobs))
    return DeferredStream(job.run(batches, jobs), partial(job.transcripts, batches, jobs))


def shortlisted(lattice: Lattice, beam: float = _COSTLY_BEAM) -> Lattice:
    """The lattice with only the paths that are worth a costly model's time."""
    if beam == np.inf:
        return lattice
    most_arcs = _COSTLY_DENSITY * len(lattice.best_path().arcs)
    return smallest(lattice, lattice.scales, beam, most_arcs)


def _check_old_costs(
    old_lm: LanguageModel | None, exact_old_lm: bool, graph_cost: GraphCost | None
) -> None:
    if graph_cost not in (None, "add", "replace") or (graph_cost and old_lm is not None):
        raise InputError('give either the old LM, or "add" or "replace" for the graph cost')
    if exact_old_lm and old_lm is None:
        raise InputError("--exact-old-lm says how to subtract the old LM; name that with --old-lm")


def _check_column_names(names: Iterable[str]) -> None:
    for name in names:
        if not isinstance(name, str) or name in ("", *PATH_COLUMNS, DURATIONS):
            raise InputError(f"a model's column needs a name of its own, and not {name!r}")


def _limits(
    models: Sequence[LanguageModel], merge: bool, beam: float | None, max_states: int | None
) -> _Limits:
    """The limits that were given, and for the others those that suit the models."""
    is_bounded = all(model.history is not None or model.merges_exactly for model in models)
    usual = _UNBOUNDED if merge and not is_bounded else _BOUNDED
    if merge and any(model.is_costly for model in models):
        is_guided = models[0].is_costly and models[0].guide is not None
        usual = usual._replace(beam=_GUIDED_BEAM if is_guided else _COSTLY_BEAM)
    return _Limits(
        beam=usual.beam if beam is None else beam,
        max_states=usual.max_states if max_states is None else max_states,
    )


def _run_costly(job: RescoringJob, batches: Iterable[Batch], jobs: int | None) -> Iterator[Batch]:
    """Apply the model's cheap parts, prune, and only then apply all of it, a few arcs at a time."""
    guide = job.model.guide if job.beam < np.inf else None
    adds_to_old_lm = guide is not None and job.graph_cost == "add"
    if adds_to_old_lm:
        batches = map(_saving_lm, batches)
    if guide is not None:
        guiding = replace(job, model=guide, columns={}, beam=max(job.beam, _UNBOUNDED.beam))
        batches = guiding.run(batches, jobs)
        job = replace(job, old_lm=None, graph_cost="add" if adds_to_old_lm else None, quiet=True)
    scaled = Stream(with_model_scales(batch, job.model) for batch in batches)
    pruned = (shortlisted(lattice, job.beam) for lattice in scaled)
    if adds_to_old_lm:
        pruned = (_restoring_lm(lattice) for lattice in pruned)
    return job.run(batches_of(pruned, _COSTLY_BATCH_ARCS), jobs)


def _saving_lm(batch: Batch) -> Batch:
    graph = batch.graph
    return batch.with_fields(extra_columns={**graph.extra_columns, _SAVED_LM: graph.lm})


def _restoring_lm(lattice: Lattice) -> Lattice:
    return lattice.with_columns({"lm": lattice.columns[_SAVED_LM], _SAVED_LM: None})
