"""Readings with their shares, and the ways to build them from smaller ones."""

import zlib
from bisect import bisect
from collections.abc import Iterator
from itertools import accumulate, repeat

Readings = dict[str, float]
"""Words in small letters with spaces between them, and their shares, which sum to 1.

They are shared between callers, and must not be changed.
"""

_MAX_READINGS = 12
_GOLDEN_RATIO = 0.6180339887498949


def only(words: str) -> Readings:
    """The one reading."""
    return {words: 1.0}


def either(*choices: tuple[Readings | str, float]) -> Readings:
    """Any of the choices, in proportion to their weights."""
    total = sum(weight for _, weight in choices)
    merged: Readings = {}
    for choice, weight in choices:
        for words, share in (only(choice) if isinstance(choice, str) else choice).items():
            merged[words] = merged.get(words, 0.0) + share * weight / total
    return merged


def joined(*parts: Readings | str) -> Readings:
    """One part after another, in the likeliest of their combinations."""
    combined = only("")
    for part in parts:
        endings = only(part) if isinstance(part, str) else part
        if len(endings) == 1:
            (ending,) = endings
            combined = {f"{start} {ending}".strip(): share for start, share in combined.items()}
            continue
        choices = [
            (f"{start} {ending}".strip(), share * ending_share)
            for start, share in combined.items()
            for ending, ending_share in endings.items()
        ]
        choices.sort(key=lambda choice: -choice[1])
        combined = either(*choices[:_MAX_READINGS])
    return combined


def in_turns(choices: Readings, token: str) -> Iterator[str]:
    """A token's readings without end, each as often as its share says.

    The turns follow the golden ratio, which keeps any stretch of them close to the shares, and
    draws no lots. Tokens start at different places, so rare ones share their readings too.
    """
    words = list(choices)
    if len(words) == 1:
        return repeat(words[0])
    bounds = list(accumulate(choices.values()))[:-1]
    return (words[bisect(bounds, place)] for place in _places(token))


def _places(token: str) -> Iterator[float]:
    place = zlib.crc32(token.encode()) / (1 << 32)
    while True:
        yield place
        place = (place + _GOLDEN_RATIO) % 1
