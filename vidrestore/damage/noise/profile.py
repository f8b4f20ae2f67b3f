"""How the noise varies with brightness and across the picture.

The logarithm of its sigma is a curve over the levels plus a quadratic over the picture. Only tiles that differ by
noise alone are fitted, so that motion and detail cannot pass for more of it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.noise.tiles import LEFT, LEVEL, TILE, TOP, VARIANCE
from vidrestore.frames import Floats
from vidrestore.operators.warp import count_blocks

_LEVEL_KNOTS = np.linspace(16, 236, 6)
_QUADRATIC_TERMS = 5  # terms of the quadratic
_MIN_TILES = 16
_MIN_LOG_SPREAD = 0.15  # a spread of the logarithm that is not worth following
_MAX_LOG_RATIO = np.log(4)  # of a block's sigma to the even one
_MIN_SIGMA = 1.0  # levels: fainter noise is taken as even
_RANGE_QUANTILES = (0.02, 0.95)  # of the tiles' sigmas, between which the model is held
_CURVE_SMOOTHNESS = 0.3  # the weights of the prior, for each picture
_CURVE_RIDGE = 0.05
_QUADRATIC_RIDGE = 0.5
_REWEIGHTING_ROUNDS = 3
_HALF_WEIGHT_ERROR = 0.2  # in the logarithm of sigma


class ProfileSamples(NamedTuple):
    """For each tile, the terms of the model and the logarithm of its sigma."""

    terms: NDArray[Any]
    logs: NDArray[Any]


def collect_samples(tiles: Floats, shape: tuple[int, ...]) -> ProfileSamples:
    """Return the model's terms and the log sigmas, from a table of tiles of a plane of this shape."""
    down, across = (
        2 * (tiles[:, column] + TILE / 2) / side - 1 for column, side in zip((TOP, LEFT), shape, strict=True)
    )
    curve = [np.interp(tiles[:, LEVEL], _LEVEL_KNOTS, knot) for knot in np.eye(len(_LEVEL_KNOTS))]
    logs = np.log(tiles[:, VARIANCE]) / 2
    return ProfileSamples(np.column_stack([*curve, *_list_quadratic_terms(down, across)]), logs)


class Profile(NamedTuple):
    """A fitted model: its `coefficients` about the `middle` logarithm, the `limits` that the tiles reached, and the
    `share` of it that is believed."""

    coefficients: NDArray[Any]
    middle: float
    limits: NDArray[Any]
    share: float


def fit_profile(near: Sequence[ProfileSamples], even: float) -> Profile | None:
    """Return how the noise varies; or None if it is the `even` sigma all over, or if too few tiles show it."""
    terms, logs = (np.concatenate(part) for part in zip(*near, strict=True))
    if len(logs) < _MIN_TILES * len(near) or even < _MIN_SIGMA:
        return None
    middle = np.median(logs)
    coefficients = _fit_robustly(terms, logs - middle, len(near))
    spread, scatter = np.std(terms @ coefficients), np.median(abs(terms @ coefficients + middle - logs))
    if (share := min(2 * (spread / max(_MIN_LOG_SPREAD, scatter) - 1), 1)) <= 0:
        return None
    return Profile(coefficients, middle, np.quantile(logs - middle, _RANGE_QUANTILES), share)


def map_sigmas(profile: Profile, even: float, levels: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the sigma, in levels, in each block of a plane of `shape`, whose picture has these `levels`."""
    coefficients, middle, limits, share = profile
    rows, columns = count_blocks(shape)
    brightness = cv2.blur(cv2.resize(levels, (columns, rows), interpolation=cv2.INTER_AREA), (3, 3))
    places = _list_quadratic_terms(*np.ogrid[-1 : 1 : rows * 1j, -1 : 1 : columns * 1j])
    model = np.interp(brightness, _LEVEL_KNOTS, coefficients[: len(_LEVEL_KNOTS)])
    model += sum(weight * term for weight, term in zip(coefficients[len(_LEVEL_KNOTS) :], places, strict=True))
    model = middle + np.clip(model, *limits)
    return np.asarray(even * np.exp(share * np.clip(model - np.log(even), -_MAX_LOG_RATIO, _MAX_LOG_RATIO)), np.float32)


def _fit_robustly(terms: NDArray[Any], logs: NDArray[Any], pictures: int) -> NDArray[Any]:
    """Return the model's coefficients by reweighted least squares, smooth and small where there are no tiles."""
    steps = np.diff(np.eye(terms.shape[1])[: len(_LEVEL_KNOTS)], axis=0)
    prior = pictures * (
        _CURVE_SMOOTHNESS * steps.T @ steps
        + np.diag([_CURVE_RIDGE] * len(_LEVEL_KNOTS) + [_QUADRATIC_RIDGE] * _QUADRATIC_TERMS)
    )
    weights = np.ones(len(logs))
    for _ in range(_REWEIGHTING_ROUNDS):
        coefficients = np.linalg.solve(terms.T * weights @ terms + prior, terms.T * weights @ logs)
        weights = 1 / (1 + ((terms @ coefficients - logs) / _HALF_WEIGHT_ERROR) ** 2)
    return np.asarray(coefficients)


def _list_quadratic_terms(down: NDArray[Any], across: NDArray[Any]) -> list[NDArray[Any]]:
    return [down, across, down**2 - 1 / 3, across**2 - 1 / 3, down * across]
