"""The interface that the solvers ask of a linear map on frames, and the map from a frame to its samples.

A frame here is a stack (planes, rows, columns): the picture, then any auxiliary unknowns that a prior needs.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats
from vidrestore.operators.blur import compute_frequency_response
from vidrestore.operators.observation import Observation

Diagonal = float | NDArray[Any]
"""A diagonal matrix: one number, or an array that broadcasts over what it multiplies."""

_NORM_SAFETY_FACTOR = 1.05  # power iteration approaches the norm from below
POWER_ITERATIONS = 15


class Operator(ABC):
    """A linear map A from `arity` frames, of `depth` planes of `shape` each, to one stack of planes."""

    shape: tuple[int, int]
    arity = 1
    depth = 1
    footprint = (1, 1)
    """The rows and columns of a frame that one value depends on."""
    period: tuple[int, int] | None = None
    """Where known, values this many rows or columns apart come from orthogonal rows of A."""

    @abstractmethod
    def apply(self, frames: Sequence[Floats]) -> Floats:
        """Return A x, in a new array (planes, rows, columns)."""

    @abstractmethod
    def add_adjoint(self, values: Floats, frames: Sequence[Floats], gains: Sequence[float]) -> None:
        """Add each frame's part of the transpose of A at `values` to that frame, times its gain."""

    @property
    def bound(self) -> Diagonal:
        """A diagonal matrix that is at least A A^T."""
        return self.squared_norm

    def compute_majorants(self, weights: Diagonal) -> list[Diagonal]:
        """Return, for each frame with the others fixed, a diagonal matrix that is at least A^T diag(weights) A."""
        return [float(np.max(weights) * np.max(self.bound))] * self.arity

    def compute_spectrum(self) -> Diagonal:
        """Return the eigenvalues of the nearest map to one frame's A^T A that the DCT diagonalises."""
        return 1.0

    @cached_property
    def squared_norm(self) -> float:
        """The largest eigenvalue of A^T A, by power iteration, rounded up for the iterations not done."""
        frames = np.random.default_rng(0).standard_normal((self.arity, self.depth, *self.shape), np.float32)
        for _ in range(POWER_ITERATIONS):
            frames = self._apply_transpose(self.apply(list(frames / compute_norm(frames))))
        return _NORM_SAFETY_FACTOR * compute_norm(frames) or 1.0

    @cached_property
    def row_energies(self) -> Floats:
        """The diagonal of A A^T, for an operator with a `period`. Rows of zeros count as the largest."""
        assert self.period
        energies = self.apply(list(np.zeros((self.arity, self.depth, *self.shape), np.float32)))
        for group in iterate_lattices(self.period):
            comb = np.zeros_like(energies)
            comb[group] = 1
            energies[group] = self.apply(list(self._apply_transpose(comb)))[group]
        energies[energies == 0] = energies.max() or 1
        return energies

    def _apply_transpose(self, values: Floats) -> Floats:
        frames = np.zeros((self.arity, self.depth, *self.shape), np.float32)
        self.add_adjoint(values, list(frames), [1.0] * self.arity)
        return frames


class ObservationOperator(Operator):
    """The operator of a data term: an `Observation` of a frame's picture."""

    def __init__(self, observation: Observation) -> None:
        self.observation = observation
        self.shape = observation.shape
        scale = observation.scale
        rows, columns = (1, 1) if observation.kernel is None else observation.kernel.shape
        self.footprint = (rows + scale - 1, columns + scale - 1)
        self._lines = 1 if observation.parity is None else 2
        self.period = (math.ceil(self.footprint[0] / (scale * self._lines)), math.ceil(self.footprint[1] / scale))

    def apply(self, frames: Sequence[Floats]) -> Floats:
        return self.observation.apply(frames[0][0])[np.newaxis]

    def add_adjoint(self, values: Floats, frames: Sequence[Floats], gains: Sequence[float]) -> None:
        frames[0][0] += np.float32(gains[0]) * self.observation.adjoint(values[0])

    @property
    def bound(self) -> Diagonal:
        return 1 / self.observation.scale**2 if self.observation.kernel is None else self.squared_norm

    def compute_majorants(self, weights: Diagonal) -> list[Diagonal]:
        """Return the majorant, which is zero on rows that no sample depends on, so that those may move faster."""
        [curvature] = super().compute_majorants(weights)
        if self.observation.parity is None or not self.observation.rows_are_independent:
            return [curvature]
        return [np.where(np.arange(self.shape[0])[:, None] % 2 == self.observation.parity, np.float32(curvature), 0)]

    def compute_spectrum(self) -> Diagonal:
        kernel, scale = self.observation.kernel, self.observation.scale
        response = compute_frequency_response(np.full((scale, scale), 1 / scale**2, np.float32), self.shape)
        if kernel is not None:
            response *= compute_frequency_response(kernel, self.shape)
        return response / np.float32(scale**2 * self._lines)


def build_field_operators(
    shape: tuple[int, int], kernel: Floats | None, scale: int = 1
) -> dict[int | None, ObservationOperator]:
    """Build the operators of a whole frame and of each field. Terms that share one find its norm only once."""
    return {parity: ObservationOperator(Observation(shape, kernel, scale, parity)) for parity in (None, 0, 1)}


def iterate_lattices(period: tuple[int, int]) -> Iterator[tuple[slice, slice, slice]]:
    """Yield the index of each lattice of this (rows, columns) period, in a stack of planes."""
    for row, column in np.ndindex(period):
        yield slice(None), slice(row, None, period[0]), slice(column, None, period[1])


def compute_dot(first: Floats, second: Floats) -> float:
    """Return the scalar product, summed in an order that no thread count changes."""
    return float(np.einsum("...i,...i->...", first, second).sum(dtype=np.float64))


def compute_norm(values: Floats) -> float:
    """Return the Euclidean norm."""
    return compute_dot(values, values) ** 0.5
