"""Measure the noise in each tile of a plane, from the difference to a later picture.

The difference also holds what whole-pixel motion did not explain: shifts by a fraction, aliasing, and changes of
shape. That is fitted away, with the slopes of the two pictures' mean and with a third picture. The noise of both is
independent of the difference's, so neither the fit nor a choice of tiles by their texture has a bias.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.noise.matching import Places
from vidrestore.frames import Floats

TILE = 16
VARIANCE = 0
ACROSS = 1
ACROSS2 = 2
DOWN = 3
TEXTURE = 4
LEVEL = 5
TOP = 6
LEFT = 7
"""The columns of a table of tiles: the noise's variance and covariances, the picture, and where the tile lies."""
_BORDER = 2
_MAX_ROW_CORRELATION = 0.2
_MIN_VARIANCE_KEPT = 0.85  # by the fit, in a tile that differs by noise alone
_HALF_WEIGHT_ENERGY = 8  # the energy of the slopes, in variances of the noise, at which a pixel's error counts half
_HALF_WEIGHT_FLOOR = 4  # levels squared, added to that energy
_MIN_PIXELS_PER_TERM = 8


def place_tiles(shape: tuple[int, ...], tile: tuple[int, int], most: int) -> Places:
    """Return the corners of up to about `most` tiles, spread evenly, and off the plane's edges where there is room."""
    spacing = max(1.0, np.sqrt(shape[0] * shape[1] / (tile[0] * tile[1] * most)))
    starts = []
    for size, side in zip(shape, tile, strict=True):
        edge = side // 2 if size >= 6 * side else 0
        starts.append(np.linspace(edge, size - side - edge, max(1, int((size - 2 * edge) / (side * spacing)))))
    return np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2).astype(np.int64)


def cut_tiles(plane: Floats, corners: Places, tile: tuple[int, int]) -> Floats:
    """Return the tiles with a border around them, moved inside the plane if they are not."""
    tops, lefts = np.clip(corners, 0, np.subtract(plane.shape, tile)).T
    padded = cv2.copyMakeBorder(plane, _BORDER, _BORDER, _BORDER, _BORDER, cv2.BORDER_REFLECT_101)
    shape = len(plane) - tile[0] + 1, plane.shape[1] - tile[1] + 1, tile[0] + 2 * _BORDER, tile[1] + 2 * _BORDER
    return np.ndarray(shape, np.float32, padded, strides=2 * padded.strides)[tops, lefts]


def tabulate_differences(first: Floats, second: Floats, corners: Places) -> Floats:
    """Return the table, of shape (tiles, 8), of the plain differences: nothing fitted, and no covariances along the
    rows.
    """
    table, mean = np.zeros((len(first), 8), np.float32), (first + second) / 2
    change = _crop_border(first - second)
    change = change - change.mean(axis=(1, 2), keepdims=True)
    table[:, VARIANCE] = _average_product(change, change) / 2
    table[:, DOWN] = _average_product(change[:, 1:], change[:, :-1]) / 2
    table[:, TEXTURE] = sum(_average_product(slope, slope) for slope in _measure_slopes(mean))
    table[:, LEVEL], table[:, TOP:] = _crop_border(mean).mean(axis=(1, 2)), corners
    return table


def fit_differences(table: Floats, first: Floats, second: Floats, others: Sequence[Floats] = ()) -> Floats:
    """Return the table with the moments of what a least-squares fit leaves of the differences.

    Within a tile, the plainer pixels count for more.
    """
    mean, change = (first + second) / 2, _crop_border(first - second) * np.float32(0.5**0.5)
    across, down = _measure_slopes(mean)
    rows, columns = change.shape[1:]
    centre = _crop_border(mean)
    terms = [
        across,
        down,
        _crop_border(mean, 0, 2) - _crop_border(mean, 0, -2),
        _crop_border(mean, 2) - _crop_border(mean, -2),
    ]
    terms += [
        _crop_border(mean, 1) + _crop_border(mean, -1) - 2 * centre,
        _crop_border(mean, 0, 1) + _crop_border(mean, 0, -1) - 2 * centre,
    ]
    terms += [slope * ramp for slope in (across, down) for ramp in np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j]]
    for other in others:
        terms += [_crop_border(other, *step) - centre for step in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))]
    terms = terms[: rows * columns // _MIN_PIXELS_PER_TERM]
    weights = _weigh_plain_pixels(across**2 + down**2, float(np.median(table[:, VARIANCE])))
    design = np.stack([np.ones_like(centre), *terms, change], axis=1, dtype=np.float32) * weights[:, None]
    design = design.reshape(len(table), len(terms) + 2, -1)
    gram = (design @ design.swapaxes(1, 2)).astype(np.float64)
    normal = gram[:, :-1, :-1] + np.eye(len(terms) + 1) * (1e-5 * gram[:, :-1, :-1] + 1e-6)
    solution = np.linalg.solve(normal, gram[:, :-1, -1:]).astype(np.float32)
    left = (design[:, -1] - (solution.swapaxes(1, 2) @ design[:, :-1])[:, 0]).reshape(change.shape)
    table = table.copy()
    for column, (y, x) in enumerate(((0, 0), (0, 1), (0, 2), (1, 0))):
        near, far = np.s_[:, : rows - y, : columns - x], np.s_[:, y:, x:]
        table[:, column] = _average_product(left[near], left[far]) / _average_product(weights[near], weights[far])
    squares = weights**2
    table[:, TEXTURE] = _average_product(across**2 + down**2, squares) / squares.mean(axis=(1, 2))
    counted = squares.sum(axis=(1, 2)) ** 2 / (squares**2).sum(axis=(1, 2))
    # Each term fits some noise away, and more of it if the noise is smeared.
    smear = np.median(table[:, ACROSS:DOWN] / (table[:, :ACROSS] + 1e-6), axis=0).clip(0)
    lost = table[:, :ACROSS] * (1 / np.maximum(1 - len(terms) * (1 + smear @ smear) / counted, 0.5)[:, None] - 1)
    table[:, :DOWN] += lost * np.array([1, *smear * (2 - smear)], np.float32)  # what it takes is the smoother part
    return table


def is_noise(before: Floats, after: Floats | None = None) -> NDArray[np.bool_]:
    """Say which tiles differ by noise alone: their rows are unrelated, and the table `after` the fit is no quieter."""
    unrelated = before[:, DOWN] < _MAX_ROW_CORRELATION * before[:, VARIANCE]
    return np.asarray(
        unrelated if after is None else unrelated & (after[:, VARIANCE] > _MIN_VARIANCE_KEPT * before[:, VARIANCE])
    )


def _weigh_plain_pixels(energy: Floats, variance: float) -> Floats:
    """Return weights that are near 1 where the slopes around a pixel are no more than the noise's own."""
    padded = np.pad(energy, ((0, 0), (1, 1), (1, 1)), mode="edge")
    columns = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    around = (columns[..., :-2] + columns[..., 1:-1] + columns[..., 2:]) / 9
    return np.asarray(1 / (1 + around / np.float32(_HALF_WEIGHT_ENERGY * variance + _HALF_WEIGHT_FLOOR)), np.float32)


def _crop_border(tiles: Floats, down: int = 0, across: int = 0) -> Floats:
    rows, columns = (side - 2 * _BORDER for side in tiles.shape[1:])
    return tiles[:, _BORDER + down :][:, :rows, _BORDER + across :][..., :columns]


def _measure_slopes(tiles: Floats) -> tuple[Floats, Floats]:
    return _crop_border(tiles, 0, 1) - _crop_border(tiles, 0, -1), _crop_border(tiles, 1) - _crop_border(tiles, -1)


def _average_product(first: Floats, second: Floats) -> NDArray[Any]:
    return np.asarray(np.einsum("nij,nij->n", first, second) / first[0].size)
