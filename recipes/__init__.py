"""Whole experiments, each a script on the public API."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .demonstration import demo
    from .experiment import Experiment
    from .findings import Findings
    from .maud_experiment import maud
else:
    __getattr__ = lazy_names(__name__)

__all__ = ["Experiment", "Findings", "demo", "maud"]
