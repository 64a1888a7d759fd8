"""Running work on all cores: one pool of threads over kernels that release the GIL."""

import atexit
import gc
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from ..errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_blas_users: list[Any] = []
_blas_lock = threading.RLock()


def worker_count(jobs: int | None = None) -> int:
    """`jobs`, or the number of cores that this process may use."""
    if jobs is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if jobs < 1:
        raise InputError(f"the number of workers must be at least 1, not {jobs}")
    return jobs


def parallel_map(
    work: Callable[[_Item], _Result],
    items: Iterable[_Item],
    jobs: int | None = None,
    *,
    blas: bool = False,
) -> Iterator[_Result]:
    """`work(item)` for each item, in order. Only a few items are taken ahead, so memory stays bounded.

    Set `blas` if the work multiplies matrices: each worker then gets one BLAS thread.
    """
    workers = worker_count(jobs)
    with single_threaded_blas() if blas else nullcontext():
        if workers == 1:
            yield from map(work, items)
            return
        pool = ThreadPoolExecutor(workers)
        pending: deque[Future[_Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(wait=sys.exc_info()[0] is not KeyboardInterrupt, cancel_futures=True)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keeps BLAS from competing with our workers, and its sums from depending on the number of cores.

    The setting belongs to the process, and users overlap in any order, so the last to leave restores it.
    """
    with _blas_lock:
        _blas_users.append(_blas_users[0] if _blas_users else _blas().limit(limits=1))
        _let_any_thread_set_blas()
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()
                _let_any_thread_set_blas()


@cache
def _blas() -> Any:
    import numpy  # noqa: F401 (only libraries that are loaded are found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _let_any_thread_set_blas() -> None:
    """From version 3.8, threadpoolctl ignores all threads but the last to set a limit, until that leaves a block."""
    with _blas().limit():
        pass


def disable_cycle_collector() -> None:
    """For a short command: searching its many objects for cycles, as they are made and at exit, takes a tenth of it."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
