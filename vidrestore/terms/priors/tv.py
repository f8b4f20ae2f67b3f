"""Total variation: the size of the gradient (Abboud 2019, eq. 8; Pustelnik, eq. 30).

It smooths noise and keeps edges, since a step costs no more than a ramp of the same height.
"""

from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import PriorInputs, PriorTerms, penalise_gradient

WEIGHT = 0.25  # times `inputs.level`
ANISOTROPIC_SHARE = 0.8
"""A vector's length over the sum of its parts' sizes, on average."""


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build total variation with the gradient filters and the norm that the model names."""
    model = inputs.model
    weight = WEIGHT * inputs.level * (1 if model.isotropic else ANISOTROPIC_SHARE)
    return penalise_gradient(inputs, Norm(weight, model.isotropic), model.gradient)
