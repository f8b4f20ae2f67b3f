"""The penalties that hold a picture to its samples under noise that is not Gaussian."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal
from vidrestore.terms.penalties import Convex, sum_in_double

_MIN_INTENSITY = 1e-3  # levels


@dataclass(frozen=True, eq=False)
class Poisson(Convex):
    """weight (u - y + y log(y / u)), the Kullback-Leibler divergence from the samples y >= 0 (Pustelnik 42)."""

    weight: Diagonal
    target: Floats

    def value(self, values: Floats) -> float:
        """Return the divergence. Values are floored, for solvers that approach the domain from outside."""
        return sum_in_double(
            self.weight * special.kl_div(self.target, np.maximum(values, _MIN_INTENSITY), dtype=np.float64)
        )

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        threshold = step * self.weight
        half = (values - threshold) * np.float32(0.5)
        return half + np.sqrt(half * half + threshold * self.target)


@dataclass(frozen=True, eq=False)
class Laplace(Convex):
    """weight |u - y|, which lets a few samples be far off."""

    weight: Diagonal
    target: Floats

    def value(self, values: Floats) -> float:
        return sum_in_double(self.weight * np.abs(values - self.target))

    def prox(self, values: Floats, step: Diagonal) -> Floats:
        threshold = step * self.weight
        return values - np.clip(values - self.target, -threshold, threshold)
