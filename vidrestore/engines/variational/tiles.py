"""Cut a large plane into overlapping tiles, solved one after another so that a solver's memory is bounded."""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from vidrestore.config.model import SOLVERS
from vidrestore.operators.warp import BLOCK
from vidrestore.parallel.shares import round_up
from vidrestore.problem import Problem
from vidrestore.terms.priors import PriorInputs, build_prior

MAX_BYTES = 192 * 2**20
"""What a solver may hold. The tiles follow from it, and so do the output's bits: it never depends on the machine."""
MARGIN = 24
"""The pixels that are solved beyond each side of what a tile keeps, and then dropped. A blur adds its own size."""
_FIXED_PLANES = 9  # for the data and motion terms
_PLANES_PER_UNKNOWN = 5

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Tile:
    """The rows and columns that are `solved` together, and those of them that are `kept`. `plane` is the full size."""

    plane: tuple[int, int]
    solved: Box
    kept: Box

    @classmethod
    def whole(cls, plane: tuple[int, int]) -> "Tile":
        """Return the tile that is all of a plane."""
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

    def coarsen_box(self, step: int) -> Box:
        """Return the solved rows and columns on a grid that has one value for each `step` by `step` pixels."""
        rows, columns = (slice(span.start // step, math.ceil(span.stop / step)) for span in self.solved)
        return rows, columns


def plan_tiles(shape: tuple[int, int], pictures: int, problem: Problem, plane: int, solver: str) -> list[Tile]:
    """Return the tiles of the grid with the least overlap that fits `MAX_BYTES`.

    If none fits, it is the finest grid that is worth its margins. A tile begins on a block of the flow, on a sample,
    and on a row of the top field.
    """
    kernel = problem.get_kernel(plane)
    unit = BLOCK * problem.scale
    taps = (1, 1) if kernel is None else kernel.shape
    down, across = (
        _list_divisions(side, round_up(MARGIN + size - 1, unit), unit) for side, size in zip(shape, taps, strict=True)
    )
    most = MAX_BYTES // (pictures * estimate_bytes_per_pixel(problem, solver))
    rows, columns = min(
        product(down, across),
        key=lambda grid: (max(grid[0].longest * grid[1].longest, most), grid[0].total * grid[1].total),
    )
    boxes = zip(product(rows.solved, columns.solved), product(rows.kept, columns.kept), strict=True)
    return [Tile(shape, solved, kept) for solved, kept in boxes]


def estimate_bytes_per_pixel(problem: Problem, solver: str) -> int:
    """Estimate the peak bytes that a solver and its objective hold, for each pixel of each picture.

    The dual block solvers have a fixed number of planes, one for each that the prior's operators give, and several for
    each plane of the unknown.
    """
    shape = (8, 8)
    operators = [
        part[0] for part in build_prior(problem.config.prior, PriorInputs(shape, 1.0, 1.0, problem.config.model))
    ]
    depth = max(operator.depth for operator in operators)
    frame = np.zeros((depth, *shape), np.float32)
    planes = _FIXED_PLANES + sum(len(operator.apply([frame])) for operator in operators) + _PLANES_PER_UNKNOWN * depth
    return SOLVERS[solver].memory * planes * frame.itemsize


class _Division:
    """One side of a plane, cut into `count` spans that are about equally long with their margins."""

    def __init__(self, side: int, count: int, margin: int, unit: int) -> None:
        cuts = [margin + (side - 2 * margin) * index // count // unit * unit for index in range(1, count)]
        self.kept = [slice(*ends) for ends in pairwise([0, *cuts, side])]
        self.solved = [slice(max(span.start - margin, 0), min(span.stop + margin, side)) for span in self.kept]
        lengths = [span.stop - span.start for span in self.solved]
        self.longest = max(lengths)
        self.total = sum(lengths)


def _list_divisions(side: int, margin: int, unit: int) -> list[_Division]:
    """List each division of a side that keeps at least half of what it solves."""
    return [_Division(side, count, margin, unit) for count in range(1, max(side // (2 * margin), 2))]
