"""Finds what is laid over a shaking scene and does not shake: a date, a timecode, a logo."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.finishing.steady.tracking import Bytes, Copy
from vidrestore.frames import Mask

Box = tuple[int, int, int, int]
"""The first row and the one after the last, and the same for the columns."""
View = tuple[Copy, NDArray[np.float64]]
"""Another picture's copy, and the matrix from this picture's pixels to where the scene has them there."""

_MIN_VIEWS = 6  # in all of which a stroke must stay
_COMPARED = 3  # of those, in which the scene has moved most, and in which it must not have moved along
_MAX_STILL_CHANGE = 45  # levels: the scene shows through a thin stroke
_MIN_MOVED_CHANGE = 10  # levels more than that, had the pixel moved with the scene
_WORD = (13, 7)  # columns and rows of the copy
_MIN_DENSITY = 0.05  # of still pixels in such a window
_RIM = 6  # pixels of the copy, where blanking and head switching stand still too
_MAX_MOVED_RATIO = 0.8  # of a word's change in place, over its change had it moved with the scene
_MIN_PIXELS = 12
_MAX_ERROR_RATIO = 0.85
_MIN_PINNED_SHARE = 0.8  # of the views
_LINE = np.ones((5, 31), np.uint8)  # joins the words of a line, and takes in a digit that changes
_MAX_AREA_SHARE = 0.3


def find_overlays(copy: Copy, sides: Sequence[Sequence[View]], area: Box) -> list[Box]:
    """Return boxes around the strokes that stay in place while the scene moves, in the frame's pixels.

    The pictures before and those after are judged apart, since a date comes and goes.
    """
    marked, inside = np.zeros((2, *copy.luma.shape), bool)
    top, bottom, left, right = (side // copy.shrink for side in area)
    inside[top:bottom, left:right][_RIM:-_RIM, _RIM:-_RIM] = True
    for views in [side for side in sides if len(side) >= _MIN_VIEWS] or [[view for side in sides for view in side]]:
        if len(views) >= _COMPARED:
            marked |= _mark_still_strokes(copy, views, inside)
    if not marked.any():
        return []
    _, _, stats, _ = cv2.connectedComponentsWithStats(cv2.dilate(marked.astype(np.uint8), _LINE))
    return [
        (top * copy.shrink, (top + height) * copy.shrink, left * copy.shrink, (left + width) * copy.shrink)
        for left, top, width, height, _ in stats[1:].tolist()
        if width * height < _MAX_AREA_SHARE * marked.size
    ]


def _mark_still_strokes(copy: Copy, views: Sequence[View], inside: Mask) -> Mask:
    middle = np.array([*copy.luma.shape[::-1], 2 / copy.shrink]) * copy.shrink / 2
    farthest = sorted(views, key=lambda view: -np.linalg.norm(view[1] @ middle - middle))
    changes = np.array([cv2.absdiff(copy.luma, other.luma) for other, _ in farthest])
    strokes = np.logical_and.reduce([inside, copy.strokes, *(other.strokes for other, _ in views)])
    still = strokes & (changes.max(axis=0) < _MAX_STILL_CHANGE)
    if not _find_dense_places(still).any():
        return np.zeros(still.shape, bool)
    in_place = changes[:_COMPARED].mean(axis=0, dtype=np.float32)
    moved = np.array([_compare_moved(copy, *view) for view in farthest[:_COMPARED]], np.float32).mean(axis=0)
    dense = _find_dense_places(still & (moved > in_place + _MIN_MOVED_CHANGE))
    count, labels = cv2.connectedComponents(dense.astype(np.uint8))
    rows, columns = np.nonzero(dense & strokes)
    pinned = []
    for label in range(1, count):
        own = tuple(places[labels[rows, columns] == label] for places in (rows, columns))
        if in_place[own].sum() < _MAX_MOVED_RATIO * moved[own].sum() and _is_pinned(copy, views, *own):
            pinned.append(label)
    return np.isin(labels, pinned)


def _compare_moved(copy: Copy, other: Copy, matrix: NDArray[np.float64]) -> Bytes:
    """Return how far each pixel is from what another picture has where the scene went."""
    small, flags = matrix[:2] / (1, 1, copy.shrink), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    moved = cv2.warpAffine(other.luma, small, copy.luma.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(cv2.absdiff(copy.luma, moved), np.uint8)


def _is_pinned(copy: Copy, views: Sequence[View], rows: NDArray[np.intp], columns: NDArray[np.intp]) -> bool:
    """Say whether some pixels match the other pictures far better in place than a pixel off.

    A subject that the camera follows also stays about in place, but not to the pixel.
    """
    if len(rows) < _MIN_PIXELS:
        return False
    own = copy.luma[rows, columns].astype(np.int16)
    down, across = np.indices((3, 3)).reshape(2, 9, 1) - 1
    errors = np.array([abs(other.luma[rows + down, columns + across] - own).mean(axis=1) for other, _ in views])
    in_place, beside = errors[:, 4], np.delete(errors, 4, axis=1).min(axis=1)
    return bool(np.mean(in_place < _MAX_ERROR_RATIO * beside) >= _MIN_PINNED_SHARE)


def _find_dense_places(marks: Mask) -> Mask:
    return np.asarray(cv2.blur(marks.astype(np.uint8) * 255, _WORD) > 255 * _MIN_DENSITY)
