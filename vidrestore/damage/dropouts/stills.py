"""A lone frame has no neighbours to contradict a dropout. Only its other field can, and only a wide one."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vidrestore.frames import Floats, Layout, Picture

_ALONG = 31  # pixels that are averaged, so that the combing of motion cancels
_AROUND = 20  # rows on each side that say what is usual
_STANDS_OUT, _FLOOR = 2.5, 0.5  # times what is usual, and levels on top of that
_LEAST_ROWS, _MOST_ROWS = 5, _AROUND  # of combing: a rule of one row makes three, and two lost lines five
_GAP = np.ones((5, 1), np.uint8)  # rows: lines that the deck repeated comb less than the ends of a band
_ONE_FIELD = 2.5  # the damaged field's own roughness over the other's


def without_bands(picture: Picture, layout: Layout) -> tuple[Picture, int, int]:
    """The picture with each band that one field alone shows filled from the other, the bands, and their pixels."""
    luma = cv2.blur(layout.to_levels(picture.planes[0]), (_ALONG, 1))
    bands = [band for band in _bands(np.asarray(luma, np.float32)) if picture.parity in (None, band.start % 2)]
    if not bands:
        return picture, 0, 0
    rows, planes, masks = np.concatenate(bands), [], []
    for index, stored in enumerate(picture.planes):
        own = np.clip(rows // 2 // layout.step(index)[0] * 2 + rows % 2, 1, len(stored) - 2)
        plane, missing = stored.copy(), np.zeros(stored.shape, bool)
        plane[own] = layout.to_stored((layout.to_levels(stored[own - 1]) + layout.to_levels(stored[own + 1])) / 2)
        missing[own] = True
        planes.append(plane)
        masks.append(missing)
    return replace(picture, planes=tuple(planes), missing=tuple(masks)), len(bands), len(rows) * luma.shape[1]


def _bands(luma: Floats) -> list[range]:
    """Narrow bands of combing across most of the width. The edges of the frame, with their own faults, are left."""
    if len(luma) < 4 * _AROUND:
        return []
    combing, roughness = _off_line(luma, 1), _off_line(luma, 2)
    usual = np.median(sliding_window_view(np.pad(combing, _AROUND, "reflect"), 2 * _AROUND + 1), axis=1)
    combed = cv2.morphologyEx((combing > _STANDS_OUT * usual + _FLOOR).view(np.uint8), cv2.MORPH_CLOSE, _GAP)
    edges = np.flatnonzero(np.diff(combed.ravel(), prepend=0, append=0))
    bands = []
    for start, stop in edges.reshape(-1, 2).tolist():
        if _LEAST_ROWS <= stop - start <= _MOST_ROWS and start > _AROUND and stop < len(luma) - _AROUND:
            first, second = (roughness[start + shift : stop : 2].mean() for shift in (0, 1))
            if max(first, second) > _ONE_FIELD * min(first, second):
                bands.append(range(start + int(second > first), stop, 2))
    return bands


def _off_line(luma: Floats, apart: int) -> Floats:
    """For each row, its usual distance from the mean of the rows so far above and below it."""
    padded = np.pad(luma[:, :: _ALONG // 4], ((apart, apart), (0, 0)), "reflect")
    distances = abs(padded[apart:-apart] - (padded[: -2 * apart] + padded[2 * apart :]) / 2)
    return np.asarray(np.median(distances, axis=1), np.float32)
