"""The names that people give to a recording's channels. Inside, channels are counted from 1."""

from ..errors import InputError

MAX_CHANNELS = 64
EACH_CHANNEL = "each"
"""Asks for every channel of a recording, apart from the others."""

_NUMBERS = {"a": 1, "l": 1, "left": 1, "b": 2, "r": 2, "right": 2}


def channel_number(name: int | str, *, first: int = 1) -> int:
    """A channel's number from 1, given its letter, its side, or its number counted from `first`."""
    text = str(name).strip().lower()
    if text in _NUMBERS:
        return _NUMBERS[text]
    if text.isdecimal() and len(text) < 3 and first <= int(text) < first + MAX_CHANNELS:
        return int(text) - first + 1
    expected = f"a channel's number, counted from {first}, or A, B, left or right"
    raise InputError(f'expected {expected}; found "{str(name)[:40]}"')
