"""Simulated annealing of linear weights on the word errors of lattices' best paths.

The lattices are rescored once. Each move then costs one best-path search of all of them.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import F32, F64, I32
from ...lattices.batch import batches_of
from ...lattices.lattice import Lattice
from ...lattices.paths import best_ids
from ...lattices.rescoring.api import rescore
from ...lattices.rescoring.state_merging import IMPOSSIBLE
from ...lm.combination.annealing import Annealing, anneal, components
from ...lm.combination.weights import LinearModel
from ...lm.protocol import LanguageModel
from ...lm.unigram import costs_of
from ..transcripts.sources import Scorable
from ..wer.scoring import score
from .rivals import Rivals, as_columns, contexts_of


def anneal_errors(
    lattices: Iterable[Lattice],
    reference: Scorable,
    model: LanguageModel,
    *,
    seed: int = 0,
    recordings: Mapping[str, str] | None = None,
    jobs: int | None = None,
    **rescoring: Any,
) -> Annealing:
    """Find the weights inside a model that make the fewest errors, at the lattices' own scales.

    Args:
        lattices: The first pass's lattices of a development set.
        reference: Their transcripts, in any form that `score` takes.
        model: A mixture, a d-n-gram or an improved trigram.
        seed: The seed of the random moves.
        recordings: As for `lattices.rescore`.
        jobs: The number of threads for rescoring, by default one for each core.
        rescoring: Further arguments for `lattices.rescore`, such as `old_lm`.

    Returns:
        The best weights and the course of the search. Its energy is the error rate in percent.
    """
    parts = components(model)
    assert isinstance(model, LinearModel)
    first_pass = list(lattices)
    is_contextual = any(part.contextual for part in parts)
    contexts = contexts_of(first_pass, recordings) if is_contextual else {}
    columns = as_columns(parts, "component")
    even_mixture = model.reweighted(np.ones(len(parts)))
    rescored = rescore(
        first_pass, even_mixture, columns=columns, contexts=contexts, jobs=jobs, **rescoring
    )
    rivals = Rivals(rescored, reference, None)

    probabilities = np.exp(-np.array([rivals.column(name) for name in columns]))
    # No weight changes the rest of the LM cost, such as the penalty for an unknown word.
    fixed_costs = rivals.column("lm") - _capped_costs(probabilities.mean(axis=0))
    batches = list(batches_of(rivals.lattices))
    batch_ends = np.cumsum([batch.graph.arc_count for batch in batches])
    silence = {lattice.id: "" for lattice in rivals.lattices}
    word_count = score(reference, silence, only_present=True).words

    def error_rate(weights: F64) -> float:
        mixed = np.einsum("c,ca->a", weights.astype(np.float32), probabilities)
        costs = _capped_costs(mixed) + fixed_costs
        paths: list[I32] = []
        for batch, own in zip(batches, np.split(costs, batch_ends[:-1]), strict=True):
            ids, bounds = best_ids(batch.with_fields(lm=own), [batch.graph.scales])
            paths += [ids[start:end] for start, end in pairwise(bounds.tolist())]
        return 100 * int(rivals.errors(list(enumerate(paths))).sum()) / max(word_count, 1)

    return anneal(error_rate, len(parts), seed=seed, measure="word error rate (%)")


def _capped_costs(probabilities: F32) -> F32:
    return np.minimum(costs_of(probabilities), IMPOSSIBLE)
