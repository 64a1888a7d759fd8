"""Phones as hidden Markov models: three states from left to right, of first or second order, tied by context.

In a second-order model (MAUD's HMM2) a transition depends on the two states before it. From left to right without
skips that tells apart only a state's first frame from its later ones. So each state becomes two that share a
density, and the same first-order search serves both.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, frozen
from ...core.io.store import Content

STATES = 3
POSITIONS = 4
INSIDE, FIRST, LAST, ALONE = range(POSITIONS)
"""A phone's place in its word."""


class Topology(NamedTuple):
    """What a search needs to know of the models, which all have the same number of states."""

    models: I32
    """The model of [phone, position, left phone, right phone]. The last two axes have size 1 if they do not matter."""
    densities: I32
    """The column of frame scores for [model, state]."""
    phones: I32
    """Each model's phone."""
    transitions: F32
    """The cost of coming to [phone, state] from 0, 1 or 2 states before. One more state is the exit."""


def position(index: int, length: int) -> int:
    return FIRST * (index == 0) + LAST * (index == length - 1)


@dataclass(frozen=True, eq=False)
class Hmms:
    """A frame's label is the flat index of [phone, position, left phone, right phone, state].

    It names all that any tying can depend on, so one alignment serves every stage of training.
    """

    tying: I32
    """The density of [phone, position, left phone, right phone, state], with size 1 on axes that do not matter."""
    stay: F32
    """The probability of staying in [phone, state] after its first frame, and after a later one."""
    order: int

    @classmethod
    def untied(cls, phones: int, order: int) -> "Hmms":
        """Context-independent phones."""
        tying = np.arange(phones * STATES, dtype=np.int32).reshape(phones, 1, 1, 1, STATES)
        return cls(tying, np.full((phones, STATES, 2), 0.6, np.float32), order)

    @property
    def label_shape(self) -> tuple[int, int, int, int, int]:
        phones = len(self.tying)
        return phones, POSITIONS, phones, phones, STATES

    @property
    def densities(self) -> int:
        return int(self.tying.max()) + 1

    def densities_of(self, labels: I32) -> I32:
        if self.tying.size == len(self.tying) * STATES:
            return self.tying.reshape(-1)[self._phone_states(labels)]
        return self.tying.reshape(-1)[labels]

    def durations(self, labels: I32) -> F64:
        """For each phone and state: its visits, its visits of more than one frame, and its frames."""
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        lengths, states = np.diff(starts, append=len(labels)), self._phone_states(labels[starts])
        counts = [
            np.bincount(states, weights, len(self.tying) * STATES)
            for weights in (None, lengths > 1, lengths)
        ]
        return np.stack(counts).reshape(3, -1, STATES).astype(np.float64)

    def refitted(self, durations: F64) -> "Hmms":
        visits, longer, frames = durations
        if self.order == 1:
            stays, chances = np.stack([frames - visits] * 2), np.stack([frames] * 2)
        else:
            stays, chances = (
                np.stack([longer, frames - visits - longer]),
                np.stack([visits, frames - visits]),
            )
        stay = np.clip((stays + 1) / (chances + 2), 0.01, 0.99)
        return replace(self, stay=np.moveaxis(stay, 0, -1).astype(np.float32))

    @cached_property
    def topology(self) -> Topology:
        phones, _, left, right, _ = self.tying.shape
        tying = np.broadcast_to(self.tying, (phones, POSITIONS, left, right, STATES)).reshape(
            -1, STATES
        )
        owners = np.repeat(np.arange(phones), POSITIONS * left * right)
        keys = np.ravel_multi_index((owners, *tying.T), (phones, *[self.densities] * STATES))
        _, examples, models = np.unique(keys, return_index=True, return_inverse=True)
        return Topology(
            frozen(models.reshape(phones, POSITIONS, left, right), np.int32),
            frozen(np.repeat(tying[examples], self.order, axis=1), np.int32),
            frozen(owners[examples], np.int32),
            frozen(self._transitions(), np.float32),
        )

    def _transitions(self) -> F32:
        stay, leave = -np.log(self.stay), -np.log1p(-self.stay)
        costs = np.full((len(stay), STATES * self.order + 1, 3), np.inf, np.float32)
        if self.order == 1:
            costs[:, :-1, 0], costs[:, 1:, 1] = stay[..., 0], leave[..., 0]
        else:
            costs[:, 1::2, 1], costs[:, 1::2, 0] = stay[..., 0], stay[..., 1]
            costs[:, 2::2, 2], costs[:, 2::2, 1] = leave[..., 0], leave[..., 1]
        return costs

    def _phone_states(self, labels: I32) -> I32:
        return labels // (POSITIONS * len(self.tying) ** 2 * STATES) * STATES + labels % STATES

    def content(self) -> Content:
        return {"tying": self.tying, "stay": self.stay, "order": self.order}

    @classmethod
    def from_content(cls, content: Content) -> "Hmms":
        hmms = cls(
            content["tying"].astype(np.int32), content["stay"].astype(np.float32), content["order"]
        )
        phones = len(hmms.tying)
        if not (
            hmms.tying.shape in (hmms.label_shape, (phones, 1, 1, 1, STATES))
            and hmms.tying.min() >= 0
            and hmms.stay.shape == (phones, STATES, 2)
            and 0 < hmms.stay.min() <= hmms.stay.max() < 1
            and hmms.order in (1, 2)
        ):
            raise ValueError("the parts of the HMMs do not fit together")
        return hmms
