"""Averages the captures of one plane of a field, each by how far it can be trusted at each sample."""

from collections.abc import Sequence

import cv2
import numpy as np

from vidrestore.frames import Floats, Mask

_MIN_VARIANCE = 0.2  # squared levels
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_MIN_NOISE_SHARE = 0.05  # of the captures' mean, so that a wrong reading cannot hand one all the weight
_DAMAGE_WINDOW = 15  # samples along a line
_DAMAGE_VARIANCES = 3.0  # of the noise: a larger mean square from the consensus is damage
_DAMAGE_WEIGHT = 4.0
_MIN_DROPOUT_LEVELS = 40
_MIN_DROPOUT_FLATNESS = 12  # samples over lines
_VERDICT_WINDOW = 25  # samples along a line
_VERDICT_LINES = np.array([0.3, 1, 0.3], np.float32)
_FIRST_BENEFIT = 1.1  # the first capture wins a dispute unless it strays by this many times as much


def combine_planes(planes: Sequence[Floats], covered: Sequence[Mask], nearby: Floats) -> Floats:
    """Return the weighted mean of some aligned planes. Where none is `covered`, it is the first.

    A capture's weight is the inverse of its noise variance, plus any damage: what it strays from the consensus by
    beyond its noise. `nearby` is a guess at the plane from the frame's other field.
    """
    spare = planes[0].copy()
    for plane, mask in zip(planes[::-1], covered[::-1], strict=True):
        np.copyto(spare, plane, where=mask)
    stack = np.stack([np.where(mask, plane, spare) for plane, mask in zip(planes, covered, strict=True)])
    noises = measure_noises(stack, covered)
    if len(stack) == 2:
        consensus = _settle_disputes(stack[0], stack[1], nearby, _DAMAGE_VARIANCES * float(noises.sum()))
    else:
        consensus = take_median(list(stack))
    weights = np.empty_like(stack)
    for index, (plane, noise) in enumerate(zip(stack, noises.tolist(), strict=True)):
        expected = noise + float(np.delete(noises, index).min()) / (len(stack) - 1)
        damage = np.maximum(_measure_mean_squares(plane - consensus) - _DAMAGE_VARIANCES * expected, 0)
        weights[index] = (covered[index] + np.float32(0 if index else 1e-6)) / (noise + _DAMAGE_WEIGHT * damage)
    return np.asarray(np.einsum("kij,kij->ij", weights, stack) / weights.sum(axis=0))


def count_dropouts(plane: Floats, merged: Floats) -> int:
    """Return the number of flat streaks that a capture has, and the merged plane has not."""
    gaps = cv2.blur(np.abs(plane - merged), (_DAMAGE_WINDOW, 1))
    sizes = cv2.connectedComponentsWithStats((gaps > _MIN_DROPOUT_LEVELS).astype(np.uint8))[2][1:]
    return int(np.count_nonzero(sizes[:, cv2.CC_STAT_WIDTH] > _MIN_DROPOUT_FLATNESS * sizes[:, cv2.CC_STAT_HEIGHT]))


def _measure_mean_squares(gaps: Floats) -> Floats:
    return np.asarray(cv2.blur(gaps * gaps, (_DAMAGE_WINDOW, 1)))


def take_median(stack: Sequence[Floats]) -> Floats:
    """Return the median of some planes. On so few, exchanges are far quicker than a sort."""
    planes = list(stack)
    for end in range(len(planes) - 1, (len(planes) - 1) // 2 - 1, -1):
        for index in range(end):
            pair = planes[index], planes[index + 1]
            planes[index], planes[index + 1] = np.minimum(*pair), np.maximum(*pair)
    return np.asarray((planes[len(planes) // 2] + planes[(len(planes) - 1) // 2]) / 2)


def measure_noises(stack: Floats, covered: Sequence[Mask]) -> Floats:
    """Return the variance of the noise that each capture has alone.

    Their differences give the total. It is shared out by the steps from line to line in plain areas: what a capture's
    steps have beyond those of the others' mean is its own.
    """
    inside = np.logical_and.reduce([mask[:, ::3] for mask in covered])
    sparse, count = stack[:, :, ::3], len(stack)
    if not inside.any():
        return np.full(count, _MIN_VARIANCE, np.float32)
    pairs = np.array([np.median(np.square(each - sparse[0])[inside][::3]) for each in sparse[1:]]) / _MEDIAN_SQUARE
    steps = np.diff(sparse, axis=1)
    mean = steps.mean(axis=0)
    energy = cv2.blur(np.square(steps).mean(axis=0), (7, 3)) + np.float32(_MIN_VARIANCE)
    weights = (inside[1:] & inside[:-1]) / np.square(energy + np.float32(pairs.mean()))
    own = np.einsum("kij,kij,ij->k", steps - mean, steps, weights)
    shares = np.maximum(own / own.mean(), _MIN_NOISE_SHARE) if own.mean() > 0 else np.ones(count)
    return np.maximum(shares * np.mean(pairs / (shares[1:] + shares[0])), _MIN_VARIANCE).astype(np.float32)


def _settle_disputes(first: Floats, second: Floats, nearby: Floats, limit: float) -> Floats:
    """Return the first plane, with the second in its place where they differ and the second fits its surroundings.

    Those are the nearest lines on which both agree, and the other field, which a dropout does not touch.
    """
    disputed = _measure_mean_squares(first - second) > limit
    rows, columns = np.nonzero(disputed)
    height, mean = len(first), (first + second) / 2
    numbers = np.arange(height, dtype=np.int16)[:, None]
    above = np.maximum.accumulate(np.where(disputed, -1, numbers), axis=0)[rows, columns]
    below = np.minimum.accumulate(np.where(disputed, height, numbers)[::-1], axis=0)[::-1][rows, columns]
    from_above, from_below = (above >= 0) / (rows - above), (below < height) / (below - rows)
    nearness = from_above + from_below
    between = from_above * mean[above, columns] + from_below * mean[below % height, columns]
    between /= np.maximum(nearness, 1e-6)

    def measure_straying(plane: Floats) -> Floats:
        values = plane[rows, columns]
        return np.asarray(nearness * np.abs(values - between) + np.abs(values - nearby[rows, columns]))

    verdicts = np.zeros_like(first)
    verdicts[rows, columns] = measure_straying(first) - _FIRST_BENEFIT * measure_straying(second)
    verdicts = np.asarray(cv2.sepFilter2D(verdicts, -1, np.ones(_VERDICT_WINDOW, np.float32), _VERDICT_LINES))
    return np.where(disputed & (verdicts > 0), second, first)
