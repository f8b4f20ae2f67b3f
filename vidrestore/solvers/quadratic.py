"""Solvers of Q x = b for quadratic terms (Giovannelli). They ignore the bounds.

Most add P^-1 (b - Q x) to x, for some P near Q: they differ in P, and in how far they go.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import linalg

from vidrestore.config.model import Solve
from vidrestore.errors import UsageError
from vidrestore.frames import Floats
from vidrestore.operators.linear import POWER_ITERATIONS, inner, lattices, length
from vidrestore.solvers.hessian import Hessian
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

Inverse = Callable[[Floats], Floats]

MOST_ENTRIES = 2**27
"""What Gauss-Seidel's triangles may hold, for a window."""
ITERATIVE = "cg, gradient, preconditioned, circulant, jacobi, coordinate"


class _Stopped(Exception):
    """Leaves SciPy's loop."""


def direct(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """One division between two DCTs, which is exact for whole frames under a symmetric blur."""
    hessian = Hessian(objective.terms, window.shape)
    probe = np.random.default_rng(0).standard_normal(window.shape, np.float32)
    if length(hessian.solve_circulant(hessian(probe)) - probe) > 1e-2 * length(probe):
        raise UsageError(f"solver direct needs progressive frames, scale 1 and a symmetric kernel; try {ITERATIVE}")
    progress.continues(window)
    window += hessian.solve_circulant(hessian.descent(window))
    progress.continues(window)


def conjugate_gradients(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """SciPy's, preconditioned with the circulant approximation."""
    hessian, start = Hessian(objective.terms, window.shape), window.copy()

    def visit(change: Floats) -> None:
        if not progress.continues(np.add(start, change, out=window)):
            raise _Stopped

    if progress.continues(window):
        with suppress(_Stopped):
            hessian.solve(hessian.descent(window), progress.iterations, visit)


def gradient(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Down the gradient, by the optimal step."""
    _descend(Hessian(objective.terms, window.shape), np.copy, window, progress)


def preconditioned(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Down the gradient as the circulant approximation corrects it, by the optimal step."""
    hessian = Hessian(objective.terms, window.shape)
    _descend(hessian, hessian.solve_circulant, window, progress)


def circulant(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Matrix splitting, where P is the circulant approximation."""
    hessian = Hessian(objective.terms, window.shape)
    _split(hessian, hessian.solve_circulant, window, progress)


def jacobi(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Matrix splitting, where P is the diagonal."""
    hessian = Hessian(objective.terms, window.shape)
    diagonal = np.array([hessian.diagonal(frame) for frame in range(len(window))])
    _split(hessian, lambda residual: residual / diagonal, window, progress)


def gauss_seidel(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Matrix splitting, where P is the lower triangle."""
    hessian = Hessian(objective.terms, window.shape)
    if hessian.entries() * len(window) > MOST_ENTRIES:
        raise UsageError(f"solver gauss-seidel needs too much memory for this kernel and size; try {ITERATIVE}")
    triangles = [hessian.lower_triangle(frame) for frame in range(len(window))]
    while progress.continues(window):
        for frame, triangle in enumerate(triangles):
            residual = hessian.descent_in(frame, window)
            window[frame] += linalg.spsolve_triangular(triangle, residual.ravel()).reshape(residual.shape)


def coordinate(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Each pixel to its own minimum, given the rest. Pixels that share no term move at the same time."""
    hessian = Hessian(objective.terms, window.shape)
    diagonals = [hessian.diagonal(frame) for frame in range(len(window))]
    while progress.continues(window):
        for frame, diagonal in enumerate(diagonals):
            for lattice in lattices(hessian.footprint):
                window[frame][lattice] += hessian.descent_in(frame, window)[lattice] / diagonal[lattice]


def _descend(hessian: Hessian, inverse: Inverse, window: Floats, progress: Progress) -> None:
    residual = hessian.descent(window)
    while progress.continues(window):
        direction = inverse(residual)
        bent = hessian(direction)
        step = inner(residual, direction) / (inner(direction, bent) or np.inf)
        window += step * direction
        residual -= step * bent


def _split(hessian: Hessian, inverse: Inverse, window: Floats, progress: Progress) -> None:
    """The plain splitting diverges once an eigenvalue of P^-1 Q passes 2, as under a blur. Then it is damped."""
    probe = np.random.default_rng(0).standard_normal(window.shape, np.float32)
    for _ in range(POWER_ITERATIONS):
        probe = inverse(hessian(probe / length(probe)))
    damping = min(1.0, 1.5 / length(probe))
    while progress.continues(window):
        window += damping * inverse(hessian.descent(window))
