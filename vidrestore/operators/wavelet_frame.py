"""A tight frame of undecimated wavelets."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pywt

from vidrestore.frames import Floats
from vidrestore.operators.linear import Diagonal, Operator


class WaveletFrame(Operator):
    """F, with F^T F = I: the coarse band, then three bands of detail for each level, from coarse to fine.

    PyWavelets' transform wraps around, so the picture gets a margin of zeros, and `inside` marks the coefficients that
    do not see it. A prior that weighs only those ties no border to the opposite one.
    """

    def __init__(self, wavelet: str, levels: int, shape: tuple[int, int]) -> None:
        self.wavelet = pywt.Wavelet(wavelet)
        self.levels = levels
        self.shape = shape
        self._margins = [(0, 2**levels - side % 2**levels) for side in shape]

    def apply(self, frames: Sequence[Floats]) -> Floats:
        return self._compute_bands(np.pad(frames[0][0], self._margins), self.wavelet)

    def add_adjoint(self, values: Floats, frames: Sequence[Floats], gains: Sequence[float]) -> None:
        details = [tuple(values[first : first + 3]) for first in range(1, len(values), 3)]
        plane = pywt.iswt2([values[0], *details], self.wavelet, norm=True)
        frames[0][0] += np.float32(gains[0]) * plane[: self.shape[0], : self.shape[1]]

    @property
    def bound(self) -> Diagonal:
        return 1.0

    @cached_property
    def inside(self) -> Floats:
        """1 for the coefficients that depend on the picture alone, and 0 for the rest."""
        margin = np.pad(np.zeros(self.shape, np.float32), self._margins, constant_values=1)
        reach = pywt.Wavelet(filter_bank=np.abs(self.wavelet.filter_bank))
        reach.orthogonal = True
        return (self._compute_bands(margin, reach) == 0).astype(np.float32)

    def _compute_bands(self, padded: Floats, wavelet: pywt.Wavelet) -> Floats:
        coarse, *levels = pywt.swt2(padded, wavelet, self.levels, trim_approx=True, norm=True)
        return np.array([coarse, *(band for level in levels for band in level)], np.float32)
