"""Fits a capture's brightness, contrast, gamma, saturation and hue to the first capture's."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Mask
from vidrestore.merge.placing import NEUTRAL, PlacedField

Factors = tuple[float, ...]

UNCHANGED: Factors = (0.0, 1.0, 0.0)
_TILE = (6, 24)  # lines and samples, whose mean has little noise to bias the fit
_FIT_ROUNDS = 4
_MIN_MISFIT = 0.3  # levels
_OUTLIER_MISFITS = 3
_PRIOR_WEIGHTS = np.array([1e-6, 4.0, 4.0])  # squared levels: a term that varies by less keeps its usual factor


def list_level_terms(planes: Sequence[Floats], index: int, rgb: bool) -> tuple[Floats, Floats]:
    """Return what a plane's levels are made from, beside a constant: itself, and its square or the other chroma."""
    own = np.asarray(planes[index] - np.float32(NEUTRAL))
    if index and not rgb:
        return own, planes[3 - index] - np.float32(NEUTRAL)
    return own, np.asarray(own * own / np.float32(NEUTRAL))


def apply_levels(field: PlacedField, levels: Sequence[Factors], rgb: bool) -> PlacedField:
    """Return as many planes of a field as there are `levels`, with those applied."""
    planes = []
    for index, (offset, gain, other_gain) in enumerate(levels):
        own, other = list_level_terms(field.planes, index, rgb)
        planes.append(np.asarray(cv2.addWeighted(own, gain, other, other_gain, NEUTRAL + offset), np.float32))
    return PlacedField(planes, field.covered[: len(planes)])


def fit_levels(pairs: Sequence[tuple[Sequence[Floats], PlacedField]], index: int, usual: Factors, rgb: bool) -> Factors:
    """Return the factors that take one plane of some fields to their references, by robust least squares."""
    tables = [
        _tabulate_tiles([*list_level_terms(field.planes, index, rgb), reference[index]], field.covered[index])
        for reference, field in pairs
    ]
    table = np.concatenate(tables).astype(np.float64)
    if not len(table):
        return usual
    terms = np.c_[np.ones(len(table)), table[:, :2]]
    misfit = table[:, 2] - NEUTRAL - terms @ usual
    change = np.array([np.median(misfit), 0, 0])
    for _ in range(_FIT_ROUNDS):
        errors = np.abs(misfit - terms @ change)
        weights = 1 / (1 + (errors / (_OUTLIER_MISFITS * max(float(np.median(errors)), _MIN_MISFIT))) ** 4)
        weighted = terms.T * (weights / weights.sum())
        change = np.linalg.solve(weighted @ terms + np.diag(_PRIOR_WEIGHTS), weighted @ misfit)
    return tuple(map(float, usual + change))


def average_tiles(plane: Floats) -> Floats:
    """Return the means of a plane's whole tiles."""
    rows, columns = (min(tile, size) for tile, size in zip(_TILE, plane.shape, strict=True))
    down, across = plane.shape[0] // rows, plane.shape[1] // columns
    whole = plane[: down * rows, : across * columns]
    return np.asarray(cv2.resize(whole, (across, down), interpolation=cv2.INTER_AREA))


def _tabulate_tiles(planes: Sequence[Floats], covered: Mask) -> NDArray[np.float32]:
    """Return a row for each covered tile, with each plane's mean there."""
    whole = average_tiles(covered.astype(np.float32)) > 0.99
    return np.stack([average_tiles(plane)[whole] for plane in planes], axis=1)
