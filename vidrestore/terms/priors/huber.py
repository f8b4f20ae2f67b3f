"""Huber's penalty on the differences of neighbours: quadratic for noise and linear for edges (Giovannelli)."""

from vidrestore.terms.penalties import Huber
from vidrestore.terms.priors import PriorInputs, PriorTerms, penalise_gradient

SLOPE = 0.22  # times `inputs.level`
THRESHOLD = 0.4  # times `inputs.scale`


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build Huber's penalty on the gradient. Beyond its threshold it is anisotropic total variation."""
    threshold = THRESHOLD * inputs.scale
    return penalise_gradient(inputs, Huber(SLOPE * inputs.level / threshold, threshold))
