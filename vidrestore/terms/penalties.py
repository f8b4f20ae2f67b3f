"""The functions g in the terms g(A x). Each takes a stack of planes, and sums over its pixels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal


class Convex(ABC):
    """A convex function with a prox in closed form."""

    @abstractmethod
    def value(self, values: Floats) -> float:
        """g(values)."""

    @abstractmethod
    def prox(self, values: Floats, step: Diagonal) -> Floats:
        """The minimiser of g(u) + |u - values|^2 / (2 step)."""

    def ascend(self, dual: Floats, values: Floats, step: Diagonal) -> None:
        """Move `dual` to the prox of step g* at `dual + step * values`, and leave its change in `values`."""
        values -= self.prox(values + dual / step, 1 / step)
        values *= step
        dual += values


class Smooth(ABC):
    """A differentiable function, convex or not, that lies below a quadratic touching it at any point."""

    @abstractmethod
    def value(self, values: Floats) -> float:
        """g(values)."""

    @abstractmethod
    def tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        """The gradient at `values`, and the curvature of a quadratic majorant that touches there."""


class Saturating(Smooth):
    """A concave function of the squared length of each pixel's vector. Its tangent in that square is a majorant."""

    @abstractmethod
    def cost(self, squares: Floats) -> Floats:
        """The function, at each pixel."""

    @abstractmethod
    def curvature(self, squares: Floats) -> Floats:
        """Twice its derivative."""

    def value(self, values: Floats) -> float:
        return total(self.cost(squared_lengths(values)))

    def tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        curvature = self.curvature(squared_lengths(values))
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
        return total(self.weight * (values - self.target) ** 2) / 2

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        return np.add(self.target, (values - self.target) / (1 + step * self.weight), dtype=np.float32)

    def tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        return self.weight * (values - self.target), self.weight


@dataclass(frozen=True, eq=False)
class Huber(SmoothConvex):
    """weight u^2 / 2 up to |u| = threshold, and a straight line from there."""

    weight: Diagonal
    threshold: float

    def value(self, values: Floats) -> float:
        inner = self._clipped(values)
        return total(self.weight * inner * (values - inner / 2))

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        stiffness = step * self.weight
        return np.subtract(values, stiffness * self._clipped(values / (1 + stiffness)), dtype=np.float32)

    def tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        return self.weight * self._clipped(values), self.weight

    def _clipped(self, values: Floats) -> Floats:
        return np.clip(values, -self.threshold, self.threshold)


@dataclass(frozen=True, eq=False)
class Norm(Convex):
    """weight pattern |u|: the length of each pixel's vector across the planes, or else each number's size."""

    weight: float
    isotropic: bool = True
    pattern: Diagonal = 1.0

    def value(self, values: Floats) -> float:
        return self.weight * total(self.pattern * self._sizes(values))

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        sizes = self._sizes(values)
        kept = np.maximum(sizes - self.weight * step * self.pattern, 0)
        return values * np.divide(kept, sizes, out=kept, where=kept > 0)

    def ascend(self, dual: Floats, values: Floats, step: Diagonal) -> None:
        width = dual.shape[-1]
        project = _ascend_in_balls if self.isotropic and len(dual) > 1 else _ascend_in_boxes
        project(dual, values, _in_rows(step, width), _in_rows(self.pattern, width), np.float32(self.weight))

    def _sizes(self, values: Floats) -> Floats:
        return np.sqrt(squared_lengths(values)) if self.isotropic else np.abs(values)


@dataclass(frozen=True, eq=False)
class Interval(Convex):
    """The constraint low <= u <= high. Its value is given as 0: most solvers only approach it from outside."""

    low: Diagonal
    high: Diagonal

    def value(self, values: Floats) -> float:
        return 0.0

    def prox(self, values: Floats, step: Diagonal = 1.0) -> Floats:
        return np.clip(values, self.low, self.high)


def squared_lengths(values: Floats) -> Floats:
    """The squared length of each pixel's vector across the planes."""
    return np.einsum("kij,kij->ij", values, values)


def total(values: Diagonal) -> float:
    """A sum in double precision."""
    return float(np.sum(values, dtype=np.float64))


def _in_rows(diagonal: Diagonal, width: int) -> Floats:
    """A diagonal as a stack of whole rows, so that one compiled loop serves numbers, planes and stacks."""
    if isinstance(diagonal, np.ndarray):
        return diagonal.reshape(-1, *diagonal.shape[-2:])
    return np.full((1, 1, width), diagonal, np.float32)


@loop
def _ascend_in_boxes(dual: Floats, values: Floats, steps: Floats, pattern: Floats, weight: np.float32) -> None:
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
