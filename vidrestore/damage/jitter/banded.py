"""Weighted least squares in which each equation joins a few consecutive unknowns."""

from collections.abc import Callable, Sequence

import numpy as np

from vidrestore.compiled import loop
from vidrestore.damage.jitter.rows import LineValues


class BandedEquations:
    """The normal equations, for one unknown a line in each of several fields. No equation joins two fields.

    `bands[k, field, line]` is the entry that joins a line to the one k further down.
    """

    def __init__(self, shape: tuple[int, ...], longest: int) -> None:
        self.bands, self.right = np.zeros((longest, *shape)), np.zeros(shape)

    def add(self, taps: Sequence[float], values: LineValues | float, weights: LineValues | float) -> None:
        """Add an equation for each line n: the taps, laid on the lines from n on, give `values[n]`."""
        count = self.right.shape[-1] - len(taps) + 1
        for first, tap in enumerate(taps):
            self.right[..., first : first + count] += tap * weights * values
            for apart, other in enumerate(taps[first:]):
                self.bands[apart, ..., first : first + count] += tap * other * weights

    def multiply(self, unknowns: LineValues) -> LineValues:
        """Return the matrix times some unknowns."""
        product = self.bands[0] * unknowns
        for apart, band in enumerate(self.bands[1:], 1):
            product[..., :-apart] += band[..., :-apart] * unknowns[..., apart:]
            product[..., apart:] += band[..., :-apart] * unknowns[..., :-apart]
        return product

    def factorise(self, diagonal: LineValues | float = 0.0) -> Callable[[LineValues], LineValues]:
        """Return a function that solves the matrix plus `diagonal` for any right side.

        That sum must be positive definite.
        """
        factors = self.bands.copy()
        factors[0] += diagonal
        factors = factors.reshape(len(factors), -1)
        _factor_bands(factors)

        def solve(right: LineValues) -> LineValues:
            solution = right.copy()
            _substitute_factors(factors, solution.reshape(-1))
            return solution

        return solve


@loop
def _factor_bands(bands: LineValues) -> None:
    """Factor the banded matrix as L D L', in place."""
    longest, unknowns = bands.shape
    for n in range(unknowns):
        span = min(longest, unknowns - n)
        for below in range(1, span):
            factor = bands[below, n] / bands[0, n]
            for apart in range(span - below):
                bands[apart, n + below] -= factor * bands[below + apart, n]
            bands[below, n] = factor


@loop
def _substitute_factors(factors: LineValues, right: LineValues) -> None:
    longest, unknowns = factors.shape
    for n in range(unknowns):
        for below in range(1, min(longest, unknowns - n)):
            right[n + below] -= factors[below, n] * right[n]
    for n in range(unknowns - 1, -1, -1):
        value = right[n] / factors[0, n]
        for below in range(1, min(longest, unknowns - n)):
            value -= factors[below, n] * right[n + below]
        right[n] = value
