"""The squared gradient: a linear restoration, which blurs edges with the noise (Giovannelli)."""

from vidrestore.operators.stencil import GRADIENTS, Stencil
from vidrestore.terms.penalties import Squares
from vidrestore.terms.priors import Parts, Scene

WEIGHT = 0.015


def terms(scene: Scene) -> Parts:
    """Forward differences, which the DCT diagonalises."""
    return [(Stencil(GRADIENTS["forward"], scene.shape), Squares(WEIGHT * scene.level))]
