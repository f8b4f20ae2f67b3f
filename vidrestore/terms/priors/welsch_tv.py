"""Welsch total variation, which is bounded and not convex (Abboud 2019, 18, with the majorant 37)."""

from dataclasses import dataclass

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal
from vidrestore.operators.stencil import GRADIENTS, Stencil
from vidrestore.terms.penalties import Smooth, squared_lengths, total
from vidrestore.terms.priors import Parts, Scene

CURVATURE = 0.035
WIDTH = 2.0


@dataclass(frozen=True)
class Welsch(Smooth):
    """weight (1 - exp(-|u|^2 / (2 width^2)))."""

    weight: float
    width: float

    def value(self, values: Floats) -> float:
        return self.weight * total(1 - self._bell(values))

    def tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        curvature = self.weight / self.width**2 * self._bell(values)
        return curvature * values, curvature

    def _bell(self, values: Floats) -> Floats:
        # The floor keeps the tail clear of subnormal numbers, which are slow.
        return np.exp(np.maximum(squared_lengths(values) / (-2 * self.width**2), -40))


def terms(scene: Scene) -> Parts:
    """Gradients of a few times the noise cost no more for being steeper."""
    width = WIDTH * scene.scale
    return [(Stencil(GRADIENTS["forward"], scene.shape), Welsch(CURVATURE * scene.level * width**2, width))]
