"""Solvers that reduce a smooth convex objective to a series of quadratic ones with the same matrix (Giovannelli)."""

import numpy as np

from vidrestore.config.model import Solve
from vidrestore.frames import Floats
from vidrestore.solvers.hessian import Hessian
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

INNER_STEPS = 2
"""Of conjugate gradients, for each sweep that the settings ask for. Any number lowers the objective."""
PENALTY = 0.5
"""ADMM's rho, times the objective's primal_step."""


def solve_half_quadratic(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by half-quadratic splitting, ignoring the bounds.

    Huber's function is the least of (u - a)^2 / 2 + threshold |a| over a, so alternate between the best a and x. With
    the best a, the quadratic in x has the objective's own gradient, so a need not be stored.
    """
    hessian = Hessian(objective.terms, window.shape)
    while progress.continues(window):
        window += hessian.solve(hessian.compute_descent(window), INNER_STEPS * settings.sweeps)


def solve_admm(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Minimise by ADMM: half-quadratic steps on a free copy of the frames, tied to a copy within the bounds."""
    penalty = PENALTY / objective.primal_step
    hessian = Hessian(objective.terms, window.shape, shift=penalty)
    free = window.copy()
    multiplier = np.zeros_like(window)
    while progress.continues(window):
        descent = hessian.compute_descent(free)
        descent -= penalty * (free - window + multiplier)
        free += hessian.solve(descent, INNER_STEPS * settings.sweeps)
        np.add(free, multiplier, out=window)
        for frame in window:
            objective.clip(frame)
        multiplier += free - window
