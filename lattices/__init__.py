"""Word lattices: their formats, their algorithms, and rescoring with any language model."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .closest import oracle
    from .confidence import timed_words
    from .files import read, write
    from .forward_backward import posteriors
    from .hypotheses import write_hypotheses
    from .lattice import Alignments, Lattice, Scales
    from .paths import Path, TimedWord, sweep
    from .pruning import prune
    from .rescoring import rescore
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "Alignments",
    "Lattice",
    "Path",
    "Scales",
    "TimedWord",
    "oracle",
    "posteriors",
    "prune",
    "read",
    "rescore",
    "sweep",
    "timed_words",
    "write",
    "write_hypotheses",
]
