"""Finds balls, birds, confetti and rain: too fast for the flow, but seen again along a line, or all at one slant."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Mask

_MIN_CONTRAST = 14.0  # levels
_MIN_AREA = 3
_MAX_RATIO = 1.8  # of two areas, or of two contrasts, that one thing may have
_MIN_SPEED = 3.0  # pixels a picture: what stays in its place is a scratch on the tape
_MAX_SPEED = 60.0
_OFF_LINE_PIXELS = 2.0
_OFF_LINE_SHARE = 0.15  # of the speed, on top of that
_STREAK_FLATNESS = 4.0  # a blob this much wider than it is tall is a streak
_MIN_STROKE_SLANT = 0.8
_MAX_SLANT_GAP = 0.25
_MIN_PARALLEL_STROKES = 3


class Blobs(NamedTuple):
    """Places as x + iy, with the area, the mean signed contrast, and the width over the height of each.

    A slant's size is 0 for a round blob and 1 for a straight line. Its angle is twice that of the blob's long axis.
    """

    places: NDArray[np.complex128]
    areas: NDArray[np.float64]
    contrasts: NDArray[np.float64]
    flatness: NDArray[np.float64]
    slants: NDArray[np.complex128]

    @classmethod
    def from_pixels(
        cls, labels: np.ndarray, rows: np.ndarray, columns: np.ndarray, residual: Floats, count: int
    ) -> "Blobs":
        """Return the blobs of labelled pixels, of which only those with a large residual count."""
        counted = abs(residual) > _MIN_CONTRAST
        areas = np.bincount(labels, counted, count).astype(np.float64)
        x, y, xx, yy, xy, contrasts = (
            np.bincount(labels, counted * values, count) / np.maximum(areas, 1)
            for values in (columns, rows, columns**2, rows**2, columns * rows, residual)
        )
        across, down = xx - x * x + 1 / 12, yy - y * y + 1 / 12
        slants = (across - down + 2j * (xy - x * y)) / (across + down)
        return cls(x + 1j * y, areas, contrasts, np.sqrt(across / down), slants.astype(np.complex128))


def find_blobs(residual: Floats) -> Blobs:
    """Return the connected areas where a picture's residual from its prediction is large."""
    out = abs(residual) > _MIN_CONTRAST
    count, labels = cv2.connectedComponents(out.view(np.uint8), connectivity=8)
    rows, columns = np.divmod(np.flatnonzero(out), residual.shape[1])
    blobs = Blobs.from_pixels(labels[rows, columns] - 1, rows, columns, residual[rows, columns], count - 1)
    return Blobs._make(values[blobs.areas >= _MIN_AREA] for values in blobs)


def find_flying_marks(marks: Blobs, asked: Mask, offsets: Collection[int], blobs_at: Callable[[int], Blobs]) -> Mask:
    """Return which of the marks `asked` about lie on a track through the blobs of two of the pictures at these
    offsets."""
    pairs = [pair for pair in ((1, -1), (1, 2), (-1, -2)) if set(pair) <= set(offsets)]
    found = np.zeros(len(marks.places), bool)
    for index in np.flatnonzero(asked & (marks.areas >= _MIN_AREA) & (marks.flatness < _STREAK_FLATNESS)).tolist():
        for near, far in pairs:
            if len(first := _list_velocities(marks, index, blobs_at(near), near, _MAX_RATIO)):
                # The contrast may differ more, since the flow may have half followed it.
                second = _list_velocities(marks, index, blobs_at(far), far, _MAX_RATIO**2)
                off_line = abs(first[:, None] - second) * abs(far)
                found[index] |= (off_line < _OFF_LINE_PIXELS + _OFF_LINE_SHARE * abs(second)).any()
    return found


def find_rain(marks: Blobs) -> Mask:
    """Return which marks are strokes that run parallel to several others, and not along the rows."""
    strokes = marks.slants[abs(marks.slants) > _MIN_STROKE_SLANT]
    parallel = (abs(marks.slants[:, None] - strokes) < _MAX_SLANT_GAP).sum(axis=1)
    return (parallel >= _MIN_PARALLEL_STROKES) & (marks.flatness < _STREAK_FLATNESS)


def _list_velocities(marks: Blobs, index: int, blobs: Blobs, offset: int, ratio: float) -> NDArray[np.complex128]:
    """Return the velocities that would take a mark to a blob like it."""
    steps = (blobs.places - marks.places[index]) / offset
    alike = (abs(steps) > _MIN_SPEED) & (abs(steps) < _MAX_SPEED)
    for own, others, most in ((marks.areas, blobs.areas, _MAX_RATIO), (marks.contrasts, blobs.contrasts, ratio)):
        alike &= (others * own[index] > 0) & (abs(others) < most * abs(own[index]))
        alike &= abs(own[index]) < most * abs(others)
    return steps[alike]
