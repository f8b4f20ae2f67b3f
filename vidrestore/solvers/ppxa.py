"""The parallel proximal algorithm, PPXA (Pustelnik, algorithm 1): a sum of functions, each through its own prox.

It converges for any step and any weights that sum to 1. A function of weight w is given the prox of step / w.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]

RELAXATION = 1.6


class ProxOperand(Protocol):
    """One or more of the functions that PPXA sums, each with its own auxiliary point u."""

    def sum_weighted_proxes(self) -> Array:
        """Return the weighted sum of the functions' proxes p at their points, in a new array."""

    def reflect(self, reflection: Array) -> None:
        """Add RELAXATION (reflection - p) to each point."""


class ProxFunction:
    """One function, given by its prox at any step."""

    def __init__(self, prox: Callable[[Array, float], Array], weight: float, step: float, start: Array) -> None:
        self._prox = prox
        self._weight = weight
        self._step = step / weight
        self._point = self._nearest = start.copy()

    def sum_weighted_proxes(self) -> Array:
        self._nearest = self._prox(self._point, self._step)
        return self._weight * self._nearest

    def reflect(self, reflection: Array) -> None:
        self._point += RELAXATION * (reflection - self._nearest)


class OperandSum:
    """Several sets of functions, treated as one."""

    def __init__(self, operands: Sequence[ProxOperand]) -> None:
        self._operands = operands

    def sum_weighted_proxes(self) -> Array:
        total = self._operands[0].sum_weighted_proxes()
        for operand in self._operands[1:]:
            total += operand.sum_weighted_proxes()
        return total

    def reflect(self, reflection: Array) -> None:
        for operand in self._operands:
            operand.reflect(reflection)


def iterate_ppxa(operands: Sequence[ProxOperand], start: Array) -> Iterator[Array]:
    """Yield `start`, where every function's point must lie too, and then each iterate, always in the same array."""
    functions = OperandSum(operands)
    iterate = start.copy()
    while True:
        yield iterate
        mean = functions.sum_weighted_proxes()
        functions.reflect(2 * mean - iterate)
        iterate += RELAXATION * (mean - iterate)
