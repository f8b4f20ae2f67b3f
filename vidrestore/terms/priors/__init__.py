"""The papers' spatial priors, a file each.

Each file has a `build_terms`, which returns the operators and penalties for one frame, with weights that follow from
the noise. `vidrestore.config.model.PRIORS` maps each prior's name to that function.
"""

from dataclasses import dataclass
from pkgutil import resolve_name

from vidrestore.config.model import PRIORS, Model
from vidrestore.operators.linear import Operator
from vidrestore.operators.stencil import GRADIENTS, Stencil
from vidrestore.terms.penalties import Convex, Smooth

PriorTerms = list[tuple[Operator, Convex | Smooth]]
"""The operator and the penalty of each of a prior's terms on one frame."""


@dataclass(frozen=True)
class PriorInputs:
    """What a prior is built for, in 8-bit levels: weights grow with `level`, and thresholds with `scale`.

    In plain denoising both are about the noise's sigma.
    """

    shape: tuple[int, int]
    level: float
    scale: float
    model: Model


def penalise_gradient(inputs: PriorInputs, penalty: Convex | Smooth, filters: str = "forward") -> PriorTerms:
    """Build the prior that is one penalty on the picture's gradient."""
    return [(Stencil(GRADIENTS[filters], inputs.shape), penalty)]


def build_prior(name: str, inputs: PriorInputs) -> PriorTerms:
    """Build the operators and penalties of the prior that has this name in `PRIORS`."""
    return resolve_name(f"{__name__}.{PRIORS[name].builder}")(inputs)
