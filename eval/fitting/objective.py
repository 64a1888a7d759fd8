"""The smooth objective on which a stack is tuned, with its gradient.

Error counts are too rough to fit many weights on a small development set. So the objective is the
negative log of the probability that the stack gives each lattice's N best paths, each weighted by
exp(-2 x its errors). That also sets the scale at which posteriors are right, which MBR needs. One
evaluation is linear in the arcs of the listed paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, offsets_of
from ...lattices.fillers import written
from ...lm.combination.stack import MAX_COST
from ...lm.combination.weights import floored
from .rivals import Rivals

ACOUSTIC, OTHER, DURATIONS, WORD_COUNT = range(4)
FEATURE_COUNT = 4
"""The features of an arc that come from the lattice, and not from a model, are the four above."""

_COST_OF_AN_ERROR = 2.0


class Parameters(NamedTuple):
    """What is fitted. The optimiser sees it as one vector, in this order."""

    feature_weights: F64
    part_weights: F64
    logits: list[F64]
    """For each part, the logits of the weights of its components."""

    def as_vector(self) -> F64:
        return np.concatenate([self.feature_weights, self.part_weights, *self.logits])


class Evaluation(NamedTuple):
    """The costs of arcs under some parameters."""

    totals: F64
    of_parts: F64
    """A row for each part."""
    slopes: list[F64]
    """For each part, how its costs change with each of its logits."""


@dataclass
class ArcCosts:
    """Each arc's cost over the LM scale, as a function of the parameters."""

    features: F64
    """A row for each feature, and a last one that no weight changes, such as `<unk>` penalties."""
    components: list[F32]
    """For each part, a row of costs for each of its components."""
    lm_scale: float
    """The LM scale before fitting, by which acoustic costs are divided."""

    @property
    def feature_units(self) -> list[float]:
        return [self.lm_scale, 1, 1, 1]

    def taken(self, arcs: I64) -> "ArcCosts":
        components = [rows[:, arcs] for rows in self.components]
        return ArcCosts(self.features[:, arcs], components, self.lm_scale)

    def parameters(self, vector: F64) -> Parameters:
        part_count = len(self.components)
        features, parts, logits = np.split(vector, [FEATURE_COUNT, FEATURE_COUNT + part_count])
        ends = np.cumsum([len(rows) for rows in self.components])
        return Parameters(features, parts, np.split(logits, ends[:-1]))

    def at(self, parameters: Parameters) -> Evaluation:
        mixed = [_mixed(*each) for each in zip(self.components, parameters.logits, strict=True)]
        of_parts = np.array([costs for costs, _ in mixed], np.float64)
        factors = np.append(parameters.feature_weights / self.feature_units, 1)
        # Unlike BLAS, einsum gives the same sums on any number of cores.
        totals = np.einsum("c,ca->a", factors, self.features)
        totals += np.einsum("c,ca->a", parameters.part_weights, of_parts)
        return Evaluation(totals, of_parts, [slopes for _, slopes in mixed])


def softmax(logits: F64) -> F64:
    """A mixture's weights, none so small that it could make a word impossible."""
    return floored(np.exp(logits - logits.max()))


def _mixed(components: F32, logits: F64) -> tuple[F32 | F64, F64]:
    """A part's cost on each arc, and its derivative by each logit."""
    capped = np.minimum(components, MAX_COST)
    if len(components) == 1:
        return capped[0], np.zeros((1, 1))
    weights = softmax(logits)[:, None]
    shares = weights * np.exp(-capped, dtype=np.float64)
    probabilities = shares.sum(axis=0)
    return -np.log(probabilities), weights - shares / probabilities


class Objective:
    """The objective over fixed N-best lists, with a quadratic penalty for leaving the start."""

    def __init__(
        self,
        nbest_lists: Sequence[Sequence[I32]],
        rivals: Rivals,
        costs: ArcCosts,
        start: F64,
        penalty_matrix: F64,
    ) -> None:
        """`nbest_lists` holds, for each of the lattices of `rivals`, the arcs of each path."""
        first_arcs = offsets_of([lattice.arc_count for lattice in rivals.lattices])
        hypotheses = []
        paths = []
        for number, (lattice, listed) in enumerate(zip(rivals.lattices, nbest_lists, strict=True)):
            is_written = written(lattice)
            for arcs in listed:
                ids = lattice.words[arcs]
                hypotheses.append((number, ids[is_written[ids]]))
                paths.append(arcs + first_arcs[number])
        used_arcs, self._path_arcs = np.unique(np.concatenate(paths), return_inverse=True)
        self._costs = costs.taken(used_arcs)
        self._path_lengths = np.array([len(arcs) for arcs in paths])
        self._list_sizes = np.array([len(listed) for listed in nbest_lists])
        self._error_costs = _COST_OF_AN_ERROR * rivals.errors(hypotheses)
        self._start = start
        self._penalty_matrix = penalty_matrix

    def __call__(self, vector: F64) -> tuple[float, F64]:
        """The value and its gradient."""
        parameters = self._costs.parameters(vector)
        arcs = self._costs.at(parameters)
        path_starts = offsets_of(self._path_lengths)[:-1]
        path_costs = np.add.reduceat(arcs.totals.take(self._path_arcs), path_starts)
        posteriors, cost_of_all = self._posteriors(path_costs)
        targets, cost_of_good = self._posteriors(path_costs + self._error_costs)

        by_path_arc = np.repeat(targets - posteriors, self._path_lengths)
        by_arc = np.bincount(self._path_arcs, by_path_arc, len(arcs.totals))
        by_feature = np.einsum("ca,a->c", self._costs.features[:FEATURE_COUNT], by_arc)
        gradient = Parameters(
            feature_weights=by_feature / self._costs.feature_units,
            part_weights=np.einsum("ca,a->c", arcs.of_parts, by_arc),
            logits=[
                weight * (slopes * by_arc).sum(axis=1)
                for weight, slopes in zip(parameters.part_weights, arcs.slopes, strict=True)
            ],
        )

        moved = vector - self._start
        penalty = float(moved @ self._penalty_matrix @ moved) / 2
        value = cost_of_good - cost_of_all + penalty
        return value, gradient.as_vector() + self._penalty_matrix @ moved

    def _posteriors(self, path_costs: F64) -> tuple[F64, float]:
        """Each path's probability in its list, and the sum of the lists' total costs."""
        list_starts = offsets_of(self._list_sizes)[:-1]
        lowest = np.minimum.reduceat(path_costs, list_starts)
        shares = np.exp(np.repeat(lowest, self._list_sizes) - path_costs)
        totals = np.add.reduceat(shares, list_starts)
        return shares / np.repeat(totals, self._list_sizes), float((lowest - np.log(totals)).sum())
