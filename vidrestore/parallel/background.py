"""Run a function or a generator on a daemon thread, which does not hold up an interrupted process."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import closing, suppress
from queue import Empty, Queue
from typing import TypeVar

Item = TypeVar("Item")


def run_in_background(work: Callable[[], Item]) -> Future[Item]:
    """Start `work` on a thread of its own, and return the future of its result."""
    future: Future[Item] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def prefetch_items(items: Generator[Item], count: int) -> Generator[Item]:
    """Yield the same items, made on another thread up to `count` before they are asked for."""
    made: Queue[tuple[Item] | None] = Queue(count)
    stopping = threading.Event()

    def make() -> None:
        try:
            with closing(items):
                for item in items:
                    made.put((item,))
                    if stopping.is_set():
                        return
        finally:
            made.put(None)

    maker = run_in_background(make)
    entry = None
    try:
        while entry := made.get():
            yield entry[0]
        maker.result()
    finally:
        stopping.set()
        with suppress(Empty):  # the maker may be waiting on a pipe
            while entry:
                entry = made.get(timeout=1)
