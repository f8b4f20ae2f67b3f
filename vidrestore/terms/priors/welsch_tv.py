"""Welsch total variation, which is bounded and not convex (Abboud 2019, 18, with the majorant 37)."""

from dataclasses import dataclass

import numpy as np

from vidrestore.frames import Floats
from vidrestore.terms.penalties import Saturating
from vidrestore.terms.priors import PriorInputs, PriorTerms, penalise_gradient

CURVATURE = 0.035  # times `inputs.level`
_MIN_EXPONENT = -40
WIDTH = 2.0  # times `inputs.scale`


@dataclass(frozen=True)
class Welsch(Saturating):
    """weight (1 - exp(-|u|^2 / (2 width^2)))."""

    weight: float
    width: float

    def compute_cost(self, squares: Floats) -> Floats:
        return self.weight * (1 - self._evaluate_gaussian(squares))

    def compute_curvature(self, squares: Floats) -> Floats:
        return self.weight / self.width**2 * self._evaluate_gaussian(squares)

    def _evaluate_gaussian(self, squares: Floats) -> Floats:
        # The floor keeps the tail clear of subnormal numbers, which are slow.
        return np.exp(np.maximum(squares / (-2 * self.width**2), _MIN_EXPONENT))


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build Welsch's penalty, under which gradients of a few times the noise cost no more for being steeper."""
    width = WIDTH * inputs.scale
    return penalise_gradient(inputs, Welsch(CURVATURE * inputs.level * width**2, width))
