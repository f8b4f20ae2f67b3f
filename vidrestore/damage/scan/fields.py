"""Small copies of a frame's two fields, on which scan and cuts are measured."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats, Layout

# Weights of six frame rows. The even ones and the odd ones have the same centre and spread, so that the two fields
# of a still picture give the same copy.
_ROW_WEIGHTS = np.array([1, 5, 10, 10, 5, 1], np.float32) / np.float32(16)
_FINE_COLUMNS = 176
_COARSE_SIZE = (32, 24)
_TILE = 12  # samples of a fine copy, each way
_STREAK_KERNEL = np.ones((5, 1), np.uint8)  # taller than a dropout
PAIRS = ((0, 1), (2, 3), (2, 1), (0, 3), (0, 2), (1, 3))  # of the old top and bottom, and the new top and bottom
_EDGE_SHARE = 32  # one row in this many is left out at the top and the bottom, where tapes carry no picture
_MAX_ROW_ENERGY_RATIO = 3  # over the rows around it
_MIN_GAIN_CHANGE = 0.02  # of the contrast, among four fields: less may be motion or noise
_MAX_GAIN = 4.0  # that is applied: a flatter field is mostly noise


@dataclass(frozen=True)
class FieldCopies:
    """The top and the bottom field in levels: `fine` at about a quarter of the frame's size, `coarse` at 32x24."""

    fine: tuple[Floats, Floats]
    coarse: tuple[Floats, Floats]

    @cached_property
    def contrasts(self) -> Floats:
        """The standard deviation in each tile of the two fine copies, as (2, tiles)."""
        return np.asarray(np.sqrt([measure_tile_variances(field) for field in self.fine]) + 1e-3, np.float32)

    @cached_property
    def levels(self) -> list[float]:
        """The means of the two fine copies."""
        return [cv2.mean(field)[0] for field in self.fine]


def copy_fields(luma: NDArray[Any], layout: Layout) -> FieldCopies:
    """Shrink each field of a stored plane onto one common grid."""
    edge = len(luma) // _EDGE_SHARE // 2 * 2
    rows = luma[edge : len(luma) - edge]
    if len(rows) < len(_ROW_WEIGHTS):
        rows = np.repeat(rows[:1], len(_ROW_WEIGHTS), axis=0)
    top, bottom = (_shrink_field(rows, parity, layout) for parity in (0, 1))
    return FieldCopies((top, bottom), (_make_coarse_copy(top), _make_coarse_copy(bottom)))


def _shrink_field(rows: NDArray[Any], parity: int, layout: Layout) -> Floats:
    count = (len(rows) - len(_ROW_WEIGHTS)) // 4 + 1
    factor = max(rows.shape[1] // _FINE_COLUMNS, 1)
    columns = rows.shape[1] // factor
    lines = [rows[offset::4, : columns * factor][:count] for offset in range(parity, len(_ROW_WEIGHTS), 2)]
    first, second, third = (_ROW_WEIGHTS[parity::2] / layout.unit).tolist()
    total = cv2.addWeighted(lines[0], first, lines[1], second, 0, dtype=cv2.CV_32F)
    total = cv2.addWeighted(total, 1, lines[2], third, 0, dtype=cv2.CV_32F)
    return np.asarray(cv2.resize(total, (columns, count), interpolation=cv2.INTER_AREA), np.float32)


def _make_coarse_copy(fine: Floats) -> Floats:
    size = min(_COARSE_SIZE[0], math.ceil(fine.shape[1] / 4)), min(_COARSE_SIZE[1], len(fine))
    narrow = cv2.resize(fine, (size[0], len(fine)), interpolation=cv2.INTER_AREA)
    for streaks in (cv2.MORPH_OPEN, cv2.MORPH_CLOSE):  # light dropouts, then dark ones
        narrow = cv2.morphologyEx(narrow, streaks, _STREAK_KERNEL[:3])
    return np.asarray(cv2.resize(narrow, size, interpolation=cv2.INTER_AREA), np.float32)


def match_contrast(old: FieldCopies, new: FieldCopies) -> Floats:
    """Return the fine copies of two frames, as (4, rows, columns), scaled to one contrast if the light changes.

    A flash multiplies the whole picture, which would read as motion on every edge. A field's gain is the median over
    the tiles, weighted by their contrast, so what moves in a part of the picture has no say.
    """
    fields = np.array([*old.fine, *new.fine])
    levels = [*old.levels, *new.levels]
    # More light raises the level as well as the contrast. Blends and motion blur change the contrast alone.
    least_change = _MIN_GAIN_CHANGE / 2 * (sum(levels) / len(levels) + 1)
    if max(levels) - min(levels) < least_change:
        return fields
    contrasts = np.concatenate([old.contrasts, new.contrasts])
    typical = contrasts.mean(axis=0)
    gains = np.array([_find_weighted_median(own / typical, typical) for own in contrasts], np.float32)
    is_lit = levels[gains.argmax()] - levels[gains.argmin()] >= least_change
    if not is_lit or np.ptp(gains) < _MIN_GAIN_CHANGE or gains.min() < 1 / _MAX_GAIN:
        return fields
    return np.asarray(fields / gains[:, None, None], np.float32)


def _find_weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = weights[order].cumsum()
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def measure_pair_energies(old: FieldCopies, new: FieldCopies) -> NDArray[np.float64]:
    """Return how much each pair of the four fields differs in each tile, in squared levels, as (6, tiles).

    The pairs are the old frame, the new one, the new top with the old bottom, the old top with the new bottom, the
    tops, and the bottoms. What a tape does to single lines is left out, and so is a difference of light.
    """
    fields = match_contrast(old, new)
    rows, columns = _count_tiles(fields[0])
    slope = np.asarray(cv2.Sobel(fields.sum(axis=0), -1, 1, 0, ksize=1), np.float32)

    # Line jitter is each row's sideways shift, beyond the shift that all rows share.
    along, steep = np.einsum("fij,ij->fi", fields, slope), np.einsum("ij,ij->i", slope, slope) + 1
    fields -= (along / steep - along.sum(axis=1, keepdims=True) / steep.sum())[..., None] * slope

    # Each tile's variance, row by row, about its median row.
    averaging, fields = _build_averaging_matrix(fields.shape[2], columns), fields[:, : rows * _TILE]
    means = (fields @ averaging).reshape(4, rows, -1, columns)
    mean = np.array([means[a] - means[b] for a, b in PAIRS])
    square = np.array([np.square(fields[a] - fields[b]) @ averaging for a, b in PAIRS]).reshape(mean.shape)
    offset = np.sort(mean, axis=2)[:, :, mean.shape[2] // 2, None]
    energy = np.hstack(list((square + offset * (offset - 2 * mean)).reshape(len(PAIRS), -1, columns)))

    # Dropouts are streaks of a few rows, far above those around them.
    energy = np.minimum(energy, _MAX_ROW_ENERGY_RATIO * cv2.morphologyEx(energy, cv2.MORPH_OPEN, _STREAK_KERNEL))
    tiles = energy.reshape(rows, -1, len(PAIRS), columns).mean(axis=1).swapaxes(0, 1)
    return np.maximum(tiles, 0, dtype=float).reshape(len(PAIRS), -1)


def measure_tile_variances(difference: Floats) -> Floats:
    """Return each tile's variance."""
    return measure_patch_variances(difference, (_TILE, _TILE)).ravel()


def measure_patch_variances(plane: Floats, patch: tuple[int, int]) -> Floats:
    """Return the variance in each whole patch of so many rows and columns, or in all of a smaller plane."""
    tall, wide = min(patch[0], len(plane)), min(patch[1], plane.shape[1])
    variances = np.empty((len(plane) // tall, plane.shape[1] // wide), np.float32)
    _write_variances(np.ascontiguousarray(plane, np.float32), tall, wide, variances)
    return variances


@loop
def _write_variances(plane: Floats, tall: int, wide: int, variances: Floats) -> None:
    sums, squares = np.empty(plane.shape[1]), np.empty(plane.shape[1])
    for i in range(len(variances)):
        for x in range(len(sums)):
            sums[x] = squares[x] = 0
        for y in range(i * tall, (i + 1) * tall):
            for x in range(len(sums)):
                value = np.float64(plane[np.uint64(y), x])
                sums[x] += value
                squares[x] += value * value
        for j in range(variances.shape[1]):
            total = square = 0.0
            for x in range(j * wide, (j + 1) * wide):
                total, square = total + sums[x], square + squares[x]
            variances[i, j] = max(square / (tall * wide) - (total / (tall * wide)) ** 2, 0)


def _count_tiles(copy: Floats) -> tuple[int, int]:
    return max(len(copy) // _TILE, 1), max(copy.shape[1] // _TILE, 1)


@cache
def _build_averaging_matrix(samples: int, tiles: int) -> Floats:
    """Return the matrix that takes a line of samples to the mean of each tile."""
    members = np.arange(samples)[:, None] // _TILE == np.arange(tiles)
    return (members / members.sum(axis=0)).astype(np.float32)
