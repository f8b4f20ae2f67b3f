"""Tells whether a frame is blank: a deck's blue screen, black, or the snow of unrecorded tape.

Each is even all over, which no picture is. A night scene has lights, a sky has a gradient and is paler than a deck's
blue, and a title has letters. Only a blue screen may have the deck's own lettering, and only away from its middle.
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Layout, Planes, Run
from vidrestore.problem import Blank

BLANKS: tuple[Blank | None, ...] = (None, "blue", "black", "snow")

_CELLS = (48, 36)  # across and down
_BORDER = 2  # cells at each side, where blanking and head switching lie
_MIDDLE = np.s_[8:-8, 8:-8]  # of the other cells
_MAX_BLACK = 30.0  # levels
_MAX_UNEVENNESS = 3.0  # levels by which a cell may differ from the median one, on top of what noise explains
_NOISE_SIGMAS = 6.0
_MIN_BLUE = 55.0  # levels of U over neutral
_MAX_BLUE_LUMA = 110.0
_MAX_LETTERING = 0.12  # of the cells
_MIN_SNOW_SIGMA = 20.0  # levels
_MAX_SNOW_CORRELATION = 0.25  # between the lines of one field
_MAX_SNOW_STRUCTURE = 0.2  # the spread of coarse cells, over that of the pixels
_SAMPLED_ROWS = 24
_MIN_RESAMPLED_RUNS = 18


def classify_blank(frame: Planes, layout: Layout) -> Blank | None:
    """Return the kind of blank that a stored frame is, or None for a picture."""
    luma = frame[0]
    if luma.shape[0] < _CELLS[1] or luma.shape[1] < _CELLS[0]:
        return None
    sigma, correlation = _measure_grain(luma, layout)
    cells = _average_cells(luma, layout)
    if sigma > _MIN_SNOW_SIGMA and correlation < _MAX_SNOW_CORRELATION:
        coarse = cv2.resize(cells, (6, 4), interpolation=cv2.INTER_AREA)
        return "snow" if coarse.std() < _MAX_SNOW_STRUCTURE * sigma else None
    level = float(np.median(cells))
    if level > _MAX_BLUE_LUMA:
        return None
    # Noise is smeared along the rows, so a cell's mean is about as steady as that of one pixel from each of its rows.
    noise = _NOISE_SIGMAS * _measure_noise(luma, layout) / (len(luma) / _CELLS[1]) ** 0.5
    uneven = abs(cells - level) > _MAX_UNEVENNESS + min(noise / 2, _MAX_UNEVENNESS)
    if uneven[_MIDDLE].any() or uneven.mean() > _MAX_LETTERING:
        return None
    others = [_average_cells(plane, layout) for plane in frame[1:]]
    if _is_blue(level, [float(np.median(plane)) for plane in others], layout):
        return "blue"
    is_dark = all(plane.max() < _MAX_BLACK for plane in (cells, *(others if layout.rgb else ())))
    return "black" if is_dark and not uneven.any() else None


def sample_pictures(sample: Callable[[int], list[Run]], count: int, layout: Layout) -> list[Run]:
    """Return up to `count` runs that hold no blank frame, or none if only blanks are met.

    `sample` gives so many runs from across the footage. Where half of them are lost, it is asked once for more.
    """
    sampled = sample(count)
    runs = _drop_blank_frames(sampled, layout)
    if 2 * len(runs) <= len(sampled):
        runs = max(runs, _drop_blank_frames(sample(max(2 * count, _MIN_RESAMPLED_RUNS)), layout), key=len)
    return runs if len(runs) <= count else [runs[(2 * n + 1) * len(runs) // (2 * count)] for n in range(count)]


def _drop_blank_frames(runs: list[Run], layout: Layout) -> list[Run]:
    """Return the runs that are all picture or, if there are none, the longest part of each that is."""
    whole, parts = [], []
    for run in runs:
        is_picture = [classify_blank(frame, layout) is None for frame in run.frames]
        groups = [list(group) for kept, group in groupby(range(len(is_picture)), is_picture.__getitem__) if kept]
        if all(is_picture):
            whole.append(run)
        elif groups:
            longest = max(groups, key=len)
            parts.append(Run(run.first + longest[0], run.frames[longest[0] : longest[-1] + 1]))
    return whole or parts


def _is_blue(level: float, others: list[float], layout: Layout) -> bool:
    if not others:
        return False
    if layout.rgb:
        blue, red = others
        return blue - max(level, red) > 2 * _MIN_BLUE
    return others[0] - 128 > _MIN_BLUE and others[1] < 128 + _MIN_BLUE / 4


def _average_cells(plane: NDArray[Any], layout: Layout) -> Floats:
    """Return the mean level of each cell. Shrinking by whole factors first is several times as quick."""
    down, across = max(len(plane) // _CELLS[1], 1), max(plane.shape[1] // _CELLS[0], 1)
    whole = plane[: len(plane) // down * down, : plane.shape[1] // across * across]
    small = cv2.resize(whole, None, fx=1 / across, fy=1 / down, interpolation=cv2.INTER_AREA)
    cells = cv2.resize(layout.to_levels(small), _CELLS, interpolation=cv2.INTER_AREA)
    return np.asarray(cells[_BORDER:-_BORDER, _BORDER:-_BORDER], np.float32)


def _sample_line_pairs(luma: NDArray[Any], layout: Layout) -> tuple[Floats, Floats]:
    """Return some rows, and the next row of the same field, without their ends."""
    rows = np.linspace(len(luma) // 10, len(luma) * 8 // 10, _SAMPLED_ROWS).astype(int)
    columns = slice(luma.shape[1] // 16, -luma.shape[1] // 16)
    return layout.to_levels(luma[rows, columns]), layout.to_levels(luma[rows + 2, columns])


def _measure_grain(luma: NDArray[Any], layout: Layout) -> tuple[float, float]:
    """Return the spread of the pixels in levels, and the correlation between the lines of one field."""
    upper, lower = (rows - rows.mean() for rows in _sample_line_pairs(luma, layout))
    variance = float(np.square(upper).mean() + np.square(lower).mean()) / 2
    return variance**0.5, float((upper * lower).mean()) / (variance + 1e-6)


def _measure_noise(luma: NDArray[Any], layout: Layout) -> float:
    """Return the sigma of the noise in levels, from the median difference between lines."""
    upper, lower = _sample_line_pairs(luma, layout)
    return float(np.median(abs(upper - lower)))
