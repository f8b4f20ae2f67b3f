"""The smoothed ratio of the gradient's l1 and l2 norms, which is not convex (Abboud 2019, 14, with the majorant 29)."""

from dataclasses import dataclass

import numpy as np

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal
from vidrestore.terms.penalties import Smooth, sum_in_double
from vidrestore.terms.priors import PriorInputs, PriorTerms, penalise_gradient

WEIGHT = 0.35  # times `inputs.level`
SMOOTHING = 0.4  # times `inputs.scale`
TYPICAL_SLOPE = 5.0
"""In levels a pixel. It sizes the two offsets, which keep the ratio steady on a flat frame."""


@dataclass(frozen=True)
class NormRatio(Smooth):
    """weight log((l1 + l1_offset) / l2), for l1 = sum(hypot(u, smoothing) - smoothing), l2 = hypot(|u|, l2_offset)."""

    weight: float
    smoothing: float
    l1_offset: float
    l2_offset: float

    def value(self, values: Floats) -> float:
        _, l1, squared_l2 = self._measure_norms(values)
        return self.weight * float(np.log(l1 / squared_l2**0.5))

    def compute_tangent(self, values: Floats) -> tuple[Floats, Diagonal]:
        sizes, l1, squared_l2 = self._measure_norms(values)
        curvature = self.weight / l1 / sizes
        slope = (curvature - self.weight / squared_l2) * values
        return slope, curvature + 9 * self.weight / (8 * self.l2_offset**2)

    def _measure_norms(self, values: Floats) -> tuple[Floats, float, float]:
        squares = values * values
        sizes = np.sqrt(squares + self.smoothing**2)
        l1 = sum_in_double(sizes) - sizes.size * self.smoothing + self.l1_offset
        return sizes, l1, sum_in_double(squares) + self.l2_offset**2


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build the norm ratio on the gradient. Its weight grows with the frame, since it is taken over all of it."""
    slopes = 2 * inputs.shape[0] * inputs.shape[1]
    offset = TYPICAL_SLOPE * slopes
    penalty = NormRatio(
        weight=WEIGHT * inputs.level * 2 * offset,
        smoothing=SMOOTHING * inputs.scale,
        l1_offset=offset,
        l2_offset=4 * TYPICAL_SLOPE * slopes**0.5,
    )
    return penalise_gradient(inputs, penalty)
