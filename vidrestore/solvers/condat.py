"""Condat's primal-dual method, which the thesis compares its own against.

With the smooth terms f, whose gradient is L-Lipschitz, and the rest g(A x), it converges when
1 / tau - sum(sigma |A|^2) >= L / 2, over the terms that share a frame.
"""

import numpy as np

from vidrestore.config.model import Solve
from vidrestore.frames import Floats
from vidrestore.solvers.dual import DualBlock, count_most_terms_on_a_frame
from vidrestore.solvers.forward_backward import is_plain_data, split_objective
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

CURVATURE_SHARE = 0.55
"""A little over the 1/2 of L that convergence needs."""
STEP = 0.5
"""The room that the dual steps get is 1 / (STEP * primal_step)."""


def solve_condat(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by Condat's method: every dual variable ascends from extrapolated frames, then the frames descend."""
    smooth, prox_part = split_objective(objective, is_plain_data)
    blocks = [DualBlock(term, settings) for term in prox_part.terms]
    gradient = np.zeros_like(window)
    curvatures = [term.compute_majorant(term.frames[0], term.add_gradient(window, gradient)) for term in smooth]
    room = 1 / (STEP * objective.primal_step)
    step = 1 / (room + float(max(map(np.max, curvatures), default=0)) * CURVATURE_SHARE)
    rate = room / count_most_terms_on_a_frame(prox_part.terms)

    dual_sum = np.zeros_like(window)
    ahead = window.copy()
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
