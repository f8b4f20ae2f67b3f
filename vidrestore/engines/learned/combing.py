"""Removes the combing that the networks leave in a deinterlaced plane where they misread the motion.

Combing is an interpolated row that lies outside the levels of the true rows above and below it. A thin line does that
too, so the excess stays wherever the fields before and after show it, either moved by the flow or as they stand. A flow
can be fooled by a pattern, such as a line of text, so three such rows in succession stay only in a still picture.
"""

from collections.abc import Mapping

import numpy as np

from vidrestore.compiled import inline_loop, loop
from vidrestore.frames import Floats
from vidrestore.operators.warp import BLOCK

_MIN_EXCESS = 4.0  # levels, which always stay
_VISIBLE_EXCESS = 16.0  # levels, in root mean square over the window: half of so much can be taken out
_MIN_CHANGE = 0.4  # levels: a pixel that can change by no more is not compared with the neighbours
_ALLOWED_MISMATCH = 0.3  # of the squared excess
_STILL_MISMATCH = 0.1  # the same, for a picture to count as still
_ALLOWED_NOISE = 300.0  # squared levels of mismatch, on top of that
_WINDOW_ROWS = 2  # on each side; only every other row is an interpolated one
_WINDOW_COLUMNS = 2


def remove_combing(estimate: Floats, parity: int, planes: Mapping[int, Floats], flows: Mapping[int, Floats]) -> Floats:
    """Return a frame, in levels, whose true rows have this `parity`, without combing in the others.

    `planes` are the fields around it as whole planes, and `flows` lead to them. Both go by the offset in time.
    """
    adjacent = [offset for offset in (-1, 1) if offset in flows]
    excess = np.empty_like(estimate)
    if not adjacent or min(estimate.shape) < 2 or not _measure_excess(estimate, parity, excess):
        return estimate
    same_parity = [offset for offset in (-2, 2) if offset in planes] or adjacent
    others = tuple(planes[offset] for offset in (adjacent[0], adjacent[-1], same_parity[0], same_parity[-1]))
    result = estimate.copy()
    _subtract_excess(estimate, excess, parity, others, (flows[adjacent[0]], flows[adjacent[-1]]), result)
    return result


@loop
def _measure_excess(estimate: Floats, parity: int, excess: Floats) -> int:
    """Write by how much each interpolated pixel lies outside the two true ones beside it, and count the suspects."""
    last, suspects = len(estimate) - 1, 0
    for y in range(1 - parity, last + 1, 2):
        above, own, below, out = estimate[abs(y - 1)], estimate[y], estimate[last - abs(last - y - 1)], excess[y]
        for x in range(len(own)):
            out[x] = own[x] - min(max(own[x], min(above[x], below[x])), max(above[x], below[x]))
            suspects += abs(out[x]) > np.float32(_MIN_EXCESS)
    return suspects


@inline_loop
def _measure_mismatch(
    estimate: Floats, other: Floats, flow: Floats, y: int, x: int, rows: range, columns: range
) -> float:
    """Return half of the squared difference from a moved plane, summed over a window whose row `y` counts twice.

    The plane is sampled bilinearly, and its edges repeat.
    """
    height, width = other.shape
    across, down = flow[y // BLOCK, x // BLOCK, 0], flow[y // BLOCK, x // BLOCK, 1]
    right, lower, total = across - np.floor(across), down - np.floor(down), np.float32(0)
    shift_x, shift_y = int(np.floor(across)), int(np.floor(down))
    for row in rows:
        above = np.uint64(min(max(row + shift_y, 0), height - 1))
        below = np.uint64(min(max(row + shift_y + 1, 0), height - 1))
        at = np.uint64(min(max(columns.start + shift_x, 0), width - 1))
        left = other[above, at] + lower * (other[below, at] - other[above, at])
        for column in columns:
            at = np.uint64(min(max(column + shift_x + 1, 0), width - 1))
            following = other[above, at] + lower * (other[below, at] - other[above, at])
            error = left + right * (following - left) - estimate[np.uint64(row), np.uint64(column)]
            total, left = total + np.float32(1 if row == y else 0.5) * error * error, following
    return float(total)


@inline_loop
def _measure_comb_teeth(excess: Floats, y: int, x: int) -> float:
    """Return the excess that a pixel shares with two more interpolated rows in succession."""
    sign, best = np.sign(excess[y, x]), 0.0
    for top in range(y - 4, y + 1, 2):
        if top >= 0 and top + 4 < len(excess):
            best = max(best, min(sign * excess[top, x], sign * excess[top + 2, x], sign * excess[top + 4, x]))
    return best


@inline_loop
def _weigh_ratio(value: float, half: float) -> float:
    """Return a share that rises from 0 to 1 with `value`, and is 0.5 at `half`."""
    return value * value / (value * value + half * half)


@loop
def _subtract_excess(
    estimate: Floats,
    excess: Floats,
    parity: int,
    planes: tuple[Floats, ...],
    flows: tuple[Floats, Floats],
    result: Floats,
) -> None:
    """Subtract from `result` the excess that the neighbouring fields do not confirm.

    `planes` are the two adjacent fields, and then the two nearest of the same parity.
    """
    height, width = estimate.shape
    (before, after, earlier, later), (back, ahead) = planes, flows
    powers = np.zeros(width + 2 * _WINDOW_COLUMNS, np.float32)
    for y in range(1 - parity, height, 2):
        rows = range(max(y - _WINDOW_ROWS, 1 - parity), min(y + _WINDOW_ROWS + 1, height), 2)
        for x in range(width):
            powers[x + _WINDOW_COLUMNS] = excess[y, x] ** 2
        for row in rows:
            for x in range(width):
                powers[x + _WINDOW_COLUMNS] += excess[row, x] ** 2
        for x in range(width):
            if abs(excess[y, x]) <= _MIN_EXCESS:
                continue
            columns = range(max(x - _WINDOW_COLUMNS, 0), min(x + _WINDOW_COLUMNS + 1, width))
            power, count = 0.0, (len(rows) + 1) * len(columns)
            for step in range(2 * _WINDOW_COLUMNS + 1):
                power += powers[x + step]
            visible = _weigh_ratio(power / count, _VISIBLE_EXCESS**2)
            teeth = _weigh_ratio(_measure_comb_teeth(excess, y, x), _VISIBLE_EXCESS)
            if max(visible, teeth) * (abs(excess[y, x]) - _MIN_EXCESS) < _MIN_CHANGE:
                continue
            moved = _measure_mismatch(estimate, before, back, y, x, rows, columns)
            moved += _measure_mismatch(estimate, after, ahead, y, x, rows, columns)
            still = changed = np.float32(0)
            for row in rows:
                weight, at, true_row = np.float32(1 if row == y else 0.5), np.uint64(row), np.uint64(abs(row - 1))
                for column in columns:
                    own, true = (at, np.uint64(column)), (true_row, np.uint64(column))
                    still += weight * ((before[own] - estimate[own]) ** 2 + (after[own] - estimate[own]) ** 2)
                    changed += weight * ((earlier[true] - estimate[true]) ** 2 + (later[true] - estimate[true]) ** 2)
            allowed = _ALLOWED_MISMATCH * power + _ALLOWED_NOISE * count
            unconfirmed = _weigh_ratio(min(moved, still), allowed) * visible
            moving = _weigh_ratio(max(still, changed), _STILL_MISMATCH * power + _ALLOWED_NOISE * count)
            result[y, x] -= max(unconfirmed, moving * teeth) * (excess[y, x] - np.sign(excess[y, x]) * _MIN_EXCESS)
