"""The edge of the blanking. It is straight in the signal, so where it shows it gives each line's shift outright."""

import cv2
import numpy as np

from vidrestore.compiled import loop
from vidrestore.damage.edges.finding import MAX_BLACK
from vidrestore.damage.jitter.rows import Offsets, take_median
from vidrestore.frames import Floats

_SEARCHED_COLUMNS = 48  # columns
_MIN_STEP = 12.0  # levels
_REACH = 4  # pixels on each side of the edge
_RISE_PIXELS = 4
_RIDGE = 1e-9 * np.eye(3)
_MIN_ERROR = 0.03  # pixels: no edge is read better
_MIN_VISIBLE_SHARE = 0.25  # of the lines, which must show the edge
_MAX_SHIFT = 12  # pixels from the usual edge
_UNKNOWN_VARIANCE = 1e6
_VARIANCE_FLOOR = 0.1  # pixels squared
_USUAL_MISFIT_SHARE = 0.3  # of the median misfit, which is added to every line's


def measure_edge_shifts(luma: np.ndarray, unit: int) -> list[Offsets]:
    """Return each line's shift as the left edge shows it, and as the right does, for those that are visible."""
    left, right = (_locate_edge(side[:, :_SEARCHED_COLUMNS] / np.float32(unit)) for side in (luma, luma[:, ::-1]))
    return [edge for edge in (left, right and Offsets(-right.pixels, right.variance)) if edge]


def _locate_edge(strip: Floats) -> Offsets | None:
    """Return where each line rises out of black, in pixels from where most do; None if too few do."""
    black = take_median(strip[:, :2].ravel())
    if black > MAX_BLACK:
        return None
    strip = np.ascontiguousarray(strip - black)
    places = np.empty(len(strip), np.float32)
    _find_rises(strip, places)
    shows = places > 0
    if shows.mean() < _MIN_VISIBLE_SHARE:
        return None
    usual = take_median(places[shows])
    shows &= abs(places - usual) < _MAX_SHIFT
    if shows.mean() < _MIN_VISIBLE_SHARE:
        return None
    step, variance = _refine_edge(strip, places, shows)
    places += step
    variance = np.where(shows, variance + _MIN_ERROR**2, _UNKNOWN_VARIANCE)
    return Offsets(np.where(shows, places - np.average(places, weights=1 / (variance + _VARIANCE_FLOOR)), 0), variance)


@loop
def _find_rises(strip: Floats, places: Floats) -> None:
    """Write where each line first reaches half of the level just beyond, or 0 if it starts lit or stays black."""
    width = strip.shape[1]
    for row in range(len(strip)):
        places[row] = 0
        for x in range(width):
            half = level = strip[row, x]
            for ahead in range(x + 1, min(x + _RISE_PIXELS, width)):
                half = max(half, strip[row, ahead])
            half /= 2
            if level > _MIN_STEP and level > half:
                if x > 1:
                    places[row] = x - min(max((level - half) / max(level - strip[row, x - 1], 1), 0), 1)
                break


def _refine_edge(strip: Floats, places: Floats, shows: np.ndarray) -> Offsets:
    """Return a correction to each line's edge, from one least-squares step.

    The model is the usual shape of the edge, times a picture that brightens evenly.
    """
    x = np.arange(-_REACH - 1, _REACH + 2)
    maps = np.empty((2, len(strip), len(x)), np.float32)
    maps[0], maps[1] = places[:, None] + x, np.arange(len(strip))[:, None]
    profiles = cv2.remap(strip, maps[0], maps[1], cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    shape = take_median(profiles[shows] / np.maximum(profiles[shows, _REACH + 1 :].mean(axis=1), 1)[:, None])
    basis, profiles = np.array([shape[1:-1], (x * shape)[1:-1], (shape[:-2] - shape[2:]) / 2]), profiles[:, 1:-1]
    fit = np.linalg.solve(basis @ basis.T + _RIDGE, basis)
    parts = profiles @ fit.T
    misfit = np.square(profiles - parts @ basis).sum(axis=1) / (basis.shape[1] - len(basis))
    height = np.maximum(parts[:, 0], 1)
    usual = take_median(misfit[shows]) + 1e-3
    # A poor fit means detail at the edge, which misleads far more than noise of that size would.
    variance = (misfit * np.sqrt(misfit / usual) + _USUAL_MISFIT_SHARE * usual) * np.square(fit[2]).sum() / height**2
    return Offsets(np.clip(parts[:, 2] / height, -1, 1), variance)
