"""Total generalised variation: the least of a0 |D x - q| + a1 |G q| over a field of slopes q (thesis 6.45)."""

from vidrestore.operators.stencil import ACROSS, DOWN, Filter, Stencil, combine
from vidrestore.terms.penalties import Norm
from vidrestore.terms.priors import Parts, Scene

FIRST_ORDER = 0.25
SECOND_ORDER = 0.18


def terms(scene: Scene) -> Parts:
    """The slopes across and down are the frame's planes 1 and 2."""
    departure = [combine((1, ACROSS), (-1, {(1, 0, 0): 1})), combine((1, DOWN), (-1, {(2, 0, 0): 1}))]
    bending = [_backward(1, 0, 1), combine((1, _backward(1, 1, 0)), (1, _backward(2, 0, 1))), _backward(2, 1, 0)]
    return [
        (Stencil(departure, scene.shape), Norm(FIRST_ORDER * scene.level)),
        (Stencil(bending, scene.shape), Norm(SECOND_ORDER * scene.level)),
    ]


def _backward(plane: int, down: int, across: int) -> Filter:
    return {(plane, 0, 0): 1, (plane, -down, -across): -1}
