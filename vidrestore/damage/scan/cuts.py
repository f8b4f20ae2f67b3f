"""Cuts and flashes: changes that motion does not explain, and that stand out from the changes around them."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.frames import Floats

REACH = 3
"""The changes on each side that one is compared with."""

_LEAST_JUMP = 2.5  # levels
_LEAST_LONE_JUMP = 8.0  # levels, in a clip too short to show what is usual
_CONTRAST = 3.0  # a jump over the usual change
_NEIGHBOURHOOD = np.ones((3, 3), np.uint8)


def change(first: Floats, second: Floats) -> float:
    """The mean distance, in levels, from each sample of two coarse copies to the other's range around that place.

    Motion of up to a sample (a thirtieth of the picture) and noise count for next to nothing. A band of dropouts
    counts no more than the rows beside it: the worst quarter of the rows are taken to be like the next worst.
    """
    rows = np.sort(_outside(first, second) + _outside(second, first)) / 2
    return float(np.minimum(rows, rows[3 * len(rows) // 4]).mean())


def _outside(copy: Floats, other: Floats) -> Floats:
    nearest = np.minimum(np.maximum(copy, cv2.erode(other, _NEIGHBOURHOOD)), cv2.dilate(other, _NEIGHBOURHOOD))
    return np.abs(copy - nearest).mean(axis=1)


def is_jump(size: float, around: Sequence[float]) -> bool:
    """Whether a change is a cut, given those around it. The largest of them is set aside: a flash makes two jumps."""
    if len(around) < 2:
        return size > _LEAST_LONE_JUMP
    return size > _LEAST_JUMP + _CONTRAST * sorted(around)[-2]
