"""A quick look for ghosts, so that footage without any is spared the search for them."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.frames import Floats

_MAX_DELAY = 50  # pixels
_EDGE_COUNT = 1500
_MIN_GAIN = 0.04
_MIN_DELAY = 4  # pixels
_MAX_HALO_DELAY = 9  # pixels: up to here a dip is a deck's halo, and only a strong copy is a ghost
_MIN_NEAR_GAIN = 0.1
_MAX_RINGING_DELAY = 7  # pixels
_MIN_EDGE_SLOPE = 4  # levels over two pixels


def has_ghost_signs(pictures: Sequence[Patches]) -> bool:
    """Say whether the typical strong edge has a copy on one side of it that the other side lacks."""
    cuts = np.concatenate([_cut_edge_slopes(picture, _EDGE_COUNT // len(pictures)) for picture in pictures])
    if not len(cuts):
        return False
    typical = np.median(cuts, axis=0)
    lopsided = np.where(abs(typical) > abs(typical[::-1]), typical - typical[::-1], 0)
    distances = abs(np.arange(-_MAX_DELAY, _MAX_DELAY + 1))
    near = (
        (distances >= _MIN_DELAY)
        & (typical > np.where(distances < _MAX_RINGING_DELAY, _MIN_NEAR_GAIN, _MIN_GAIN))
        & (lopsided > 0)
    )
    return bool(((abs(lopsided) > _MIN_GAIN) & (near | (distances > _MAX_HALO_DELAY))).any())


def _cut_edge_slopes(picture: Patches, most: int) -> Floats:
    """Return a row for each of the strongest edges: the slopes around it, divided by its own."""
    rows = np.ascontiguousarray(picture.levels[0, ::2])
    slopes = cv2.Sobel(cv2.GaussianBlur(rows, (5, 1), 0.8), cv2.CV_32F, 1, 0, ksize=1)
    sizes = abs(slopes)
    row, column = np.nonzero((sizes >= cv2.dilate(sizes, np.ones((1, 9), np.uint8))) & (sizes > _MIN_EDGE_SLOPE))
    best = np.argsort(-sizes[row, column], kind="stable")[:most]
    around = np.pad(slopes, ((0, 0), (_MAX_DELAY, _MAX_DELAY)))[
        row[best, None], column[best, None] + np.arange(2 * _MAX_DELAY + 1)
    ]
    return np.asarray(around / around[:, _MAX_DELAY, None])
