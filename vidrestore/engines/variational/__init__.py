"""Restoration under the papers' priors: one objective for each window of pictures and each plane."""

from collections.abc import Iterable, Iterator
from itertools import chain

from vidrestore.config.model import choose_solver
from vidrestore.engines.variational.formulation import Formulation, progress_for
from vidrestore.engines.variational.seams import solve_seams
from vidrestore.engines.variational.windows import Window, WindowMemory, meets, windows
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.solvers import solver_named
from vidrestore.terms.term import Objective


def reach(problem: Problem) -> int:
    """The pictures on each side that a restored picture depends on."""
    settings = problem.config.solve
    return settings.window - 1 + settings.overlap


def restore(
    pictures: Iterable[Picture], problem: Problem, wanted: range, workers: Workers, link: Link | None = None
) -> Iterator[tuple[Picture, Planes]]:
    """Each picture whose fields meet `wanted`, with its restored planes.

    With a `link` and the distributed solver, the windows where this rank's run meets its neighbours' are solved
    together with them. The result is the same, bit for bit.
    """
    config = problem.config
    solver = choose_solver(config.prior, config.solver, config.model)
    pending: Iterator[Window] = windows(pictures, config.solve, wanted)
    seams: dict[int, list[Planes]] = {}
    if link and solver == "distributed":
        leading = next(pending, None)
        seams = solve_seams(leading, problem, link)
        pending = chain([leading] if leading else [], pending)

    memory = WindowMemory(problem, solver)

    def minimise(objective: Objective, frames: Floats) -> None:
        solver_named(solver)(objective, frames, config.solve, progress_for(config))

    def solve(window: Window) -> list[tuple[Picture, Planes]]:
        with memory.holding(window.pictures):
            restored = seams.pop(window.start, None) or Formulation(window.pictures, problem, solver).restore(minimise)
        return [(window.pictures[index], restored[index]) for index in window.kept]

    for restored in workers.map(solve, pending):
        yield from ((picture, planes) for picture, planes in restored if meets(picture, wanted))
