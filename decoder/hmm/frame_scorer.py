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

_CHAIN_BEAM_SHARE = 0.8
"""On dev speech, the whole beam took twice the time and made as many errors."""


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
    beam_share: float = 1.0
    """How much of the search's beam it needs to lose no more paths than a GMM does."""


def frame_scorer(model: AcousticModel) -> FrameScorer:
    if model.chain:
        return FrameScorer(
            FILTERBANK,
            model.chain.topology,
            partial(_chain_costs, model.chain, model.lm_scale),
            model.chain.reach,
            SUBSAMPLING,
            beam_share=_CHAIN_BEAM_SHARE,
        )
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
