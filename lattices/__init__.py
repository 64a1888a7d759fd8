"""Word lattices: their formats, their algorithms, and rescoring with any language model."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .closest import oracle
    from .combination import combine
    from .confidence import timed_words
    from .drawing import draw
    from .duplicates import deduplicate
    from .forward_backward import posteriors
    from .hypotheses import chosen_words, write_hypotheses
    from .input import read
    from .lattice import Alignments, Lattice, Scales
    from .measures import Statistics, statistics
    from .old_lm import load_old_lm
    from .output import write
    from .paths import Path, TimedWord
    from .pruning import prune
    from .ranking import nbest
    from .recordings import read_recordings
    from .rescoring import rescore
    from .sausages import ConfusionNetwork, confusion_network
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "Alignments",
    "ConfusionNetwork",
    "Lattice",
    "Path",
    "Scales",
    "Statistics",
    "TimedWord",
    "chosen_words",
    "combine",
    "confusion_network",
    "deduplicate",
    "draw",
    "load_old_lm",
    "nbest",
    "oracle",
    "posteriors",
    "prune",
    "read",
    "read_recordings",
    "rescore",
    "statistics",
    "timed_words",
    "write",
    "write_hypotheses",
]
