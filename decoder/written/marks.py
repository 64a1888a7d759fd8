"""What a comma, stop or question mark costs after each spoken word, beside the n-gram's cost.

The evidence is the pause there, and the network's view of the words around it. A cost is relative
to that of no mark.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...core import word_forms
from ...core.arrays import F64
from ...lattices.lattice import TimedWord
from .punctuation import MARKS, PunctuationNetwork

_SCALE = 3.0
"""The weight of this evidence against the n-gram's."""
_BONUSES: F64 = np.array([2.0, 2.0, 6.0])
"""For each mark. The network has seen few questions, and would hardly ever allow one."""
_BONUS_WITHOUT_NETWORK = 0.5

_PAUSE_BOUNDS = (0.12, 0.3, 0.6)
"""In seconds. They part the rows of `_PAUSE_COSTS`."""
_PAUSE_COSTS = np.array(
    [
        [0.6, 2.0, 2.0],
        [-0.8, -0.4, -0.4],
        [-1.8, -2.0, -2.0],
        [-2.3, -3.5, -3.5],
    ]
)


def mark_costs(words: Sequence[TimedWord], network: PunctuationNetwork | None) -> F64:
    """The cost of [word, mark], with the marks in the order of `MARKS`."""
    costs = np.zeros((len(words), len(MARKS)))
    if any(word.start for word in words):
        pauses = [after.start - word.start - word.duration for word, after in pairwise(words)]
        costs[:-1] = _PAUSE_COSTS[np.searchsorted(_PAUSE_BOUNDS, pauses)]
    if network is None:
        return costs - _BONUS_WITHOUT_NETWORK
    said = [word_forms.to_lower(word.word, turkish=False) for word in words]
    costs += network.costs(said)
    return _SCALE * costs - _BONUSES
