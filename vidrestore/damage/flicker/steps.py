"""How the light of a whole picture differs from that of another, read from the means of coarse blocks.

A `channel` is luma, one plane of RGB, or both planes of chroma as one complex plane, in which a change of hue is a
factor. A change has five terms: a level, a factor, a tilt across, a tilt down, and a level for the black bars.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Layout, Planes

Values = NDArray[Any]
"""Real for luma and RGB, and complex for chroma."""

MIDDLE = 128.0
SWING = 64.0
"""A factor acts about the middle level, and is given as the change that it makes `SWING` levels from there."""

_GRID = (12, 16)
_HALF_WEIGHT_SLOPE = 20.0  # levels across a block, at which it counts half
_BLOCK_NOISE = 0.3  # levels, in a block's mean
_RIDGE = np.diag([1e-6, 2e-3, 1e-2, 1e-2, 1e-3, 1e-3])  # settles terms that the picture cannot tell apart
_REWEIGHTINGS = 3


class Blocks(NamedTuple):
    """A channel's block means about the middle level, their slopes across and down, and the level of its bars."""

    means: Values
    bars: complex


class LightChange(NamedTuple):
    """The five `terms` of a change, and the `uncertainty` in levels that motion and noise leave about its size."""

    terms: Values
    uncertainty: float


def list_channels(count: int, layout: Layout) -> list[tuple[int, ...]]:
    """Return the planes of each channel."""
    return [(0,), (1, 2)] if count == 3 and not layout.rgb else [(plane,) for plane in range(count)]


def measure_blocks(planes: Planes, parity: int | None, layout: Layout, bars: Sequence[float]) -> Blocks:
    """Return the blocks of a channel's stored rows inside the bars. The upper field's are moved to meet the lower's."""
    first, *second = (_measure_means_and_slopes(plane, parity, layout) for plane in planes)
    return Blocks(first + 1j * second[0], complex(*bars)) if second else Blocks(first, bars[0])


def _measure_means_and_slopes(plane: Values, parity: int | None, layout: Layout) -> Values:
    """Return each block's mean, and its slopes across and down, in levels, with shape (3, blocks).

    A slope is the difference between opposite borders: what a small move brings in and takes out.
    """
    (height, width), (rows, columns) = plane.shape, _GRID
    if height < rows or width < columns:
        height, width = max(height, rows), max(width, columns)
        plane = cv2.resize(plane, (width, height), interpolation=cv2.INTER_NEAREST)
    tall, wide, top, left = height // rows, width // columns, height % rows // 2, width % columns // 2
    plane = plane[:, left : left + wide * columns]
    bands = plane[top : top + tall * rows].reshape(rows, tall, -1)
    bands = bands.sum(axis=1, dtype=np.uint16 if tall << layout.depth <= 1 << 16 else np.uint32)
    borders = plane.take(top + tall * np.arange(rows + 1), axis=0, mode="clip").reshape(-1, columns, wide).sum(axis=2)
    sides = bands.take(wide * np.arange(columns + 1) - np.array([[0], [1]]), axis=1, mode="clip").sum(axis=1)
    found = np.empty((3, rows, columns))
    found[1], found[2] = np.diff(sides / (2 * tall), axis=1), np.diff(borders / wide, axis=0)
    found[0] = (bands.reshape(rows, columns, wide).sum(axis=2) / wide + (parity == 0) / 2 * found[2]) / tall
    found /= layout.unit
    found[0] -= MIDDLE
    return found.reshape(3, -1)


@cache
def _build_position_terms() -> Values:
    down, across = np.meshgrid(*(np.linspace(-1, 1, 2 * side + 1)[1::2] for side in _GRID), indexing="ij")
    return np.stack([np.ones(down.size), np.zeros(down.size), across.ravel(), down.ravel()])


def build_basis(means: Values) -> Values:
    """Return what each term but the last does to each block."""
    terms = _build_position_terms().astype(means.dtype)
    terms[1] = means / SWING
    return terms


def fit_light_change(first: Blocks, second: Blocks) -> LightChange:
    """Return the change of light between two pictures, by iteratively reweighted least squares.

    The slopes take up a move of the camera, and blocks that something crosses drop out.
    """
    middle, change = (first.means + second.means) / 2, second.means[0] - first.means[0]
    terms = np.vstack([build_basis(middle[0]), middle[1:] / SWING])
    prior = 1 / (1 + np.square(abs(middle[1:])).sum(axis=0) / _HALF_WEIGHT_SLOPE**2)
    residuals = np.square(abs(change - _take_median(change.real) - 1j * _take_median(change.imag)))
    for _ in range(_REWEIGHTINGS):
        weights = prior / np.square(1 + residuals / (2 * _take_median(residuals) + _BLOCK_NOISE**2))
        weighted = terms.conj() * (weights / weights.sum())
        fit = np.linalg.solve(weighted @ terms.T + _RIDGE, weighted @ change)
        residuals = np.square(abs(change - fit @ terms))
        if abs(fit[:4]).max() < _BLOCK_NOISE / 2:
            break
    fit[4] = second.bars - first.bars
    return LightChange(fit[:5], _take_median(residuals) ** 0.5)


def _take_median(values: Values) -> float:
    return float(np.sort(values)[len(values) // 2])
