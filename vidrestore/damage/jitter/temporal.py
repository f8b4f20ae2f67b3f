"""What the pictures before and after one say of the shifts of its lines."""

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
_FINE_SIGMA, _MIDDLE_SIGMA, _COARSE_SIGMA = (
    2.0,
    5.0,
    16.0,
)  # lines: the sigmas that part jitter from wobble, and wobble from the camera's shake


@dataclass(frozen=True)
class TemporalOffsets:
    """Each line's offset from the mean of a picture before and one after, and the `rows` of those that show it.

    Steady motion cancels in that mean, and what is left of motion seldom spans a whole line. So the `certainty` of
    jitter is how far above chance the left and right halves agree. They share a variance of `fine` from line to line
    and of `wobble` over several. `drift` is the variance, for each line down, of the part that they do not share.

    Motion that stops and starts does not cancel. `judder` is the share of the offsets that the lines' speeds explain.
    Flow can also mistake a scrolling pattern. `unrest` needs no flow: it is the variance of the change in the lines'
    steps, at the scroll that makes it least.
    """

    offsets: Offsets
    rows: LineValues
    certainty: float
    judder: float
    fine: float
    wobble: float
    drift: float
    unrest: float


def estimate_flows(picture: SpatialOffsets, after: SpatialOffsets) -> tuple[Floats, Floats]:
    """The flow to the next picture, and back."""
    ahead = flows.search(picture.thumbnail, after.thumbnail, picture.lines.shape)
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
    seen = compare_segments(picture.lines, np.asarray(cv2.addWeighted(before, 0.5, after, 0.5, 0)))
    count = seen.pixels.shape[1]
    moves = np.stack([cv2.resize(cv2.blur(p, (3, 1))[:, : count * SEGMENT // BLOCK], (count, height)) for p in paths])
    # Flow soaks up a slow wobble, which shows as a sum of the two flows that is not zero.
    seen.pixels[:] -= seen.gain * (moves[0, ..., 0] + moves[1, ..., 0]) / 2
    seen.variance[:, [0, -1]] += 1  # the blanking does not move with the picture
    scale, spread = picture.scale, _ACCELERATION / picture.scale
    weights = 1 / (seen.variance + spread**2)
    rows = lines + (moves[..., 1] * weights).sum(axis=-1) / weights.sum(axis=-1)
    guessed = picture.guess - sum(np.interp(at, lines, o.guess) for at, o in zip(rows, others, strict=True)) / 2
    parts = measure_half_lines(seen, spread)
    outside = (abs(rows - (height - 1) / 2) > height / 2).any(axis=0)
    parts = Offsets(scale * parts.pixels + guessed, scale**2 * parts.variance + 20 * outside)
    speed = ((moves[1, ..., 0] - moves[0, ..., 0]) * weights).sum(axis=-1) / weights.sum(axis=-1)
    series, weights = np.vstack([parts.pixels, speed]), 1 / (parts.variance.sum(axis=0) + 0.02)
    figures = [_compute_statistics(series[:, field::fields], weights[field::fields]) for field in range(fields)]
    certainty, judder, fine, wobble, drift = np.mean(figures, axis=0)
    return TemporalOffsets(
        join_halves(parts), rows, certainty, judder, fine, wobble, drift, _measure_step_change(picture, others[1])
    )


def _measure_step_change(picture: SpatialOffsets, later: SpatialOffsets) -> float:
    reach = len(picture.steps) // 8
    scrolled = np.lib.stride_tricks.sliding_window_view(later.steps, len(later.steps) - 2 * reach)
    return float(np.abs(scrolled - picture.steps[reach:-reach]).mean(axis=1).min() ** 2 * np.pi / 2)


def _compute_statistics(series: LineValues, weights: LineValues) -> tuple[float, ...]:
    """From three series: the offsets of the left halves, those of the right halves, and the lines' speeds."""

    def smoothed(sigma: float) -> LineValues:
        rows = np.vstack([series * weights, weights])
        rows = cv2.GaussianBlur(rows, (0, 1), sigma, borderType=cv2.BORDER_REFLECT)
        return np.asarray(rows[:3] / rows[3])

    def shared(first: LineValues, second: LineValues) -> float:
        return float((first * second * weights).sum() / weights.sum())

    near, middle, far = smoothed(_FINE_SIGMA), smoothed(_MIDDLE_SIGMA), smoothed(_COARSE_SIGMA)
    (left, right, _), (offset, speed) = series - middle, ((middle - far)[:2].mean(axis=0), (middle - far)[2])
    return (
        measure_agreement(left, right, weights),
        shared(offset, speed) ** 2 / (shared(offset, offset) * shared(speed, speed) + 1e-12),
        shared(*(series - near)[:2]),
        shared(*(near - far)[:2]),
        np.average(np.diff(middle[0] - middle[1]) ** 2, weights=weights[1:]),
    )
