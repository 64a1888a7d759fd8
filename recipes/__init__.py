"""Whole experiments, each a script on the public API."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .association_experiment import word_association
    from .broadcast_experiment import broadcast_news
    from .common.experiment import Experiment
    from .common.findings import Findings
    from .demonstration import demo
    from .distant_experiment import distant
    from .domain_experiment import domain
    from .maud_experiment import maud
    from .spelling_experiment import spelling
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Experiment",
    "Findings",
    "broadcast_news",
    "demo",
    "distant",
    "domain",
    "maud",
    "spelling",
    "word_association",
]
