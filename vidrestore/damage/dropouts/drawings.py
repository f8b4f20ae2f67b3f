"""Tells the lines of a cartoon from dirt.

A drawn limb or a speed line is as thin and as dark as a hair, and may last for one picture only, so nothing close to
it gives it away. The picture as a whole does: it is flat paint inside lines of ink.
"""

from collections.abc import Mapping

import cv2
import numpy as np

from vidrestore.damage.dropouts.spots import Spots
from vidrestore.frames import Floats, Mask

_MIN_INK_CONTRAST = 25.0  # levels
_WIDEST_LINE = np.ones((7, 7), np.uint8)
_EDGE_OF_LINE = np.ones((7, 7), np.uint8)
_BESIDE_LINE = np.ones((13, 13), np.uint8)
_MIN_INK_SHARE = 0.003  # of the picture
_MAX_PAINT_SLOPE = 1.0  # levels a pixel
_MIN_FLAT_SHARE = 0.6  # of what lies beside the lines
_MAX_DUST_PIXELS = 20
_MAX_DUST_SLANT = 0.7
_MIN_CHANGE = 25.0  # levels
_MAX_CHANGE_ELSEWHERE = 0.2  # pixels, for each one of the spots
_SPOT_MARGIN = np.ones((5, 5), np.uint8)


def is_drawn(luma: Floats) -> bool:
    """Say whether a picture, in levels, has many thin dark lines, with flat paint beside most of them."""
    ink = (cv2.morphologyEx(luma, cv2.MORPH_BLACKHAT, _WIDEST_LINE) > _MIN_INK_CONTRAST).view(np.uint8)
    if ink.mean() < _MIN_INK_SHARE:
        return False
    beside = cv2.dilate(ink, _BESIDE_LINE) > cv2.dilate(ink, _EDGE_OF_LINE)
    smooth = cv2.blur(luma, (3, 3))
    slopes = np.hypot(*(cv2.Sobel(smooth, -1, *order, scale=1 / 8)[beside] for order in ((1, 0), (0, 1))))
    return bool(np.sum(slopes < _MAX_PAINT_SLOPE) > _MIN_FLAT_SHARE * len(slopes))


def find_drawn_spots(around: Mapping[int, Spots]) -> Mask:
    """Return which spots of the cartoon frame at offset 0 may be the artist's.

    That is all but round dust, unless a frame beside it holds the same drawing without them.
    """
    spots = around[0]
    is_line = (spots.marks.areas > _MAX_DUST_PIXELS) | (abs(spots.marks.slants) > _MAX_DUST_SLANT)
    is_held = any(_is_same_drawing(spots, around[offset]) for offset in (-1, 1) if offset in around)
    return is_line & (not is_held)


def _is_same_drawing(spots: Spots, other: Spots) -> bool:
    """Say whether two frames differ in little but their spots."""
    marked = np.zeros(spots.residual.shape, np.uint8)
    for each in (spots, other):
        luma = each.patches[0].select(each.likely)
        marked[luma.rows, luma.columns] = 1
    changed = cv2.absdiff(spots.padded.planes[0], other.padded.planes[0]) > _MIN_CHANGE
    inside = cv2.dilate(marked, _SPOT_MARGIN).view(bool)
    return bool(np.sum(changed & ~inside) < _MAX_CHANGE_ELSEWHERE * np.sum(changed & inside))
