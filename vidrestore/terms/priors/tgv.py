"""Total generalised variation: the least of a0 |D x - q| + a1 |G q| over a field of slopes q (thesis 6.45)."""

from vidrestore.operators.stencil import ACROSS, DOWN, Filter, Stencil, combine_filters
from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import PriorInputs, PriorTerms

FIRST_ORDER = 0.25  # times `inputs.level`
SECOND_ORDER = 0.18  # times `inputs.level`


def build_terms(inputs: PriorInputs) -> PriorTerms:
    """Build the first-order and second-order terms. The slopes across and down are the frame's planes 1 and 2."""
    departure = [combine_filters((1, ACROSS), (-1, {(1, 0, 0): 1})), combine_filters((1, DOWN), (-1, {(2, 0, 0): 1}))]
    bending = [
        _make_backward_difference(1, 0, 1),
        combine_filters((1, _make_backward_difference(1, 1, 0)), (1, _make_backward_difference(2, 0, 1))),
        _make_backward_difference(2, 1, 0),
    ]
    return [
        (Stencil(departure, inputs.shape), Norm(FIRST_ORDER * inputs.level)),
        (Stencil(bending, inputs.shape), Norm(SECOND_ORDER * inputs.level)),
    ]


def _make_backward_difference(plane: int, down: int, across: int) -> Filter:
    return {(plane, 0, 0): 1, (plane, -down, -across): -1}
