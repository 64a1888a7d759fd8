"""Counting errors as sclite does, tuning on them, comparing systems, and reporting."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .alignment import Step
    from .comparison import Comparison, compare
    from .counts import Counts
    from .report.writing import write_report
    from .scoring import Score, score
    from .tables import Table
    from .tuning import Tuning, tune
else:
    __getattr__ = lazy_names(__name__)

__all__ = ["Comparison", "Counts", "Score", "Step", "Table", "Tuning", "compare", "score", "tune", "write_report"]
