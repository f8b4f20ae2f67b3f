"""Margins that make blurred samples periodic for an FFT, without an edge that the blur could not have made.

Undoing a blur turns any such edge into ripples that reach far into the picture. There would be two: the step where the
FFT joins opposite sides, and the kink where a slope meets its mirror image. So the two mirror images fade into each
other, and their first samples then move to the likeliest values, given the samples inside and their power spectrum.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats

REACH = 12
"""The samples on each side of a border that predict, and that are predicted. No margin is narrower."""
# The variance of a mirrored sample about the true one, where the picture's gradient has a variance of 1.
_MIRROR_VARIANCE = 0.03


class FftMargins:
    """Extends planes of a `shape` to that of their `power` spectrum. A spectrum of one row serves each row alone."""

    def __init__(self, shape: tuple[int, ...], power: NDArray[Any]) -> None:
        self.down = len(power) - shape[0] if len(power) > 1 else 0
        self.across = power.shape[1] - shape[1]
        self.sides = [_BorderPredictor(shape[1], power), *([_BorderPredictor(shape[0], power.T)] if self.down else [])]

    def pad_plane(self, plane: Floats) -> Floats:
        """Return the plane with its margins added below and to the right."""
        down, across = self.down, self.across
        padded = np.asarray(cv2.copyMakeBorder(plane, down, down, across, across, cv2.BORDER_REFLECT), np.float32)
        for lines, margin in ((padded, down), (padded.T, across)):
            if margin:
                fade = np.sin((np.arange(margin, dtype=np.float32)[:, None] + 0.5) * (np.pi / 2 / margin)) ** 2
                lines[-margin:] += fade * (lines[:margin] - lines[-margin:])
        padded = padded[down:, across:]
        for sides, lines in zip(self.sides, (padded, padded.T), strict=False):
            sides.predict(lines)
        return padded


class _BorderPredictor:
    """Predicts beyond both ends of rows of a `length`: the Gaussian conditional mean, for each vertical frequency."""

    def __init__(self, length: int, power: NDArray[Any]) -> None:
        inside = min(REACH, length // 2)
        period = power.shape[1]
        self.outside = np.r_[length : length + REACH, period - REACH : period]
        self.given = given = np.r_[:inside, length - inside : length, self.outside]
        covariance = np.fft.ifft(power[: len(power) // 2 + 1])
        among = covariance[:, given - given[:, None]] + np.diag(_MIRROR_VARIANCE * (given >= length))
        weights = np.linalg.solve(among, covariance[:, self.outside - given[:, None]])
        self.weights = weights.astype(np.complex64) if len(power) > 1 else weights[0].real.astype(np.float32)

    def predict(self, rows: Floats) -> None:
        if self.weights.ndim == 2:
            rows[:, self.outside] = rows[:, self.given] @ self.weights
        else:
            waves = np.fft.rfft(rows[:, self.given], axis=0)[:, None] @ self.weights
            rows[:, self.outside] = np.fft.irfft(waves[:, 0], len(rows), axis=0)
