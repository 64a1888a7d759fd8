"""A chain model: the network, and the HMMs whose states it scores.

A phone may take a single step of 30 ms. It has one density for its first step and one for all later
steps, and its transitions are free. The densities depend on the phone, its place in the word and
the phone before it. Such a triple is a biphone here. This is the topology of Povey et al. (2016),
"Purely sequence-trained neural networks for ASR based on lattice-free MMI".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import F32, I32, frozen
from ...core.io.store import Content
from ..hmm.topology import POSITIONS, Topology
from .network import SUBSAMPLING, ChainWeights, scores

FIRST_STEP, LATER_STEP = range(2)
"""A phone's two states."""


@dataclass(frozen=True, eq=False)
class Chain:
    """A trained chain network with its tying."""

    weights: ChainWeights
    tying: I32
    """The density of [phone, position, left phone, state]. A biphone is a flat index of three."""
    pairs: I32
    """Rows of a biphone, the next, and their count in training. Further training needs them."""

    @property
    def densities(self) -> int:
        return len(self.weights.output_biases)

    @property
    def reach(self) -> int:
        """How many frames of 10 ms on each side a step's costs depend on."""
        return self.weights.reach * SUBSAMPLING

    def costs(self, filterbank: F32, start: int = 0, end: int | None = None) -> F32:
        """Score steps against all densities.

        Args:
            filterbank: Frames of 10 ms, less their speaker's mean.
            start: The first frame to score, a multiple of 3. Those before it serve as context.
            end: The frame to stop before. By default it goes to the last whole step.

        Returns:
            The cost of [step, density], with each step's best at 0, for an LM scale of 1.
        """
        end = len(filterbank) if end is None else min(end, len(filterbank))
        steps = (end - start) // SUBSAMPLING
        if steps <= 0:
            return np.zeros((0, self.densities), np.float32)
        first = max(0, start - self.reach)
        with_context = scores(self.weights, filterbank[first : end + self.reach])
        wanted = with_context[(start - first) // SUBSAMPLING :][:steps]
        return np.asarray(wanted.max(axis=1, keepdims=True) - wanted)

    @cached_property
    def topology(self) -> Topology:
        """One model for each distinct phone and pair of densities."""
        phones = len(self.tying)
        owners = np.repeat(np.arange(phones), POSITIONS * phones)
        described = np.column_stack([owners, self.tying.reshape(-1, 2)])
        distinct, models = np.unique(described, axis=0, return_inverse=True)
        for_any_right_phone = np.repeat(models.reshape(phones, POSITIONS, phones, 1), phones, 3)

        transitions = np.full((phones, 3, 3), np.inf)
        transitions[:, LATER_STEP, :2] = 0  # from itself or from the first step
        transitions[:, -1, 1:] = 0  # out of either
        return Topology(
            models=frozen(for_any_right_phone, np.int32),
            densities=frozen(distinct[:, 1:], np.int32),
            phones=frozen(distinct[:, 0], np.int32),
            transitions=frozen(transitions, np.float32),
        )

    @classmethod
    def from_content(cls, content: Content, phones: int) -> "Chain":
        """Raises ValueError if the parts do not fit each other, or so many phones."""
        tying = content["tying"].astype(np.int32)
        pairs = content["pairs"].astype(np.int32)
        if not (
            tying.shape == (phones, POSITIONS, phones, 2)
            and tying.min() >= 0
            and pairs.shape[1:] == (3,)
            and pairs.min() >= 0
            and pairs[:, :2].max() < tying.size // 2
        ):
            raise ValueError("the chain model does not fit the acoustic model beside it")
        weights = ChainWeights.from_content(content["weights"], int(tying.max()) + 1)
        return cls(weights, tying, pairs)
