"""How the library says that something is wrong with what it was given.

Input that cannot be used raises an `InputError`, and input that is doubtful gives an
`InputWarning`. A run over many utterances goes on past a bad one, and lists it as `Skipped`.
"""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

StrPath = str | os.PathLike[str]
_collected = ContextVar[list[str] | None]("collected warnings", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place in it and the cause.

    Args:
        cause: What is wrong and, where it helps, what to do about it.
        path: The file, if there is one.
        place: A line number, or words such as "utterance a-1".

    Example:
        >>> from relattice import core
        >>> print(core.InputError("expected an id", "dev.trn", 12))
        dev.trn:12: expected an id
    """

    def __init__(
        self, cause: str, path: StrPath | None = None, place: int | str | None = None
    ) -> None:
        super().__init__(cause, path, place)
        self.cause = cause
        self.path = path
        self.place = place

    def __str__(self) -> str:
        where = [] if self.path is None else [os.fspath(self.path)]
        if isinstance(self.place, int):
            where = [f"{where[0]}:{self.place}" if where else f"line {self.place}"]
        elif self.place:
            where.append(self.place)
        return ": ".join([*where, self.cause])


class InputWarning(UserWarning):
    """Input that was used, but perhaps not as its owner expects."""


@dataclass(frozen=True)
class Skipped:
    """An utterance that a run had to leave out, and why."""

    id: str
    reason: str


def warn(message: str) -> None:
    """Issue an `InputWarning`, or add it to this thread's `collected_warnings`."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, InputWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings. `warnings.catch_warnings` would take every thread's."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def some(names: Iterable[object], limit: int = 5) -> str:
    """The first few of many names, for a message."""
    names = list(names)
    shown = ", ".join(map(str, names[:limit]))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in '1 word' and '2,000 words'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
