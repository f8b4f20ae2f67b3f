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
from numpy.typing import NDArray

from vidrestore.compiled import inline_loop, loop
from vidrestore.frames import Floats
from vidrestore.operators.lines import MARGIN, add_filtered, blur_row, make_lines, repeat_ends


def _make_gaussian_taps(sigma: float, reach: int) -> Floats:
    return np.asarray(cv2.getGaussianKernel(2 * reach + 1, sigma), np.float32).ravel()


_FINE_TAPS = _make_gaussian_taps(0.8, 2)  # texture is the difference of this blur and the next
_BROAD_TAPS = _make_gaussian_taps(2.5, 6)
_HALVED_BROAD_TAPS = _make_gaussian_taps(1.15, 3)  # halved rows: halving and enlarging again add the rest
_TEXTURE_PASSED = 0.5  # the share of texture that this band holds, so that a gain on it has less effect
_FAINT_SLOPES = (4.2, 6.0)  # levels a pixel: texture is raised in full up to the first, and not from the second
_PLAIN_SLOPES = (0.4, 1.0)  # nor up to the first of these, where it would be noise, and in full from the second
_DOWN_WEIGHT = 2  # times the slopes down the columns, which have not been through the deck and need less
_HALO_WINDOW = (5, 11)  # halved rows and columns around a strong edge, where raised texture would be a halo
_STRONG_TEXTURE = 4.0  # levels: stronger detail counts less in the measurement, so that no thin line or bar decides
_TEXTURE_LOST_TO_NOISE = 0.05  # the share that denoising takes
_TEXTURE_LOST_TO_NARROWING = 0.06  # the share that it takes on top of that at half the width
_LOSS_SIGMAS = (1.0, 2.5)  # levels of noise: none of that share is lost up to the first, and all from the second
_UNMEASURED_SHARE = 0.5  # of that loss, which is made up for where no blur was undone and nothing is measured
_MAX_TEXTURE_GAIN = 1.0
_TEXTURE_GAIN_AT_TWO = 0.35

_STEP_HEIGHTS = (25.0, 45.0)  # levels: edges are steepened from the first, and in full from the second
_EDGE_TAPS = _make_gaussian_taps(2.0, 6)  # the blur under which edges are found
_PROFILE_REACH = 3  # pixels on each side of an edge, over which its steepness is measured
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


def sharpen(restored: Floats, source: Floats, noise_sigma: float, sharpness: float, narrow: bool = False) -> Floats:
    """Return a plane at this `sharpness`, from 0 to 2. All are in levels.

    `source` is the source without its noise, which is `restored` itself where no blur was undone. A `narrow` plane
    was restored at half its width.
    """
    share, beyond = min(sharpness, 1.0), max(sharpness - 1, 0.0)
    lost_to_noise = float(np.interp(noise_sigma, _LOSS_SIGMAS, (0, _TEXTURE_LOST_TO_NOISE)))
    lost_to_noise += narrow * _TEXTURE_LOST_TO_NARROWING
    if min(restored.shape) <= _MEASURED_ROWS or not (lost_to_noise or beyond or source is not restored):
        return restored
    # The broad blur and the weights are smooth down the columns, so they are made on half of the rows.
    halved = np.asarray(cv2.resize(restored, (restored.shape[1], len(restored) // 2)), np.float32)
    broad = np.asarray(cv2.sepFilter2D(halved, -1, _BROAD_TAPS, _HALVED_BROAD_TAPS), np.float32)
    faint, steps = _weigh_parts(broad)
    texture_gain, edge_gain = _UNMEASURED_SHARE * lost_to_noise, 0.0
    if source is not restored:
        restored, source = np.ascontiguousarray(restored), np.ascontiguousarray(source)
        lacking = (1 + lost_to_noise) / _measure_texture_kept(restored, source, faint, _FINE_TAPS, _BROAD_TAPS) - 1
        texture_gain = min(max(lacking / _TEXTURE_PASSED, 0), _MAX_TEXTURE_GAIN)
        edge_gain = _measure_edge_gain(restored, source, steps)
    texture_gain = share * texture_gain + beyond * _TEXTURE_GAIN_AT_TWO
    edge_gain = share * edge_gain + beyond * _EDGE_GAIN_AT_TWO
    sharper = np.empty(restored.shape, np.float32)
    gains = np.float32(texture_gain), np.float32(edge_gain)
    _add_crispness(np.ascontiguousarray(restored), broad, faint, steps, _FINE_TAPS, *gains, sharper)
    return sharper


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


@inline_loop
def _enlarge_row(halved: Floats, y: int, height: int, out: Floats) -> None:
    """Write row `y` of a plane that is interpolated to this height."""
    place = min(max((y + 0.5) * len(halved) / height - 0.5, 0), len(halved) - 1)
    upper, lower, share = halved[int(place)], halved[min(int(place) + 1, len(halved) - 1)], np.float32(place % 1)
    for x in range(len(upper)):
        out[x] = upper[x] + share * (lower[x] - upper[x])


@loop
def _add_crispness(
    plane: Floats,
    broad: Floats,
    faint: Floats,
    steps: Floats,
    fine_taps: Floats,
    texture_gain: np.float32,
    edge_gain: np.float32,
    out: Floats,
) -> None:
    """Write the plane with its edges steepened and its texture raised. The three maps have half of its rows."""
    height, width = plane.shape
    lines, passes = make_lines(5, width), math.ceil(edge_gain / _MAX_PUSH)
    fine, soft, weights, before = lines[1, MARGIN:], lines[2], lines[3], lines[4, :width]
    for y in range(height):
        own, row = plane[y], out[y]
        for x in range(width):
            row[x] = own[x]
        _enlarge_row(steps, y, height, weights)
        for _ in range(passes):
            for x in range(width):
                before[x] = row[x]
            _steepen_edges(before, weights, edge_gain / np.float32(passes), row)
        blur_row(plane, y, fine_taps, lines[0], lines[1])
        _enlarge_row(broad, y, height, soft)
        _enlarge_row(faint, y, height, weights)
        for x in range(width):
            row[x] += texture_gain * weights[x] * (fine[x] - soft[x])


@loop
def _measure_texture_kept(restored: Floats, source: Floats, faint: Floats, fine: Floats, broad: Floats) -> float:
    """Return the share of the source's faint texture that the result has. Texture lies between two blurs' taps."""
    height, width = restored.shape
    lines, shared, whole, count = make_lines(6, width), np.float64(0), np.float64(0), 0
    for y in range(len(broad) // 2, height - len(broad) // 2, _MEASURED_ROWS):
        for number in range(4):
            blur_row(source if number > 1 else restored, y, broad if number % 2 else fine, lines[4], lines[number])
        _enlarge_row(faint, y, height, lines[5, MARGIN:])
        row_shared = row_whole = np.float32(0)
        for x in range(MARGIN, MARGIN + width):
            at = np.uint64(x)
            ours, theirs = lines[0, at] - lines[1, at], lines[2, at] - lines[3, at]
            weighted = theirs * lines[5, at] / (np.float32(1) + theirs * theirs * np.float32(_STRONG_TEXTURE**-2))
            row_shared += weighted * ours
            row_whole += weighted * theirs
        shared, whole, count = shared + row_shared, whole + row_whole, count + width
    floor = _TEXTURE_FLOOR * max(count, 1)  # so that a picture with no texture asks for none
    return max((shared + floor) / (whole + floor), _MIN_TEXTURE_KEPT)


def _measure_edge_gain(restored: Floats, source: Floats, steps: Floats) -> float:
    """Return the push that makes the mean upright step as crisp as the source's."""
    profiles = np.zeros((3, 2 * _PROFILE_REACH + 1))
    _sum_edge_profiles(restored, source, steps, _EDGE_TAPS, profiles)
    now, pushed, theirs = np.diff(profiles).max(axis=1).tolist()
    floor = _STEEPNESS_FLOOR * restored.size / _MEASURED_ROWS  # so that a few edges do not decide
    lacking = min(_STEEPER_WITHOUT_HALOS * theirs, _STEEPEST_EDGE * float(np.ptp(profiles[0]))) - now
    return min(max(_MAX_PUSH * lacking / (max(pushed - now, 0) + floor), 0), _MAX_EDGE_GAIN)


@loop
def _sum_edge_profiles(
    restored: Floats, source: Floats, steps: Floats, taps: Floats, profiles: NDArray[np.float64]
) -> None:
    """Sum the rows across the source's lone steps, turned to rise: as restored, once pushed, and in the source."""
    height, width = restored.shape
    lines = make_lines(4, width)
    own, soft, weights, pushed = lines[0, MARGIN:], lines[1, MARGIN:], lines[2], lines[3]
    for y in range(0, height, _MEASURED_ROWS):
        for x in range(width):
            own[x], soft[x], pushed[x] = source[y, x], 0, restored[y, x]
        repeat_ends(lines[0], width)
        add_filtered(lines[0], width, taps, lines[1])
        _enlarge_row(steps, y, height, weights)
        _steepen_edges(restored[y], weights, np.float32(_MAX_PUSH), pushed)
        for x in range(_BORDER, width - _BORDER):
            if weights[x] <= 0.5:
                continue
            slope, steepest = soft[x + 1] - soft[x - 1], np.float32(0)
            for near in range(x - _LONE_EDGE_WINDOW // 2, x + _LONE_EDGE_WINDOW // 2 + 1):
                steepest = max(steepest, abs(soft[near + 1] - soft[near - 1]))
            if abs(slope) >= steepest:
                for n in range(profiles.shape[1]):
                    at, sign = x + n - _PROFILE_REACH, np.sign(slope)
                    profiles[0, n] += sign * restored[y, at]
                    profiles[1, n] += sign * pushed[at]
                    profiles[2, n] += sign * own[at]


@loop
def _steepen_edges(row: Floats, weights: Floats, push: np.float32, out: Floats) -> None:
    """Add to `out` the push of each level away from the middle of the five around it in its row.

    The push is an S-curve between the darkest and the brightest of them, which moves neither, so nothing overshoots.
    """
    weight, new = weights[2:], out[2:]
    a, b, own, d, e = row, row[1:], row[2:], row[3:], row[4:]
    for x in range(len(e)):
        above = own[x] - min(min(min(a[x], b[x]), min(d[x], e[x])), own[x])
        below = max(max(max(a[x], b[x]), max(d[x], e[x])), own[x]) - own[x]
        inverse = np.float32(1) / (above + below + np.float32(1))
        jump = max(max(abs(b[x] - a[x]), abs(own[x] - b[x])), max(abs(d[x] - own[x]), abs(e[x] - d[x]))) * inverse
        room = min(max((_SHARP_JUMP - jump) / (_SHARP_JUMP - _SOFT_JUMP), np.float32(0)), np.float32(1))
        new[x] += np.float32(2) * room * push * weight[x] * (above - below) * above * below * inverse * inverse


def _find_largest(values: NDArray[Any], window: tuple[int, int]) -> Floats:
    return np.asarray(cv2.dilate(values, np.ones(window, np.uint8)), np.float32)
