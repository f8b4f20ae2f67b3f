"""Finds what is laid over a shaking scene and does not shake: a date, a timecode, a logo."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.finishing.steady.tracking import Copy

Box = tuple[int, int, int, int]
"""The first row and the one after the last, and the same for the columns."""
View = tuple[Copy, NDArray[np.float64]]
"""Another picture's copy, and the matrix from this picture's pixels to where the scene has them there."""

_MIN_VIEWS = 6  # in all of which a stroke must stay
_COMPARED = 3  # of those, in which the scene has moved most, and in which it must not have moved along
_MAX_STILL_CHANGE = 12  # levels
_MIN_MOVED_CHANGE = 16  # levels more than that, had the pixel moved with the scene
_WORD = (13, 7)  # columns and rows of the copy
_MIN_DENSITY = 0.1  # of still pixels in such a window
_LINE = np.ones((3, 25), np.uint8)  # joins the words of a line, and takes in a digit that changes
_MAX_AREA_SHARE = 0.3


def find_overlays(copy: Copy, sides: Sequence[Sequence[View]]) -> list[Box]:
    """Return boxes around the strokes that stay in place while the scene moves, in the frame's pixels.

    The pictures before and those after are judged apart, since a date comes and goes.
    """
    marked = np.zeros(copy.luma.shape, bool)
    for views in [side for side in sides if len(side) >= _MIN_VIEWS] or [[view for side in sides for view in side]]:
        if len(views) >= _COMPARED:
            marked |= _mark_still_strokes(copy, views)
    if not marked.any():
        return []
    _, _, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(marked.astype(np.uint8), _LINE))
    return [
        (top * copy.shrink, (top + height) * copy.shrink, left * copy.shrink, (left + width) * copy.shrink)
        for left, top, width, height, _ in stats[1:].tolist()
        if width * height < _MAX_AREA_SHARE * marked.size
    ]


def _mark_still_strokes(copy: Copy, views: Sequence[View]) -> NDArray[np.bool_]:
    middle = np.array([*copy.luma.shape[::-1], 2 / copy.shrink]) * copy.shrink / 2
    farthest = sorted(views, key=lambda view: -np.linalg.norm(view[1] @ middle - middle))
    changes = [cv2.absdiff(copy.luma, other.luma) for other, _ in farthest]
    strokes = np.logical_and.reduce([copy.strokes, *(other.strokes for other, _ in views)])
    still = strokes & (np.maximum.reduce(changes) < _MAX_STILL_CHANGE)
    if not _find_dense_places(still).any():
        return np.zeros(still.shape, bool)
    votes = np.zeros(still.shape, np.uint8)
    for (other, matrix), change in zip(farthest[:_COMPARED], changes, strict=False):
        small = matrix[:2] / (1, 1, copy.shrink)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        moved = cv2.warpAffine(other.luma, small, still.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)
        votes += cv2.subtract(cv2.absdiff(copy.luma, moved), change) > _MIN_MOVED_CHANGE
    return _find_dense_places(still & (2 * votes > _COMPARED))


def _find_dense_places(marks: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.asarray(cv2.blur(marks.astype(np.uint8) * 255, _WORD) > 255 * _MIN_DENSITY)
