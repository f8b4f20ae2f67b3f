"""Cuts and flashes: changes that motion does not explain, and that stand out from the changes around them."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.frames import Floats

REACH = 3
"""The changes on each side that one is compared with."""

_MIN_JUMP = 2.5  # levels
_MIN_LONE_JUMP = 8.0  # levels, in a clip too short to show what is usual
_MIN_JUMP_RATIO = 3.0  # a jump over the usual change
_NEIGHBOURHOOD = np.ones((3, 3), np.uint8)


def measure_change(first: Floats, second: Floats) -> float:
    """Return the mean distance, in levels, from each sample of two coarse copies to the other's range around that
    place.

    Motion of up to a sample (a thirtieth of the picture) and noise count for next to nothing. A band of dropouts
    counts no more than the rows beside it: the worst quarter of the rows are taken to be like the next worst.
    """
    rows = np.sort(_measure_row_distances(first, second) + _measure_row_distances(second, first)) / 2
    return float(np.minimum(rows, rows[3 * len(rows) // 4]).mean())


def _measure_row_distances(copy: Floats, other: Floats) -> Floats:
    nearest = np.minimum(np.maximum(copy, cv2.erode(other, _NEIGHBOURHOOD)), cv2.dilate(other, _NEIGHBOURHOOD))
    return np.abs(copy - nearest).mean(axis=1)


def is_jump(size: float, around: Sequence[float]) -> bool:
    """Return whether a change is a cut, given those around it.

    The largest of them is set aside: a flash makes two jumps.
    """
    if len(around) < 2:
        return size > _MIN_LONE_JUMP
    return size > _MIN_JUMP + _MIN_JUMP_RATIO * sorted(around)[-2]
