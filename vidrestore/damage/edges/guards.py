"""Hide the guard rows (data lines and head switching) from the restoration, and write them back as they were."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Planes
from vidrestore.problem import Problem


def _count_guard_rows(problem: Problem, plane: int) -> tuple[int, int]:
    """Return a plane's guard rows at the top and at the bottom."""
    top, bottom = problem.guard_rows
    step = problem.layout.step(plane)[0]
    return math.ceil(top / step), math.ceil(bottom / step)


def hide_guard_rows(planes: Planes, problem: Problem) -> Planes:
    """Replace the guard rows by the picture's mirror image. Mirroring about a row keeps each field to its own rows."""
    if not any(problem.guard_rows):
        return planes
    mirrored = []
    for index, plane in enumerate(planes):
        top, bottom = _count_guard_rows(problem, index)
        mirrored.append(np.pad(plane[top : len(plane) - bottom], ((top, bottom), (0, 0)), mode="reflect"))
    return tuple(mirrored)


def put_back_guard_rows(planes: Planes, stored: Planes, problem: Problem) -> Planes:
    """Return restored planes, in levels, with the guard rows of the stored frame."""
    if not any(problem.guard_rows):
        return planes
    guarded = tuple(plane.copy() for plane in planes)
    for index, (plane, source) in enumerate(zip(guarded, stored, strict=True)):
        top, bottom = _count_guard_rows(problem, index)
        last = len(source) - bottom
        _paste_enlarged(plane[: top * problem.scale], problem.layout.to_levels(source[:top]), problem.scale)
        _paste_enlarged(plane[last * problem.scale :], problem.layout.to_levels(source[last:]), problem.scale)
    return guarded


def _paste_enlarged(target: NDArray[Any], rows: NDArray[Any], scale: int) -> None:
    target[:] = rows.repeat(scale, axis=0).repeat(scale, axis=1)[: target.shape[0], : target.shape[1]]
