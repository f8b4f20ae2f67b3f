"""How well a transfer of film explains a short window of slots, at each phase of the film.

A slot shows the film at some *position*, counted in film frames: 3 is frame 3 alone, and 3.25 has a quarter of frame 4.
So the change from one slot to the next is a known mix of the film's own changes, plus noise. Those are taken to be
Gaussian, which predicts the products of the slots' changes with each other. In video each slot has a change of its own.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.cadences import Method
from vidrestore.damage.scan.fields import FieldCopies
from vidrestore.frames import FieldOrder, Floats

Doubles = NDArray[np.float64]

WINDOW = 8
"""The slots that are judged together."""
PHASES = 48
"""The times within one film frame that are told apart."""
MAX_QUIET_CHANGE = 10.0
"""In squared levels: a tile that changes more is moving, even if all the others do too."""

_TILE = 12  # samples of a copy, each way
_NOISE_FLOOR = 0.1  # squared levels in a copy: changes far below this tell nothing
_MOVING_RATIO = 4.0  # of a tile's change over that of the quiet tiles, from which it has its full weight
# The kinds of motion: a change's energy over the noise's, and its correlation with the next change.
_FILM_MOTION = tuple(product((2.0, 8.0, 30.0, 200.0), (-0.3, 0.4, 0.8)))
_VIDEO_MOTION = tuple(product((0.1, 1.0, 5.0, 30.0, 200.0), (-0.3, 0.4, 0.8, 0.95, 0.99)))
_PARITY_VARIANCE = 0.5  # of the noise's: detail that is too fine for one field sets the two parities apart


class Tiles(NamedTuple):
    """A slot's small copy as (tiles, samples), without each tile's mean, and the rows and columns of the tiles."""

    samples: Floats
    grid: tuple[int, int]


class Predictions(NamedTuple):
    """The inverses of some covariances, as (..., kinds of motion, entries), and their log-determinants for a change."""

    inverses: Floats
    sizes: Floats


def cut_slots(frame: FieldCopies, order: FieldOrder) -> list[Tiles]:
    """Return a stored frame's one or two slots, in their order in time."""
    top, bottom = frame.fine
    copies = {"progressive": [(top + bottom) / 2], "tff": [top, bottom], "bff": [bottom, top]}[order]
    return [_cut_tiles(copy) for copy in copies]


def _cut_tiles(copy: Floats) -> Tiles:
    rows, columns = (max(round(side / _TILE), 1) for side in copy.shape)
    whole = cv2.resize(copy, (columns * _TILE, rows * _TILE), interpolation=cv2.INTER_LINEAR)
    tiles = whole.reshape(rows, _TILE, columns, _TILE).swapaxes(1, 2).reshape(rows * columns, -1)
    return Tiles(np.asarray(tiles - tiles.mean(axis=1, keepdims=True), np.float32), (rows, columns))


def multiply_changes(window: Sequence[Tiles]) -> Floats:
    """Return the mean product of each two changes in a window, in squared levels, as (tiles, changes, changes)."""
    changes = np.diff(np.stack([slot.samples for slot in window], axis=1), axis=1)
    return np.asarray(np.einsum("tis,tjs->tij", changes, changes) / changes.shape[2], np.float32)


def pool_tiles(products: Floats) -> Floats:
    """Return a whole window's products, up to a factor. Moving tiles weigh alike, and still ones next to nothing."""
    count = products.shape[1]
    floored = products + _NOISE_FLOOR * _predict_noise(fields=False)[:count, :count]
    changes = np.einsum("tii->t", floored) / count
    moving = _MOVING_RATIO * min(np.sort(changes)[len(changes) // 4], MAX_QUIET_CHANGE)
    pooled = np.einsum("t,tij->ij", changes**2 / (changes**3 + moving**3), floored)
    return np.asarray(pooled / pooled.trace(), np.float32)


def find_positions(times: NDArray[Any], step: float, method: Method) -> Doubles:
    """Return the position that a slot shows at each of these times, which are in film frames too."""
    nearest = np.floor(times + 0.5)
    offset = times - nearest
    to_change = 0.5 - abs(offset)
    shares = {
        "repeat": 0 * offset,
        "pair": 0.5 * (to_change < step / 4),
        "shutter": np.maximum(0.5 - to_change / step, 0),
        "fade": abs(offset),
    }
    return np.asarray(nearest + np.sign(offset) * shares[method])


def weigh_frames(positions: Doubles) -> Doubles:
    """Return the share of each film frame in each slot, as (slots, frames), from the first frame that any shows."""
    frames = np.arange(np.floor(positions.min()), np.ceil(positions.max()) + 1)
    return np.asarray(np.maximum(1 - abs(positions[:, None] - frames), 0))


@lru_cache(maxsize=256)
def predict_film(step: float, method: Method, *, fields: bool) -> Predictions:
    """Return the predictions for a window whose first slot has each of PHASES even times within one film frame."""
    times = (np.arange(PHASES)[:, None] + 0.5) / PHASES + step * np.arange(WINDOW)
    passed = find_positions(times, step, method)[..., None] - np.arange(np.ceil(times.max()))
    return _predict_products(np.diff(np.clip(passed, 0, 1), axis=1), _FILM_MOTION, fields)


@lru_cache(maxsize=2)
def predict_video(*, fields: bool) -> Predictions:
    return _predict_products(np.eye(WINDOW - 1), _VIDEO_MOTION, fields)


def _predict_products(mixes: Doubles, motions: Sequence[tuple[float, float]], fields: bool) -> Predictions:
    """`mixes` hold the share of each of the film's changes in each of the slots', as (..., slots', film's)."""
    lags = abs(np.subtract.outer(*2 * [np.arange(mixes.shape[-1])]))
    changes = np.array([ratio * correlation**lags for ratio, correlation in motions])
    mixes = mixes[..., None, :, :]
    covariances = mixes @ changes @ mixes.swapaxes(-1, -2) + _predict_noise(fields=fields)
    inverses = np.linalg.inv(covariances).reshape(*covariances.shape[:-2], -1)
    return Predictions(inverses.astype(np.float32), (np.linalg.slogdet(covariances)[1] / (WINDOW - 1)).astype("f4"))


@lru_cache(maxsize=2)
def _predict_noise(*, fields: bool) -> Doubles:
    slots = np.eye(WINDOW)
    if fields:
        signs = (-1.0) ** np.arange(WINDOW)
        slots += _PARITY_VARIANCE * np.outer(signs, signs)
    return np.diff(np.diff(slots, axis=0), axis=1)


def measure_costs(pooled: Floats, predictions: Predictions) -> Floats:
    """Return twice the negative log-likelihood of one change, at the noise and the kind of motion that fit best."""
    squares = np.einsum("...e,e->...", predictions.inverses, pooled.ravel())
    return np.asarray((np.log(np.maximum(squares, 1e-6)) + predictions.sizes).min(axis=-1))


def measure_gains(pooled: Floats, film: Predictions, *, fields: bool) -> Floats:
    """Return by how much film explains a window better than video does, at each phase, as `measure_costs` counts."""
    return measure_costs(pooled, predict_video(fields=fields)) - measure_costs(pooled, film)
