"""Iterative solvers for the papers' objectives: sums of terms g(A x) over a window of frames.

A window is a float32 array (frames, planes, rows, columns) in 8-bit levels, which a solver updates in place.
`vidrestore.config.model.SOLVERS` maps each solver's name to its function. "The thesis" is Abboud's.

- `dual`, `forward_backward`, `distributed`: dual block forward-backward, and the methods built on it.
- `condat`, `ppxa`, `ppxa_terms`: other proximal methods for convex terms.
- `quadratic`, `half_quadratic`, `hessian`: methods for quadratic and smooth terms.
- `kernel_step`: the kernel's update in blind deconvolution.
- `progress`: the stopping rule and the history, which all of them share.
"""

from collections.abc import Callable
from pkgutil import resolve_name

from vidrestore.config.model import SOLVERS, Solve
from vidrestore.frames import Floats
from vidrestore.solvers.progress import Progress
from vidrestore.terms.term import Objective

Solver = Callable[[Objective, Floats, Solve, Progress], None]
"""Moves a window, in place, towards the objective's minimum until its progress says stop."""


def load_solver(name: str) -> Solver:
    """Import and return the solver that has this name in `SOLVERS`."""
    return resolve_name(f"{__name__}.{SOLVERS[name].function}")
