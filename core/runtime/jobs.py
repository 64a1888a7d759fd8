"""Running work on all cores: one pool of threads over kernels that release the GIL.

Threads share models without copying them. Only work that is spent in kernels, numpy or a decoding
library gets faster this way.
"""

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
    if jobs is None and hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    if jobs is None:
        return os.cpu_count() or 1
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
    """`work(item)` for each item, in order. Few items are taken ahead, so memory stays bounded.

    Args:
        work: A function that several threads may call at once.
        items: Its arguments, which are taken as they are needed.
        jobs: The number of threads. By default there is one for each core.
        blas: Whether the work multiplies matrices. Each thread then gets one BLAS thread.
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
            # The garbage collector may close this on any thread, even one that holds a lock of
            # `threading`. Waiting for the pool's threads there would never end.
            is_abandoned = sys.exc_info()[0] in (KeyboardInterrupt, GeneratorExit)
            pool.shutdown(wait=not is_abandoned, cancel_futures=True)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from competing with our threads, and its sums from depending on the core count.

    The setting belongs to the process, and blocks may overlap in any order, so the last one to end
    restores it.
    """
    with _blas_lock:
        limit = _blas_users[0] if _blas_users else _blas().limit(limits=1)
        _blas_users.append(limit)
        _let_any_thread_set_blas()
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()
                _let_any_thread_set_blas()


@cache
def _blas() -> Any:
    import numpy  # noqa: F401 (only libraries that are loaded are found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _let_any_thread_set_blas() -> None:
    """Enter and leave a block that sets no limit.

    From version 3.8, threadpoolctl ignores all threads but the last to set a limit, until that
    thread leaves a block.
    """
    with _blas().limit():
        pass


def disable_cycle_collector() -> None:
    """Spare a short command the search for reference cycles, which takes a tenth of its time."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    """The items in lists of `size`, of which the last may be shorter."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
