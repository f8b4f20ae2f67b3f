"""A quick test, without flow, of whether a picture is worth a closer look. It errs towards yes."""

from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Layout, Picture
from vidrestore.operators.sampling import get_field_rows

Coarse = list[NDArray[Any]]
"""A picture's planes in 8 bits, with four samples averaged into one."""
_MIN_CONTRAST = 16  # levels
_SEARCH_AREAS = {
    "fast": (9, 13),
    "balanced": (7, 9),
    "best": (3, 5),
}  # samples: more lets faster motion pass unexamined
_TOP_HAT_KERNELS = {True: np.ones((7, 1), np.uint8), False: np.ones((9, 1), np.uint8)}
_TWO_SAMPLES = np.ones((1, 2), np.uint8)
_ANY_SHAPE_CONTRAST = 48  # levels


def make_coarse_copy(picture: Picture, layout: Layout) -> Coarse:
    """Return a picture's planes at a quarter of the samples.

    A field keeps all its rows: a dropout may take only one.
    """
    copies = []
    for plane in picture.planes:
        rows = get_field_rows(plane, picture.parity)[: len(plane) // 2 if picture.parity is not None else None]
        for down in (1, 1) if picture.parity is not None else (2,):
            rows = cv2.resize(rows, (max(rows.shape[1] // 2, 1), max(len(rows) // down, 1)))
        copies.append(rows if layout.depth == 8 else cv2.convertScaleAbs(rows, alpha=1 / layout.unit))
    return copies


def is_suspect(shot: Mapping[int, Coarse], is_field: bool, preset: str) -> bool:
    """Return whether anything is lighter or darker than all that lies near it just before and just after."""
    span = 2 if is_field else 1
    others = [shot[offset] for offset in (-span, span) if offset in shot] or [shot[k] for k in shot if k]
    around = np.ones(_SEARCH_AREAS[preset], np.uint8)
    return bool(others) and any(
        _has_outlier(own, [other[index] for other in others], around, is_field) for index, own in enumerate(shot[0])
    )


def _has_outlier(own: NDArray[Any], others: list[NDArray[Any]], around: NDArray[np.uint8], is_field: bool) -> bool:
    lighter = cv2.subtract(own, cv2.dilate(cv2.max(others[0], others[-1]), around))
    darker = cv2.subtract(cv2.erode(cv2.min(others[0], others[-1]), around), own)
    for excess, thin in ((lighter, cv2.MORPH_TOPHAT), (darker, cv2.MORPH_BLACKHAT)):
        peak = excess.max()
        if peak > _ANY_SHAPE_CONTRAST:
            return True
        if peak > _MIN_CONTRAST:
            excess = cv2.min(excess, cv2.morphologyEx(own, thin, _TOP_HAT_KERNELS[is_field]))
            if cv2.erode(excess, _TWO_SAMPLES).max() > _MIN_CONTRAST:
                return True
    return False
