"""The windows where two ranks' runs meet, solved by both at once with the distributed algorithm.

A rank would reach the seam with the next one last, and the next one reaches it first. So the next one hands the
window's pictures over at the start, and the result is kept until the stream arrives there.
"""

from functools import partial

from vidrestore.engines.variational.formulation import Formulation, make_stopping_rule
from vidrestore.engines.variational.windows import PictureWindow
from vidrestore.frames import Floats, Picture, Planes
from vidrestore.parallel.link import Link
from vidrestore.problem import Problem
from vidrestore.solvers.distributed import solve_part, split_in_halves
from vidrestore.terms.term import Objective


def solve_seams(leading: PictureWindow | None, problem: Problem, link: Link) -> dict[int, list[Planes]]:
    """Solve this rank's `leading` window and the next rank's, and return their planes by each window's start."""
    seams: list[tuple[PictureWindow | None, Link]] = []
    if link.previous:
        link.previous.send(leading)
        seams.append((leading, Link(link.rank, previous=link.previous)))
    if link.next:
        seams.append((link.next.receive(), Link(link.rank, next=link.next)))
    if link.rank % 2 == 0:  # half of all seams are solved at once, and then the other half
        seams.reverse()
    return {
        window.start: _solve_seam(window.pictures, problem, side)
        for window, side in seams
        if window and len(window.pictures) > 1
    }


def _solve_seam(pictures: list[Picture], problem: Problem, side: Link) -> list[Planes]:
    return Formulation(pictures, problem, "distributed").restore(partial(_minimise_half, problem, side))


def _minimise_half(problem: Problem, side: Link, objective: Objective, window: Floats) -> None:
    """Solve this side's half of a window, and swap it for the other half."""
    ours, theirs = split_in_halves(len(window))
    if not side.next:
        ours, theirs = theirs, ours
    solve_part(objective, window, ours, problem.config.solve, make_stopping_rule(problem.config), side)
    end = side.next or side.previous
    assert end
    end.send(window[ours, 0])
    window[theirs, 0] = end.receive()
