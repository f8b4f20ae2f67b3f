"""The level and the spectrum of each plane's noise.

A picture minus its motion-compensated neighbour holds their noise and little of their texture. Motion is rounded to
whole pixels, since interpolation would colour the noise, and what the rounding leaves is fitted away tile by tile.
Tiles are chosen by the two pictures' sum, whose noise is independent of the difference's, so the choice has no bias.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats, Layout, Noise, Picture
from vidrestore.motion import flow as flows
from vidrestore.operators.sampling import field_rows

TILE = 16
_SEARCH_PIXELS = 30_000
_PLAINEST = 0.2  # the share of the tiles that give the figure; as many again show what texture adds to it
_MOST_TILES = 500
_VARIANCE, _ACROSS, _ACROSS2, _DOWN, _TEXTURE, _LEVEL, _TOP, _LEFT = range(8)


def measure(pictures: Sequence[Picture], layout: Layout) -> tuple[Noise, ...]:
    """The noise of the first picture's planes, against the nearest in its shot that has the same rows."""
    picture, other = pictures[0], _partner(pictures)
    planes = [layout.to_levels(field_rows(plane, picture.parity)) for plane in picture.planes]
    if other is None:
        return tuple(_from_one(plane, layout) for plane in planes)
    others = [layout.to_levels(field_rows(plane, other.parity)) for plane in other.planes]
    shrink = 4 if planes[0].size > 4 * _SEARCH_PIXELS else 2
    shrink *= 2 if planes[0].size > 16 * _SEARCH_PIXELS else 1
    flow = flows.search(flows.thumbnail(planes[0], shrink), flows.thumbnail(others[0], shrink), planes[0].shape, 6)
    return tuple(
        _from_two(plane, others[index], flows.for_plane(flow, layout.step(index), plane.shape), layout)
        for index, plane in enumerate(planes)
    )


def blend(measurements: Sequence[Noise]) -> Noise:
    """One figure for several measurements, which a flash or a repeated frame among them does not move."""
    rows = [(noise.sigma, noise.across, noise.across2, noise.down) for noise in measurements]
    return Noise(*np.median(rows, axis=0).tolist())


def _partner(pictures: Sequence[Picture]) -> Picture | None:
    for other in pictures[1:]:
        if other.cut:
            return None
        if other.parity == pictures[0].parity:
            return other
    return None


def _from_one(plane: Floats, layout: Layout) -> Noise:
    """With no neighbour in time, the next row down stands in."""
    if len(plane) < 2:
        return Noise(0.0)
    upper, lower = (np.ascontiguousarray(plane[start::2][: len(plane) // 2]) for start in (0, 1))
    noise = _from_two(upper, lower, flows.still(upper.shape), layout)
    return Noise(noise.sigma, noise.across, noise.across2)


def _from_two(plane: Floats, other: Floats, flow: Floats, layout: Layout) -> Noise:
    rows, columns = min(TILE, len(plane)), min(TILE, plane.shape[1])
    if min(rows, columns) < 4:
        return Noise(0.0)
    corners = _corners(plane.shape, rows, columns)
    shifts = np.rint(cv2.blur(flow, (3, 3))[(corners[:, 0] + rows // 2) // 4, (corners[:, 1] + columns // 2) // 4])
    tiles = np.empty((len(corners), 8), np.float32)
    tiles[:, _TOP:] = corners
    _measure_tiles(plane, other, corners, shifts.astype(np.int64), rows, columns, tiles)
    tiles = _trustworthy(tiles, layout)
    if not len(tiles):
        return Noise(0.0)
    tiles = tiles[np.argsort(tiles[:, _TEXTURE])]
    count = max(int(_PLAINEST * len(tiles)), min(len(tiles), 8))
    plainest = _typical(tiles[:count])
    moments = _without_texture(plainest, _typical(tiles[count : 2 * count])) if len(tiles) >= 2 * count else plainest
    variance, across, across2, down = moments[:_TEXTURE].tolist()
    # Fitting a tile's mean takes out the noise's lowest frequency, which smeared noise has more of.
    lost = (variance + 2 * across + 2 * across2) / (rows * columns)
    total = variance + lost
    correlations = np.clip(np.add([across, across2, down], lost) / total, -0.5, 0.98)
    # Water, and motion that was not followed, are smooth down the picture; noise is not, so it shows between rows too.
    ceiling = 0.2 + 2 * _between_rows(plane, tiles[:count, _TOP:].astype(np.int64), rows, columns) ** 2
    believed = min(1.0, ceiling / total)
    return Noise(float(np.sqrt(believed * total)), *(believed * correlations).tolist())


def _between_rows(plane: Floats, corners: NDArray[np.int64], rows: int, columns: int) -> float:
    """The sigma of white noise that explains the smaller second differences down some tiles. Edges give the larger."""
    tiles = np.lib.stride_tricks.sliding_window_view(plane, (rows, columns))[corners[:, 0], corners[:, 1]]
    sizes = abs(np.diff(tiles, 2, axis=1)).ravel()
    kept = int(0.6 * len(sizes))
    return float(np.partition(sizes, kept)[:kept].mean() / (0.3966 * np.sqrt(6)))  # the same mean for a unit Gaussian


def _corners(shape: tuple[int, ...], rows: int, columns: int) -> NDArray[np.int64]:
    """Tiles spread evenly over the plane, off its edges where there is room."""
    spacing = max(1.0, np.sqrt(shape[0] * shape[1] / (rows * columns * _MOST_TILES)))
    starts = []
    for size, side in zip(shape, (rows, columns), strict=True):
        edge = side // 2 if size >= 6 * side else 0
        starts.append(np.linspace(edge, size - side - edge, max(1, int((size - 2 * edge) / (side * spacing)))))
    return np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2).astype(np.int64)


def _trustworthy(tiles: Floats, layout: Layout) -> NDArray[Any]:
    """The tiles outside bars and clipped areas."""
    lively = tiles[tiles[:, _VARIANCE] > 0.02]
    if len(lively) < 0.15 * len(tiles):
        return lively[:0]
    room = 2 * np.sqrt(lively[:, _VARIANCE])
    unclipped = lively[(lively[:, _LEVEL] > room) & (lively[:, _LEVEL] < layout.peak - room)]
    tiles = unclipped if len(unclipped) >= 0.2 * len(lively) else lively
    # Letterbox bars and blown highlights are the plainest of all, but quieter than the picture.
    extreme = (tiles[:, _LEVEL] < 20) | (tiles[:, _LEVEL] > 232)
    return tiles[~extreme] if extreme.mean() < 0.8 else tiles


def _typical(tiles: Floats) -> Floats:
    """The mean of some tiles, without those that motion did not explain."""
    usual = np.quantile(tiles[:, _VARIANCE], 0.35, method="lower")
    return tiles[(tiles[:, _VARIANCE] <= 1.7 * usual) & (tiles[:, _VARIANCE] >= usual / 2)].mean(axis=0)


def _without_texture(plainest: Floats, next_plainest: Floats) -> Floats:
    """Follow the line through two groups of tiles back to where all the texture is the noise's own."""
    step = next_plainest - plainest
    excess = plainest[_TEXTURE] - (2 * plainest[_VARIANCE] - plainest[_ACROSS2])
    if min(excess, step[_TEXTURE], step[_VARIANCE]) <= 0:
        return plainest
    # Groups of much the same texture say little about the slope.
    distance = excess * step[_TEXTURE] / (step[_TEXTURE] ** 2 + 0.2 * excess**2)
    return plainest - step * min(distance, 0.5 * plainest[_VARIANCE] / step[_VARIANCE])


@loop
def _measure_tiles(
    plane: Floats,
    other: Floats,
    corners: NDArray[np.int64],
    shifts: NDArray[np.int64],
    rows: int,
    columns: int,
    out: Floats,
) -> None:
    height, width = plane.shape
    change, mean = np.empty((rows, columns), np.float32), np.empty((rows, columns), np.float32)
    across, down = np.zeros((rows, columns), np.float32), np.zeros((rows, columns), np.float32)
    for n in range(len(corners)):
        top, left = corners[n]
        other_top = min(max(top + shifts[n, 1], 0), height - rows)
        other_left = min(max(left + shifts[n, 0], 0), width - columns)
        for y in range(rows):
            for x in range(columns):
                a, b = plane[top + y, left + x], other[other_top + y, other_left + x]
                change[y, x], mean[y, x] = np.float32(0.5**0.5) * (a - b), np.float32(0.5) * (a + b)
        for y in range(rows):
            for x in range(columns):
                across[y, x] = mean[y, min(x + 1, columns - 1)] - mean[y, max(x - 1, 0)]
                down[y, x] = mean[min(y + 1, rows - 1), x] - mean[max(y - 1, 0), x]
        offset = change.mean()
        xx, xy, yy = _product(across, across, 0, 0), _product(across, down, 0, 0), _product(down, down, 0, 0)
        xt, yt = _product(across, change, 0, 0), _product(down, change, 0, 0)
        determinant = xx * yy - xy * xy + np.float32(1e-3) * (xx + yy) ** 2 + np.float32(1e-9)
        u, v = (yy * xt - xy * yt) / determinant, (xx * yt - xy * xt) / determinant
        for y in range(rows):
            for x in range(columns):
                change[y, x] -= offset + u * across[y, x] + v * down[y, x]
        out[n, _VARIANCE], out[n, _DOWN] = _product(change, change, 0, 0), _product(change, change, 1, 0)
        out[n, _ACROSS], out[n, _ACROSS2] = _product(change, change, 0, 1), _product(change, change, 0, 2)
        out[n, _TEXTURE], out[n, _LEVEL] = xx + yy, mean.mean()


@loop
def _product(first: Floats, second: Floats, down: int, across: int) -> np.float32:
    """The mean of one tile times the other, shifted."""
    rows, columns = first.shape[0] - down, first.shape[1] - across
    total = np.float32(0)
    for y in range(rows):
        for x in range(columns):
            total += first[y, x] * second[y + down, x + across]
    return total / np.float32(rows * columns)
