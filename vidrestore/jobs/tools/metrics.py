"""How close a plane is to its reference: PSNR, SNR and SSIM."""

import math
from dataclasses import astuple, dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

_SSIM_SIGMA = 1.5  # pixels
_SSIM_REACH = 5


@dataclass(frozen=True)
class Score:
    """Sums over samples, so that the scores of planes and of frames add up to the score of the whole."""

    samples: int = 0
    error: float = 0.0
    energy: float = 0.0
    similarity: float = 0.0

    def __add__(self, other: "Score") -> "Score":
        return Score(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def psnr(self) -> float:
        """The peak's power over the mean squared error, in dB."""
        return _to_decibels(self.samples, self.error)

    @property
    def snr(self) -> float:
        """The reference's energy over the error's, in dB, as the source papers measure."""
        return _to_decibels(self.energy, self.error)

    @property
    def ssim(self) -> float:
        """The mean structural similarity."""
        return self.similarity / self.samples


def score_plane(reference: NDArray[Any], other: NDArray[Any], peak: float = 255) -> Score:
    """The score of one plane."""
    reference, other = (np.divide(plane, peak, dtype=np.float64) for plane in (reference, other))
    error, energy = float(np.square(reference - other).sum()), float(np.square(reference).sum())
    return Score(reference.size, error, energy, _measure_ssim(reference, other) * reference.size)


def measure_psnr(reference: NDArray[Any], other: NDArray[Any], peak: float = 255) -> float:
    """PSNR in dB, over arrays of any one shape."""
    return _to_decibels(peak**2, float(np.square(np.subtract(reference, other, dtype=np.float64)).mean()))


def _to_decibels(signal: float, error: float) -> float:
    if error == 0:
        return math.inf
    return 10 * math.log10(signal / error) if signal else -math.inf


def _measure_ssim(first: NDArray[Any], second: NDArray[Any]) -> float:
    """SSIM of planes in 0..1 (Wang, Bovik, Sheikh and Simoncelli, 2004), with their window and constants."""

    def average_locally(plane: NDArray[Any]) -> NDArray[Any]:
        return cv2.GaussianBlur(plane, (2 * _SSIM_REACH + 1,) * 2, _SSIM_SIGMA, borderType=cv2.BORDER_REFLECT)

    mean_first, mean_second = average_locally(first), average_locally(second)
    product, squares = mean_first * mean_second, mean_first**2 + mean_second**2
    covariance, variances = average_locally(first * second) - product, average_locally(first**2 + second**2) - squares
    similarity = (2 * product + 0.01**2) * (2 * covariance + 0.03**2) / ((squares + 0.01**2) * (variances + 0.03**2))
    inner = similarity[_SSIM_REACH:-_SSIM_REACH, _SSIM_REACH:-_SSIM_REACH]
    return float((inner if inner.size else similarity).mean())
