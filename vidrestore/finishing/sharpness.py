"""`sharpness`: give a restored picture the crispness of its source, without the source's halos.

A deck's sharpener makes faint texture stronger and edges steeper, as well as drawing halos, so the faithful picture
can look softer than the tape. Both are measured here, on the result and on the denoised source, and only what the
result lacks is added. Texture is raised away from strong edges. Edges are made steeper within the levels that lie on
their two sides, so that they cannot overshoot.
"""

import math
from typing import Any

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidrestore.compiled import inline_loop, loop
from vidrestore.frames import Floats

_FINE_SIGMA = 0.8  # pixels: texture is the difference of this blur and the next
_BROAD_SIGMA = 2.5
_HALVED_BROAD_SIGMA = 1.15  # halved rows: halving and enlarging again add the rest
_TEXTURE_PASSED = 0.5  # the share of texture that this band holds, so that a gain on it has less effect
_FAINT_SLOPES = (4.2, 6.0)  # levels a pixel: texture is raised in full up to the first, and not from the second
_PLAIN_SLOPES = (0.4, 1.0)  # nor up to the first of these, where it would be noise, and in full from the second
_DOWN_WEIGHT = 2  # times the slopes down the columns, which have not been through the deck and need less
_HALO_WINDOW = (5, 11)  # halved rows and columns around a strong edge, where raised texture would be a halo
_STRONG_TEXTURE = 4.0  # levels: stronger detail counts less in the measurement, so that no thin line or bar decides
_TEXTURE_LOST_TO_NOISE = 0.05  # the share that denoising takes
_LOSS_SIGMAS = (1.0, 2.5)  # levels of noise: none of that share is lost up to the first, and all from the second
_UNMEASURED_SHARE = 0.5  # of that loss, which is made up for where no blur was undone and nothing is measured
_MAX_TEXTURE_GAIN = 1.0
_TEXTURE_GAIN_AT_TWO = 0.35

_STEP_HEIGHTS = (25.0, 45.0)  # levels: edges are steepened from the first, and in full from the second
_STEP_REACH = 7  # pixels on each side of an edge, between which its height is taken
_LONE_EDGE_WINDOW = 21  # pixels, in which a measured edge is the steepest
_SHARES_OF_STEEPEST = (0.4, 0.7)  # of the steepest slope there: steepened from the first, fully from the second
_SLANT_WEIGHT = 0.7  # times the slope down the columns, which counts against that
_BORDER = 20  # pixels at each side, whose edges are blanking's
_STEEPER_WITHOUT_HALOS = 1.08  # an edge that has lost its halos looks as crisp only if it is this much steeper
_STEEPEST_EDGE = 0.45  # of its height in one pixel: a steeper edge is as sharp as its pixels allow, and would alias
_SOFT_JUMP = np.float32(0.5)  # the same limit for each edge by itself, which is steepened in full up to this share
_SHARP_JUMP = np.float32(0.65)  # and not from this one
_MAX_PUSH = 0.5  # in one pass of the S-curve, beyond which it would turn back
_MAX_EDGE_GAIN = 1.0
_EDGE_GAIN_AT_TWO = 0.5

_MEASURED_ROWS = 5  # one row in so many; an odd number meets both fields
_TEXTURE_FLOOR = 0.01  # levels squared, for each pixel
_MIN_TEXTURE_KEPT = 0.1
_STEEPNESS_FLOOR = 0.0005  # levels, for each pixel


def sharpen(restored: Floats, source: Floats, noise_sigma: float, sharpness: float) -> Floats:
    """Return a plane at this `sharpness`, from 0 to 2. All are in levels.

    `source` is the source without its noise, which is `restored` itself where no blur was undone.
    """
    share, beyond = min(sharpness, 1.0), max(sharpness - 1, 0.0)
    lost_to_noise = float(np.interp(noise_sigma, _LOSS_SIGMAS, (0, _TEXTURE_LOST_TO_NOISE)))
    if min(restored.shape) <= _MEASURED_ROWS or not (lost_to_noise or beyond or source is not restored):
        return restored
    # The broad blur and the weights are smooth down the columns, so they are made on half of the rows.
    halved = np.asarray(cv2.resize(restored, (restored.shape[1], len(restored) // 2)), np.float32)
    broad = _blur(halved, _BROAD_SIGMA, _HALVED_BROAD_SIGMA)
    faint, steps = (_resize_like(weights, restored) for weights in _weigh_parts(broad))
    texture = _blur(restored, _FINE_SIGMA, _FINE_SIGMA)
    texture -= _resize_like(broad, restored)
    texture_gain, edge_gain = _UNMEASURED_SHARE * lost_to_noise, 0.0
    if source is not restored:
        lacking = (1 + lost_to_noise) / _measure_texture_kept(restored, source, faint) - 1
        texture_gain = float(np.clip(lacking / _TEXTURE_PASSED, 0, _MAX_TEXTURE_GAIN))
        edge_gain = _measure_edge_gain(restored, source, steps)
    if edge_gain := share * edge_gain + beyond * _EDGE_GAIN_AT_TWO:
        passes = math.ceil(edge_gain / _MAX_PUSH)
        steps *= np.float32(edge_gain / passes)
        for _ in range(passes):
            restored = _steepen_edges(restored, steps)
    texture *= faint
    return np.asarray(cv2.scaleAdd(texture, share * texture_gain + beyond * _TEXTURE_GAIN_AT_TWO, restored), np.float32)


def _weigh_parts(broad: Floats) -> tuple[Floats, Floats]:
    """Return two maps of weights from 0 to 1, for a blurred picture with half of its rows.

    The first is 1 in faint texture, and 0 in plain parts and near strong edges. The second is 1 on a strong, lone,
    upright step. It is 0 in texture, which would look painted; on thin lines; and on slants, which would look jagged.
    """
    padded = np.asarray(cv2.copyMakeBorder(broad, 1, 1, _STEP_REACH, _STEP_REACH, cv2.BORDER_REPLICATE), np.float32)
    across, slopes, steps = np.empty((3, *broad.shape), np.float32)
    _measure_slopes(padded, across, slopes)
    faint = _find_largest(slopes, _HALO_WINDOW)
    _write_weights(padded, _find_largest(across, (1, _LONE_EDGE_WINDOW)), faint, steps)
    return faint, steps


@inline_loop
def _get_slopes(padded: Floats, y: int, x: int) -> tuple[np.float32, np.float32]:
    """Return the sizes of the slopes across and down, in levels for each pixel of the whole picture."""
    centre = np.uint64(x + _STEP_REACH)
    across = padded[y + 1, np.uint64(x + _STEP_REACH + 1)] - padded[y + 1, np.uint64(x + _STEP_REACH - 1)]
    return np.float32(0.5) * abs(across), np.float32(0.25) * abs(padded[y + 2, centre] - padded[y, centre])


@inline_loop
def _ramp(value: np.float32, ends: tuple[float, float]) -> np.float32:
    share = (value - np.float32(ends[0])) * np.float32(1 / (ends[1] - ends[0]))
    return min(max(share, np.float32(0)), np.float32(1))


@loop
def _measure_slopes(padded: Floats, sizes_across: Floats, sizes: Floats) -> None:
    for y in range(len(sizes)):
        for x in range(sizes.shape[1]):
            across, down = _get_slopes(padded, y, x)
            sizes_across[y, x], sizes[y, x] = (
                across,
                np.sqrt(across * across + np.float32(_DOWN_WEIGHT**2) * down * down),
            )


@loop
def _write_weights(padded: Floats, steepest_across: Floats, faint: Floats, steps: Floats) -> None:
    """Write the weights of steps, and turn `faint` from the steepest slope around each pixel into its weight."""
    for y in range(len(steps)):
        for x in range(steps.shape[1]):
            faint[y, x] = _ramp(faint[y, x], _PLAIN_SLOPES) - _ramp(faint[y, x], _FAINT_SLOPES)
        for x in range(steps.shape[1]):
            across, down = _get_slopes(padded, y, x)
            height = abs(padded[y + 1, np.uint64(x + 2 * _STEP_REACH)] - padded[y + 1, x])
            share = (across - np.float32(_SLANT_WEIGHT) * down) / (steepest_across[y, x] + np.float32(1e-3))
            steps[y, x] = _ramp(height, _STEP_HEIGHTS) * _ramp(share, _SHARES_OF_STEEPEST)


def _measure_texture_kept(restored: Floats, source: Floats, faint: Floats) -> float:
    """Return the share of the source's faint texture that the result has."""
    margin = _count_taps(_BROAD_SIGMA) // 2
    if len(restored) <= 2 * margin:
        return 1.0
    ours, theirs = (
        _blur_measured_rows(plane, _FINE_SIGMA, margin) - _blur_measured_rows(plane, _BROAD_SIGMA, margin)
        for plane in (restored, source)
    )
    weighted = theirs * faint[margin:-margin:_MEASURED_ROWS] / (1 + np.square(theirs / _STRONG_TEXTURE))
    floor = _TEXTURE_FLOOR * ours.size  # so that a picture with no texture asks for none
    return max(float(((weighted * ours).sum() + floor) / ((weighted * theirs).sum() + floor)), _MIN_TEXTURE_KEPT)


def _blur_measured_rows(plane: Floats, sigma: float, margin: int) -> Floats:
    """Return every few rows of a blurred plane, but for a `margin` at the top and the bottom."""
    taps = np.asarray(cv2.getGaussianKernel(_count_taps(sigma), sigma), np.float32)
    unused = margin - len(taps) // 2
    windows = sliding_window_view(plane[unused : len(plane) - unused], len(taps), axis=0)[::_MEASURED_ROWS]
    return np.asarray(cv2.GaussianBlur((windows @ taps)[..., 0], (len(taps), 1), sigma), np.float32)


def _measure_edge_gain(restored: Floats, source: Floats, steps: Floats) -> float:
    """Return the push that makes the mean upright step as crisp as the source's."""
    ours, theirs, steps = (np.ascontiguousarray(plane[::_MEASURED_ROWS]) for plane in (restored, source, steps))
    slopes = np.gradient(cv2.GaussianBlur(theirs, (13, 1), 2), axis=1)
    found = (abs(slopes) >= _find_largest(abs(slopes), (1, _LONE_EDGE_WINDOW))) & (steps > 0.5)
    found[:, :_BORDER] = found[:, -_BORDER:] = False
    row, column = np.nonzero(found)
    around, signs = (row[:, None], column[:, None] + np.arange(-3, 4)), np.sign(slopes[found])

    def measure_steepness(rows: Floats) -> float:
        return float(np.diff((signs[:, None] * rows[around]).sum(axis=0)).max())

    now, pushed = measure_steepness(ours), measure_steepness(_steepen_edges(ours, _MAX_PUSH * steps))
    floor = _STEEPNESS_FLOOR * ours.size  # so that a few edges do not decide
    steepest = _STEEPEST_EDGE * float(np.ptp((signs[:, None] * ours[around]).sum(axis=0)))
    lacking = min(_STEEPER_WITHOUT_HALOS * measure_steepness(theirs), steepest) - now
    return float(np.clip(_MAX_PUSH * lacking / (max(pushed - now, 0) + floor), 0, _MAX_EDGE_GAIN))


def _steepen_edges(plane: Floats, pushes: Floats) -> Floats:
    """Return the plane with each level pushed away from the middle of the five around it in its row.

    The push is an S-curve between the darkest and the brightest of them, which moves neither, so nothing overshoots.
    """
    steeper = plane.copy()
    _push_levels(np.ascontiguousarray(plane), pushes, steeper)
    return steeper


@loop
def _push_levels(plane: Floats, pushes: Floats, out: Floats) -> None:
    for y in range(len(plane)):
        row, push, new = plane[y], pushes[y, 2:], out[y, 2:]
        a, b, own, d, e = row, row[1:], row[2:], row[3:], row[4:]
        for x in range(len(e)):
            above = own[x] - min(min(min(a[x], b[x]), min(d[x], e[x])), own[x])
            below = max(max(max(a[x], b[x]), max(d[x], e[x])), own[x]) - own[x]
            span = above + below + np.float32(1)
            jump = max(max(abs(b[x] - a[x]), abs(own[x] - b[x])), max(abs(d[x] - own[x]), abs(e[x] - d[x]))) / span
            room = min(max((_SHARP_JUMP - jump) / (_SHARP_JUMP - _SOFT_JUMP), np.float32(0)), np.float32(1))
            new[x] += np.float32(2) * room * push[x] * (above - below) * above * below / (span * span)


def _count_taps(sigma: float) -> int:
    return 2 * round(2.5 * sigma) + 1


def _blur(plane: Floats, across: float, down: float) -> Floats:
    return np.asarray(
        cv2.GaussianBlur(plane, (_count_taps(across), _count_taps(down)), across, sigmaY=down), np.float32
    )


def _resize_like(halved: Floats, like: Floats) -> Floats:
    return np.asarray(cv2.resize(halved, like.shape[::-1]), np.float32)


def _find_largest(values: NDArray[Any], window: tuple[int, int]) -> Floats:
    return np.asarray(cv2.dilate(values, np.ones(window, np.uint8)), np.float32)
