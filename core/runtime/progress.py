"""Progress on standard error: bars on a terminal, and nothing unless the program asks for it.

The library that draws the bars is imported only when there is a terminal to draw on.
"""

import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

_Item = TypeVar("_Item")
_shown = False
_bars: "Progress | None" = None


@contextmanager
def show_progress() -> Iterator[None]:
    """Inside this block, long jobs report on standard error. The command line runs in one."""
    global _shown
    was_shown = _shown
    _shown = True
    try:
        yield
    finally:
        _shown = was_shown
        if _bars is not None:
            _bars.stop()


def announce(message: str) -> None:
    """Say which stage a long job has reached, inside `show_progress`.

    Args:
        message: A line for standard error, which is written even if that is not a terminal.
    """
    if _shown:
        print(message, file=sys.stderr, flush=True)


def track(items: Iterable[_Item], label: str, total: int | None = None) -> Iterator[_Item]:
    """Iterate with a progress bar, inside `show_progress` and on a terminal.

    Args:
        items: What to iterate over.
        label: The words before the bar.
        total: The number of items, if they have no length.

    Returns:
        The same items. The bar goes when they end.
    """
    if not (_shown and sys.stderr.isatty()):
        yield from items
        return
    bars = _running_bars()
    if total is None and isinstance(items, Sized):
        total = len(items)
    task = bars.add_task(label, total=total)
    try:
        for item in items:
            yield item
            bars.advance(task)
    finally:
        bars.remove_task(task)
        if not bars.tasks:
            bars.stop()


def _running_bars() -> "Progress":
    global _bars
    if _bars is None:
        from rich import progress
        from rich.console import Console

        _bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
    _bars.start()
    return _bars
