"""Keeping the cost of a stream's partial results flat, however long it runs.

Each partial result is traced back to the start of its search. So once a search has run for half a
minute, all but its last words are taken as settled, and it starts again from there.
"""

from typing import NamedTuple

from ...lattices.lattice import Path

_LONGEST_SECONDS = 30.0
_OPEN_SECONDS = 4.0
"""The words of the last seconds may still change."""


class Settled(NamedTuple):
    """The start of a partial result."""

    words: tuple[str, ...]
    seconds: float
    """Where the search goes on: at the start of a word, or between words."""


def settled(path: Path, seconds: float) -> Settled | None:
    """What will hardly change in the best path through so many `seconds`.

    It is None while the search is short, or if one long word would leave most of it to do again.
    """
    if seconds < _LONGEST_SECONDS:
        return None
    latest = seconds - _OPEN_SECONDS
    words = path.timed_words
    ended = sum(each.start + each.duration <= latest for each in words)
    cut = min([latest, *(each.start for each in words[ended:])])
    return Settled(path.words[:ended], cut) if cut > seconds / 2 else None
