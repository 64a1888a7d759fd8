"""The word lattice: a few flat arrays."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32, F64, I32, frozen
from ..core.errors import InputError
from ..core.vocabulary import EPSILON, Vocabulary

if TYPE_CHECKING:
    from .paths import Path


@dataclass(frozen=True)
class Scales:
    """A path costs acoustic + lm_scale x (lm + other) + word_penalty x words."""

    lm_scale: float = 1.0
    word_penalty: float = 0.0

    def __post_init__(self) -> None:
        if not (0 <= self.lm_scale < math.inf and math.isfinite(self.word_penalty)):
            cause = "the LM scale must be finite and not negative, and the word penalty finite"
            raise InputError(f"{cause}; found {self.lm_scale} and {self.word_penalty}")

    @property
    def unit(self) -> float:
        """Beams and posteriors measure costs in this unit: the LM scale, unless that is 0."""
        return self.lm_scale or 1.0

    def combine(self, lattice: "Lattice") -> F64:
        """The whole cost of each arc."""
        costs = np.add(lattice.lm, lattice.other, dtype=np.float64)
        costs *= self.lm_scale
        costs += lattice.acoustic
        if self.word_penalty:
            costs += self.word_penalty * (lattice.words != EPSILON)
        return costs


class Alignments(NamedTuple):
    """A label for each frame of each arc, such as Kaldi's transition ids. Copies of an arc share theirs."""

    begins: I32
    lengths: I32
    labels: I32

    def of(self, arc: int) -> I32:
        return self.labels[self.begins[arc] : self.begins[arc] + self.lengths[arc]]

    def taken(self, arcs: I32) -> "Alignments":
        return Alignments(self.begins.take(arcs), self.lengths.take(arcs), self.labels)


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """An acyclic graph of words. Node 0 is the start and the last node the end; every arc leads forward.

    Arcs are sorted by source, and each lies on a path from start to end. Costs are unscaled negative natural
    logs. Word 0 is epsilon, and `<s>` and `</s>` are on no arc: the cost of `</s>` lies on the arcs into the
    end node, which are all epsilon. `from_arcs` checks its input and sees to all this; the constructor does not.
    """

    id: str
    vocabulary: Vocabulary
    offsets: I32
    """The arcs that leave node n are those from offsets[n] up to offsets[n + 1]."""
    targets: I32
    words: I32
    acoustic: F32
    lm: F32
    other: F32
    """Pronunciation and silence costs, and whatever else is scaled with the language model."""
    times: I32 | None = None
    """Each node's frame."""
    frame_shift: float = 0.01
    scales: Scales = Scales()
    """These serve wherever no others are given."""
    word_aligned: bool = False
    """Whether each arc spans exactly its word."""
    lm_apart: bool = True
    """Whether `lm` holds the language model's cost and nothing else does. Kaldi's graph cost is `other`."""
    alignments: Alignments | None = None
    skip_words: tuple[str, ...] | None = None
    """Fillers, which language models and transcripts pass over. None means those like `!SIL` and `[noise]`."""
    durations: F32 | None = None
    """How unusual the lengths of each arc's phones are. It is no part of a path's cost until a stack weighs it."""
    recording: str | None = None
    """The recording that it is a part of, whose other utterances some models take as context; "" if none."""

    def __post_init__(self) -> None:
        fields = vars(self)
        for name in ("offsets", "targets", "words"):
            fields[name] = frozen(fields[name], np.int32)
        for name in ("acoustic", "lm", "other"):
            fields[name] = frozen(fields[name], np.float32)
        if self.times is not None:
            fields["times"] = frozen(self.times, np.int32)
        if self.durations is not None:
            fields["durations"] = frozen(self.durations, np.float32)
        if self.alignments is not None:
            fields["alignments"] = Alignments(
                *(frozen(array, np.int32) for array in self.alignments)
            )

    @staticmethod
    def from_arcs(
        id: str,
        vocabulary: Vocabulary,
        sources: ArrayLike,
        targets: ArrayLike,
        words: ArrayLike,
        acoustic: ArrayLike,
        lm: ArrayLike = 0.0,
        other: ArrayLike = 0.0,
        *,
        times: ArrayLike | None = None,
        alignments: Alignments | None = None,
        durations: ArrayLike | None = None,
        **properties: Any,
    ) -> "Lattice":
        """Sort and trim any acyclic graph whose start is node 0 and whose end is the highest node.

        `properties` are the remaining fields, such as `scales`. Raises InputError if no path reaches the end.
        """
        from .building import Arcs, build_one

        arcs = Arcs.checked(sources, targets, words, acoustic, lm, other, alignments, durations)
        return build_one(id, vocabulary, arcs, times, **properties)

    @staticmethod
    def from_networkx(graph: Any) -> "Lattice":
        """From a directed acyclic graph whose edges have the attributes that `to_networkx` gives them."""
        from .formats.graphs import from_networkx

        return from_networkx(graph)

    def to_networkx(self) -> Any:
        """A MultiDiGraph. Edges have `word`, `acoustic`, `lm`, `other` and the whole `weight`; nodes, a `frame`."""
        from .formats.graphs import to_networkx

        return to_networkx(self)

    @property
    def node_count(self) -> int:
        return len(self.offsets) - 1

    @property
    def arc_count(self) -> int:
        return len(self.targets)

    @property
    def frames(self) -> int | None:
        """How long the utterance is, if the lattice has times."""
        return None if self.times is None else int(self.times[-1] - self.times[0])

    @cached_property
    def sources(self) -> I32:
        return frozen(
            np.repeat(np.arange(self.node_count, dtype=np.int32), np.diff(self.offsets)), np.int32
        )

    def best_path(self, scales: Scales | None = None) -> "Path":
        """The cheapest path, in time linear in the arcs."""
        from .paths import best_path

        return best_path(self, scales)

    def __repr__(self) -> str:
        return f"<Lattice {self.id}: {self.node_count:,} nodes, {self.arc_count:,} arcs>"
