"""How a language model is to be used in decoding, apart from what it predicts.

Tuning on word errors finds a few numbers that belong with a model but are no part of it. They are
one small record, which any model carries as `settings`, also in its file and in a pickle.
"""

import math
from dataclasses import dataclass, fields

from ..core.errors import InputError


@dataclass(frozen=True)
class DecodingSettings:
    """What tuning on word errors finds, beside a model's own weights."""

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

    def __post_init__(self) -> None:
        for name in ("other_weight", "duration_weight", "lm_scale", "word_penalty"):
            value = getattr(self, name)
            if value is None and name in ("lm_scale", "word_penalty"):
                continue
            if not math.isfinite(value):
                raise InputError(f"{name} must be a finite number, not {value}")
            object.__setattr__(self, name, float(value))
        object.__setattr__(self, "mbr", bool(self.mbr))

    def changed(self) -> dict[str, float | bool]:
        """The settings that are not at their defaults, by name. An untuned model has none."""
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if getattr(self, field.name) != field.default
        }
