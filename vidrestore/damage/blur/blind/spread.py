"""The blur that spreads light without negative taps: defocus, shake, and a tape's soft edges."""

import numpy as np
from scipy import fft, ndimage

from vidrestore.damage.blur.blind import matching, taps
from vidrestore.damage.blur.blind.inference import refine
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.damage.blur.blind.taps import Size
from vidrestore.frames import Floats

LARGEST = 31

_SCALE_STEP = 2**0.5
_COARSEST = 4.5  # taps a side
_ITERATIONS = 20  # at each scale
_SEARCH_VARIANCE = 16.0  # squared levels ignored, beside the noise, while the kernel's outline is found
_POLISH_VARIANCE = 2.0
_TEXTURE = 0.5  # of a typical squared gradient, ignored too
_NOISE = 3.5  # times the noise's variance: less, and the kernel grows a spike to explain the noise
_SPARSITY = 0.02
_FAINT = 0.06  # of the brightest tap
_STRAY = 0.06  # of the whole kernel


def search(tiles: Patches, size: Size) -> Floats:
    """The kernel's outline, found from coarse to fine."""
    scales = _SCALE_STEP ** -np.arange(max(int(np.log(max(size) / _COARSEST) / np.log(_SCALE_STEP)), 0) + 1.0)
    kernel = None
    for scale in scales[::-1]:
        rows, columns = (max(2 * int(side * scale / 2 + 0.49) + 1, 3) for side in size)
        start = taps.bell((rows, columns), 0.7) if kernel is None else _enlarged(kernel, (rows, columns))
        pieces = tiles.shrunk(float(scale))
        kernel = refine(pieces, start, _SEARCH_VARIANCE + _NOISE * pieces.sigma**2, _ITERATIONS, _positive_step)
    assert kernel is not None
    return matching.centred(_without_haze(kernel, _FAINT / 2))


def polish(tiles: Patches, kernel: Floats) -> Floats:
    """The kernel's detail, from as much of the picture's as stands above its texture."""
    typical = float(np.median(np.diff(tiles.levels) ** 2))
    variance = _POLISH_VARIANCE + _TEXTURE * typical + _NOISE * tiles.sigma**2
    start = taps.normalised(np.maximum(kernel, 0))
    return matching.centred(_without_haze(refine(tiles, start, variance, _ITERATIONS, _positive_step), _FAINT))


def _enlarged(kernel: Floats, size: Size) -> Floats:
    places = [at / _SCALE_STEP + side // 2 for at, side in zip(taps.offsets(size), kernel.shape, strict=True)]
    grid = np.broadcast_arrays(*places)
    return taps.normalised(ndimage.map_coordinates(matching.centred(kernel), grid, order=1, mode="grid-constant"))


def _positive_step(correlation: Floats, target: Floats, kernel: Floats) -> Floats:
    """Accelerated projected gradient steps, with a toll on taps that is highest where the kernel is faint.

    The sum is left free and restored afterwards, since the prior shrinks all the gradients a little.
    """
    rows, columns = kernel.shape
    lags = correlation[taps.offsets((2 * rows - 1, 2 * columns - 1))]
    grid = [fft.next_fast_len(side, real=True) for side in lags.shape]
    spectrum = matching.transfer(lags, grid)
    rate = 1 / abs(spectrum).max()
    smooth = ndimage.gaussian_filter(kernel, 0.7)
    target = target - _SPARSITY * smooth.max() * 0.05 / (smooth / smooth.max() + 0.05)
    best = ahead = kernel
    for iteration in range(15):
        slope = fft.irfft2(spectrum * fft.rfft2(ahead, grid), grid)[:rows, :columns] - target
        best, previous = np.maximum(ahead - rate * slope, 0), best
        ahead = best + iteration / (iteration + 3) * (best - previous)
    return taps.normalised(best) if best.any() else kernel


def _without_haze(kernel: Floats, faint: float) -> Floats:
    """Only the connected parts that carry some weight."""
    smooth = ndimage.gaussian_filter(kernel, 0.6)
    parts, _ = ndimage.label(smooth > faint * smooth.max())
    weights = np.bincount(parts.ravel(), kernel.ravel())
    weights[0] = 0
    return taps.normalised(kernel * (weights >= min(_STRAY, weights.max()))[parts])
