"""Semi-local total variation: how far the gradient differs from its six neighbours' (thesis 5.5)."""

from vidrestore.operators.stencil import ACROSS, DOWN, Stencil, combine, shifted
from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import Parts, Scene

WEIGHT = 0.022
SHIFTS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
"""One of each opposite pair of the pixels within a distance of 2."""


def terms(scene: Scene) -> Parts:
    """One term for each shift."""
    return [
        (
            Stencil([combine((1, slope), (-1, shifted(slope, *shift))) for slope in (ACROSS, DOWN)], scene.shape),
            Norm(WEIGHT * scene.level),
        )
        for shift in SHIFTS
    ]
