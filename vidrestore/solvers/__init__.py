"""Iterations over a list of terms. `vidrestore.config.model.SOLVERS` names them."""

from collections.abc import Callable
from pkgutil import resolve_name

from vidrestore.config.model import SOLVERS, Solve
from vidrestore.frames import Floats
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

Solver = Callable[[Objective, Floats, Solve, Progress], None]
"""Moves a window, in place, towards the objective's minimum until its progress says stop."""


def solver_named(name: str) -> Solver:
    """The solver of this name."""
    return resolve_name(f"{__name__}.{SOLVERS[name].function}")
