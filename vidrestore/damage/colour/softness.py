"""Whether colour is softer along the rows than down the columns, beyond what luma is.

A sharp trace of luma in chroma, or rainbows, can make smeared colour fit luma best with no smear at all. They hold
little power at the coarse scales that are compared here, so this test still sees the smear.
"""

import cv2
import numpy as np

from vidrestore.frames import Floats, Layout, Planes
from vidrestore.operators.sampling import get_field_rows

_CELL = 4  # luma pixels and rows of the frame that are averaged
_BORDER = 3  # cells, where blanking has edges of its own
_FINE_SIGMAS = (0.7, 1.2)  # cells: their difference passes periods of about 22 pixels
_COARSE_SIGMAS = (2.2, 4.5)  # periods of about 80 pixels
_MIN_POWER = 0.05  # of chroma's coarse band, in levels squared
_SOFTER_THAN_LUMA = 0.5
_SOFTER_THAN_DOWN = 0.45


def measure_band_powers(planes: Planes, parity: int | None, layout: Layout) -> Floats:
    """Return the power in levels squared, by direction (along, down), plane (luma, chroma) and band (fine, coarse)."""
    size = planes[0].shape[1] // _CELL, len(planes[0]) // _CELL
    if min(size) < 4 * _BORDER:
        return np.zeros((2, 2, 2), np.float32)
    cells = (
        cv2.resize(layout.to_levels(get_field_rows(p, parity)), size, interpolation=cv2.INTER_AREA) for p in planes
    )
    inner = [np.asarray(plane, np.float32)[_BORDER:-_BORDER, _BORDER:-_BORDER] for plane in cells]
    powers = np.array([[_measure_along_rows(plane), _measure_along_rows(plane.T)] for plane in inner], np.float32)
    return np.stack([powers[0], powers[1] + powers[2]], axis=1)


def is_soft_along_rows(powers: Floats) -> bool:
    """Say whether these mean `measure_band_powers` show a smear."""
    if powers[:, 1, 1].min() < _MIN_POWER or powers[:, 0].min() <= 0:
        return False
    fine_shares = powers[..., 0] / powers[..., 1]
    along, down = fine_shares[:, 1] / fine_shares[:, 0]
    return bool(along < _SOFTER_THAN_LUMA and along < _SOFTER_THAN_DOWN * down)


def _measure_along_rows(plane: Floats) -> list[float]:
    """Return the power along the rows in the fine band and in the coarse one.

    Rows that lie two apart share the picture but not its streaks of noise, so their product leaves those out.
    """
    rows, powers = cv2.blur(np.ascontiguousarray(plane), (1, 2)), []
    for sigmas in (_FINE_SIGMAS, _COARSE_SIGMAS):
        narrow, wide = (cv2.GaussianBlur(rows, (2 * round(3 * sigma) + 1, 1), sigma) for sigma in sigmas)
        band = narrow - wide
        powers.append(float((band[2:] * band[:-2]).mean()))
    return powers
