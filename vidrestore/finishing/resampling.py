"""Resamples a plane with a Lanczos filter of three lobes, widened where it shrinks so that nothing aliases.

Positions are in luma samples, from the frame's edge, so the centre of the first sample is at 0.5.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats

_LOBES = 3
_CACHED_AXES = 32
_BAND_SAMPLES = 32


class Axis(NamedTuple):
    """The samples of a plane along its rows or its columns, and the part of the luma that is picture.

    The `samples` lie `step` apart, and the first is centred at `first`. The picture runs from `start` to
    `stop`. Interlaced rows have a `first_field`: the parity of those that are shown first.
    """

    samples: int
    step: int
    first: float
    start: int
    stop: int
    first_field: int | None = None


class _Band(NamedTuple):
    """The `weights`, as (wanted, given), that make some consecutive samples from some others."""

    given: slice
    wanted: slice
    weights: Floats


def resample_plane(plane: Floats, given: tuple[Axis, Axis], wanted: tuple[Axis, Axis]) -> Floats:
    """Return a plane on the `wanted` (rows, columns), whose picture is that of the `given` ones.

    No sample outside the given picture is read, and an interlaced row draws only on the rows of its own field.
    """
    if given[1] != wanted[1]:
        widened = np.empty((len(plane), wanted[1].samples), np.float32)
        for band in _compute_bands(given[1], wanted[1]):
            np.matmul(plane[:, band.given], band.weights.T, out=widened[:, band.wanted])
        plane = widened
    if given[0] == wanted[0]:
        return plane
    result = np.empty((wanted[0].samples, plane.shape[1]), np.float32)
    for band in _compute_bands(given[0], wanted[0]):
        np.matmul(band.weights, plane[band.given], out=result[band.wanted])
    return result


@lru_cache(_CACHED_AXES)
def _compute_bands(given: Axis, wanted: Axis) -> list[_Band]:
    """Return the resampling matrix as small blocks along its diagonal, which are quick to multiply."""
    samples, weights = _compute_taps(given, wanted)
    bands = []
    for start in range(0, wanted.samples, _BAND_SAMPLES):
        part = slice(start, start + _BAND_SAMPLES)
        first, stop = samples[part].min(), samples[part].max() + 1
        block = np.zeros((len(samples[part]), stop - first), np.float32)
        np.add.at(block, (np.arange(len(block))[:, None], samples[part] - first), weights[part])
        bands.append(_Band(slice(first, stop), part, block))
    return bands


def _compute_taps(given: Axis, wanted: Axis) -> tuple[NDArray[np.int64], Floats]:
    """Return the given samples that each wanted one is made from, and their weights, both as (wanted, taps)."""
    ratio = (given.stop - given.start) / (wanted.stop - wanted.start)
    numbers = np.arange(wanted.samples)
    positions = given.start + (wanted.first + wanted.step * numbers - wanted.start) * ratio
    lowest, highest = given.start // given.step, min(math.ceil(given.stop / given.step), given.samples) - 1
    stride, parities = 1, np.zeros_like(numbers)
    if given.first_field is not None and wanted.first_field is not None and highest > lowest:
        stride, parities = 2, (numbers + wanted.first_field + given.first_field) % 2
    # From here on, samples are counted within their own field.
    centres = ((positions - given.first) / given.step - parities) / stride
    widening = max(ratio * wanted.step / given.step, 1.0)
    reach = math.ceil(_LOBES * widening)
    taps = np.floor(centres).astype(np.int64)[:, None] + np.arange(1 - reach, reach + 1)
    distances = (taps - centres[:, None]) / widening
    weights = np.where(np.abs(distances) < _LOBES, np.sinc(distances) * np.sinc(distances / _LOBES), 0)
    first, last = (lowest - parities + stride - 1) // stride, (highest - parities) // stride
    samples = stride * np.clip(taps, first[:, None], last[:, None]) + parities[:, None]
    return samples, (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
