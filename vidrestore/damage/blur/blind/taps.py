"""Small operations on kernels, all centred at `(rows // 2, columns // 2)`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats

Size = tuple[int, int]
_NEGLIGIBLE_TAP = 1e-3  # of the highest


def normalise(taps: NDArray[np.floating]) -> Floats:
    """Scale taps to sum to 1."""
    return np.asarray(taps / taps.sum(), np.float32)


def list_offsets(size: Sequence[int]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return each tap's distance down and across from the centre, as a column and a row."""
    return np.arange(size[0])[:, None] - size[0] // 2, np.arange(size[1])[None] - size[1] // 2


def make_gaussian(size: Size, sigma: float) -> Floats:
    """Return a round Gaussian kernel whose `sigma` is in taps."""
    down, across = list_offsets(size)
    return normalise(np.exp(-(down**2 + across**2) / (2 * sigma**2)))


def resize(kernel: Floats, size: Size) -> Floats:
    """Crop or pad a kernel about its centre."""
    down, across = list_offsets(size)
    padded = np.pad(kernel, [(side, side) for side in size])
    return normalise(padded[size[0] + kernel.shape[0] // 2 + down, size[1] + kernel.shape[1] // 2 + across])


def measure_support(kernel: Floats, margin: int = 0) -> Size:
    """Return the smallest odd size that holds every tap that matters, and a margin."""
    matters = abs(kernel) > _NEGLIGIBLE_TAP * kernel.max()
    rows, columns = (2 * (int(abs(offset * matters).max()) + margin) + 1 for offset in list_offsets(kernel.shape))
    return rows, columns


def measure_covariance(kernel: Floats) -> NDArray[np.float64]:
    """Return the 2x2 second moments of a kernel without negative taps, down then across."""
    places = np.reshape(np.broadcast_arrays(*list_offsets(kernel.shape)), (2, -1))
    return np.cov(places, aweights=kernel.ravel(), ddof=0)
