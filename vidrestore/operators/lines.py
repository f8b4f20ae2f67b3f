"""Filters along one line at a time, for compiled loops that chain several without leaving the cache.

A line is a buffer from `make_lines`, whose samples start at `MARGIN`.
"""

import numpy as np

from vidrestore.compiled import inline_loop, loop
from vidrestore.frames import Floats
from vidrestore.operators.simd import LANES, add_product, load, store

MARGIN = 2 * LANES
"""The samples on each side of a line, which no filter reaches beyond."""
_RUN = 4 * LANES  # samples that are filtered at once


@inline_loop
def make_lines(count: int, width: int) -> Floats:
    """Return so many lines of zeros, with their margins and with room for whole runs."""
    return np.zeros((count, width + 2 * MARGIN + _RUN), np.float32)


@inline_loop
def repeat_ends(line: Floats, width: int) -> None:
    """Fill the margins of a line with its first and its last sample."""
    first, last, after = line[MARGIN], line[MARGIN + width - 1], line[MARGIN + width :]
    for x in range(MARGIN):
        line[x], after[x] = first, last


@inline_loop
def add_filtered(line: Floats, width: int, taps: Floats, total: Floats) -> None:
    """Add a line's correlation with centred taps to the line `total`."""
    for x in range(MARGIN, MARGIN + width, _RUN):
        a, b, c, d = load(total, x), load(total, x + LANES), load(total, x + 2 * LANES), load(total, x + 3 * LANES)
        for number in range(len(taps)):
            at, tap = x + number - len(taps) // 2, taps[number]
            a, b = add_product(a, tap, load(line, at)), add_product(b, tap, load(line, at + LANES))
            c, d = add_product(c, tap, load(line, at + 2 * LANES)), add_product(d, tap, load(line, at + 3 * LANES))
        store(total, x, a)
        store(total, x + LANES, b)
        store(total, x + 2 * LANES, c)
        store(total, x + 3 * LANES, d)


@loop
def blur_row(plane: Floats, y: int, taps: Floats, scratch: Floats, out: Floats) -> None:
    """Write into the line `out` one row of a plane under the same taps down and across. Its edges repeat."""
    height, width = plane.shape
    column_sums, total = scratch[MARGIN:], out[MARGIN:]
    for x in range(width):
        column_sums[x] = total[x] = 0
    for number in range(len(taps)):
        row, tap = min(max(y + number - len(taps) // 2, 0), height - 1), taps[number]
        for x in range(width):
            column_sums[x] += tap * plane[np.uint64(row), x]
    repeat_ends(scratch, width)
    add_filtered(scratch, width, taps, out)
