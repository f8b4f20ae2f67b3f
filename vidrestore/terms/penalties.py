"""The penalties g in the terms g(A x). Each takes a stack (planes, rows, columns), and sums over its pixels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal


class Convex(ABC):
    """A convex function with a prox (proximity operator) in closed form."""

    @abstractmethod
    def value(self, values: Floats) -> float:
        """Return g(values)."""

    @abstractmethod
    def prox(self, values: Floats, step: Diagonal) -> Floats:
        """Return the u that minimises g(u) + |u - values|^2 / (2 step)."""

    def ascend(self, dual: Floats, values: Floats, step: Diagonal) -> None:
        """Move `dual` to the prox of step g* at `dual + step * values`, and leave its change in `values`."""
        values -= self.prox(values + dual / step, 1 / step)
        values *= step
        dual += values


class Smooth(ABC):
    """A differentiable function, convex or not, that lies below a quadratic touching it at any point."""

    @abstractmethod
    def value(self, values: Floats) -> float:
        """Return g(values)."""

    @abstractmethod
    def compute_tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        """Return the gradient at `values`, and the curvature of a quadratic majorant that touches there."""


class Saturating(Smooth):
    """A concave function of the squared length of each pixel's vector. Its tangent in that square is a majorant."""

    @abstractmethod
    def compute_cost(self, squares: Floats) -> Floats:
        """Return the function of each pixel's squared length."""

    @abstractmethod
    def compute_curvature(self, squares: Floats) -> Floats:
        """Return twice the function's derivative at each pixel's squared length."""

    def value(self, values: Floats) -> float:
        return sum_in_double(self.compute_cost(sum_squares_across_planes(values)))

    def compute_tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        curvature = self.compute_curvature(sum_squares_across_planes(values))
        return curvature * values, curvature


class SmoothConvex(Convex, Smooth):
    """A smooth convex function, whose curvature is nowhere above `weight`."""

    weight: Diagonal


@dataclass(frozen=True, eq=False)
class Squares(SmoothConvex):
    """weight (u - target)^2 / 2."""

    weight: Diagonal = 1.0
    target: Diagonal = 0.0

    def value(self, values: Floats) -> float:
        return sum_in_double(self.weight * (values - self.target) ** 2) / 2

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        return np.add(self.target, (values - self.target) / (1 + step * self.weight), dtype=np.float32)

    def compute_tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        return self.weight * (values - self.target), self.weight


@dataclass(frozen=True, eq=False)
class Huber(SmoothConvex):
    """weight u^2 / 2 up to |u| = threshold, and a straight line from there."""

    weight: Diagonal
    threshold: float

    def value(self, values: Floats) -> float:
        inner = self._clip_to_threshold(values)
        return sum_in_double(self.weight * inner * (values - inner / 2))

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        stiffness = step * self.weight
        return np.subtract(values, stiffness * self._clip_to_threshold(values / (1 + stiffness)), dtype=np.float32)

    def compute_tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        return self.weight * self._clip_to_threshold(values), self.weight

    def _clip_to_threshold(self, values: Floats) -> Floats:
        return np.clip(values, -self.threshold, self.threshold)


@dataclass(frozen=True, eq=False)
class Norm(Convex):
    """weight pattern |u|: the length of each pixel's vector across the planes, or else each number's size."""

    weight: float
    isotropic: bool = True
    pattern: Diagonal = 1.0

    def value(self, values: Floats) -> float:
        return self.weight * sum_in_double(self.pattern * self._measure_sizes(values))

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        sizes = self._measure_sizes(values)
        kept = np.maximum(sizes - self.weight * step * self.pattern, 0)
        return values * np.divide(kept, sizes, out=kept, where=kept > 0)

    def ascend(self, dual: Floats, values: Floats, step: Diagonal) -> None:
        width = dual.shape[-1]
        project = _ascend_in_balls if self.isotropic and len(dual) > 1 else _ascend_in_boxes
        project(
            dual, values, _reshape_to_rows(step, width), _reshape_to_rows(self.pattern, width), np.float32(self.weight)
        )

    def _measure_sizes(self, values: Floats) -> Floats:
        return np.sqrt(sum_squares_across_planes(values)) if self.isotropic else np.abs(values)


@dataclass(frozen=True, eq=False)
class Interval(Convex):
    """The constraint low <= u <= high. Its value is given as 0: most solvers only approach it from outside."""

    low: Diagonal
    high: Diagonal

    def value(self, values: Floats) -> float:
        return 0.0

    def prox(self, values: Floats, step: Diagonal = 1.0) -> Floats:
        return np.clip(values, self.low, self.high)


def sum_squares_across_planes(values: Floats) -> Floats:
    """Return the squared length of each pixel's vector across the planes, as (rows, columns)."""
    return np.einsum("kij,kij->ij", values, values)


def sum_in_double(values: Diagonal) -> float:
    """Sum in double precision."""
    return float(np.sum(values, dtype=np.float64))


def _reshape_to_rows(diagonal: Diagonal, width: int) -> Floats:
    """Reshape a diagonal as a stack of whole rows, so that one compiled loop serves numbers, planes and stacks."""
    if isinstance(diagonal, np.ndarray):
        return diagonal.reshape(-1, *diagonal.shape[-2:])
    return np.full((1, 1, width), diagonal, np.float32)


@loop
def _ascend_in_boxes(dual: Floats, values: Floats, steps: Floats, pattern: Floats, weight: np.float32) -> None:
    """Take the dual step of the l1 norm: clip each number to its radius."""
    planes, height, width = dual.shape
    for plane in range(planes):
        for row in range(height):
            old, change = dual[plane, row], values[plane, row]
            step = steps[plane % steps.shape[0], row % steps.shape[1]]
            share = pattern[plane % pattern.shape[0], row % pattern.shape[1]]
            for i in range(width):
                radius = weight * share[i]
                new = old[i] + step[i] * change[i]
                new = radius if new > radius else new
                new = -radius if new < -radius else new
                change[i] = new - old[i]
                old[i] = new


@loop
def _ascend_in_balls(dual: Floats, values: Floats, steps: Floats, pattern: Floats, weight: np.float32) -> None:
    """Take the dual step of the isotropic norm: project each pixel's vector onto a ball."""
    planes, height, width = dual.shape
    factors = np.empty(width, np.float32)
    for row in range(height):
        step, share = steps[0, row % steps.shape[1]], pattern[0, row % pattern.shape[1]]
        for i in range(width):
            factors[i] = 1e-30
        for plane in range(planes):
            old, moved = dual[plane, row], values[plane, row]
            for i in range(width):
                moved[i] = old[i] + step[i] * moved[i]
                factors[i] += moved[i] * moved[i]
        for i in range(width):
            factor = weight * share[i] / np.sqrt(factors[i])
            factors[i] = np.float32(1) if factor > 1 else factor
        for plane in range(planes):
            old, change = dual[plane, row], values[plane, row]
            for i in range(width):
                new = change[i] * factors[i]
                change[i] = new - old[i]
                old[i] = new
