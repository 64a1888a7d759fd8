"""The word lattice: a few flat arrays."""

from dataclasses import dataclass

from ..core.arrays import F32, I32
from ..core.vocabulary import Vocabulary


@dataclass(frozen=True)
class Scales:
    """A path costs acoustic + lm_scale x (lm + other) + word_penalty x words."""

    lm_scale: float = 1.0
    word_penalty: float = 0.0


@dataclass(frozen=True, eq=False)
class Lattice:
    """An acyclic graph of words. Node 0 is the start and the last node the end; every arc leads forward.

    Arcs are sorted by source. Costs are unscaled negative natural logs. Word 0 is epsilon, and `<s>` and
    `</s>` are on no arc: the cost of `</s>` lies on the epsilon arcs into the end node.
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
    word_aligned: bool = False
    """Whether each arc spans exactly its word."""
    lm_apart: bool = True
    """Whether `lm` holds the language model's cost and nothing else does. Kaldi's graph cost is `other`."""
