"""A large plane in overlapping tiles, solved one after another so that a solver's memory is bounded."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from vidrestore.config.model import SOLVERS
from vidrestore.operators.warp import BLOCK
from vidrestore.problem import Problem
from vidrestore.terms.priors import Scene, prior_parts

MOST_BYTES = 192 * 2**20
"""What a solver may hold. The tiles follow from it, and so do the output's bits: it never depends on the machine."""
MARGIN = 24
"""The pixels that are solved beyond each side of what a tile keeps, and then dropped. A blur adds its own size."""

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Tile:
    """The rows and columns that are `solved` together, and those among them that are `kept`, in a `plane` so large."""

    plane: tuple[int, int]
    solved: Box
    kept: Box

    @classmethod
    def whole(cls, plane: tuple[int, int]) -> "Tile":
        """All of a plane."""
        everything = slice(0, plane[0]), slice(0, plane[1])
        return cls(plane, everything, everything)

    @property
    def shape(self) -> tuple[int, int]:
        """The size of what is solved."""
        rows, columns = (span.stop - span.start for span in self.solved)
        return rows, columns

    @property
    def kept_inside(self) -> Box:
        """Where the kept part lies in what is solved."""
        rows, columns = (
            slice(kept.start - solved.start, kept.stop - solved.start)
            for kept, solved in zip(self.kept, self.solved, strict=True)
        )
        return rows, columns

    def coarser(self, step: int) -> Box:
        """What is solved, on a grid that has one value for each `step` by `step` pixels."""
        rows, columns = (slice(span.start // step, -(-span.stop // step)) for span in self.solved)
        return rows, columns


def tiles(shape: tuple[int, int], pictures: int, problem: Problem, plane: int, solver: str) -> list[Tile]:
    """The grid with the least overlap whose tiles fit `MOST_BYTES`; if none does, the finest that is worth its margins.

    A tile begins on a block of the flow, on a sample, and on a row of the top field.
    """
    kernel, unit = problem.kernel_of(plane), BLOCK * problem.scale
    taps = (1, 1) if kernel is None else kernel.shape
    down, across = (
        _divisions(side, -(-(MARGIN + size - 1) // unit) * unit, unit) for side, size in zip(shape, taps, strict=True)
    )
    most = MOST_BYTES // (pictures * bytes_a_pixel(problem, solver))
    rows, columns = min(
        product(down, across),
        key=lambda grid: (max(grid[0].longest * grid[1].longest, most), grid[0].total * grid[1].total),
    )
    boxes = zip(product(rows.solved, columns.solved), product(rows.kept, columns.kept), strict=True)
    return [Tile(shape, solved, kept) for solved, kept in boxes]


def bytes_a_pixel(problem: Problem, solver: str) -> int:
    """About the most that a solver and its objective hold, for each pixel of each picture.

    The dual block solvers have nine planes for the data and motion terms, one for each that the prior's operators
    give, and five for each plane of the unknown.
    """
    shape = (8, 8)
    operators = [part[0] for part in prior_parts(problem.config.prior, Scene(shape, 1.0, 1.0, problem.config.model))]
    depth = max(operator.depth for operator in operators)
    frame = np.zeros((depth, *shape), np.float32)
    planes = 9 + sum(len(operator.apply([frame])) for operator in operators) + 5 * depth
    return SOLVERS[solver].memory * planes * frame.itemsize


class _Division:
    """One side of a plane, cut into `count` spans that are about equally long with their margins."""

    def __init__(self, side: int, count: int, margin: int, unit: int) -> None:
        cuts = [margin + (side - 2 * margin) * index // count // unit * unit for index in range(1, count)]
        self.kept = [slice(*ends) for ends in pairwise([0, *cuts, side])]
        self.solved = [slice(max(span.start - margin, 0), min(span.stop + margin, side)) for span in self.kept]
        lengths = [span.stop - span.start for span in self.solved]
        self.longest, self.total = max(lengths), sum(lengths)


def _divisions(side: int, margin: int, unit: int) -> list[_Division]:
    """Each division that keeps at least half of what it solves."""
    return [_Division(side, count, margin, unit) for count in range(1, max(side // (2 * margin), 2))]
