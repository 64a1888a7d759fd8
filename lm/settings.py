"""How a language model is to be used in decoding, apart from what it predicts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DecodingSettings:
    """What tuning on word errors finds, beside a model's own weights. Any model may carry it."""

    other_weight: float = 1.0
    """The weight of a lattice's `other` costs: pronunciations, silences and Kaldi's transitions."""
    duration_weight: float = 0.0
    """The weight of the cost of phone durations, in lattices that have it."""
    lm_scale: float | None = None
    """The LM scale of rescored lattices. With None they keep their own."""
    word_penalty: float | None = None
    """The word penalty of rescored lattices. With None they keep their own."""
    mbr: bool = False
    """Whether transcripts have the words of minimum Bayes risk, and not those of the best path."""
