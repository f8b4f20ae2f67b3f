"""The parallel proximal algorithm, PPXA (Pustelnik, algorithm 1): a sum of functions, each through its own prox.

It converges for any step and any weights that sum to 1. A function of weight w is given the prox of step / w.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]

RELAXATION = 1.6


class Piece(Protocol):
    """Some of the functions, each with its own point u."""

    def weighted_prox(self) -> Array:
        """The weighted sum of the functions' proxes p at their points, in a new array."""

    def reflect(self, reflection: Array) -> None:
        """Add RELAXATION (reflection - p) to each point."""


class Function:
    """One function, given by its prox at any step."""

    def __init__(self, prox: Callable[[Array, float], Array], weight: float, step: float, start: Array) -> None:
        self._prox, self._weight, self._step = prox, weight, step / weight
        self._point = self._nearest = start.copy()

    def weighted_prox(self) -> Array:
        self._nearest = self._prox(self._point, self._step)
        return self._weight * self._nearest

    def reflect(self, reflection: Array) -> None:
        self._point += RELAXATION * (reflection - self._nearest)


class Together:
    """Several pieces as one."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces = pieces

    def weighted_prox(self) -> Array:
        total = self._pieces[0].weighted_prox()
        for piece in self._pieces[1:]:
            total += piece.weighted_prox()
        return total

    def reflect(self, reflection: Array) -> None:
        for piece in self._pieces:
            piece.reflect(reflection)


def ppxa(pieces: Sequence[Piece], start: Array) -> Iterator[Array]:
    """The start, at which every piece's points lie too, and then each iterate. All are the same array."""
    functions, iterate = Together(pieces), start.copy()
    while True:
        yield iterate
        mean = functions.weighted_prox()
        functions.reflect(2 * mean - iterate)
        iterate += RELAXATION * (mean - iterate)
