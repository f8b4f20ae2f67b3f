"""Lazy, ordered work on a pool of threads."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MIN_SHARED_SECONDS = 0.0003
_NEWEST_WEIGHT = 0.2  # in the running mean of the calls' time


def get_usable_cores() -> set[int]:
    """Return the numbers of the cores that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


class Workers:
    """One pool for all the stages of a stream, so that `count` cores are busy and none is oversubscribed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="restore") if count > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `function` of each item, in order, working on up to `count` items beyond the one last yielded.

        While the calls are quick, as those of a repair that has nothing to do, they are made here. Handing one over
        would take longer than the call, and each stage that works ahead holds pictures in memory.
        """
        if self._pool is None:
            yield from map(function, items)
            return
        pending: deque[Future[Result]] = deque()
        usual_seconds = 2 * _MIN_SHARED_SECONDS

        def call(item: Item) -> Result:
            nonlocal usual_seconds
            start = time.perf_counter()
            result = function(item)
            usual_seconds += _NEWEST_WEIGHT * (time.perf_counter() - start - usual_seconds)
            return result

        for item in items:
            if usual_seconds < _MIN_SHARED_SECONDS:
                while pending:
                    yield pending.popleft().result()
                yield call(item)
                continue
            pending.append(self._pool.submit(call, item))
            if len(pending) > self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def limit_library_threads() -> Iterator[None]:
    """Keep OpenCV and the BLAS libraries to one thread in a block, as the command does, and then set them back.

    The workers are our only threads, and a sum that BLAS splits up may round otherwise.
    """
    import cv2
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    before = cv2.getNumThreads()
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        cv2.setNumThreads(before)
