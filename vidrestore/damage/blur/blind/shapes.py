"""Name the shape of a measured point spread function (PSF), and take a camera's own softness off it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, special

from vidrestore.damage.blur.blind import taps
from vidrestore.frames import Floats

CAMERA_SIGMA = 0.62
"""The standard deviation, in pixels, that a sharp picture's point spread function measures."""
MAX_CAMERA_SIGMA = 0.95
"""A standard deviation up to this is no damage."""

_FWHM_PER_SIGMA = 2.355  # a Gaussian's full width at half its height, in standard deviations
_MAX_MISFIT = 0.24
_MAX_ROW_MISFIT = 0.14
_SMALLEST_SHAKE = 1.4  # standard deviation: a smaller blur has too few taps to show a path
_THINNING_STEPS = 6
_HAZE_PER_STEP = 0.003  # of the brightest tap, for each step already taken
_TARGET_CRISPNESS = 1.1  # a kernel's squared differences over its squared taps
_MAX_ROUND_ASPECT = 1.25  # the widest axis over the narrowest
_MIN_STREAK_ASPECT = 1.6
_SHORTEST_STREAK = 4.0  # pixels
_STREAK_SIGMA = 0.42  # pixels: across a line that falls between pixels
_DISC_MISFIT_SHARE = 0.8  # of a Gaussian's misfit, which a disc must beat
_MIN_DISC_RADIUS = 2  # pixels
_DISC_RIM_SIGMA = 0.3  # pixels
_EXTENT_SHARE = 0.1  # of the brightest tap, from which a tap counts towards the extent
_FIT_SMOOTHING_SIGMA = 0.6  # pixels
_MAX_EVALUATIONS = 40


@dataclass(frozen=True)
class BlurShape:
    """A kernel to undo, in words too, and the standard deviation of what was measured, along its widest axis."""

    kernel: Floats
    description: str
    width: float


def is_wide(psf: Floats) -> bool:
    """Say whether the picture is clearly softer across than down, which a lens does not make it."""
    down, across = np.sqrt(np.diag(taps.measure_covariance(psf)))
    return bool(across > _MAX_ROUND_ASPECT * down)


def is_tall(psf: Floats) -> bool:
    """Say whether the blur reaches beyond the rows."""
    return bool(taps.measure_covariance(psf)[0, 0] > MAX_CAMERA_SIGMA**2)


def fit_horizontal_shape(psf: Floats) -> BlurShape:
    """Return the horizontal blur: a Gaussian where one fits, else the taps."""
    row = psf.sum(axis=0, keepdims=True)
    (sigma,), misfit = _fit_family(row, lambda _, across, sigma: np.exp(-0.5 * (across / sigma) ** 2), [1.0])
    if misfit < _MAX_ROW_MISFIT:
        damage = _discount_camera_softness(sigma)
        kernel = taps.make_gaussian((1, 2 * int(4 * damage) + 3), damage)
        return BlurShape(kernel, f"horizontal blur {_FWHM_PER_SIGMA * damage:.1f} px wide", sigma)
    return BlurShape(row, f"horizontal smear {_measure_extent(row)[1]} px long", measure_widest_sigma(row))


def fit_2d_shape(psf: Floats) -> BlurShape:
    """Return a Gaussian, a disc or a streak where one fits, else the taps. A few numbers are measured better than
    many.
    """
    start = measure_widest_sigma(psf)
    (first, second, angle), gaussian_misfit = _fit_family(psf, _draw_gaussian, [start, 0.9 * start, 0.5])
    (radius,), disc_misfit = _fit_family(
        psf, lambda down, across, r: _draw_disc(down, across, r, CAMERA_SIGMA), [1.8 * start]
    )
    down, across = taps.list_offsets(psf.shape)
    if disc_misfit < min(_MAX_MISFIT, _DISC_MISFIT_SHARE * gaussian_misfit) and radius > _MIN_DISC_RADIUS:
        return BlurShape(
            taps.normalise(_draw_disc(down, across, radius, _DISC_RIM_SIGMA)),
            f"defocus {2 * radius:.1f} px wide",
            radius / 2,
        )
    if max(first, second) > _MIN_STREAK_ASPECT * min(first, second):
        guess = [3 * max(first, second), min(first, second), angle + np.pi / 2 * (second > first)]
        (length, _, slant), streak_misfit = _fit_family(psf, _draw_streak, guess)
        if streak_misfit < min(_MAX_MISFIT, gaussian_misfit) and length > _SHORTEST_STREAK:
            kernel = taps.normalise(_draw_streak(down, across, length, _STREAK_SIGMA, slant))
            return BlurShape(kernel, f"a straight streak {length:.1f} px long", start)
    if gaussian_misfit < _MAX_MISFIT or start < _SMALLEST_SHAKE:
        width = max(first, second)
        if width < _MAX_ROUND_ASPECT * min(first, second):
            first = second = width = float(np.sqrt(first * second))
        first, second = _discount_camera_softness(first), _discount_camera_softness(second)
        widths = sorted({f"{_FWHM_PER_SIGMA * sigma:.1f}" for sigma in (first, second)}, key=float)
        kernel = taps.normalise(_draw_gaussian(down, across, first, second, angle))
        return BlurShape(kernel, f"soft focus {' to '.join(widths)} px wide", width)
    rows, columns = _measure_extent(psf)
    return BlurShape(_thin_shake_path(psf), f"camera shake {columns} px wide and {rows} px high", start)


def _discount_camera_softness(sigma: float) -> float:
    """Return the sigma, in pixels, that is left without the camera's own.

    Variances add, but the estimator reads a wide blur a little narrow, so less is taken off than that implies.
    """
    return sigma * float(np.sqrt(max(1 - (CAMERA_SIGMA / sigma) ** 6, 0.01)))


def _thin_shake_path(psf: Floats) -> Floats:
    """Take the camera's softness off a path by Richardson-Lucy steps, until it is as crisp as a point's trace.

    A scene that needs many steps is soft in itself, and has also left a haze around the path, which goes with them.
    """
    path = psf
    for step in range(_THINNING_STEPS):
        if np.sum(-path * ndimage.laplace(path, mode="constant")) > _TARGET_CRISPNESS * np.sum(path**2):
            break
        path = path * ndimage.gaussian_filter(psf / (ndimage.gaussian_filter(path, CAMERA_SIGMA) + 1e-6), CAMERA_SIGMA)
        path = np.maximum(path - _HAZE_PER_STEP * step * path.max(), 0)
    return taps.normalise(path)


def measure_widest_sigma(psf: Floats) -> float:
    """Return the standard deviation, in pixels, along the widest axis."""
    return float(np.sqrt(max(np.linalg.eigvalsh(taps.measure_covariance(psf))[-1], 0.1)))


def _measure_extent(psf: Floats) -> list[int]:
    return [int(np.ptp(places)) + 1 for places in np.nonzero(psf > _EXTENT_SHARE * psf.max())]


def _draw_gaussian(down: NDArray, across: NDArray, first: float, second: float, angle: float) -> NDArray:
    cosine, sine = np.cos(angle), np.sin(angle)
    along, crosswise = cosine * across + sine * down, cosine * down - sine * across
    return np.asarray(np.exp(-0.5 * ((along / first) ** 2 + (crosswise / second) ** 2)))


def _draw_streak(down: NDArray, across: NDArray, length: float, softness: float, angle: float) -> NDArray:
    cosine, sine = np.cos(angle), np.sin(angle)
    along, crosswise = cosine * across + sine * down, cosine * down - sine * across
    ends = special.ndtr((along + length / 2) / softness) - special.ndtr((along - length / 2) / softness)
    return np.asarray(ends * np.exp(-0.5 * (crosswise / softness) ** 2))


def _draw_disc(down: NDArray, across: NDArray, radius: float, softness: float) -> NDArray:
    return np.asarray(special.ndtr((radius - np.hypot(down, across)) / softness))


def _fit_family(psf: Floats, family: Callable[..., NDArray], start: list[float]) -> tuple[list[float], float]:
    """Return the parameters of the family's nearest member, wherever its centre, and the relative misfit.

    Both are smoothed first: an estimate's finest ripples are noise.
    """
    down, across = taps.list_offsets(psf.shape)
    target = ndimage.gaussian_filter(psf.astype(float), _FIT_SMOOTHING_SIGMA).ravel()

    def compute_misfit(parameters: NDArray) -> NDArray:
        member = family(down - parameters[0], across - parameters[1], *parameters[2:])
        member = ndimage.gaussian_filter(member, _FIT_SMOOTHING_SIGMA).ravel()
        return np.asarray(member * (member @ target) / (member @ member + 1e-30) - target)

    lowest = [-np.inf, -np.inf, 0.1, 0.1, -np.inf][: 2 + len(start)]
    found = optimize.least_squares(compute_misfit, [0, 0, *start], bounds=(lowest, np.inf), max_nfev=_MAX_EVALUATIONS)
    return found.x[2:].tolist(), float(np.linalg.norm(found.fun) / np.linalg.norm(target))
