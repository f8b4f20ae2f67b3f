"""Measures how the camera moves, from spots that are followed into the picture before and the picture after.

A motion is four numbers, about the frame's middle and in square pixels: across, down, a turn and a zoom. The last two
are given as the pixels by which they move a point half a width from the middle.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.frames import Floats, Sides

Motion = NDArray[np.float64]
Bytes = NDArray[np.uint8]

_WIDEST_COPY = 480  # pixels
_CELLS = 300  # in each of which the best spot is followed
_MIN_CELL = 6  # pixels of the copy
_WINDOW = 15
_PYRAMID_LEVELS = 3
_ITERATIONS = 12
_NEAR_ITERATIONS = 3
_PRECISION = 0.01  # pixels
_NEAR_ERROR_RATIO = 0.8
_LIGHT_WINDOW = 21  # over which the mean level is taken away, so that flicker is not read as motion
_STROKE = np.ones((7, 7), np.uint8)
_MIN_STROKE_CONTRAST = 18  # levels
_MIN_CORNER = 6e-5  # as OpenCV measures it
_MIN_SPOTS = 8
_GUESSES = 48
_TOLERANCE = 0.25  # pixels of the copy, within which a spot agrees with a motion
_TOLERANCE_SHARE = 0.04  # of the motion, on top of that
_MIDDLE_WEIGHT = 0.15  # of a spot, where one at the frame's edge has 1 more: the subject is seldom there
_MAX_STILL_STEP = 0.06  # pixels of the copy
_STILL_SHARES = (0.04, 0.12)  # of the cells: all around the frame, and anywhere
_STILL_WEIGHT = 4.0
_AGREEMENT_SPAN = (0.15, 0.3)  # of the weight: under it the motion has no form, as in water or smoke
_WIDTH_SPAN = (0.45, 0.6)  # of the picture, that the agreeing spots spread over: under it they are one subject


class Copy(NamedTuple):
    """Luma, `shrink` times smaller: as it is, as the `detail` that is followed, and a mask of its thin `strokes`."""

    luma: Bytes
    detail: Bytes
    strokes: NDArray[np.bool_]
    shrink: int


class Step(NamedTuple):
    """The scene's motion from one picture `onward` to the next, and its `swerve`: the change in its speed there.

    `on_tripod` says that the background stands still from the picture before to the one after.
    """

    onward: Motion
    swerve: Motion
    on_tripod: bool = False


def make_copy(luma: Floats) -> Copy:
    """Return the copy of a luma plane, in levels, on which motion is measured."""
    shrink = max(min(math.ceil(max(luma.shape) / _WIDEST_COPY), min(luma.shape)), 1)
    whole = luma[: len(luma) // shrink * shrink, : luma.shape[1] // shrink * shrink]
    small = cv2.resize(whole, (whole.shape[1] // shrink, len(whole) // shrink), interpolation=cv2.INTER_AREA)
    detail = cv2.addWeighted(small, 1.5, cv2.blur(small, (_LIGHT_WINDOW,) * 2), -1.5, 128, dtype=cv2.CV_8U)
    rounded = np.asarray(cv2.convertScaleAbs(small), np.uint8)
    bright, dark = (cv2.morphologyEx(rounded, kind, _STROKE) for kind in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT))
    return Copy(rounded, np.asarray(detail, np.uint8), np.maximum(bright, dark) > _MIN_STROKE_CONTRAST, shrink)


def measure_step(
    before: Copy | None, copy: Copy, after: Copy, times: tuple[float, float], hidden: Sides, aspect: float
) -> Step:
    """Return the step at one picture, which lies these `times` from the others. `hidden` sides are not looked at.

    The swerve is fitted to each spot's own change of speed. Shake jolts all spots alike, while a subject that crosses
    the frame, or a near wall that slides past, adds little to that. Where nothing can be told, it is zero.
    """
    spots, cells = _pick_spots(copy, hidden)
    nothing = Step(np.zeros(4), np.zeros(4))
    if len(spots) < _MIN_SPOTS:
        return nothing
    onward, followed = _follow_spots(copy, after, spots)
    backward, followed_back = _follow_spots(copy, before, spots) if before else (-onward, followed)
    kept = followed & followed_back
    if kept.sum() < _MIN_SPOTS:
        return nothing
    spots, onward, backward = spots[kept], onward[kept], backward[kept]
    middle = (np.array(copy.luma.shape[::-1]) - 1) / 2
    weights = _MIDDLE_WEIGHT + np.square((spots - middle) / middle).max(axis=1)
    is_still = np.maximum(np.hypot(*onward.T), np.hypot(*backward.T)) < _MAX_STILL_STEP
    if on_tripod := _is_on_tripod(spots[is_still] / middle, cells):
        weights[is_still] *= _STILL_WEIGHT

    square = np.array([aspect, 1])
    places = (spots - middle) * square / (middle[0] * aspect)
    speed, _ = _fit_motion(places, onward * square, weights)
    if before is None:
        return Step(speed * copy.shrink, np.zeros(4))
    spacing = sum(times) / 2
    swerve, agreeing = _fit_motion(places, (onward / times[1] + backward / times[0]) * spacing * square, weights)
    spread = np.ptp(np.quantile(spots[agreeing, 0], (0.03, 0.97))) if agreeing.sum() >= _MIN_SPOTS else 0
    certainty = np.interp(weights[agreeing].sum() / weights.sum(), _AGREEMENT_SPAN, (0, 1))
    certainty *= np.interp(spread / (2 * middle[0] - (hidden[2] + hidden[3]) / copy.shrink), _WIDTH_SPAN, (0, 1))
    on_tripod &= bool(np.linalg.norm(swerve) < _TOLERANCE)
    return Step(speed * copy.shrink, swerve * certainty * copy.shrink / spacing, on_tripod)


def build_matrix(motion: Motion, shape: tuple[int, ...], aspect: float) -> NDArray[np.float64]:
    """Return the 3x3 matrix that takes (column, row, 1) in a frame of this shape to where a motion moves it."""
    middle = (np.array(shape[::-1]) - 1) / 2
    turn, zoom = motion[2:] / max(middle[0] * aspect, 1)
    change = np.array([[zoom, -turn / aspect], [turn * aspect, zoom]])
    matrix = np.eye(3)
    matrix[:2, :2] += change
    matrix[:2, 2] = motion[:2] / (aspect, 1) - change @ middle
    return matrix


def _is_on_tripod(still: NDArray[np.float64], cells: int) -> bool:
    """Say whether the spots that stand still, in half frames, are too many or too far apart to be a burnt-in date."""
    share = len(still) / cells
    return share > _STILL_SHARES[1] or (share > _STILL_SHARES[0] and bool(np.ptp(still, axis=0).min() > 1))


def _pick_spots(copy: Copy, hidden: Sides) -> tuple[Floats, int]:
    """Return the (column, row) of the best corner in each cell that has one, and the number of cells."""
    top, bottom, left, right = (math.ceil(side / copy.shrink) + _WINDOW // 2 for side in hidden)
    inner = copy.detail[top:-bottom, left:-right]
    cell = max(round(math.sqrt(inner.size / _CELLS)), _MIN_CELL)
    down, across = len(inner) // cell, inner.shape[1] // cell
    if not (down and across):
        return np.empty((0, 2), np.float32), 0
    corners = cv2.cornerMinEigenVal(inner, 5)[: down * cell, : across * cell]
    by_cell = corners.reshape(down, cell, across, cell).swapaxes(1, 2).reshape(down, across, -1)
    rows, columns = np.nonzero(by_cell.max(axis=2) > _MIN_CORNER)
    row_in_cell, column_in_cell = np.divmod(by_cell.argmax(axis=2)[rows, columns], cell)
    spots = np.column_stack([left + columns * cell + column_in_cell, top + rows * cell + row_in_cell])
    return spots.astype(np.float32), down * across


def _follow_spots(copy: Copy, other: Copy, spots: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return how far each spot has moved in the other picture, by Lucas-Kanade, and whether it was found.

    On the pyramid's coarse levels a large subject carries the spots around it along, so each is also sought in place.
    """

    def search(levels: int, iterations: int) -> tuple[Floats, Floats]:
        stopping = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, iterations, _PRECISION
        found, status, errors = cv2.calcOpticalFlowPyrLK(
            copy.detail, other.detail, spots, spots.copy(), winSize=(_WINDOW,) * 2, maxLevel=levels, criteria=stopping
        )
        return np.asarray(found - spots, np.float32), np.where(status > 0, errors, np.inf)

    (far, far_errors), (near, near_errors) = search(_PYRAMID_LEVELS, _ITERATIONS), search(0, _NEAR_ITERATIONS)
    moves = np.where(near_errors < _NEAR_ERROR_RATIO * far_errors, near, far)
    return moves, np.isfinite(np.minimum(near_errors, far_errors)).ravel()


def _fit_motion(
    places: NDArray[np.float64], moves: NDArray[np.float64], weights: Motion
) -> tuple[Motion, NDArray[np.bool_]]:
    """Return the motion that most weight agrees with, and which spots do.

    As complex numbers, a move is a shift plus a factor times the place. Pairs of spots give guesses at the two, and
    reweighted least squares refines the best.
    """
    place, move = places @ (1, 1j), moves @ (1, 1j)
    first, second = np.random.default_rng(0).integers(len(place), size=(2, _GUESSES))
    apart = place[first] - place[second]
    factors = (move[first] - move[second]) * apart.conj() / (abs(apart) ** 2 + 1e-2)
    shifts = move[first] - factors * place[first]
    shifts[0] = factors[0] = 0  # no motion at all is always among the guesses
    tolerance = _TOLERANCE + _TOLERANCE_SHARE * np.median(abs(move))

    def weigh(errors: NDArray[np.complex128]) -> NDArray[np.float64]:
        return weights / (1 + (errors.real**2 + errors.imag**2) / tolerance**2) ** 2

    best = weigh(move - shifts[:, None] - factors[:, None] * place).sum(axis=1).argmax()
    shift, factor = shifts[best], factors[best]
    for _ in range(5):
        shares = weigh(move - shift - factor * place)
        shares /= shares.sum()
        centred = place - (shares * place).sum()
        factor = (shares * centred.conj() * move).sum() / ((shares * abs(centred) ** 2).sum() + 1e-3)
        shift = (shares * (move - factor * place)).sum()
    agreeing = abs(move - shift - factor * place) < 2 * tolerance
    return np.array([shift.real, shift.imag, factor.imag, factor.real]), agreeing
