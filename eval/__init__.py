"""Counting errors as sclite does, tuning on them, comparing systems, and reporting."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .fitting.course_plot import plot_annealing
    from .fitting.error_annealing import anneal_errors
    from .fitting.stack_tuning import tune_stack
    from .fitting.tuning import Tuning, tune
    from .report.writing import write_report
    from .shannon_game import Guesses, ShannonGame, shannon
    from .tables import Table
    from .voting import rover
    from .wer.alignment import Step
    from .wer.comparison import Comparison, compare
    from .wer.counts import Counts
    from .wer.results import Score
    from .wer.scoring import score
    from .wer.terms import TermScore
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Comparison",
    "Counts",
    "Guesses",
    "Score",
    "ShannonGame",
    "Step",
    "Table",
    "TermScore",
    "Tuning",
    "anneal_errors",
    "compare",
    "plot_annealing",
    "rover",
    "score",
    "shannon",
    "tune",
    "tune_stack",
    "write_report",
]
