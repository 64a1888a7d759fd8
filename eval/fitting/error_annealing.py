"""Annealing linear weights on the word errors of lattices' best paths."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import F64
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
from .rivals import Rivals, contexts_of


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
    """The weights of a mixture, a d-n-gram or an improved trigram that make the fewest errors at the lattices' scales.

    Its energy is the error rate in percent. `rescoring` are further arguments for `rescore`, such as `old_lm`.
    """
    parts, first_pass = components(model), list(lattices)
    assert isinstance(model, LinearModel)
    contexts = contexts_of(first_pass, recordings) if any(part.contextual for part in parts) else {}
    even = model.reweighted(np.ones(len(parts)))
    rivals = Rivals.of(
        rescore(first_pass, even, contexts=contexts, jobs=jobs, **rescoring), reference
    )
    chances = np.exp(-np.array([rivals.column(part, contexts, jobs) for part in parts]))
    batches = list(batches_of(rivals.lattices))
    beyond = np.concatenate([batch.graph.lm for batch in batches]) - np.minimum(
        costs_of(chances.mean(axis=0)), IMPOSSIBLE
    )
    cuts = np.cumsum([batch.graph.arc_count for batch in batches])[:-1]
    words = score(
        reference, dict.fromkeys((lattice.id for lattice in rivals.lattices), ""), only_present=True
    ).words

    def error_rate(weights: F64) -> float:
        costs = (
            np.minimum(
                costs_of(np.einsum("c,ca->a", weights.astype(np.float32), chances)), IMPOSSIBLE
            )
            + beyond
        )
        paths = []
        for batch, own in zip(batches, np.split(costs, cuts), strict=True):
            ids, bounds = best_ids(batch.with_fields(lm=own), [batch.graph.scales])
            paths += [ids[start:end] for start, end in pairwise(bounds.tolist())]
        return 100 * int(rivals.errors(list(enumerate(paths))).sum()) / max(words, 1)

    return anneal(error_rate, len(parts), seed=seed, measure="word error rate (%)")
