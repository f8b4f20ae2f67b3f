"""Smoothed log total variation, which is not convex (Abboud 2019, 16, with the majorant 33)."""

from dataclasses import dataclass

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal
from vidrestore.operators.stencil import GRADIENTS, Stencil
from vidrestore.terms.penalties import Smooth, squared_lengths, total
from vidrestore.terms.priors import Parts, Scene

CURVATURE = 1.0
SMOOTHING = 0.6


@dataclass(frozen=True)
class LogLength(Smooth):
    """weight log(1 + |u|^2 / smoothing^2) / 2: the paper's, less a constant."""

    weight: float
    smoothing: float

    def value(self, values: Floats) -> float:
        return self.weight * total(np.log1p(squared_lengths(values) / self.smoothing**2)) / 2

    def tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        curvature = self.weight / (squared_lengths(values) + self.smoothing**2)
        return curvature * values, curvature


def terms(scene: Scene) -> Parts:
    """Gradients well under the noise are smoothed, and those well over it are kept."""
    smoothing = SMOOTHING * scene.scale
    return [(Stencil(GRADIENTS["forward"], scene.shape), LogLength(CURVATURE * scene.level * smoothing, smoothing))]
