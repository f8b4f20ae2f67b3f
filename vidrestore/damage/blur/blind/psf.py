"""Fit a point spread function (PSF), a kernel without negative taps: defocus, shake, or a tape's soft edges."""

import numpy as np
from scipy import fft, ndimage

from vidrestore.damage.blur.blind import matching, taps
from vidrestore.damage.blur.blind.inference import refine_kernel
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.damage.blur.blind.taps import Size
from vidrestore.frames import Floats

MAX_SIDE = 31

_SCALE_STEP = 2**0.5
_COARSEST_SIDE = 4.5  # taps a side
_ITERATIONS = 20  # at each scale
_SEARCH_VARIANCE = 16.0  # squared levels ignored, beside the noise, while the kernel's outline is found
_POLISH_VARIANCE = 2.0
_TEXTURE_SHARE = 0.5  # of a typical squared gradient, ignored too
_NOISE_FACTOR = 3.5  # times the noise's variance: less, and the kernel grows a spike to explain the noise
_SPARSITY = 0.02
_FAINT_TAP_SHARE = 0.06  # of the brightest tap
_MIN_PART_WEIGHT = 0.06  # of the whole kernel
_START_SIGMA = 0.7  # taps
_PENALTY_SIGMA = 0.7  # taps: the smoothing of the kernel that sets each tap's penalty
_PENALTY_KNEE = 0.05  # of the brightest tap, where the penalty has halved
_GRADIENT_STEPS = 15
_HAZE_SIGMA = 0.6  # taps


def search_psf(tiles: Patches, size: Size) -> Floats:
    """Return the kernel's outline, of this size, found from coarse to fine."""
    scales = _SCALE_STEP ** -np.arange(max(int(np.log(max(size) / _COARSEST_SIDE) / np.log(_SCALE_STEP)), 0) + 1.0)
    kernel = None
    for scale in scales[::-1]:
        rows, columns = (max(2 * int(side * scale / 2 + 0.49) + 1, 3) for side in size)
        start = (
            taps.make_gaussian((rows, columns), _START_SIGMA)
            if kernel is None
            else _enlarge_kernel(kernel, (rows, columns))
        )
        pieces = tiles.shrink_by(float(scale))
        kernel = refine_kernel(
            pieces, start, _SEARCH_VARIANCE + _NOISE_FACTOR * pieces.sigma**2, _ITERATIONS, _solve_nonnegative_taps
        )
    assert kernel is not None
    return matching.centre_kernel(_remove_haze(kernel, _FAINT_TAP_SHARE / 2))


def polish_psf(tiles: Patches, kernel: Floats) -> Floats:
    """Refine a kernel on as much of the picture's detail as stands above its texture."""
    typical = float(np.median(np.diff(tiles.levels) ** 2))
    variance = _POLISH_VARIANCE + _TEXTURE_SHARE * typical + _NOISE_FACTOR * tiles.sigma**2
    start = taps.normalise(np.maximum(kernel, 0))
    return matching.centre_kernel(
        _remove_haze(refine_kernel(tiles, start, variance, _ITERATIONS, _solve_nonnegative_taps), _FAINT_TAP_SHARE)
    )


def _enlarge_kernel(kernel: Floats, size: Size) -> Floats:
    places = [at / _SCALE_STEP + side // 2 for at, side in zip(taps.list_offsets(size), kernel.shape, strict=True)]
    grid = np.broadcast_arrays(*places)
    return taps.normalise(ndimage.map_coordinates(matching.centre_kernel(kernel), grid, order=1, mode="grid-constant"))


def _solve_nonnegative_taps(correlation: Floats, target: Floats, kernel: Floats) -> Floats:
    """Update the taps by accelerated projected gradient steps, with a penalty that is highest on faint ones.

    The sum is left free and restored afterwards, since the prior shrinks all the gradients a little.
    """
    rows, columns = kernel.shape
    lags = correlation[taps.list_offsets((2 * rows - 1, 2 * columns - 1))]
    grid = [fft.next_fast_len(side, real=True) for side in lags.shape]
    spectrum = matching.compute_transfer_function(lags, grid)
    rate = 1 / abs(spectrum).max()
    smooth = ndimage.gaussian_filter(kernel, _PENALTY_SIGMA)
    target = target - _SPARSITY * smooth.max() * _PENALTY_KNEE / (smooth / smooth.max() + _PENALTY_KNEE)
    best = ahead = kernel
    for iteration in range(_GRADIENT_STEPS):
        slope = fft.irfft2(spectrum * fft.rfft2(ahead, grid), grid)[:rows, :columns] - target
        best, previous = np.maximum(ahead - rate * slope, 0), best
        ahead = best + iteration / (iteration + 3) * (best - previous)
    return taps.normalise(best) if best.any() else kernel


def _remove_haze(kernel: Floats, faint: float) -> Floats:
    """Keep only the kernel's connected parts that carry some weight."""
    smooth = ndimage.gaussian_filter(kernel, _HAZE_SIGMA)
    parts, _ = ndimage.label(smooth > faint * smooth.max())
    weights = np.bincount(parts.ravel(), kernel.ravel())
    weights[0] = 0
    return taps.normalise(kernel * (weights >= min(_MIN_PART_WEIGHT, weights.max()))[parts])
