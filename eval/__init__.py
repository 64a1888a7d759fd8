"""Counting errors as sclite does, tuning on them, comparing systems, and reporting."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .alignment import Step
    from .comparison import Comparison, compare
    from .counts import Counts
    from .error_annealing import anneal_errors
    from .report.writing import write_report
    from .scoring import Score, score
    from .shannon import ShannonGame, shannon_game
    from .tables import Table
    from .tuning import Tuning, tune
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "Comparison",
    "Counts",
    "Score",
    "ShannonGame",
    "Step",
    "Table",
    "Tuning",
    "anneal_errors",
    "compare",
    "score",
    "shannon_game",
    "tune",
    "write_report",
]
