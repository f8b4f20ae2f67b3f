"""Match tiles of one picture in another, to the nearest pixel. Interpolating would colour their noise."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.motion import flow as flows

Places = NDArray[np.int64]
"""A row and a column for each tile."""
_SEARCH_PIXELS = 30_000
_PAN_PIXELS = 60_000
_CLEARLY_BETTER = 0.75  # noise alone seldom makes one match so much better than another
_SEARCH_STEPS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (0, 2), (0, -2)])
_MAX_SHRINK = 8


def estimate_rough_motion(plane: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Return the flow between two planes, and the pan of their fine detail, which a thumbnail lacks.

    Both are (dx, dy).
    """
    shrink = 2
    while shrink < _MAX_SHRINK and plane.size > shrink**2 * _SEARCH_PIXELS:
        shrink *= 2
    flow = flows.search(flows.make_thumbnail(plane, shrink), flows.make_thumbnail(other, shrink), plane.shape, 6)
    scale = 1
    while plane.size > _PAN_PIXELS and min(plane.shape) >= 4:
        plane, other, scale = flows.halve_plane(plane), flows.halve_plane(other), 2 * scale
    pan = cv2.phaseCorrelate(plane.copy(), other.copy())[0] if min(plane.shape) >= 4 else (0, 0)
    return np.asarray(cv2.blur(flow, (3, 3)), np.float32), scale * np.nan_to_num(np.array(pan, np.float32))


def match_tiles(plane: Floats, other: Floats, corners: Places, shape: tuple[int, int], guesses: NDArray[Any]) -> Places:
    """Return each tile's shift, as (dy, dx).

    `guesses` holds a few for each tile, of which the first stands unless it is clearly beaten.
    """
    shifts = np.empty_like(corners)
    _match_tiles(plane, other, corners, *shape, np.ascontiguousarray(np.rint(guesses), np.int64), _SEARCH_STEPS, shifts)
    return shifts


@loop
def _match_tiles(
    plane: Floats, other: Floats, corners: Places, rows: int, columns: int, guesses: Places, steps: Places, out: Places
) -> None:
    """Write each tile's shift into `out`.

    After its own guesses, a tile tries the shift of the tile before it, and then small steps.
    """
    own = guesses.shape[1]
    for n in range(len(corners)):
        best, down, across = np.float32(np.inf), guesses[n, 0, 0], guesses[n, 0, 1]
        trial, step, failures = 0, 0, 0
        while failures < len(steps):
            if trial <= own:
                dy, dx = guesses[n, trial] if trial < own else out[n - 1] if n else guesses[n, 0]
            else:
                dy, dx = down + steps[step, 0], across + steps[step, 1]
            same = trial > 0 and dy == down and dx == across
            misfit = (
                best if same else _measure_misfit(plane, other, corners[n, 0], corners[n, 1], rows, columns, dy, dx)
            )
            if misfit < _CLEARLY_BETTER * best:
                best, down, across, failures = misfit, dy, dx, 0
            elif trial > own:
                step, failures = (step + 1) % len(steps), failures + 1
            trial += 1
        out[n, 0], out[n, 1] = down, across


@loop
def _measure_misfit(
    plane: Floats, other: Floats, top: int, left: int, rows: int, columns: int, dy: int, dx: int
) -> np.float32:
    """Return the summed squares of the difference about its mean, over a tile and as much again beside it.

    What has left the picture is clamped.
    """
    height, width = other.shape
    wide = min(2 * columns, width)
    left = min(max(left - columns // 2, 0), width - wide)
    other_top, other_left = min(max(top + dy, 0), height - rows), min(max(left + dx, 0), width - wide)
    total = squares = np.float32(0)
    for y in range(rows):
        ours, theirs = plane[top + y, left : left + wide], other[other_top + y, other_left : other_left + wide]
        for x in range(wide):
            change = ours[x] - theirs[x]
            total += change
            squares += change * change
    return max(squares - total * total / np.float32(rows * wide), np.float32(0))
