"""Giving a network more weight against a user's text, where it hears the speech clearly.

The weight of a text is set for speech that the network finds hard. On clear speech that weight
would overrule words which the network has right, most of all if the text is of another domain. So
each utterance's acoustic costs are multiplied by a factor that follows from the network's doubt.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import F32
from ...lattices.batch import Batch
from .frames import GAP

_DOUBT_OF_HARD_SPEECH = 0.06
"""wav2vec2-base has about 0.08 on earnings calls, and 0.035 on read books."""
_LARGEST_FACTOR = 3.0


def weighed_by_clarity(batch: Batch, costs: Sequence[F32], blank: int) -> Batch:
    """The lattices with larger acoustic costs. `costs` are their frames', with the margins."""
    factors = np.array([_factor(each[1:-1, :GAP], blank) for each in costs], np.float32)
    arc_counts = np.diff(batch.graph.offsets[batch.starts])
    return batch.with_fields(acoustic=batch.graph.acoustic * np.repeat(factors, arc_counts))


def _factor(costs: F32, blank: int) -> float:
    """The doubt is the mean cost of the best token, in the frames where that is not the blank."""
    best_costs = costs.min(axis=1)[costs.argmin(axis=1) != blank]
    if not len(best_costs):
        return 1.0
    doubt = max(float(best_costs.mean()), 1e-6)
    return float(np.clip((_DOUBT_OF_HARD_SPEECH / doubt) ** 2, 1, _LARGEST_FACTOR))
