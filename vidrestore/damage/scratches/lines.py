"""Finds the thin, nearly upright lines of one picture, whether they are scratches or part of the scene.

It works on bands: the picture's rows averaged in a few groups, which is cheap, and takes out most noise and texture.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Layout, Picture
from vidrestore.operators.sampling import get_field_rows

BANDS = 24
BAND_HEIGHTS = (np.arange(BANDS) + 0.5) / BANDS - 0.5
"""The middle of each band, from -0.5 at the picture's top to 0.5 at its bottom."""
SIDE_GAP = 3
"""The columns from a line's middle to the picture that it is compared with."""
MIN_COLUMNS = 32

_STANDARD_COLUMNS = 720  # a wider picture is narrowed to about this, so that a scratch is a few columns wide
# Ringing makes lines beside the frame's edge and beside a black bar, so these are not searched.
_BORDER_COLUMNS = 7
_BORDER_SHARE = 0.025  # of the width
_FULL_CONTRAST = 4.0  # levels, from which a band counts wholly towards a line's coverage
_MIN_COVERAGE = 0.3
_MAX_LINES = 32
_GROUPS = 8  # of bands, which are shifted as one in the search for a lean
LEANS = np.array([0, -1.5, 1.5, -3, 3, -5, 5, -7, 7, -10, 10])  # columns, from the top to the bottom
_SMOOTHING = np.array([[0.25, 0.5, 0.25]], np.float32)
_SIDE_COLUMNS = np.array([-5, -4, 4, 5])
_GAP_COLUMNS = 8
_CROWD_COLUMNS = 42
_CROWD_COVERAGE_SHARE = 0.6  # of a line's own, for another to be like it
_MIN_CROWD = 2
_PEAK_SEARCH = np.arange(-2, 3)


@dataclass(frozen=True)
class Trace:
    """One line, in the columns of the bands. Its `sign` is 1 if it is light, and -1 if it is dark.

    It passes `column` halfway down, and ends `lean` columns to the right of where it starts. `coverage` is about the
    share of the height over which it shows. `centres` and `contrasts` (in levels) are its own in each band.
    """

    sign: int
    column: float
    lean: float
    coverage: float
    centres: Floats
    contrasts: Floats

    def may_be_gap_beside(self, others: Iterable["Trace"]) -> bool:
        """Say whether this may be only the gap between one of the others and something else nearby."""
        return any(other.sign != self.sign and abs(other.column - self.column) < _GAP_COLUMNS for other in others)


class BandedPicture:
    """A picture with its bands. Each of their columns is `shrink` of the picture's. `bars` are the black borders."""

    def __init__(self, picture: Picture, layout: Layout, bars: tuple[int, int] = (0, 0)) -> None:
        self.picture, self.layout = picture, layout
        self.rows = get_field_rows(picture.planes[0], picture.parity)
        self.shrink = max(round(self.rows.shape[1] / _STANDARD_COLUMNS), 1)
        bands = _average_bands(self.rows, self.shrink) / np.float32(layout.unit)
        self.bands = np.asarray(cv2.filter2D(bands, -1, _SMOOTHING), np.float32)
        self.ridges = _measure_ridges(self.bands)
        least = int(_BORDER_SHARE * self.bands.shape[1])
        left, right = (max(bar // self.shrink + _BORDER_COLUMNS, least) for bar in bars)
        self.ridges[:, :left] = self.ridges[:, -right:] = 0
        self._coverages = sum_along_leans(np.clip(self.ridges / np.float32(_FULL_CONTRAST), -1, 1)) / BANDS
        self.best_coverage = float(abs(self._coverages).max())

    @cached_property
    def traces(self) -> list[Trace]:
        """The picture's lines, the plainest first."""
        peaks = []
        for sign in (1, -1):
            best = (sign * self._coverages).max(axis=0)
            is_peak = (best >= _MIN_COVERAGE) & (best >= cv2.dilate(best[None], np.ones((1, 5), np.uint8))[0])
            columns = np.flatnonzero(is_peak)
            columns = columns[np.diff(columns, prepend=-SIDE_GAP) >= SIDE_GAP]  # a plain line has a flat peak
            peaks += [(float(best[column]), sign, column) for column in columns.tolist()]
        return self._trace_lines(sorted(peaks, reverse=True)[:_MAX_LINES]) if peaks else []

    @cached_property
    def crowds(self) -> list[list[int]]:
        """For each line, the numbers of the like lines close by, if they are enough for a fence or a curtain."""
        columns, signs, coverages = np.array([(t.column, t.sign, t.coverage) for t in self.traces]).reshape(-1, 3).T
        is_like = (signs[:, None] == signs) & (coverages > _CROWD_COVERAGE_SHARE * coverages[:, None])
        is_near = is_like & (abs(columns[:, None] - columns) < _CROWD_COLUMNS) & ~np.eye(len(signs), dtype=bool)
        return [np.flatnonzero(row).tolist() if row.sum() >= _MIN_CROWD else [] for row in is_near]

    def read_sides(self, trace: Trace) -> Floats:
        """Return the levels just left and right of a line, as (bands, a few columns)."""
        columns = np.clip(trace.centres[:, None] + _SIDE_COLUMNS, 0, self.bands.shape[1] - 2)
        band, left = np.arange(BANDS)[:, None], columns.astype(int)
        share = (columns - left).astype(np.float32)
        return self.bands[band, left] * (1 - share) + self.bands[band, left + 1] * share

    def measure_coverage(self, trace: Trace) -> float:
        """Return the share of the height over which a line of another picture shows in this one."""
        column = round(trace.column)
        return float((trace.sign * self._coverages[:, max(column - 1, 0) : column + 2]).max(initial=0))

    def _trace_lines(self, peaks: list[tuple[float, int, int]]) -> list[Trace]:
        """Return the lines at these coverages, signs and columns, with their middles found in each band."""
        coverages, signs, columns = map(np.array, zip(*peaks, strict=True))
        leans = LEANS[(signs * self._coverages[:, columns]).argmax(axis=0)]
        middles = columns.astype(float)
        for _ in range(2):
            paths = middles[:, None] + leans[:, None] * BAND_HEIGHTS
            centres, contrasts = self._locate_peaks(paths, signs)
            weights = np.minimum(contrasts, np.median(contrasts, axis=1, keepdims=True) + 1)
            weights = weights / (1 + np.square(centres - paths)) + 1e-3
            middles, leans = _fit_straight_lines(centres, weights)
        return [
            Trace(
                int(signs[at]), float(middles[at]), float(leans[at]), float(coverages[at]), centres[at], contrasts[at]
            )
            for at in range(len(peaks))
        ]

    def _locate_peaks(self, paths: NDArray[np.float64], signs: NDArray[np.int_]) -> tuple[Floats, Floats]:
        """Return, for each line and band, the column and the contrast of the ridge that is nearest its path."""
        reach = SIDE_GAP + _PEAK_SEARCH[-1]
        nearest = np.clip(np.rint(paths).astype(int), reach, self.bands.shape[1] - 1 - reach)
        band, columns = np.arange(BANDS)[:, None], nearest[..., None] + _PEAK_SEARCH
        sides = (self.bands[band, columns - SIDE_GAP] + self.bands[band, columns + SIDE_GAP]) / 2
        heights = signs[:, None, None] * (self.bands[band, columns] - sides)
        top = heights[..., 1:-1].argmax(axis=-1)[..., None] + 1
        before, peak, after = (np.take_along_axis(heights, top + step, -1)[..., 0] for step in (-1, 0, 1))
        # The top of the parabola through those three.
        offset = np.clip((after - before) / np.maximum(2 * (2 * peak - before - after), 1e-3), -1, 1)
        column = nearest + _PEAK_SEARCH[top[..., 0]]
        is_ridge = signs[:, None] * self.ridges[band[:, 0], column] > 0
        contrasts = np.where(is_ridge, np.maximum(peak + (after - before) * offset / 4, 0), 0)
        return (column + offset).astype(np.float32), contrasts.astype(np.float32)


def is_large_enough(picture: Picture) -> bool:
    """Say whether a picture has the rows and the columns to show a line."""
    rows, columns = get_field_rows(picture.planes[0], picture.parity).shape
    return bool(rows >= BANDS and columns >= MIN_COLUMNS)


def sum_along_leans(values: Floats) -> Floats:
    """Return the sums of (bands, columns) down straight lines, as (leans, columns halfway down)."""
    groups = values.reshape(_GROUPS, -1, values.shape[1]).sum(axis=1)
    return np.asarray(groups.take(_index_leans(values.shape[1])).sum(axis=0), np.float32)


@cache
def _index_leans(columns: int) -> NDArray[np.intp]:
    """Return where each straight line meets each group of bands, as flat indices of (groups, leans, columns)."""
    heights = BAND_HEIGHTS.reshape(_GROUPS, -1).mean(axis=1)
    shifts = np.rint(heights[:, None] * LEANS).astype(np.intp)
    met = np.clip(shifts[..., None] + np.arange(columns), 0, columns - 1)
    return np.asarray(met + columns * np.arange(_GROUPS)[:, None, None], np.intp)


def _average_bands(rows: NDArray[np.integer], shrink: int) -> Floats:
    borders = np.arange(BANDS + 1) * len(rows) // BANDS
    bands = np.empty((BANDS, rows.shape[1]), np.float32)
    for band in range(BANDS):
        cv2.reduce(rows[borders[band] : borders[band + 1]], 0, cv2.REDUCE_AVG, bands[band : band + 1], cv2.CV_32F)
    if shrink == 1:
        return bands
    return np.asarray(bands[:, : bands.shape[1] // shrink * shrink].reshape(BANDS, -1, shrink).mean(axis=2), np.float32)


def _measure_ridges(bands: Floats) -> Floats:
    """Return how far each sample lies above both of its sides, or below both. On an edge that is 0."""
    middle = bands[:, SIDE_GAP:-SIDE_GAP]
    left, right = middle - bands[:, : -2 * SIDE_GAP], middle - bands[:, 2 * SIDE_GAP :]
    ridges = np.zeros_like(bands)
    ridges[:, SIDE_GAP:-SIDE_GAP] = np.maximum(np.minimum(left, right), np.minimum(np.maximum(left, right), 0))
    return ridges


def _fit_straight_lines(centres: Floats, weights: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    """Return the column halfway down, and the lean, of the weighted least-squares line through each row of centres."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    height, centre = weights @ BAND_HEIGHTS, (weights * centres).sum(axis=1)
    spread = BAND_HEIGHTS - height[:, None]
    leans = (weights * spread * centres).sum(axis=1) / ((weights * spread**2).sum(axis=1) + 1e-4)
    return centre - leans * height, leans
