"""Semi-local total variation: how far the gradient differs from its six neighbours' (thesis 5.5)."""

from vidrestore.operators.stencil import ACROSS, DOWN, Stencil, combine_filters, shift_filter
from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import PriorInputs, PriorTerms

WEIGHT = 0.022  # times `inputs.level`
SHIFTS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
"""One of each opposite pair of the pixels within a distance of 2."""


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build one term for each shift: the norm of the gradient minus the shifted gradient."""
    return [
        (
            Stencil(
                [combine_filters((1, slope), (-1, shift_filter(slope, *shift))) for slope in (ACROSS, DOWN)],
                inputs.shape,
            ),
            Norm(WEIGHT * inputs.level),
        )
        for shift in SHIFTS
    ]
