"""The pool keeps order, and is used only for calls that are worth handing over."""

import threading
from types import SimpleNamespace

from vidrestore.parallel import threads


def test_slow_calls_go_to_the_pool_and_quick_ones_do_not_and_order_is_kept(monkeypatch):
    clock = threading.local()
    monkeypatch.setattr(threads, "time", SimpleNamespace(perf_counter=lambda: getattr(clock, "seconds", 0.0)))

    def work(number):
        clock.seconds = getattr(clock, "seconds", 0.0) + (0 if 20 <= number < 80 else 0.01)
        return number, threading.current_thread() is threading.main_thread()

    with threads.Workers(2) as workers:
        numbers, made_here = zip(*workers.map(work, range(100)), strict=True)
    assert numbers == tuple(range(100))
    assert not any(made_here[:20]) and all(made_here[60:80]) and not any(made_here[85:])
