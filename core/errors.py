"""How the library says that something is wrong with what it was given."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

StrPath = str | os.PathLike[str]
_collected = ContextVar[list[str] | None]("collected warnings", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place in it and the cause."""

    def __init__(
        self, cause: str, path: StrPath | None = None, place: int | str | None = None
    ) -> None:
        """`place` is a line number, or words such as "utterance a-1"."""
        super().__init__(cause, path, place)
        self.cause, self.path, self.place = cause, path, place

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
    if (collected := _collected.get()) is None:
        warnings.warn(message, InputWarning, stacklevel=3)
    else:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keeps this thread's warnings back, which `warnings.catch_warnings` cannot do for one thread alone."""
    token = _collected.set(collected := list[str]())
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
    """'1 word', '2,000 words'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
