"""Phones as hidden Markov models: three states from left to right, tied by context.

In a second-order model (MAUD's HMM2) a transition depends on the two states before it. From left to
right without skips, that tells apart only a state's first frame from its later ones. So each state
becomes two that share a density, and the same first-order search serves both orders. The tying is a
table of every triphone, so it grows with the cube of the number of phones.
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

_INITIAL_SELF_LOOP = 0.6


class Topology(NamedTuple):
    """What a search needs to know of the models, which all have the same number of states."""

    models: I32
    """The model of [phone, position, left phone, right phone].

    The last two axes have size 1 if they do not matter.
    """
    densities: I32
    """The column of frame scores for [model, state]."""
    phones: I32
    """Each model's phone."""
    transitions: F32
    """The cost of coming to [phone, state] from 0, 1 or 2 states before. The last is the exit."""


def position(index: int, length: int) -> int:
    """The place of phone `index` in a word of `length` phones."""
    if length == 1:
        return ALONE
    if index == 0:
        return FIRST
    return LAST if index == length - 1 else INSIDE


@dataclass(frozen=True, eq=False)
class Hmms:
    """The tying and the transitions of all phones.

    A frame's label is the flat index of [phone, position, left phone, right phone, state]. It names
    all that any tying can depend on, so one alignment serves every stage of training.
    """

    tying: I32
    """The density of each label, with size 1 on the axes that do not matter."""
    stay: F32
    """The self-loop probability of [phone, state] after its first frame, and after a later one."""
    order: int

    @classmethod
    def untied(cls, phones: int, order: int) -> "Hmms":
        """Context-independent phones."""
        tying = np.arange(phones * STATES, dtype=np.int32).reshape(phones, 1, 1, 1, STATES)
        return cls(tying, np.full((phones, STATES, 2), _INITIAL_SELF_LOOP, np.float32), order)

    @property
    def label_shape(self) -> tuple[int, int, int, int, int]:
        phones = len(self.tying)
        return phones, POSITIONS, phones, phones, STATES

    @property
    def densities(self) -> int:
        """How many densities there are, which Kaldi calls pdfs."""
        return int(self.tying.max()) + 1

    def densities_of(self, labels: I32) -> I32:
        is_context_independent = self.tying.size == len(self.tying) * STATES
        places = self._phone_states(labels) if is_context_independent else labels
        return self.tying.reshape(-1)[places]

    def durations(self, labels: I32) -> F64:
        """For each phone and state: its visits, those of more than one frame, and its frames."""
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        lengths = np.diff(starts, append=len(labels))
        states = self._phone_states(labels[starts])
        size = len(self.tying) * STATES
        visits = np.bincount(states, minlength=size)
        longer = np.bincount(states[lengths > 1], minlength=size)
        frames = np.bincount(states, lengths, size)
        return np.stack([visits, longer, frames]).reshape(3, -1, STATES).astype(np.float64)

    def refitted(self, durations: F64) -> "Hmms":
        """With the transitions that suit these summed `durations`, smoothed by adding one."""
        visits, longer, frames = durations
        if self.order == 1:
            self_loops = np.stack([frames - visits] * 2)
            totals = np.stack([frames] * 2)
        else:
            self_loops = np.stack([longer, frames - visits - longer])
            totals = np.stack([visits, frames - visits])
        stay = np.clip((self_loops + 1) / (totals + 2), 0.01, 0.99)
        return replace(self, stay=np.moveaxis(stay, 0, -1).astype(np.float32))

    @cached_property
    def topology(self) -> Topology:
        """One model for each distinct phone and sequence of densities."""
        phones, _, left, right, _ = self.tying.shape
        contexts = phones, POSITIONS, left, right
        tying = np.broadcast_to(self.tying, (*contexts, STATES)).reshape(-1, STATES)
        owners = np.repeat(np.arange(phones), POSITIONS * left * right)
        keys = np.ravel_multi_index((owners, *tying.T), (phones, *[self.densities] * STATES))
        _, examples, models = np.unique(keys, return_index=True, return_inverse=True)
        return Topology(
            models=frozen(models.reshape(contexts), np.int32),
            densities=frozen(np.repeat(tying[examples], self.order, axis=1), np.int32),
            phones=frozen(owners[examples], np.int32),
            transitions=frozen(self._transitions(), np.float32),
        )

    def _transitions(self) -> F32:
        stay = -np.log(self.stay)
        leave = -np.log1p(-self.stay)
        costs = np.full((len(stay), STATES * self.order + 1, 3), np.inf, np.float32)
        if self.order == 1:
            costs[:, :-1, 0] = stay[..., 0]
            costs[:, 1:, 1] = leave[..., 0]
        else:  # even states take a state's first frame, and odd ones its later frames
            costs[:, 1::2, 1] = stay[..., 0]
            costs[:, 1::2, 0] = stay[..., 1]
            costs[:, 2::2, 2] = leave[..., 0]
            costs[:, 2::2, 1] = leave[..., 1]
        return costs

    def _phone_states(self, labels: I32) -> I32:
        """The flat index of each label's [phone, state]."""
        labels_per_phone = POSITIONS * len(self.tying) ** 2 * STATES
        return labels // labels_per_phone * STATES + labels % STATES

    def content(self) -> Content:
        return {"tying": self.tying, "stay": self.stay, "order": self.order}

    @classmethod
    def from_content(cls, content: Content) -> "Hmms":
        tying = content["tying"].astype(np.int32)
        stay = content["stay"].astype(np.float32)
        hmms = cls(tying, stay, content["order"])
        phones = len(tying)
        if not (
            tying.shape in (hmms.label_shape, (phones, 1, 1, 1, STATES))
            and tying.min() >= 0
            and stay.shape == (phones, STATES, 2)
            and 0 < stay.min() <= stay.max() < 1
            and hmms.order in (1, 2)
        ):
            raise ValueError("the parts of the HMMs do not fit together")
        return hmms
