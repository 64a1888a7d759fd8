"""Word lattices: their formats, their algorithms, and rescoring with any language model."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .algorithms.combination import combine
    from .algorithms.confidence import timed_words
    from .algorithms.deduplication import deduplicate
    from .algorithms.drawing import draw
    from .algorithms.forward_backward import posteriors
    from .algorithms.nbest import nbest
    from .algorithms.oracle import oracle
    from .algorithms.pruning import prune
    from .algorithms.sausages import ConfusionNetwork, confusion_network
    from .algorithms.statistics import Statistics, statistics
    from .arcs import Alignments
    from .formats.hypotheses import chosen_words, write_hypotheses
    from .formats.input import read
    from .formats.output import write
    from .kaldi.model import KaldiModel
    from .lattice import Lattice, Path, Scales, TimedWord
    from .rescoring.api import rescore
    from .rescoring.context import read_recordings
    from .rescoring.old_lm import load_old_lm
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Alignments",
    "ConfusionNetwork",
    "KaldiModel",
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
