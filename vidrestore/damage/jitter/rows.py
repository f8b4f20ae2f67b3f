"""Shifting lines, and measuring how far one lies from another."""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from vidrestore.compiled import loop
from vidrestore.frames import Floats

Series = NDArray[Any]
"""A number for each line, in single or double precision."""

SEGMENT = 16
"""The pixels of a line that are compared at a time."""

_LOBES = 4
_LEAST_MISFIT = 0.5  # levels squared
_LEAST_GAIN = 0.3
_LEAST_SCALE = 0.3
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


def shifted(lines: Floats, shifts: Series) -> Floats:
    """Each line moved left by its shift, with Lanczos interpolation. The end pixels fill the gap."""
    whole = np.floor(shifts)
    distances = np.arange(1 - _LOBES, _LOBES + 1) - (shifts - whole)[:, None]
    taps = np.sinc(distances) * np.sinc(distances / _LOBES)
    taps /= taps.sum(axis=1, keepdims=True)
    moved = np.empty(lines.shape, np.float32)
    padded = np.empty(lines.shape[1] + 2 * _LOBES, np.float32)
    _filter(np.ascontiguousarray(lines), whole.astype(np.int64) + 1 - _LOBES, taps.astype(np.float32), padded, moved)
    return moved


@loop
def _filter(lines: Floats, starts: NDArray[np.int64], taps: Floats, padded: Floats, moved: Floats) -> None:
    rows, width = lines.shape
    for row in range(rows):
        for x in range(len(padded)):
            padded[x] = lines[row, min(max(x + starts[row], 0), width - 1)]
        for x in range(width):
            total = np.float32(0)
            for tap in range(2 * _LOBES):
                total += taps[row, tap] * padded[x + tap]
            moved[row, x] = total


class Offsets(NamedTuple):
    """How far to the right something lies, in pixels, and the variance of that figure."""

    pixels: Series
    variance: Series


class Segments(NamedTuple):
    """Offsets for each segment of each line. Noise and unshared detail shrink them to `gain` times the truth."""

    pixels: Floats
    variance: Floats
    gain: Floats


def compare(lines: Floats, references: Floats) -> Segments:
    """The offset of each segment of each line from its reference: one Lucas-Kanade step, blind to a change of level."""
    segments = Segments(*np.empty((3, len(lines), (lines.shape[1] - 2) // SEGMENT), np.float32))
    _compare(np.ascontiguousarray(lines), np.ascontiguousarray(references), *segments)
    return segments


@loop
def _compare(lines: Floats, references: Floats, pixels: Floats, variance: Floats, gain: Floats) -> None:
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
            variance[row, segment] = (share * abs(misfit) + np.float32(_LEAST_MISFIT)) / energy


def consensus(offsets: Segments, spread: float, rounds: int = 3) -> Offsets:
    """What the segments along the last axis agree on, when the picture itself sets them about `spread` pixels apart.

    Those that stray further lose their weight, as under a Cauchy distribution.
    """
    pixels, variance = offsets.pixels, offsets.variance + np.float32(spread**2)
    weights = 1 / variance
    for remaining in range(rounds, -1, -1):
        total = np.einsum("...i->...", weights)
        mean = np.einsum("...i,...i->...", weights, pixels) / total
        if remaining:
            weights = 1 / (variance + np.float32(0.5) * np.square(pixels - mean[..., None]))
    gain = np.maximum(np.einsum("...i,...i->...", weights, offsets.gain) / total, _LEAST_GAIN)
    return Offsets(mean / gain, 1 / (total * gain**2))


def halves(offsets: Segments, spread: float, rounds: int = 3) -> Offsets:
    """The consensus of the left half of each line, and of the right half. Jitter is the same in both."""
    count = offsets.pixels.shape[1] // 2
    return consensus(Segments(*(np.stack([part[:, :count], part[:, -count:]]) for part in offsets)), spread, rounds)


def narrowed(lines: NDArray[Any]) -> Floats:
    """Lines of half the length, on which one step of `compare` reaches twice as far."""
    return np.asarray(cv2.resize(cv2.blur(lines, (3, 1)), (lines.shape[1] // 2, len(lines))), np.float32)


def joined(parts: Offsets) -> Offsets:
    """Both halves as one, with variances scaled to how far the halves really disagree."""
    weights = 1 / parts.variance
    scale = np.median(np.square(parts.pixels[0] - parts.pixels[1]) / parts.variance.sum(axis=0)) / _MEDIAN_SQUARE
    total = weights.sum(axis=0)
    return Offsets((weights * parts.pixels).sum(axis=0) / total, max(scale, _LEAST_SCALE) / total)


def agreement(first: Series, second: Series, weights: Series) -> float:
    """The weighted correlation of two series about zero, in units of what chance gives. Wild values count for less."""
    weights = 1 / (1 / weights + 0.3 * (first**2 + second**2))
    powers = (weights * first**2).sum() * (weights * second**2).sum()
    return float((weights * first * second).sum() * np.sqrt(len(first) / (powers + 1e-9)))


def differences(offsets: Offsets, apart: int) -> Offsets:
    """Each line's offset from the one so many lines above, less the mean of those."""
    pixels, variance = offsets
    pixels, variance = pixels[..., apart:] - pixels[..., :-apart], variance[..., apart:] + variance[..., :-apart]
    return Offsets(pixels - np.average(pixels, axis=-1, weights=1 / (variance + 0.1))[..., None], variance)
