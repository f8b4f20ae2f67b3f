"""Find the edges of a frame that hold no picture: black bars, data lines at the top, head switching at the bottom."""

import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.edges.tears import MAX_TORN_ROWS, find_tear
from vidrestore.frames import Floats, Layout, Planes, Sides
from vidrestore.problem import Problem

SIDES = ("top", "bottom", "left", "right")
MAX_BLACK = 36.0  # levels: the brightest that a tape's black gets
_BAR_TOLERANCE = 4.0  # levels by which a bar may stray from its own black
_WIDEST_BAR = 0.4  # of the frame
WIDEST_BLANKING = 0.05  # of the width: a wider bar is a pillarbox
_HARD_RISE = 3  # lines between a matte and the picture
_WIDEST_RISE = 16  # lines between any bar and the picture
_TAPE_HEIGHTS = range(480, 626)
_MIN_TAPE_WIDTH = 128
_DATA_SWING = 50.0  # levels: captions, the weakest data, swing by 110
_MAX_DATA_ROWS = 36  # in a capture of 512 or 608 rows
_BAR_PERCENTILE = 98  # of a line's levels, which stands for its brightest
_BAR_EDGE_FACTOR = 3  # times that tolerance: the least rise from a bar to the picture
_FLAT_SLOPE_SHARE = 0.15  # of the steepest step, under which a rise has ended
_DATA_PERCENTILES = (10, 95)  # of a row: its low level and its high one
_MIN_DATA_CROSSINGS = 8  # of the middle level, along a row
_MIN_DATA_CHANGE = 0.6  # of a row's variance, in its difference to the row below
_MIN_DATA_CHANGE_RATIO = 4  # times that difference in the picture
_MIN_DATA_FRAMES = 0.3  # the share of the frames in which a row carries data


def find_bars(lumas: Sequence[NDArray[Any]], layout: Layout, guard_rows: tuple[int, int] = (0, 0)) -> Sides:
    """Return the widths, in pixels, of the borders that are black in all these frames.

    They reach to the frame's edge, over any guard rows.
    """
    top, bottom = guard_rows
    mean = sum(layout.to_levels(luma[top : len(luma) - bottom]) for luma in lumas) / np.float32(len(lumas))
    mean = np.asarray(mean)
    above, below, left, right = (_count_bar_lines(lines) for lines in (mean, mean[::-1], mean.T, mean.T[::-1]))
    return above and above + top, below and below + bottom, left, right


def measure_black_borders(luma: NDArray[Any], layout: Layout) -> Sides:
    """Return the lines at each side of one frame that are black all along. In a black frame that is all of them.

    Data lines and head switching do not end a bar that goes on past the rows where they can lie.
    """
    height, width = luma.shape
    above, below = (
        (min(_count_blanking_rows(height), _MAX_DATA_ROWS), MAX_TORN_ROWS) if height in _TAPE_HEIGHTS else (0, 0)
    )
    # Four pixels are averaged along each line, so that noise does not end a bar.
    along_rows = cv2.resize(
        luma[:, : width // 4 * 4 or width], (max(width // 4, 1), height), interpolation=cv2.INTER_AREA
    )
    some_rows = luma[above : height - below : 4]
    along_columns = cv2.resize(
        some_rows[: len(some_rows) // 4 * 4 or None], (width, max(len(some_rows) // 4, 1)), interpolation=cv2.INTER_AREA
    )
    rows, columns = (peaks > MAX_BLACK * layout.unit for peaks in (along_rows.max(axis=1), along_columns.max(axis=0)))
    for inward, guards in ((rows, above), (rows[::-1], below)):
        inward[:guards] &= inward[guards]
    top, bottom, left, right = (
        int(lit.argmax()) if lit.any() else len(lit) for lit in (rows, rows[::-1], columns, columns[::-1])
    )
    return top, bottom, left, right


def _count_blanking_rows(height: int) -> int:
    """Return how many rows at the top of a 525- or 625-line picture may carry data."""
    return height - (576 if height >= 576 else 480) + 4


def _count_bar_lines(lines: Floats) -> int:
    """Return how many of the first lines are evenly black, if a picture follows them."""
    lines = lines[: int(len(lines) * _WIDEST_BAR) + 1]
    brightest = np.percentile(_filter_rows(lines, np.full(16, 1 / 16)), _BAR_PERCENTILE, axis=1)
    darkest = int(brightest[:4].argmin())
    black = brightest[darkest]
    lit = darkest + np.flatnonzero(brightest[darkest:] > black + _BAR_TOLERANCE)
    if brightest[: darkest + 1].max() > MAX_BLACK or not len(lit):
        return 0
    # A dark picture brightens gradually; a bar ends at an edge.
    return int(lit[0]) if brightest[lit[0] : lit[0] + 6].max() > black + _BAR_EDGE_FACTOR * _BAR_TOLERANCE else 0


def view_from_side(plane: NDArray[Any], side: int) -> NDArray[Any]:
    """Return a view of a plane whose first row lies along one of the `SIDES`."""
    return (plane if side < 2 else plane.T)[:: -1 if side % 2 else 1]


def find_mattes(lumas: Sequence[NDArray[Any]], bars: Sides) -> Sides:
    """Return the widths of the bars that have a hard edge, each with the lines that are half bar."""

    def measure_matte(side: int) -> int:
        lines = slice(bars[side] - 1, bars[side] + _WIDEST_RISE)
        rise = (
            _find_end_of_rise(np.mean([view_from_side(luma, side)[lines].mean(axis=1) for luma in lumas], axis=0)) - 1
        )
        # A tape's blanking rises quickly too, but went through the tape's blur.
        blanking = bars[side] <= WIDEST_BLANKING * lumas[0].shape[side // 2]
        return bars[side] + rise if rise <= (0 if blanking else _HARD_RISE) else 0

    top, bottom, left, right = (bar and measure_matte(side) for side, bar in enumerate(bars))
    return top, bottom, left, right


def find_ragged_sides(lumas: Sequence[NDArray[Any]], layout: Layout, bars: Sides) -> tuple[int, int]:
    """Return the columns of blanking on the left and right, with those over which the picture rises out of it.

    Halos may ripple in that black.
    """
    widest = int(WIDEST_BLANKING * lumas[0].shape[1])

    def measure_ragged_side(side: int) -> int:
        strips = [view_from_side(luma[bars[0] : len(luma) - bars[1]], side)[: widest + _WIDEST_RISE] for luma in lumas]
        levels = np.median(np.mean(strips, axis=0), axis=1) / layout.unit
        lit = int((levels > levels[0] + _BAR_EDGE_FACTOR * _BAR_TOLERANCE).argmax())
        if levels[0] > MAX_BLACK or not 0 < lit <= widest:
            return 0
        risen = lit - 1 + _find_end_of_rise(levels[lit - 1 : lit + _WIDEST_RISE])
        return risen if risen < lit + _WIDEST_RISE else 0  # a dark picture brightens gradually

    return measure_ragged_side(2), measure_ragged_side(3)


def _find_end_of_rise(levels: NDArray[Any]) -> int:
    """Return the index, after the steepest step, from which some levels rise no more."""
    slopes = np.diff(levels)
    steepest = int(slopes.argmax()) if len(slopes) else 0
    flat = np.flatnonzero(abs(slopes[steepest:]) < _FLAT_SLOPE_SHARE * slopes[steepest : steepest + 1])
    return steepest + int(flat[0]) if len(flat) else len(levels)


def crop_bars(planes: Planes, bars: Sides, layout: Layout) -> Planes:
    """Return the planes without the bars and their soft edges. Every row keeps its parity."""
    rows, columns = planes[0].shape
    unit = 2 * max(layout.chroma_step)
    top, bottom, left, right = (bar and math.ceil((bar + 2) / unit) * unit for bar in bars)
    if min(rows - top - bottom, columns - left - right) < 2 * unit:
        return planes
    steps = [layout.step(index) for index in range(len(planes))]
    return tuple(
        plane[top // down : (rows - bottom) // down, left // across : (columns - right) // across]
        for plane, (down, across) in zip(planes, steps, strict=True)
    )


def crop_to_picture(planes: Planes, problem: Problem) -> Planes:
    """Return the planes without the problem's bars and guard rows."""
    (top, bottom, left, right), guards = problem.bars, problem.guard_rows
    return crop_bars(planes, (max(top, guards[0]), max(bottom, guards[1]), left, right), problem.layout)


def find_guard_rows(lumas: Sequence[NDArray[Any]], layout: Layout) -> tuple[int, int]:
    """Return how many rows at the top carry data, and how many at the bottom head switching tears.

    Only 525- and 625-line pictures have any.
    """
    height, width = lumas[0].shape
    if height not in _TAPE_HEIGHTS or width < _MIN_TAPE_WIDTH:
        return 0, 0
    blanking = _count_blanking_rows(height)
    tops = np.stack([layout.to_levels(luma[: blanking + 12]) for luma in lumas])
    return _count_data_rows(tops, blanking), find_tear(lumas, layout).rows


def _count_data_rows(tops: Floats, blanking: int) -> int:
    """Count down to the last row that, in many frames, swings up from black again and again, unlike the picture."""
    smooth = _filter_rows(tops, np.full(3, 1 / 3))
    low, high = np.percentile(smooth, _DATA_PERCENTILES, axis=-1)
    crossings = np.count_nonzero(np.diff(smooth > (low + high)[..., None] / 2), axis=-1)
    swings = (low < MAX_BLACK) & (high > low + _DATA_SWING) & (crossings >= _MIN_DATA_CROSSINGS)
    to_next = np.var(smooth[:, :-2] - smooth[:, 2:], axis=-1)
    usual = np.median(to_next[:, blanking:], axis=1, keepdims=True)
    apart = to_next[:, :blanking] > np.maximum(
        _MIN_DATA_CHANGE * smooth[:, :blanking].var(axis=-1), _MIN_DATA_CHANGE_RATIO * usual
    )
    data = np.flatnonzero((swings[:, :blanking] & apart).mean(axis=0) >= _MIN_DATA_FRAMES)
    return int(data[-1]) + 1 if len(data) else 0


def _filter_rows(values: Floats, taps: NDArray[Any]) -> Floats:
    """Correlate each row with the taps. SciPy would do it, but importing it costs a short job a tenth of a second."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    filtered = cv2.filter2D(rows, -1, taps[None], borderType=cv2.BORDER_REFLECT)
    return np.asarray(filtered, np.float32).reshape(values.shape)
