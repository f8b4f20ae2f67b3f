"""Shifting lines, and measuring how far one lies from another."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.small import find_median

LineValues = NDArray[Any]
"""A number for each line, in single or double precision."""

SEGMENT = 16
"""The pixels of a line that are compared at a time."""

_LOBES = 4
_PHASES = 64
_MIN_MISFIT = 0.5  # levels squared
_MIN_GAIN = 0.3
_MIN_VARIANCE_SCALE = 0.3
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_OUTLIER_WEIGHT = 0.5  # of a segment's squared distance from the mean, which is added to its variance
_WILD_VALUE_WEIGHT = 0.3  # the same, for the size of a value that is correlated
_VARIANCE_FLOOR = 0.1  # pixels squared


def _build_lanczos_taps() -> Floats:
    distances = np.arange(1 - _LOBES, _LOBES + 1) - np.arange(_PHASES)[:, None] / _PHASES
    taps = np.sinc(distances) * np.sinc(distances / _LOBES)
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


_LANCZOS_TAPS = _build_lanczos_taps()


def shift_lines(lines: Floats, shifts: LineValues) -> Floats:
    """Return each line moved left by its shift in pixels, with Lanczos interpolation. The end pixels fill the gap."""
    moved = np.empty(lines.shape, np.float32)
    _filter_lines(np.ascontiguousarray(lines, np.float32), np.array(shifts, np.float64), _LANCZOS_TAPS, moved)
    return moved


def shift_plane_lines(lines: Floats, shifts: LineValues, step: tuple[int, int], fields: int) -> Floats:
    """Shift a plane's lines by luma's `shifts`, in luma pixels.

    A line of chroma that covers several takes the mean of those of its field.
    """
    down, across = step
    if down == 1 and len(shifts) == len(lines):
        return shift_lines(lines, shifts / across)
    line = np.arange(len(lines))[:, None]
    covered = (line // fields * down + np.arange(down)) * fields + line % fields
    return shift_lines(lines, shifts[covered.clip(max=len(shifts) - 1)].mean(axis=1) / across)


@loop
def _filter_lines(lines: Floats, shifts: LineValues, taps: Floats, moved: Floats) -> None:
    width = lines.shape[1]
    padded = np.empty(width + 2 * _LOBES, np.float32)
    for row in range(len(moved)):
        whole, phase = divmod(np.intp(np.rint(shifts[row] * _PHASES)), _PHASES)
        start = int(whole) + 1 - _LOBES
        first, last = min(max(-start, 0), len(padded)), min(max(width - start, 0), len(padded))
        for x in range(first):
            padded[x] = lines[row, 0]
        for x in range(last - first):
            padded[np.uint64(first + x)] = lines[row, np.uint64(start + first + x)]
        for x in range(last, len(padded)):
            padded[x] = lines[row, width - 1]
        for x in range(width):
            total = np.float32(0)
            for tap in range(2 * _LOBES):
                total += taps[np.uint64(phase), tap] * padded[np.uint64(x + tap)]
            moved[row, x] = total


def halve_lines(stored: NDArray[Any], unit: int) -> Floats:
    """Return lines of half the length, in levels. On those, one step of `compare_segments` reaches twice as far."""
    narrow = np.empty((len(stored), stored.shape[1] // 2), np.float32)
    _halve_lines(np.array(stored, order="C"), np.float32(1 / (6 * unit)), narrow)
    return narrow


@loop
def _halve_lines(stored: NDArray[Any], gain: np.float32, narrow: Floats) -> None:
    last = narrow.shape[1] - 1
    for row in range(len(narrow)):
        for x in range(last - 1):
            inner = np.float32(stored[row, 2 * x + 2]) + np.float32(stored[row, 2 * x + 3])
            outer = np.float32(stored[row, 2 * x + 1]) + np.float32(stored[row, 2 * x + 4])
            narrow[row, x + 1] = gain * (inner + inner + outer)
        narrow[row, 0], narrow[row, last] = narrow[row, 1], narrow[row, last - 1]


class Offsets(NamedTuple):
    """How far to the right something lies, in pixels, and the variance of that figure."""

    pixels: LineValues
    variance: LineValues


class Segments(NamedTuple):
    """Offsets for each segment of each line. Noise and unshared detail shrink them to `gain` times the truth."""

    pixels: Floats
    variance: Floats
    gain: Floats


def compare_segments(lines: Floats, references: Floats) -> Segments:
    """Return each segment's offset from its reference line, by one Lucas-Kanade step that ignores a change of level."""
    segments = Segments(*np.empty((3, len(lines), (lines.shape[1] - 2) // SEGMENT), np.float32))
    _compare_segments(np.ascontiguousarray(lines), np.ascontiguousarray(references), *segments)
    return segments


@loop
def _compare_segments(lines: Floats, references: Floats, pixels: Floats, variance: Floats, gain: Floats) -> None:
    share, zero = np.float32(1 / SEGMENT), np.float32(0)
    for row in range(pixels.shape[0]):
        line, reference = lines[row], references[row]
        for segment in range(pixels.shape[1]):
            slopes = gaps = energy = product = misfit = unshared = zero
            for step in range(SEGMENT):
                x = np.uint64(segment * SEGMENT + step)
                here, after = x + np.uint64(1), x + np.uint64(2)
                own, other = line[after] - line[x], reference[after] - reference[x]
                slope = np.float32(0.25) * (own + other)
                unshared += (own - other) * (own - other)
                gap = reference[here] - line[here]
                slopes += slope
                gaps += gap
                energy += slope * slope
                product += slope * gap
                misfit += gap * gap
            energy += np.float32(0.01) - share * slopes * slopes
            product -= share * slopes * gaps
            misfit -= share * gaps * gaps + product * product / energy
            gain[row, segment] = max(np.float32(1) - unshared / (np.float32(16) * energy + unshared / 2), zero)
            pixels[row, segment] = product / energy
            variance[row, segment] = (share * abs(misfit) + np.float32(_MIN_MISFIT)) / energy


def measure_half_lines(offsets: Segments, spread: float, rounds: int = 3) -> Offsets:
    """Return the consensus of each line's left half and of its right half, of shape (2, lines).

    Jitter is the same in both. A consensus is a robust mean of segments, which the scene sets about `spread` pixels
    apart. Those that stray further lose their weight, as under a Cauchy distribution.
    """
    count = offsets.pixels.shape[1] // 2
    found = Offsets(*np.empty((2, 2, len(offsets.pixels)), np.float32))
    for start, means, variances in zip((0, offsets.pixels.shape[1] - count), *found, strict=True):
        _average_segments(*offsets, start, count, np.float32(spread**2), rounds, means, variances)
    return found


@loop
def _average_segments(
    pixels: Floats,
    variance: Floats,
    gain: Floats,
    start: int,
    count: int,
    floor: np.float32,
    rounds: int,
    means: Floats,
    variances: Floats,
) -> None:
    zero = np.float32(0)
    for row in range(len(pixels)):
        mean = total = gains = zero
        for done in range(rounds + 1):
            outlier_weight = np.float32(_OUTLIER_WEIGHT) if done else zero
            total = weighted = gains = zero
            for step in range(count):
                at = np.uint64(start + step)
                distance = pixels[row, at] - mean
                weight = np.float32(1) / (variance[row, at] + floor + outlier_weight * distance * distance)
                total, weighted, gains = (
                    total + weight,
                    weighted + weight * pixels[row, at],
                    gains + weight * gain[row, at],
                )
            mean = weighted / total
        shrinkage = max(gains / total, np.float32(_MIN_GAIN))
        means[row], variances[row] = mean / shrinkage, np.float32(1) / (total * shrinkage * shrinkage)


def join_halves(parts: Offsets) -> Offsets:
    """Return the weighted mean of both halves, with variances scaled to how far the halves really disagree."""
    return Offsets(*_join_halves(np.asarray(parts.pixels, np.float64), np.asarray(parts.variance, np.float64)))


@loop
def _join_halves(pixels: LineValues, variance: LineValues) -> tuple[LineValues, LineValues]:
    means, variances = np.empty(pixels.shape[1]), np.empty(pixels.shape[1])
    for n in range(len(means)):
        variances[n] = (pixels[0, n] - pixels[1, n]) ** 2 / (variance[0, n] + variance[1, n])
    scale = max(find_median(variances) / _MEDIAN_SQUARE, _MIN_VARIANCE_SCALE)
    for n in range(len(means)):
        total = 1 / variance[0, n] + 1 / variance[1, n]
        means[n], variances[n] = (pixels[0, n] / variance[0, n] + pixels[1, n] / variance[1, n]) / total, scale / total
    return means, variances


def measure_agreement(first: LineValues, second: LineValues, weights: LineValues) -> float:
    """Return the weighted correlation of two series about zero, in units of what chance gives.

    Wild values count for less.
    """
    weights = 1 / (1 / weights + _WILD_VALUE_WEIGHT * (first**2 + second**2))
    powers = (weights * first**2).sum() * (weights * second**2).sum()
    return float((weights * first * second).sum() * np.sqrt(len(first) / (powers + 1e-9)))


def difference_lines(offsets: Offsets, apart: int) -> Offsets:
    """Return each line's offset from the one so many lines above, less the mean of those."""
    pixels, variance = offsets
    pixels, variance = pixels[..., apart:] - pixels[..., :-apart], variance[..., apart:] + variance[..., :-apart]
    weights = 1 / (variance + _VARIANCE_FLOOR)
    return Offsets(pixels - (pixels * weights).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True), variance)
