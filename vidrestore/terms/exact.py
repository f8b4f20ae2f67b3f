"""The data step of the presets, in closed form.

Given an estimate z and samples y = A x + noise, it gives the x that minimises

    ||A x - y||^2 + damping * (||grad (x - z)||^2 + FLATNESS * ||x - z||^2),

which is z + W A' (A W A' + damping)^-1 (y - A z), with W the inverse of the penalty's operator. A blur followed by
sampling keeps A W A' a convolution on the samples' grid, so the inverse is a division of spectra (Zhao et al., "Fast
single image super-resolution", 2016). A horizontal blur is solved row by row, and no blur needs no solving.

What lies beyond the borders is not known: `margins.py` continues the residual there.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Noise
from vidrestore.operators.observation import Observation
from vidrestore.terms.margins import REACH, FftMargins

FLATNESS = 0.02
_MIN_NOISE_POWER = 0.02  # at any frequency, relative to white noise
BANDS = 3  # down and across, in a Spectrum
_SUMMARY_GRID = 48  # a multiple of every stride, and of 2 * BANDS


@dataclass(frozen=True)
class Spectrum:
    """What a data step lets through in each of BANDS x BANDS bands: noise in levels, and its share of the picture.

    `power` is the noise's whole power spectrum, in the order of an FFT.
    """

    noise: Floats
    response: Floats
    power: Floats

    @cached_property
    def noise_sigma(self) -> float:
        """The noise of all the bands together."""
        return float(np.sqrt(np.mean(np.square(self.noise))))


def apply_data_step(estimate: Floats, samples: Floats, observation: Observation, damping: float) -> Floats:
    """Return the plane nearest to `estimate` that explains the samples. All are 2-D, in levels."""
    if observation.is_identity:
        return samples
    rows = slice(observation.parity, None, 1 if observation.parity is None else 2)
    if is_sharp(observation):
        consistent = estimate.copy()
        consistent[rows] = samples
        return consistent
    residual = samples - observation.apply(estimate)
    if is_by_rows(observation):
        consistent = estimate.copy()
        consistent[rows] += _compute_correction(residual, observation, damping)
        return consistent
    return estimate + _compute_correction(residual, observation, damping)


def deblur_rows(samples: Floats, kernel: Floats, damping: float) -> Floats:
    """Undo a horizontal blur with one filter: `apply_data_step`, from the rows under the reversed kernel."""
    return _compute_correction(samples, Observation(samples.shape, kernel), damping, from_adjoint=True)


def is_sharp(observation: Observation) -> bool:
    """Whether the samples are pixels of the picture, but for their noise."""
    return observation.kernel is None and observation.scale == 1


def is_by_rows(observation: Observation) -> bool:
    """Whether each row of samples comes from one row of the picture."""
    return observation.scale == 1 and (observation.kernel is None or len(observation.kernel) == 1)


def summarise_data_step(observation: Observation, damping: float, noise: Noise) -> Spectrum:
    """Return the noise and the frequency response that `apply_data_step` leaves, for the network that follows it."""
    return _compute_spectrum(_Sampler.from_observation(observation), damping, noise)


def compute_row_spectrum(noise: Noise, angles: NDArray[Any]) -> NDArray[Any]:
    """Return the noise's power along the rows at these radians a pixel, relative to white noise."""
    power = 1 + 2 * noise.across * np.cos(angles) + 2 * noise.across2 * np.cos(2 * angles)
    return np.asarray(np.maximum(power, _MIN_NOISE_POWER))


@lru_cache(maxsize=32)
def _compute_spectrum(sampler: "_Sampler", damping: float, noise: Noise) -> Spectrum:
    gain, response = _summarise_filter(sampler, damping)
    down, across = _list_frequencies((_SUMMARY_GRID, _SUMMARY_GRID))
    noise_shape = compute_row_spectrum(noise, across) * np.maximum(1 + 2 * noise.down * np.cos(down), _MIN_NOISE_POWER)
    power = (gain * noise_shape * (noise.sigma**2 / noise_shape.mean())).astype(np.float32)
    return Spectrum(np.sqrt(_average_bands(power)), response, power)


@dataclass(frozen=True)
class _Sampler:
    """An observation as one convolution and a stride, in a form that can key a cache."""

    taps: bytes
    kernel_shape: tuple[int, ...]
    scale: int
    stride: tuple[int, int]
    first_row: int
    by_rows: bool
    sharp: bool

    @classmethod
    def from_observation(cls, observation: Observation) -> "_Sampler":
        kernel = np.ones((1, 1), np.float32) if observation.kernel is None else observation.kernel.astype(np.float32)
        scale = observation.scale
        by_rows = is_by_rows(observation)
        parity = None if by_rows else observation.parity
        stride = (scale if parity is None else 2 * scale, scale)
        return cls(kernel.tobytes(), kernel.shape, scale, stride, (parity or 0) * scale, by_rows, is_sharp(observation))

    def compute_transfer(self, grid: tuple[int, int]) -> NDArray[Any]:
        """Return the transfer function of the blur, the block mean and the shift to the first observed row."""
        phasors = []
        for angles, side, start in zip(_list_frequencies(grid), self.kernel_shape, (self.first_row, 0), strict=True):
            block = np.exp(1j * np.outer(angles, start + np.arange(self.scale))).mean(axis=1, keepdims=True)
            phasors.append(block * np.exp(-1j * np.outer(angles, np.arange(side) - side // 2)))
        return phasors[0] @ np.frombuffer(self.taps, np.float32).reshape(self.kernel_shape) @ phasors[1].T

    def compute_prior_power(self, grid: tuple[int, int]) -> NDArray[Any]:
        """Return W: the power spectrum that the penalty expects of a correction."""
        down, across = _list_frequencies(grid)
        return 1 / (2 - 2 * np.cos(across) + (0 if self.by_rows else 2 - 2 * np.cos(down)) + FLATNESS)

    def compute_residual_power(self, grid: tuple[int, int], damping: float) -> NDArray[Any]:
        """Return A W A' + damping: the power spectrum expected of a residual, on the samples' own grid."""
        rows, columns = self.stride
        observed = self.compute_prior_power(grid) * abs(self.compute_transfer(grid)) ** 2
        return observed.reshape(rows, grid[0] // rows, columns, -1).mean(axis=(0, 2)) + damping

    def compute_inverse(self, grid: tuple[int, int], damping: float) -> NDArray[Any]:
        """Return the spectrum of the filter that takes a residual, upsampled with zeros, to the correction."""
        return (
            self.compute_prior_power(grid)
            * self.compute_transfer(grid).conj()
            / np.tile(self.compute_residual_power(grid, damping), self.stride)
        )


def _list_frequencies(grid: tuple[int, int]) -> tuple[NDArray[Any], NDArray[Any]]:
    return 2 * np.pi * np.fft.fftfreq(grid[0])[:, None], 2 * np.pi * np.fft.fftfreq(grid[1])[None]


@lru_cache(maxsize=8)
def _pack_inverse_filter(sampler: _Sampler, grid: tuple[int, int], damping: float, from_adjoint: bool) -> NDArray[Any]:
    """Return the inverse filter in OpenCV's packed form; for a horizontal blur, one row for each row of the grid."""
    shape = (1, grid[1]) if sampler.by_rows else grid
    inverse = sampler.compute_inverse(shape, damping)
    if from_adjoint:
        transfer = sampler.compute_transfer(shape)
        inverse = transfer.conj() + inverse * (1 - abs(transfer) ** 2)
    packed = cv2.dft(np.fft.ifft2(inverse).real.astype(np.float32))
    return np.tile(packed, (grid[0], 1)) if sampler.by_rows else packed


@lru_cache(maxsize=8)
def _build_margins(sampler: _Sampler, shape: tuple[int, ...], damping: float) -> FftMargins:
    height, width = (
        step * cv2.getOptimalDFTSize(length + 2 * (side // step + REACH))
        for length, side, step in zip(shape, sampler.kernel_shape, sampler.stride, strict=True)
    )
    return FftMargins(shape, sampler.compute_residual_power((1 if sampler.by_rows else height, width), damping))


@lru_cache(maxsize=64)
def _summarise_filter(sampler: _Sampler, damping: float) -> tuple[NDArray[Any], Floats]:
    """Return the step's noise gain at each frequency, and its mean response in each band."""
    grid, density = (_SUMMARY_GRID, _SUMMARY_GRID), sampler.stride[0] * sampler.stride[1]
    if sampler.sharp:
        return np.ones(grid), np.ones((BANDS, BANDS), np.float32)
    inverse = sampler.compute_inverse(grid, damping)
    return abs(inverse) ** 2 / density, _average_bands(abs(inverse * sampler.compute_transfer(grid)) / density)


def _average_bands(values: NDArray[Any]) -> Floats:
    half = _SUMMARY_GRID // 2
    folded = (values[:half, :half] + values[:half, : half - 1 : -1]) / 2
    return folded.reshape(BANDS, half // BANDS, BANDS, -1).mean(axis=(1, 3)).astype(np.float32)


def _compute_correction(
    residual: Floats, observation: Observation, damping: float, from_adjoint: bool = False
) -> Floats:
    """Return what the data step adds to the estimate, by filtering the residual with an FFT."""
    sampler = _Sampler.from_observation(observation)
    rows, columns = sampler.stride
    spread = padded = _build_margins(sampler, residual.shape, damping).pad_plane(residual)
    grid = (padded.shape[0] * rows, padded.shape[1] * columns)
    if grid != padded.shape:
        spread = np.zeros(grid, np.float32)
        spread[::rows, ::columns] = padded
    flags = cv2.DFT_ROWS if sampler.by_rows else 0
    product = cv2.mulSpectrums(
        cv2.dft(spread, flags=flags), _pack_inverse_filter(sampler, grid, damping, from_adjoint), flags
    )
    filtered = np.asarray(cv2.idft(product, flags=flags | cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT), np.float32)
    return filtered[: len(residual) if sampler.by_rows else observation.shape[0], : observation.shape[1]]
