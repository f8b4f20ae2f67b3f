"""Falls back to a field's own rows over areas where no flow matches the fields around it.

A field that is a blend of two pictures has no neighbour that shows the same thing. The networks still take some of
theirs, which leaves faint combing over the whole area, too low in contrast for `combing` to tell pixel by pixel.
"""

from collections.abc import Mapping

import cv2
import numpy as np

from vidrestore.engines.interpolation import interpolate_rows
from vidrestore.frames import Floats
from vidrestore.operators.warp import warp

_COLUMN_STEP = 4  # only every fourth column is measured
_PLACE_SIZE = (3, 3)  # measured columns, and rows of a field
_CELL_SIZE = (2, 4)  # the same
_AREA_SIZE = (7, 7)  # cells
_MIN_DETAIL = 0.3  # squared levels
_MISMATCH_RATIO = 4.0  # over the field's finest vertical detail, which is about what interpolation gets wrong
_MAX_PLAIN_DEPARTURE = 6.0  # squared levels, of the guessed rows from their interpolation
_FALLBACK_SHARES = (0.25, 0.55)  # of an area's places that comb: none of the fallback up to the first, then all of it
_INTERPOLATION_TAPS = np.array([0.0357, -0.1463, 0.6106, 0.6106, -0.1463, 0.0357], np.float32)
_SMOOTHING_TAPS = np.array([1 / 4, 2 / 4, 1 / 4], np.float32)
_DETAIL_TAPS = np.array([1 / 16, -4 / 16, 6 / 16, -4 / 16, 1 / 16], np.float32)


def find_unmatched_areas(
    estimate: Floats,
    parity: int,
    planes: Mapping[int, Floats],
    flows: Mapping[int, Floats],
    noise_sigma: float,
    blended: bool = False,
) -> Floats | None:
    """Return a coarse map of the weight, from 0 to 1, that interpolation should have; or None if it has none.

    `estimate` is a frame in levels whose true rows have this `parity`. `planes` are the fields around it as whole
    planes, and `flows` lead to them. Both go by the offset in time. A place counts if it combs, is not still, and
    matches neither adjacent field, each by more than its own detail explains.

    Among `blended` fields, such a place also counts without combing, if the network found no edge to follow there.
    A long filter then interpolates better.
    """
    adjacent = [offset for offset in (-1, 1) if offset in flows]
    if not adjacent:
        return None
    true_rows, guessed_rows = slice(parity, None, 2), slice(1 - parity, None, 2)
    columns = _take_columns(estimate)
    detail = _measure_power(_filter_columns(columns[true_rows], _DETAIL_TAPS)) + _MIN_DETAIL
    departure = columns[guessed_rows] - _interpolate_guessed_rows(columns, parity)
    combs = _measure_power(_filter_columns(departure, _SMOOTHING_TAPS)) > detail
    suspect = combs | (_measure_power(departure) < _MAX_PLAIN_DEPARTURE) if blended else combs
    if not _weigh_areas(suspect).any():
        return None
    # Earlier rounds have mixed the fields into each other's guessed rows, so only true rows can show a mismatch.
    own = interpolate_rows(_take_columns(planes[0])[true_rows], parity, len(estimate))
    others = {offset: interpolate_rows(planes[offset][guessed_rows], 1 - parity, len(estimate)) for offset in adjacent}
    moved = [_take_columns(warp(other, flows[offset])) for offset, other in others.items()]
    # Smoothing takes out the aliasing, by which even a neighbour that matches differs.
    mismatches = [_measure_power(_filter_columns(other - own, _SMOOTHING_TAPS)[guessed_rows]) for other in moved]
    if changes := [_measure_power((_take_columns(planes[k]) - own)[true_rows]) for k in (-2, 2) if k in planes]:
        mismatches.append(np.mean(changes, axis=0))
    weights = _weigh_areas(suspect & (np.min(mismatches, axis=0) > _MISMATCH_RATIO * detail + noise_sigma**2))
    return weights if weights.any() else None


def blend_interpolation(estimate: Floats, parity: int, weights: Floats) -> Floats:
    """Return a plane whose guessed rows are moved towards their interpolation, by a map of `weights` of any size."""
    result = estimate.copy()
    guessed = result[1 - parity :: 2]
    guessed += cv2.resize(weights, guessed.shape[::-1]) * (_interpolate_guessed_rows(estimate, parity) - guessed)
    return result


def _interpolate_guessed_rows(plane: Floats, parity: int) -> Floats:
    """Return the rows between the true ones, by six taps. The plane has an even number of rows."""
    anchor = (0, len(_INTERPOLATION_TAPS) // 2 - 1 + parity)
    taps = _INTERPOLATION_TAPS[:, None]
    rows = cv2.filter2D(plane[parity::2], -1, taps, anchor=anchor, borderType=cv2.BORDER_REFLECT)
    return np.asarray(rows, np.float32)


def _take_columns(plane: Floats) -> Floats:
    return np.ascontiguousarray(plane[:, ::_COLUMN_STEP])


def _filter_columns(plane: Floats, taps: Floats) -> Floats:
    return np.asarray(cv2.filter2D(plane, -1, taps[:, None]), np.float32)


def _measure_power(values: Floats) -> Floats:
    return np.asarray(cv2.blur(values * values, _PLACE_SIZE), np.float32)


def _weigh_areas(places: np.ndarray) -> Floats:
    """Return each cell's weight, from the share of the marked `places` in the area around it."""
    cells = [max(side // step, 1) for side, step in zip(places.shape[::-1], _CELL_SIZE, strict=True)]
    shares = cv2.blur(cv2.resize(places.astype(np.float32), cells, interpolation=cv2.INTER_AREA), _AREA_SIZE)
    return np.interp(shares, _FALLBACK_SHARES, (0, 1)).astype(np.float32)
