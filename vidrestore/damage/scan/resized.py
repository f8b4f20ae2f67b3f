"""Woven frames that were resized: their combing has another pitch than two rows, and the fields are mixed in each row.

Combing is the change of the picture, times a wave down the rows. So the fine detail of a frame, times the change from
the frame before it to the one after, sums along the rows to that wave. Its pitch and phase give the rows as they were.
An enlargement lost nothing, so least squares can undo it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan.survey import TV_HEIGHTS
from vidrestore.frames import Floats, Layout, Planes

_COLUMNS = 160
_MAX_TRIPLES = 12
_MIN_ROWS = 64
_MIN_FREQUENCY = 0.09  # cycles a row: 480 rows shown on 2160 are at 0.11
_MIN_GAIN = 0.03  # of the wave against the change: whole combing has an eighth or more
_MIN_MOTION = 2.0  # squared levels
_MIN_PITCH = 1.05  # nearer to 1, line jitter can give such a wave too
_PROMINENCE = 4.0  # of the peak over the median of the spectrum
_MAX_LOST_SHARE = 0.1  # of the combing's energy, beyond an encoder's errors, if the frames are indeed enlarged ones
_CODING_ERROR = 2.0  # squared levels
_OVERSAMPLING = 64  # of the spectrum
_SIDEBAND_OFFSET = 0.25  # of the peak's frequency: the spectrum must be low there
_SIDEBAND_HALF_WIDTH = 0.1
_MIN_FULL_FRAME_FIT = 0.93  # of the peak, for a wave that starts at the frame's edge
_MIN_PHASE_AGREEMENT = 0.85  # the mean cosine between each frame's wave and their sum
_MIN_SIDE_SHARE = 0.02  # of the change, for both brightening and darkening
_INVERSE_SMOOTHNESS = 1e-3
_ROWS_PER_BLUR_SIGMA = 150
_MIN_BLUR_SIGMA = 3  # rows


def _evaluate_cubic(b: float, c: float, x: NDArray[Any]) -> NDArray[Any]:
    """Return the Mitchell-Netravali cubic with parameters `b` and `c`, at distances `x`."""
    near = np.polyval([12 - 9 * b - 6 * c, -18 + 12 * b + 6 * c, 0, 6 - 2 * b], x)
    far = np.polyval([-b - 6 * c, 6 * b + 30 * c, -12 * b - 48 * c, 8 * b + 24 * c], x)
    return np.where(x < 1, near, far * (x < 2)) / 6


_SCALERS: dict[str, Callable[[NDArray[Any]], NDArray[Any]]] = {
    "bicubic": partial(_evaluate_cubic, 0, 0.6),
    "bilinear": lambda x: np.maximum(1 - x, 0),
    "lanczos": lambda x: np.sinc(x) * np.sinc(x / 3) * (x < 3),
    "mitchell": partial(_evaluate_cubic, 1 / 3, 1 / 3),
    "nearest": lambda x: (x < 0.5001).astype(float),
}


@dataclass(frozen=True)
class Grid:
    """The `rows` of a picture before it was resized to `stored` rows. Each is `pitch` stored rows high, and the first
    begins at `top`. `scaler` is None where the resizing cannot be undone."""

    stored: int
    rows: int
    pitch: float
    top: float
    scaler: str | None = None


@dataclass(frozen=True)
class Unscaled:
    """Stored frames as they were before they were enlarged."""

    grid: Grid
    layout: Layout
    pictures = 1
    step = Fraction(1)

    def find_first_picture(self, frame: int) -> int:
        return frame

    def make_frame(self, pictures: Sequence[Planes]) -> Planes:
        levels = tuple(map(self.layout.to_levels, pictures[0]))
        return tuple(map(self.layout.to_stored, self._multiply_planes(_build_shrinking_matrix, levels)))

    def enlarge_frame(self, frame: Planes) -> Planes:
        """Return a restored frame, in float levels, at the stored size again."""
        return self._multiply_planes(
            lambda grid, step: _build_enlarging_matrix(replace(grid, scaler="lanczos"), step), frame
        )

    def _multiply_planes(self, matrix: Callable[[Grid, int], Floats], frame: Planes) -> Planes:
        return tuple(matrix(self.grid, self.layout.step(index)[0]) @ plane for index, plane in enumerate(frame))


def find_grid(runs: Sequence[Sequence[Planes]], layout: Layout) -> Grid | None:
    """Return the rows as they were, if these runs of frames show combing that was resized."""
    triples = [run[start : start + 3] for run in runs for start in range(0, len(run) - 2, 3)]
    triples = triples[:: math.ceil(len(triples) / _MAX_TRIPLES) or 1]
    if not triples or (height := len(triples[0][0][0])) < _MIN_ROWS:
        return None
    lumas = [[_subsample_columns(frame[0], layout) for frame in triple] for triple in triples]
    waves, energies = (
        np.array([_measure_row_waves(*triple) for triple in lumas]).reshape(-1, 2, 2, height).swapaxes(0, 1)
    )
    frequencies = np.fft.rfftfreq(_OVERSAMPLING * height)
    spectrum = np.fft.rfft(waves.sum(axis=(0, 1)), _OVERSAMPLING * height) * np.exp(
        -1j * np.pi * frequencies
    )  # from the top edge
    sizes = np.abs(spectrum)
    peak = int(np.where(frequencies > _MIN_FREQUENCY, sizes, -1).argmax())
    beside = np.abs(np.abs(frequencies / frequencies[peak] - 1) - _SIDEBAND_OFFSET) < _SIDEBAND_HALF_WIDTH
    stands_out = sizes[peak] > max(_PROMINENCE * np.median(sizes), 2 * sizes[beside].max(), 2 * sizes[-1])
    moves = energies.sum() > _MIN_MOTION * len(lumas) * lumas[0][0].size
    if not (stands_out and moves and _is_wave_of_motion(waves, energies.sum(axis=-1), frequencies[peak])):
        return None

    # Most often the picture fills the frame, and then its wave starts at the frame's edge.
    counts = np.arange(2 * round(_MIN_FREQUENCY * height), height, 2)
    fits = np.abs(spectrum[_OVERSAMPLING // 2 * counts].imag)
    if fits.max() > _MIN_FULL_FRAME_FIT * sizes[peak]:
        rows = int(counts[fits.argmax()])
        grid = Grid(height, rows, height / rows, 0.0)
    else:
        pitch = float(0.5 / frequencies[peak])
        top = float(-(np.angle(spectrum[peak]) / np.pi + 0.5) % 1 - 1) * pitch
        grid = Grid(height, 2 * math.ceil((height - top) / pitch / 2), pitch, top)
    # Shrinking folds the wave over, so that it looks like an enlargement.
    enlarged_from, shrunk_from = round(height / grid.pitch), round(2 * height - height / grid.pitch)
    if shrunk_from in TV_HEIGHTS and enlarged_from not in TV_HEIGHTS:
        return grid
    if grid.pitch < _MIN_PITCH and enlarged_from not in TV_HEIGHTS:
        return None
    return replace(grid, scaler=_identify_scaler(grid, np.hstack([triple[1] for triple in lumas])))


def _subsample_columns(luma: NDArray[Any], layout: Layout) -> Floats:
    return layout.to_levels(luma[:, :: max(luma.shape[1] // _COLUMNS, 1)])


def _measure_row_waves(before: Floats, frame: Floats, after: Floats) -> list[NDArray[Any]]:
    """Return each row's sum of detail times change, where the picture brightens and where it darkens; then of change
    alone."""
    smooth = partial(
        cv2.GaussianBlur, ksize=(1, 0), sigmaX=0, sigmaY=max(len(frame) / _ROWS_PER_BLUR_SIGMA, _MIN_BLUR_SIGMA)
    )
    change, detail = smooth(after - before), frame - smooth(frame)
    sides = np.maximum(change, 0), np.minimum(change, 0)
    return [(side * other).sum(axis=1) for other in (detail, change) for side in sides]


def _is_wave_of_motion(waves: NDArray[Any], energies: NDArray[Any], frequency: float) -> bool:
    """Return whether every frame gives one wave, as strong as its change calls for. Jitter gives a new one in each
    frame, and stripes in the picture give opposite ones where it brightens and where it darkens."""
    found = waves @ np.exp(-2j * np.pi * frequency * np.arange(waves.shape[-1]))
    phases = np.angle(found * np.conj(found.sum()))
    votes = np.sqrt(np.abs(found))  # no one frame may outweigh the rest
    energy = energies.sum(axis=0)
    gains = 2 * (np.abs(found) * np.cos(phases)).sum(axis=0) / (energy + 1e-9)
    in_step = (
        votes * np.cos(phases)
    ).sum() > _MIN_PHASE_AGREEMENT * votes.sum() and energy.min() > _MIN_SIDE_SHARE * energy.sum()
    return bool(in_step and gains.min() > _MIN_GAIN)


def _identify_scaler(grid: Grid, samples: Floats) -> str | None:
    """Return the scaler that best gives these columns, if any does."""
    lost, combing = {}, 0.0
    for name in _SCALERS:
        tried = replace(grid, scaler=name)
        rows = _build_shrinking_matrix(tried, 1) @ samples
        lost[name] = float(np.mean((samples - _build_enlarging_matrix(tried, 1) @ rows) ** 2))
        combing = combing or float(np.mean(np.diff(rows, 2, axis=0) ** 2)) / 16
    best = min(lost, key=lost.__getitem__)
    return best if lost[best] < _CODING_ERROR + _MAX_LOST_SHARE * combing else None


@lru_cache(4)
def _build_enlarging_matrix(grid: Grid, step: int) -> Floats:
    """Return the scaler as a matrix, for a plane that has a row for each `step` of luma's."""
    assert grid.scaler
    stored, rows = math.ceil(grid.stored / step), math.ceil(grid.rows / step)
    places = (np.arange(stored) + 0.5 - grid.top / step) / grid.pitch - 0.5
    taps = np.floor(places).astype(int)[:, None] + np.arange(-2, 4)
    weights = _SCALERS[grid.scaler](np.abs(taps - places[:, None]))
    matrix = np.zeros((stored, rows), np.float32)
    np.add.at(
        matrix, (np.arange(stored)[:, None], taps.clip(0, rows - 1)), weights / weights.sum(axis=1, keepdims=True)
    )
    return matrix


@lru_cache(4)
def _build_shrinking_matrix(grid: Grid, step: int) -> Floats:
    """Return the scaler's least-squares inverse. A little smoothness settles the rows beyond the frame's edges."""
    enlarging = _build_enlarging_matrix(grid, step).astype(float)
    slopes = np.diff(np.eye(enlarging.shape[1]), axis=0)
    inverse = np.linalg.solve(enlarging.T @ enlarging + _INVERSE_SMOOTHNESS * slopes.T @ slopes, enlarging.T)
    return np.where(np.abs(inverse) < 1e-7, 0, inverse).astype(np.float32)  # subnormal numbers are slow
