"""When a solver stops, and what it records on the way."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from vidrestore.errors import VidrestoreError
from vidrestore.operators.linear import compute_norm


class HistoryEntry(NamedTuple):
    """The objective's value after so many seconds of the solver's own CPU time."""

    seconds: float
    value: float


class Progress:
    """Stops a solver after a count, or once an iteration changes little. Given an objective, it keeps its history."""

    def __init__(self, iterations: int, tolerance: float = 0.0, objective: Callable[[Any], float] | None = None):
        self.iterations = iterations
        self.tolerance = tolerance
        self._objective = objective
        self.done = -1
        self.history: list[HistoryEntry] = []
        self._previous: NDArray[Any] | None = None
        self._clock = time.thread_time()

    def continues(self, iterate: NDArray[Any]) -> bool:
        """Record the start, or the next iterate, and return whether the solver should go on."""
        self.done += 1
        size = compute_norm(iterate)
        if not math.isfinite(size):
            raise VidrestoreError("the solver met a NaN or an infinity in the frames, and cannot go on")
        if self._objective:
            seconds = time.thread_time() - self._clock
            self.history.append(HistoryEntry(seconds, self._objective(iterate)))
            self._clock = time.thread_time() - seconds
        return self.done < self.iterations and not self._has_converged(iterate, size)

    def _has_converged(self, iterate: NDArray[Any], size: float) -> bool:
        if not self.tolerance:
            return False
        if self._previous is None:
            self._previous = iterate.copy()
            return False
        self._previous -= iterate
        change = compute_norm(self._previous)
        self._previous[...] = iterate
        # A primal-dual method's first iteration may move its dual variables alone.
        return self.done > 1 and change <= self.tolerance * size
