import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from relattice.core.runtime.jobs import parallel_map, single_threaded_blas


def test_results_keep_their_order_and_few_items_are_taken_ahead():
    items = iter(range(1000))
    results = parallel_map(np.square, items, 3)
    assert [next(results) for _ in range(10)] == [number**2 for number in range(10)]
    assert next(items) < 20


def test_closing_an_abandoned_run_waits_for_no_thread():
    """The garbage collector closes it, perhaps while it holds a lock that the wait would need."""
    has_started, may_end = threading.Event(), threading.Event()
    ended = []

    def work(item):
        if item:
            has_started.set()
            may_end.wait(10)
            ended.append(item)

    results = parallel_map(work, [0, 1], 2)
    next(results)
    has_started.wait()
    results.close()
    assert not ended
    may_end.set()


def test_blas_gets_its_threads_back_after_overlapping_runs():
    def threads(_=None):
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        before = threads()
        runs = (parallel_map(threads, range(3), 1, blas=True) for _ in range(2))
        assert list(zip(*runs, strict=True)) == [([1] * len(before),) * 2] * 3
        assert threads() == before


def test_any_thread_can_limit_blas():
    def threads():
        with single_threaded_blas():
            return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with ThreadPoolExecutor(1) as other:
        assert threads() == other.submit(threads).result() == threads() == {1}
