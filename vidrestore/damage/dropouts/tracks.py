"""Balls, birds and confetti: too fast for the flow, but seen again along a straight line in the pictures around."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Mask

_STANDS_OUT = 14.0  # levels
_LEAST_AREA = 3
_ALIKE = 1.8  # the ratio of two areas, or of two contrasts, that one thing may have
_SLOWEST, _FASTEST = 3.0, 60.0  # pixels a picture; what stays in its place is a scratch on the tape
_OFF_LINE, _OFF_LINE_SHARE = 2.0, 0.15
_FLATTEST = 4.0  # a blob this much wider than it is tall is a streak


class Blobs(NamedTuple):
    """Places as x + iy, with the area, the mean signed contrast, and the width over the height of each."""

    places: NDArray[np.complex128]
    areas: NDArray[np.float64]
    contrasts: NDArray[np.float64]
    flatness: NDArray[np.float64]

    @classmethod
    def of(cls, labels: np.ndarray, rows: np.ndarray, columns: np.ndarray, miss: Floats, count: int) -> "Blobs":
        """From labelled pixels, of which only those that stand out count."""
        counted = abs(miss) > _STANDS_OUT
        areas = np.bincount(labels, counted, count).astype(np.float64)
        x, y, xx, yy, contrasts = (
            np.bincount(labels, counted * values, count) / np.maximum(areas, 1)
            for values in (columns, rows, columns**2, rows**2, miss)
        )
        return cls(x + 1j * y, areas, contrasts, np.sqrt((xx - x * x + 1 / 12) / (yy - y * y + 1 / 12)))


def blobs_of(miss: Floats) -> Blobs:
    """Whatever stands out from a picture's prediction."""
    out = abs(miss) > _STANDS_OUT
    count, labels = cv2.connectedComponents(out.view(np.uint8), connectivity=8)
    rows, columns = np.divmod(np.flatnonzero(out), miss.shape[1])
    blobs = Blobs.of(labels[rows, columns] - 1, rows, columns, miss[rows, columns], count - 1)
    return Blobs._make(values[blobs.areas >= _LEAST_AREA] for values in blobs)


def flying(marks: Blobs, asked: Mask, offsets: Collection[int], blobs_at: Callable[[int], Blobs]) -> Mask:
    """Which of the marks `asked` about lie on a track through the blobs of two of the pictures at these offsets."""
    pairs = [pair for pair in ((1, -1), (1, 2), (-1, -2)) if set(pair) <= set(offsets)]
    found = np.zeros(len(marks.places), bool)
    for index in np.flatnonzero(asked & (marks.areas >= _LEAST_AREA) & (marks.flatness < _FLATTEST)).tolist():
        for near, far in pairs:
            if len(first := _steps(marks, index, blobs_at(near), near, _ALIKE)):
                second = _steps(marks, index, blobs_at(far), far, _ALIKE**2)  # flow may have half followed it
                off_line = abs(first[:, None] - second) * abs(far)
                found[index] |= (off_line < _OFF_LINE + _OFF_LINE_SHARE * abs(second)).any()
    return found


def _steps(marks: Blobs, index: int, blobs: Blobs, offset: int, ratio: float) -> NDArray[np.complex128]:
    """The velocities that would take a mark to a blob like it."""
    steps = (blobs.places - marks.places[index]) / offset
    alike = (abs(steps) > _SLOWEST) & (abs(steps) < _FASTEST)
    for own, others, most in ((marks.areas, blobs.areas, _ALIKE), (marks.contrasts, blobs.contrasts, ratio)):
        alike &= (others * own[index] > 0) & (abs(others) < most * abs(own[index]))
        alike &= abs(own[index]) < most * abs(others)
    return steps[alike]
