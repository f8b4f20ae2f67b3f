"""Keeps still lines of one row, such as a caption's underline, over a moving picture.

Only every other field holds such a line, and the flow follows the picture behind it. So the networks dim it in the
fields that lack it, and thicken it in those that have it, and it twitters.
"""

from collections.abc import Mapping

import numpy as np

from vidrestore.compiled import inline_loop, loop
from vidrestore.frames import Floats

_MIN_CONTRAST = 16.0  # levels, over the rows around
_MAX_CHANGE_SHARE = 0.25  # of the contrast, from one field that holds the line to the next
_MIN_LENGTH = 12  # pixels


def keep_still_lines(estimate: Floats, parity: int, planes: Mapping[int, Floats]) -> Floats:
    """Return a frame, in levels, whose true rows have this `parity`, with each still line on its own row alone.

    `planes` are the fields around it as whole planes, by the offset in time.
    """
    if not {-2, -1, 1, 2} <= planes.keys():
        return estimate
    result = estimate.copy()
    _redraw_lines(estimate, parity, (planes[-2], planes[-1], planes[1], planes[2]), result)
    return result


@inline_loop
def _is_on_line(before: Floats, after: Floats, between: Floats, y: int, x: int) -> bool:
    """Return whether a pixel is alike in two fields, and stands out from their next rows and from a field `between`."""
    level = (before[y, x] + after[y, x]) / 2
    sign = np.sign(level - between[y - 1, x])
    contrast = min(sign * (level - between[y - 1, x]), sign * (level - between[y + 1, x]))
    if contrast < _MIN_CONTRAST:
        return False
    for row in (y - 2, y + 2):
        contrast = min(contrast, sign * (level - (before[row, x] + after[row, x]) / 2))
    return bool(contrast >= _MIN_CONTRAST and abs(before[y, x] - after[y, x]) < _MAX_CHANGE_SHARE * contrast)


@inline_loop
def _find_line(before: Floats, after: Floats, between: Floats, y: int, start: int) -> tuple[int, int]:
    """Return the first column and the end of the next line on row `y`, from `start` on. Both are the width if none."""
    width = before.shape[1]
    for x in range(start + _MIN_LENGTH - 1, width, _MIN_LENGTH):  # any line crosses one of these columns
        if _is_on_line(before, after, between, y, x):
            left, right = x, x + 1
            while left > start and _is_on_line(before, after, between, y, left - 1):
                left -= 1
            while right < width and _is_on_line(before, after, between, y, right):
                right += 1
            if right - left >= _MIN_LENGTH:
                return left, right
    return width, width


@loop
def _redraw_lines(estimate: Floats, parity: int, planes: tuple[Floats, ...], result: Floats) -> None:
    """Draw the lines of the guessed rows into `result`, and take those of the true rows out of the rows beside them.

    `planes` are the fields at the offsets -2, -1, 1 and 2.
    """
    earlier, before, after, later = planes
    height, width = estimate.shape
    for y in range(2, height - 2):
        right = 0
        while right < width:
            if y % 2 != parity:
                left, right = _find_line(before, after, estimate, y, right)
                for x in range(left, right):
                    result[y, x] = (before[y, x] + after[y, x]) / 2
                continue
            left, right = _find_line(earlier, later, before, y, right)
            for side in (-1, 1):
                for x in range(left, right):
                    levels = before[y + side, x], after[y + side, x], estimate[y + 2 * side, x]
                    if _is_on_line(estimate, later, after, y, x):
                        result[y + side, x] = min(max(estimate[y + side, x], min(levels)), max(levels))
