"""Counting errors as sclite does, tuning on them, comparing systems, and reporting."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .alignment import Step
    from .comparison import Comparison, compare
    from .counts import Counts
    from .course_plot import plot_annealing
    from .error_annealing import anneal_errors
    from .guessing import Guesses, ShannonGame, shannon
    from .report.writing import write_report
    from .scoring import Score, score
    from .stack_tuning import tune_stack
    from .tables import Table
    from .tuning import Tuning, tune
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "Comparison",
    "Counts",
    "Guesses",
    "Score",
    "ShannonGame",
    "Step",
    "Table",
    "Tuning",
    "anneal_errors",
    "compare",
    "plot_annealing",
    "score",
    "shannon",
    "tune",
    "tune_stack",
    "write_report",
]
