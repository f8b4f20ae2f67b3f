"""Total variation on a staggered grid (Abboud 2019, 13).

It is the least total length of three vector fields, at the pixels' lower edges, right edges and centres, that
interpolate to the gradient: L1^T v1 + L2^T v2 + L3^T v3 = D x. That constraint's multiplier never exceeds the prior's
weight, so an l1 penalty of the same weight on its residual has the same minimum.
"""

from vidrestore.operators.stencil import ACROSS, DOWN, Filter, Stencil, combine_filters
from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import PriorInputs, PriorTerms

WEIGHT = 0.18  # times `inputs.level`


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build the constraint and the three fields' norms. Planes 1 to 6 hold each field's parts down and across."""
    down = _make_residual_filter(DOWN, {1: [(0, 0)], 3: [(0, 0), (1, 0), (0, -1), (1, -1)], 5: [(0, 0), (1, 0)]})
    across = _make_residual_filter(ACROSS, {2: [(0, 0), (0, 1), (-1, 0), (-1, 1)], 4: [(0, 0)], 6: [(0, 0), (0, 1)]})
    weight = WEIGHT * inputs.level
    fields = [Stencil([{(plane, 0, 0): 1}, {(plane + 1, 0, 0): 1}], inputs.shape) for plane in (1, 3, 5)]
    return [
        (Stencil([down, across], inputs.shape), Norm(weight, isotropic=False)),
        *((field, Norm(weight)) for field in fields),
    ]


def _make_residual_filter(slope: Filter, means: dict[int, list[tuple[int, int]]]) -> Filter:
    """Return the filter of a slope, less the mean of each plane over some neighbours."""
    taps = {(plane, *place): 1 / len(places) for plane, places in means.items() for place in places}
    return combine_filters((1, slope), (-1, taps))
