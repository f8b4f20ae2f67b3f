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

from vidrestore.compiled import inline_loop, loop
from vidrestore.frames import Layout, Planes
from vidrestore.operators.small import find_median, solve_in_place

Values = NDArray[Any]
"""Real for luma and RGB, and complex for chroma."""

MIDDLE = 128.0
SWING = 64.0
"""A factor acts about the middle level, and is given as the change that it makes `SWING` levels from there."""

_GRID = (12, 16)
_HALF_WEIGHT_SLOPE = 20.0  # levels across a block, at which it counts half
_BLOCK_NOISE = 0.3  # levels, in a block's mean
_RIDGE = np.array([1e-6, 2e-3, 1e-2, 1e-2, 1e-3, 1e-3])  # settles terms that the picture cannot tell apart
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
    found = np.zeros((3, rows, columns))
    _sum_blocks(np.array(plane, order="C"), found)
    found[0] += (parity == 0) / 2 * found[2] / (height // rows)
    found /= layout.unit
    found[0] -= MIDDLE
    return found.reshape(3, -1)


@loop
def _sum_blocks(plane: Values, found: Values) -> None:
    """Write each block's mean and its two slopes, in code values, into `found`."""
    (height, width), (_, rows, columns) = plane.shape, found.shape
    tall, wide, top, left = height // rows, width // columns, height % rows // 2, width % columns // 2
    band, last = np.empty(width, np.uint32), left + wide * columns - 1
    for i in range(rows):
        upper, lower = top + tall * i, min(top + tall * (i + 1), height - 1)
        for x in range(width):
            band[x] = 0
        for y in range(upper, upper + tall):
            for x in range(width):
                band[x] += plane[np.uint64(y), x]
        for j in range(columns):
            start, stop = left + wide * j, left + wide * (j + 1)
            total = rise = np.intp(0)
            for x in range(start, stop):
                total += np.intp(band[x])
                rise += np.intp(plane[lower, x]) - np.intp(plane[upper, x])
            before = np.intp(band[start]) + np.intp(band[max(start - 1, left)])
            after = np.intp(band[min(stop, last)]) + np.intp(band[stop - 1])
            found[0, i, j], found[1, i, j] = total / (wide * tall), (after - before) / (2 * tall)
            found[2, i, j] = rise / wide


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
    terms = np.concatenate([build_basis(middle[0]), middle[1:] / SWING], dtype=complex)
    fit, square = _fit_robustly(terms, change.astype(complex), _RIDGE)
    fit[4] = second.bars - first.bars
    return LightChange(fit[:5] if np.iscomplexobj(change) else fit[:5].real, square**0.5)


@loop
def _fit_robustly(terms: Values, change: Values, ridge: Values) -> tuple[Values, float]:
    """Return the amount of each term in the blocks' change, and the median square of what they leave.

    The last two terms are the blocks' slopes.
    """
    count, blocks = terms.shape
    squares, weights, fit = np.empty(blocks), np.empty(blocks), np.zeros((count, 1), np.complex128)
    for n in range(blocks):
        squares[n], weights[n] = change[n].real, change[n].imag
    usual = complex(find_median(squares), find_median(weights))
    for n in range(blocks):
        squares[n] = _square(change[n] - usual)
    for _ in range(_REWEIGHTINGS):
        scale, total = 2 * find_median(squares) + _BLOCK_NOISE**2, 0.0
        for n in range(blocks):
            steepness = (_square(terms[-2, n]) + _square(terms[-1, n])) * (SWING / _HALF_WEIGHT_SLOPE) ** 2
            weights[n] = 1 / ((1 + steepness) * (1 + squares[n] / scale) ** 2)
            total += weights[n]
        normal = np.zeros((count, count), np.complex128)
        for i in range(count):
            fit[i, 0], normal[i, i] = 0, ridge[i]
            for n in range(blocks):
                weighted = terms[i, n].conjugate() * (weights[n] / total)
                fit[i, 0] += weighted * change[n]
                for j in range(count):
                    normal[i, j] += weighted * terms[j, n]
        solve_in_place(normal, fit)
        for n in range(blocks):
            error = change[n]
            for i in range(count):
                error -= fit[i, 0] * terms[i, n]
            squares[n] = _square(error)
        if max(abs(fit[0, 0]), abs(fit[1, 0]), abs(fit[2, 0]), abs(fit[3, 0])) < _BLOCK_NOISE / 2:
            break
    return fit[:, 0], find_median(squares)


@inline_loop
def _square(value: complex) -> float:
    return value.real**2 + value.imag**2
