"""Halves and doubles the width of a plane, by a Lanczos filter. A narrow sample lies between its two wide ones."""

from functools import cache

import numpy as np

from vidrestore.compiled import loop
from vidrestore.frames import Floats
from vidrestore.operators.lines import MARGIN, add_filtered, make_lines, repeat_ends

LOBES = 6
_KERNEL_LOBES = 3


def _evaluate_lanczos(distances: np.ndarray, lobes: int) -> np.ndarray:
    return np.asarray(np.sinc(distances) * np.sinc(distances / lobes) * (abs(distances) < lobes))


def _build_taps(shift: float) -> Floats:
    taps = _evaluate_lanczos(np.arange(-LOBES, LOBES + 1) + shift, LOBES)
    return np.asarray(taps / taps.sum(), np.float32)


_EARLY_TAPS = _build_taps(0.25)  # read a line a quarter of a sample to the left
_LATE_TAPS = _build_taps(-0.25)


def halve_width(plane: Floats) -> Floats:
    """Return a plane of an even width at half that width, without the frequencies that would alias."""
    narrow = np.empty((len(plane), plane.shape[1] // 2), np.float32)
    _halve_rows(np.ascontiguousarray(plane), _LATE_TAPS, _EARLY_TAPS, narrow)
    return narrow


def double_width(narrow: Floats) -> Floats:
    """Return a plane at twice its width."""
    plane = np.empty((len(narrow), 2 * narrow.shape[1]), np.float32)
    _double_rows(np.ascontiguousarray(narrow), _EARLY_TAPS, _LATE_TAPS, plane)
    return plane


def halve_kernel_width(kernel: Floats) -> Floats:
    """Return the kernel that blurs a plane of half the width alike."""
    narrow = kernel @ _build_kernel_matrix(kernel.shape[1])
    return np.asarray(narrow / narrow.sum(), np.float32)


@cache
def _build_kernel_matrix(taps: int) -> np.ndarray:
    reach, places = taps // 4 + _KERNEL_LOBES - 1, (np.arange(taps) - taps // 2) / 2
    return _evaluate_lanczos(places[:, None] - np.arange(-reach, reach + 1), _KERNEL_LOBES)


@loop
def _halve_rows(plane: Floats, even_taps: Floats, odd_taps: Floats, narrow: Floats) -> None:
    width = narrow.shape[1]
    lines = make_lines(3, width)
    even, odd, total = lines[0, MARGIN:], lines[1, MARGIN:], lines[2, MARGIN:]
    for y in range(len(plane)):
        row, out = plane[y], narrow[y]
        for x in range(width):
            even[x], odd[x], total[x] = row[2 * x], row[2 * x + 1], 0
        repeat_ends(lines[0], width)
        repeat_ends(lines[1], width)
        add_filtered(lines[0], width, even_taps, lines[2])
        add_filtered(lines[1], width, odd_taps, lines[2])
        for x in range(width):
            out[x] = np.float32(0.5) * total[x]


@loop
def _double_rows(narrow: Floats, even_taps: Floats, odd_taps: Floats, plane: Floats) -> None:
    width = narrow.shape[1]
    lines = make_lines(3, width)
    own, even, odd = lines[0, MARGIN:], lines[1, MARGIN:], lines[2, MARGIN:]
    for y in range(len(plane)):
        row, out = narrow[y], plane[y]
        for x in range(width):
            own[x], even[x], odd[x] = row[x], 0, 0
        repeat_ends(lines[0], width)
        add_filtered(lines[0], width, even_taps, lines[1])
        add_filtered(lines[0], width, odd_taps, lines[2])
        for x in range(width):
            out[2 * x], out[2 * x + 1] = even[x], odd[x]
