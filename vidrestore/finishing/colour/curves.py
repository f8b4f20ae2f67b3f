"""Takes frames to R, G and B, and applies a correction to them."""

from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.finishing.colour.measurement import THUMBNAIL
from vidrestore.frames import Floats, Planes
from vidrestore.problem import Correction, Problem

_NEUTRAL_CHROMA = 128
_VIDEO_SPANS = (219, 224)  # of luma and of chroma, in levels
_RED_FIRST = (2, 0, 1)  # RGB is stored as the planes G, B and R
_TABLE_RANGE = (-0.5, 1.5)  # since video holds colours that are out of range
_TABLE_STEPS = 1 << 16  # from black to white
_TOE = 0.03  # under which the shadows run out softly
_SHOULDER = 0.06  # the same, under white


def make_thumbnail(frame: Planes, problem: Problem) -> Floats:
    """Return a stored frame as a `THUMBNAIL` of R, G and B from 0 to 1, without what the output crops."""
    layout, planes = problem.layout, []
    for index, plane in enumerate(frame):
        (top, bottom), (left, right) = np.reshape(problem.cropped, (2, 2)) // np.array(layout.step(index))[:, None]
        kept = layout.to_levels(plane[top : len(plane) - bottom, left : plane.shape[1] - right])
        planes.append(cv2.resize(kept, THUMBNAIL, interpolation=cv2.INTER_AREA))
    decoding, zeros = _build_decoding(problem)
    return np.asarray((np.dstack(planes) - zeros[: len(planes)]) @ decoding[:, : len(planes)].T, np.float32).clip(0, 1)


def scale_correction(correction: Correction, amount: float) -> Correction:
    """Return the part of a correction that an amount from 0 to 1 asks for."""
    parts = (
        tuple(round(none + amount * (value - none), 4) for value, none in zip(values, nothing, strict=True))
        for values, nothing in zip(correction[:3], Correction()[:3], strict=True)
    )
    black, white, gamma = parts
    return Correction(black, white, gamma, round(1 + amount * (correction.saturation - 1), 4))


def apply_correction(frame: Planes, correction: Correction, problem: Problem) -> Planes:
    """Return a frame of float levels after a correction.

    Only the change is taken to the coarser grid of chroma, so chroma keeps all the detail that it had.
    """
    if correction == Correction():
        return frame
    decoding, zeros = _build_decoding(problem)
    size, count = frame[0].shape[::-1], len(frame)
    whole = cv2.merge([frame[0], *(cv2.resize(plane, size, interpolation=cv2.INTER_LINEAR) for plane in frame[1:])])
    steps = _TABLE_STEPS * np.c_[decoding[:, :count], -decoding[:, :count] @ zeros[:count] - _TABLE_RANGE[0]]
    places = cv2.split(cv2.transform(whole, steps))
    tables = _tabulate_changes(correction)
    changes = [table.take(place.astype(np.int32), mode="clip") for table, place in zip(tables, places, strict=True)]

    encoding = np.linalg.inv(decoding)
    luma = np.outer(np.ones(3), _list_luma_weights(problem))
    saturating = luma + correction.saturation * (np.eye(3) - luma)
    changed = cv2.split(cv2.transform(cv2.merge(changes), (encoding @ saturating)[:count]))
    mixing = (encoding @ saturating @ decoding).round(9)  # for Y, U and V it only scales the last two
    planes = []
    for index, plane in enumerate(frame):
        result = cv2.resize(changed[index], plane.shape[::-1], interpolation=cv2.INTER_AREA) + np.float32(zeros[index])
        for other in np.flatnonzero(mixing[index, :count]):
            result += np.float32(mixing[index, other]) * (frame[other] - np.float32(zeros[other]))
        planes.append(result)
    return tuple(planes)


def correct_pixels(pixels: Floats, correction: Correction, weights: Floats) -> Floats:
    """Return rows of R, G and B after a correction, given the `weights` of those in luma."""
    curves = zip(pixels.T.astype(float), *correction[:3], strict=True)
    curved = np.column_stack([_follow_curve(*curve) for curve in curves])
    luma = (curved @ weights)[:, None]
    return np.asarray(luma + correction.saturation * (curved - luma), np.float32)


def _list_luma_weights(problem: Problem) -> list[float]:
    red, blue = problem.luma_weights
    return [red, 1 - red - blue, blue]


def _build_decoding(problem: Problem) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the matrix from the three planes to R, G and B, and the levels to take from the planes first."""
    luma_span, chroma_span = _VIDEO_SPANS if problem.black else (problem.layout.peak,) * 2
    if problem.layout.rgb:
        return np.eye(3)[list(_RED_FIRST)] / luma_span, np.full(3, float(problem.black))
    red, green, blue = _list_luma_weights(problem)
    from_u, from_v = 2 * (1 - blue), 2 * (1 - red)
    matrix = np.array([[1, 0, from_v], [1, -from_u * blue / green, -from_v * red / green], [1, from_u, 0]])
    return matrix / (luma_span, chroma_span, chroma_span), np.array([problem.black, *[_NEUTRAL_CHROMA] * 2], float)


@lru_cache(maxsize=4)
def _tabulate_changes(correction: Correction) -> list[Floats]:
    """Return what each channel's curve adds to its values over the `_TABLE_RANGE`."""
    values = np.arange(*_TABLE_RANGE, 1 / _TABLE_STEPS) + 0.5 / _TABLE_STEPS
    return [(_follow_curve(values, *curve) - values).astype(np.float32) for curve in zip(*correction[:3], strict=True)]


def _follow_curve(values: NDArray[np.float64], black: float, white: float, gamma: float) -> NDArray[np.float64]:
    """Return one channel's values after its curve. What lay beyond 0 and 1 stays as far beyond.

    The curve bends at its ends, so that a part of the shot that is darker or brighter than the samples is not cut off.
    """
    inside = values.clip(0, 1)
    stretched = (inside - black) / (white - black)
    stretched = _bend_towards_zero(stretched, min(_TOE, max(black, 0)))
    stretched = 1 - _bend_towards_zero(1 - stretched, min(_SHOULDER, max(1 - white, 0)))
    # A plain power would be infinitely steep at black, where it would bring up the noise.
    curved = (stretched + _TOE) ** gamma - _TOE**gamma
    return np.asarray(curved / ((1 + _TOE) ** gamma - _TOE**gamma) + values - inside)


def _bend_towards_zero(values: NDArray[np.float64], knee: float) -> NDArray[np.float64]:
    """Return values that are the same above the knee, and that approach zero under it, with no kink."""
    if not knee:
        return np.maximum(values, 0)
    return np.where(values < knee, knee * np.exp(np.minimum(values / knee - 1, 0)), values)
