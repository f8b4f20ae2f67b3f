"""Sparkles: the light and dark dots, one line high, of a weak FM signal. A denoiser would keep them as detail.

A glint or a fine pattern can look like one. Sparkles also fall on plain areas, so only those prove that there are any.
Snow and rain fall there too, but they are light, and most flakes and drops are taller than a line.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Layout, Mask, Picture
from vidrestore.operators.sampling import get_field_rows

_MIN_JUMP = 20.0  # levels beyond the most extreme of the pixels around
_MIN_JUMP_SIGMAS = 3.0  # the same, in sigmas of the noise
_MAX_LENGTH = 6  # pixels: anything longer is a dropout
_MIN_PLAIN_DENSITY_RATIO = 0.6  # their density on plain areas, over that in the whole picture
_MIN_CELLS = 6  # of a 4x4 grid over the picture, with sparkles on plain areas
_MIN_PIXEL_SHARE = 3e-5  # of the picture, in those sparkles
_PLAIN_RANGE = 10  # levels that the pixels around span in a plain area
_PLAIN_RANGE_SIGMAS = 6  # which noise adds to that
_MIN_LIGHT_SHARE = 0.9  # of the dots, in snow and rain
_MAX_TALL_RATIO = 8.0  # new pixels in taller shapes for each dot, where some dots are dark
_ROWS_AROUND = np.array([[1, 1, 1], [0, 0, 0], [1, 1, 1]], np.uint8)
_SQUARE = np.ones((3, 3), np.uint8)


def has_sparkles(picture: Picture, others: Sequence[Picture], sigma: float, layout: Layout) -> bool:
    """Say whether enough sparkles lie on plain areas, all over the picture, and hardly fewer there than on detail."""
    found, spread = _find_outliers(picture, others, sigma, layout)
    plain = spread < (_PLAIN_RANGE + _PLAIN_RANGE_SIGMAS * sigma) * layout.unit
    rows, columns = np.nonzero(found & plain)
    if len(rows) * plain.size < _MIN_PLAIN_DENSITY_RATIO * np.count_nonzero(found) * np.count_nonzero(plain):
        return False
    cells = np.unique(rows * 4 // len(found) * 4 + columns * 4 // found.shape[1])
    if len(cells) < _MIN_CELLS or len(rows) < _MIN_PIXEL_SHARE * found.size:
        return False
    return not _is_snow_or_rain(picture, others, found & plain, _choose_jump(sigma, layout))


def _is_snow_or_rain(picture: Picture, others: Sequence[Picture], found: Mask, jump: float) -> bool:
    """Say whether the light pixels that are new in taller shapes outnumber the `found` dots."""
    own = np.ascontiguousarray(get_field_rows(picture.planes[0], picture.parity))
    if not others:
        return False
    is_light = (own > cv2.dilate(own, _ROWS_AROUND))[found]
    ratio = 1.0 if is_light.mean() >= _MIN_LIGHT_SHARE else _MAX_TALL_RATIO
    highest = np.max([cv2.dilate(_resize_rows(other, own.shape), _SQUARE) for other in others], axis=0)
    is_new = cv2.subtract(own, highest) > jump
    return bool(np.count_nonzero(is_new[1:] & is_new[:-1]) > ratio * np.count_nonzero(found))


def _choose_jump(sigma: float, layout: Layout) -> float:
    """Return by how much a sparkle stands out, in stored units."""
    return max(_MIN_JUMP, _MIN_JUMP_SIGMAS * sigma) * layout.unit


def _resize_rows(picture: Picture, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return a picture's own rows of luma in this `shape`, which may differ by a row or be that of a field."""
    rows = get_field_rows(picture.planes[0], picture.parity)
    return cv2.resize(rows, shape[::-1], interpolation=cv2.INTER_NEAREST)


def fill_sparkles(picture: Picture, others: Sequence[Picture], sigma: float, layout: Layout) -> tuple[Picture, int]:
    """Return the picture with luma's sparkles filled from above and below and marked missing, and their pixel count."""
    found, _ = _find_outliers(picture, others, sigma, layout)
    if not found.any():
        return picture, 0
    luma = picture.planes[0].copy()
    lost = np.zeros(luma.shape, bool)
    rows = get_field_rows(luma, picture.parity)
    rows[found] = cv2.filter2D(rows, -1, np.array([[0.5], [0], [0.5]]))[found]
    get_field_rows(lost, picture.parity)[found] = True
    return replace(picture, planes=(luma, *picture.planes[1:])).mark_missing({0: lost}), int(found.sum())


def _find_outliers(
    picture: Picture, others: Sequence[Picture], sigma: float, layout: Layout
) -> tuple[Mask, NDArray[Any]]:
    """Return a mask of the short runs that stand out from their neighbours in space and time, and those neighbours'
    range.
    """
    own = np.ascontiguousarray(get_field_rows(picture.planes[0], picture.parity))
    highest, lowest = cv2.dilate(own, _ROWS_AROUND), cv2.erode(own, _ROWS_AROUND)
    for other in others:
        rows = _resize_rows(other, own.shape)
        highest = np.maximum(highest, cv2.dilate(rows, _SQUARE))
        lowest = np.minimum(lowest, cv2.erode(rows, _SQUARE))
    jump = _choose_jump(sigma, layout)
    beyond = (np.maximum(cv2.subtract(own, highest), cv2.subtract(lowest, own)) > jump).view(np.uint8)
    long = cv2.morphologyEx(beyond, cv2.MORPH_OPEN, np.ones((1, _MAX_LENGTH + 1), np.uint8))
    return beyond > long, cv2.subtract(highest, lowest)
