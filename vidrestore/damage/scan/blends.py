"""Blended fields: a standards converter made each field as a mix of the two pictures nearest to it in time.

The weights of the mix follow the beat between the two rates. An even mix has weaker edges than a pure picture, and is
more like its neighbours. So the products of the fields' edges rise and fall in a pattern that the rates predict, while
in video, in a dissolve and under motion blur they depend only on how far apart two fields are.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import product

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.damage.scan.detection import FrameTransition
from vidrestore.frames import Floats

Matrix = NDArray[np.float64]

_RATIOS = (24 / 60, 25 / 60, 24 / 50, 30 / 50, 50 / 60, 60 / 50)  # of the source's rate to the field rate
_PHASES = 24  # that are tried, within one picture of the source
_FIELDS = 8  # that are fitted together: those of the shortest sampled run
_MAX_LAG = 3  # fields
_SLOW_LAG = 3  # pictures of the source, after which slowly moving edges no longer overlap
_MIN_CHANGE = 0.1  # of the edges' energy, from one frame to the next: slower blends cannot be told, and do no harm
_MIN_VARIATION = 0.003  # of the edges' energy: so much is always counted as unexplained
_MAX_UNEXPLAINED = 0.15  # of the variation in time
_MIN_GROUPS = 3  # of _FIELDS moving fields: fewer may fit by chance
_FIELD_PAIRS = np.array([(time, time + lag) for lag in range(_MAX_LAG + 1) for time in range(_FIELDS - lag)])
_EARLIER = _FIELD_PAIRS[:, 0]
_LATER = _FIELD_PAIRS[:, 1]


def has_blended_fields(runs: Iterable[Sequence[FrameTransition]], first: int) -> bool:
    """Return whether one conversion explains most of what moves in these runs. `first` is the earlier parity."""
    products = (_multiply_edges(fields) for steps in runs for fields in _group_fields(steps, first))
    misfits = [_fit_conversions(each) for each in products if _is_moving(each)]
    if len(misfits) < _MIN_GROUPS:
        return False
    *mixed, repeated = np.median(misfits, axis=0).min(axis=1)
    return bool(min(mixed) < min(_MAX_UNEXPLAINED, repeated / 2))


def _group_fields(steps: Sequence[FrameTransition], first: int) -> Iterator[list[Floats]]:
    """Yield the fine copies of each _FIELDS consecutive fields that have no cut among them, in their order in time."""
    frames = _FIELDS // 2
    for start in range(0, len(steps) - frames + 1, frames):
        group = steps[start : start + frames]
        if not any(any(step.jumps) for step in group[1:]):
            yield [step.new.fine[parity] for step in group for parity in (first, 1 - first)]


def _multiply_edges(fields: Sequence[Floats]) -> Matrix:
    """Return the mean product of the sideways slopes of each two fields, with shape (fields, fields)."""
    slopes = np.array([cv2.Sobel(field, -1, 1, 0, ksize=3).ravel() for field in fields], np.float64)
    return np.asarray(slopes @ slopes.T / slopes.shape[1])


def _is_moving(products: Matrix) -> bool:
    return bool(np.diag(products, 2).mean() < (1 - _MIN_CHANGE) * np.diag(products).mean())


def _fit_conversions(products: Matrix) -> Matrix:
    """Return the share of the variation that each method of converting and each ratio leave, at their best phase."""
    patterns, inverses = _predict_patterns()
    variation = _measure_variation(products)
    amounts = np.maximum(inverses @ variation, 0)
    errors = variation - np.einsum("...ij,...j->...i", patterns, amounts)
    floor = (_MIN_VARIATION * np.diag(products).mean()) ** 2
    return np.asarray(((errors**2).sum(axis=-1).min(axis=-1) + floor) / (variation @ variation + floor))


def _measure_variation(products: Matrix) -> Matrix:
    """Return each field's energy and each near pair's squared distance, less what plain video explains of them."""
    energies = np.diag(products)
    distances = energies[_EARLIER] + energies[_LATER] - 2 * products[_EARLIER, _LATER]
    return _build_detrending() @ np.where(_EARLIER == _LATER, energies[_EARLIER], distances)


@cache
def _build_detrending() -> Matrix:
    """Return the matrix that takes out a mean and a steady drift for each lag, and one parity's greater sharpness."""
    same_lag = np.equal.outer(_LATER - _EARLIER, np.arange(_MAX_LAG + 1))
    trends = np.column_stack([same_lag, same_lag * _EARLIER[:, None], same_lag[:, 0] * (_EARLIER % 2)])
    return np.asarray(np.eye(len(trends)) - trends @ np.linalg.pinv(trends))


@cache
def _predict_patterns() -> tuple[Matrix, Matrix]:
    """Return the variation that conversions give to fast and to slow motion, and its pseudo-inverse.

    Its shape is (methods, ratios, phases, pairs of fields, 2). The methods are to fade from picture to picture, to mix
    only the field in which the picture changes, and to repeat or drop pictures with no mixing.
    """
    sources = np.arange(math.ceil(_FIELDS * max(_RATIOS)) + 1)
    lags = abs(sources[:, None] - sources)
    source_products = np.eye(len(sources)), np.maximum(1 - lags / _SLOW_LAG, 0)
    patterns = np.zeros((3, len(_RATIOS), _PHASES, len(_EARLIER), len(source_products)))
    for (index, ratio), phase in product(enumerate(_RATIOS), range(_PHASES)):
        times = np.arange(_FIELDS) * ratio + (phase + 0.5) / _PHASES
        nearness = 0.5 - abs(times[:, None] - sources)
        for method, ramp in enumerate([nearness, nearness / min(ratio, 1), np.sign(nearness)]):
            weights = np.clip(0.5 + ramp, 0, 1)
            variations = [_measure_variation(weights @ each @ weights.T) for each in source_products]
            patterns[method, index, phase] = np.transpose(variations)
    return patterns, np.asarray(np.linalg.pinv(patterns, rcond=1e-6), np.float64)
