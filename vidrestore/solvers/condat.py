"""Condat's primal-dual method, which the thesis compares its own against.

With the smooth terms f, whose gradient is L-Lipschitz, and the rest g(A x), it converges when
1 / tau - sum(sigma |A|^2) >= L / 2, over the terms that share a frame.
"""

import numpy as np

from vidrestore.config.model import Solve
from vidrestore.frames import Floats
from vidrestore.solvers.dual import DualBlock, most_on_a_frame
from vidrestore.solvers.forward_backward import is_plain_data, split
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

STEP = 0.5
"""The room that the dual steps get is 1 / (STEP * primal_step)."""


def condat(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Every dual variable ascends from the same extrapolated frames; then the frames descend."""
    smooth, rough = split(objective, is_plain_data)
    blocks = [DualBlock(term, settings) for term in rough.terms]
    gradient = np.zeros_like(window)
    curvatures = [term.majorant(term.frames[0], term.add_gradient(window, gradient)) for term in smooth]
    room = 1 / (STEP * objective.primal_step)
    step = 1 / (room + float(max(map(np.max, curvatures), default=0)) * 0.55)
    rate = room / most_on_a_frame(rough.terms)

    dual_sum, ahead = np.zeros_like(window), window.copy()
    while progress.continues(window):
        for block in blocks:
            block.term.add_adjoint(block.ascend(ahead, rate), dual_sum)
        gradient[...] = dual_sum
        for term in smooth:
            term.add_gradient(window, gradient)
        np.negative(window, out=ahead)
        gradient *= step
        window -= gradient
        for frame in window:
            objective.clip(frame)
        ahead += window
        ahead += window
