"""The part of an acoustic model that decodes audio: its chain model if it has one, or else its own.

A chain's costs are multiplied by the model's usual LM scale. So scales, beams and tuned stacks mean
the same with either.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...acoustic.chain.model import Chain
from ...acoustic.chain.network import SUBSAMPLING
from ...acoustic.frontend.features import FILTERBANK, MFCC, FeatureKind
from ...acoustic.hmm.durations import Durations
from ...acoustic.hmm.topology import Topology
from ...acoustic.model import AcousticModel
from ...core.arrays import F32


class FrameScorer(NamedTuple):
    """What the search needs of an acoustic model."""

    features: FeatureKind
    topology: Topology
    costs: Callable[[F32, F32 | None, int, int], F32]
    """It takes the arguments of `AcousticModel.frame_costs`."""
    reach: int
    """How many frames on each side a row of costs depends on."""
    subsampling: int = 1
    """How many frames a row of costs stands for."""
    durations: Durations | None = None
    can_adapt: bool = False


def frame_scorer(model: AcousticModel) -> FrameScorer:
    if model.chain:
        costs = partial(_chain_costs, model.chain, model.lm_scale)
        return FrameScorer(FILTERBANK, model.chain.topology, costs, model.chain.reach, SUBSAMPLING)
    return FrameScorer(
        MFCC,
        model.hmms.topology,
        model.frame_costs,
        model.reach,
        durations=model.durations,
        can_adapt=model.adapted is not None,
    )


def _chain_costs(
    chain: Chain, scale: float, filterbank: F32, transform: F32 | None, start: int, end: int
) -> F32:
    return chain.costs(filterbank, start, end) * np.float32(scale)
