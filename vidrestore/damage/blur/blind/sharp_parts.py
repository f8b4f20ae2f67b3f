"""Parts of a picture that never went through its blur. Undoing the blur would make them ring."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy import fft, ndimage

from vidrestore.damage.blur.blind import patches, psf, taps
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.frames import Floats

_MAX_OVERLAY_VARIANCE = 0.7  # of the scene's variance
_STOPBAND_GAIN = 0.1
_GRID = 64
_FILTER_SIDE = 15
_WINDOW = 41
_MAX_GRAIN_EXCESS = 3.5
_MIN_STOPBAND_SHARE = 0.05  # of the frequencies
_MIN_NOISE_SPECTRUM = 0.05  # of white noise's power
_ROUNDING_POWER = 0.1  # levels squared
_CONTRAST_MARGIN = 4  # times the power that a blurred picture leaves in the stopband
_OVERLAY_NOISE_SIGMA = 5.0  # levels


def find_sharp_part(pictures: Sequence[Patches], measured: Floats, chosen: Floats) -> str | None:
    """Name what in these pictures is sharper than the `measured` blur and the `chosen` kernel, or return None."""
    if _has_sharper_overlay(pictures, measured):
        return "a fixed caption or logo"
    kernel = taps.resize(chosen, taps.measure_support(chosen))
    return "the grain" if np.median([_measure_grain_excess(p, kernel) for p in pictures]) > _MAX_GRAIN_EXCESS else None


def _measure_grain_excess(picture: Patches, kernel: Floats) -> float:
    """Return the most power that any window has in the kernel's stopband, as a ratio.

    It is 1 for what the measured noise and a blurred picture of the same contrast would leave there.
    """
    rows = 1 + picture.field
    power = abs(fft.fft2(kernel, (rows * _GRID, _GRID))) ** 2
    power = power.reshape(rows, _GRID, _GRID).mean(axis=0)  # a field folds the vertical frequencies
    stopped = ndimage.maximum_filter(power, 7, mode="wrap") < _STOPBAND_GAIN**2
    if stopped.mean() < _MIN_STOPBAND_SHARE:
        return 0.0
    band = ndimage.gaussian_filter(stopped.astype(float), 2, mode="wrap")
    stop = fft.ifft2(band).real[taps.list_offsets((_FILTER_SIDE, _FILTER_SIDE))].astype(np.float32)
    stop -= stop.mean()

    angles = 2 * np.pi * fft.fftfreq(_GRID)
    noise_spectrum = 1 + 2 * sum(share * np.cos(lag * angles) for lag, share in enumerate(picture.correlations, 1))
    noise = np.mean(band**2 * (picture.sigma**2 * np.maximum(noise_spectrum, _MIN_NOISE_SPECTRUM) + _ROUNDING_POWER))
    levels = picture.levels[0, ::rows]
    contrast = cv2.blur((levels - cv2.GaussianBlur(levels, (0, 0), 3)) ** 2, (_WINDOW, _WINDOW))
    allowed = noise + _CONTRAST_MARGIN * contrast * np.sum(band**2 * power) / np.sum(power)
    return float((cv2.blur(cv2.filter2D(levels, -1, stop) ** 2, (_WINDOW, _WINDOW)) / allowed).max())


def _has_sharper_overlay(pictures: Sequence[Patches], kernel: Floats) -> bool:
    overlay = patches.find_overlay(pictures)
    if overlay is None or max(taps.measure_support(kernel)) > patches.OVERLAY_SIDE // 3:
        return False
    # Faint detail in the piece belongs to the scene behind.
    own = psf.polish_psf(
        replace(overlay, sigma=max(overlay.sigma, _OVERLAY_NOISE_SIGMA)),
        taps.resize(kernel, taps.measure_support(kernel, 1)),
    )
    return bool(
        np.trace(taps.measure_covariance(own)) < _MAX_OVERLAY_VARIANCE * np.trace(taps.measure_covariance(kernel))
    )
