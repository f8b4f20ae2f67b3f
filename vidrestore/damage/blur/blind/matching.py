"""Centre, align and compare kernels. Only the slow fit needs these, and SciPy for them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from vidrestore.damage.blur.blind.taps import list_offsets, normalise
from vidrestore.frames import Floats

Transform = NDArray[np.complex64]

_MIN_GRID = (64, 256)
_WIENER_NOISE = 0.05  # the noise-to-signal ratio of the filter that is assumed to undo a blur


def centre_kernel(kernel: Floats) -> Floats:
    """Return the kernel moved by whole taps, so that its centre of mass is at its centre."""
    shift = [-round(float((kernel * offset).sum())) for offset in list_offsets(kernel.shape)]
    return normalise(ndimage.shift(kernel, shift, order=0))


def compute_transfer_function(kernel: Floats, shape: Sequence[int]) -> Transform:
    """Return a kernel's real FFT on a periodic grid of this shape."""
    grid = np.zeros(shape, np.float32)
    grid[list_offsets(kernel.shape)] = kernel
    return np.asarray(fft.rfft2(grid))


def align_kernel(kernel: Floats, reference: Floats) -> Floats:
    """Return the kernel moved, by fractions of a tap too, to where it correlates best with `reference`."""
    fine, grid = 4, _choose_grid(kernel, reference)
    product = compute_transfer_function(reference, grid) * compute_transfer_function(kernel, grid).conj()
    match = fft.irfft2(np.insert(product, [grid[0] // 2] * (fine - 1) * grid[0], 0, axis=0), np.multiply(grid, fine))
    peak = np.unravel_index(match.argmax(), match.shape)
    shift = [((at + side // 2) % side - side // 2) / fine for at, side in zip(peak, match.shape, strict=True)]
    return normalise(ndimage.shift(kernel, shift, order=1, mode="grid-constant"))


def measure_agreement(first: Floats, second: Floats) -> float:
    """Return how alike two kernels are, from 0 to 1.

    It is 1 for the same blur, and 0 where undoing one as if it were the other leaves as much error as the blur
    made.

    Frequencies count as they do in a picture, whose power falls with their square.
    """
    grid = _choose_grid(first, second)
    weights = 1 / (fft.fftfreq(grid[0])[:, None] ** 2 + fft.rfftfreq(grid[1]) ** 2 + 1e-3)
    one, other = compute_transfer_function(first, grid), compute_transfer_function(align_kernel(second, first), grid)
    power = (abs(one) ** 2 + abs(other) ** 2) / 2
    left = np.sum(weights * abs(one - other) ** 2 * power / (power + _WIENER_NOISE) ** 2)
    made = max(np.sum(weights * (1 - abs(spectrum)) ** 2) for spectrum in (one, other))
    return float(1 - min(np.sqrt(left / (made + 1e-6)), 1))


def _choose_grid(first: Floats, second: Floats) -> list[int]:
    """Return a periodic grid of even sides that holds either kernel."""
    return [side + side % 2 for side in map(max, _MIN_GRID, first.shape, second.shape)]
