"""The variational engine: restores video by minimising an objective under one of the papers' priors.

`windows` cuts the stream into overlapping windows of pictures, and `tiles` cuts a large plane into tiles. `formulation`
builds the objective of each, with the optical flow from `motion`, for one of `vidrestore.solvers`. Under MPI, `seams`
solves the windows that two ranks share.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

from vidrestore.config.model import choose_solver
from vidrestore.engines.variational.formulation import Formulation, make_stopping_rule
from vidrestore.engines.variational.seams import solve_seams
from vidrestore.engines.variational.windows import PictureWindow, WindowMemory, cut_windows, is_shown_during
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.solvers import load_solver
from vidrestore.terms.term import Objective


def reach(problem: Problem) -> int:
    """Return how many pictures on each side a restored picture depends on."""
    settings = problem.config.solve
    return settings.window - 1 + settings.overlap


def restore(
    pictures: Iterable[Picture], problem: Problem, wanted: range, workers: Workers, link: Link | None = None
) -> Iterator[tuple[Picture, Planes]]:
    """Yield each picture shown at the field times `wanted`, with its restored planes in 8-bit levels.

    With a `link` and the distributed solver, the windows where this rank's run meets its neighbours' are solved
    together with them. The result is the same, bit for bit.
    """
    config = problem.config
    solver = choose_solver(config.prior, config.solver, config.model)
    pending: Iterator[PictureWindow] = cut_windows(pictures, config.solve, wanted)
    seams: dict[int, list[Planes]] = {}
    if link and solver == "distributed":
        leading = next(pending, None)
        seams = solve_seams(leading, problem, link)
        pending = chain([leading] if leading else [], pending)

    memory = WindowMemory(problem, solver)

    def minimise(objective: Objective, frames: Floats) -> None:
        load_solver(solver)(objective, frames, config.solve, make_stopping_rule(config))

    def solve(window: PictureWindow) -> list[tuple[Picture, Planes]]:
        with memory.reserve_memory(window.pictures):
            restored = seams.pop(window.start, None) or Formulation(window.pictures, problem, solver).restore(minimise)
        return [(window.pictures[index], restored[index]) for index in window.kept]

    for restored in workers.map(solve, pending):
        yield from ((picture, planes) for picture, planes in restored if is_shown_during(picture, wanted))
