"""Straightens a top that flags: after the step at the head switch, the line clock takes tens of lines to settle.

So the first lines are displaced by an amount that dies away exponentially. The blanking shows that outright.
Without it, it is read from the picture, whose own curves do not all bend alike: the bend is fitted to each narrow
column apart, and counts only if most of the columns agree. A slanting texture can agree too, so that reading is
believed only on a tape whose blanking has shown a flag, or on the user's word.
"""

from dataclasses import replace

import cv2
import numpy as np

from vidrestore.damage.edges.finding import MAX_BLACK
from vidrestore.damage.jitter.rows import LineValues, compare_segments, halve_lines, shift_lines
from vidrestore.damage.tracking.fields import Around, Field, Flag
from vidrestore.damage.tracking.shifting import move_lines_back
from vidrestore.frames import Floats

REACH = 3
MIN_FLAG = 8.0  # pixels: a smaller one is left to the repair of jitter
_MIN_MENDED_FLAG = 2.5  # pixels, on a tape that flags
_EXAMINED_LINES = 64
_MIN_LINES = 24
_MIN_COLUMNS = 160
_DECAY_LINES = np.geomspace(2.5, 25, 13)
_MIN_SHIFT = 0.1  # pixels
_MIN_EDGE_STEP = 12.0  # levels, from the blanking to the picture
_MIN_BLANKING = 2  # pixels
_MAX_EDGE_ERROR = 1.5  # pixels, and this share of the bend besides:
_EDGE_ERROR_SHARE = 0.1
_MIN_FITTING_SHARE = 0.75  # of the bent lines
_ROUNDS = 5
_SCENE_STEP = 0.25  # pixels at half the width: the step from line to line that a picture's own shapes make
_AGREEING_SHARE = 0.4  # of the bend, by which a column's may differ
_MAX_STEP_SHARE = 0.95  # of a column's difference from line to line, which may be left once it is straight
_MIN_AGREEING_COLUMNS = 0.42  # of all


def measure_flag(field: Field, guard_rows: int, reads_picture: bool = True) -> Field:
    """Return the field with the `flag` of its top, which starts below the guard rows, if that shows for certain."""
    first, height = (guard_rows + 1) // 2, len(field.picture.planes[0]) // 2
    top = field.read_lines(0, slice(first, first + min(_EXAMINED_LINES, height // 2)))
    if len(top) < _MIN_LINES or top.shape[1] < _MIN_COLUMNS:
        return field
    return replace(field, flag=_read_blanking(top) or (_read_picture(top) if reads_picture else None))


def mend_flag(around: Around, guard_rows: int) -> Field:
    """Return the field with its top straightened. One that does not show its flag is given that of those around."""
    field, flags = around[0], sorted(each.flag for each in around.values() if each.flag)
    if not (field.flag or len(flags) > 1):
        return field
    flag, first = field.flag or flags[len(flags) // 2], (guard_rows + 1) // 2
    shifts = np.zeros(len(field.picture.planes[0][field.parity :: 2]))
    shifts[first:] = flag.pixels * np.exp(-np.arange(len(shifts) - first) / flag.decay)
    shifts[abs(shifts) < _MIN_SHIFT] = 0
    return move_lines_back(field, shifts, fill_from=1, flagged=1) if abs(flag.pixels) > _MIN_MENDED_FLAG else field


def _draw_curves(lines: int) -> LineValues:
    """Return a bend of one pixel for each of the `_DECAY_LINES`."""
    return np.exp(-np.arange(lines) / _DECAY_LINES[:, None])


def _read_blanking(top: Floats) -> Flag | None:
    """Return the flag that the blanking shows. It widens on one side and is pushed out of view on the other."""
    left, right = _measure_blanking(top), _measure_blanking(top[:, ::-1])
    sign = 1 if left[:3].mean() - left[-3:].mean() > right[:3].mean() - right[-3:].mean() else -1
    widening, narrowing = (left, right)[::sign]
    if not widening.any():
        return None
    settled, curves = len(top) * 3 // 4, _draw_curves(len(top))
    bend, curves = widening - np.median(widening[settled:]), curves - np.median(curves[:, settled:], axis=1)[:, None]
    weights = np.ones(curves.shape)
    for _ in range(_ROUNDS):
        sizes = (weights * curves) @ bend / (weights * curves**2).sum(axis=1)
        errors = abs(bend - sizes[:, None] * curves)
        weights = 1 / (errors + _MAX_EDGE_ERROR) ** 2
    best = np.log(errors + _MAX_EDGE_ERROR).sum(axis=1).argmin()
    fitted = sizes[best] * curves[best]
    other_errors = abs(narrowing - np.maximum(np.median(narrowing[settled:]) - fitted, 0))
    fits = np.maximum(errors[best], other_errors) < _MAX_EDGE_ERROR + _EDGE_ERROR_SHARE * abs(fitted)
    is_certain = fits[: round(2 * _DECAY_LINES[best])].mean() > _MIN_FITTING_SHARE
    # A dark corner has such an edge too, but the picture beside it does not bend.
    inner = np.s_[:, top.shape[1] // 6 : -top.shape[1] // 6]
    before, after = (
        _measure_steps(each[inner], np.diff(curves[best]), 1) for each in (top, shift_lines(top, sign * fitted))
    )
    is_certain &= after <= before or narrowing.any()
    return Flag(float(sign * sizes[best]), float(_DECAY_LINES[best])) if is_certain else None


def _measure_blanking(top: Floats) -> LineValues:
    """Return the black pixels at the start of each line; zeros if the lines have no blanking there."""
    strip = cv2.blur(top[:, : top.shape[1] // 6], (3, 1))
    black = np.median(strip[len(top) // 2 :, 0])
    widths = (strip > black + _MIN_EDGE_STEP).argmax(axis=1)
    return widths if black < MAX_BLACK and np.median(widths[len(top) // 2 :]) >= _MIN_BLANKING else np.zeros(len(top))


def _read_picture(top: Floats) -> Flag | None:
    """Return the flag that most columns of the picture agree on. Each round measures what the last one has left."""
    lines = halve_lines(top, 1)
    curves, bend = _draw_curves(len(top)), np.zeros(len(top))
    slopes = np.diff(curves)
    for _ in range(_ROUNDS):
        straight = shift_lines(lines, bend)
        segments = compare_segments(straight[1:], straight[:-1])
        weights = 1 / (segments.variance + _SCENE_STEP**2 + np.square(segments.pixels))
        products, powers = slopes @ (weights * (segments.pixels + np.diff(bend)[:, None])), slopes**2 @ weights
        best = (np.square(products.sum(axis=1)) / powers.sum(axis=1)).argmax()
        size = products[best].sum() / powers[best].sum()
        bend = size * curves[best]
    # A column without detail agrees with anything, so it must also match worse as it came.
    sizes = products[best] / powers[best]
    before, after = (_measure_steps(each, slopes[best], len(sizes)) for each in (lines, shift_lines(lines, bend)))
    agrees = (abs(sizes - size) < _AGREEING_SHARE * abs(size)) & (after < _MAX_STEP_SHARE * before)
    return Flag(float(2 * size), float(_DECAY_LINES[best])) if agrees.mean() > _MIN_AGREEING_COLUMNS else None


def _measure_steps(lines: Floats, slopes: LineValues, columns: int) -> LineValues:
    """Return the mean difference from line to line in each column, weighted by how far the bend parts the lines."""
    steps = cv2.resize(abs(np.diff(lines, axis=0)), (columns, len(slopes)), interpolation=cv2.INTER_AREA)
    return np.asarray(abs(slopes) @ steps)
