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
from vidrestore.operators.linear import POWER_ITERATIONS, compute_dot, compute_norm, iterate_lattices
from vidrestore.solvers.hessian import Hessian
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

Inverse = Callable[[Floats], Floats]

_MAX_DIRECT_ERROR = 1e-2  # relative: beyond it, the DCT does not diagonalise Q
_MAX_DAMPED_EIGENVALUE = 1.5  # of P^-1 Q, safely under the 2 at which a splitting diverges
MAX_ENTRIES = 2**27
"""What Gauss-Seidel's triangles may hold, for a window."""
ITERATIVE = "cg, gradient, preconditioned, circulant, jacobi, coordinate"


class _SolverStopped(Exception):
    """Raised from a callback to leave SciPy's loop."""


def solve_direct(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by one division between two DCTs, which is exact for whole frames under a symmetric blur."""
    hessian = Hessian(objective.terms, window.shape)
    probe = np.random.default_rng(0).standard_normal(window.shape, np.float32)
    if compute_norm(hessian.solve_circulant(hessian(probe)) - probe) > _MAX_DIRECT_ERROR * compute_norm(probe):
        raise UsageError(f"solver direct needs progressive frames, scale 1 and a symmetric kernel; try {ITERATIVE}")
    progress.continues(window)
    window += hessian.solve_circulant(hessian.compute_descent(window))
    progress.continues(window)


def solve_conjugate_gradients(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by SciPy's conjugate gradients, preconditioned with the circulant approximation."""
    hessian = Hessian(objective.terms, window.shape)
    start = window.copy()

    def visit(change: Floats) -> None:
        if not progress.continues(np.add(start, change, out=window)):
            raise _SolverStopped

    if progress.continues(window):
        with suppress(_SolverStopped):
            hessian.solve(hessian.compute_descent(window), progress.iterations, visit)


def solve_steepest_descent(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by steepest descent, with the optimal step."""
    _run_descent(Hessian(objective.terms, window.shape), np.copy, window, progress)


def solve_preconditioned(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by steepest descent, preconditioned with the circulant approximation."""
    hessian = Hessian(objective.terms, window.shape)
    _run_descent(hessian, hessian.solve_circulant, window, progress)


def solve_circulant_splitting(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by matrix splitting, where P is the circulant approximation."""
    hessian = Hessian(objective.terms, window.shape)
    _run_splitting(hessian, hessian.solve_circulant, window, progress)


def solve_jacobi(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by Jacobi's matrix splitting, where P is the diagonal."""
    hessian = Hessian(objective.terms, window.shape)
    diagonal = np.array([hessian.compute_diagonal(frame) for frame in range(len(window))])
    _run_splitting(hessian, lambda residual: residual / diagonal, window, progress)


def solve_gauss_seidel(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by Gauss-Seidel's matrix splitting, where P is the lower triangle."""
    hessian = Hessian(objective.terms, window.shape)
    if hessian.count_entries() * len(window) > MAX_ENTRIES:
        raise UsageError(f"solver gauss-seidel needs too much memory for this kernel and size; try {ITERATIVE}")
    triangles = [hessian.build_lower_triangle(frame) for frame in range(len(window))]
    while progress.continues(window):
        for frame, triangle in enumerate(triangles):
            residual = hessian.compute_frame_descent(frame, window)
            window[frame] += linalg.spsolve_triangular(triangle, residual.ravel()).reshape(residual.shape)


def solve_coordinate_descent(objective: Objective, window: Floats, settings: Solve, progress: Progress) -> None:
    """Solve by coordinate descent. Pixels that share no term move to their minima at the same time."""
    hessian = Hessian(objective.terms, window.shape)
    diagonals = [hessian.compute_diagonal(frame) for frame in range(len(window))]
    while progress.continues(window):
        for frame, diagonal in enumerate(diagonals):
            for lattice in iterate_lattices(hessian.footprint):
                window[frame][lattice] += hessian.compute_frame_descent(frame, window)[lattice] / diagonal[lattice]


def _run_descent(hessian: Hessian, inverse: Inverse, window: Floats, progress: Progress) -> None:
    residual = hessian.compute_descent(window)
    while progress.continues(window):
        direction = inverse(residual)
        curved = hessian(direction)
        step = compute_dot(residual, direction) / (compute_dot(direction, curved) or np.inf)
        window += step * direction
        residual -= step * curved


def _run_splitting(hessian: Hessian, inverse: Inverse, window: Floats, progress: Progress) -> None:
    """Iterate x += P^-1 (b - Q x), damped where needed.

    The plain splitting diverges once an eigenvalue of P^-1 Q passes 2, as under a blur.
    """
    probe = np.random.default_rng(0).standard_normal(window.shape, np.float32)
    for _ in range(POWER_ITERATIONS):
        probe = inverse(hessian(probe / compute_norm(probe)))
    damping = min(1.0, _MAX_DAMPED_EIGENVALUE / compute_norm(probe))
    while progress.continues(window):
        window += damping * inverse(hessian.compute_descent(window))
