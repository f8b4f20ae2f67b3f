"""The engines, which denoise, deblur and deinterlace a stream of pictures, behind one interface.

`learned` runs the presets' networks, and `variational` minimises an objective with one of the papers' priors.
Both begin from the first guesses of `interpolation`.
"""

from collections.abc import Iterable, Iterator
from typing import Protocol

from vidrestore.frames import Picture, Planes
from vidrestore.parallel.link import Link
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem


class Engine(Protocol):
    """Removes all the noise and the blur, fills the rows that a field lacks, and gives missing samples no weight."""

    def reach(self, problem: Problem) -> int:
        """Return how many pictures on each side a restored picture depends on."""

    def restore(
        self, pictures: Iterable[Picture], problem: Problem, wanted: range, workers: Workers, link: Link | None = None
    ) -> Iterator[tuple[Picture, Planes]]:
        """Yield every picture that the field times `wanted` show, with its restored planes in levels."""


def engine_for(problem: Problem) -> Engine:
    """Return the engine that the problem's prior belongs to.

    Each is imported only when it is needed, since each loads libraries that the other has no use for.
    """
    if problem.config.prior == "learned":
        from vidrestore.engines import learned

        return learned
    from vidrestore.engines import variational

    return variational


def solve(
    pictures: Iterable[Picture], problem: Problem, wanted: range, workers: Workers, link: Link | None = None
) -> Iterator[tuple[Picture, Planes]]:
    """Return what the problem's engine restores."""
    return engine_for(problem).restore(pictures, problem, wanted, workers, link)
