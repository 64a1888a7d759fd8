"""Fitting a whole stack for word errors: its weights, its mixtures', the LM scale and the penalty.

The lattices are rescored once, with a cost column for each component of each part. The objective of
`objective.py` is then minimised over N-best lists, which are drawn again after a first fit.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError, collected_warnings, counted, warn
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from ...core.vocabulary import EPSILON
from ...lattices.algorithms.nbest import nbest_arcs
from ...lattices.fillers import spoken_words
from ...lattices.formats.hypotheses import chosen_words
from ...lattices.lattice import Lattice, Scales
from ...lattices.rescoring.api import rescore, shortlisted
from ...lm.combination.minimising import minimise
from ...lm.combination.stack import Stack
from ...lm.combination.weights import LinearModel, floored
from ...lm.protocol import LanguageModel
from ...lm.vocabulary_map import VocabularyMap
from ..transcripts.sources import Scorable
from ..wer.scoring import Score, score
from .counting import ScoreOptions, read_reference
from .objective import (
    ACOUSTIC,
    DURATIONS,
    FEATURE_COUNT,
    OTHER,
    WORD_COUNT,
    ArcCosts,
    Objective,
    Parameters,
    softmax,
)
from .rivals import Rivals, as_columns, contexts_of
from .tuning import tune

_NBEST_SIZE = 100
_ROUNDS = 2
_FIRST_MODEL_SHARE = 0.7
_OTHER_MODELS_SHARE = 0.3
_L2_WEIGHT = 2.0
"""Weights are held near their first values, so that a few lattices cannot give wild ones."""
_FIRM_L2_WEIGHT = 300.0
"""For weights that were fitted on text.

Leaving out speakers in turn showed that an hour of speech cannot better them by much.
"""


def tune_stack(
    lattices: Iterable[Lattice],
    reference: Scorable,
    models: Sequence[LanguageModel],
    *,
    mbr: bool | None = None,
    recordings: Mapping[str, str] | None = None,
    scoring: ScoreOptions | None = None,
    jobs: int | None = None,
    **rescoring: Any,
) -> Stack:
    """Combine models log-linearly, with all weights and scales fitted for the fewest errors.

    The weights inside a part that is a mixture, a d-n-gram or an improved trigram are fitted too.
    The word penalty is kept as the stack's offset, so that it stays in proportion if the LM scale
    is changed.

    Args:
        lattices: The first pass's lattices of a development set.
        reference: Their transcripts, in any form that `score` takes.
        models: The models to combine. A stack among them gives its parts.
        mbr: Whether transcripts are to have the words of minimum Bayes risk. By default they do,
            unless the first model is a stack in which that is off.
        recordings: As for `lattices.rescore`.
        scoring: Arguments for `score` that say what an error is, such as `{"normalise": True}`.
        jobs: The number of threads, by default one for each core. It does not change the result.
        rescoring: Further arguments for `lattices.rescore`, such as `old_lm`.

    Returns:
        A stack with all that `lattices.rescore` needs.
    """
    stack = _initial_stack(models)
    if mbr is not None:
        stack = stack.with_settings(mbr=mbr)
    reference = read_reference(reference)
    first_pass = list(lattices)
    scales = tune(
        first_pass, reference, word_penalties=[0], only_present=True, scoring=scoring, jobs=jobs
    ).scales
    first_pass = [replace(lattice, scales=scales) for lattice in first_pass]
    contexts = contexts_of(first_pass, recordings) if stack.contextual else {}

    # A weight of 0 would keep a part or a component from splitting the nodes as it needs.
    parts = [_without_zero_weights(part) for part in stack.parts]
    expander = _expanding_stack(Stack(parts, [weight or 1e-6 for weight in stack.weights]))
    groups = [as_columns(_components(part), f"part {place}") for place, part in enumerate(parts)]
    columns = {name: model for group in groups for name, model in group.items()}
    cheap = {name: model for name, model in columns.items() if not model.is_costly}
    costly = {name: model for name, model in columns.items() if model.is_costly}
    expanded = rescore(
        track(first_pass, "Scoring"),
        expander,
        columns=cheap,
        contexts=contexts,
        jobs=jobs,
        **rescoring,
    )
    rivals = Rivals(map(shortlisted, expanded) if stack.is_costly else expanded, reference, scoring)
    rivals.add_costly_columns(costly, contexts, jobs)

    start = Parameters(
        feature_weights=np.array([1, stack.other_weight, stack.duration_weight, stack.offset]),
        part_weights=np.array(stack.weights),
        logits=[_logits(part) for part in parts],
    )
    components = [np.array([rivals.column(name) for name in group]) for group in groups]
    costs = ArcCosts(_features(rivals), components, scales.unit)
    costs.features[FEATURE_COUNT] -= np.array(expander.weights) @ costs.at(start).of_parts
    fitted = _fit(rivals, costs, start.as_vector(), models, jobs)
    has_guide = stack.is_costly and not expander.is_costly
    return _stack_at(fitted, stack, scales, expander.weights if has_guide else None)


def score_tuned(
    lattices: Iterable[Lattice],
    reference: Scorable,
    model: LanguageModel,
    scoring: ScoreOptions,
    **rescoring: Any,
) -> Score:
    """The errors of a model with its own settings, on the lattices that it was tuned on."""
    with collected_warnings():  # Tuning has given them all.
        rescored = list(rescore(lattices, model, **rescoring))
    words = {each.id: chosen_words(each, mbr=model.settings.mbr) for each in rescored}
    return score(reference, words, **scoring)


def _initial_stack(models: Sequence[LanguageModel]) -> Stack:
    """One stack of all the models' parts, with the first model's settings and most weight."""
    if not models:
        raise InputError("a stack needs at least one model")
    _warn_of_missing_words(models)
    stacks = [Stack.of(model) for model in models]
    first = stacks[0] if stacks[0] is models[0] else stacks[0].with_settings(mbr=True)
    shares = [1.0]
    if others := len(models) - 1:
        shares = [_FIRST_MODEL_SHARE] + [_OTHER_MODELS_SHARE / others] * others
    parts: list[LanguageModel] = []
    weights: list[float] = []
    for share, stack in zip(shares, stacks, strict=True):
        parts += stack.parts
        weights += [share * weight for weight in stack.weights]
    offset = shares[0] * first.offset
    return replace(first, parts=tuple(parts), weights=weights, offset=offset, guide_weights=None)


def _warn_of_missing_words(models: Sequence[LanguageModel]) -> None:
    vocabulary = models[0].vocabulary
    most_missing = max(int(VocabularyMap(model, vocabulary).missing.sum()) for model in models)
    if most_missing:
        words = counted(most_missing, "word")
        warn(f"a model lacks {words} of the first one's, and scores each as all of <unk>")


def _without_zero_weights(part: LanguageModel) -> LanguageModel:
    return part.reweighted(floored(part.weights)) if isinstance(part, LinearModel) else part


def _components(part: LanguageModel) -> list[LanguageModel]:
    return part.alone() if isinstance(part, LinearModel) else [part]


def _logits(part: LanguageModel) -> F64:
    return np.log(part.weights) if isinstance(part, LinearModel) else np.zeros(1)


def _expanding_stack(stack: Stack) -> Stack:
    """What splits the nodes: without costly parts, if the rest tell as many histories apart."""
    weights = np.array(stack.weights)
    cheap_weights = np.where([part.is_costly for part in stack.parts], 0.0, weights)
    if not stack.is_costly or min(cheap_weights.sum(), weights.sum()) <= 0:
        return stack
    cheap = Stack(stack.parts, cheap_weights * sum(stack.weights) / cheap_weights.sum())
    return cheap if cheap.history is None or cheap.history >= 3 else stack


def _features(rivals: Rivals) -> F64:
    """The rows of `ArcCosts.features`, with all of the LM cost in the last."""
    is_word = np.concatenate([spoken_words(lattice) != EPSILON for lattice in rivals.lattices])
    acoustic, other, durations, lm = map(rivals.column, ["acoustic", "other", "durations", "lm"])
    return np.array([acoustic, other, durations, is_word, lm], np.float64)


def _fit(
    rivals: Rivals, costs: ArcCosts, start: F64, models: Sequence[LanguageModel], jobs: int | None
) -> Parameters:
    penalty_matrix = _penalty_matrix(models, len(start))
    seen: list[dict[bytes, I32]] = [{} for _ in rivals.lattices]
    vector = start
    for _ in track(range(_ROUNDS), "Fitting"):
        totals = costs.at(costs.parameters(vector)).totals.astype(np.float32)
        weighed = zip(rivals.lattices, rivals.split(totals), strict=True)
        for known, paths in zip(seen, parallel_map(_best_paths, weighed, jobs), strict=True):
            known.update((arcs.tobytes(), arcs) for arcs in paths)
        nbest_lists = [list(known.values()) for known in seen]
        vector = minimise(Objective(nbest_lists, rivals, costs, start, penalty_matrix), vector)
    return costs.parameters(vector)


def _best_paths(weighed: tuple[Lattice, F32]) -> list[I32]:
    """The arcs of a lattice's N best paths, if its arcs had just these costs."""
    lattice, costs = weighed
    zeros = np.zeros(lattice.arc_count, np.float32)
    return nbest_arcs(
        replace(lattice, acoustic=zeros, lm=costs, other=zeros), _NBEST_SIZE, Scales()
    )


def _penalty_matrix(models: Sequence[LanguageModel], size: int) -> F64:
    """The quadratic form of the penalty for moving.

    A stack with an offset was fitted on text. Its weights keep their proportions firmly, but beside
    other models it is free to shrink as a whole.
    """
    matrix = _L2_WEIGHT * np.eye(size)
    first = FEATURE_COUNT
    for stack in map(Stack.of, models):
        weights = np.array(stack.weights)
        own = slice(first, first + len(weights))
        first = own.stop
        if not stack.offset:
            continue
        held = np.eye(len(weights))
        if len(models) > 1:
            held -= np.outer(weights, weights) / max(weights @ weights, 1e-9)
        matrix[own, own] += (_FIRM_L2_WEIGHT - _L2_WEIGHT) * held
    return matrix


def _stack_at(
    fitted: Parameters, initial: Stack, scales: Scales, guide_weights: Sequence[float] | None
) -> Stack:
    parts = [
        part.reweighted(softmax(logits)) if isinstance(part, LinearModel) else part
        for part, logits in zip(initial.parts, fitted.logits, strict=True)
    ]
    features = fitted.feature_weights
    return Stack(
        parts,
        fitted.part_weights,
        offset=features[WORD_COUNT],
        other_weight=features[OTHER],
        duration_weight=features[DURATIONS],
        lm_scale=float(scales.unit / max(features[ACOUSTIC], 1e-3)),
        word_penalty=0.0,
        mbr=initial.mbr,
        guide_weights=guide_weights,
    )
