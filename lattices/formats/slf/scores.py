"""The scores of SLF, which are log likelihoods in any base, as our columns of costs.

    a=          acoustic, times `acscale`
    l=          the language model, which `lmscale` weighs
    n=          the n-gram: the language model if there is no l=, and else weighed by `ngscale`
    r=          pronunciation, times `prscale`
    ds=, x1=..  SRILM's duration and extra scores, times `duscale`, `x1scale`, ..., or else unused
    p=          the posterior, which serves if all other scores are missing or 0

A link that lacks a score takes that of its node. Each column takes one pass over the links.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.arrays import F64
from ....core.errors import InputError, warn
from ...lattice import Scales
from .syntax import SlfText, number_in, unquoted

EXTRA_FIELDS = tuple(f"x{number}" for number in range(1, 10))
_OPTIONAL_SCALES = {"ds": "duscale"} | {name: f"{name}scale" for name in EXTRA_FIELDS}
_SCORE_FIELDS = ("a", "l", "n", "r", *_OPTIONAL_SCALES)


class Costs(NamedTuple):
    """Unscaled costs for each link, and the scales that go with them."""

    scales: Scales
    acoustic: F64
    lm: F64
    other: F64
    extra_columns: dict[str, F64]


def link_costs(
    text: SlfText, sources: Sequence[int], word_nodes: Sequence[int], default_lm_scale: float
) -> Costs:
    """The costs of a lattice's links.

    Args:
        text: The lattice.
        sources: Each link's start node.
        word_nodes: The node whose word and scores each link takes if it has none of its own.
        default_lm_scale: The LM scale if the header has none.
    """
    header = text.header
    base = number_in(header, "base", math.e)
    if base < 0 or base == 1:
        raise InputError(f"base={base:g} is no base for logarithms")
    link_names = text.links.names()
    node_names = text.nodes.names()
    costs = {
        name: _costs(text, name, base, word_nodes if name in node_names else None)
        for name in _SCORE_FIELDS
        if name in link_names or name in node_names
    }
    lm_scale = number_in(header, "lmscale", default_lm_scale)
    if "n" in costs and not ("l" in costs and costs["l"].any()):
        costs["l"] = costs.pop("n")
        lm_scale = number_in(header, "ngscale", lm_scale)
    elif "n" in costs and "ngscale" not in header:
        warn("an SLF lattice has both l= and n=, and no ngscale= for the latter, so only l= counts")
    word_penalty = 0.0 - number_in(header, "wdpenalty", 0.0) * math.log(base or math.e)
    scales = Scales(lm_scale, word_penalty)

    def weighed(name: str, factor: float) -> F64:
        """At a factor of 0, even an infinite cost counts nothing."""
        return costs[name] * factor if name in costs and factor else np.zeros(len(sources))

    with np.errstate(over="ignore", invalid="ignore"):
        acoustic = weighed("a", number_in(header, "acscale", 1.0))
        lm = weighed("l", 1.0) + weighed("n", number_in(header, "ngscale", 0.0) / scales.unit)
        other = weighed("r", number_in(header, "prscale", 1.0) / scales.unit)
        for name in costs.keys() & _OPTIONAL_SCALES.keys():
            other += weighed(name, number_in(header, _OPTIONAL_SCALES[name], 0.0) / scales.unit)
    if "p" in link_names and not any(column.any() for column in costs.values()):
        acoustic = scales.unit * _costs_from_posteriors(text, sources)
    ours = text.our_fields() if costs.keys() & EXTRA_FIELDS else {}
    extras = {unquoted(ours[name]): costs[name] for name in costs if name in ours}
    return Costs(scales, acoustic, lm, other, extras)


def _costs(text: SlfText, name: str, base: float, word_nodes: Sequence[int] | None) -> F64:
    """One field as negative natural logs. A base of 0 means that it holds plain probabilities."""
    scores = np.array(text.links.scores(name), np.float64)  # None becomes NaN
    if word_nodes is not None:
        node_scores = np.array(text.nodes.scores(name), np.float64)
        scores = np.where(np.isnan(scores), node_scores[list(word_nodes)], scores)
    with np.errstate(divide="ignore", over="ignore"):
        logs = scores * math.log(base) if base else np.log(np.maximum(scores, 0))
    return np.where(np.isnan(logs), 0.0, -logs)


def _costs_from_posteriors(text: SlfText, sources: Sequence[int]) -> F64:
    """Each link's share of what leaves its node. Forward-backward gives the posteriors back."""
    posteriors = np.array(text.links.numbers("p"))
    if posteriors.min() < 0:
        raise InputError("the links' only scores are p=, and those are not probabilities")
    posteriors = np.maximum(posteriors, 1e-30)  # one that was rounded to 0 keeps its path
    leaving = np.bincount(sources, posteriors)
    costs: F64 = -np.log(posteriors / leaving[list(sources)])
    return costs
