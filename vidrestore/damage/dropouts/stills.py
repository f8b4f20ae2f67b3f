"""Fills wide dropouts in a lone frame from its other field, since it has no neighbours to contradict them."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vidrestore.frames import Floats, Layout, Picture

_AVERAGED_PIXELS = 31  # pixels that are averaged, so that the combing of motion cancels
_CONTEXT_ROWS = 20  # rows on each side that say what is usual
_MIN_COMBING_RATIO = 2.5  # over what is usual
_COMBING_FLOOR = 0.5  # levels on top of that
_MAX_ROWS = _CONTEXT_ROWS
_MIN_ROWS = 5  # of combing: a rule of one row makes three, and two lost lines five
_GAP = np.ones((5, 1), np.uint8)  # rows: lines that the deck repeated comb less than the ends of a band
_MIN_FIELD_RATIO = 2.5  # the damaged field's own roughness over the other's


def fill_bands(picture: Picture, layout: Layout) -> tuple[Picture, int, int]:
    """Return the picture with each band that one field alone shows filled from the other, the bands, and their
    pixels."""
    luma = cv2.blur(layout.to_levels(picture.planes[0]), (_AVERAGED_PIXELS, 1))
    bands = [band for band in _find_bands(np.asarray(luma, np.float32)) if picture.parity in (None, band.start % 2)]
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
    return (
        replace(picture, planes=tuple(planes)).mark_missing(dict(enumerate(masks))),
        len(bands),
        len(rows) * luma.shape[1],
    )


def _find_bands(luma: Floats) -> list[range]:
    """Return the rows of narrow bands of combing across most of the width, but not at the frame's edges."""
    if len(luma) < 4 * _CONTEXT_ROWS:
        return []
    combing, roughness = _measure_row_deviations(luma, 1), _measure_row_deviations(luma, 2)
    usual = np.median(sliding_window_view(np.pad(combing, _CONTEXT_ROWS, "reflect"), 2 * _CONTEXT_ROWS + 1), axis=1)
    combed = cv2.morphologyEx(
        (combing > _MIN_COMBING_RATIO * usual + _COMBING_FLOOR).view(np.uint8), cv2.MORPH_CLOSE, _GAP
    )
    edges = np.flatnonzero(np.diff(combed.ravel(), prepend=0, append=0))
    bands = []
    for start, stop in edges.reshape(-1, 2).tolist():
        if _MIN_ROWS <= stop - start <= _MAX_ROWS and start > _CONTEXT_ROWS and stop < len(luma) - _CONTEXT_ROWS:
            first, second = (roughness[start + shift : stop : 2].mean() for shift in (0, 1))
            if max(first, second) > _MIN_FIELD_RATIO * min(first, second):
                bands.append(range(start + int(second > first), stop, 2))
    return bands


def _measure_row_deviations(luma: Floats, apart: int) -> Floats:
    """Return each row's median distance, in levels, from the mean of the rows so far above and below it."""
    padded = np.pad(luma[:, :: _AVERAGED_PIXELS // 4], ((apart, apart), (0, 0)), "reflect")
    distances = abs(padded[apart:-apart] - (padded[: -2 * apart] + padded[2 * apart :]) / 2)
    return np.asarray(np.median(distances, axis=1), np.float32)
