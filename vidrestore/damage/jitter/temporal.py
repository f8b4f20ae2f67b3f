"""Measure the shifts of a picture's lines against the motion-compensated pictures before and after it."""

from dataclasses import dataclass

import cv2
import numpy as np

from vidrestore.damage.jitter.rows import (
    SEGMENT,
    LineValues,
    Offsets,
    compare_segments,
    join_halves,
    measure_agreement,
    measure_half_lines,
)
from vidrestore.damage.jitter.spatial import SpatialOffsets
from vidrestore.frames import Floats
from vidrestore.motion import flow as flows
from vidrestore.operators.warp import BLOCK

_ACCELERATION = 0.15  # pixels: how far a picture's own motion sets the segments of a line apart
_FINE_STRIDE = 4  # pixels of a thumbnail between the patches of the flow
_COARSE_STRIDE = 7  # the same, for lines of half the width
_FINE_SIGMA = 2.0  # lines: parts jitter from wobble
_MIDDLE_SIGMA = 5.0  # lines
_COARSE_SIGMA = 16.0  # lines: parts wobble from the camera's shake
_OUTSIDE_VARIANCE = 20  # pixels squared, for a line that has left a neighbouring picture
_VARIANCE_FLOOR = 0.02  # pixels squared


@dataclass(frozen=True)
class TemporalOffsets:
    """Each line's offset from the mean of a picture before and one after, and the `rows` of those that show it.

    Steady motion cancels in that mean, and what is left of motion seldom spans a whole line. So the `certainty` of
    jitter is how far above chance the left and right halves agree. They share a variance of `fine` from line to
    line and of `wobble` over several. `drift` is the variance, for each line down, of the part that they do not
    share.

    Motion that stops and starts does not cancel. `judder` is the share of the offsets that the lines' speeds
    explain. Flow can also mistake a scrolling pattern. `step_change` needs no flow: it is the variance of the
    change in the lines' steps, at the scroll that makes it least.
    """

    offsets: Offsets
    rows: LineValues
    certainty: float
    judder: float
    fine: float
    wobble: float
    drift: float
    step_change: float


def estimate_flows(picture: SpatialOffsets, after: SpatialOffsets) -> tuple[Floats, Floats]:
    """Return the optical flow to the next picture, and back."""
    stride = _COARSE_STRIDE if picture.scale > 1 else _FINE_STRIDE
    ahead = flows.search(picture.thumbnail, after.thumbnail, picture.lines.shape, stride)
    return ahead, flows.invert(ahead)


def compare_with_neighbours(
    picture: SpatialOffsets, others: tuple[SpatialOffsets, SpatialOffsets], paths: tuple[Floats, Floats], fields: int
) -> TemporalOffsets:
    """Compare a picture with two others, given the flows to them. Its lines belong to so many `fields` in turn."""
    height, width = picture.lines.shape
    flags, lines = cv2.INTER_LINEAR | cv2.WARP_RELATIVE_MAP, np.arange(height)
    before, after = (
        cv2.remap(other.lines, cv2.resize(path, (width, height)), None, flags, borderMode=cv2.BORDER_REPLICATE)
        for other, path in zip(others, paths, strict=True)
    )
    segments = compare_segments(picture.lines, np.asarray(cv2.addWeighted(before, 0.5, after, 0.5, 0)))
    count = segments.pixels.shape[1]
    moves = np.stack([cv2.resize(cv2.blur(p, (3, 1))[:, : count * SEGMENT // BLOCK], (count, height)) for p in paths])
    # Flow soaks up a slow wobble, which shows as a sum of the two flows that is not zero.
    segments.pixels[:] -= segments.gain * (moves[0, ..., 0] + moves[1, ..., 0]) / 2
    segments.variance[:, [0, -1]] += 1  # the blanking does not move with the picture
    scale, spread = picture.scale, _ACCELERATION / picture.scale
    weights = 1 / (segments.variance + spread**2)
    rows = lines + (moves[..., 1] * weights).sum(axis=-1) / weights.sum(axis=-1)
    guessed = picture.guess - sum(np.interp(at, lines, o.guess) for at, o in zip(rows, others, strict=True)) / 2
    parts = measure_half_lines(segments, spread)
    outside = (abs(rows - (height - 1) / 2) > height / 2).any(axis=0)
    parts = Offsets(scale * parts.pixels + guessed, scale**2 * parts.variance + _OUTSIDE_VARIANCE * outside)
    speed = ((moves[1, ..., 0] - moves[0, ..., 0]) * weights).sum(axis=-1) / weights.sum(axis=-1)
    series, weights = np.vstack([parts.pixels, speed]), 1 / (parts.variance.sum(axis=0) + _VARIANCE_FLOOR)
    statistics = [_compute_statistics(series[:, field::fields], weights[field::fields]) for field in range(fields)]
    certainty, judder, fine, wobble, drift = np.mean(statistics, axis=0)
    return TemporalOffsets(
        join_halves(parts), rows, certainty, judder, fine, wobble, drift, _measure_step_change(picture, others[1])
    )


def _measure_step_change(picture: SpatialOffsets, later: SpatialOffsets) -> float:
    """Return the variance, in pixels squared, of the change in the lines' steps, at the best vertical scroll."""
    reach = len(picture.steps) // 8
    scrolled = np.lib.stride_tricks.sliding_window_view(later.steps, len(later.steps) - 2 * reach)
    return float(np.abs(scrolled - picture.steps[reach:-reach]).mean(axis=1).min() ** 2 * np.pi / 2)


def _compute_statistics(series: LineValues, weights: LineValues) -> tuple[float, ...]:
    """Return one field's certainty, judder, fine variance, wobble and drift: see `TemporalOffsets`.

    `series` has three rows: the offsets of the left halves, those of the right halves, and the lines' speeds.
    """

    def smooth(sigma: float) -> LineValues:
        rows = np.vstack([series * weights, weights])
        rows = cv2.GaussianBlur(rows, (0, 1), sigma, borderType=cv2.BORDER_REFLECT)
        return np.asarray(rows[:3] / rows[3])

    def measure_covariance(first: LineValues, second: LineValues) -> float:
        return float((first * second * weights).sum() / weights.sum())

    near, middle, far = smooth(_FINE_SIGMA), smooth(_MIDDLE_SIGMA), smooth(_COARSE_SIGMA)
    (left, right, _), (offset, speed) = series - middle, ((middle - far)[:2].mean(axis=0), (middle - far)[2])
    return (
        measure_agreement(left, right, weights),
        measure_covariance(offset, speed) ** 2
        / (measure_covariance(offset, offset) * measure_covariance(speed, speed) + 1e-12),
        measure_covariance(*(series - near)[:2]),
        measure_covariance(*(near - far)[:2]),
        np.average(np.diff(middle[0] - middle[1]) ** 2, weights=weights[1:]),
    )
