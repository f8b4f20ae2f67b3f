"""What kind of blur a measured spread is, and the part of it that is damage rather than a camera's own softness."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, special

from vidrestore.damage.blur.blind import taps
from vidrestore.frames import Floats

CAMERA = 0.62
"""The standard deviation, in pixels, that a sharp picture's spread measures."""
SOFTEST_CAMERA = 0.95
"""A spread up to this is no damage."""

_HALF_WIDTH = 2.355  # a Gaussian's full width at half its height, in standard deviations
_GOOD_FIT = 0.24
_GOOD_ROW_FIT = 0.14
_SMALLEST_SHAKE = 1.4  # standard deviation: a smaller spread has too few taps to show a path
_THINNING_STEPS = 6
_HAZE = 0.003  # of the brightest tap, for each step already taken
_CRISP = 1.1  # a kernel's squared differences over its squared taps
_ROUND, _LONG = 1.25, 1.6  # the widest axis over the narrowest
_SHORTEST_STREAK, _THIN = 4.0, 0.42  # pixels: its length, and the sigma across a line that falls between pixels


@dataclass(frozen=True)
class Shape:
    """A kernel to undo, in words too, and the standard deviation of what was measured, along its widest axis."""

    kernel: Floats
    description: str
    width: float


def is_wide(spread: Floats) -> bool:
    """Whether the picture is clearly softer across than down, which a lens does not make it."""
    down, across = np.sqrt(np.diag(taps.covariance(spread)))
    return bool(across > _ROUND * down)


def is_tall(spread: Floats) -> bool:
    """Whether the blur reaches beyond the rows."""
    return bool(taps.covariance(spread)[0, 0] > SOFTEST_CAMERA**2)


def along_rows(spread: Floats) -> Shape:
    """The horizontal blur: a Gaussian where one fits, else the taps."""
    row = spread.sum(axis=0, keepdims=True)
    (sigma,), misfit = _fit(row, lambda _, across, sigma: np.exp(-0.5 * (across / sigma) ** 2), [1.0])
    if misfit < _GOOD_ROW_FIT:
        damage = _damage(sigma)
        kernel = taps.bell((1, 2 * int(4 * damage) + 3), damage)
        return Shape(kernel, f"horizontal blur {_HALF_WIDTH * damage:.1f} px wide", sigma)
    return Shape(row, f"horizontal smear {_extent(row)[1]} px long", widest(row))


def in_the_plane(spread: Floats) -> Shape:
    """A Gaussian, a disc or a streak where one fits, else the taps: a few numbers are measured better than many."""
    start = widest(spread)
    (first, second, angle), bell_misfit = _fit(spread, _ellipse, [start, 0.9 * start, 0.5])
    (radius,), disc_misfit = _fit(spread, lambda down, across, r: _disc(down, across, r, CAMERA), [1.8 * start])
    down, across = taps.offsets(spread.shape)
    if disc_misfit < min(_GOOD_FIT, 0.8 * bell_misfit) and radius > 2:
        return Shape(taps.normalised(_disc(down, across, radius, 0.3)), f"defocus {2 * radius:.1f} px wide", radius / 2)
    if max(first, second) > _LONG * min(first, second):
        guess = [3 * max(first, second), min(first, second), angle + np.pi / 2 * (second > first)]
        (length, _, slant), streak_misfit = _fit(spread, _streak, guess)
        if streak_misfit < min(_GOOD_FIT, bell_misfit) and length > _SHORTEST_STREAK:
            kernel = taps.normalised(_streak(down, across, length, _THIN, slant))
            return Shape(kernel, f"a straight streak {length:.1f} px long", start)
    if bell_misfit < _GOOD_FIT or start < _SMALLEST_SHAKE:
        width = max(first, second)
        if width < _ROUND * min(first, second):
            first = second = width = float(np.sqrt(first * second))
        first, second = _damage(first), _damage(second)
        widths = sorted({f"{_HALF_WIDTH * sigma:.1f}" for sigma in (first, second)}, key=float)
        kernel = taps.normalised(_ellipse(down, across, first, second, angle))
        return Shape(kernel, f"soft focus {' to '.join(widths)} px wide", width)
    rows, columns = _extent(spread)
    return Shape(_thinned(spread), f"camera shake {columns} px wide and {rows} px high", start)


def _damage(sigma: float) -> float:
    """Variances add, but the estimator reads a wide blur a little narrow, so less is taken off than that implies."""
    return sigma * float(np.sqrt(max(1 - (CAMERA / sigma) ** 6, 0.01)))


def _thinned(spread: Floats) -> Floats:
    """Take the camera's softness off a path by Richardson-Lucy steps, until it is as crisp as a point's trace.

    A scene that needs many steps is soft in itself, and has also left a haze around the path, which goes with them.
    """
    path = spread
    for step in range(_THINNING_STEPS):
        if np.sum(-path * ndimage.laplace(path, mode="constant")) > _CRISP * np.sum(path**2):
            break
        path = path * ndimage.gaussian_filter(spread / (ndimage.gaussian_filter(path, CAMERA) + 1e-6), CAMERA)
        path = np.maximum(path - _HAZE * step * path.max(), 0)
    return taps.normalised(path)


def widest(spread: Floats) -> float:
    """The standard deviation along the widest axis."""
    return float(np.sqrt(max(np.linalg.eigvalsh(taps.covariance(spread))[-1], 0.1)))


def _extent(spread: Floats) -> list[int]:
    return [int(np.ptp(places)) + 1 for places in np.nonzero(spread > 0.1 * spread.max())]


def _ellipse(down: NDArray, across: NDArray, first: float, second: float, angle: float) -> NDArray:
    cosine, sine = np.cos(angle), np.sin(angle)
    along, athwart = cosine * across + sine * down, cosine * down - sine * across
    return np.asarray(np.exp(-0.5 * ((along / first) ** 2 + (athwart / second) ** 2)))


def _streak(down: NDArray, across: NDArray, length: float, softness: float, angle: float) -> NDArray:
    cosine, sine = np.cos(angle), np.sin(angle)
    along, athwart = cosine * across + sine * down, cosine * down - sine * across
    ends = special.ndtr((along + length / 2) / softness) - special.ndtr((along - length / 2) / softness)
    return np.asarray(ends * np.exp(-0.5 * (athwart / softness) ** 2))


def _disc(down: NDArray, across: NDArray, radius: float, softness: float) -> NDArray:
    return np.asarray(special.ndtr((radius - np.hypot(down, across)) / softness))


def _fit(spread: Floats, family: Callable[..., NDArray], start: list[float]) -> tuple[list[float], float]:
    """The parameters of the family's nearest member, wherever its centre, and the relative misfit.

    Both are smoothed first: an estimate's finest ripples are noise.
    """
    down, across = taps.offsets(spread.shape)
    target = ndimage.gaussian_filter(spread.astype(float), 0.6).ravel()

    def misfit(parameters: NDArray) -> NDArray:
        member = family(down - parameters[0], across - parameters[1], *parameters[2:])
        member = ndimage.gaussian_filter(member, 0.6).ravel()
        return np.asarray(member * (member @ target) / (member @ member + 1e-30) - target)

    lowest = [-np.inf, -np.inf, 0.1, 0.1, -np.inf][: 2 + len(start)]
    found = optimize.least_squares(misfit, [0, 0, *start], bounds=(lowest, np.inf), max_nfev=40)
    return found.x[2:].tolist(), float(np.linalg.norm(found.fun) / np.linalg.norm(target))
