"""Short-time spectra of one channel, and the way back."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Samples = NDArray[np.float32]
"""Sound at a full scale of 1: (samples,) for one channel, or (channels, samples)."""

Series = NDArray[np.floating]
Spectra = NDArray[np.complexfloating]

SILENT_POWER = 1e-20
"""Keeps ratios and logarithms finite in digital silence."""

_OVERLAP = 4  # frames that hold each sample


def to_decibels(power: float) -> float:
    """Return a mean square in dB, to one decimal. A square wave at full scale has 0."""
    return round(10 * float(np.log10(power + SILENT_POWER)), 1)


def choose_frame_size(seconds: float, rate: int) -> int:
    """Return the power of two that is nearest to this many seconds of samples."""
    return 1 << max(round(float(np.log2(seconds * rate))), 4)


def make_window(size: int) -> Samples:
    """Return a periodic Hann window."""
    return np.hanning(size + 1)[:-1].astype(np.float32)


def take_spectra(samples: Samples, size: int, hop: int, padded_size: int | None = None) -> Spectra:
    """Return (frames, bins) of the whole frames, scaled so that white noise has its own variance in each bin."""
    from scipy import fft

    window = make_window(size)
    frames = sliding_window_view(samples, size)[::hop] * (window / np.linalg.norm(window))
    return np.asarray(fft.rfft(frames, padded_size))


def measure_power(spectra: Spectra) -> Series:
    return np.square(np.abs(spectra))


def filter_spectra(samples: Samples, size: int, find_gains: Callable[[Series], Series]) -> Samples:
    """Return the sound with each bin of each frame multiplied by its gain. `find_gains` is given their powers."""
    from scipy import fft

    hop = size // _OVERLAP
    spectra = take_spectra(np.pad(samples, (size, size + -len(samples) % hop), "reflect"), size, hop)
    spectra *= find_gains(measure_power(spectra))
    window = make_window(size)
    frames = fft.irfft(spectra)
    frames *= window * (hop / np.linalg.norm(window))
    summed = np.zeros((len(frames) + _OVERLAP - 1, hop), np.float32)
    for part in range(_OVERLAP):
        summed[part : part + len(frames)] += frames[:, part * hop : (part + 1) * hop]
    return summed.ravel()[size : size + len(samples)]


def blur(values: Series, across_frames: float, across_bins: float = 0) -> Series:
    """Return (frames, bins) after a Gaussian blur with these sigmas, mirrored at the ends."""
    import cv2

    width, height = (2 * int(np.ceil(2.5 * sigma)) + 1 for sigma in (across_bins, across_frames))
    blurred = cv2.GaussianBlur(values, (width, height), across_bins, None, across_frames, cv2.BORDER_REFLECT)
    return np.asarray(blurred, values.dtype)
