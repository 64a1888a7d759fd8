"""What a cluster's worker needs to know of itself and of its data. None of it needs Dask."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

_Value = TypeVar("_Value")
_this_thread = threading.local()


class Resident(Generic[_Value]):
    """Data that many passes read. A cluster gets it once, and work on it goes to where it is."""

    def __init__(self, value: _Value) -> None:
        self.value = value


@contextmanager
def running_a_task() -> Iterator[None]:
    """Mark this thread as a worker's, which it may be even in the client's own process."""
    _this_thread.is_worker = True
    try:
        yield
    finally:
        _this_thread.is_worker = False


def is_on_worker() -> bool:
    """Whether this thread is running a task for a cluster."""
    return getattr(_this_thread, "is_worker", False)
