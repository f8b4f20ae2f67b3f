"""Smoothed log total variation, which is not convex (Abboud 2019, 16, with the majorant 33)."""

from dataclasses import dataclass

import numpy as np

from vidrestore.frames import Floats
from vidrestore.terms.penalties import Saturating
from vidrestore.terms.priors import PriorInputs, PriorTerms, penalise_gradient

CURVATURE = 1.0  # times `inputs.level`
SMOOTHING = 0.6  # times `inputs.scale`


@dataclass(frozen=True)
class LogLength(Saturating):
    """weight log(1 + |u|^2 / smoothing^2) / 2: the paper's, less a constant."""

    weight: float
    smoothing: float

    def compute_cost(self, squares: Floats) -> Floats:
        return self.weight / 2 * np.log1p(squares / self.smoothing**2)

    def compute_curvature(self, squares: Floats) -> Floats:
        return self.weight / (squares + self.smoothing**2)


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build the log penalty, which smooths gradients well under the noise and keeps those well over it."""
    smoothing = SMOOTHING * inputs.scale
    return penalise_gradient(inputs, LogLength(CURVATURE * inputs.level * smoothing, smoothing))
