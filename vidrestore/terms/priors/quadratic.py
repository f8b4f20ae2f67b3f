"""The squared gradient: a linear restoration, which blurs edges with the noise (Giovannelli)."""

from vidrestore.terms.penalties import Squares
from vidrestore.terms.priors import PriorInputs, PriorTerms, penalise_gradient

WEIGHT = 0.015  # times `inputs.level`


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build the squared penalty on forward differences, which the DCT diagonalises."""
    return penalise_gradient(inputs, Squares(WEIGHT * inputs.level))
