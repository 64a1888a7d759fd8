"""Fitting a whole stack for word errors: log-linear and mixture weights, LM scale and word penalty at once.

Error counts are too rough to fit many weights on a small dev set. So the objective is smooth: the log of the
probability that the stack gives each lattice's N best paths, each weighted by exp(-2 x its errors). That also
sets the scale at which posteriors are right, which MBR needs. After a first fit the lists are drawn again.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import F32, F64, I64, offsets_of
from ...core.errors import InputError, counted, warn
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from ...core.vocabulary import EPSILON
from ...lattices.algorithms.nbest import nbest_arcs
from ...lattices.fillers import spoken_words, written
from ...lattices.lattice import Lattice, Scales
from ...lattices.rescoring.api import rescore, shortlisted
from ...lm.combination.minimising import minimise
from ...lm.combination.stack import MAX_COST, Stack
from ...lm.combination.weights import LinearModel, floored
from ...lm.protocol import LanguageModel
from ...lm.vocabulary_map import VocabularyMap
from ..transcripts.sources import Scorable
from .rivals import Rivals, contexts_of
from .tuning import tune

_LISTED, _ROUNDS, _ERROR_COST = 100, 2, 2.0
# Weights are pulled towards their first values, so that a few lattices cannot give wild ones. Those that were fitted on
# text are held firmly: leaving out speakers in turn showed that an hour of speech cannot better them by much.
_PULL, _FIRM_PULL = 2.0, 300.0
_ACOUSTIC, _OTHER, _DURATIONS, _WORDS, _FIXED = range(5)


def tune_stack(
    lattices: Iterable[Lattice],
    reference: Scorable,
    models: Sequence[LanguageModel],
    *,
    mbr: bool | None = None,
    recordings: Mapping[str, str] | None = None,
    jobs: int | None = None,
    **rescoring: Any,
) -> Stack:
    """A stack of the models, with all that `rescore` needs. A stack among them gives its parts.

    The word penalty is kept as the stack's offset, so that it stays in proportion if the LM scale is changed.
    The weights inside a part that is a mixture, a d-n-gram or an improved trigram are fitted too. `mbr` is on unless
    it is off in a stack given. `rescoring` are further arguments for `rescore`, such as `old_lm`.
    """
    stack, first_pass = _first_stack(models), list(lattices)
    stack.mbr = stack.mbr if mbr is None else mbr
    scales = tune(first_pass, reference, word_penalties=[0], only_present=True, jobs=jobs).scales
    first_pass = [replace(lattice, scales=scales) for lattice in first_pass]
    contexts = contexts_of(first_pass, recordings) if stack.contextual else {}
    even = [
        part.reweighted(floored(part.weights)) if isinstance(part, LinearModel) else part
        for part in stack.parts
    ]
    expanding = _expanding(Stack(even, [weight or 1e-6 for weight in stack.weights]))
    expanded = rescore(first_pass, expanding, contexts=contexts, jobs=jobs, **rescoring)
    rivals = Rivals.of(map(shortlisted, expanded) if stack.is_costly else expanded, reference)
    groups = [part.alone() if isinstance(part, LinearModel) else [part] for part in even]
    columns = [
        np.array([rivals.column(each, contexts, jobs) for each in group])
        for group in track(groups, "Scoring")
    ]

    mixings = [
        np.log(part.weights) if isinstance(part, LinearModel) else np.zeros(1) for part in even
    ]
    costs = _Costs(_plain_columns(rivals.lattices), columns, scales.unit)
    costs.plain[_FIXED] -= np.array(expanding.weights) @ costs.of_parts(mixings)[0]
    start = np.concatenate(
        [[1, stack.other_weight, stack.duration_weight, stack.offset], stack.weights, *mixings]
    )
    point, pulls, lists = (
        start,
        _pulls(models, len(start)),
        [dict[bytes, I64]() for _ in rivals.lattices],
    )
    for _ in track(range(_ROUNDS), "Fitting"):
        _extend(lists, rivals, costs.of_arcs(point)[0], jobs)
        point = minimise(_Objective(lists, rivals, costs, start, pulls), point)
    has_guide = stack.is_costly and not expanding.is_costly
    return replace(
        _stack_at(point, stack, costs), guide_weights=expanding.weights if has_guide else None
    )


def _first_stack(models: Sequence[LanguageModel]) -> Stack:
    if not models:
        raise InputError("a stack needs at least one model")
    stacks = [
        model if isinstance(model, Stack) else Stack([model], [1], mbr=True) for model in models
    ]
    if lacking_most := max(
        int(VocabularyMap(model, models[0].vocabulary).missing.sum()) for model in models
    ):
        warn(
            f"a model lacks {counted(lacking_most, 'word')} of the first one's, and scores each as all of <unk>"
        )
    shares = [1.0] if len(stacks) == 1 else [0.7] + [0.3 / (len(stacks) - 1)] * (len(stacks) - 1)
    weights = [
        share * weight
        for share, stack in zip(shares, stacks, strict=True)
        for weight in stack.weights
    ]
    parts, offset = (
        tuple(part for stack in stacks for part in stack.parts),
        shares[0] * stacks[0].offset,
    )
    return replace(stacks[0], parts=parts, weights=weights, offset=offset, guide_weights=None)


def _expanding(stack: Stack) -> Stack:
    """What splits the lattices' nodes. A costly part is spared that walk if the others tell as many histories apart."""
    quick = np.array(stack.weights) * [not part.is_costly for part in stack.parts]
    if not stack.is_costly or min(quick.sum(), sum(stack.weights)) <= 0:
        return stack
    rest = Stack(stack.parts, quick * sum(stack.weights) / quick.sum())
    return rest if rest.history is None or rest.history >= 3 else stack


def _pulls(models: Sequence[LanguageModel], size: int) -> F64:
    """The matrix of the penalty for moving. Beside other models, a fitted stack is free to shrink as a whole."""
    pulls, first = _PULL * np.eye(size), _FIXED
    for stack in map(Stack.of, models):
        weights = np.array(stack.weights)
        own, first = slice(first, first + len(weights)), first + len(weights)
        if stack.offset:
            free = np.outer(weights, weights) / max(weights @ weights, 1e-9) * (len(models) > 1)
            pulls[own, own] += (_FIRM_PULL - _PULL) * (np.eye(len(weights)) - free)
    return pulls


def _plain_columns(lattices: Sequence[Lattice]) -> F64:
    def of(lattice: Lattice) -> list[Any]:
        durations = np.zeros(lattice.arc_count) if lattice.durations is None else lattice.durations
        return [
            lattice.acoustic,
            lattice.other,
            durations,
            spoken_words(lattice) != EPSILON,
            lattice.lm,
        ]

    return np.hstack([np.array(of(lattice), np.float64) for lattice in lattices])


@dataclass
class _Costs:
    """An arc's cost over the LM scale, as a function of a point.

    A point has the weights of the first four plain columns, then each part's weight, then the logits inside each part.
    """

    plain: F64
    """The last column is what no weight changes, such as the penalty for an unknown word."""
    parts: list[F32]
    unit: float
    """The first LM scale, by which acoustic costs are divided."""

    def taken(self, arcs: I64) -> "_Costs":
        return _Costs(self.plain[:, arcs], [part[:, arcs] for part in self.parts], self.unit)

    def split(self, point: F64) -> tuple[F64, F64, list[F64]]:
        plain, weights, logits = np.split(point, [_FIXED, _FIXED + len(self.parts)])
        return plain, weights, np.split(logits, np.cumsum([len(part) for part in self.parts])[:-1])

    def of_parts(self, logits: Sequence[F64]) -> tuple[F64, list[F64]]:
        """Each part's costs, and how they change with its logits."""
        costs, slopes = [], []
        for part, own in zip(self.parts, logits, strict=True):
            if len(part) == 1:
                costs.append(np.minimum(part[0], MAX_COST))
                slopes.append(np.zeros((1, 1)))
                continue
            shares = _softmax(own)[:, None] * np.exp(-np.minimum(part, MAX_COST), dtype=np.float64)
            costs.append(-np.log(shares.sum(axis=0)))
            slopes.append(_softmax(own)[:, None] - shares / shares.sum(axis=0))
        return np.array(costs, np.float64), slopes

    def of_arcs(self, point: F64) -> tuple[F64, F64, list[F64]]:
        plain, weights, logits = self.split(point)
        of_parts, slopes = self.of_parts(logits)
        factors = np.append(plain / [self.unit, 1, 1, 1], 1)
        return (
            np.einsum("c,ca->a", factors, self.plain) + np.einsum("c,ca->a", weights, of_parts),
            of_parts,
            slopes,
        )


def _softmax(logits: F64) -> F64:
    return floored(np.exp(logits - logits.max()))


def _extend(lists: list[dict[bytes, I64]], rivals: Rivals, costs: F64, jobs: int | None) -> None:
    """Add each lattice's best paths under these costs of all arcs."""

    def best(lattice: Lattice) -> list[Any]:
        nothing = np.zeros(lattice.arc_count, np.float32)
        return nbest_arcs(replace(lattice, acoustic=nothing, other=nothing), _LISTED, Scales())

    for known, paths in zip(
        lists, parallel_map(best, rivals.with_lm(costs.astype(np.float32)), jobs), strict=True
    ):
        known.update((arcs.tobytes(), arcs) for arcs in paths)


class _Objective:
    def __init__(
        self, lists: list[dict[bytes, I64]], rivals: Rivals, costs: _Costs, start: F64, pulls: F64
    ) -> None:
        firsts, spoken, arcs = (
            offsets_of([lattice.arc_count for lattice in rivals.lattices]),
            [],
            [],
        )
        for number, (lattice, paths) in enumerate(zip(rivals.lattices, lists, strict=True)):
            is_written = written(lattice)
            for path in paths.values():
                spoken.append((number, (ids := lattice.words[path])[is_written[ids]]))
                arcs.append(path + firsts[number])
        used, self._arcs = np.unique(np.concatenate(arcs), return_inverse=True)
        self._costs, self._start, self._pulls = costs.taken(used), start, pulls
        self._lengths, self._sizes = np.array(list(map(len, arcs))), np.array(list(map(len, lists)))
        self._error_costs = _ERROR_COST * rivals.errors(spoken)

    def __call__(self, point: F64) -> tuple[float, F64]:
        """The value and its gradient."""
        of_arcs, of_parts, slopes = self._costs.of_arcs(point)
        of_paths = np.add.reduceat(of_arcs.take(self._arcs), offsets_of(self._lengths)[:-1])
        (believed, all_cost), (wanted, good_cost) = map(
            self._posteriors, (of_paths, of_paths + self._error_costs)
        )
        pull = np.bincount(self._arcs, np.repeat(wanted - believed, self._lengths), len(of_arcs))
        plain = np.einsum("ca,a->c", self._costs.plain[:_FIXED], pull) / [self._costs.unit, 1, 1, 1]
        inner = [
            weight * (slope * pull).sum(axis=1)
            for weight, slope in zip(self._costs.split(point)[1], slopes, strict=True)
        ]
        gradient, moved = (
            np.concatenate([plain, np.einsum("ca,a->c", of_parts, pull), *inner]),
            point - self._start,
        )
        return good_cost - all_cost + float(
            moved @ self._pulls @ moved
        ) / 2, gradient + self._pulls @ moved

    def _posteriors(self, costs: F64) -> tuple[F64, float]:
        """Each path's probability in its list, and the cost of all lists."""
        firsts = offsets_of(self._sizes)[:-1]
        least = np.minimum.reduceat(costs, firsts)
        shares = np.exp(np.repeat(least, self._sizes) - costs)
        totals = np.add.reduceat(shares, firsts)
        return shares / np.repeat(totals, self._sizes), float((least - np.log(totals)).sum())


def _stack_at(point: F64, first: Stack, costs: _Costs) -> Stack:
    plain, weights, logits = costs.split(point)
    lm_scale = costs.unit / max(plain[_ACOUSTIC], 1e-3)
    parts = [
        part.reweighted(_softmax(own)) if isinstance(part, LinearModel) else part
        for part, own in zip(first.parts, logits, strict=True)
    ]
    return Stack(
        parts,
        weights,
        plain[_WORDS],
        plain[_OTHER],
        plain[_DURATIONS],
        float(lm_scale),
        0.0,
        first.mbr,
    )
