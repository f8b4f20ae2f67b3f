"""The edge of the blanking. It is straight in the signal, so where it shows it gives each line's shift outright."""

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import inline_loop, loop
from vidrestore.damage.edges.finding import MAX_BLACK
from vidrestore.damage.jitter.rows import LineValues, Offsets
from vidrestore.operators.small import find_median, solve_in_place

_SEARCHED_COLUMNS = 48  # columns
_MIN_STEP = 12.0  # levels
_REACH = 4  # pixels on each side of the edge
_RISE_PIXELS = 4
_RIDGE = 1e-10
_CUBIC = -0.75  # the parameter of Keys's kernel
_MIN_ERROR = 0.03  # pixels: no edge is read better
_MIN_VISIBLE_SHARE = 0.25  # of the lines, which must show the edge
_MAX_SHIFT = 12  # pixels from the usual edge
_UNKNOWN_VARIANCE = 1e6
_VARIANCE_FLOOR = 0.1  # pixels squared
_USUAL_MISFIT_SHARE = 0.3  # of the median misfit, which is added to every line's


def measure_edge_shifts(luma: np.ndarray, unit: int) -> list[Offsets]:
    """Return each line's shift as the left edge shows it, and as the right does, for those that are visible."""
    edges = []
    for sign, side in ((1, luma), (-1, luma[:, ::-1])):
        strip = side[:, :_SEARCHED_COLUMNS].astype(np.float64, order="C")
        strip /= unit
        places, variances = np.zeros((2, len(strip)))
        if _locate_edge(strip, places, variances):
            edges.append(Offsets(sign * places, variances))
    return edges


@loop
def _locate_edge(strip: LineValues, places: LineValues, variances: LineValues) -> bool:
    """Write where each line rises out of black, in pixels from where most do. Return whether enough lines show it."""
    lines, width = strip.shape
    values = np.empty(2 * lines)
    for row in range(lines):
        values[2 * row], values[2 * row + 1] = strip[row, 0], strip[row, 1]
    black = find_median(values)
    if black > MAX_BLACK:
        return False
    count = 0
    for row in range(lines):
        for x in range(width):
            strip[row, x] -= black
        places[row] = _find_rise(strip, row)
        if places[row] > 0:
            values[count], count = places[row], count + 1
    if count < _MIN_VISIBLE_SHARE * lines:
        return False
    usual, showing, count = find_median(values[:count]), np.empty(lines, np.intp), 0
    for row in range(lines):
        if places[row] > 0 and abs(places[row] - usual) < _MAX_SHIFT:
            showing[count], count = row, count + 1
        else:
            places[row], variances[row] = 0, _UNKNOWN_VARIANCE
    if count < _MIN_VISIBLE_SHARE * lines:
        return False
    _refine_edge(strip, showing[:count], places, variances)
    total = weights = 0.0
    for row in showing[:count]:
        weight = 1 / (variances[row] + _VARIANCE_FLOOR)
        total, weights = total + weight * places[row], weights + weight
    for row in showing[:count]:
        places[row] -= total / weights
    return True


@inline_loop
def _find_rise(strip: LineValues, row: int) -> float:
    """Return where a line first reaches half of the level just beyond, or 0 if it starts lit or stays black."""
    width = strip.shape[1]
    for x in range(width):
        half = level = strip[row, x]
        for ahead in range(x + 1, min(x + _RISE_PIXELS, width)):
            half = max(half, strip[row, ahead])
        half /= 2
        if level > _MIN_STEP and level > half:
            return float(x - min(max((level - half) / max(level - strip[row, x - 1], 1), 0), 1)) if x > 1 else 0.0
    return 0.0


@loop
def _sample_profiles(strip: LineValues, rows: NDArray[np.intp], places: LineValues) -> LineValues:
    """Return the samples around some lines' edges, by cubic convolution, as (samples, lines)."""
    profiles = np.zeros((2 * _REACH + 3, len(rows)))
    for n in range(len(rows)):
        start, share = int(places[rows[n]]) - _REACH - 2, places[rows[n]] % 1
        for tap in range(4):
            apart = abs(tap - 1 - share)
            inner, outer = ((_CUBIC + 2) * apart - _CUBIC - 3) * apart**2 + 1, _CUBIC * (apart - 1) * (apart - 2) ** 2
            for k in range(len(profiles)):
                level = strip[rows[n], min(max(start + k + tap, 0), strip.shape[1] - 1)]
                profiles[k, n] += level * (inner if apart < 1 else outer)
    return profiles


@loop
def _find_usual_shape(profiles: LineValues) -> LineValues:
    """Return the median profile, where each is scaled to rise to 1."""
    heights, scaled, shape = np.zeros(profiles.shape[1]), np.empty(profiles.shape[1]), np.empty(len(profiles))
    for k in range(_REACH + 1, len(profiles)):
        for n in range(len(heights)):
            heights[n] += profiles[k, n] / (_REACH + 2)
    for k in range(len(profiles)):
        for n in range(len(heights)):
            scaled[n] = profiles[k, n] / max(heights[n], 1)
        shape[k] = find_median(scaled)
    return shape


@loop
def _refine_edge(strip: LineValues, rows: NDArray[np.intp], places: LineValues, variances: LineValues) -> None:
    """Correct some lines' edges by one least-squares step, and write the variances of the results.

    The model is the usual shape of the edge, times a picture that brightens evenly.
    """
    profiles = _sample_profiles(strip, rows, places)
    shape, samples = _find_usual_shape(profiles), 2 * _REACH + 1
    basis, fit, normal = np.empty((3, samples)), np.empty((3, samples)), np.zeros((3, 3))
    for k in range(samples):
        basis[0, k], basis[1, k], basis[2, k] = shape[k + 1], (k - _REACH) * shape[k + 1], (shape[k] - shape[k + 2]) / 2
        for i in range(3):
            fit[i, k] = basis[i, k]
            for j in range(3):
                normal[i, j] += basis[i, k] * basis[j, k] + (_RIDGE if i == j else 0)
    solve_in_place(normal, fit)
    misfits, sensitivity = np.zeros(len(rows)), 0.0
    for k in range(samples):
        sensitivity += fit[2, k] ** 2
    for n in range(len(rows)):
        height = tilt = step = 0.0
        for k in range(samples):
            level = profiles[k + 1, n]
            height, tilt, step = height + fit[0, k] * level, tilt + fit[1, k] * level, step + fit[2, k] * level
        for k in range(samples):
            error = profiles[k + 1, n] - height * basis[0, k] - tilt * basis[1, k] - step * basis[2, k]
            misfits[n] += error**2 / (samples - 3)
        places[rows[n]] += min(max(step / max(height, 1), -1), 1)
        variances[rows[n]] = sensitivity / max(height, 1) ** 2
    usual = find_median(misfits) + 1e-3
    for n in range(len(rows)):
        # A poor fit means detail at the edge, which misleads far more than noise of that size would.
        noise = misfits[n] * np.sqrt(misfits[n] / usual) + _USUAL_MISFIT_SHARE * usual
        variances[rows[n]] = noise * variances[rows[n]] + _MIN_ERROR**2
